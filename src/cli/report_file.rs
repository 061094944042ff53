//! `--report FILE`.

use std::io::Write;
use std::path::Path;

use spilljoin_formats::OutputFile;
use spilljoin_runtime::Report;

use super::Failure;

pub struct ReportFile(OutputFile);

impl ReportFile {
    pub fn create(path: &Path) -> Result<Self, Failure> {
        if path.extension().is_some_and(|extension| extension == "html") {
            return Err(Failure::usage("--report writes JSON; give the file the extension .json"));
        }
        Ok(Self(OutputFile::create(path)?))
    }

    pub fn write(mut self, report: &Report) -> Result<(), Failure> {
        let mut text = serde_json::to_vec_pretty(report).map_err(std::io::Error::from)?;
        text.push(b'\n');
        self.0.file().write_all(&text).map_err(|source| self.0.failed(source))?;
        Ok(self.0.publish()?)
    }
}
