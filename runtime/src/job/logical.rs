//! From a job and its inputs' columns to its logical plan.

use spilljoin_formats::{Format, OutputOptions};
use spilljoin_hhj::{Algorithm, Policies};
use spilljoin_join::{ConditionRules, JoinPlan};
use spilljoin_query::{JoinRequest, LogicalPlan, PlanOptions, ScanSample, plan_join};
use spilljoin_sink::Destination;
use spilljoin_types::schema::Table;

use super::Job;
use crate::error::Error;

impl Job {
    /// What the job computes, without any steps.
    pub(crate) fn undivided_plan(
        &self,
        tables: &[Table],
        samples: &[ScanSample],
    ) -> Result<LogicalPlan, Error> {
        let options = self.plan_options(tables)?;
        let Some(query) = &self.query else { return Ok(plan_join(&self.join_request(), tables, options)?) };
        self.with_bound_query(query, tables, |bound| {
            if samples.len() != bound.scanned_inputs().count() {
                return Err(Error::Bug("a query's scans have not been sampled".into()));
            }
            Ok(bound.plan(samples, options)?)
        })
    }

    /// How the rows of two tables become the result, for a join that tests every inequality for each pair.
    pub(crate) fn join_plan_without_ranges(&self, tables: &[Table]) -> Result<JoinPlan, Error> {
        let mut options = self.plan_options(tables)?;
        options.rules.may_sort = false;
        let logical = plan_join(&self.join_request(), tables, options)?;
        Ok(JoinPlan::clone(&logical.stages[0].operator.as_join().ok_or_else(Error::plans_differ)?.plan))
    }

    pub(super) fn join_request(&self) -> JoinRequest<'_> {
        let Self { on, keys, expressions, as_of, select, suffix, .. } = self;
        JoinRequest {
            on,
            keys,
            expressions,
            as_of,
            kind: self.kind,
            select,
            suffix,
            indicator: self.indicator.as_ref(),
            job_start: self.usable_start(),
        }
    }

    fn plan_options(&self, tables: &[Table]) -> Result<PlanOptions, Error> {
        let has_null_tokens = self.inputs.iter().any(|input| !input.options.nulls.is_empty());
        let rules = ConditionRules {
            may_sort: self.policies.algorithm == Algorithm::default(),
            prefers_hash: self.policies != Policies::default(),
            // Only the keys of --on are validated, and only those take a token for a null in a column that has a type.
            may_add_key_columns: self.validate.is_none() && !has_null_tokens,
        };
        let output = self.output_options(tables.first().map_or(Format::CSV, Format::for_output_like))?;
        let is_written = self.output.is_some();
        let partition_by = if is_written { self.partition_by.clone() } else { Vec::new() };
        Ok(PlanOptions { output, is_written, partition_by, rules, has_null_tokens })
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
