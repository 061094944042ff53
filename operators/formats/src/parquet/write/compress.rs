//! Compressing pages.

use std::io::{self, Write};

use parquet::basic::Compression as Codec;

use crate::format::Compression;
use crate::parquet::thrift::write_varint;

/// After a page that Snappy hardly shrinks, a column stores this many as they are before it tries again.
const RESTING_PAGES: u32 = 15;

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

    /// The compressed form of a page, in two parts. `resting` belongs to the column.
    /// Snappy is worth its time if it shrinks the page to `worthwhile` percent.
    pub fn compress<'a>(
        &'a mut self,
        page: &'a [u8],
        resting: &mut u32,
        worthwhile: usize,
    ) -> io::Result<[&'a [u8]; 2]> {
        let packed = &mut self.packed;
        let length = match &mut self.engine {
            Engine::None => return Ok([&[], page]),
            // One long literal is valid Snappy, and costs nothing to write or to read.
            Engine::Snappy(_) if *resting > 0 && !page.is_empty() => {
                *resting -= 1;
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
                *resting = if length * 100 > page.len() * worthwhile { RESTING_PAGES } else { 0 };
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
