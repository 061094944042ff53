//! Keeps track of a job's slices in its output directory.
//!
//! A run may stop between any two steps here. The directory then has a part that no reader accepts, and no
//! `_SUCCESS`, until the last steps of [`Ledger::finish`].

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use spilljoin_storage::{RESUME_DIR, SUCCESS, UNFINISHED_PART, is_part_name};

use super::disk::{self, at, pending_dir, pending_path};
use super::stored::{
    Identity, Manifest, Marker, Part, Receipt, SliceRows, Unreadable, from_record, to_record,
};
use crate::error::Error;
use crate::job::MAX_SLICES;
use crate::plan::Slice;

const LOCK: &str = "lock";
const MANIFEST: &str = "job";

/// Valid in no format. A reader of text may forgive a header, so the second line is ragged and is not UTF-8.
const UNFINISHED_BYTES: &[u8] =
    b"The job that writes this directory has not finished. Run it again.\n\x80,\t\x80\x00,\t\"\x80\n";

pub(super) struct Ledger {
    dir: PathBuf,
    extension: String,
    manifest: Manifest,
    /// One for each slice, unless the job has its receipt.
    markers: Vec<Option<Marker>>,
    receipt: Option<Receipt>,
    _lock: File,
}

impl Ledger {
    /// The job that a directory is in the middle of, if any.
    pub fn peek(dir: &Path) -> Option<Manifest> {
        from_record(&disk::read(&dir.join(RESUME_DIR).join(MANIFEST)).ok()??).ok()
    }

    /// Takes over what the directory has of the same job, or else starts `fresh`. `asked` is the number of
    /// slices, if the user gave one.
    pub fn open(
        dir: &Path,
        extension: String,
        fresh: Manifest,
        asked: Option<usize>,
        note: impl Fn(String),
    ) -> Result<Self, Error> {
        let state = dir.join(RESUME_DIR);
        at(&state, |state| fs::create_dir_all(state))?;
        let lock = at(&state.join(LOCK), disk::lock)?.ok_or_else(|| Error::DirectoryInUse(dir.into()))?;
        let mut ledger = Self {
            dir: dir.into(),
            extension,
            manifest: fresh,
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
            _ => ledger.start_afresh()?,
        }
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

    /// Makes a slice finished, once so many workers have written their parts of it.
    pub fn commit(&mut self, slice: Slice, workers: usize, rows: SliceRows) -> Result<(), Error> {
        let mut parts = Vec::new();
        for name in (0..workers).map(|worker| slice.part_name(worker, &self.extension)) {
            let path = pending_path(&self.dir, &name);
            let bytes = at(&path, |path| disk::sync(path).and_then(|()| fs::metadata(path)))?.len();
            parts.push(Part { name, bytes });
        }
        at(&pending_dir(&self.dir), disk::sync)?;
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
        at(&self.state().join(&name), |path| disk::create_if_missing(path, &[]))?;
        at(&self.state(), |state| disk::remove_where(state, |other| other != name && other != LOCK))?;
        at(&self.dir, |dir| disk::remove_where(dir, |name| name.starts_with(UNFINISHED_PART)))?;
        at(&self.dir.join(SUCCESS), |path| disk::create_if_missing(path, &[]))?;
        Ok(receipt.rows)
    }

    fn state(&self) -> PathBuf {
        self.dir.join(RESUME_DIR)
    }

    fn recall(&self, asked: Option<usize>) -> Result<Earlier, Error> {
        let change = |identity, slices| difference(identity, self.manifest.identity, slices, asked);
        let names = at(&self.state(), disk::names)?;
        if let Some(receipt) = names.iter().find_map(|name| Receipt::from_name(name)) {
            let is_whole = Receipt::digest_parts(self.published_parts()?) == receipt.parts;
            let why =
                change(receipt.identity, receipt.slices).or((!is_whole).then_some("its parts have changed"));
            return Ok(why.map_or(Earlier::Finished(receipt), Earlier::Unusable));
        }
        let path = self.state().join(MANIFEST);
        let Some(record) = disk::read(&path)? else { return Ok(Earlier::Nothing) };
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

    fn published_parts(&self) -> Result<Vec<Part>, Error> {
        let names = at(&self.dir, disk::names)?.into_iter().filter(|name| self.is_part(name));
        Ok(names.filter_map(|name| Some(Part { bytes: disk::size(&self.dir.join(&name))?, name })).collect())
    }

    fn is_part(&self, name: &str) -> bool {
        is_part_name(name.as_ref()) && !self.dir.join(name).is_dir()
    }

    fn mark_unfinished(&self) -> Result<(), Error> {
        let guard = self.dir.join(format!("{UNFINISHED_PART}{}", self.extension));
        at(&guard, |guard| disk::create_if_missing(guard, UNFINISHED_BYTES))?;
        at(&self.dir, |dir| disk::remove_where(dir, |name| name == SUCCESS))
    }

    fn start_afresh(&self) -> Result<(), Error> {
        at(&self.state(), |state| disk::remove_where(state, |name| name != LOCK))?;
        self.create_record(MANIFEST, &to_record(&self.manifest))
    }

    fn create_record(&self, name: &str, record: &str) -> Result<(), Error> {
        let path = self.state().join(name);
        match disk::create_new(&path, record.as_bytes()) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(Error::DirectoryInUse(self.dir.clone()))
            }
            created => at(&path, |_| created),
        }
    }

