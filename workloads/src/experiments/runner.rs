//! Runs whole jobs, each as a process of its own, and checks their results.

use std::cell::OnceCell;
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
use super::{Lab, Study, Units, UserQuery};
use crate::Error;
use crate::generate::{self, Part, Wisconsin};

/// A join of two generated tables, or a user's query.
pub(super) struct Workload {
    /// Has the tables and the results. It lies in the output directory, which all hosts must see.
    dir: TempDir,
    /// The command's first arguments.
    arguments: Vec<OsString>,
    input_bytes: Option<u64>,
    expected: Expected,
}

/// What a result is checked against.
enum Expected {
    JoinOf([Wisconsin; 2]),
    /// The number of rows in the first run.
    SameRows(OnceCell<u64>),
}

/// One timed job.
pub(super) struct TimedRun {
    pub seconds: f64,
    pub input_bytes: Option<u64>,
    pub report: Value,
}

impl TimedRun {
    fn rows(&self) -> u64 {
        self.report["rows"]["output"].as_u64().unwrap_or(0)
    }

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

impl Workload {
    pub fn of_tables(lab: &Lab, left: Wisconsin, right: Wisconsin) -> Result<Self, Error> {
        let dir = scratch_dir(lab)?;
        let options = OutputOptions::new(Format::CSV, Compression::None);
        let mut arguments: Vec<OsString> = vec!["join".into(), "--on=key".into()];
        let mut input_bytes = 0;
        for (table, name) in [(left, "left.csv"), (right, "right.csv")] {
            let path = dir.path().join(name);
            generate::write(
                table.batches(Part::WHOLE),
                Part::WHOLE,
                &Destination::File(path.clone()),
                options,
            )?;
            input_bytes += path.metadata().map_err(Error::file(&path))?.len();
            arguments.push(path.into());
        }
        Ok(Self { dir, arguments, input_bytes: Some(input_bytes), expected: Expected::JoinOf([left, right]) })
    }

    /// `grown_for` is the number of units that its input is to be in proportion to.
    pub fn of_query(lab: &Lab, query: &UserQuery, grown_for: Option<usize>) -> Result<Self, Error> {
        let dir = scratch_dir(lab)?;
        let query = grown_for.map_or_else(|| Ok(query.clone()), |count| query.grown(count, dir.path()))?;
        let expected = Expected::SameRows(OnceCell::new());
        Ok(Self { dir, arguments: query.arguments(), input_bytes: query.input_bytes(), expected })
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    fn arguments(&self, lab: &Lab, count: usize, flags: &[&str]) -> Result<Vec<OsString>, Error> {
        let mut arguments = self.arguments.clone();
        arguments.extend(["--quiet"].iter().chain(flags).map(OsString::from));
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
        Ok(arguments)
    }

    /// Runs it on `count` units. A first, untimed run warms the caches and tells how many rows each timed one must write.
    pub fn run(&self, lab: &Lab, count: usize, flags: &[&str]) -> Result<Vec<TimedRun>, Error> {
        let arguments = self.arguments(lab, count, flags)?;
        let expected = match &self.expected {
            Expected::JoinOf(tables) => checked_pairs(lab, &arguments, tables)?,
            Expected::SameRows(first) => {
                let rows = self.timed(lab, &arguments)?.rows();
                *first.get_or_init(|| rows)
            }
        };
        let checked = |_| match (self.timed(lab, &arguments)?, &self.expected) {
            (run, _) if run.rows() == expected => Ok(run),
            (run, Expected::SameRows(_)) => Err(Error::ChangingResult { found: run.rows(), expected }),
            (run, Expected::JoinOf(_)) => {
                Err(Error::WrongResult { found: (run.rows(), 0), expected: (expected, 0) })
            }
        };
        (0..lab.setup.repeats).map(checked).collect()
    }

    /// Writes all columns to part files.
    fn timed(&self, lab: &Lab, arguments: &[OsString]) -> Result<TimedRun, Error> {
        let (result, report) = (self.path("result/"), self.path("report.json"));
        let started = Instant::now();
        run(
            lab,
            arguments,
            &["-o".into(), result.clone().into(), "--report".into(), report.clone().into()],
            |_| (),
        )?;
        let seconds = started.elapsed().as_secs_f64();
        let _ = std::fs::remove_dir_all(result);
        let parsed = std::fs::read(&report).and_then(|text| Ok(serde_json::from_slice(&text)?));
        Ok(TimedRun { seconds, input_bytes: self.input_bytes, report: parsed.map_err(Error::file(report))? })
    }
}

fn scratch_dir(lab: &Lab) -> Result<TempDir, Error> {
    let output = std::path::absolute(&lab.setup.output);
    let dir = output.and_then(|output| tempfile::Builder::new().prefix(".inputs-").tempdir_in(output));
    dir.map_err(Error::file(&lab.setup.output))
}

/// Joins two tables, checks the pairs against the generator, and gives their number.
fn checked_pairs(lab: &Lab, arguments: &[OsString], [left, right]: &[Wisconsin; 2]) -> Result<u64, Error> {
    let mut pairs = Checksum::default();
    run(lab, arguments, &["--select".into(), "unique2,unique2_right".into()], |line| {
        let numbers =
            line.split_once(',').and_then(|(left, right)| left.parse().ok().zip(right.parse().ok()));
        if let Some((left, right)) = numbers {
            pairs.add(left, right);
        }
    })?;
    pairs.check(left, right).map(|()| pairs.0)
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
