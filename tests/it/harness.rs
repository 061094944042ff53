//! A scratch directory, and `spilljoin` run in it.

use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use arrow_array::{ArrayRef, RecordBatch};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::properties::WriterProperties;
use serde_json::Value;

pub const BINARY: &str = env!("CARGO_BIN_EXE_spilljoin");

/// The smallest budget, on one worker.
pub const TINY: &str = "--workers 1 --frames 8 --frame-size 4KiB";

pub type Rows = Vec<Vec<String>>;

pub struct Dir(tempfile::TempDir);

#[derive(Debug)]
pub struct Ended {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Dir {
    pub fn new() -> Self {
        let dir = Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
        fs::create_dir(dir.path("spill")).unwrap();
        dir
    }

    /// A directory with `l.csv` and `r.csv`.
    pub fn with(left: impl AsRef<[u8]>, right: impl AsRef<[u8]>) -> Self {
        let dir = Self::new();
        dir.write("l.csv", left).write("r.csv", right);
        dir
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn write_parquet(&self, name: &str, columns: Vec<(&str, ArrayRef)>) -> &Self {
        self.write_parquet_with(name, columns, WriterProperties::default())
    }

    pub fn write_parquet_with(
        &self,
        name: &str,
        columns: Vec<(&str, ArrayRef)>,
        properties: WriterProperties,
    ) -> &Self {
        let batch = RecordBatch::try_from_iter(columns).unwrap();
        let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
        writer.write(&batch).unwrap();
        self.write(name, writer.into_inner().unwrap())
    }

    pub fn write_arrow(&self, name: &str, columns: Vec<(&str, ArrayRef)>) -> &Self {
        let batch = RecordBatch::try_from_iter(columns).unwrap();
        let mut writer = arrow_ipc::writer::FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
        writer.write(&batch).unwrap();
        self.write(name, writer.into_inner().unwrap())
    }

    pub fn open_parquet(&self, name: &str) -> ParquetRecordBatchReaderBuilder<fs::File> {
        ParquetRecordBatchReaderBuilder::try_new(fs::File::open(self.path(name)).unwrap()).unwrap()
    }

    /// A Parquet file's header and sorted rows, as text.
    pub fn parquet_table(&self, name: &str) -> Rows {
        let builder = self.open_parquet(name);
        let mut rows =
            vec![builder.schema().fields().iter().map(|field| field.name().clone()).collect::<Vec<_>>()];
        for batch in builder.build().unwrap().map(Result::unwrap) {
            let cell = |column, row| arrow_cast::display::array_value_to_string(column, row).unwrap();
            rows.extend(
                (0..batch.num_rows())
                    .map(|row| batch.columns().iter().map(|column| cell(column, row)).collect()),
            );
        }
        rows[1..].sort();
        rows
    }

    /// Every file, to show that a run left none.
    pub fn files(&self) -> Vec<PathBuf> {
        fn walk(dir: &Path) -> Vec<PathBuf> {
            let entries = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
            entries
                .flat_map(|path| [if path.is_dir() { walk(&path) } else { Vec::new() }, vec![path]].concat())
                .collect()
        }
        let mut files = walk(self.0.path());
        files.sort();
        files
    }

    /// A shell command line, in which `spilljoin` is the binary under test.
    pub fn shell(&self, line: &str) -> Command {
        let mut command = Command::new("bash");
        let path =
            format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
        command
            .args(["-o", "pipefail", "-c", line])
            .current_dir(self.0.path())
            .env("PATH", path)
            .env("TMPDIR", self.path("spill"))
            .env("XDG_CACHE_HOME", self.path("cache"));
        // No test may use its runner's keys, or reach a server through its runner's proxy.
        for (name, _) in std::env::vars_os() {
            let upper = name.to_string_lossy().to_ascii_uppercase();
            if upper.starts_with("AWS_") || upper.ends_with("_PROXY") {
                command.env_remove(name);
            }
        }
        command
            .env("AWS_CONFIG_FILE", self.path("aws-config"))
            .env("AWS_SHARED_CREDENTIALS_FILE", self.path("aws-credentials"))
            .env_remove("RUST_BACKTRACE")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn run(&self, line: &str) -> Ended {
        finish(self.shell(line).spawn().unwrap())
    }

    /// Starts `spilljoin join`. The child is that process itself.
    pub fn start(&self, arguments: &str) -> Child {
        self.start_command(&format!("join {arguments}"))
    }

    /// The same for any of its commands.
    pub fn start_command(&self, line: &str) -> Child {
        self.shell(&format!("exec spilljoin {line}")).spawn().unwrap()
    }

    pub fn join(&self, arguments: &str) -> Ended {
        finish(self.start(arguments))
    }

    /// Joins `l.csv` and `r.csv`.
    pub fn pair(&self, flags: &str) -> Ended {
        self.join(&format!("l.csv r.csv {flags}"))
    }

    pub fn report(&self) -> Value {
        serde_json::from_slice(&self.read("report.json")).unwrap()
    }
}

pub fn finish(child: Child) -> Ended {
    let output = child.wait_with_output().unwrap();
    Ended {
        code: output.status.code(),
        stdout: output.stdout,
        stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
    }
}

impl Ended {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn text(self) -> String {
        String::from_utf8(self.ok().stdout).unwrap()
    }

    #[track_caller]
    pub fn table(self) -> Rows {
        table(&self.text())
    }

    /// The output has this header, and these rows in any order.
    #[track_caller]
    pub fn gives(self, expected: &str) -> String {
        let stderr = self.stderr.clone();
        assert_eq!(self.table(), table(expected));
        stderr
    }

    /// There is one error, with all these words, and the exit code is 1.
    #[track_caller]
    pub fn fails(self, words: &[&str]) -> String {
        assert_eq!(self.code, Some(1), "{}", self.stderr);
        assert_eq!(
            self.stderr.lines().filter(|line| !line.starts_with("note: ")).count(),
            1,
            "{}",
            self.stderr
        );
        words.iter().for_each(|word| assert!(self.stderr.contains(word), "no {word:?} in {}", self.stderr));
        self.stderr
    }
}

/// The header and the rows, in their order.
pub fn in_order(text: &str) -> Rows {
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
    reader.records().map(|row| row.unwrap().iter().map(String::from).collect()).collect()
}

/// The header, then the rows in sorted order.
pub fn table(text: &str) -> Rows {
    let mut rows = in_order(text);
    rows.get_mut(1..).into_iter().for_each(<[_]>::sort);
    rows
}

/// CSV with a header, and so many rows of a key and a value of at least `width` bytes.
pub fn keyed(header: &str, rows: usize, width: usize, key: impl Fn(usize) -> usize) -> String {
    let padding = "x".repeat(width);
    let lines =
        (0..rows).map(|row| format!("{},{row}{}\n", key(row), &padding[row.to_string().len().min(width)..]));
    format!("{header}\n") + &lines.collect::<String>()
}

/// A field of each of a report's workers.
pub fn each(report: &Value, field: &str) -> Vec<u64> {
    report["workers"].as_array().unwrap().iter().map(|worker| worker[field].as_u64().unwrap()).collect()
}

pub fn total(report: &Value, field: &str) -> u64 {
    each(report, field).iter().sum()
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub fn signal(pid: u32, name: &str) {
    assert!(Command::new("bash").args(["-c", &format!("kill -s {name} {pid}")]).status().unwrap().success());
}

pub fn is_running(pid: u32) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z"))
}

/// A process's children, oldest first.
pub fn children(pid: u32) -> Vec<u32> {
    let parent = |child: &u32| {
        fs::read_to_string(format!("/proc/{child}/status"))
            .is_ok_and(|status| status.contains(&format!("PPid:\t{pid}\n")))
    };
    let mut found: Vec<u32> = fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .filter(parent)
        .collect();
    // Numbers wrap around, but never get back to the parent's.
    found.sort_by_key(|child| child.wrapping_sub(pid));
    found
}

/// Whether a process holds a spill file in a directory that has data in it.
pub fn is_spilling(pid: u32, dir: &Dir) -> bool {
    let open =
        fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut spills =
        open.filter(|fd| fs::read_link(fd).is_ok_and(|target| target.starts_with(dir.path("spill"))));
    spills.any(|fd| fs::metadata(fd).is_ok_and(|file| file.len() > 0))
}

/// Writes to a child's standard input and leaves it open, which holds the join in that phase.
pub fn feed(child: &mut Child, text: &str) {
    child.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
}

/// Reads the first bytes of a child's output and no more, which holds the join there.
pub fn await_output(child: &mut Child) {
    child.stdout.as_mut().unwrap().read_exact(&mut [0; 16]).unwrap();
}
