//! A finished job's report for people and programs: `--stats`, and `--report` as JSON or as a page.

mod page;
mod summary;

use std::io::Write;
use std::path::Path;

use spilljoin_formats::OutputFile;
use spilljoin_runtime::Report;

pub use self::summary::Summary;
use super::Failure;

pub struct ReportFile {
    file: OutputFile,
    pub is_page: bool,
}

impl ReportFile {
    pub fn create(path: &Path) -> Result<Self, Failure> {
        let is_page = path
            .extension()
            .is_some_and(|name| name.eq_ignore_ascii_case("html") || name.eq_ignore_ascii_case("htm"));
        Ok(Self { file: OutputFile::create(path)?, is_page })
    }

    pub fn write(mut self, report: &Report) -> Result<(), Failure> {
        let text = match self.is_page {
            true => page::render(report).into_string(),
            false => report.to_json(),
        };
        self.file.file().write_all((text + "\n").as_bytes()).map_err(|source| self.file.failed(source))?;
        Ok(self.file.publish()?)
    }
}
