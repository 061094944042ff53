//! The key by which a window sorts a row: its partition, its order, the state that it gives each function, and then the
//! lengths of the first two.

use arrow_buffer::BooleanBuffer;
use spilljoin_aggregate::ValueCodec;
use spilljoin_expr::Fault;
use spilljoin_frames::KeyHasher;
use spilljoin_query::WindowOperator;
use spilljoin_rows::{SortKeys, prefix};
use spilljoin_scan::Window;

use crate::error::Error;
use crate::plan::RowSelection;

pub(super) struct KeyEncoder<'a> {
    window: &'a WindowOperator,
    partition: ValueCodec,
    hasher: KeyHasher,
    /// The partitions that take part.
    rows: RowSelection,
}

impl<'a> KeyEncoder<'a> {
    pub fn new(window: &'a WindowOperator, hasher: KeyHasher, rows: RowSelection) -> Result<Self, Error> {
        let partition = ValueCodec::new(window.partition.iter().map(|(_, field)| field))
            .map_err(spilljoin_aggregate::Error::from)?;
        Ok(Self { window, partition, hasher, rows })
    }

    /// The input's columns that keys are made of.
    pub fn columns(&self) -> Vec<usize> {
        let WindowOperator { partition, order, functions, .. } = self.window;
        let ordered = order.iter().flat_map(|key| key.value.columns()).map(|column| column.index);
        partition
            .iter()
            .flat_map(|(key, _)| key.columns())
            .chain(ordered)
            .chain(functions.iter().flat_map(|(reducer, _)| reducer.columns()))
            .collect()
    }

    /// The keys of a window's selected rows, which must be asked for in order. A row's hash is that of its partition.
    pub fn of(
        &self,
        window: &Window,
        selected: &BooleanBuffer,
    ) -> Result<impl FnMut(usize, &mut Vec<u8>) -> Option<u64> + use<>, Fault> {
        let columns = window.columns();
        let values = self.window.partition.iter().map(|(key, _)| key.evaluate(&columns, selected));
        let partitions = self.partition.encode_keys(&values.collect::<Result<Vec<_>, _>>()?)?;
        let orders = SortKeys::evaluate(&self.window.order, &columns, selected)?;
        // For each function: its states, each after its length, and how far they have been read.
        let mut states = Vec::new();
        for (reducer, _) in &self.window.functions {
            let mut bytes = Vec::new();
            reducer.each_state(&columns, selected, |_, state| {
                let start = bytes.len();
                bytes.push(0);
                bytes.extend_from_slice(state);
                prefix::fill_in(state.len(), start, &mut bytes);
            })?;
            states.push((bytes, 0));
        }
        let (hasher, rows) = (self.hasher, self.rows);
        Ok(move |row, key: &mut Vec<u8>| {
            let (partition, order) = (partitions.get(row), orders.get(row));
            key.extend_from_slice(partition);
            key.extend_from_slice(order);
            for (bytes, read) in &mut states {
                let (length, _) = prefix::read(&bytes[*read..]);
                let start = std::mem::replace(read, *read + prefix::size(length) + length);
                key.extend_from_slice(&bytes[start..*read]);
            }
            for length in [partition.len(), order.len()] {
                key.resize(key.len() + prefix::size(length), 0);
                prefix::put_last(length, key);
            }
            rows.has_key(partition).then(|| hasher.hash(partition))
        })
    }
}

/// The parts of a key.
pub(super) struct WindowKey<'a> {
    pub partition: &'a [u8],
    /// The partition and the order together.
    pub position: &'a [u8],
    states: &'a [u8],
}

impl<'a> WindowKey<'a> {
    pub fn read(key: &'a [u8]) -> Self {
        let order = prefix::last(key);
        let partition = prefix::last(&key[..key.len() - prefix::size(order)]);
        let (position, states) = key.split_at(partition + order);
        Self { partition: &position[..partition], position, states }
    }

    /// The state for the next function.
    pub fn next_state(&mut self) -> &'a [u8] {
        prefix::take(&mut self.states)
    }
}
