//! A process's first step in a job: it settles its cap and its spill directories, and opens the inputs.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spilljoin_formats::{BatchSource, OpenOptions, SnapshotId};
use spilljoin_frames::ByteSize;
use spilljoin_scan::{Catalog, Input};
use spilljoin_storage::{StorageOptions, Stores};
use spilljoin_types::schema::{Table, ValueKind};

use crate::cap::{default_memory, most_memory};
use crate::control::Control;
use crate::error::Error;
use crate::job::{Job, Source};
use crate::plan::InferenceLimits;

/// A process's place in its job.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Node {
    /// Its number, from 0.
    pub index: usize,
    /// The job's processes.
    pub count: usize,
    /// The job's processes on this one's machine, itself included.
    pub neighbours: usize,
    /// The most cores that a scheduler lets it use.
    pub granted_cores: Option<usize>,
}

impl Node {
    /// The only process of its job.
    pub const ALONE: Node = Node { index: 0, count: 1, neighbours: 1, granted_cores: None };

    pub(crate) fn cores(&self) -> usize {
        let share = std::thread::available_parallelism().map_or(1, usize::from) / self.neighbours;
        share.min(self.granted_cores.unwrap_or(usize::MAX)).max(1)
    }
}

/// What a process has of an input.
pub enum Visibility {
    /// The same files as all the others, of which it reads its share. Only the first process opens them all.
    Shared,
    /// Its own files, if any, all of which it reads.
    Local,
    /// The whole input, through this pipe.
    Piped(File),
    /// The whole input, as batches.
    Batches(BatchSource),
    /// Nothing.
    Absent,
}

/// A process that has opened its inputs.
pub struct OpenedNode {
    pub(super) job: Job,
    pub(super) node: Node,
    pub(crate) cap: u64,
    pub(crate) spill_dirs: Vec<PathBuf>,
    pub(crate) stores: Stores,
    pub(crate) inputs: Vec<Input>,
    /// Whether all nodes see the same files of an input, and so must divide them.
    pub(super) is_shared: Vec<bool>,
    pub(super) control: Arc<Control>,
}

impl OpenedNode {
    /// Checks the spill directories and opens the inputs.
    pub fn open(
        job: &Job,
        node: Node,
        visibility: Vec<Visibility>,
        control: &Arc<Control>,
    ) -> Result<Self, Error> {
        let cap = memory_cap(job, node, control);
        let spill_dirs = spill_dirs(job)?;
        let mut opened = Self {
            job: job.clone(),
            node,
            cap,
            stores: job.stores(cap, spill_dirs[0].clone(), &control.cancelled),
            spill_dirs,
            inputs: job.inputs.iter().map(|input| Input::absent(&input.path, &input.options)).collect(),
            is_shared: visibility.iter().map(|visibility| matches!(visibility, Visibility::Shared)).collect(),
            control: Arc::clone(control),
        };
        for (number, visibility) in visibility.into_iter().enumerate() {
            if opened.awaits_files(number) {
                continue;
            }
            let source @ Source { path, .. } = &job.inputs[number];
            let input =
                opened.with_options(number, |options| opened.open_input(source, visibility, options))?;
            let (format, bytes) = (&input.table().format, input.table().bytes);
            let (snapshot, guessed) = (input.snapshot_id().and_then(|id| id.number), input.is_guessed());
            tracing::info!(number, ?path, ?format, snapshot, bytes, guessed, "opened");
            if job.resumable.is_some() && input.is_piped() {
                return Err(Error::not_resumable(job.side_of(number)));
            }
            opened.inputs[number] = input;
        }
        opened.check_snapshots()?;
        opened.sample_kinds();

        spilljoin_platform::return_freed_memory();
        opened.pass_on_notes();
        if control.is_cancelled() { Err(Error::Cancelled) } else { Ok(opened) }
    }

