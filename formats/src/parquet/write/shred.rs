//! Shreds a nested column into its leaves, each with its definition and repetition levels.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, OffsetSizeTrait};
use arrow_schema::{DataType, Field};
use parquet::errors::ParquetError;
use spilljoin_types::cells::{CellColumn, Cells};

use super::page::Levels;

/// The position of a slot whose path has ended, in a null or in an empty list.
const ENDED: u32 = u32::MAX;

/// What the leaves below some field have in common. Each slot becomes at least one value or null of each.
#[derive(Clone)]
struct Slots {
    /// Each slot's position in the field's array.
    positions: Vec<u32>,
    definition: Vec<u8>,
    /// Empty outside any list.
    repetition: Vec<u8>,
    /// The lists around the field.
    depth: u8,
}

type Visitor<'a> = dyn FnMut(Levels, Cells) -> Result<(), ParquetError> + 'a;

/// Gives `visit` the levels and the values that some rows of an array have in each leaf, in order.
pub(super) fn shred(
    field: &Field,
    array: &ArrayRef,
    rows: &[u32],
    visit: &mut Visitor,
) -> Result<(), ParquetError> {
    let slots =
        Slots { positions: rows.to_vec(), definition: vec![0; rows.len()], repetition: Vec::new(), depth: 0 };
    slots.descend(field, array, visit)
}

impl Slots {
    fn descend(mut self, field: &Field, array: &ArrayRef, visit: &mut Visitor) -> Result<(), ParquetError> {
        if field.is_nullable() {
            self.pass_optional(array);
        }
        match field.data_type() {
            DataType::Struct(fields) => {
                let mut children = fields.iter().zip(array.as_struct().columns());
                children.try_for_each(|(field, child)| self.clone().descend(field, child, visit))
            }
            DataType::List(item) => self.enter_lists::<i32>(item, array, visit),
            DataType::LargeList(item) => self.enter_lists::<i64>(item, array, visit),
            DataType::FixedSizeList(item, size) => {
                let size = *size as usize;
                let items = self.items(|list| list * size..(list + 1) * size);
                items.descend(item, array.as_fixed_size_list().values(), visit)
            }
            DataType::Map(..) => {
                let map = array.as_map();
                let entries = self.items(between(map.value_offsets()));
                let mut children = map.entries().fields().iter().zip(map.entries().columns());
                children.try_for_each(|(field, child)| entries.clone().descend(field, child, visit))
            }
            _ => self.visit_leaf(field, array, visit),
        }
    }

    fn pass_optional(&mut self, array: &ArrayRef) {
        if let Some(nulls) = array.logical_nulls().filter(|nulls| nulls.null_count() > 0) {
            for position in &mut self.positions {
                if *position != ENDED && nulls.is_null(*position as usize) {
                    *position = ENDED;
                }
            }
        }
        for (level, &position) in self.definition.iter_mut().zip(&self.positions) {
            *level += u8::from(position != ENDED);
        }
    }

    fn enter_lists<O: OffsetSizeTrait>(
        self,
        item: &Field,
        array: &ArrayRef,
        visit: &mut Visitor,
    ) -> Result<(), ParquetError> {
        let lists = array.as_list::<O>();
        self.items(between(lists.value_offsets())).descend(item, lists.values(), visit)
    }

    /// The slots of the lists' items, given where the items of each list are.
    fn items(self, range_of: impl Fn(usize) -> Range<usize>) -> Self {
        let range_of = |position: u32| if position == ENDED { 0..0 } else { range_of(position as usize) };
        let count = self.positions.iter().map(|&position| range_of(position).len().max(1)).sum();
        let depth = self.depth + 1;
        // Every slot that reaches an item has passed the same fields, so it has the highest level.
        let defined = self.definition.iter().max().map_or(0, |level| level + 1);
        let mut items = Self {
            positions: vec![ENDED; count],
            definition: vec![defined; count],
            repetition: vec![depth; count],
            depth,
        };
        let mut next = 0;
        for (slot, &position) in self.positions.iter().enumerate() {
            let range = range_of(position);
            items.repetition[next] = self.repetition.get(slot).copied().unwrap_or(0);
            items.definition[next] = self.definition[slot] + u8::from(!range.is_empty());
            for (position, item) in items.positions[next..next + range.len()].iter_mut().zip(range.clone()) {
                *position = item as u32;
            }
            next += range.len().max(1);
        }
        items
    }

    fn visit_leaf(
        mut self,
        field: &Field,
        array: &ArrayRef,
        visit: &mut Visitor,
    ) -> Result<(), ParquetError> {
        // A branch on scattered nulls would be mispredicted.
        let mut kept = 0;
        for slot in 0..self.positions.len() {
            self.positions[kept] = self.positions[slot];
            kept += usize::from(self.positions[slot] != ENDED);
        }
        let positions = &mut self.positions[..kept];
        let levels = Levels::Nested { definition: &self.definition, repetition: &self.repetition };
        // The usual strings of a nested column need no views made of them.
        if let Some(strings) = array.as_string_opt::<i32>() {
            let range_of = between(strings.value_offsets());
            let text = strings.value_data();
            let bytes: Vec<_> =
                positions.iter().map(|&position| &text[range_of(position as usize)]).collect();
            let surroundings = vec![text; kept];
            return visit(
                levels,
                Cells { rows: kept, valid: None, fixed: &[], bytes: &bytes, surroundings: &surroundings },
            );
        }
        // The array may have the items of many more rows, which need no converting.
        let first = positions.iter().min().copied().unwrap_or(0);
        let end = positions.iter().max().map_or(0, |last| last + 1);
        positions.iter_mut().for_each(|position| *position -= first);
        let values = array.slice(first as usize, (end - first) as usize);
        CellColumn::new(&values, field.data_type())?
            .take(positions, |cells| visit(levels, Cells { valid: None, ..cells }))
    }
}

fn between<O: OffsetSizeTrait>(offsets: &[O]) -> impl Fn(usize) -> Range<usize> {
    |list| offsets[list].as_usize()..offsets[list + 1].as_usize()
}
