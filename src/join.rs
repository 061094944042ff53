//! The description of a join. The command turns its flags into one of these too.

use std::path::PathBuf;

use spilljoin_frames::{Side, Sides};
use spilljoin_runtime::{ColumnList, Job, KeyList};
use spilljoin_sink::Destination;

use crate::input::NamedInput;
use crate::options::{Options, common_methods};
use crate::run::Run;
use crate::{Cardinality, Direction, Error, How, Input};

/// A join of two inputs.
///
/// Setting an option never fails. The options are checked when the join is run, and a wrong one is an
/// error of the kind [`Usage`](crate::ErrorKind::Usage).
#[derive(Clone, Debug)]
#[must_use]
pub struct Join {
    inputs: Sides<Input>,
    pub(crate) options: Options,
}

impl Join {
    /// An inner join. Each input is a file, a directory or a glob.
    pub fn new(left: impl Into<PathBuf>, right: impl Into<PathBuf>) -> Self {
        Self::of(Input::path(left), Input::path(right))
    }

    /// An inner join of any two inputs.
    pub fn of(left: Input, right: Input) -> Self {
        Self { inputs: Sides { left, right }, options: Options::default() }
    }

    /// Adds a key, by its column's name on each side.
    pub fn on(self, left: impl Into<String>, right: impl Into<String>) -> Self {
        self.on_list(KeyList::exact(Sides { left: left.into(), right: right.into() }))
    }

    /// Adds a key for every column name that both inputs have, as `--on '*'` does.
    pub fn on_shared_columns(self) -> Self {
        self.on_text("*")
    }

    /// Adds keys as `--on` spells them, such as `day,user=id`.
    pub fn on_text(self, keys: &str) -> Self {
        self.on_list(KeyList::parse(keys))
    }

    fn on_list(mut self, keys: KeyList) -> Self {
        self.options.job.on.push(keys);
        self
    }

    /// Lets only those left rows take part for which a SQL expression is true. If there are several, all must be.
    pub fn left_filter(mut self, expression: impl Into<String>) -> Self {
        self.options.job.expressions.filters.left.push(expression.into());
        self
    }

    /// The same for the right rows.
    pub fn right_filter(mut self, expression: impl Into<String>) -> Self {
        self.options.job.expressions.filters.right.push(expression.into());
        self
    }

    /// Adds a SQL expression that must be true of two rows for them to match, as SQL's `ON` does. In it, `l.` and
    /// `r.` name a column's side. The join then needs no key.
    pub fn condition(mut self, expression: impl Into<String>) -> Self {
        self.options.job.expressions.conditions.push(expression.into());
        self
    }

    /// Gives each left row at most one right row of its key: the last whose value in a column is at or before its
    /// own. The inputs need not be sorted, and the join needs no key.
    pub fn asof(self, left: impl Into<String>, right: impl Into<String>) -> Self {
        self.asof_list(KeyList::exact(Sides { left: left.into(), right: right.into() }))
    }

    /// The same, with the columns as `--asof` spells them, such as `time` or `time=since`.
    pub fn asof_text(self, columns: &str) -> Self {
        self.asof_list(KeyList::parse(columns))
    }

    fn asof_list(mut self, columns: KeyList) -> Self {
        self.options.job.as_of.columns = Some(columns);
        self
    }

    /// Sets where an as-of join looks, in place of backward.
    pub fn direction(mut self, direction: Direction) -> Self {
        self.options.job.as_of.direction = Some(direction.inner());
        self
    }

    /// Sets the greatest distance of an as-of match, such as `5` for numbers or `5s` for times.
    pub fn tolerance(mut self, distance: impl Into<String>) -> Self {
        self.options.job.as_of.tolerance = Some(distance.into());
        self
    }

    /// Makes an as-of join pass over right rows whose value equals the left row's.
    pub fn strict(mut self) -> Self {
        self.options.job.as_of.is_strict = true;
        self
    }

    /// Returns the rows in the order of the left input, and each row's partners in that of the right. Right rows
    /// without a partner come last. [`batches`](Self::batches) then uses one worker.
    pub fn keep_order(mut self) -> Self {
        self.options.job.keeps_order = true;
        self
    }

    /// Adds a last column of this name, which is `both`, `left_only` or `right_only` for each row.
    pub fn indicator(mut self, name: impl Into<String>) -> Self {
        self.options.job.indicator = Some(name.into());
        self
    }

    /// Sets which rows are returned.
    pub fn how(mut self, how: How) -> Self {
        self.options.job.kind = how.inner();
        self
    }

    /// Fails the join, before it returns any row, if an input repeats a key that must be unique.
    ///
    /// Such an input is read twice, so it cannot be a stream of batches.
    pub fn validate(mut self, rule: Cardinality) -> Self {
        self.options.job.validate = Some(rule.inner());
        self
    }

    /// Makes null keys match each other.
    pub fn nulls_equal(mut self) -> Self {
        self.options.job.keys.nulls_equal = true;
        self
    }

    /// Sets the result's columns, by their output names. Others are not read, sent or spilled.
    pub fn select(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.select_lists(columns.into_iter().map(|name| ColumnList::exact(name.into(), None)))
    }

    /// Like [`select`](Self::select), with the name that each column is to have instead.
    pub fn select_as(
        self,
        columns: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Self {
        self.select_lists(
            columns.into_iter().map(|(name, new_name)| ColumnList::exact(name.into(), Some(new_name.into()))),
        )
    }

    /// Like [`select`](Self::select), with lists as `--select` spells them, such as `id,name as company`.
    pub fn select_text(self, lists: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.select_lists(lists.into_iter().map(|list| ColumnList::parse(list.as_ref())))
    }

    fn select_lists(mut self, lists: impl Iterator<Item = ColumnList>) -> Self {
        self.options.job.select = lists.collect();
        self
    }

    /// Sets what is added to a right column's name until it is unique, in place of `_right`.
    pub fn suffix(mut self, suffix: impl Into<String>) -> Self {
        self.options.job.suffix = suffix.into();
        self
    }

    common_methods!();

    /// Checks everything that can be checked without opening the inputs. With no output, rows are counted.
    pub(crate) fn prepare(self, output: Option<Destination>) -> Result<Run, Error> {
        let job = self.to_job(output)?;
        job.check().map_err(Error::new)?;
        for side in Side::BOTH.into_iter().filter(|&side| self.inputs[side].is_batches()) {
            if job.resumable.is_some() {
                return Err(Error::new(spilljoin_runtime::Error::not_resumable(Some(side))));
            }
            if job.is_unique(side) && self.inputs[side].is_stream() {
                return Err(Error::usage(format!(
                    "the {side} stream cannot be validated, because it can be read only once"
                )));
            }
        }
        let inputs = self.named_inputs();
        self.options.into_run(job, &inputs)
    }

    /// The join as the runtime describes it.
    pub(crate) fn to_job(&self, output: Option<Destination>) -> Result<Job, Error> {
        self.options.to_job(&self.named_inputs(), output)
    }

    fn named_inputs(&self) -> [NamedInput; 2] {
        Side::BOTH.map(|side| NamedInput { name: side.to_string(), input: self.inputs[side].clone() })
    }
}
