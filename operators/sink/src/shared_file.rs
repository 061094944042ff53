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
        let file = File::options()
            .append(true)
            .open(self.path)
            .map_err(|source| Error::Write { path: self.name.clone(), source })?;
        Ok(Appender { file: ManuallyDrop::new(file.into()), name: self.name })
    }
}

struct Appender {
    name: PathBuf,
    /// Open until the process exits. A close here would flush the file and swallow the error that the
    /// file's owner looks for at its own close, before it publishes.
    file: ManuallyDrop<Mutex<File>>,
}

impl BlockWriter for Appender {
    fn write(&self, block: Block) -> Result<(), Error> {
        // A block of text is one write, and the system keeps appends to a file apart.
        block
            .write_to(&mut *lock(&self.file))
            .map_err(|source| Error::Write { path: self.name.clone(), source })
    }

    fn is_busy(&self) -> bool {
        self.file.try_lock().is_err()
    }
}
