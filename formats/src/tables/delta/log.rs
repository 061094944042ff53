//! The files of a Delta log that make one version: the last checkpoint up to it, and the commits after that.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use spilljoin_types::Error;

use crate::tables::access::{Access, NAME_A_TABLE, damaged};
use crate::tables::snapshot::Choice;

const VERSION_DIGITS: usize = 20;

pub(super) struct Segment {
    pub dir: PathBuf,
    pub version: i64,
    /// The names and sizes of the checkpoint's parts.
    checkpoint: Vec<(String, u64)>,
    /// The versions and sizes of the commits, newest first.
    commits: Vec<(i64, u64)>,
}

/// All that is in the log's folder.
#[derive(Default)]
struct Log {
    /// Their sizes.
    commits: BTreeMap<i64, u64>,
    /// By their version and their number of parts. A writer may have stopped before its last part.
    checkpoints: BTreeMap<(i64, usize), Vec<(String, u64)>>,
}

impl Log {
    fn list(dir: &Path, access: &Access) -> Result<Self, Error> {
        let mut log = Self::default();
        access.visit_files(dir, |name, size| _ = log.add(name, size))?;
        log.checkpoints.retain(|&(_, count), parts| parts.len() == count);
        Ok(log)
    }

    /// Gives nothing for a file that is no commit and no checkpoint.
    fn add(&mut self, name: &str, size: u64) -> Option<()> {
        let names: Vec<_> = name.split('.').collect();
        let version = names[0].parse::<i64>().ok().filter(|_| names[0].len() == VERSION_DIGITS)?;
        let count = match names[1..] {
            ["json"] => return self.commits.insert(version, size).map(drop),
            ["checkpoint", "parquet"] | ["checkpoint", _, "parquet" | "json"] if size > 0 => 1,
            ["checkpoint", _, count, "parquet"] if size > 0 => count.parse().ok()?,
            _ => return None,
        };
        let parts = self.checkpoints.entry((version, count)).or_default();
        // A version may have several checkpoints of one file each.
        (parts.len() < count).then(|| parts.push((name.into(), size)))
    }

    fn newest(&self) -> Option<i64> {
        let checkpoint = self.checkpoints.keys().next_back().map(|&(version, _)| version);
        self.commits.keys().next_back().copied().max(checkpoint)
    }

    /// The segment of a version, or else the version of a commit that it lacks.
    fn segment(&self, dir: &Path, version: i64) -> Result<Segment, i64> {
        let checkpoint = self.checkpoints.range(..=(version, usize::MAX)).next_back();
        let checked = checkpoint.map_or(-1, |(&(version, _), _)| version);
        let commit = |own| self.commits.get(&own).map(|&size| (own, size)).ok_or(own);
        Ok(Segment {
            dir: dir.into(),
            version,
            checkpoint: checkpoint.map(|(_, parts)| parts.clone()).unwrap_or_default(),
            commits: (checked..version).rev().map(|before| commit(before + 1)).collect::<Result<_, _>>()?,
        })
    }
}

impl Segment {
    pub fn find(root: &Path, choice: Choice, access: &Access) -> Result<Self, Error> {
        let dir = root.join("_delta_log");
        let no_table = || access.refuse("no Delta table, since it has no commit in _delta_log", NAME_A_TABLE);
        if root.is_file() {
            return Err(no_table());
        }
        let log = Log::list(&dir, access)?;
        let newest = log.newest().ok_or_else(no_table)?;
        let pinned = choice.pinned.and_then(|pinned| pinned.number).filter(|_| choice.asked.is_none());
        if let Some(segment) = pinned.and_then(|version| log.segment(&dir, version).ok()) {
            return Ok(segment);
        }
        let version = choice.asked.unwrap_or(newest);
        if !(0..=newest).contains(&version) {
            let what = format!("a Delta table without a version {version}");
            return Err(access.refuse(what, format!("its newest is {newest}")));
        }
        // A listing may miss a commit that was made meanwhile, and yet have the next.
        let segment = match log.segment(&dir, version) {
            Ok(segment) => Ok(segment),
            Err(_) => Log::list(&dir, access)?.segment(&dir, version),
        };
        segment.map_err(|missing| match choice.asked {
            Some(_) => access.refuse(
                format!("a Delta table whose log no longer has what version {version} needs"),
                format!("choose a later one, up to {newest}"),
            ),
            None => damaged(&dir, format!("it lacks the commit of version {missing}")),
        })
    }

    /// The commits, newest first.
    pub fn commits(&self) -> impl Iterator<Item = (PathBuf, Option<u64>)> {
        let path = |version: i64| self.dir.join(format!("{version:0VERSION_DIGITS$}.json"));
        self.commits.iter().map(move |&(version, size)| (path(version), Some(size)))
    }

    /// The checkpoint's own files, which may name sidecars.
    pub fn checkpoint(&self) -> impl Iterator<Item = (PathBuf, Option<u64>)> {
        self.checkpoint.iter().map(|(name, size)| (self.dir.join(name), Some(*size)))
    }
}
