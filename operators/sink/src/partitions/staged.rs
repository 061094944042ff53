//! One worker's files of a partitioned output, until they have their places.

use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use spilljoin_storage::{OutputStore, is_part_name, overlapping};

/// So many files are moved together.
const STEP: usize = 256;

/// A list with a line for each file: its size, a tab, and its folder. The files are in a folder beside the list.
#[derive(Clone, Debug)]
pub struct StagedPart {
    /// Where the list is.
    pub list: PathBuf,
    /// What the part would be called in an output without partitions.
    pub name: String,
}

/// A file that is staged, or has been.
struct Move {
    from: PathBuf,
    folder: PathBuf,
    to: PathBuf,
    size: u64,
}

impl StagedPart {
    /// What follows the name of a list in that of its files' folder.
    pub const FILES: &str = ".files";

    /// The name of the part that a file in a partition's folder was made by, if any job has made it so.
    pub fn name_of(file: &OsStr) -> Option<String> {
        let (stem, extension) = file.to_str().filter(|_| is_part_name(file))?.split_once('.')?;
        let (stem, number) = stem.rsplit_once("-p")?;
        number.parse::<u64>().is_ok().then(|| format!("{stem}.{extension}"))
    }

    pub(super) fn files(&self) -> PathBuf {
        let mut folder = self.list.clone().into_os_string();
        folder.push(Self::FILES);
        folder.into()
    }

    /// No pattern for the output's format matches this name.
    pub(super) fn file(&self, number: usize) -> PathBuf {
        self.files().join(format!("_{number}.pending"))
    }

    pub(super) fn line(folder: &str, size: u64) -> String {
        format!("{size}\t{folder}\n")
    }

    /// Moves its files to their folders in a directory. Any that an earlier run has moved are passed over.
    pub fn publish(&self, store: &dyn OutputStore, dir: &Path) -> io::Result<()> {
        self.visit(store, dir, |Move { from, folder, to, size }| {
            store.create_dir(folder)?;
            match store.rename(from, to, *size) {
                Err(error) if store.size(to)? != Some(*size) => Err(error),
                _ => Ok(()),
            }
        })
    }

    /// Whether each of its files is staged, or else in its folder.
    pub fn is_whole(&self, store: &dyn OutputStore, dir: &Path) -> bool {
        let check = |Move { from, to, size, .. }: &Move| {
            let is_there = store.size(from)? == Some(*size) || store.size(to)? == Some(*size);
            if is_there { Ok(()) } else { Err(io::ErrorKind::NotFound.into()) }
        };
        self.visit(store, dir, check).is_ok()
    }

    fn visit(
        &self,
        store: &dyn OutputStore,
        dir: &Path,
        visit: impl Fn(&Move) -> io::Result<()> + Sync,
    ) -> io::Result<()> {
        let (stem, extension) = self.name.split_once('.').unwrap_or((&self.name, ""));
        let parse = |(number, line): (usize, io::Result<String>)| {
            let line = line?;
            let parsed = line.split_once('\t').and_then(|(size, folder)| Some((size.parse().ok()?, folder)));
            let parsed = parsed.filter(|(_, folder)| folder.split('/').all(|name| name.contains('=')));
            let (size, folder) = parsed.ok_or_else(|| io::Error::other("its list of files is damaged"))?;
            // The number keeps two files apart where a file system takes `a` and `A` for one folder.
            let (folder, name) = (dir.join(folder), format!("{stem}-p{number:05}.{extension}"));
            Ok(Move { from: self.file(number), to: folder.join(name), folder, size })
        };
        let lines = BufReader::new(store.open(&self.list, None)?.into_stream()).lines();
        let mut moves = lines.enumerate().map(parse).peekable();
        while moves.peek().is_some() {
            let step = moves.by_ref().take(STEP).collect::<io::Result<Vec<_>>>()?;
            overlapping(dir, &step, &visit)?;
        }
        Ok(())
    }
}
