//! What an entry of the table says about its function.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow_array::ArrayRef;

use crate::error::Fault;
use crate::kernel::{Arguments, Evaluate, Kernel};
use crate::tree::{Expr, Function};
use crate::types::Type;

/// What an argument is converted to before the function sees it. Text without a type is read as needed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Parameter {
    Text,
    /// A value of any type, cast to text.
    Spelled,
    /// Text or binary, as binary.
    Bytes,
    /// JSON, or text that holds it.
    Json,
    Boolean,
    /// A 64-bit integer.
    Integer,
    Double,
    /// A number in its own type.
    Number,
    /// The same, but an integer becomes a double.
    Fractional,
    NumberOrInterval,
    /// A timestamp. A date is its midnight.
    Instant,
    /// The same, but text whose sample has offsets is a timestamp with a zone.
    ZonedInstant,
    /// A timestamp, a time of day or an interval.
    Temporal,
    /// A single value in its own type.
    Any,
    /// All such arguments get the one type that holds them. They come last.
    Common,
    /// The same, for numbers.
    CommonNumber,
    /// The same, in the type in which `<` would compare them.
    Ordered,
    /// The function sees whether the first argument equals this one.
    EqualToFirst,
    /// When the job started. The binder supplies it, and the user writes no argument.
    JobStart,
}

/// The result's type, from the converted arguments.
type ResultType = fn(&[Expr]) -> Type;
type Lower = fn(Vec<Expr>) -> Result<(Function, Vec<Expr>), String>;

#[derive(Clone, Copy)]
pub(super) enum Body {
    /// Computes the values.
    Direct(fn(&Arguments) -> Result<ArrayRef, Fault>),
    /// Reads literal arguments, such as a format, once, and gives what computes the values.
    Prepared(fn(&[Expr]) -> Result<Evaluate, String>),
    /// Is another spelling of an operator that the planner looks into, such as `case`.
    Operator(Lower),
}

/// One function.
pub(crate) struct Entry {
    /// Its name, and then its aliases.
    pub names: &'static [&'static str],
    parameters: &'static [Parameter],
    optional: usize,
    is_variadic: bool,
    result_type: ResultType,
    body: Body,
    can_fail: fn(&[Expr]) -> bool,
    propagates_nulls: bool,
    keeps_sample: bool,
    most_decimals: fn(&[Expr]) -> Option<u16>,
}

/// A function that needs all its arguments, gives null for a null, and never fails.
pub(super) const fn entry(
    names: &'static [&'static str],
    parameters: &'static [Parameter],
    result_type: ResultType,
    body: Body,
) -> Entry {
    Entry {
        names,
        parameters,
        optional: 0,
        is_variadic: false,
        result_type,
        body,
        can_fail: |_| false,
        propagates_nulls: true,
        keeps_sample: false,
        most_decimals: |_| None,
    }
}

impl Entry {
    /// So many of the last arguments may be left out.
    pub(super) const fn optional(self, optional: usize) -> Self {
        Self { optional, ..self }
    }

    /// The last argument may be repeated.
    pub(super) const fn variadic(self) -> Self {
        Self { is_variadic: true, ..self }
    }

    /// Some value makes it fail, so a filter must not test it before the terms that guard it.
    pub(super) const fn can_fail(self) -> Self {
        self.can_fail_if(|_| true)
    }

    pub(super) const fn can_fail_if(self, can_fail: fn(&[Expr]) -> bool) -> Self {
        Self { can_fail, ..self }
    }

    /// It may have a value where an argument is null.
    pub(super) const fn skips_nulls(self) -> Self {
        Self { propagates_nulls: false, ..self }
    }

    /// See [`Kernel::keeps_sample`].
    pub(super) const fn keeps_sample(self) -> Self {
        Self { keeps_sample: true, ..self }
    }

    /// See [`Kernel::most_decimals`].
    pub(super) const fn most_decimals(self, most_decimals: fn(&[Expr]) -> Option<u16>) -> Self {
        Self { most_decimals, ..self }
    }

    pub fn needs_job_start(&self) -> bool {
        self.parameters == [Parameter::JobStart]
    }

    /// How many arguments a user may write. `usize::MAX` stands for any number.
    pub fn argument_counts(&self) -> RangeInclusive<usize> {
        let written = self.parameters.len() - usize::from(self.needs_job_start());
        written - self.optional..=if self.is_variadic { usize::MAX } else { written }
    }

    pub fn parameter(&self, index: usize) -> Parameter {
        self.parameters[index.min(self.parameters.len() - 1)]
    }

    /// The parts of a call, from arguments that have been converted as their parameters say.
    pub fn call(&self, arguments: Vec<Expr>) -> Result<(Function, Vec<Expr>, Type), String> {
        let ty = (self.result_type)(&arguments);
        let evaluate: Evaluate = match self.body {
            Body::Direct(evaluate) => Arc::new(evaluate),
            Body::Prepared(prepare) => prepare(&arguments)?,
            Body::Operator(lower) => {
                return lower(arguments).map(|(operator, operands)| (operator, operands, ty));
            }
        };
        let kernel = Kernel {
            name: self.names[0],
            evaluate,
            can_fail: (self.can_fail)(&arguments),
            propagates_nulls: self.propagates_nulls,
            keeps_sample: self.keeps_sample,
            most_decimals: (self.most_decimals)(&arguments),
        };
        Ok((Function::Kernel(Box::new(kernel)), arguments, ty))
    }
}

/// The usual types of a result.
pub(super) mod gives {
    use super::{Expr, Type};

    pub fn text(_: &[Expr]) -> Type {
        Type::Text
    }

    pub fn json(_: &[Expr]) -> Type {
        Type::Json
    }

    pub fn boolean(_: &[Expr]) -> Type {
        Type::Boolean
    }

    pub fn bigint(_: &[Expr]) -> Type {
        Type::BIGINT
    }

    pub fn double(_: &[Expr]) -> Type {
        Type::DOUBLE
    }

    pub fn date(_: &[Expr]) -> Type {
        Type::Date
    }

    pub fn zoned_timestamp(_: &[Expr]) -> Type {
        Type::Timestamp { has_zone: true }
    }

    pub fn first(arguments: &[Expr]) -> Type {
        arguments[0].ty.clone()
    }

    pub fn last(arguments: &[Expr]) -> Type {
        arguments[arguments.len() - 1].ty.clone()
    }
}
