//! A deletion vector: a Roaring bitmap of a data file's deleted rows. Delta and Iceberg store it alike.

use std::ffi::OsString;
use std::io::{self, BufReader, Read};

use flate2::CrcReader;
use roaring::RoaringTreemap;
use serde::{Deserialize, Serialize};
use spilljoin_types::Error;

use crate::tables::access::Access;

const MAGIC: [u8; 4] = [0xd1, 0xd3, 0x39, 0x64];
/// In a file, the vector's length comes before it, and its checksum after it.
const FRAMING_BYTES: u64 = 8;

#[derive(Debug, Serialize, Deserialize)]
pub(in crate::tables) struct DeletionVector {
    pub place: VectorPlace,
    /// The rows that it has.
    pub rows: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(in crate::tables) enum VectorPlace {
    /// In the table's log.
    Inline(Vec<u8>),
    /// So many bytes of a file, with their framing.
    File { path: OsString, offset: u64, length: u64 },
}

impl VectorPlace {
    /// The place of a vector that has this length without its framing.
    pub fn framed(path: OsString, offset: u64, length: u64) -> Self {
        Self::File { path, offset, length: length.saturating_add(FRAMING_BYTES) }
    }
}

impl DeletionVector {
    /// About the memory that it takes once it has been read.
    pub fn bytes(&self) -> u64 {
        match &self.place {
            VectorPlace::Inline(bytes) => bytes.len() as u64,
            VectorPlace::File { length, .. } => *length,
        }
    }

    pub fn read(&self, access: &Access) -> Result<RoaringTreemap, Error> {
        match &self.place {
            VectorPlace::Inline(bytes) => decode(&bytes[..]).map_err(|source| access.failed(source)),
            VectorPlace::File { path, offset, length } => {
                let file = access.open(path.into(), None)?;
                let stored = file.range().map(|all| all.slice(*offset, offset.saturating_add(*length)));
                stored
                    .and_then(|stored| unframe(BufReader::new(stored)))
                    .map_err(|source| file.unreadable(source))
            }
        }
    }
}

fn word(mut stream: impl Read) -> io::Result<[u8; 4]> {
    let mut word = [0; 4];
    stream.read_exact(&mut word).map(|()| word)
}

fn unframe(mut stream: impl Read) -> io::Result<RoaringTreemap> {
    let length = u32::from_be_bytes(word(&mut stream)?);
    let mut checked = CrcReader::new(stream.by_ref().take(length.into()));
    let rows = decode(&mut checked)?;
    io::copy(&mut checked, &mut io::sink())?;
    let checksum = checked.crc().sum();
    if checksum != u32::from_be_bytes(word(stream)?) {
        return Err(io::Error::other("a deletion vector has the wrong checksum"));
    }
    Ok(rows)
}

fn decode(mut stream: impl Read) -> io::Result<RoaringTreemap> {
    if word(&mut stream)? != MAGIC {
        return Err(io::Error::other("a deletion vector is not in Roaring's portable format"));
    }
    RoaringTreemap::deserialize_from(stream)
}
