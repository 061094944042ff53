//! Why rows cannot be spilled or read back.

use std::io;
use std::path::PathBuf;

use spilljoin_frames::ByteSize;

/// Why rows cannot be spilled or read back.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    #[error("cannot spill to {dir}: {source}; make room there, or choose another --spill-dir")]
    Spill { dir: PathBuf, source: io::Error },
    #[error("cannot use --direct-io in {dir}: {source}; choose a --spill-dir that supports it")]
    DirectIo { dir: PathBuf, source: io::Error },
    #[error("spill data in {dir} changed on disk; check that device, or choose another --spill-dir")]
    Corrupt { dir: PathBuf },
    #[error("the join needs more than --max-spill {limit} on disk; raise it, or raise --memory")]
    Quota { limit: ByteSize },
}
