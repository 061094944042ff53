//! Looking at one input before it is joined.

use std::fmt;
use std::path::PathBuf;

use spilljoin_frames::ByteSize;
use spilljoin_runtime::Overview;
use spilljoin_types::render::preview::{aligned, printable, table};
use spilljoin_types::schema::ValueKind;

use crate::count::Count;
use crate::input::NamedInput;
use crate::options::Options;
use crate::{Error, Inference, Input, Monitor};

/// The text of a description names so many files.
const SHOWN_FILES: usize = 10;

/// Describes an input, with other options than the defaults of [`Input::describe`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Describe {
    input: Input,
    pub(crate) options: Options,
}

/// What an input holds, and how it is read. Its `Display` is the text of `spilljoin describe`, whose form may change.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// What messages call the input.
    pub name: String,
    /// The format, by a name that [`Input::format`] takes.
    pub format: String,
    /// How the files are written, as pairs such as `("delimiter", ";")`. The format decides which there are.
    pub detected: Vec<(String, String)>,
    /// The columns of all the files.
    pub columns: Vec<ColumnDescription>,
    /// The files, in the order in which they are read. URLs lack their secret parts, and batches have no files.
    pub files: Vec<PathBuf>,
    /// The size of those files, unless one is a pipe.
    pub bytes: Option<u64>,
    /// The number of rows, or an estimate. A pipe or a stream may not tell.
    pub rows: Option<u64>,
    /// Whether `rows` is exact.
    pub rows_are_exact: bool,
    /// The first few rows as text. Long values are cut, and end in `…`.
    pub first_rows: Vec<Vec<Option<String>>>,
    /// What is not plain about the input, as sentences.
    pub notes: Vec<String>,
}

/// One column of a [`Description`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColumnDescription {
    /// Its name.
    pub name: String,
    /// Its type in SQL, such as `bigint` or `decimal(15,2)`. A column without a type, as in CSV, has its kind here:
    /// `number`, `date`, `timestamp`, `time` or `text`.
    pub type_name: String,
}

impl Input {
    /// Opens it, and tells its columns, its files and its first rows. That uses up a stream.
    ///
    /// ```
    /// let orders = spilljoin::Input::path("examples/orders.csv").describe()?;
    /// assert_eq!((orders.columns[0].name.as_str(), orders.rows), ("order_id", Some(4)));
    /// # Ok::<(), spilljoin::Error>(())
    /// ```
    pub fn describe(self) -> Result<Description, Error> {
        Describe::new(self).run()
    }
}

impl Describe {
    /// Starts with the default options.
    pub fn new(input: Input) -> Self {
        Self { input, options: Options::default() }
    }

    /// Gives text columns the types that [`Join::infer_types`](crate::Join::infer_types) would. That reads all rows.
    pub fn infer_types(mut self, inference: Inference) -> Self {
        self.options.job.inference = Some(inference.inner());
        self
    }

    /// Sets the bytes that it plans for, in place of half of what is free.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.options.job.memory = Some(bytes);
        self
    }

    /// Adds a directory for the copy that a pipe or a stream may need, in place of a temporary one.
    pub fn spill_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.options.job.spill_dirs.push(dir.into());
        self
    }

    /// Fails rather than hold more than this many bytes on disk.
    pub fn max_spill(mut self, bytes: u64) -> Self {
        self.options.job.max_spill = Some(bytes);
        self
    }

    /// Signs no request to a bucket, which must then be public.
    pub fn anonymous(mut self) -> Self {
        self.options.job.access.is_anonymous = true;
        self
    }

    /// Lets a process that has no keys for a bucket ask its machine's metadata service for some.
    pub fn instance_credentials(mut self) -> Self {
        self.options.job.access.uses_instance_credentials = true;
        self
    }

    /// Lets a monitor cancel it.
    pub fn monitor(mut self, monitor: &Monitor) -> Self {
        self.options.monitor = Some(monitor.clone());
        self
    }

    /// Opens the input, and describes it.
    pub fn run(self) -> Result<Description, Error> {
        let named = NamedInput { name: "described".into(), input: self.input };
        let job = self.options.to_job(std::slice::from_ref(&named), None)?;
        let monitor = self.options.monitor.unwrap_or_default();
        let overview = spilljoin_runtime::describe(&job, named.take_batches()?, monitor.control());
        spilljoin_platform::return_freed_memory();
        let has_header = job.inputs.iter().all(|input| input.options.has_header());
        Ok(Description::new(overview.map_err(Error::new)?, has_header))
    }
}

impl Description {
    fn new(overview: Overview, has_header: bool) -> Self {
        let Overview { table, mut detected, files, bytes, first_rows, notes } = overview;
        if table.holds(ValueKind::Text) {
            detected.push(("header".into(), if has_header { "yes" } else { "no" }.into()));
        }
        let columns = table.columns.iter();
        Self {
            columns: columns
                .map(|column| ColumnDescription { name: column.name.clone(), type_name: column.type_name() })
                .collect(),
            name: table.name,
            format: table.format.map(|format| format.name).unwrap_or_default(),
            detected,
            files,
            bytes,
            rows: first_rows.total,
            rows_are_exact: first_rows.is_exact,
            first_rows: first_rows.rows,
            notes,
        }
    }

    fn facts(&self) -> Vec<String> {
        let files = match self.bytes {
            Some(bytes) => format!("{} ({})", Count(self.files.len() as u64), ByteSize(bytes)),
            None => Count(self.files.len() as u64).to_string(),
        };
        let rows = match self.rows {
            Some(rows) if self.rows_are_exact => Count(rows).to_string(),
            Some(rows) => format!("about {}", Count(rows)),
            None => "unknown".into(),
        };
        let mut facts = vec![vec!["input", &self.name], vec!["format", &self.format]];
        facts.extend(self.detected.iter().map(|(name, value)| vec![name.as_str(), value]));
        facts.extend((!self.files.is_empty()).then(|| vec!["files", &files]));
        facts.push(vec!["rows", &rows]);
        aligned(&facts)
    }

    fn file_names(&self) -> Vec<String> {
        let names = self.files.iter().take(SHOWN_FILES).map(|file| printable(&file.to_string_lossy()));
        let others = self.files.len().saturating_sub(SHOWN_FILES);
        names.chain((others > 0).then(|| format!("and {} more", Count(others as u64)))).collect()
    }
}

impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let columns: Vec<_> =
            self.columns.iter().map(|column| vec![column.name.as_str(), &column.type_name]).collect();
        let names = self.columns.iter().map(|column| column.name.as_str());
        let is_one_file = matches!(&self.files[..], [file] if *file == *self.name || file == "-");
        let sections = [
            ("Columns", aligned(&columns)),
            ("Files", if is_one_file { Vec::new() } else { self.file_names() }),
            (
                "First rows",
                if self.first_rows.is_empty() { Vec::new() } else { table(names, &self.first_rows) },
            ),
            ("Notes", self.notes.iter().map(|note| printable(note)).collect()),
        ];
        f.write_str(&self.facts().join("\n"))?;
        for (title, lines) in sections.iter().filter(|(_, lines)| !lines.is_empty()) {
            write!(f, "\n\n{title}:")?;
            lines.iter().try_for_each(|line| write!(f, "\n  {line}"))?;
        }
        Ok(())
    }
}
