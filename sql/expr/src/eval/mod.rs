//! Evaluates an expression for many rows at once.
//!
//! A row that an `and`, an `or`, a `case` or a `coalesce` has settled is *closed* for the arguments that follow.
//! Functions see null there, so a guard such as `kind = 'n' and value::int > 3` keeps them from failing.

mod arithmetic;
mod band_end;
pub(crate) mod calendar;
mod cast;
mod interval;
pub(crate) mod kernels;
mod load;
mod read_text;
mod store;
mod stored_dates;
mod text;
mod unchecked;
mod write_text;

use std::sync::Arc;

use arrow_arith::boolean::{and_kleene, is_null, not, or_kleene};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, Datum, Scalar, UInt32Array};
use arrow_buffer::BooleanBuffer;
use arrow_ord::cmp;
use arrow_schema::ArrowError;
use arrow_select::nullif::nullif;
use arrow_select::take::take;
use arrow_select::zip::zip;
use spilljoin_types::parse::Spelling;

pub(crate) use self::arithmetic::{canonical, fits_decimal, narrowed, or_overflow};
pub(crate) use self::calendar::field_named;
pub(crate) use self::cast::rounded;
pub(crate) use self::interval::Interval;
pub(crate) use self::kernels::wide;
pub(crate) use self::read_text::{TextReader, exact_number};
pub(crate) use self::write_text::spell;
use crate::cells::StoredCells;
use crate::error::Fault;
use crate::kernel::Arguments;
use crate::room::{TextRoom, text_bytes};
use crate::tree::{Arithmetic, ColumnId, Comparison, Expr, Function, Node};
use crate::types::Type;

/// The most text that one call may make for rows that come without a room.
const DEFAULT_ROOM_BYTES: usize = 64 << 20;

/// The rows that an expression is evaluated for.
pub trait Columns {
    /// How many they are.
    fn rows(&self) -> usize;

    /// Their values in one column. Text comes as string views.
    fn column(&self, column: ColumnId) -> ArrayRef;

    /// The room for the text that is made for them. Without one, each call may make 64 MiB that no plan counts.
    fn room(&self) -> Option<&TextRoom> {
        None
    }
}

/// One row of no columns, for constants.
pub(crate) struct NoColumns(pub TextRoom);

impl Columns for NoColumns {
    fn rows(&self) -> usize {
        1
    }

    fn column(&self, _: ColumnId) -> ArrayRef {
        Arc::new(arrow_array::NullArray::new(1))
    }

    fn room(&self) -> Option<&TextRoom> {
        Some(&self.0)
    }
}

impl Expr {
    /// Its values. Those of the rows that are not `open` mean nothing, and cannot fail.
    pub fn evaluate(&self, columns: &dyn Columns, open: &BooleanBuffer) -> Result<ArrayRef, Fault> {
        match &self.node {
            Node::Column(column) => Ok(columns.column(*column)),
            Node::Constant(value) => repeated(value, columns.rows()),
            Node::Call(function, arguments) => {
                let call = Call { expr: self, arguments, columns, open };
                call.evaluate(function)
                    .map_err(|fault| Fault { column: fault.column.or(self.first_column()), ..fault })
            }
        }
    }

    /// Those of the `open` rows for which a condition is true.
    pub fn select(&self, columns: &dyn Columns, open: &BooleanBuffer) -> Result<BooleanBuffer, Fault> {
        match &self.node {
            // A null term closes its row too, since the whole can then not be true.
            Node::Call(Function::And, terms) => {
                terms.iter().try_fold(open.clone(), |open, term| term.select(columns, &open))
            }
            _ if open.count_set_bits() == 0 => Ok(open.clone()),
            _ => Ok(open & &is_true(self.evaluate(columns, open)?.as_boolean())),
        }
    }
}

fn repeated(constant: &ArrayRef, rows: usize) -> Result<ArrayRef, Fault> {
    Ok(take(constant, &UInt32Array::from_value(0, rows), None)?)
}

pub(crate) fn is_true(values: &BooleanArray) -> BooleanBuffer {
    values.nulls().map_or_else(|| values.values().clone(), |nulls| nulls.inner() & values.values())
}

fn mask(rows: BooleanBuffer) -> BooleanArray {
    BooleanArray::new(rows, None)
}

struct Call<'a> {
    expr: &'a Expr,
    arguments: &'a [Expr],
    columns: &'a dyn Columns,
    open: &'a BooleanBuffer,
}

