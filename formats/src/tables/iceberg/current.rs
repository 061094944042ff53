//! Which file of metadata is a folder's current one.
//!
//! Only a catalog knows that for sure. The file with the highest number is taken, unless the folder shows that two
//! commits have raced for that number, or that another table has been there.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use spilljoin_types::{Error, InputError};

use super::metadata::Metadata;
use crate::tables::access::{Access, NAME_A_TABLE, damaged};
use crate::tables::snapshot::Choice;

const ENDINGS: [&str; 3] = [".gz.metadata.json", ".metadata.json.gz", ".metadata.json"];
const HINT: &str = "version-hint.text";
/// Some writers write a file under its own name, so the newest is read again after these pauses if it is not whole.
const PAUSES: [Duration; 3] =
    [Duration::from_millis(20), Duration::from_millis(100), Duration::from_millis(500)];

/// A file of metadata in the table's folder.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    number: Option<u64>,
    name: String,
}

fn stem_of(name: &str) -> Option<&str> {
    ENDINGS.iter().find_map(|ending| name.strip_suffix(ending))
}

impl Candidate {
    /// Its name is `v3.metadata.json` without a catalog, and `00003-UUID.metadata.json` with one.
    fn named(name: &str) -> Option<Self> {
        let stem = stem_of(name)?;
        let digits = stem.strip_prefix('v').or(stem.split_once('-').map(|(digits, _)| digits));
        Some(Self { number: digits.and_then(|digits| digits.parse().ok()), name: name.into() })
    }

    fn is_named_by(&self, hint: &str) -> bool {
        let has_number = self.number.is_some() && hint.parse().ok() == self.number;
        has_number || self.name == hint || stem_of(&self.name) == Some(hint)
    }
}

struct Folder<'a> {
    dir: PathBuf,
    /// In order, the newest last.
    candidates: Vec<Candidate>,
    has_hint: bool,
    access: &'a Access,
}

/// The metadata of the table that a path names: a folder, or a file of metadata.
pub(super) fn find(path: &Path, choice: Choice, access: &Access) -> Result<Metadata, Error> {
    if path.is_file() || path.to_str().and_then(stem_of).is_some() {
        return Metadata::read(path.into(), access);
    }
    let folder = Folder::list(path.join("metadata"), access)?;
    choice.pinned.and_then(|_| folder.with_pinned(choice)).map_or_else(|| folder.current(), Ok)
}

impl<'a> Folder<'a> {
    fn list(dir: PathBuf, access: &'a Access) -> Result<Self, Error> {
        let (mut candidates, mut has_hint) = (Vec::new(), false);
        access.visit_files(&dir, |name, _| {
            has_hint |= name == HINT;
            candidates.extend(Candidate::named(name));
        })?;
        candidates.sort();
        Ok(Self { dir, candidates, has_hint, access })
    }

    fn read(&self, candidate: &Candidate) -> Result<Metadata, Error> {
        Metadata::read(self.dir.join(&candidate.name), self.access)
    }

    /// Any recent file that has a pinned snapshot will do, whatever is being committed meanwhile.
    fn with_pinned(&self, choice: Choice) -> Option<Metadata> {
        const RECENT: usize = 8;
        let recent = self.candidates.iter().rev().take(RECENT);
        recent
            .filter_map(|candidate| self.read(candidate).ok())
            .find(|metadata| metadata.pinned(choice).is_some())
    }

    /// The files that the hint names, if there is one.
    fn hinted(&self) -> Result<Vec<&Candidate>, Error> {
        const LONGEST: u64 = 1024;
        if !self.has_hint {
            return Ok(Vec::new());
        }
        let file = self.access.open(self.dir.join(HINT), None)?;
        let mut hint = String::new();
        let read = file.stream().and_then(|stream| stream.take(LONGEST).read_to_string(&mut hint));
        read.map_err(|source| file.unreadable(source))?;
        let is_named = |own: &&Candidate| own.is_named_by(hint.trim());
        let hinted: Vec<_> = self.candidates.iter().filter(is_named).collect();
        // A hint that is empty is being written, and one for a file that was not listed may be of a commit since then.
        let is_lost = hinted.is_empty()
            && !hint.trim().is_empty()
            && !Self::list(self.dir.clone(), self.access)?.candidates.iter().any(|own| is_named(&own));
        if is_lost {
            Err(damaged(&file.path, "it names a file of metadata that is missing"))
        } else {
            Ok(hinted)
        }
    }

    fn current(&self) -> Result<Metadata, Error> {
        let Some(last) = self.candidates.last() else {
            let what = "no Iceberg table, since it has no metadata/*.metadata.json";
            return Err(self.access.refuse(what, NAME_A_TABLE));
        };
        let doubt = |a: &Candidate, b: &Candidate| {
            let what = format!("an Iceberg table whose current metadata may be {} or {}", a.name, b.name);
            let advice = "give the path of the one that its catalog names, with --format iceberg";
            Err(self.access.refuse(what, advice))
        };
        match self.hinted()?[..] {
            [hinted] if hinted.number >= last.number => return self.read(hinted),
            // Without a catalog, a file's name is its commit, and the hint only follows.
            [.., hinted] if hinted != last && !last.name.starts_with('v') => return doubt(hinted, last),
            _ => {}
        }
        let others = &self.candidates[..self.candidates.len() - 1];
        if let Some(rival) = others.iter().find(|other| other.number.is_none() || other.number == last.number)
        {
            return doubt(rival, last);
        }
        let mut current = self.read(last);
        for pause in PAUSES {
            if current
                .as_ref()
                .is_err_and(|error| matches!(error, Error::Input { cause: InputError::Damaged(_), .. }))
            {
                std::thread::sleep(pause);
                current = self.read(last);
            }
        }
        let current = current?;
        // An older number that was used twice may be a commit that lost, or else the start of another history.
        let twins = others.chunk_by(|a, b| a.number == b.number).filter(|same| same.len() > 1).flatten();
        for other in others.first().into_iter().chain(twins) {
            if self.read(other).is_ok_and(|metadata| !metadata.may_precede(&current)) {
                return doubt(other, last);
            }
        }
        Ok(current)
    }
}
