//! One partition of one input: its rows in frames, and those already on disk.

use spilljoin_frames::Frame;

use crate::context::Context;
use crate::insertion::LastRow;
use crate::spilled::Spilled;
use crate::{Error, Growth, Writes};
use spilljoin_spill::SpillRun;

/// A spilled partition always holds at least one frame, its output buffer.
#[derive(Debug, Default)]
pub(crate) struct Partition {
    pub frames: Vec<Frame>,
    /// All of its rows, on disk or not.
    pub rows: u64,
    pub bytes: u64,
    pub run: Option<SpillRun>,
    last: LastRow,
}

impl Partition {
    /// A partition that is on disk from the start.
    pub fn spilled(buffer: Frame) -> Self {
        Self { frames: vec![buffer], run: Some(SpillRun::default()), ..Self::default() }
    }

    #[inline(always)]
    pub fn is_spilled(&self) -> bool {
        self.run.is_some()
    }

    /// Puts a row in one of the partition's frames, if the insertion policy finds room.
    #[inline(always)]
    pub fn try_insert(&mut self, cx: &mut Context, row: &[u8]) -> bool {
        let insertion = cx.config.policies.insertion;
        let found =
            insertion.find(&self.frames, row.len(), self.last, &mut cx.rng, &mut cx.stats.frames_searched);
        if let Some(index) = found {
            self.insert_at(cx, index, row);
        }
        found.is_some()
    }

    /// Adds a frame, and puts a row in it.
    pub fn insert_into(&mut self, cx: &mut Context, frame: Frame, row: &[u8]) {
        self.frames.push(frame);
        self.insert_at(cx, self.frames.len() - 1, row);
    }

    #[inline(always)]
    fn insert_at(&mut self, cx: &mut Context, index: usize, row: &[u8]) {
        cx.pool.append(&mut self.frames[index], row);
        self.last = LastRow { frame: index, size: row.len() };
        self.rows += 1;
        self.bytes += row.len() as u64;
    }

    /// Makes room by writing out the frames, and adds a row. One that is longer than a frame goes
    /// straight to disk.
    pub fn spill_and_insert(
        &mut self,
        cx: &mut Context,
        row: &[u8],
        writes: &mut Writes,
    ) -> Result<(), Error> {
        match &mut self.run {
            Some(run) if row.len() > cx.pool.frame_size() => {
                writes.count(row.len() as u64, cx.pool.frames_for(row.len() as u64));
                self.rows += 1;
                self.bytes += row.len() as u64;
                Ok(cx.spill.write(run, [row])?)
            }
            None if row.len() > cx.pool.frame_size() => {
                self.spill(cx, writes)?;
                self.spill_and_insert(cx, row, writes)
            }
            _ => {
                self.spill(cx, writes)?;
                self.insert_at(cx, 0, row);
                Ok(())
            }
        }
    }

    /// Writes the frames to disk, and keeps one as the output buffer.
    pub fn spill(&mut self, cx: &mut Context, writes: &mut Writes) -> Result<(), Error> {
        let filled = || self.frames.iter().filter(|frame| !frame.filled().is_empty());
        let bytes = filled().map(|frame| frame.filled().len() as u64).sum();
        writes.count(bytes, filled().map(Frame::span).sum());
        cx.spill.write(
            self.run.get_or_insert_default(),
            filled().map(|frame| &cx.pool.memory()[frame.filled()]),
        )?;
        // The first frame stays as the buffer, unless it is several that held a long row.
        self.frames.truncate(1);
        self.frames.retain(|frame| frame.span() == 1);
        self.frames.shrink_to(1);
        match self.frames.first_mut() {
            Some(buffer) => buffer.clear(),
            None => self.frames.push(cx.take_reserved(1)?),
        }
        self.last = LastRow::default();
        Ok(())
    }

    /// Writes the output buffers of spilled partitions to disk, lowers the budget, and gives them new ones.
    /// No other frame may be taken.
    pub fn shrink_pool(
        partitions: &mut [Partition],
        cx: &mut Context,
        frames: usize,
        writes: &mut Writes,
    ) -> Result<(), Error> {
        // Each partition may come to need a buffer, and the table needs a frame.
        if frames <= partitions.len() {
            return Err(Error::NoFramesToLend { partitions: partitions.len() });
        }
        for partition in partitions.iter_mut().filter(|partition| !partition.frames.is_empty()) {
            partition.spill(cx, writes)?;
            partition.frames.clear();
        }
        cx.resize_pool(frames);
        for partition in partitions.iter_mut().filter(|partition| partition.is_spilled()) {
            partition.frames.push(cx.take_reserved(1)?);
        }
        Ok(())
    }

    /// Moves the partition's frames below a limit, and tells whether there was room for all of them.
    pub fn compact(&mut self, cx: &mut Context, limit: usize) -> bool {
        self.frames.iter_mut().all(|frame| cx.pool.move_below(frame, limit))
    }

    /// Ends a spilled partition's input: all of its rows are on disk, and its frames are free.
    pub fn close(mut self, cx: &mut Context, writes: &mut Writes) -> Result<Spilled, Error> {
        self.spill(cx, writes)?;
        Ok(Spilled { run: self.run.unwrap_or_default(), rows: self.rows, bytes: self.bytes })
    }
}

/// The spilled partition that the growth policy takes frames from, before any resident one has to spill.
pub(crate) fn steal_from(growth: Growth, partitions: &[Partition]) -> Option<usize> {
    let spilled = partitions.iter().enumerate().filter(|(_, partition)| partition.is_spilled());
    growth.steal_from(spilled.map(|(index, partition)| (index, partition.frames.len())))
}
