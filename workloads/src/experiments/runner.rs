//! Runs whole joins of generated files, each as a process of its own, and checks their results.

use std::ffi::OsString;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::Value;
use spilljoin_formats::{Compression, Format, OutputOptions};
use spilljoin_sink::Destination;
use tempfile::TempDir;

use super::trial::Checksum;
use super::{Lab, Study, Units};
use crate::Error;
use crate::generate::{self, Part, Wisconsin};

/// Two tables on disk. They lie in the output directory, which all hosts must see.
pub(super) struct Inputs {
    dir: TempDir,
    tables: [Wisconsin; 2],
}

/// One timed join.
pub(super) struct TimedRun {
    pub seconds: f64,
    pub input_bytes: u64,
    pub report: Value,
}

impl TimedRun {
    /// A field of each of the report's `workers` or `processes`.
    pub fn each(&self, list: &str, field: &str) -> Vec<f64> {
        self.report[list].as_array().into_iter().flatten().filter_map(|item| item[field].as_f64()).collect()
    }

    /// A field of the workers, added up for each process.
    pub fn by_process(&self, field: &str) -> Vec<f64> {
        let owned: Vec<_> =
            self.each("workers", "process").into_iter().zip(self.each("workers", field)).collect();
        // The report lists the workers process by process.
        owned.chunk_by(|a, b| a.0 == b.0).map(|own| own.iter().map(|(_, value)| value).sum()).collect()
    }

    /// The time of the slowest worker, which leaves out starting the processes and committing the output.
    pub fn working_seconds(&self) -> f64 {
        let workers = self.report["workers"].as_array().into_iter().flatten();
        workers.filter_map(|worker| worker["timeline"]["finished"].as_f64()).fold(0.0, f64::max)
    }
}

impl Inputs {
    pub fn write(lab: &Lab, left: Wisconsin, right: Wisconsin) -> Result<Self, Error> {
        let parent = std::path::absolute(&lab.setup.output)
            .and_then(|output| tempfile::Builder::new().prefix(".inputs-").tempdir_in(output));
        let inputs = Self { dir: parent.map_err(Error::file(&lab.setup.output))?, tables: [left, right] };
        let options =
            OutputOptions { format: Format::CSV, compression: Compression::None, escape_formulas: false };
        for (table, name) in inputs.tables.iter().zip(["left.csv", "right.csv"]) {
            generate::write(
                table.batches(Part::WHOLE),
                Part::WHOLE,
                &Destination::File(inputs.path(name)),
                options,
            )?;
        }
        Ok(inputs)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    fn size(&self, name: &str) -> Result<u64, Error> {
        self.path(name).metadata().map(|file| file.len()).map_err(Error::file(self.path(name)))
    }

    /// Joins the tables on `count` units. A first, untimed run gives the pairs to check; each timed
    /// one writes all columns to part files, and must count as many.
    pub fn join(&self, lab: &Lab, count: usize, flags: &[&str]) -> Result<Vec<TimedRun>, Error> {
        let mut arguments: Vec<OsString> =
            vec!["join".into(), self.path("left.csv").into(), self.path("right.csv").into()];
        arguments.extend(["--on", "key", "--quiet"].iter().chain(flags).map(OsString::from));
        arguments.extend(lab.setup.spill_dir.iter().flat_map(|dir| ["--spill-dir".into(), dir.into()]));
        if let Some(cap) = lab.setup.memory.filter(|_| lab.study != Study::Memory) {
            arguments.push(format!("--memory={}", cap.0).into());
        }
        arguments.extend(lab.setup.join_flags.iter().cloned());
        match &lab.setup.units {
            Units::Workers(_) => arguments.extend(["--workers".into(), count.to_string().into()]),
            Units::Processes(_) => {
                arguments.extend(["--workers=1".into(), "--processes".into(), count.to_string().into()])
            }
            Units::Hosts(lines, further) => {
                std::fs::write(self.path("hosts"), lines[..count].join("\n"))
                    .map_err(Error::file(self.path("hosts")))?;
                arguments
                    .extend(["--hosts".into(), self.path("hosts").into()].iter().chain(further).cloned());
            }
        }
        let mut pairs = Checksum::default();
        run(lab, &arguments, &["--select".into(), "unique2,unique2_right".into()], |line| {
            let numbers =
                line.split_once(',').and_then(|(left, right)| left.parse().ok().zip(right.parse().ok()));
            if let Some((left, right)) = numbers {
                pairs.add(left, right);
            }
        })?;
        pairs.check(&self.tables[0], &self.tables[1])?;

        let input_bytes = self.size("left.csv")? + self.size("right.csv")?;
        let timed = |_| {
            let started = Instant::now();
            run(
                lab,
                &arguments,
                &[
                    "-o".into(),
                    self.path("result/").into(),
                    "--report".into(),
                    self.path("report.json").into(),
                ],
                |_| (),
            )?;
            let seconds = started.elapsed().as_secs_f64();
            let _ = std::fs::remove_dir_all(self.path("result"));
            let report = std::fs::read(self.path("report.json"))
                .and_then(|text| Ok(serde_json::from_slice::<Value>(&text)?));
            let report = report.map_err(Error::file(self.path("report.json")))?;
            match report["rows"]["output"].as_u64().unwrap_or(0) {
                rows if rows == pairs.0 => Ok(TimedRun { seconds, input_bytes, report }),
                rows => Err(Error::WrongResult { found: (rows, 0), expected: (pairs.0, 0) }),
            }
        };
        (0..lab.setup.repeats).map(timed).collect()
    }
}

fn run(
    lab: &Lab,
    arguments: &[OsString],
    more: &[OsString],
    mut on_line: impl FnMut(&str),
) -> Result<(), Error> {
    let mut command = Command::new(&lab.setup.binary);
    command.args(arguments).args(more).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let ended = command.spawn().and_then(|mut child| {
        for line in
            child.stdout.take().into_iter().flat_map(|out| BufReader::new(out).lines()).map_while(Result::ok)
        {
            on_line(&line);
        }
        child.wait_with_output()
    });
    match ended.map_err(Error::file(&lab.setup.binary))? {
        ended if ended.status.success() => Ok(()),
        ended => Err(Error::Run {
            arguments: arguments.join(" ".as_ref()).to_string_lossy().into_owned(),
            message: String::from_utf8_lossy(&ended.stderr).trim().trim_start_matches("error: ").to_owned(),
        }),
    }
}
