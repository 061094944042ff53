//! Resolves a job's names against its inputs' columns.

use spilljoin_codec::{JoinPlan, Selection};
use spilljoin_formats::{Format, OutputOptions};
use spilljoin_frames::{Side, Sides};
use spilljoin_sink::Destination;
use spilljoin_types::schema::Table;

use super::Job;
use crate::error::Error;

impl Job {
    /// How the rows of these tables become the result. The tables must cover the files of all nodes.
    pub fn join_plan(&self, mut tables: Sides<Table>) -> Result<JoinPlan, Error> {
        let mut keys = self.keys.clone();
        for list in &self.on {
            keys.names.extend(list.resolve(&tables)?);
        }
        self.check_key_types(keys.names.len())?;
        for side in Side::BOTH {
            let names: Vec<_> = keys.names.iter().map(|names| names[side].as_str()).collect();
            tables[side].complete(&names)?;
        }
        if keys.names.is_empty() {
            return Err(Error::NoSharedColumn { left: tables.left.name, right: tables.right.name });
        }
        let output = self.output_options(Format::for_output_like(&tables.left))?;
        let join_plan =
            |selection| JoinPlan::new(tables.clone(), &keys, self.kind, &selection, &self.suffix, output);
        let exist = |names: &[String]| join_plan(Selection::Count(names.to_vec())).is_ok();
        let select: Vec<_> = self.select.iter().flat_map(|list| list.resolve(exist)).cloned().collect();
        let selection = match self.output {
            None => Selection::Count(select),
            Some(_) if select.is_empty() => Selection::All,
            Some(_) => Selection::Named(select),
        };
        Ok(join_plan(selection)?)
    }

    /// `usual` is the format of a directory's files, if nothing else names one.
    pub(super) fn output_options(&self, usual: Format) -> Result<OutputOptions, Error> {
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
