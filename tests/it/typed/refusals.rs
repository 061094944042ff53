//! What cannot be read is called what it is: damaged, or valid and not supported.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};
use parquet::basic::Compression;
use parquet::file::metadata::{ColumnChunkMetaDataBuilder, ParquetMetaDataWriter};

use crate::harness::Dir;

const ROWS: &str = "k,a\n1,p\n2,q\n";
const CONTINUATION: [u8; 4] = [0xff; 4];

fn two_columns() -> Dir {
    let dir = Dir::with(ROWS, "k\n1\n2\n");
    let values: ArrayRef = Arc::new(Int64Array::from(vec![1, 2]));
    dir.write_parquet("l.parquet", vec![("k", values.clone()), ("a", values)]);
    dir
}

/// Rewrites what the footer says of the second column's chunk.
fn change_chunk(dir: &Dir, change: fn(ColumnChunkMetaDataBuilder) -> ColumnChunkMetaDataBuilder) {
    let metadata = dir.open_parquet("l.parquet").metadata().as_ref().clone();
    let mut group = metadata.row_group(0).clone();
    group.columns_mut()[1] = change(group.column(1).clone().into_builder()).build().unwrap();
    let mut bytes = dir.read("l.parquet");
    ParquetMetaDataWriter::new(&mut bytes, &metadata.into_builder().set_row_groups(vec![group]).build())
        .finish()
        .unwrap();
    dir.write("l.parquet", bytes);
}

#[test]
fn a_chunk_that_is_not_supported_is_named_and_the_others_are_read() {
    let refused = |change, word| {
        let dir = two_columns();
        change_chunk(&dir, change);
        let message = dir.join("l.parquet r.csv --on k").fails(&[word, "\"a\"", "not supported"]);
        assert!(!message.contains("damaged"), "{message}");
        dir.join("l.parquet r.csv --on k --select k").gives("k\n1\n2\n");
    };
    refused(|chunk| chunk.set_compression(Compression::LZO), "LZO");
    refused(|chunk| chunk.set_file_path("part-0.parquet".into()), "external file");
}

#[test]
fn a_stream_is_read_without_its_end_marker_and_in_the_framing_before_arrow_0_15() {
    let dir = two_columns();
    dir.pair("--on k --workers 1 -o whole.arrows").ok();
    let whole = dir.read("whole.arrows");
    dir.write("unmarked", &whole[..whole.len() - 8]);
    assert!(dir.join("unmarked r.csv --on k").gives(ROWS).contains("no end marker"));
    dir.write("cut", &whole[..whole.len() - 9]).join("cut r.csv --on k").fails(&["cut short"]);
    dir.write("twice", whole.repeat(2)).join("twice r.csv --on k").fails(&["several Arrow streams"]);

    // Each message loses its first word. The schema has no body, and only one batch follows it.
    let batch_at = 8 + u32::from_le_bytes(whole[4..8].try_into().unwrap()) as usize;
    let old = [&whole[4..batch_at], &whole[batch_at + 4..whole.len() - 8], &[0; 4]].concat();
    assert_eq!(dir.write("old", old).join("old r.csv --on k").gives(ROWS), "");
}

#[test]
fn big_endian_arrow_and_feather_v1_are_refused_by_name() {
    // A flatbuffer: the root's offset, then the vtable and the table of a message, and of its schema.
    let message: [&[u16]; 5] =
        [&[16, 0], &[10, 12, 4, 6, 8, 0], &[12, 0, 4, 1, 12, 0], &[6, 8, 4, 0], &[8, 0, 1, 0, 0, 0]];
    let message: Vec<_> = message.concat().into_iter().flat_map(u16::to_le_bytes).collect();
    let stream = [&CONTINUATION[..], &48u32.to_le_bytes(), &message, &CONTINUATION, &[0; 4]].concat();
    // A footer has its schema as its second field.
    let footer: [&[u16]; 5] =
        [&[16, 0], &[8, 12, 4, 8, 0, 0], &[12, 0, 4, 0, 12, 0], &[6, 8, 4, 0], &[8, 0, 1, 0, 0, 0]];
    let footer: Vec<_> = footer.concat().into_iter().flat_map(u16::to_le_bytes).collect();
    let file = [b"ARROW1\0\0", &stream[..], &footer, &48u32.to_le_bytes(), b"ARROW1"].concat();
    let dir = two_columns();
    for bytes in [stream, file] {
        dir.write("input", bytes).join("input r.csv --on k").fails(&["big-endian"]);
    }
    dir.write("input", b"FEA1\0\0\0\0\0\0\0\0FEA1")
        .join("input r.csv --on k")
        .fails(&["version 1 of Feather"]);
    for name in ["FEA1", "PARENT"] {
        let text = format!("{name},k\nx,1\n");
        dir.write("input", &text).join("input r.csv --on k").gives(&text);
    }
}

#[test]
fn a_corrupt_file_is_never_called_a_bug() {
    let dir = Dir::with("", "k\n1\n2\n");
    dir.write_parquet("whole.parquet", super::columns());
    dir.join("whole.parquet r.csv --on k -o whole.arrows").ok();
    let mut rng = fastrand::Rng::with_seed(12);
    for extension in ["parquet", "arrows"] {
        let whole = dir.read(&format!("whole.{extension}"));
        for trial in 0..100 {
            let mut bytes = whole.clone();
            for _ in 0..3 {
                bytes[rng.usize(..whole.len())] = rng.u8(..);
            }
            dir.write(&format!("l.{extension}"), bytes);
            let ended = dir.join(&format!("l.{extension} r.csv --on k --workers 1 -o out.csv"));
            let is_orderly = matches!(ended.code, Some(0..=2)) && !ended.stderr.contains("bug");
            assert!(is_orderly, "{extension}, trial {trial}: {ended:?}");
        }
    }
}
