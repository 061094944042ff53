//! Short decimals stored as big-endian bytes, which is how pyarrow writes them, are read as 64-bit
//! integers. A dictionary is then converted once, where the `parquet` crate converts each use of it.

use std::sync::Arc;

use parquet::basic::{ConvertedType, Encoding, Type as Physical};
use parquet::column::page::Page;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::schema::types::{Type, TypePtr};
use spilljoin_types::InputError;

/// The type to read a leaf as, if it is such a decimal and its pages are plain or refer to a dictionary.
pub(super) fn as_integers(metadata: &ParquetMetaData, leaf: usize) -> Option<TypePtr> {
    use Encoding::{PLAIN, PLAIN_DICTIONARY, RLE, RLE_DICTIONARY};
    let column = metadata.file_metadata().schema_descr().column(leaf);
    let is_short = column.physical_type() == Physical::FIXED_LEN_BYTE_ARRAY
        && column.converted_type() == ConvertedType::DECIMAL
        && (4..=8).contains(&column.type_length());
    let is_usual = |encoding| matches!(encoding, PLAIN | PLAIN_DICTIONARY | RLE | RLE_DICTIONARY);
    let mut chunks = metadata.row_groups().iter().map(|group| group.column(leaf));
    if !is_short || column.path().parts().len() > 1 || !chunks.all(|chunk| chunk.encodings().all(is_usual)) {
        return None;
    }
    let integers = Type::primitive_type_builder(column.name(), Physical::INT64)
        .with_repetition(column.get_basic_info().repetition())
        .with_converted_type(ConvertedType::DECIMAL)
        .with_precision(column.type_precision())
        .with_scale(column.type_scale());
    integers.build().ok().map(Arc::new)
}

/// Rewrites the values that a page of such a chunk holds itself.
pub(super) fn convert(mut page: Page, chunk: &ColumnChunkMetaData) -> Result<Page, InputError> {
    let width = chunk.column_descr().type_length() as usize;
    let optional = chunk.column_descr().max_def_level() > 0;
    let invalid = || InputError::damaged("a page of decimals is not as its footer says");
    let (levels, bytes) = match &mut page {
        Page::DictionaryPage { buf, .. } => (0, buf),
        Page::DataPage { encoding: Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY, .. }
        | Page::DataPageV2 { encoding: Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY, .. } => {
            return Ok(page);
        }
        Page::DataPage { encoding: Encoding::PLAIN, buf, .. } if !optional => (0, buf),
        Page::DataPage { encoding: Encoding::PLAIN, def_level_encoding: Encoding::RLE, buf, .. } => {
            (4 + u32::from_le_bytes(*buf.first_chunk().ok_or_else(invalid)?) as usize, buf)
        }
        Page::DataPageV2 {
            encoding: Encoding::PLAIN, def_levels_byte_len, rep_levels_byte_len, buf, ..
        } => (*def_levels_byte_len as usize + *rep_levels_byte_len as usize, buf),
        _ => return Err(invalid()),
    };
    let (levels, values) = bytes.split_at_checked(levels).ok_or_else(invalid)?;
    let mut converted = vec![0; levels.len() + values.len() / width * 8];
    converted[..levels.len()].copy_from_slice(levels);
    for (index, integer) in converted[levels.len()..].as_chunks_mut::<8>().0.iter_mut().enumerate() {
        let rest = &values[index * width..];
        let word = rest
            .first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|at| *rest.get(at).unwrap_or(&0)));
        *integer = (i64::from_be_bytes(word) >> (64 - 8 * width)).to_le_bytes();
    }
    *bytes = converted.into();
    Ok(page)
}
