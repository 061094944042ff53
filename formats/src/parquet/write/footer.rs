//! The file's footer. It grows with the output, so its row groups wait on disk, already encoded.

use std::io::{self, Seek, Write};
use std::path::Path;
use std::sync::Arc;

use arrow_schema::Schema;
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, KeyValue, ParquetMetaData, ParquetMetaDataReader,
    ParquetMetaDataWriter, RowGroupMetaData,
};
use parquet::schema::types::SchemaDescPtr;
use tempfile::SpooledTempFile;

use super::schema::{footer_keys, parquet_schema};
use crate::format::FileFraming;
use crate::parquet::MAGIC;
use crate::parquet::thrift::{write_varint, write_zigzag};

/// In Thrift's compact protocol: the next field is a 64-bit integer; the next field is a list.
const ROWS_FIELD: u8 = 0x16;
const GROUPS_FIELD: u8 = 0x19;
/// A list of structs, with its length in the high bits, or after it if they are all set.
const STRUCTS: u8 = 0x0c;

/// A footer for these row groups, without the length and the magic that follow it in a file.
pub(super) fn encode(
    schema: &SchemaDescPtr,
    keys: Option<&[KeyValue]>,
    groups: Vec<RowGroupMetaData>,
) -> Result<Vec<u8>, ParquetError> {
    let rows = groups.iter().map(RowGroupMetaData::num_rows).sum();
    let writer = concat!("spilljoin version ", env!("CARGO_PKG_VERSION"));
    let file =
        FileMetaData::new(2, rows, Some(writer.into()), keys.map(<[_]>::to_vec), Arc::clone(schema), None);
    let mut bytes = Vec::new();
    ParquetMetaDataWriter::new(&mut bytes, &ParquetMetaData::new(file, groups)).finish()?;
    bytes.truncate(bytes.len() - 8);
    super::order::declare_type_defined(&mut bytes, schema.num_columns())?;
    Ok(bytes)
}

/// A chunk's metadata, for bytes that have moved by `distance`.
pub(super) fn moved(chunk: ColumnChunkMetaData, distance: i64) -> Result<ColumnChunkMetaData, ParquetError> {
    let data = chunk.data_page_offset() + distance;
    let dictionary = chunk.dictionary_page_offset().map(|offset| offset + distance);
    chunk.into_builder().set_data_page_offset(data).set_dictionary_page_offset(dictionary).build()
}

pub(crate) struct FileFooter {
    schema: SchemaDescPtr,
    keys: Vec<KeyValue>,
    /// A footer of no rows and no keys, which tells where a row group lies in any other.
    empty: Vec<u8>,
    /// Where the number of rows starts in a footer: its field's tag is the first byte that varies.
    rows_at: usize,
    groups: SpooledTempFile,
    count: u64,
    rows: i64,
}

impl FileFooter {
    pub fn new(schema: &Schema, scratch_dir: &Path) -> Result<Self, ParquetError> {
        let keys = footer_keys(schema);
        let schema = parquet_schema(schema)?;
        let empty = encode(&schema, None, Vec::new())?;
        let chunks =
            schema.columns().iter().map(|column| ColumnChunkMetaData::builder(Arc::clone(column)).build());
        let group = RowGroupMetaData::builder(Arc::clone(&schema))
            .set_num_rows(1)
            .set_column_metadata(chunks.collect::<Result<_, _>>()?);
        let rows_at = empty
            .iter()
            .zip(encode(&schema, None, vec![group.build()?])?)
            .take_while(|(a, b)| **a == *b)
            .count();
        if !empty[rows_at.saturating_sub(1)..].starts_with(&[ROWS_FIELD, 0, GROUPS_FIELD]) {
            return Err(ParquetError::General("the footer has an unknown layout".into()));
        }
        Ok(Self {
            schema,
            keys,
            empty,
            rows_at,
            groups: tempfile::spooled_tempfile_in(256 << 10, scratch_dir),
            count: 0,
            rows: 0,
        })
    }

    fn rows_and_groups(rows: i64, count: u64) -> Vec<u8> {
        let mut bytes = Vec::new();
        write_zigzag(rows, &mut bytes);
        bytes.extend([GROUPS_FIELD, (count.min(15) as u8) << 4 | STRUCTS]);
        if count >= 15 {
            write_varint(count, &mut bytes);
        }
        bytes
    }
}

impl FileFraming for FileFooter {
    fn head(&self) -> &[u8] {
        MAGIC
    }

    fn note(&mut self, index: &[u8], offset: u64) -> io::Result<()> {
        for group in ParquetMetaDataReader::decode_metadata(index)?.row_groups() {
            let chunks = group.columns().iter().map(|chunk| moved(chunk.clone(), offset as i64));
            let placed = RowGroupMetaData::builder(Arc::clone(&self.schema))
                .set_num_rows(group.num_rows())
                .set_total_byte_size(group.total_byte_size())
                .set_file_offset(offset as i64)
                .set_column_metadata(chunks.collect::<Result<_, _>>()?);
            let alone = encode(&self.schema, None, vec![placed.build()?])?;
            let start = self.rows_at + Self::rows_and_groups(group.num_rows(), 1).len();
            let after = self.empty.len() - self.rows_at - Self::rows_and_groups(0, 0).len();
            self.groups.write_all(&alone[start..alone.len() - after])?;
            self.count += 1;
            self.rows += group.num_rows();
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Write) -> io::Result<()> {
        let whole = encode(&self.schema, Some(&self.keys[..]).filter(|keys| !keys.is_empty()), Vec::new())?;
        let before = &whole[..self.rows_at];
        let after = &whole[self.rows_at + Self::rows_and_groups(0, 0).len()..];
        let counts = Self::rows_and_groups(self.rows, self.count);
        out.write_all(&[before, &counts].concat())?;
        self.groups.rewind()?;
        let length = io::copy(&mut self.groups, out)? + (before.len() + counts.len() + after.len()) as u64;
        let length = u32::try_from(length)
            .map_err(|_| io::Error::other("too many row groups for one file; write a directory"))?;
        out.write_all(&[after, &length.to_le_bytes(), MAGIC].concat())
    }
}
