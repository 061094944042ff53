//! Lets a process append its blocks straight to a text file that another on its machine has open.

use std::fs::File;
use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::sync::Mutex;

use serde::{Deserialize, Serialize};
use spilljoin_formats::{Block, BlockWriter};
use spilljoin_platform::lock;
use spilljoin_types::Error;

/// How to reach that file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SharedFile {
    pub(crate) name: PathBuf,
    pub(crate) path: PathBuf,
}

impl SharedFile {
    /// Opens the file.
    pub fn open(self) -> Result<impl BlockWriter, Error> {
        let turn = self.path.parent().and_then(|dir| File::open(dir).ok());
        let file = File::options()
            .append(true)
            .open(self.path)
            .map_err(|source| Error::Write { path: self.name.clone(), source })?;
        Ok(Appender { file: ManuallyDrop::new(file.into()), name: self.name, turn })
    }
}

struct Appender {
    name: PathBuf,
    /// Open until the process exits. A close here would flush the file and swallow the error that the
    /// file's owner looks for at its own close, before it publishes.
    file: ManuallyDrop<Mutex<File>>,
    /// Locked by the process that is appending, so that the others work on and do not spin in the kernel. It is the
    /// owner's list of descriptors, since a lock on the file itself may cost a round trip to its server.
    turn: Option<File>,
}

impl BlockWriter for Appender {
    fn write(&self, block: Block) -> Result<(), Error> {
        // A block of text is one write, and the system keeps appends to a file apart.
        let mut file = lock(&self.file);
        let turn = self.turn.as_ref().filter(|turn| turn.try_lock().is_ok());
        let written = block.write_to(&mut *file);
        let _ = turn.map(File::unlock);
        written.map_err(|source| Error::Write { path: self.name.clone(), source })
    }

    fn is_busy(&self) -> bool {
        let Ok(_file) = self.file.try_lock() else { return true };
        self.turn.as_ref().is_some_and(|turn| turn.try_lock().map(|()| turn.unlock()).is_err())
    }
}
