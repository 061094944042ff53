//! What tells one build of `spilljoin` from another: the checksum of its executable.

use std::env::consts::{ARCH, OS};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use sha2::{Digest, Sha256};

/// How much of an executable is in memory at a time.
const PIECE_BYTES: u64 = 64 << 10;
/// Enough of a checksum for a person to tell two apart.
const SHOWN_DIGITS: usize = 12;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Build {
    /// The processor, the system and the kind of C library. Each platform needs a build of its own.
    pub platform: String,
    /// SHA-256 in hexadecimal, because a host's own tools can check that.
    pub checksum: String,
}

impl Build {
    /// Whether one file would serve for both, and yet they are different files.
    pub fn conflicts_with(&self, other: &Build) -> bool {
        self.platform == other.platform && self.checksum != other.checksum
    }
}

impl std::fmt::Display for Build {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{:.SHOWN_DIGITS$}", self.checksum)
    }
}

/// An executable for this platform. It is held open, so that what is sent is what was summed.
pub(crate) struct Executable {
    file: File,
    pub bytes: u64,
    pub build: Build,
}

impl Executable {
    /// The one that this process runs.
    pub fn own() -> io::Result<Self> {
        Self::open(&spilljoin_platform::own_executable()?)
    }

    pub fn open(path: &Path) -> io::Result<Self> {
        // Opening a named pipe would wait for ever.
        if !path.metadata()?.is_file() {
            return Err(io::Error::other("it is not a file"));
        }
        let file = File::open(path)?;
        let bytes = file.metadata()?.len();
        let mut sum = Sha256::new();
        for piece in pieces(&file, bytes) {
            sum.update(piece?);
        }
        let checksum = sum.finalize().iter().map(|byte| format!("{byte:02x}")).collect();
        Ok(Self { file, bytes, build: Build { platform: platform(), checksum } })
    }

    /// Its contents. Any number of threads may read them at once.
    pub fn pieces(&self) -> impl Iterator<Item = io::Result<Vec<u8>>> {
        pieces(&self.file, self.bytes)
    }
}

fn pieces(file: &File, bytes: u64) -> impl Iterator<Item = io::Result<Vec<u8>>> {
    (0..bytes).step_by(PIECE_BYTES as usize).map(move |offset| {
        let mut piece = vec![0; PIECE_BYTES.min(bytes - offset) as usize];
        file.read_exact_at(&mut piece, offset)?;
        Ok(piece)
    })
}

fn platform() -> String {
    let library = if cfg!(target_env = "gnu") {
        "gnu"
    } else if cfg!(target_env = "musl") {
        "musl"
    } else {
        "native"
    };
    format!("{ARCH}-{OS}-{library}")
}
