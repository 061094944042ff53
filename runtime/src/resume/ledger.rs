//! Keeps track of a job's slices in its output directory.
//!
//! A run may stop between any two steps here. The directory then has a part that no reader accepts, and no
//! `_SUCCESS`, until the last steps of [`Ledger::finish`].

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};

use spilljoin_query::LogicalPlan;
use spilljoin_sink::{StagedPart, Survivors, partition_parts, remove_older_partitions};
use spilljoin_storage::{
    Held, OutputStore, RESUME_DIR, STAGING_PREFIX, SUCCESS, UNFINISHED_BYTES, UNFINISHED_PART, is_part_name,
    overlapping,
};
use xxhash_rust::xxh3::xxh3_64;

use super::files::{Files, pending_dir, pending_name, pending_path, staged_part};
use super::stored::{
    Identity, Manifest, Marker, Part, Receipt, SliceRows, Unreadable, from_record, to_record,
};
use crate::error::Error;
use crate::job::MAX_SLICES;
use crate::plan::{STORED_EXTENSION, Slice, Slicing};

const LOCK: &str = "lock";
const MANIFEST: &str = "job";

pub(super) struct Ledger {
    files: Files,
    dir: PathBuf,
    extension: String,
    /// Whether each part of the output is only a list of files in partitions.
    is_partitioned: bool,
    manifest: Manifest,
    /// The first slice of each step.
    step_starts: Vec<usize>,
    /// One for each slice, unless the job has its receipt.
    markers: Vec<Option<Marker>>,
    receipt: Option<Receipt>,
    /// Where the store has no locks, the second launcher to create a marker fails.
    _lock: Held,
}

impl Ledger {
    /// The job that a directory is in the middle of, if any.
    pub fn peek(files: &Files, dir: &Path) -> Result<Option<Manifest>, Error> {
        Ok(files.read(&dir.join(RESUME_DIR).join(MANIFEST))?.and_then(|record| from_record(&record).ok()))
    }

    /// Takes over what the directory has of the same job, or else starts `fresh`. `asked` is the number of
    /// slices, if the user gave one. A job that `is_pinned` to an earlier run's snapshots cannot start afresh with those.
    pub fn open(
        files: Files,
        dir: &Path,
        (fresh, is_pinned): (Manifest, bool),
        asked: Option<usize>,
        logical: &LogicalPlan,
        note: impl Fn(String),
    ) -> Result<Self, Error> {
        let state = dir.join(RESUME_DIR);
        files.at(&state, |store, state| store.create_dir(state))?;
        let lock = files.at(&state.join(LOCK), |store, path| store.lock(path))?;
        let lock = lock.ok_or_else(|| Error::DirectoryInUse(dir.into()))?;
        let mut ledger = Self {
            files,
            dir: dir.into(),
            extension: logical.output().options.extension(),
            is_partitioned: logical.output().options.is_partitioned,
            manifest: fresh,
            step_starts: Vec::new(),
            markers: Vec::new(),
            receipt: None,
            _lock: lock,
        };

        let earlier = ledger.recall(asked)?;
        if let Earlier::Finished(receipt) = earlier {
            ledger.receipt = Some(receipt);
            return Ok(ledger);
        }
        ledger.mark_unfinished()?;
        if let Earlier::Unusable(why) = earlier {
            note(format!("{why}, so the job in {} starts afresh", dir.display()));
        }
        match earlier {
            Earlier::Unfinished(manifest) => ledger.manifest = manifest,
            _ if is_pinned => return ledger.forget_slices().and(Err(Error::OutdatedSnapshots)),
            _ => ledger.start_afresh()?,
        }
        let counts = ledger.manifest.slicing.slices_of_steps(logical);
        ledger.step_starts = (0..counts.len()).map(|step| counts[..step].iter().sum()).collect();
        ledger.read_markers(note)?;
        Ok(ledger)
    }

    pub fn slices(&self) -> usize {
        self.receipt.map_or(self.markers.len(), |receipt| receipt.slices)
    }