impl Call<'_> {
    fn evaluate(&self, function: &Function) -> Result<ArrayRef, Fault> {
        match function {
            Function::And => self.connect(true),
            Function::Or => self.connect(false),
            Function::Case => self.choose(),
            Function::Coalesce => self.coalesce(),
            Function::Compare(comparison) => {
                if let Some(truths) =
                    stored_dates::compare_as_stored(*comparison, self.arguments, self.columns)
                {
                    return Ok(Arc::new(truths));
                }
                let [left, right] = [0, 1].map(|index| self.datum(&self.arguments[index]));
                Ok(Arc::new(compare(*comparison, &*left?, &*right?)?))
            }
            &Function::Arithmetic(operator)
                if self.arguments.iter().all(|operand| operand.ty.is_numeric()) =>
            {
                self.calculate(operator)
            }
            _ => {
                let values = self.arguments.iter().map(|argument| argument.evaluate(self.columns, self.open));
                self.apply(function, &self.null_where_closed(values)?)
            }
        }
    }

    /// Arithmetic on numbers. A constant stays one value, unless the rows must be looked at one by one.
    fn calculate(&self, operator: Arithmetic) -> Result<ArrayRef, Fault> {
        let rows = self.columns.rows();
        let operand = |argument: &Expr, may_be_single: bool| match argument.constant() {
            Some(value) if may_be_single && value.is_valid(0) => Ok(Arc::clone(value)),
            _ => argument.evaluate(self.columns, self.open),
        };
        let left = operand(&self.arguments[0], true)?;
        let right = operand(&self.arguments[1], left.len() == rows)?;
        if let Some(values) = unchecked::arithmetic(operator, &left, &right, &self.expr.ty) {
            return Ok(values);
        }
        let whole =
            |values: ArrayRef| if values.len() == rows { Ok(values) } else { repeated(&values, rows) };
        let operands = self.null_where_closed([left, right].into_iter().map(whole))?;
        self.apply(&Function::Arithmetic(operator), &operands)
    }

    /// A constant stays one value, which the kernels compare faster.
    fn datum(&self, argument: &Expr) -> Result<Box<dyn Datum>, Fault> {
        Ok(match argument.constant().filter(|_| self.expr.first_column().is_some()) {
            Some(value) => Box::new(Scalar::new(Arc::clone(value))),
            None => Box::new(argument.evaluate(self.columns, self.open)?),
        })
    }

    fn null_where_closed(
        &self,
        arguments: impl Iterator<Item = Result<ArrayRef, Fault>>,
    ) -> Result<Vec<ArrayRef>, Fault> {
        let closed = (self.open.count_set_bits() < self.open.len()).then(|| mask(!self.open));
        let masked = |values: Result<ArrayRef, Fault>| match &closed {
            Some(closed) => Ok(nullif(&values?, closed)?),
            None => values,
        };
        arguments.map(masked).collect()
    }

    fn apply(&self, function: &Function, values: &[ArrayRef]) -> Result<ArrayRef, Fault> {
        let (from, to, first) = (&self.arguments[0].ty, &self.expr.ty, &values[0]);
        let default_room = TextRoom::new(DEFAULT_ROOM_BYTES);
        let room = self.columns.room().unwrap_or(&default_room);
        if let Some(bytes) = text_made(function, first, to) {
            room.take(bytes)?;
        }
        match function {
            Function::Kernel(kernel) => {
                (kernel.evaluate)(&Arguments { values, first_type: from, result_type: to, room })
            }
            Function::Not => Ok(Arc::new(not(first.as_boolean())?)),
            Function::IsNull => Ok(Arc::new(is_null(first)?)),
            Function::IsSingleRow => match first
                .as_primitive::<arrow_array::types::Int64Type>()
                .iter()
                .position(|rows| rows > Some(1))
            {
                Some(row) => {
                    Err(Fault::new(row, "a subquery that stands for one value has more than one row".into()))
                }
                None => Ok(Arc::new(mask(BooleanBuffer::new_set(first.len())))),
            },
            Function::IsAmong(constants) => {
                let cells = StoredCells::new(first)?;
                let is_among = |row| cells.get(row).is_some_and(|cell| constants.contains(cell));
                Ok(Arc::new(BooleanArray::new(
                    BooleanBuffer::collect_bool(first.len(), is_among),
                    first.nulls().cloned(),
                )))
            }
            Function::Load(_) => load::load(first, to),
            Function::StructField(index) => load::struct_field(first, *index),
            Function::JsonField(name) => load::json_field(first, name),
            Function::JsonText => load::json_text(first, Spelling::SQL.marks),
            Function::JsonNumberText(spelling) => load::json_text(first, spelling.marks),
            Function::NestedBytes(data_type) => {
                Ok(spilljoin_types::arrays::comparable_bytes(first, data_type)?)
            }
            &Function::Cast(cast) => cast::Conversion { from, to, cast }.apply(first),
            Function::Nanoseconds if *from == Type::Interval => {
                interval::map_intervals(first, Interval::length)
            }
            Function::Nanoseconds => Ok(Arc::clone(first)),
            Function::Canonical => arithmetic::canonical(first, to),
            Function::Rank(ranks) => text::rank(first, ranks),
            &Function::KeyForm(form) => text::key_form(first, form, *from == Type::Untyped),
            &Function::Arithmetic(operator)
                if *to == Type::Interval || self.arguments[1].ty == Type::Interval =>
            {
                interval::binary(operator, [first, &values[1]], [from, &self.arguments[1].ty])
            }
            Function::Arithmetic(operator) => arithmetic::binary(*operator, first, &values[1], to),
            Function::Negate => arithmetic::negate(first, to, false),
            Function::Abs => arithmetic::negate(first, to, true),
            Function::Bound(end) => end.of(first, &values[1], from),
            Function::Like { escape } => text::like(first, &values[1], self.arguments[1].constant(), *escape),
            Function::Extract(field) => calendar::extract(first, *field, from),
            Function::And | Function::Or | Function::Case | Function::Coalesce | Function::Compare(_) => {
                self.evaluate(function)
            }
        }
    }

    fn connect(&self, is_and: bool) -> Result<ArrayRef, Fault> {
        let mut open = self.open.clone();
        let mut all = mask(BooleanBuffer::collect_bool(open.len(), |_| is_and));
        for term in self.arguments {
            let values = term.evaluate(self.columns, &open)?;
            all = if is_and {
                and_kleene(&all, values.as_boolean())?
            } else {
                or_kleene(&all, values.as_boolean())?
            };
            let settled = if is_and { is_true(&not(&all)?) } else { is_true(&all) };
            open = &open & &!&settled;
        }
        Ok(Arc::new(all))
    }

    fn choose(&self) -> Result<ArrayRef, Fault> {
        let mut open = self.open.clone();
        let mut chosen = arrow_array::new_null_array(&self.expr.ty.storage(), open.len());
        for branch in self.arguments.chunks(2) {
            let (taken, result) = match branch {
                [condition, result] => (condition.select(self.columns, &open)?, result),
                _ => (open.clone(), &branch[0]),
            };
            open = &open & &!&taken;
            chosen = zip(&mask(taken.clone()), &result.evaluate(self.columns, &taken)?, &chosen)?;
        }
        Ok(chosen)
    }

    fn coalesce(&self) -> Result<ArrayRef, Fault> {
        let mut chosen = self.arguments[0].evaluate(self.columns, self.open)?;
        for argument in &self.arguments[1..] {
            let missing = is_null(&chosen)?;
            chosen =
                zip(&missing, &argument.evaluate(self.columns, &(self.open & missing.values()))?, &chosen)?;
        }
        Ok(chosen)
    }
}

pub(crate) fn compare(
    comparison: Comparison,
    left: &dyn Datum,
    right: &dyn Datum,
) -> Result<BooleanArray, ArrowError> {
    let kernel = match comparison {
        Comparison::Equal => cmp::eq,
        Comparison::NotEqual => cmp::neq,
        Comparison::Less => cmp::lt,
        Comparison::AtMost => cmp::lt_eq,
        Comparison::Greater => cmp::gt,
        Comparison::AtLeast => cmp::gt_eq,
        Comparison::Distinct => cmp::distinct,
        Comparison::NotDistinct => cmp::not_distinct,
    };
    kernel(left, right)
}

/// The most text that an operator makes of its operand. A kernel counts its own text as it writes it.
fn text_made(function: &Function, operand: &ArrayRef, to: &Type) -> Option<usize> {
    use Function::{Cast, JsonField, JsonNumberText, JsonText, KeyForm};
    match function {
        KeyForm(_) | JsonField(_) | JsonText | JsonNumberText(_) => Some(text_bytes(operand)),
        // A byte may be spelled with four characters.
        Cast(_) if to.is_text() && operand.as_binary_view_opt().is_some() => Some(4 * text_bytes(operand)),
        _ => None,
    }
}
