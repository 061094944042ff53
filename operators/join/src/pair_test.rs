//! Tests pairs of rows against what is left of a join's condition, by the operands that they carry.

use arrow_array::ArrayRef;
use arrow_buffer::BooleanBuffer;
use spilljoin_expr::{Cause, CellsBuilder, ColumnId, Columns, Residual, TextRoom};
use spilljoin_frames::Sides;
use spilljoin_types::Error;

use crate::annex::Annex;
use crate::plan::JoinPlan;

/// Operands are copied to be tested, so pairs with more than so many bytes of them are tested in parts.
const MOST_OPERAND_BYTES: usize = 256 << 10;
/// The text that a test may make of its operands.
const MADE_BYTES_PER_OPERAND_BYTE: usize = 3;

/// The test of one join.
#[derive(Clone)]
pub struct PairTest {
    residual: Residual,
    annexes: Sides<Annex>,
}

struct Operands {
    rows: usize,
    arrays: Sides<Vec<ArrayRef>>,
    room: TextRoom,
}

impl Columns for Operands {
    fn rows(&self) -> usize {
        self.rows
    }

    fn column(&self, column: ColumnId) -> ArrayRef {
        self.arrays[column.side][column.index].clone()
    }

    fn room(&self) -> Option<&TextRoom> {
        Some(&self.room)
    }
}

impl PairTest {
    /// The plan's test, if it has one.
    pub fn of(plan: &JoinPlan) -> Option<Self> {
        let annexes = Sides::from_fn(|side| plan.annex(side));
        let residual = plan.conditions.residual.clone()?;
        Some(Self { residual, annexes })
    }

    /// Tells for each pair of payloads whether it is a match.
    pub fn run(&self, payloads: Sides<&[&[u8]]>, passes: &mut [bool]) -> Result<(), Error> {
        let mut operands: Sides<Vec<_>> = Sides::from_fn(|side| {
            payloads[side].iter().map(|payload| self.annexes[side].operands(payload)).collect()
        });
        let bytes: usize = operands.left.iter().chain(&operands.right).map(|operands| operands.len()).sum();
        if bytes > MOST_OPERAND_BYTES && passes.len() > 1 {
            return self.run_halves(payloads, passes);
        }
        let arrays = Sides::from_fn(|side| {
            let rests = &mut operands[side];
            let array = |operand| CellsBuilder(operand).build(rests.iter_mut().map(Annex::take_operand));
            self.residual.operands[side].iter().map(array).collect()
        });
        let room = TextRoom::new(MADE_BYTES_PER_OPERAND_BYTE * bytes.max(MOST_OPERAND_BYTES));
        let columns = Operands { rows: passes.len(), arrays, room };
        match self.residual.test.select(&columns, &BooleanBuffer::new_set(passes.len())) {
            Ok(passing) => passes.iter_mut().zip(&passing).for_each(|(passes, is_true)| *passes = is_true),
            Err(fault) if matches!(fault.cause, Cause::NoRoom(_)) && passes.len() > 1 => {
                drop(columns);
                self.run_halves(payloads, passes)?;
            }
            Err(fault) => return Err(Error::Condition(fault.problem)),
        }
        Ok(())
    }

    /// Fails each pair of copies whose rows also meet under an earlier alternative, so that no pair is returned twice.
    pub fn fail_repeats(&self, payloads: Sides<&[&[u8]]>, passes: &mut [bool]) {
        if self.annexes.left.alternatives == 0 {
            return;
        }
        for (pair, passes) in passes.iter_mut().enumerate() {
            let hashes = Sides::from_fn(|side| self.annexes[side].hashes(payloads[side][pair]));
            *passes &=
                !hashes.left.iter().zip(hashes.right).any(|(left, right)| left == right && *left != [0; 8]);
        }
    }

    fn run_halves(&self, payloads: Sides<&[&[u8]]>, passes: &mut [bool]) -> Result<(), Error> {
        let half = passes.len() / 2;
        self.run(Sides::from_fn(|side| &payloads[side][..half]), &mut passes[..half])?;
        self.run(Sides::from_fn(|side| &payloads[side][half..]), &mut passes[half..])
    }
}
