//! Between a worker's join and its sink: counts the result, and stops the join when the job fails.

use std::sync::atomic::Ordering::Relaxed;

use spilljoin_formats::Sink;
use spilljoin_frames::{Preserved, Side, Sides};
use spilljoin_hhj::{Halted, Output};

use crate::Error;
use crate::worker::Shared;

pub(crate) struct Outlet<'a> {
    shared: &'a Shared,
    /// Without one, rows are only counted.
    sink: Option<Sink>,
    /// Why the sink halted the join.
    failure: Option<spilljoin_formats::Error>,
    pairs: u64,
    pub alone: Sides<u64>,
    /// The lone rows that the join handed on, whether or not the result has them.
    pub settled: Sides<u64>,
    /// The rows already added to the job's progress.
    published: u64,
}

impl<'a> Outlet<'a> {
    pub fn new(shared: &'a Shared, sink: Option<Sink>) -> Self {
        Self {
            shared,
            sink,
            failure: None,
            pairs: 0,
            alone: Sides::default(),
            settled: Sides::default(),
            published: 0,
        }
    }

    pub fn rows(&self) -> u64 {
        self.pairs + self.alone.left + self.alone.right
    }

    /// The cause behind an error that may only say that the join was halted.
    pub fn explain(&mut self, error: Error) -> Error {
        match (self.failure.take(), error) {
            (Some(failure), _) => failure.into(),
            (None, Error::Join(spilljoin_hhj::Error::Halted(_))) => Error::Cancelled,
            (None, error) => error,
        }
    }

    pub fn finish(&mut self) -> Result<(), Error> {
        self.checkpoint()?;
        self.publish();
        Ok(self.sink.take().map_or(Ok(()), |mut sink| sink.flush())?)
    }

    fn publish(&mut self) {
        self.shared.meter.rows_written.fetch_add(self.rows() - self.published, Relaxed);
        self.published = self.rows();
    }

    fn write(
        &mut self,
        write: impl FnOnce(&mut Sink) -> Result<(), spilljoin_formats::Error>,
    ) -> Result<(), Halted> {
        self.failure = self.sink.as_mut().and_then(|sink| write(sink).err());
        if self.failure.is_some() { Err(Halted) } else { self.checkpoint() }
    }
}

impl Output for Outlet<'_> {
    fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Halted> {
        self.pairs += left.len() as u64;
        self.write(|sink| sink.pairs(left, right))
    }

    fn preserved(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Halted> {
        self.settled[side] += rows.len() as u64;
        if self.shared.job.kind.preserved(side) == Preserved::Never {
            return self.checkpoint();
        }
        self.alone[side] += rows.len() as u64;
        self.write(|sink| sink.alone(side, rows))
    }

    fn counter(&mut self) -> Option<&mut u64> {
        self.sink.is_none().then_some(&mut self.pairs)
    }

    fn checkpoint(&mut self) -> Result<(), Halted> {
        // In large steps, since all the workers share the counter's cache line.
        if self.rows() - self.published >= 1 << 14 {
            self.publish();
        }
        if self.shared.is_stopped() { Err(Halted) } else { Ok(()) }
    }
}
