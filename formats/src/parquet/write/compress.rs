//! Compressing pages.

use std::io::{self, Write};

use parquet::basic::Compression as Codec;

use super::snappy::{Content, History, SnappyCompressor};
use crate::format::Compression;

pub(super) struct PageCompressor {
    engine: Engine,
    packed: Vec<u8>,
}

enum Engine {
    None,
    Snappy(Box<SnappyCompressor>),
    Zstd(zstd::bulk::Compressor<'static>),
    Gzip,
}

impl PageCompressor {
    pub fn new(compression: Compression) -> io::Result<Self> {
        let engine = match compression {
            Compression::None => Engine::None,
            Compression::Snappy => Engine::Snappy(Box::new(SnappyCompressor::new())),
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

    /// The compressed form of a page, in two parts. `history` belongs to the column.
    pub fn compress<'a>(
        &'a mut self,
        page: &'a [u8],
        history: &mut History,
        content: Content,
    ) -> io::Result<[&'a [u8]; 2]> {
        let packed = &mut self.packed;
        let length = match &mut self.engine {
            Engine::None => return Ok([&[], page]),
            Engine::Snappy(snappy) => return snappy.compress((page, content), history, packed),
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