    /// Finds the finished slices, and removes whatever is left of the others.
    fn read_markers(&mut self, note: impl Fn(String)) -> Result<(), Error> {
        for number in 0..self.manifest.slicing.slices() {
            let name = marker_name(number);
            let record = disk::read(&self.state().join(&name))?;
            let marker = record.as_ref().and_then(|record| from_record(record).ok());
            let marker = marker.filter(|marker| self.is_sound(marker, number));
            if record.is_some() && marker.is_none() {
                note(format!("slice {number} in {} is damaged, and is done again", self.dir.display()));
                at(&self.state(), |state| disk::remove_where(state, |other| other == name))?;
            }
            self.markers.push(marker);
        }
        let kept: HashSet<_> = self.parts().map(|part| pending_path(&self.dir, &part.name)).collect();
        at(&pending_dir(&self.dir), |pending| {
            fs::create_dir_all(pending)?;
            disk::remove_where(pending, |name| !kept.contains(&pending.join(name)))
        })
    }

    /// Whether a marker is this job's, and has all its parts. A run may have stopped while it published them.
    fn is_sound(&self, marker: &Marker, number: usize) -> bool {
        let exists = |Part { name, bytes }: &Part| {
            let size =
                disk::size(&pending_path(&self.dir, name)).or_else(|| disk::size(&self.dir.join(name)));
            is_part_name(name.as_ref()) && !name.contains('/') && size == Some(*bytes)
        };
        marker.seed == self.manifest.seed && marker.slice == number && marker.parts.iter().all(exists)
    }

    fn parts(&self) -> impl Iterator<Item = &Part> {
        self.markers.iter().flatten().flat_map(|marker| &marker.parts)
    }

    fn publish_parts(&self) -> Result<Receipt, Error> {
        // Another job may have had the directory meanwhile, if it took no lock.
        let is_sound = |(number, marker): (usize, &Option<Marker>)| {
            marker.as_ref().is_some_and(|marker| self.is_sound(marker, number))
        };
        let is_whole =
            Self::peek(&self.dir) == Some(self.manifest) && self.markers.iter().enumerate().all(is_sound);
        let rows = self.markers.iter().flatten().map(|marker| marker.rows).reduce(SliceRows::plus);
        let rows = rows.filter(|_| is_whole).ok_or_else(|| Error::DirectoryInUse(self.dir.clone()))?;

        let names: HashSet<_> = self.parts().map(|part| part.name.as_str()).collect();
        at(&self.dir, |dir| disk::remove_where(dir, |name| self.is_part(name) && !names.contains(name)))?;
        for name in names {
            let pending = pending_path(&self.dir, name);
            if pending.exists() {
                at(&self.dir.join(name), |published| fs::rename(pending, published))?;
            }
        }
        at(&self.dir, disk::sync)?;
        let parts = Receipt::digest_parts(self.parts().cloned().collect());
        Ok(Receipt { identity: self.manifest.identity, parts, slices: self.markers.len(), rows })
    }
}

/// What a directory has of an earlier run.
#[derive(Clone, Copy)]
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
fn difference(then: Identity, now: Identity, slices: usize, asked: Option<usize>) -> Option<&'static str> {
    let changes = [
        (then.left != now.left, "the left input has changed"),
        (then.right != now.right, "the right input has changed"),
        (then.settings != now.settings, "a flag that decides the result has changed"),
        (asked.is_some_and(|asked| asked != slices), "the number of slices has changed"),
    ];
    changes.into_iter().find_map(|(has_changed, what)| has_changed.then_some(what))
}
