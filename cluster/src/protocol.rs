//! What the launcher and a node say to each other.
//!
//! The node first writes one line with its version. After that, a message is two little-endian
//! lengths, then JSON, then raw bytes. Bulk data flows only against credit, so neither side's reader
//! ever waits on anything but the other, and heartbeats get through whatever else is stuck.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use spilljoin_formats::{Block, SharedFile, Table};
use spilljoin_frames::{Side, Sides};
use spilljoin_runtime::{Job, Node, NodeResources, PhysicalPlan, ProcessOutcome, Progress, Retry};

/// How a node's first line starts, and what follows: the release, and the protocol's own number.
pub(crate) const GREETING: &str = "spilljoin-node ";
pub(crate) const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), "/4");

const MAX_JSON: usize = 64 << 20;
const MAX_BYTES: usize = 16 << 20;

/// The most bytes of a forwarded pipe or of the output in one message.
pub(crate) const PIECE_BYTES: usize = 128 << 10;

/// How often either side shows that it is alive.
pub(crate) fn heartbeat_period(timeout: Duration) -> Duration {
    (timeout / 8).min(Duration::from_millis(250))
}

/// Where a node listens: a host name or an IP address, and a port.
pub(crate) type Address = (String, u16);

pub(crate) type Secret = [u8; 32];

/// How a node comes by an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Supply {
    Shared,
    Local,
    /// The launcher reads a pipe and passes it on.
    Forwarded,
    Absent,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Assignment {
    pub job: Job,
    pub node: Node,
    pub supply: Sides<Supply>,
    /// The launcher's working directory, for relative paths.
    pub directory: Option<PathBuf>,
    pub address: String,
    pub port: u16,
    pub secret: Secret,
    /// Whether the node is on a host of its own, and not a child of the launcher on loopback.
    pub remote: bool,
    pub timeout: Duration,
    /// The pieces of output that it may send before any is acknowledged.
    pub credit: usize,
    /// The level of the launcher's own log.
    pub log_level: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Order {
    Heartbeat,
    Open(Box<Assignment>),
    /// The columns of all the nodes' files.
    Prepare(Box<Sides<Table>>),
    Run {
        plan: Box<PhysicalPlan>,
        peers: Vec<Address>,
        /// The output, if the node can append to it and spare the launcher the copying.
        file: Option<SharedFile>,
    },
    /// The steps of committing a directory.
    Clear,
    Publish,
    Seal,
    /// With bytes of a forwarded pipe, or none at its end.
    Input(Side),
    /// A piece of output has been written.
    Credit,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Answer {
    Heartbeat(Progress),
    Note(String),
    Log(String),
    Opened {
        tables: Box<Sides<Table>>,
        fingerprints: Sides<u64>,
        piped: bool,
        port: u16,
    },
    Prepared(NodeResources),
    Ran(Box<ProcessOutcome>),
    /// A step of committing is done.
    Committed,
    Failed {
        message: String,
        local: bool,
        retry: Retry,
    },
    /// The connection to another node has failed.
    Suspects {
        peer: usize,
        why: String,
    },
    WantsInput(Side),
    /// With a block's index. Pieces of so many bytes in all follow.
    Block(u64),
    Piece,
}

pub(crate) fn write(out: &mut impl Write, message: &impl Serialize, bytes: &[&[u8]]) -> io::Result<()> {
    let json = serde_json::to_vec(message)?;
    let lengths =
        [json.len(), bytes.iter().map(|part| part.len()).sum()].map(|length| (length as u32).to_le_bytes());
    Block { index: &[], parts: &[&[lengths.as_flattened(), &json], bytes].concat() }.write_to(out)
}

pub(crate) fn read<T: DeserializeOwned>(input: &mut impl Read) -> io::Result<(T, Vec<u8>)> {
    let mut lengths = [[0; 4]; 2];
    input.read_exact(lengths.as_flattened_mut())?;
    let [json_length, bytes_length] = lengths.map(|length| u32::from_le_bytes(length) as usize);
    if json_length > MAX_JSON || bytes_length > MAX_BYTES {
        return Err(io::Error::other("a message is too long"));
    }
    let message = serde_json::from_slice(&read_part(input, json_length)?)?;
    Ok((message, read_part(input, bytes_length)?))
}

/// A length is believed only up to a piece. Beyond that, memory is taken as the bytes arrive.
fn read_part(input: &mut impl Read, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while bytes.len() < length {
        let start = bytes.len();
        bytes.resize(length.min(start + PIECE_BYTES), 0);
        input.read_exact(&mut bytes[start..])?;
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_reads_back_and_an_endless_one_is_refused() {
        let mut wire = Vec::new();
        write(&mut wire, &Answer::Block(7), &[b"ab", b"c"]).unwrap();
        assert!(matches!(read(&mut &wire[..]).unwrap(), (Answer::Block(7), bytes) if bytes == b"abc"));
        assert_eq!(read::<Answer>(&mut io::repeat(0xff)).unwrap_err().to_string(), "a message is too long");
    }
}
