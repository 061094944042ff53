//! Reads the changes on a thread of its own, a little ahead of the workers.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crossbeam_channel::{Receiver, bounded};
use spilljoin_frames::Sides;
use spilljoin_join::{ChangeReader, Changes};
use spilljoin_storage::{ByteStream, Stores, is_remote, split_secret};

use super::setup::MaintainedJoin;
use crate::error::Error;
use crate::job::Job;
use crate::threads;

/// The parts of batches that may wait for the workers.
const AHEAD: usize = 8;

/// The next changes, or nothing at their end.
pub(super) type NextChanges = Result<Option<Changes>, spilljoin_types::Error>;

pub(super) struct ChangeFeed {
    path: PathBuf,
    /// A named pipe is opened later, since that waits for its writer.
    file: Option<ByteStream>,
}

impl ChangeFeed {
    /// Fails now, and not after the inputs are loaded, if the changes cannot be read.
    pub fn find(stores: &Stores, path: &Path) -> Result<Self, Error> {
        if is_remote(path) {
            return Ok(Self { path: split_secret(path).0, file: Some(stores.stream(path)?) });
        }
        let open = || match path.metadata() {
            _ if path == "-" => Ok(None),
            // Reading is what tells that it is a directory.
            Ok(metadata) if metadata.is_dir() => File::open(path)?.read(&mut [0]).map(|_| None),
            Ok(metadata) if !metadata.is_file() => Ok(None),
            _ => File::open(path).map(|file| Some(Box::new(file) as _)),
        };
        let file = open().map_err(|source| spilljoin_types::Error::unreadable(path, source))?;
        Ok(Self { path: path.to_owned(), file })
    }

    pub fn start(
        self,
        join: &Arc<MaintainedJoin>,
        job: &Job,
        row_limit: usize,
    ) -> Result<Receiver<NextChanges>, Error> {
        let (sender, receiver) = bounded(AHEAD);
        let join = Arc::clone(join);
        let inputs = job.inputs.clone();
        let read_all = {
            let sender = sender.clone();
            move || {
                let path = self.path.clone();
                let input =
                    self.open().map_err(|source| spilljoin_types::Error::unreadable(&path, source))?;
                let options = Sides::from_fn(|side| &inputs[side.position()].options);
                let mut reader =
                    ChangeReader::new(&path, input, &join.join_plan, options, join.hasher, row_limit)?;
                while let Some(changes) = reader.read()? {
                    if sender.send(Ok(Some(changes))).is_err() {
                        break;
                    }
                }
                Ok(None)
            }
        };
        threads::spawn("changes", move || sender.send(read_all()).is_ok())?;
        Ok(receiver)
    }

    fn open(self) -> io::Result<Box<dyn Read + Send>> {
        if self.path == Path::new("-") {
            spilljoin_platform::widen_pipe(io::stdin());
            return Ok(Box::new(io::stdin()));
        }
        match self.file {
            Some(file) => Ok(file),
            None => Ok(Box::new(File::open(&self.path)?)),
        }
    }
}
