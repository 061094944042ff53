//! What all workers do together between two exchanges of rows.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::consumer::{Host, NoRows};
use super::endpoint::Endpoint;
use super::message::{Content, Message, decode, encode};
use crate::error::Error;

impl Endpoint {
    /// Waits until every worker has come this far.
    pub fn barrier(&self, host: &dyn Host) -> Result<(), Error> {
        self.open(host, None)?.close(&mut NoRows).map(drop)
    }

    /// Combines one value from every worker, in any order, and gives each of them the result.
    pub fn combine<T: Serialize + DeserializeOwned>(
        &self,
        host: &dyn Host,
        value: &T,
        merge: impl Fn(&mut T, T),
    ) -> Result<T, Error> {
        let merge_bytes = |own: &mut Vec<u8>, part: &[u8]| {
            let mut value = decode(own)?;
            merge(&mut value, decode(part)?);
            *own = encode(&value)?;
            Ok(())
        };
        let mut channel = self.open(host, None)?;
        let total = channel.reduce(encode(value)?, merge_bytes, &mut NoRows)?;
        channel.close(&mut NoRows)?;
        decode(&total)
    }

    /// Has every worker do its `work` once the worker before it has done its own.
    pub fn in_turn(&self, host: &dyn Host, work: impl FnOnce() -> Result<(), Error>) -> Result<(), Error> {
        let (me, peers) = (self.index(), self.peers());
        let mut channel = self.open(host, None)?;
        channel.end_rows();
        channel.wait_until(&mut NoRows, |channel| me == 0 || channel.total.is_some())?;
        work()?;
        if me + 1 < peers {
            channel.post(Message::new(me + 1, Content::Total, Vec::new()));
        }
        channel.close(&mut NoRows).map(drop)
    }
}
