//! `--partition-by`: all the rows of a folder go to one worker, which sorts its rows by folder and so writes one file at a time.
//!
//! A row's key is its folder's hash, then its values as the folders spell them, each ended by a slash. If the rows come in
//! an order, their places in it follow, so that each file keeps that order.

use std::cell::Cell;

use spilljoin_expr::Projected;
use spilljoin_frames::Row;
use spilljoin_query::{PartitionOperator, project};
use spilljoin_scan::{RowFault, Window, WindowFault};
use spilljoin_storage::PartitionFolder;
use spilljoin_types::render::Renderer;
use spilljoin_types::schema::Table;
use spilljoin_types::{InputError, excerpt};

use super::{Operator, Planning};
use crate::control::Phase;
use crate::error::Error;
use crate::pipeline::{Held, RowEncoder, RowWriter, Shuffle, Sorting, Task};
use crate::plan::{Exchange, Flow, Stage};

/// Most keys differ in these bytes, by which the sort compares first.
const HASH_BYTES: usize = 4;
/// A worker's number, and a row's among that worker's.
const PLACE_BYTES: usize = 4 + 8;

pub(super) struct Partition<'a>(pub &'a PartitionOperator);

impl Operator for Partition<'_> {
    fn plan(&self, planning: &Planning) -> Stage {
        let mut inputs = planning.inputs(Flow::Consumed);
        inputs[0].exchange = Some(Exchange::Hash);
        Stage { name: "partition", inputs, holders: 1, sorts: true, ..Stage::default() }
    }

    fn run(&self, task: &Task) -> Result<(), Error> {
        let PartitionOperator { keys, columns } = self.0;
        let feeder = task.stage().inputs[0].feeder();
        let is_ordered = feeder.is_some_and(|feeder| task.plan().stages[feeder].rows.is_ordered);
        let folders = Folders::new(&task.logical().feeds[0].reading.request.table, keys);
        let input = task.input(0);
        task.enter(Phase::Sorting);
        let mut encoder = RowEncoder::for_result(task, columns, keys.clone())?;
        let sorter = Held::sorter(task);
        let mut shuffle = Shuffle::as_planned(task, Sorting { task, sorter: &sorter })?;
        let (hasher, worker, next_row) =
            (task.plan().hasher, task.endpoint().index() as u32, &Cell::new(0u64));
        shuffle.read(input, |batches, shuffle| {
            shuffle.send(encoder.next(batches, |window, _| {
                let (values, ends) = folders.values_of(window)?;
                Ok(move |row: usize, key: &mut Vec<u8>| {
                    let values = &values[ends[row]..ends[row + 1]];
                    let hash = hasher.hash(values);
                    key.extend_from_slice(&hash.to_le_bytes()[..HASH_BYTES]);
                    key.extend_from_slice(values);
                    if is_ordered {
                        key.extend_from_slice(&worker.to_be_bytes());
                        key.extend_from_slice(&next_row.replace(next_row.get() + 1).to_be_bytes());
                    }
                    Some(hash)
                })
            })?)
        })?;
        shuffle.close()?;

        sorter.end_rows(task)?;
        let mut writer = RowWriter::new(task, columns)?;
        task.enter(Phase::Finishing);
        let place_bytes = if is_ordered { PLACE_BYTES } else { 0 };
        let mut current = Vec::new();
        sorter.drain(task, |rows| {
            for rows in rows.chunk_by(|a, b| values_in(a, place_bytes) == values_in(b, place_bytes)) {
                let values = values_in(&rows[0], place_bytes);
                if values != current {
                    values.clone_into(&mut current);
                    writer.start_partition(&folders.path_of(values))?;
                }
                writer.write(rows)?;
            }
            Ok(())
        })?;
        writer.finish()
    }
}

fn values_in<'a>(row: &Row<'a>, place_bytes: usize) -> &'a [u8] {
    &row.key()[HASH_BYTES..row.key().len() - place_bytes]
}

/// How the folders are named.
struct Folders<'a> {
    table: &'a Table,
    keys: &'a [usize],
    /// One for each key.
    prefixes: Vec<String>,
}

impl<'a> Folders<'a> {
    fn new(table: &'a Table, keys: &'a [usize]) -> Self {
        let prefixes = keys.iter().map(|&key| PartitionFolder::prefix(&table.columns[key].name)).collect();
        Self { table, keys, prefixes }
    }

    /// The values of a window's rows end to end, and where each row's start. The stage has no filter, so all are selected.
    fn values_of(&self, window: &Window) -> Result<(Vec<u8>, Vec<usize>), WindowFault> {
        let arrays = project(&Vec::from_iter(self.keys.iter().copied().map(Projected::Column)), window)?;
        let fault =
            |row: usize, key, problem| RowFault { row: window.rows.start + row, column: Some(key), problem };
        let mut renderers = Vec::new();
        for (array, &key) in arrays.columns.iter().zip(self.keys) {
            let renderer = Renderer::new(array, &self.table.columns[key].field());
            renderers.push(renderer.map_err(|error| fault(0, key, error.into()))?);
        }
        let (mut values, mut ends, mut text) = (Vec::new(), vec![0], Vec::new());
        for row in 0..arrays.rows {
            for ((renderer, &key), prefix) in renderers.iter().zip(self.keys).zip(&self.prefixes) {
                let (start, is_null) = (values.len(), renderer.is_null(row));
                text.clear();
                if !is_null {
                    renderer.write_text(row, &mut text).map_err(|error| fault(row, key, error.into()))?;
                }
                text.truncate(PartitionFolder::MOST_BYTES);
                PartitionFolder::write_value((!is_null).then_some(&text), &mut values);
                if prefix.len() + values.len() - start > PartitionFolder::MOST_BYTES {
                    return Err(fault(row, key, too_long(&text)).into());
                }
                values.push(b'/');
            }
            ends.push(values.len());
        }
        Ok((values, ends))
    }

    /// The path of the folder that a row's values name.
    fn path_of(&self, values: &[u8]) -> String {
        let values = String::from_utf8_lossy(values);
        let folders =
            self.prefixes.iter().zip(values.split('/')).map(|(prefix, value)| format!("{prefix}{value}"));
        folders.collect::<Vec<_>>().join("/")
    }
}

fn too_long(value: &[u8]) -> InputError {
    InputError::Value(format!(
        "--partition-by cannot name a folder {:?}, since a name has at most {} bytes; use a part or a hash of the value",
        excerpt(value),
        PartitionFolder::MOST_BYTES
    ))
}
