//! Entry points for fuzzing the parsers of Parquet that are written here. Each panics on a fault.

use std::io::{Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Repetition, Type as Physical};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::{ColumnDescriptor, ColumnPath, Type};

use super::read::{PageHeader, Slices, Slicing, SnappyStream, decompress, zstd_window};

/// A join refuses what its memory does not hold before it allocates. Here this limit does.
const MAX_BYTES: u64 = 4 << 20;
const MAX_VALUES: u64 = 1 << 18;

const CODECS: usize = 4;
const TYPES: [Physical; 4] =
    [Physical::INT32, Physical::INT96, Physical::BYTE_ARRAY, Physical::FIXED_LEN_BYTE_ARRAY];

/// Reads page headers, and slices each page that can be. The first byte chooses the kind of column.
pub fn fuzz_page_headers(data: &[u8]) {
    slice_pages(data);
}

/// Gives the rows of the pages that were sliced to their end.
fn slice_pages(data: &[u8]) -> u64 {
    let Some((&choice, mut rest)) = data.split_first() else { return 0 };
    let chunk = chunk(choice.into());
    let mut total = 0;
    while let Ok(header) = PageHeader::read(&mut rest) {
        let Some((body, after)) = rest.split_at_checked(header.compressed as usize) else { break };
        rest = after;
        let frame = body.get(header.stored_bytes() as usize..).unwrap_or_default();
        let window = zstd_window(frame).expect("memory can be read").unwrap_or(0);
        if header.uncompressed.max(window) > MAX_BYTES
            || header.values > MAX_VALUES
            || !Slices::can_slice(&header, &chunk)
        {
            continue;
        }
        let body = Cursor::new(Bytes::copy_from_slice(body));
        let Ok(mut slices) = Slices::new(&header, body, &chunk, Slicing::Fine, &scratch_dir()) else {
            continue;
        };
        let mut rows = 0;
        while let Ok(slice) = slices.next() {
            let Some(slice) = slice else {
                assert_eq!(rows, header.values, "the slices have the rows of their page");
                total += rows;
                break;
            };
            rows += u64::from(slice.num_values());
        }
    }
    total
}

fn chunk(choice: usize) -> ColumnChunkMetaData {
    let codecs: [_; CODECS] = [
        Compression::UNCOMPRESSED,
        Compression::SNAPPY,
        Compression::GZIP(Default::default()),
        Compression::ZSTD(Default::default()),
    ];
    let is_optional = choice / CODECS / TYPES.len() % 2 == 1;
    let leaf = Type::primitive_type_builder("a", TYPES[choice / CODECS % TYPES.len()])
        .with_length(3)
        .with_repetition(if is_optional { Repetition::OPTIONAL } else { Repetition::REQUIRED });
    let leaf = Arc::new(leaf.build().expect("the type is valid"));
    let column = ColumnDescriptor::new(leaf, is_optional.into(), 0, ColumnPath::from("a"));
    let chunk = ColumnChunkMetaData::builder(Arc::new(column)).set_compression(codecs[choice % CODECS]);
    chunk.build().expect("the chunk is valid")
}

/// Decompresses Snappy as a stream and as a page, and compares with the `snap` crate.
pub fn fuzz_snappy(data: &[u8]) {
    if !snap::raw::decompress_len(data).is_ok_and(|length| length as u64 <= MAX_BYTES) {
        return;
    }
    let mut text = Vec::new();
    let read = SnappyStream::new(data, Slicing::Fine.snappy_step(), scratch_dir())
        .and_then(|mut stream| stream.read_to_end(&mut text));
    let page = decompress(&data.to_vec().into(), 0);
    assert!(
        data.is_empty() || page.ok().as_deref() == read.as_ref().ok().map(|_| &text[..]),
        "the two differ"
    );
    match snap::raw::Decoder::new().decompress_vec(data) {
        Ok(expected) => assert!(read.is_ok() && text == expected, "valid Snappy gave {read:?}"),
        // `snap` wants four bytes after a long literal's tag even where the length takes fewer.
        Err(snap::Error::Literal { len: 4, .. }) => {}
        Err(error) => assert!(read.is_err(), "invalid Snappy was read: {error}"),
    }
}

fn scratch_dir() -> Arc<Path> {
    std::env::temp_dir().into()
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use parquet::basic::Encoding;

    use super::*;
    use crate::parquet::thrift;

    fn mutated(seed: &[u8], rng: &mut fastrand::Rng) -> Vec<u8> {
        let mut data = seed.to_vec();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..data.len());
            match rng.u8(..8) {
                0 => data.insert(at, rng.u8(..)),
                1 => data.truncate(at + 1),
                _ => data[at] = rng.u8(..),
            }
        }
        data
    }

    #[test]
    fn mutated_pages_never_panic() {
        const ROWS: usize = 20;
        let mut rng = fastrand::Rng::with_seed(8);
        for choice in 0..2 * CODECS * TYPES.len() {
            let chunk = chunk(choice);
            let levels: &[u8] = if chunk.column_descr().max_def_level() == 1 {
                &[2, 0, 0, 0, 2 * ROWS as u8, 1]
            } else {
                &[]
            };
            let value: &[u8] = match chunk.column_type() {
                Physical::INT32 => b"four",
                Physical::INT96 => b"twelve bytes",
                Physical::BYTE_ARRAY => b"\x02\0\0\0ab",
                _ => b"abc",
            };
            let plain = [levels, &value.repeat(ROWS)].concat();
            let body = match chunk.compression() {
                Compression::SNAPPY => snap::raw::Encoder::new().compress_vec(&plain).unwrap(),
                Compression::ZSTD(_) => zstd::encode_all(&plain[..], 1).unwrap(),
                Compression::GZIP(_) => {
                    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
                    encoder.write_all(&plain).unwrap();
                    encoder.finish().unwrap()
                }
                _ => plain.clone(),
            };
            let mut seed = vec![choice as u8];
            let details = [ROWS, Encoding::PLAIN as usize, Encoding::RLE as usize, Encoding::RLE as usize];
            thrift::write_struct(&[0, plain.len(), body.len()], 5, &details, &mut seed);
            seed.extend(body);
            assert_eq!(slice_pages(&seed), ROWS as u64);
            for _ in 0..200 {
                fuzz_page_headers(&mutated(&seed, &mut rng));
            }
        }
    }

    #[test]
    fn mutated_snappy_is_read_as_the_library_reads_it() {
        let mut rng = fastrand::Rng::with_seed(9);
        for alphabet in [1, 3, 255] {
            let text: Vec<_> = (0..300).map(|_| rng.u8(..alphabet)).collect();
            let seed = snap::raw::Encoder::new().compress_vec(&text).unwrap();
            for _ in 0..1000 {
                fuzz_snappy(&mutated(&seed, &mut rng));
            }
        }
    }
}
