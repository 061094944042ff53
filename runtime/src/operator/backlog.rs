//! Probe rows that wait on disk, in checksummed blocks, until the join can take them.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use spilljoin_frames::KeyHasher;
use spilljoin_frames::hash::HASH_BITS;

use crate::error::Error;

pub(super) struct Backlog {
    dir: PathBuf,
    /// Created by the first block.
    file: Option<File>,
}

#[derive(Serialize, Deserialize)]
struct BlockHeader {
    length: u64,
    checksum: u64,
}

fn checksum(rows: &[u8]) -> u64 {
    KeyHasher::new(0, HASH_BITS).hash(rows)
}

impl Backlog {
    pub fn new(dir: PathBuf) -> Self {
        Self { dir, file: None }
    }

    pub fn push(&mut self, rows: &[u8]) -> Result<(), Error> {
        self.write_block(rows).map_err(|source| self.failed(source))
    }

    fn write_block(&mut self, rows: &[u8]) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(spilljoin_platform::scratch_file(&self.dir)?),
        };
        let header = BlockHeader { length: rows.len() as u64, checksum: checksum(rows) };
        file.write_all(&bincode::serialize(&header).map_err(io::Error::other)?)?;
        file.write_all(rows)
    }

    /// The rows so far, leaving none.
    pub fn take(&mut self) -> Self {
        Self { dir: self.dir.clone(), file: self.file.take() }
    }

    pub fn for_each(mut self, mut visit: impl FnMut(&[u8]) -> Result<(), Error>) -> Result<(), Error> {
        let Some(mut file) = self.file.take() else { return Ok(()) };
        file.rewind().map_err(|source| self.failed(source))?;
        let mut file = BufReader::new(file);
        let mut rows = Vec::new();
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
    if file.fill_buf()?.is_empty() {
        return Ok(false);
    }
    let header: BlockHeader = bincode::deserialize_from(&mut *file).map_err(io::Error::other)?;
    rows.clear();
    file.take(header.length).read_to_end(rows)?;
    if checksum(rows) == header.checksum { Ok(true) } else { Err(io::ErrorKind::InvalidData.into()) }
}
