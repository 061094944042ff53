//! Rows on their way to the workers that are to have them.

use super::input::{Input, Reader};
use spilljoin_formats::Allowance;
use spilljoin_frames::Rows;
use spilljoin_frames::hash::Remix;
use spilljoin_scan::Batches;

use super::task::Task;
use crate::error::Error;
use crate::exchange::{Channel, Consumer, Content, Destinations, Host, Router};

/// A long row is announced as longer by one part in so many, so that rows which grow slowly do not each stop all workers.
const ANNOUNCEMENT_MARGIN_PARTS: u64 = 8;

/// One exchange of rows. Every worker must open and close it. `consumer` takes the rows that come to this one.
pub(crate) struct Shuffle<'a, C> {
    task: &'a Task<'a>,
    /// Without a route, the rows stay where they are.
    route: Option<(Channel<'a>, Router)>,
    consumer: C,
}

impl<'a, C: Consumer> Shuffle<'a, C> {
    pub fn new(task: &'a Task<'a>, destinations: Destinations, consumer: C) -> Result<Self, Error> {
        let endpoint = task.endpoint();
        if endpoint.peers() == 1 {
            return Ok(Self::staying(task, consumer));
        }
        let route = (endpoint.open(task, None)?, Router::to_destinations(endpoint, destinations));
        Ok(Self { task, route: Some(route), consumer })
    }

    /// Sends each row to the worker that its hash names.
    pub fn by_hash(task: &'a Task<'a>, consumer: C) -> Result<Self, Error> {
        let peers = task.endpoint().peers();
        Self::new(task, Box::new(move |row, to| to.push(Remix::WORKER.pick(row.hash(), peers))), consumer)
    }

    /// Sends rows by their hash if the plan has an exchange for the task's first input, and else keeps them here.
    pub fn as_planned(task: &'a Task<'a>, consumer: C) -> Result<Self, Error> {
        match task.stage().inputs[0].exchange {
            Some(_) => Self::by_hash(task, consumer),
            None => Ok(Self::staying(task, consumer)),
        }
    }

    pub fn staying(task: &'a Task<'a>, consumer: C) -> Self {
        Self { task, route: None, consumer }
    }

    /// Sends rows that are laid end to end, and takes in those that have arrived.
    pub fn send(&mut self, rows: &[u8]) -> Result<(), Error> {
        let Self { task, route, consumer } = self;
        let may_have_long_row = rows.len() as u64 > task.worker.announced_row.get();
        let lengths = Rows::new(if may_have_long_row { rows } else { &[] })
            .map(|row| row.key().len().max(row.payload().len()));
        let longest = lengths.max().unwrap_or(0);
        let Some((channel, router)) = route else {
            task.make_room(Allowance { row: longest as u64, pages: 0 })?;
            return consumer.take(Content::Rows, rows, Rows::new(rows).count() as u64);
        };
        task.announce_row(longest, channel, consumer)?;
        router.route_rows(rows, channel, consumer)?;
        channel.tick(consumer)
    }

    /// Takes in the rows that have arrived, and tells whether there were any.
    pub fn serve(&mut self) -> Result<bool, Error> {
        self.route.as_mut().map_or(Ok(false), |(channel, _)| channel.serve(&mut self.consumer))
    }

    /// Reads an input. `step` takes some rows of the current batch, and sends what it makes of them.
    pub fn read(
        &mut self,
        input: Input,
        step: impl FnMut(&mut Batches, &mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        input.read(&mut Sending { shuffle: self, step })
    }

    /// Takes in rows until all workers have sent theirs.
    pub fn close(mut self) -> Result<(), Error> {
        let Some((mut channel, mut router)) = self.route else { return Ok(()) };
        router.flush(&mut channel, &mut self.consumer)?;
        channel.close(&mut self.consumer).map(drop)
    }
}

struct Sending<'s, 'a, C, F> {
    shuffle: &'s mut Shuffle<'a, C>,
    step: F,
}

impl<'a, C: Consumer, F: FnMut(&mut Batches, &mut Shuffle<'a, C>) -> Result<(), Error>> Reader
    for Sending<'_, 'a, C, F>
{
    fn step(&mut self, batches: &mut Batches) -> Result<(), Error> {
        (self.step)(batches, self.shuffle)?;
        self.serve().map(drop)
    }

    fn serve(&mut self) -> Result<bool, Error> {
        self.shuffle.serve()
    }
}

impl Task<'_> {
    /// Has every worker make room for a row of this length, unless they have.
    pub fn announce_row(
        &self,
        length: usize,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        let length = length as u64;
        if length <= self.worker.announced_row.get() {
            return Ok(());
        }
        let announced = (length + length / ANNOUNCEMENT_MARGIN_PARTS)
            .min(self.plan().terms.lowest.longest_row)
            .max(length);
        channel.announce_long_row(announced, consumer)?;
        self.worker.announced_row.update(|known| known.max(announced));
        Ok(())
    }
}
