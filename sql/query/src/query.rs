//! A query that is bound to its inputs' columns, and the two steps from there to its plan.

use spilljoin_expr::Mistake;
use spilljoin_formats::{Allowance, OutputOptions, ReadOptions};
use spilljoin_scan::Input;
use spilljoin_types::schema::{Table, number_repeats};
use spilljoin_types::{Error, KeyOptions};

use crate::bind::{Selected, bind};
use crate::group::Group;
use crate::logical::LogicalPlan;
use crate::lower::Lowering;
use crate::order::{Estimator, Tree};
use crate::sample::{Questions, SampledScan, ScanSample};
use crate::slots::{Slot, Slots};
use crate::syntax::QuerySyntax;

/// A query whose names have been looked up.
pub struct BoundQuery<'a> {
    /// One of each for every input.
    tables: &'a [Table],
    options: Vec<ReadOptions>,
    slots: Slots,
    group: Group,
    questions: Questions,
    /// The result's columns.
    columns: Vec<(String, Slot)>,
}

impl<'a> BoundQuery<'a> {
    /// There is a table, and there are options, for each of the query's inputs.
    pub fn new(
        syntax: &QuerySyntax,
        tables: &'a [Table],
        options: Vec<ReadOptions>,
        keys: &KeyOptions,
    ) -> Result<Self, Mistake> {
        let (Selected { relation, columns }, slots) = bind(syntax, tables, keys)?;
        if columns.is_empty() && syntax.count_column.is_none() {
            return Err(syntax.sql.misfit(syntax.select.at, "it selects no column"));
        }
        let (names, selected): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let columns = number_repeats(&names).into_iter().map(|(name, _)| name).zip(selected).collect();
        let group = Group::new(relation, Vec::new(), &slots);
        Ok(Self { tables, options, questions: Questions::of(&group, &slots), group, slots, columns })
    }

    /// The input of each of its scans.
    pub fn scanned_inputs(&self) -> impl Iterator<Item = usize> {
        self.slots.scans.iter().map(|scan| scan.input)
    }

    /// Reads a little of the input of the scan with this number.
    pub fn sample(&self, scan: usize, input: &Input, allowance: Allowance) -> SampledScan {
        let own = &self.slots.scans[scan];
        SampledScan::take(input, &self.questions.request(scan, own, &self.tables[own.input]), allowance)
    }

    /// Matches the scans' sampled keys with each other, and gives what the planner needs of each scan.
    pub fn compare_samples(&self, scans: Vec<Option<SampledScan>>) -> Vec<Option<ScanSample>> {
        SampledScan::compare(scans, self.questions.links())
    }

    /// Orders the joins by a sample of each scan. A result that `is_written` has columns, and any other is counted.
    pub fn plan(
        &self,
        samples: &[ScanSample],
        output: OutputOptions,
        is_written: bool,
        may_sort: bool,
    ) -> Result<LogicalPlan, Error> {
        let estimator =
            Estimator { slots: &self.slots, tables: self.tables, questions: &self.questions, samples };
        let columns = if is_written { &self.columns[..] } else { &[] };
        let tree = Tree::of(&self.group, &columns.iter().map(|&(_, slot)| slot).collect(), estimator);
        Lowering { estimator, options: &self.options, may_sort, stages: Vec::new() }
            .plan(&tree, columns, output)
    }
}
