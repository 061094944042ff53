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
use spilljoin_formats::Block;
use spilljoin_query::ScanSample;
use spilljoin_runtime::{
    Deal, ErrorKind, Job, NetworkPlan, Node, NodeResources, ProcessOutcome, Progress, Retry, ScanId,
    StoredPart, Terms,
};
use spilljoin_scan::Catalog;
use spilljoin_sink::SharedFile;
use spilljoin_storage::Transfers;
use spilljoin_types::schema::Table;

/// How a node's first line starts, and what follows: the release, and the protocol's own number.
pub(crate) const GREETING: &str = "spilljoin-node ";
pub(crate) const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), "/9");

const MAX_JSON: usize = 64 << 20;
const MAX_BYTES: usize = 16 << 20;

/// The most bytes of a forwarded pipe or of the output in one message.
pub(crate) const PIECE_BYTES: usize = 128 << 10;

/// A process is taken for lost only after it has missed at least so many heartbeats.
const BEATS_PER_TIMEOUT: u32 = 8;
/// Heartbeats also carry progress, which should not look stuck.
const LONGEST_HEARTBEAT_PERIOD: Duration = Duration::from_millis(250);

/// How often either side shows that it is alive.
pub(crate) fn heartbeat_period(timeout: Duration) -> Duration {
    (timeout / BEATS_PER_TIMEOUT).min(LONGEST_HEARTBEAT_PERIOD)
}

/// Where a node listens.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Address {
    /// A host name or an IP address.
    pub host: String,
    pub port: u16,
}

pub(crate) type Secret = [u8; 32];

/// How a node comes by an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum InputAccess {
    /// It sees the same files as all the others.
    Shared,
    /// It has files of its own.
    Local,
    /// The launcher reads a pipe and passes it on.
    Forwarded,
    /// Another node gets that pipe.
    Absent,
}

/// A node's part in a job.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Assignment {
    pub job: Job,
    pub node: Node,
    pub access: Vec<InputAccess>,
    /// The launcher's working directory, for relative paths.
    pub directory: Option<PathBuf>,
    /// Where it is to listen. With port 0, it picks a free one.
    pub address: Address,
    pub secret: Secret,
    /// Whether the node is on a host of its own, and not a child of the launcher on loopback.
    pub remote: bool,
    pub timeout: Duration,
    /// The pieces of output that it may send before any is acknowledged.
    pub credit: usize,
    /// The level of the launcher's own log.
    pub log_level: String,
}

/// What a node found when it opened the inputs.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct OpenedInputs {
    pub tables: Vec<Table>,
    /// Their files. Of an input that all nodes share, only the first has any.
    pub catalogs: Vec<Catalog>,
    pub is_piped: bool,
    /// The port that it listens on.
    pub port: u16,
}

/// From the launcher to a node. A job is `Open`, `Sample`, `Prepare`, `Connect`, a `Run` for each slice, and
/// then the steps of any commit.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Heartbeat,
    Open(Box<Assignment>),
    /// The columns of all the nodes' files.
    Sample(Vec<Table>),
    /// What all of them have sampled of a query's scans.
    Prepare(Vec<ScanSample>),
    Connect {
        network: NetworkPlan,
        /// The nodes that this one dials, which are those before it.
        peers: Vec<Address>,
    },
    Run {
        terms: Box<Terms>,
        /// Its share of the files that the first node has listed.
        files: Vec<Option<Catalog>>,
        /// The output, if the node can append to it and spare the launcher the copying.
        file: Option<SharedFile>,
        /// One for each scan that is dealt.
        deals: Vec<Deal>,
        /// The files of a resumable query's earlier steps that it reads.
        stored: Vec<StoredPart>,
    },
    /// The answer to [`Response::WantsDeal`].
    Deal(Deal),
    /// The steps of committing a directory.
    Clear,
    Publish,
    Seal,
    /// With bytes of the forwarded input that has this number, or none at its end.
    Input(usize),
    /// A piece of output has been written.
    Credit,
}

/// From a node to the launcher: the end of a step, or something that happened during one.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Response {
    Heartbeat(Progress),
    Note(String),
    Log(String),
    /// All of its traffic with servers so far.
    Transfers(Transfers),
    Opened(Box<OpenedInputs>),
    Sampled(Vec<Option<ScanSample>>),
    Prepared(NodeResources),
    Connected,
    Ran(Box<ProcessOutcome>),
    /// A step of committing is done.
    Committed,
    Failed {
        message: String,
        cause: ErrorKind,
        /// Whether the fault is this machine's, so that the others might succeed without it.
        local: bool,
        retry: Retry,
    },
    /// It does not see the files that the first node has listed under this path.
    DifferentFiles(PathBuf),
    /// The connection to another node has failed.
    Suspects {
        peer: usize,
        why: String,
    },
    WantsInput(usize),
    /// It is ready for more of an input that is dealt.
    WantsDeal(ScanId),
    /// With a block's index. Pieces of so many bytes in all follow.
    Block(u64),
    Piece,
}

pub(crate) fn write(out: &mut impl Write, message: &impl Serialize, bytes: &[&[u8]]) -> io::Result<()> {
    let json = serde_json::to_vec(message)?;
    let json_length = (json.len() as u32).to_le_bytes();
    let bytes_length = (bytes.iter().map(|part| part.len()).sum::<usize>() as u32).to_le_bytes();
    let mut parts = vec![&json_length[..], &bytes_length, &json];
    parts.extend(bytes);
    Block { index: &[], parts: &parts }.write_to(out)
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
        write(&mut wire, &Response::Block(7), &[b"ab", b"c"]).unwrap();
        assert!(matches!(read(&mut &wire[..]).unwrap(), (Response::Block(7), bytes) if bytes == b"abc"));
        assert_eq!(read::<Response>(&mut io::repeat(0xff)).unwrap_err().to_string(), "a message is too long");
    }
}
