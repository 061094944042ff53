//! Tests pairs of rows against what is left of a join's condition, by the operands that they carry.

use arrow_array::ArrayRef;
use arrow_buffer::BooleanBuffer;
use spilljoin_expr::{CellsBuilder, ColumnId, Columns, Expr, Residual, TextRules};
use spilljoin_frames::Sides;
use spilljoin_types::Error;

use crate::annex::Annex;
use crate::plan::JoinPlan;

/// Operands are copied to be tested, so pairs with more than so many bytes of them are tested in parts.
const MOST_OPERAND_BYTES: usize = 256 << 10;

/// The test of one join.
#[derive(Clone)]
pub struct PairTest {
    residual: Residual,
    annexes: Sides<Annex>,
    /// One for each operand.
    text_rules: Sides<Vec<TextRules>>,
}

struct Operands<'a> {
    rows: usize,
    arrays: Sides<Vec<ArrayRef>>,
    text_rules: &'a Sides<Vec<TextRules>>,
}

impl Columns for Operands<'_> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn column(&self, column: ColumnId) -> ArrayRef {
        self.arrays[column.side][column.index].clone()
    }

    fn text_rules(&self, column: ColumnId) -> TextRules {
        self.text_rules[column.side][column.index]
    }
}

impl PairTest {
    /// The plan's test, if it has one.
    pub fn of(plan: &JoinPlan) -> Option<Self> {
        let annexes = Sides::from_fn(|side| plan.annex(side));
        let residual = plan.conditions.residual.clone()?;
        let rules = |operand: &Expr| {
            let column = operand.first_column();
            column.map_or_else(TextRules::default, |column| {
                plan.conditions.text_rules[column.side][column.index]
            })
        };
        let text_rules = Sides::from_fn(|side| residual.operands[side].iter().map(rules).collect());
        Some(Self { residual, annexes, text_rules })
    }

    /// Tells for each pair of payloads whether it is a match.
    pub fn run(&self, payloads: Sides<&[&[u8]]>, passes: &mut [bool]) -> Result<(), Error> {
        let mut operands: Sides<Vec<_>> = Sides::from_fn(|side| {
            payloads[side].iter().map(|payload| self.annexes[side].operands(payload)).collect()
        });
        let bytes: usize = operands.left.iter().chain(&operands.right).map(|operands| operands.len()).sum();
        if bytes > MOST_OPERAND_BYTES && passes.len() > 1 {
            let half = passes.len() / 2;
            self.run(Sides::from_fn(|side| &payloads[side][..half]), &mut passes[..half])?;
            return self.run(Sides::from_fn(|side| &payloads[side][half..]), &mut passes[half..]);
        }
        let arrays = Sides::from_fn(|side| {
            let rests = &mut operands[side];
            let array = |operand| CellsBuilder(operand).build(rests.iter_mut().map(Annex::take_operand));
            self.residual.operands[side].iter().map(array).collect()
        });
        let columns = Operands { rows: passes.len(), arrays, text_rules: &self.text_rules };
        let passing = self.residual.test.select(&columns, &BooleanBuffer::new_set(passes.len()));
        let passing = passing.map_err(|fault| Error::Condition(fault.problem))?;
        passes.iter_mut().zip(&passing).for_each(|(passes, is_true)| *passes = is_true);
        Ok(())
    }
}
