//! A window's keys as the input spells them, for hints and reports.

use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_buffer::BooleanBuffer;
use spilljoin_frames::Side;
use spilljoin_rows::KeyKind;
use spilljoin_types::batch::Batch;
use spilljoin_types::excerpt;
use spilljoin_types::render::Renderer;

use super::derived::Derived;
use crate::key::{KeySample, text_cell};
use crate::plan::{JoinPlan, KeyPart};

pub(super) struct SpelledKeys<'a> {
    pub plan: &'a JoinPlan,
    pub side: Side,
    pub batch: Batch<'a>,
    /// The window's key columns, if the batch is typed.
    pub arrays: &'a [ArrayRef],
    pub window: Range<usize>,
}

impl SpelledKeys<'_> {
    /// Samples the rows that take part in the join. The computed parts of a key follow its columns.
    pub fn add_to(&self, sample: &mut KeySample, derived: Option<&Derived>) {
        let Self { plan, side, batch, arrays, window } = self;
        let rows = derived
            .map_or_else(|| BooleanBuffer::new_set(window.len()), |derived| derived.taking_part.clone());
        let columns = &plan.key.parts;
        if sample.example.is_none() && !plan.key.has_computed_parts {
            sample.example = rows.set_indices().next().map(|row| self.whole_key(window.start + row));
        }
        let text = |row: usize, part: usize| match (columns.get(part), batch) {
            (Some(column), _) if column.kind != KeyKind::Text => None,
            (Some(column), Batch::Text(_)) => text_cell(*batch, column.columns[*side], window.start + row),
            (Some(_), Batch::Typed(_)) => text_cell(Batch::Typed(arrays), part, row),
            (None, _) if !plan.conditions.keys[part - columns.len()].is_text() => None,
            (None, _) => derived?.keys[part - columns.len()].get(row).map(<[u8]>::to_vec),
        };
        sample.add_rows(rows.set_indices(), columns.len() + plan.conditions.keys.len(), text);
    }

    /// The columns of a row's key, short enough for a message.
    pub fn whole_key(&self, row: usize) -> String {
        let Self { plan, side, batch, arrays, window } = self;
        let part = |(index, part): (usize, &KeyPart)| {
            let column = part.columns[*side];
            let mut text = Vec::new();
            if let Batch::Text(batch) = batch {
                text.extend_from_slice(&batch.value(row, column));
            } else if let Ok(values) =
                Renderer::new(&arrays[index], &plan.tables[*side].columns[column].field())
                && !values.is_null(row - window.start)
            {
                // A value that cannot be spelled is still counted.
                let _ = values.write_text(row - window.start, &mut text);
            }
            excerpt(&text)
        };
        plan.key.parts.iter().enumerate().map(part).collect::<Vec<_>>().join(", ")
    }
}
