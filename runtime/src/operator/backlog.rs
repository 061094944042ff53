//! Probe rows that wait on disk, in checksummed blocks, until the join can take them.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::path::PathBuf;

use spilljoin_frames::KeyHasher;
use spilljoin_frames::hash::HASH_BITS;

use crate::Error;

pub(super) struct Backlog {
    dir: PathBuf,
    /// Created by the first block.
    file: Option<File>,
}

fn checksum(rows: &[u8]) -> u64 {
    KeyHasher::new(0, HASH_BITS).hash(rows)
}

impl Backlog {
    pub fn new(dir: PathBuf) -> Self {
        Self { dir, file: None }
    }

    pub fn push(&mut self, rows: &[u8]) -> Result<(), Error> {
        let file = self.file.take().map_or_else(|| spilljoin_platform::scratch_file(&self.dir), Ok);
        let header = [rows.len() as u64, checksum(rows)].map(u64::to_le_bytes);
        let written = file.and_then(|file| {
            let file = self.file.insert(file);
            file.write_all(header.as_flattened()).and_then(|()| file.write_all(rows))
        });
        written.map_err(|source| self.failed(source))
    }

    /// The rows so far, leaving none.
    pub fn take(&mut self) -> Self {
        Self { dir: self.dir.clone(), file: self.file.take() }
    }

    pub fn for_each(mut self, mut visit: impl FnMut(&[u8]) -> Result<(), Error>) -> Result<(), Error> {
        let Some(mut file) = self.file.take() else { return Ok(()) };
        file.rewind().map_err(|source| self.failed(source))?;
        let (mut file, mut rows) = (BufReader::new(file), Vec::new());
        while read_block(&mut file, &mut rows).map_err(|source| self.failed(source))? {
            visit(&rows)?;
        }
        Ok(())
    }

    fn failed(&self, source: io::Error) -> Error {
        spilljoin_hhj::Error::Spill { dir: self.dir.clone(), source }.into()
    }
}

fn read_block(file: &mut BufReader<File>, rows: &mut Vec<u8>) -> io::Result<bool> {
    let mut header = [[0; 8]; 2];
    if file.fill_buf()?.is_empty() {
        return Ok(false);
    }
    file.read_exact(header.as_flattened_mut())?;
    let [length, sum] = header.map(u64::from_le_bytes);
    rows.clear();
    file.take(length).read_to_end(rows)?;
    if checksum(rows) == sum { Ok(true) } else { Err(io::ErrorKind::InvalidData.into()) }
}
