//! A query that is bound to its inputs' columns, and the two steps from there to its plan.

use std::collections::BTreeSet;

use spilljoin_codec::{Projected, Projection};
use spilljoin_expr::{Expr, Mistake};
use spilljoin_formats::{Allowance, OutputOptions, ReadOptions};
use spilljoin_scan::Input;
use spilljoin_types::schema::{Table, number_repeats};
use spilljoin_types::{Error, KeyOptions};

use crate::bind::{Selected, bind};
use crate::group::{Body, Group};
use crate::logical::LogicalPlan;
use crate::lower::Lowering;
use crate::order::{Estimator, Tree};
use crate::relation::Term;
use crate::sample::ScanSample;
use crate::slots::{Slot, Slots, id_of, slots_of};
use crate::syntax::QuerySyntax;

/// A query whose names have been looked up.
pub struct BoundQuery<'a> {
    /// One of each for every input.
    tables: &'a [Table],
    options: Vec<ReadOptions>,
    slots: Slots,
    group: Group,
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
        Ok(Self { tables, options, group: Group::new(relation, Vec::new(), &slots), slots, columns })
    }

    /// The input of each of its scans.
    pub fn scanned_inputs(&self) -> impl Iterator<Item = usize> {
        self.slots.scans.iter().map(|scan| scan.input)
    }

    /// Reads a little of the input of the scan with this number.
    pub fn sample(&self, scan: usize, input: &Input, allowance: Allowance) -> ScanSample {
        let (mut filters, mut keys) = (Vec::new(), BTreeSet::new());
        self.group.visit(&mut |group| {
            let mut terms: Vec<&Term> = group.terms.iter().collect();
            terms.extend(group.dependents.iter().flat_map(|dependent| &dependent.matching.terms));
            for member in &group.members {
                match &member.body {
                    Body::Scan(own) if *own == scan => filters.extend(&member.filters),
                    Body::FullJoin(_, matching) => terms.extend(&matching.terms),
                    Body::Scan(_) | Body::Compute(..) => {}
                }
            }
            let values = terms.iter().filter_map(|term| term.test.equated()).flatten();
            let sources = values.filter_map(|value| self.slots[slots_of(value).next()?].source);
            keys.extend(sources.filter(|&(own, _)| own == scan).map(|(_, column)| column));
        });
        let scan = &self.slots.scans[scan];
        let table = &self.tables[scan.input];
        let located = |term: &&Term| term.test.with_columns(&|column| id_of(column.index - scan.first_slot));
        let projection = Projection {
            table: table.clone(),
            filter: Expr::all(filters.iter().map(located).collect()),
            columns: keys
                .into_iter()
                .map(|column| (table.columns[column].clone(), Projected::Column(column)))
                .collect(),
            output: None,
        };
        ScanSample::take(input, projection, allowance)
    }

    /// Orders the joins by a sample of each scan. A result that `is_written` has columns, and any other is counted.
    pub fn plan(
        &self,
        samples: &[ScanSample],
        output: OutputOptions,
        is_written: bool,
        may_sort: bool,
    ) -> Result<LogicalPlan, Error> {
        let estimator = Estimator { slots: &self.slots, samples };
        let lowering =
            Lowering { estimator, tables: self.tables, options: &self.options, may_sort, stages: Vec::new() };
        lowering.plan(&Tree::of(&self.group, estimator), if is_written { &self.columns } else { &[] }, output)
    }
}