    fn open_input(
        &self,
        source: &Source,
        visibility: Visibility,
        options: OpenOptions,
    ) -> Result<Input, Error> {
        if let (Visibility::Shared | Visibility::Local, Some(output)) = (&visibility, &self.job.output) {
            source.check_output(&self.stores, output)?;
        }
        let path = &source.path;
        let input = match visibility {
            Visibility::Piped(pipe) => {
                let storage = StorageOptions { pipe: Some(&pipe), ..options.storage };
                Input::open(path, OpenOptions { storage, ..options })?
            }
            Visibility::Batches(batches) => Input::of_batches(path, batches, options)?,
            Visibility::Absent => Input::absent(path, options.read),
            Visibility::Local => Input::open_if_present(path, options)?,
            Visibility::Shared => Input::open(path, options)?,
        };
        if let Some(output) = &self.job.output {
            output.check_partitions(input.paths(), !self.job.partition_by.is_empty())?;
            // Only a table's metadata tells its files, which may lie anywhere.
            if input.snapshot_id().is_some() {
                output.check_against_files(input.paths())?;
            }
        }
        Ok(input)
    }

    /// The snapshot to read of an input. A table that the job names twice is read in one state.
    fn pinned(&self, number: usize) -> Option<SnapshotId> {
        let source = &self.job.inputs[number];
        let mut earlier = self.job.inputs.iter().zip(&self.inputs).take(number);
        let same = earlier
            .find_map(|(other, input)| input.snapshot_id().filter(|_| source.names_same_snapshot(other)));
        source.pinned.or(same)
    }

    /// Refuses a `--snapshot` that no table has taken. One that was given for all inputs passes over the others.
    fn check_snapshots(&self) -> Result<(), Error> {
        let inputs = || self.job.inputs.iter().zip(&self.inputs);
        let may_take = |number| {
            let is_absent = |input: &Input| input.table().format.is_none();
            inputs().any(|(source, input)| {
                source.options.snapshot == Some(number) && (input.snapshot_id().is_some() || is_absent(input))
            })
        };
        match inputs().find(|(source, _)| source.options.snapshot.is_some_and(|number| !may_take(number))) {
            Some((source, _)) => Err(Error::Invalid(format!(
                "--snapshot is for a Delta or Iceberg table, and {} is none",
                source.path.display()
            ))),
            None => Ok(()),
        }
    }

    /// Finds the kinds of the columns that the job may read as numbers or dates.
    fn sample_kinds(&mut self) {
        let page_bytes = 2 * InferenceLimits::new(&self.job, self.cap, 1).row_bytes as u64;
        let is_text: Vec<_> = self.inputs.iter().map(|input| input.table().holds(ValueKind::Text)).collect();
        for (number, input) in self.inputs.iter_mut().enumerate() {
            let faces_types = is_text.iter().enumerate().any(|(other, is_text)| other != number && !is_text);
            let request = self.job.kinds_request(number, faces_types);
            input.sample_kinds(&request, page_bytes, || self.control.is_cancelled());
        }
    }

    /// Whether the first process lists and describes an input for this one.
    pub(super) fn awaits_files(&self, number: usize) -> bool {
        self.is_shared[number] && self.node.index > 0
    }

    /// Opens some files of such an input, in place of any that it had.
    pub(super) fn open_files(
        &mut self,
        number: usize,
        catalog: &Catalog,
        table: &Table,
    ) -> Result<(), Error> {
        if catalog.snapshot().is_some_and(|(_, id)| Some(id) == self.inputs[number].snapshot_id()) {
            return Ok(());
        }
        // A file that has changed since an earlier slice would otherwise pass for another host's copy.
        self.inputs[number].check_unchanged()?;
        let Source { path, options, .. } = &self.job.inputs[number];
        self.inputs[number] = Input::absent(path, options);
        self.inputs[number] = self.open_catalog(number, catalog, table)?;
        spilljoin_platform::return_freed_memory();
        Ok(())
    }

