//! Resolves a job's names against its inputs' columns.

use spilljoin_codec::{JoinPlan, Selected, Selection};
use spilljoin_formats::{Format, OutputOptions};
use spilljoin_frames::{Side, Sides};
use spilljoin_query::{LogicalPlan, ScanSample};
use spilljoin_sink::Destination;
use spilljoin_types::schema::Table;

use super::{AsOfOptions, Job};
use crate::error::Error;

impl Job {
    /// What the job computes. The tables must cover the files of all nodes, and a query needs a sample of each scan.
    pub fn logical_plan(&self, tables: &[Table], samples: &[ScanSample]) -> Result<LogicalPlan, Error> {
        if let Some(query) = &self.query {
            return self.plan_query(query, tables, samples);
        }
        let AsOfOptions { direction, is_strict, .. } = self.as_of;
        Ok(LogicalPlan::of_join(self.resolve(tables, true)?, direction.unwrap_or_default(), is_strict))
    }

    /// How the rows of two tables become the result, for a join that tests every inequality for each pair.
    pub(crate) fn join_plan_without_ranges(&self, tables: &[Table]) -> Result<JoinPlan, Error> {
        self.resolve(tables, false)
    }

    fn resolve(&self, tables: &[Table], may_sort: bool) -> Result<JoinPlan, Error> {
        let mut tables = Sides::from_fn(|side| tables[side.position()].clone());
        let mut keys = self.keys.clone();
        for list in &self.on {
            keys.names.extend(list.resolve(&tables)?);
        }
        self.check_key_types(keys.names.len())?;
        let as_of = self.as_of_columns(&tables)?;
        for side in Side::BOTH {
            let names: Vec<_> = keys.names.iter().chain(&as_of).map(|names| names[side].as_str()).collect();
            tables[side].complete(&names)?;
        }
        if keys.names.is_empty() && !self.on.is_empty() {
            return Err(Error::NoSharedColumn { left: tables.left.name, right: tables.right.name });
        }
        let output = self.output_options(Format::for_output_like(&tables.left))?;
        let join_plan =
            |selection| JoinPlan::new(tables.clone(), &keys, self.kind, &selection, &self.suffix, output);
        // The indicator comes last whether it is selected or not.
        let of_inputs = |columns: &[Selected]| {
            let is_indicator = |column: &&Selected| {
                Some(&column.name) == self.indicator.as_ref() && column.new_name.is_none()
            };
            columns.iter().filter(|column| !is_indicator(column)).cloned().collect::<Vec<_>>()
        };
        let exist = |columns: &[Selected]| join_plan(Selection::Count(of_inputs(columns))).is_ok();
        let select: Vec<_> = self.select.iter().flat_map(|list| of_inputs(list.resolve(exist))).collect();
        let selection = match self.output {
            None => Selection::Count(select),
            Some(_) if self.select.is_empty() => Selection::All,
            Some(_) => Selection::Named(select),
        };
        let mut syntax = self.condition_syntax()?;
        syntax.rules = self.condition_rules();
        syntax.rules.may_sort &= may_sort;
        syntax.as_of = as_of.zip(Some(self.tolerance()?));
        let join_plan = join_plan(selection)?.with_conditions(&syntax)?;
        if self.is_as_of() && join_plan.tests_pairs() {
            return Err(Error::Invalid(
                "beside --asof, --condition can have only equalities between the inputs, and terms on one input".into(),
            ));
        }
        match self.indicator.clone().filter(|_| self.output.is_some()) {
            Some(name) if join_plan.output().schema.column_with_name(&name).is_some() => {
                Err(Error::IndicatorTaken(name))
            }
            Some(name) => Ok(join_plan.with_indicator(name)),
            None => Ok(join_plan),
        }
    }

    fn as_of_columns(&self, tables: &Sides<Table>) -> Result<Option<Sides<String>>, Error> {
        let Some(list) = &self.as_of.columns else { return Ok(None) };
        match list.resolve(tables).as_deref() {
            Ok([names]) => Ok(Some(names.clone())),
            _ => Err(Error::Invalid("--asof takes one column, as NAME or LEFT_NAME=RIGHT_NAME".into())),
        }
    }

    /// `usual` is the format of a directory's files, if nothing else names one.
    pub(crate) fn output_options(&self, usual: Format) -> Result<OutputOptions, Error> {
        let destination = self.output.as_ref().unwrap_or(&Destination::Stdout);
        let options =
            destination.options(self.output_format, self.compression, usual).map_err(Error::Invalid)?;
        if self.escape_formulas && options.cell_style().is_none() {
            return Err(Error::Invalid(format!(
                "--escape-formulas is for CSV and TSV output, not {}",
                options.format
            )));
        }
        Ok(OutputOptions { escape_formulas: self.escape_formulas, ..options })
    }
}
