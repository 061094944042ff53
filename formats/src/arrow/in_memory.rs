//! An input that a program holds as Arrow batches.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch};
use arrow_schema::{DataType, SchemaRef};
use spilljoin_storage::InputFile;
use spilljoin_types::{Error, InputError};

use super::{ARROW_FILE, facts};
use crate::format::{
    BatchReader, Division, FileDescription, FilePart, FileSource, ReadRequest, SharedBatches,
};

/// A large batch is cut up, so that the workers share it and convert little at a time.
pub(super) const SLICE_ROWS: usize = 8192;
/// The memory that converting a slice takes. The batches themselves are their program's.
pub(super) const READING_BYTES: u64 = 4 << 20;
/// A worker takes at most so many rows at a time.
const GROUP_ROWS: usize = 16 * SLICE_ROWS;

/// Arrow batches that can be read any number of times.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct BatchTable {
    pub schema: SchemaRef,
    pub batches: Arc<[RecordBatch]>,
}

#[derive(Debug)]
struct InMemory {
    /// It has no bytes, and only names the batches.
    file: InputFile,
    /// Each with the number of rows before it.
    groups: Vec<(u64, RecordBatch)>,
    group_bytes: Vec<u64>,
    rows: u64,
}

pub(super) fn slices(batch: RecordBatch, rows: usize) -> impl Iterator<Item = RecordBatch> {
    (0..batch.num_rows())
        .step_by(rows)
        .map(move |start| batch.slice(start, rows.min(batch.num_rows() - start)))
}

/// Describes the batches as if they were the row groups of a file.
pub(super) fn describe(
    file: InputFile,
    BatchTable { schema, batches }: &BatchTable,
) -> Result<FileDescription, Error> {
    let mut source = InMemory { file, groups: Vec::new(), group_bytes: Vec::new(), rows: 0 };
    let mut field_weights = vec![0; schema.fields().len()];
    for batch in batches.iter() {
        let batch = RecordBatch::try_new(Arc::clone(schema), batch.columns().to_vec());
        let batch =
            batch.map_err(|error| InputError::Stream(error.to_string()).at(source.file.location()))?;
        for group in slices(batch, GROUP_ROWS) {
            let bytes: Vec<_> = group.columns().iter().map(|column| value_bytes(column)).collect();
            field_weights.iter_mut().zip(&bytes).for_each(|(weight, bytes)| *weight += bytes);
            source.group_bytes.push(bytes.iter().sum());
            let first_row = source.rows;
            source.rows += group.num_rows() as u64;
            source.groups.push((first_row, group));
        }
    }
    Ok(FileDescription {
        format: ARROW_FILE,
        fields: facts::of_batches(schema, batches),
        bytes: Some(field_weights.iter().sum()),
        field_weights,
        source: Arc::new(source),
    })
}

/// About what an array's values take as rows. A slice shares its buffers, so their sizes do not tell.
fn value_bytes(array: &dyn Array) -> u64 {
    /// For a length, or for a value of a type that is not looked into.
    const OVERHEAD: u64 = 4;
    const SAMPLED_ROWS: usize = 256;
    let rows = array.len() as u64;
    let spread = |child: &dyn Array, first: i64, last: i64| {
        value_bytes(&child.slice(first as usize, (last - first) as usize))
    };
    let sampled = |views: &[u128]| {
        let lengths = views
            .iter()
            .step_by(views.len().div_ceil(SAMPLED_ROWS).max(1))
            .map(|&view| u64::from(view as u32));
        lengths.clone().sum::<u64>() * rows / lengths.count().max(1) as u64
    };
    let values = match array.data_type() {
        DataType::Utf8View => sampled(array.as_string_view().views()),
        DataType::BinaryView => sampled(array.as_binary_view().views()),
        DataType::Struct(_) => array.as_struct().columns().iter().map(|column| value_bytes(column)).sum(),
        DataType::FixedSizeList(..) => value_bytes(array.as_fixed_size_list().values()),
        DataType::Dictionary(..) => {
            let entries = array.as_any_dictionary().values();
            value_bytes(entries) / entries.len().max(1) as u64 * rows
        }
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            spread(list.values(), list.offsets()[0].into(), list.offsets()[list.len()].into())
        }
        DataType::LargeList(_) => {
            let list = array.as_list::<i64>();
            spread(list.values(), list.offsets()[0], list.offsets()[list.len()])
        }
        DataType::Map(..) => {
            let map = array.as_map();
            spread(map.entries(), map.offsets()[0].into(), map.offsets()[map.len()].into())
        }
        flat if !flat.is_nested() => return array.to_data().get_slice_memory_size().unwrap_or(0) as u64,
        _ => 0,
    };
    values + rows * OVERHEAD
}

impl FileSource for InMemory {
    fn file(&self) -> &InputFile {
        &self.file
    }

    fn can_be_opened_again(&self) -> bool {
        true
    }

    fn division(&self) -> Division<'_> {
        Division::RowGroups(&self.group_bytes)
    }

    fn rows(&self) -> Option<u64> {
        Some(self.rows)
    }

    fn reading_bytes(&self, _: &[usize]) -> Result<u64, Error> {
        Ok(READING_BYTES)
    }

    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        let explain = |cause: InputError| cause.at(self.file.location());
        let &FilePart::RowGroup(number) = request.part else {
            return Err(explain(InputError::Bug("it was not cut into row groups".into())));
        };
        let (first_row, group) = &self.groups[number];
        let mut slices =
            slices(group.project(request.fields).map_err(|error| explain(error.into()))?, SLICE_ROWS);
        request.progress.fetch_add(self.group_bytes[number], Relaxed);
        Ok(SharedBatches::reader(&self.file, *first_row, move || Ok(slices.next().into())))
    }
}
