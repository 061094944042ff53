//! Compressing pages.

use std::io::{self, Write};

use parquet::basic::Compression as Codec;

use crate::format::Compression;
use crate::parquet::thrift::write_varint;

const LONGEST_REST: u32 = 15;

/// The pages that a column stores as they are after one that Snappy hardly shrank.
///
/// The rest grows while pages keep failing, so that one odd page does not cost the size of many.
#[derive(Default)]
pub(super) struct Rest {
    pages_left: u32,
    next_length: u32,
}

impl Rest {
    fn start(&mut self) {
        self.pages_left = self.next_length;
        self.next_length = (4 * self.next_length + 3).min(LONGEST_REST);
    }
}

pub(super) struct PageCompressor {
    engine: Engine,
    packed: Vec<u8>,
}

enum Engine {
    None,
    Snappy(Box<snap::raw::Encoder>),
    Zstd(zstd::bulk::Compressor<'static>),
    Gzip,
}

impl PageCompressor {
    pub fn new(compression: Compression) -> io::Result<Self> {
        let engine = match compression {
            Compression::None => Engine::None,
            Compression::Snappy => Engine::Snappy(Box::new(snap::raw::Encoder::new())),
            Compression::Zstd => Engine::Zstd(zstd::bulk::Compressor::new(0)?),
            Compression::Gzip => Engine::Gzip,
        };
        Ok(Self { engine, packed: Vec::new() })
    }

    pub fn codec(&self) -> Codec {
        match self.engine {
            Engine::None => Codec::UNCOMPRESSED,
            Engine::Snappy(_) => Codec::SNAPPY,
            Engine::Zstd(_) => Codec::ZSTD(Default::default()),
            Engine::Gzip => Codec::GZIP(Default::default()),
        }
    }

    /// The compressed form of a page, in two parts. `rest` belongs to the column.
    /// Snappy is worth its time if it shrinks the page to `worthwhile` percent.
    pub fn compress<'a>(
        &'a mut self,
        page: &'a [u8],
        rest: &mut Rest,
        worthwhile: usize,
    ) -> io::Result<[&'a [u8]; 2]> {
        let packed = &mut self.packed;
        let length = match &mut self.engine {
            Engine::None => return Ok([&[], page]),
            // One long literal is valid Snappy, and costs nothing to write or to read.
            Engine::Snappy(_) if rest.pages_left > 0 && !page.is_empty() => {
                rest.pages_left -= 1;
                let mut header = Vec::new();
                write_varint(page.len() as u64, &mut header);
                header.push(63 << 2);
                header.extend_from_slice(&(page.len() as u32 - 1).to_le_bytes());
                packed.resize(packed.len().max(header.len()), 0);
                packed[..header.len()].copy_from_slice(&header);
                return Ok([&packed[..header.len()], page]);
            }
            Engine::Snappy(encoder) => {
                packed.resize(packed.len().max(snap::raw::max_compress_len(page.len())), 0);
                let length = encoder.compress(page, packed)?;
                if length * 100 > page.len() * worthwhile {
                    rest.start();
                } else {
                    *rest = Rest::default();
                }
                length
            }
            Engine::Zstd(encoder) => {
                packed.resize(packed.len().max(zstd::zstd_safe::compress_bound(page.len())), 0);
                encoder.compress_to_buffer(page, &mut packed[..])?
            }
            Engine::Gzip => {
                packed.clear();
                let mut encoder = flate2::write::GzEncoder::new(&mut *packed, flate2::Compression::default());
                encoder.write_all(page)?;
                encoder.finish()?.len()
            }
        };
        Ok([&packed[..length], &[]])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Compresses pages in turn, and tells which came out smaller.
    fn shrunk(pages: &[&[u8]]) -> Vec<bool> {
        let mut compressor = PageCompressor::new(Compression::Snappy).unwrap();
        let mut rest = Rest::default();
        let mut shrinks = |page: &&[u8]| {
            let packed = compressor.compress(page, &mut rest, 85).unwrap().concat();
            assert_eq!(snap::raw::Decoder::new().decompress_vec(&packed).unwrap(), *page);
            packed.len() < page.len()
        };
        pages.iter().map(&mut shrinks).collect()
    }

    #[test]
    fn snappy_rests_only_after_several_pages_that_it_cannot_shrink() {
        let noise: &[u8] = &Vec::from_iter(0..=255);
        let zeros: &[u8] = &[0; 256];
        assert_eq!(shrunk(&[noise, zeros, noise, zeros]), [false, true, false, true]);
        assert_eq!(
            shrunk(&[noise, noise, zeros, zeros, zeros, zeros]),
            [false, false, false, false, false, true]
        );
    }
}
