//! Values that are kept outside memory once there are many, and read back by their offsets.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;
use spilljoin_storage::ScratchBytes;

use super::access::Access;

/// Those of a small table stay in memory.
const HELD_BYTES: usize = 512 << 10;

/// Each value comes after its length.
pub(super) struct Shelf(ScratchBytes);

impl Shelf {
    pub fn new(access: &Access) -> Self {
        Self(access.scratch(HELD_BYTES))
    }

    /// Adds a value, and gives its offset.
    pub fn push(&mut self, value: &impl Serialize) -> io::Result<u64> {
        let (offset, bytes) = (self.0.length(), bincode::serialize(value).map_err(io::Error::other)?);
        self.0.append(&(bytes.len() as u64).to_le_bytes())?;
        self.0.append(&bytes).map(|()| offset)
    }

    pub fn get<T: DeserializeOwned>(&self, offset: u64) -> io::Result<T> {
        let mut length = [0; 8];
        self.0.read_at(&mut length, offset)?;
        let mut bytes = vec![0; u64::from_le_bytes(length).min(self.0.length()) as usize];
        self.0.read_at(&mut bytes, offset + length.len() as u64)?;
        bincode::deserialize(&bytes).map_err(io::Error::other)
    }

    pub fn held_bytes(&self) -> u64 {
        self.0.length().min(HELD_BYTES as u64)
    }

    pub fn stored_bytes(&self) -> u64 {
        self.0.stored_bytes()
    }
}