    /// The slices that are still to run.
    pub fn unfinished(&self) -> Vec<Slice> {
        let Manifest { slicing, seed, .. } = self.manifest;
        let token = fastrand::u64(..);
        let numbers = (0..self.markers.len()).filter(|&number| self.markers[number].is_none());
        numbers.map(|number| Slice { slicing, number, seed, token }).collect()
    }

    /// The first slice whose parts are the output. Those before it store rows.
    fn first_of_output(&self) -> usize {
        self.step_starts.last().copied().unwrap_or(0)
    }

    /// For each slice that stores rows: the names of its parts, if it is finished.
    pub fn stored_parts(&self) -> Vec<Vec<String>> {
        let names = |marker: &Option<Marker>| {
            marker.iter().flat_map(|marker| &marker.parts).map(|part| part.name.clone()).collect()
        };
        self.markers[..self.first_of_output()].iter().map(names).collect()
    }

    /// Makes a slice finished, once so many workers have written their parts of it.
    pub fn commit(&mut self, slice: Slice, workers: usize, rows: SliceRows) -> Result<(), Error> {
        let extension =
            if slice.number < self.first_of_output() { STORED_EXTENSION } else { &self.extension };
        let synced = |worker| {
            let name = slice.part_name(worker, extension);
            let size =
                |store: &dyn OutputStore, path: &Path| store.sync(path).and_then(|()| store.size(path));
            let bytes = self.files.at(&pending_path(&self.dir, &name), size)?;
            // Only another job would have removed it.
            bytes.map(|bytes| Part { name, bytes }).ok_or_else(|| Error::DirectoryInUse(self.dir.clone()))
        };
        let parts = overlapping(&self.dir, 0..workers, synced)?;
        self.sync(&pending_dir(&self.dir))?;
        let marker = Marker { seed: slice.seed, slice: slice.number, parts, rows };
        self.create_record(&marker_name(slice.number), &to_record(&marker))?;
        tracing::info!(slice = slice.number, "committed");
        self.markers[slice.number] = Some(marker);
        Ok(())
    }

    /// Makes the parts of all slices the directory's output, and gives their counts.
    pub fn finish(self) -> Result<SliceRows, Error> {
        let receipt = match self.receipt {
            Some(receipt) => receipt,
            None => self.publish_parts()?,
        };
        let name = receipt.to_name();
        self.files.create_if_missing(&self.state().join(&name), &[])?;
        self.files.remove_where(&self.state(), |other, _| other != name && other != LOCK)?;
        self.files.remove_where(&self.dir, |name, _| {
            name.starts_with(STAGING_PREFIX) || name.starts_with(UNFINISHED_PART)
        })?;
        self.files.create_if_missing(&self.dir.join(SUCCESS), &[])?;
        Ok(receipt.rows)
    }

    fn state(&self) -> PathBuf {
        self.dir.join(RESUME_DIR)
    }

    /// Waits until the names in a directory are on the disk, and any partitions under it.
    fn sync(&self, dir: &Path) -> Result<(), Error> {
        self.files
            .at(dir, |store, dir| if self.is_partitioned { store.sync_all(dir) } else { store.sync(dir) })
    }

    fn recall(&self, asked: Option<usize>) -> Result<Earlier, Error> {
        let change = |identity, slices| difference(identity, &self.manifest, slices, asked);
        if let Some(receipt) =
            self.files.sizes(&self.state())?.keys().find_map(|name| Receipt::from_name(name))
        {
            let is_whole = self.digest_published()? == receipt.parts;
            // A finished query owes nothing to its plan any more.
            let is_query = matches!(self.manifest.slicing, Slicing::Steps { .. });
            let right = if is_query { self.manifest.identity.right } else { receipt.identity.right };
            let why = change(Identity { right, ..receipt.identity }, receipt.slices)
                .or((!is_whole).then_some("its parts have changed"));
            return Ok(why.map_or(Earlier::Finished(receipt), Earlier::Unusable));
        }
        let path = self.state().join(MANIFEST);
        let Some(record) = self.files.read(&path)? else { return Ok(Earlier::Nothing) };
        let manifest = match from_record::<Manifest>(&record) {
            Ok(manifest) if (1..=MAX_SLICES).contains(&manifest.slicing.slices()) => manifest,
            Err(Unreadable::Newer(version)) => return Err(Error::NewerFormat { path, version }),
            _ => return Ok(Earlier::Unusable("its record is damaged")),
        };
        let quoting = (manifest.checks_quoting != self.manifest.checks_quoting)
            .then_some("an input quotes otherwise than its start showed");
        let why = change(manifest.identity, manifest.slicing.slices()).or(quoting);
        Ok(why.map_or(Earlier::Unfinished(manifest), Earlier::Unusable))
    }

