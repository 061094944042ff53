//! Reads the changes on a thread of its own, a little ahead of the workers.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crossbeam_channel::{Receiver, bounded};
use spilljoin_formats::{ChangeReader, Changes};
use spilljoin_frames::Sides;

use super::Shared;
use crate::{Error, Job};

/// The parts of batches that may wait for the workers.
const AHEAD: usize = 8;

/// The next changes, or nothing at their end.
pub(super) type Next = Result<Option<Changes>, spilljoin_formats::Error>;

pub(super) struct Feed {
    path: PathBuf,
    /// A named pipe is opened later, since that waits for its writer.
    file: Option<File>,
}

impl Feed {
    /// Fails now, and not after the inputs are loaded, if the changes cannot be read.
    pub fn find(path: &Path) -> Result<Self, Error> {
        let open = || match path.metadata() {
            _ if path == "-" => Ok(None),
            // Reading is what tells that it is a directory.
            Ok(metadata) if metadata.is_dir() => File::open(path)?.read(&mut [0]).map(|_| None),
            Ok(metadata) if !metadata.is_file() => Ok(None),
            _ => File::open(path).map(Some),
        };
        let file = open().map_err(|source| spilljoin_formats::Error::unreadable(path, source))?;
        Ok(Self { path: path.to_owned(), file })
    }

    pub fn start(self, shared: &Arc<Shared>, job: &Job, row_limit: usize) -> Result<Receiver<Next>, Error> {
        let ((sender, receiver), shared, inputs) = (bounded(AHEAD), Arc::clone(shared), job.inputs.clone());
        let read = move || {
            let input: io::Result<Box<dyn Read + Send>> = match self.file {
                _ if self.path == Path::new("-") => {
                    spilljoin_platform::widen_pipe(io::stdin());
                    Ok(Box::new(io::stdin()))
                }
                file => file.map_or_else(|| File::open(&self.path), Ok).map(|file| Box::new(file) as _),
            };
            let input = input.map_err(|source| spilljoin_formats::Error::unreadable(&self.path, source));
            let options = Sides::from_fn(|side| &inputs[side].options);
            let reader = input.and_then(|input| {
                ChangeReader::new(&self.path, input, &shared.layout, options, shared.hasher, row_limit)
            });
            let last = reader.and_then(|mut reader| {
                while let Some(changes) = reader.read()?
                    && sender.send(Ok(Some(changes))).is_ok()
                {}
                Ok(None)
            });
            let _ = sender.send(last);
        };
        std::thread::Builder::new()
            .name("changes".into())
            .spawn(read)
            .map_err(|error| Error::Spawn(error.to_string()))?;
        Ok(receiver)
    }
}