    pub(super) fn open_catalog(
        &self,
        number: usize,
        catalog: &Catalog,
        table: &Table,
    ) -> Result<Input, Error> {
        let input = self.with_options(number, |options| Ok(Input::of_catalog(catalog, table, options)?))?;
        let input = input.ok_or_else(|| Error::DifferentFiles(self.job.inputs[number].path.clone()))?;
        if let Some(output) = &self.job.output {
            output.check_against_files(input.paths())?;
        }
        Ok(input)
    }

    fn with_options<T>(
        &self,
        number: usize,
        open: impl FnOnce(OpenOptions) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let Self { job, control, .. } = self;
        let limits = InferenceLimits::new(job, self.cap, self.node.cores());
        let opened = open(OpenOptions {
            read: &job.inputs[number].options,
            storage: StorageOptions {
                store: &job.inputs[number].store(&self.stores, self.is_shared[number])?,
                pipe: None,
                scratch_dir: &self.spill_dirs[0],
                scratch_limit: job.max_spill,
                cancelled: &control.cancelled,
            },
            keys: &job.key_candidates(number),
            is_read_twice: job.is_read_twice(number),
            inference: job.inference,
            guesses_types: job.guesses_types,
            checks_quoting: job.retry.checking_quoting,
            trusts_rows: job.trusts_rows,
            skips_spelled_partitions: job.skips_spelled_partitions,
            pinned: self.pinned(number),
            threads: limits.threads,
            row_limit: limits.row_bytes,
            memory_cap: self.cap,
        });
        opened.map_err(|error| {
            if control.is_cancelled() { Error::Cancelled } else { error.with_advice(limits.threads) }
        })
    }

    /// Whether any input's columns were guessed from its first rows.
    pub(super) fn has_guessed(&self) -> bool {
        self.inputs.iter().any(Input::is_guessed)
    }

    /// Fails unless every such guess holds for all rows.
    pub(super) fn confirm_guesses(&self) -> Result<(), Error> {
        let confirm = |(number, input): (usize, &Input)| {
            self.with_options(number, |options| Ok(input.confirm_guess(options)?))
        };
        self.inputs.iter().enumerate().try_for_each(confirm)?;
        if self.control.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Tells the user what has been detected about the inputs so far.
    pub(crate) fn pass_on_notes(&self) {
        self.inputs.iter().flat_map(Input::notes).for_each(|note| self.control.note(note));
    }

    /// The columns of the files that this process sees.
    pub fn tables(&self) -> Vec<Table> {
        self.inputs.iter().map(|input| input.table().clone()).collect()
    }

    /// The files that this process sees, for other processes and later runs.
    pub fn catalogs(&self) -> Result<Vec<Catalog>, Error> {
        Ok(self.inputs.iter().map(Input::catalog).collect::<Result<_, _>>()?)
    }

    /// Whether an input is a pipe, and so cannot be opened again.
    pub fn is_piped(&self) -> bool {
        self.inputs.iter().any(Input::is_piped)
    }
}

fn memory_cap(job: &Job, node: Node, control: &Control) -> u64 {
    let Some(asked) = job.memory else { return default_memory(node.neighbours) };
    let cap = asked.min(most_memory());
    if cap < asked {
        control.note(format!("ulimit leaves room for a cap of only {}", ByteSize(cap)));
    }
    cap
}

/// A directory that the user named is tried at once, so that a mistake does not wait for the first spill.
fn spill_dirs(job: &Job) -> Result<Vec<PathBuf>, Error> {
    if job.spill_dirs.is_empty() {
        return Ok(vec![spilljoin_platform::default_spill_dir()]);
    }
    for dir in &job.spill_dirs {
        spilljoin_platform::scratch_file(dir)
            .map_err(|source| Error::SpillDir { dir: dir.clone(), source })?;
    }
    Ok(job.spill_dirs.clone())
}
