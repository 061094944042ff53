//! The choices that every worker of a job must share.

use serde::{Deserialize, Serialize};
use spilljoin_formats::Layout;
use spilljoin_frames::{ByteSize, Returns, Side, Sides};

use crate::{Exchange, Job};

/// A broadcast also makes every worker build the whole table, so it must save far more than it sends.
const BROADCAST_MARGIN: u64 = 4;

/// What one process can do.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Offer {
    pub(crate) workers: usize,
    /// With that many workers, each one's frames and the room for a filter of build keys.
    pub(crate) join_bytes: u64,
    pub(crate) filter_bytes: u64,
    /// The longest row that each takes unannounced, and at all.
    pub(crate) usual_row: u64,
    pub(crate) longest_row: u64,
}

/// How rows are sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Routing {
    Hash,
    /// By hash, but hot keys are spread.
    Skew,
    Broadcast,
}

/// The choices that every worker of a job must share.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Decision {
    /// The workers in each process.
    pub workers: usize,
    pub(crate) seed: u64,
    pub(crate) build: Side,
    pub(crate) routing: Routing,
    pub(crate) reason: String,
    pub(crate) filter_bytes: u64,
    pub(crate) usual_row: u64,
    pub(crate) longest_row: u64,
}

impl Decision {
    /// Decides for the processes that made these offers.
    pub fn new(job: &Job, layout: &Layout, offers: &[Offer]) -> Self {
        let least = |measure: fn(&Offer) -> u64| offers.iter().map(measure).min().unwrap_or(1);
        let workers = least(|offer| offer.workers as u64) as usize;
        let peers = (workers * offers.len()) as u64;
        let sizes = Sides::from_fn(|side| layout.carried_bytes(side));
        // A pipe is taken for the larger side. If that is wrong, role reversal makes up for it.
        let left_is_smaller = sizes.left.unwrap_or(u64::MAX) < sizes.right.unwrap_or(u64::MAX);
        let build = job.build.unwrap_or(if left_is_smaller { Side::Left } else { Side::Right });
        let (routing, reason) = match (job.exchange, sizes[build].zip(sizes[build.other()])) {
            (Exchange::Hash, _) => (Routing::Hash, "--exchange asks for it".into()),
            // The other routings copy rows or send key-only rows.
            _ if !Returns::from(job.kind).equal_keys_match() => {
                (Routing::Hash, "equal keys alone do not make a match".into())
            }
            (Exchange::Broadcast, _) => (Routing::Broadcast, "--exchange asks for it".into()),
            _ if peers == 1 => (Routing::Hash, "there is one worker".into()),
            (_, None) => (Routing::Skew, "the size of a pipe is unknown".into()),
            (_, Some((small, large))) => {
                let sizes = format!(
                    "the build side is about {} and the probe side {}",
                    ByteSize(small),
                    ByteSize(large)
                );
                if small.saturating_mul(peers * BROADCAST_MARGIN) > large {
                    (Routing::Skew, format!("{sizes}, so {peers} copies of it would not pay"))
                } else if small > least(|offer| offer.join_bytes) / 2 {
                    (Routing::Skew, format!("{sizes}, but a copy might not fit a worker's memory"))
                } else {
                    (Routing::Broadcast, format!("{sizes}, so {peers} copies of it cost less to send"))
                }
            }
        };
        let seed = job.seed.unwrap_or_else(|| fastrand::u64(..1 << 53));
        Self {
            workers,
            seed,
            build,
            routing,
            reason,
            filter_bytes: least(|offer| offer.filter_bytes),
            usual_row: least(|offer| offer.usual_row),
            longest_row: least(|offer| offer.longest_row),
        }
    }
}
