//! The exchange: how rows get from the worker that read them to the one that joins, groups or sorts them.
//!
//! Within a process they go through a timely dataflow among its workers (`channel`). Between processes they
//! go as parcels, from one node's `gateway` to another's.
//!
//! Every key has an *owner*, the worker that its hash names. Whatever the routing, two rules keep all
//! six kinds of join right. Each row has exactly one original, and only an original is returned
//! alone. And an original goes to a worker that will see a partner for it, if it has any.
//!
//! - **Hash.** Every row goes to its owner.
//! - **Broadcast.** A build row goes to its owner, and a replica to everyone else. Probe rows stay.
//!   If build rows are wanted outside any pair, the owner is sent a key-only row for each probe key.
//! - **A hot build key.** Its first rows go to the owner and the rest to all in turn. Each probe row
//!   with that key goes to the owner, and a replica to everyone else.
//! - **A hot probe key.** The owner's build rows are sent to all. Its first probe rows go to the owner
//!   and the rest to all in turn.
//! - **Shared tables.** Build rows go as above. A probe row stays, and meets its owner's table from there.
//! - **Ranges of values**, for a join by order without a key (`value_ranges`).
//! - **A hot key of a join by order.** Its rows wait for a round of their own. There a probe row goes to one worker by
//!   its value, and a build row to all that may need it (`needs`).
//!
//! The second rule cannot be kept where a pair must also pass a test. No key-only rows are sent then, and what
//! the copies of a row have found is put together afterwards (`operators/join/replicas`).

mod build_keys;
mod channel;
mod collective;
mod consumer;
mod endpoint;
mod gateway;
mod hot_keys;
mod key_ranges;
mod limit;
mod mailboxes;
mod message;
mod needs;
mod network;
mod recent_keys;
mod reduce;
mod router;
mod sample;
mod sketch;
mod value_ranges;

pub(crate) use self::build_keys::BuildKeys;
pub(crate) use self::channel::Channel;
pub(crate) use self::consumer::{Consumer, Host, NoRows};
pub(crate) use self::endpoint::Endpoint;
pub use self::gateway::{Bell, Parcel};
pub(crate) use self::hot_keys::HotKey;
pub(crate) use self::key_ranges::KeySample;
pub(crate) use self::limit::Quota;
pub(crate) use self::message::Content;
pub(crate) use self::needs::{Need, Neighbours};
pub use self::network::Network;
pub(crate) use self::recent_keys::RecentKeys;
pub(crate) use self::router::{Destinations, Router};
pub(crate) use self::value_ranges::{Extent, ValueSample};
