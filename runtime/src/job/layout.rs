//! Resolves a job's names against its inputs' columns.

use spilljoin_formats::{Destination, Format, Layout, OutputOptions, Selection, Table};
use spilljoin_frames::{Side, Sides};

use super::Job;
use crate::error::Error;

impl Job {
    /// How the rows of these tables become the result. The tables must cover the files of all nodes.
    pub fn layout(&self, mut tables: Sides<Table>) -> Result<Layout, Error> {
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
        let output = self.output_options(tables.left.format)?;
        let layout =
            |selection| Layout::new(tables.clone(), &keys, self.kind, &selection, &self.suffix, output);
        let exist = |names: &[String]| layout(Selection::Count(names.to_vec())).is_ok();
        let select: Vec<_> = self.select.iter().flat_map(|list| list.resolve(exist)).cloned().collect();
        let selection = match self.output {
            None => Selection::Count(select),
            Some(_) if select.is_empty() => Selection::All,
            Some(_) => Selection::Named(select),
        };
        Ok(layout(selection)?)
    }

    /// `left` is the left input's format, which the output takes if nothing else names one.
    pub(super) fn output_options(&self, left: Option<Format>) -> Result<OutputOptions, Error> {
        let destination = self.output.as_ref().unwrap_or(&Destination::Stdout);
        let options = destination
            .options(self.output_format, self.compression, left.unwrap_or(Format::Csv))
            .map_err(Error::Invalid)?;
        if self.escape_formulas && !matches!(options.format, Format::Csv | Format::Tsv) {
            return Err(Error::Invalid(format!(
                "--escape-formulas is for CSV and TSV output, not {}",
                options.format
            )));
        }
        Ok(OutputOptions { escape_formulas: self.escape_formulas, ..options })
    }
}
