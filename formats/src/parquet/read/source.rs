//! A Parquet file being read: its metadata, and which of its column chunks can be read at all.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::DataType;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use spilljoin_storage::{InputFile, RangeReader};
use spilljoin_types::{InputError, Location};

use super::pages::{FirstError, Pages};
use super::slices::Slicing;
use crate::failure::{Diagnose, in_decoder};
use crate::parquet::{ENCRYPTED_MAGIC, MAGIC, thrift};

const DECRYPT: &str = "decrypt it first, with a program that has its keys";

pub(super) struct SourceFile {
    pub range: RangeReader,
    pub metadata: Arc<ParquetMetaData>,
    pub scratch_dir: Arc<Path>,
    pub is_remote: bool,
    pub location: Location,
    path: PathBuf,
    encrypted: Arc<BTreeSet<usize>>,
}

/// A file's footer, decoded.
#[derive(Clone)]
pub(super) struct DecodedFooter {
    pub metadata: Arc<ParquetMetaData>,
    /// The leaves that are encrypted, in a file whose footer is not.
    encrypted: Arc<BTreeSet<usize>>,
}

impl DecodedFooter {
    pub fn read(range: &RangeReader) -> Result<Self, InputError> {
        let footer = read_footer(range)?;
        let mut encrypted = BTreeSet::new();
        // Whether the footer is valid is for its decoder to say.
        _ = find_encrypted(&footer, &mut encrypted);
        let metadata = match in_decoder(|| ParquetMetaDataReader::decode_metadata(&footer)) {
            Err(_) if !encrypted.is_empty() => return Err(encrypted_file()),
            metadata => metadata?,
        };
        Ok(Self { metadata: Arc::new(with_true_offsets(metadata)?), encrypted: Arc::new(encrypted) })
    }
}

impl SourceFile {
    pub fn new(range: RangeReader, footer: DecodedFooter, file: &InputFile) -> Self {
        let DecodedFooter { metadata, encrypted } = footer;
        Self {
            range,
            metadata,
            scratch_dir: Arc::clone(&file.scratch_dir),
            is_remote: file.is_remote(),
            location: file.location(),
            path: file.path.clone(),
            encrypted,
        }
    }

    /// The value of one of the file's own keys. A key without a value has an empty one.
    pub fn key(&self, key: &str) -> Option<&str> {
        let mut pairs = self.metadata.file_metadata().key_value_metadata()?.iter();
        Some(pairs.find(|pair| pair.key == key)?.value.as_deref().unwrap_or_default())
    }

    /// Refuses a chunk that is valid but cannot be read here. The file's other columns can.
    pub fn check_supported(&self, group: &RowGroupMetaData, leaf: usize) -> Result<(), InputError> {
        let chunk = group.column(leaf);
        let refuse = |how: &str, advice| {
            let column = chunk.column_path().string();
            let what = format!("a file whose column {column:?} is {how}, which is not supported");
            Err(InputError::unsupported(what, advice))
        };
        // Some writers name the file itself.
        let is_other = |path: &&str| !path.is_empty() && Path::new(path).file_name() != self.path.file_name();
        if self.encrypted.contains(&leaf) {
            refuse("encrypted", DECRYPT)
        } else if let Some(other) = chunk.file_path().filter(is_other) {
            refuse(&format!("stored in an external file, {other:?}"), "join the files that hold the data")
        } else if chunk.compression() == Compression::LZO {
            refuse("compressed with LZO", "write it again with another codec")
        } else {
            Ok(())
        }
    }

    /// Gives all of a leaf's values to `visit`, some at a time. Chunks that are not supported are left
    /// out, since they matter only to a scan that needs them.
    pub fn visit_values<T: DataType>(
        &self,
        leaf: usize,
        mut visit: impl FnMut(&[T::T]),
    ) -> Result<(), InputError> {
        const RECORDS: usize = 1024;
        let problem = FirstError::default();
        for group in
            self.metadata.row_groups().iter().filter(|group| self.check_supported(group, leaf).is_ok())
        {
            let chunk = group.column(leaf);
            let pages = problem.decode(|| Pages::new(self, chunk, Slicing::Usual, &problem))?;
            let mut reader = ColumnReaderImpl::<T>::new(chunk.column_descr_ptr(), Box::new(pages));
            loop {
                let mut values = Vec::new();
                let read = || {
                    reader.read_records(RECORDS, Some(&mut Vec::new()), Some(&mut Vec::new()), &mut values)
                };
                let (records, ..) = problem.decode(read)?;
                visit(&values);
                if records == 0 {
                    break;
                }
            }
        }
        Ok(())
    }
}

/// Some writers record a dictionary page offset of 0, or one past the data. The chunk then starts at its data
/// page offset, with its dictionary if it has one.
fn with_true_offsets(metadata: ParquetMetaData) -> Result<ParquetMetaData, InputError> {
    let mut builder = metadata.into_builder();
    let mut groups = builder.take_row_groups();
    for chunk in groups.iter_mut().flat_map(RowGroupMetaData::columns_mut) {
        // A chunk with no data page has the data page offset 0.
        let is_false =
            |offset: i64| offset < MAGIC.len() as i64 || (1..offset).contains(&chunk.data_page_offset());
        if chunk.dictionary_page_offset().is_some_and(is_false) {
            *chunk = in_decoder(|| chunk.clone().into_builder().set_dictionary_page_offset(None).build())?;
        }
    }
    Ok(builder.set_row_groups(groups).build())
}

fn encrypted_file() -> InputError {
    InputError::unsupported("an encrypted Parquet file, which is not supported", DECRYPT)
}

/// A file ends with its footer, the footer's length, and the magic number.
fn read_footer(file: &RangeReader) -> Result<Vec<u8>, InputError> {
    let before = |end: u64, length: u64| {
        let start =
            end.checked_sub(length).ok_or_else(|| InputError::damaged("it is too short for its footer"))?;
        let mut bytes = vec![0; length as usize];
        file.read_at(&mut bytes, start).map_err(Diagnose::diagnose).map(|()| bytes)
    };
    let tail = before(file.end, 8)?;
    match tail.split_first_chunk() {
        Some((length, MAGIC)) => before(file.end - 8, u32::from_le_bytes(*length).into()),
        Some((_, ENCRYPTED_MAGIC)) => Err(encrypted_file()),
        _ => Err(InputError::damaged("it does not end with a Parquet footer")),
    }
}

/// The `parquet` crate passes over a chunk's mark of encryption, and would decode the cipher text.
fn find_encrypted(mut footer: &[u8], leaves: &mut BTreeSet<usize>) -> io::Result<()> {
    const ROW_GROUPS: i64 = 4;
    const COLUMNS: i64 = 1;
    const CRYPTO_METADATA: i64 = 8;
    let mut read_chunk = |leaf, input: &mut &[u8]| {
        thrift::read_fields(input, |field, input| {
            if field.id == CRYPTO_METADATA && field.is_struct() {
                leaves.insert(leaf);
            }
            field.skip(input)
        })
    };
    let mut read_group = |_, input: &mut &[u8]| thrift::read_list_field(input, COLUMNS, &mut read_chunk);
    thrift::read_list_field(&mut footer, ROW_GROUPS, &mut read_group)
}