    /// A digest of the output's parts that the directory has.
    fn digest_published(&self) -> Result<u64, Error> {
        if self.is_partitioned {
            return self.files.at(&self.dir, |store, dir| partition_parts(store, dir, xxh3_64));
        }
        let parts = self.files.sizes(&self.dir)?.into_iter().filter(|(name, _)| is_part_name(name.as_ref()));
        Ok(Receipt::digest_parts(parts.map(|(name, bytes)| Part { name, bytes }).collect()))
    }

    fn mark_unfinished(&self) -> Result<(), Error> {
        let guard = self.dir.join(format!("{UNFINISHED_PART}{}", self.extension));
        self.files.create_if_missing(&guard, UNFINISHED_BYTES)?;
        self.files.remove_where(&self.dir, |name, _| name == SUCCESS)
    }

    fn forget_slices(&self) -> Result<(), Error> {
        self.files.remove_where(&self.state(), |name, _| name != LOCK)
    }

    fn start_afresh(&self) -> Result<(), Error> {
        self.forget_slices()?;
        self.create_record(MANIFEST, &to_record(&self.manifest))
    }

    fn create_record(&self, name: &str, record: &str) -> Result<(), Error> {
        let path = self.state().join(name);
        match self.files.0.create_new(&path, record.as_bytes()) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(Error::DirectoryInUse(self.dir.clone()))
            }
            created => self.files.at(&path, |_, _| created),
        }
    }

    /// Finds the finished slices, and removes whatever is left of the others.
    fn read_markers(&mut self, note: impl Fn(String)) -> Result<(), Error> {
        let found = self.find_parts()?;
        let state = self.files.sizes(&self.state())?;
        let read = |name: String| {
            if state.contains_key(&name) { self.files.read(&self.state().join(name)) } else { Ok(None) }
        };
        let records = overlapping(&self.dir, (0..self.manifest.slicing.slices()).map(marker_name), read)?;
        // A slice that is done again may store other rows, so all later steps are done again too.
        let mut first_stale = usize::MAX;
        for (number, record) in records.into_iter().enumerate() {
            let marker = record.as_ref().and_then(|record| from_record(record).ok());
            let marker =
                marker.filter(|marker| self.is_sound(marker, number, &found) && self.has_partitions(marker));
            if record.is_some() && marker.is_none() {
                note(format!("slice {number} in {} is damaged, and is done again", self.dir.display()));
            }
            let marker = marker.filter(|_| number < first_stale);
            if marker.is_none() {
                let next_step = self.step_starts.iter().copied().find(|&start| start > number);
                first_stale = first_stale.min(next_step.unwrap_or(usize::MAX));
            }
            if record.is_some() && marker.is_none() {
                self.files.remove_where(&self.state(), |other, _| other == marker_name(number))?;
            }
            self.markers.push(marker);
        }
        let kept: HashSet<_> = self.parts_from(0).map(|part| pending_name(&part.name)).collect();
        self.files.at(&pending_dir(&self.dir), |store, pending| store.create_dir(pending))?;
        self.files.remove_where(&pending_dir(&self.dir), |name, _| {
            !kept.contains(name.strip_suffix(StagedPart::FILES).unwrap_or(name))
        })
    }

    fn find_parts(&self) -> Result<FoundParts, Error> {
        Ok(FoundParts {
            pending: self.files.sizes(&pending_dir(&self.dir))?,
            published: self.files.sizes(&self.dir)?,
        })
    }

    /// Whether a marker is this job's, and has all its parts. A run may have stopped while it published them.
    fn is_sound(&self, marker: &Marker, number: usize, found: &FoundParts) -> bool {
        let exists = |Part { name, bytes }: &Part| {
            is_part_name(name.as_ref())
                && found.pending.get(&pending_name(name)).or(found.published.get(name)) == Some(bytes)
        };
        marker.seed == self.manifest.seed && marker.slice == number && marker.parts.iter().all(exists)
    }

    /// Whether all the files that a marker's parts list are there, if they list any.
    fn has_partitions(&self, marker: &Marker) -> bool {
        let is_whole =
            |part: &Part| staged_part(&self.dir, part.name.clone()).is_whole(&*self.files.0, &self.dir);
        !self.is_partitioned || marker.slice < self.first_of_output() || marker.parts.iter().all(is_whole)
    }

    fn parts_from(&self, slice: usize) -> impl Iterator<Item = &Part> {
        self.markers[slice..].iter().flatten().flat_map(|marker| &marker.parts)
    }

    fn output_parts(&self) -> impl Iterator<Item = &Part> {
        self.parts_from(self.first_of_output())
    }

    fn publish_parts(&self) -> Result<Receipt, Error> {
        let found = self.find_parts()?;
        // Another job may have had the directory meanwhile, if it took no lock.
        let is_sound = |(number, marker): (usize, &Option<Marker>)| {
            marker.as_ref().is_some_and(|marker| self.is_sound(marker, number, &found))
        };
        let is_whole = Self::peek(&self.files, &self.dir)?.as_ref() == Some(&self.manifest)
            && self.markers.iter().enumerate().all(is_sound);
        let rows = self.markers.iter().flatten().map(|marker| marker.rows).reduce(SliceRows::plus);
        let rows = rows.filter(|_| is_whole).ok_or_else(|| Error::DirectoryInUse(self.dir.clone()))?;

        let pending =
            self.output_parts().filter(|part| found.pending.contains_key(&pending_name(&part.name)));
        let publish = |Part { name, bytes }: &Part| {
            self.files.at(&self.dir.join(name), |store, published| match self.is_partitioned {
                true => staged_part(&self.dir, name.clone()).publish(store, &self.dir),
                false => store.rename(&pending_path(&self.dir, name), published, *bytes),
            })
        };
        // A list's files are moved side by side already.
        overlapping(if self.is_partitioned { Path::new("") } else { &self.dir }, pending, publish)?;
        self.sync(&self.dir)?;
        // An older result's parts go only now, so that a store which cannot rename costs none of them.
        let names: HashSet<_> = self.output_parts().map(|part| part.name.as_str()).collect();
        self.files.remove_where(&self.dir, |name, is_file| {
            is_file && is_part_name(name.as_ref()) && !names.contains(name)
        })?;
        let survivors =
            Survivors { is_partitioned: self.is_partitioned, is_new: &|name| names.contains(name) };
        self.files.at(&self.dir, |store, dir| remove_older_partitions(store, dir, survivors))?;
        let parts = self.digest_published()?;
        Ok(Receipt { identity: self.manifest.identity, parts, slices: self.markers.len(), rows })
    }
}

