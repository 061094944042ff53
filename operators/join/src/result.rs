//! Writes a join's result: pairs and rows alone, with the indicator if there is one.

use spilljoin_frames::{Preserved, Side, Sides};
use spilljoin_rows::{ColumnWindow, RowDecoder, Values};
use spilljoin_sink::Sink;
use spilljoin_types::Error;

use crate::plan::JoinPlan;

/// What the indicator says of a pair, and of each side's rows alone.
const BOTH: &[u8] = b"both";
const ALONE: Sides<&[u8]> = Sides { left: b"left_only", right: b"right_only" };

/// Writes one worker's part of a join's result. It takes payloads without their annex.
pub struct ResultWriter {
    decoder: RowDecoder,
    /// What the indicator says of each side's rows outside a pair, if the result has one.
    indicator: Option<Sides<&'static [u8]>>,
    /// The payload of a right row of nulls, once it has been needed.
    null_right_row: Option<Vec<u8>>,
}

impl ResultWriter {
    /// The writer of a plan's result.
    pub fn new(plan: &JoinPlan) -> Result<Self, Error> {
        let alone = |side| if plan.kind.preserved(side) == Preserved::Matched { BOTH } else { ALONE[side] };
        let indicator = plan.indicator.as_ref().map(|_| Sides::from_fn(alone));
        Ok(Self { decoder: RowDecoder::new(&plan.row_layout()?)?, indicator, null_right_row: None })
    }

    /// Writes so many pairs, or rows of one side if the other is absent.
    pub fn write(&self, sink: &mut dyn Sink, values: Sides<Values>, rows: usize) -> Result<(), Error> {
        let absent = Side::BOTH.into_iter().find(|&side| matches!(values[side], Values::Absent));
        let labels = self.indicator.map(|alone| vec![absent.map_or(BOTH, |side| alone[side.other()]); rows]);
        self.decoder.write(sink, &[values.left, values.right], rows, labels.as_deref())
    }

    /// Writes left rows in their order, each with its partner if it has one. Left rows that stayed in a `window` of
    /// columns are given by their numbers.
    pub fn write_in_order(
        &mut self,
        sink: &mut dyn Sink,
        (window, left): (Option<&ColumnWindow>, &[&[u8]]),
        right: &[Option<&[u8]>],
    ) -> Result<(), Error> {
        let left_values =
            |rows| window.map_or(Values::Payloads(rows), |window| Values::Columns(window, rows));
        if self.null_right_row.is_none() {
            self.null_right_row = self.decoder.null_payload(Side::Right.position())?;
        }
        let partners: Vec<_> = right
            .iter()
            .map(|partner| partner.or(self.null_right_row.as_deref()).unwrap_or_default())
            .collect();
        // Columns are slow to write a few rows at a time, so a row of nulls stands in for a missing partner.
        if self.null_right_row.is_some() {
            let labels: Option<Vec<_>> = self
                .indicator
                .map(|alone| right.iter().map(|partner| partner.map_or(alone.left, |_| BOTH)).collect());
            return self.decoder.write(
                sink,
                &[left_values(left), Values::Payloads(&partners)],
                left.len(),
                labels.as_deref(),
            );
        }
        let mut start = 0;
        for run in right.chunk_by(|a, b| a.is_some() == b.is_some()) {
            let rows = start..start + run.len();
            start = rows.end;
            let right = run[0].map_or(Values::Absent, |_| Values::Payloads(&partners[rows.clone()]));
            self.write(sink, Sides { left: left_values(&left[rows]), right }, run.len())?;
        }
        Ok(())
    }
}
