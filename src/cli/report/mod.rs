//! A finished job's report for people and programs: `--stats`, and `--report` as JSON or as a page.

mod command_line;
mod output;
mod page;
mod summary;

use std::path::Path;

use spilljoin_runtime::{Job, Report};
use spilljoin_storage::{OutputFile, Stores};

use self::output::Output;
pub use self::summary::Summary;
use super::failure::Failure;

/// Whether a report at this path is a web page. Any other report is JSON.
pub fn is_page(path: &Path) -> bool {
    path.extension().is_some_and(|name| name.eq_ignore_ascii_case("html") || name.eq_ignore_ascii_case("htm"))
}

/// The file that `--report` names. It appears only once it has been written.
pub struct ReportFile {
    file: OutputFile,
    is_page: bool,
    output: Output,
}

impl ReportFile {
    pub fn create(stores: &Stores, path: &Path, job: &Job) -> Result<Self, Failure> {
        Ok(Self {
            file: OutputFile::create(&*stores.for_output(path)?, path)?,
            is_page: is_page(path),
            output: Output::of(job),
        })
    }

    pub fn write(self, report: &Report) -> Result<(), Failure> {
        let mut text = if self.is_page {
            let command = command_line::quoted(command_line::shown_words());
            page::render(report, &command, &self.output).into_string()
        } else {
            report.to_json()
        };
        text.push('\n');
        Ok(self.file.write_and_commit(text.as_bytes())?)
    }
}