/// The sizes of the files where parts may be, by name.
struct FoundParts {
    pending: HashMap<String, u64>,
    published: HashMap<String, u64>,
}

/// What a directory has of an earlier run.
enum Earlier {
    Nothing,
    /// With the reason.
    Unusable(&'static str),
    Unfinished(Manifest),
    Finished(Receipt),
}

fn marker_name(slice: usize) -> String {
    format!("slice-{slice:05}")
}

/// What has changed since an earlier run with so many slices.
fn difference(then: Identity, fresh: &Manifest, slices: usize, asked: Option<usize>) -> Option<&'static str> {
    let now = fresh.identity;
    let is_query = matches!(fresh.slicing, Slicing::Steps { .. });
    let changes = [
        (
            is_query && then.settings != now.settings,
            "the query, or a flag that decides its result, has changed",
        ),
        (is_query && then.left != now.left, "an input has changed"),
        (is_query && then.right != now.right, "the query's plan has changed"),
        (then.left != now.left, "the left input has changed"),
        (then.right != now.right, "the right input has changed"),
        (then.settings != now.settings, "a flag that decides the result has changed"),
        (asked.is_some_and(|asked| asked != slices), "the number of slices has changed"),
    ];
    changes.into_iter().find_map(|(has_changed, what)| has_changed.then_some(what))
}
