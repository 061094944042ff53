//! Moves one input of a join from its scan or its stage, through the exchange, to the workers' consumers.

use std::sync::Arc;

use spilljoin_codec::{Arrays, EncodedRows, JoinPlan, RowSource, RuntimeFilter, ScanStats};
use spilljoin_formats::{Allowance, Poll};
use spilljoin_frames::Returns;
use spilljoin_hhj::emit_unmatched;
use spilljoin_query::Origin;

use super::consumers::JoinConsumer;
use super::context::WorkerContext;
use super::pipeline::{Inlet, Prepared};
use super::row_number;
use super::shared_tables::{LockedTables, SharedTables};
use crate::error::Error;
use crate::exchange::{BuildKeys, Channel, Content, HotKey, Router};
use crate::plan::{InputId, RowSelection};

/// A long row is announced as longer by one part in so many, so that rows which grow slowly do not each
/// stop all the workers.
const ANNOUNCEMENT_MARGIN_PARTS: u64 = 8;

/// One input of a join, ready to be read.
pub(super) struct Pass<'a> {
    pub input: InputId,
    /// How its rows are encoded.
    pub plan: Arc<JoinPlan>,
    /// Without one, it is scanned.
    pub feeder: Option<Prepared<'a>>,
    /// That of its exchange.
    pub level: usize,
}

impl<'a> Pass<'a> {
    /// One that ends its pipeline.
    pub fn new(input: InputId, context: &'a WorkerContext<'a>) -> Result<Self, Error> {
        Ok(Self {
            input,
            plan: context.resources.join_plan(input)?,
            feeder: Prepared::feeder(input, context)?,
            level: 0,
        })
    }
}

/// One worker's pass over one input.
pub(super) struct Pump<'a, 'r> {
    pub pass: Pass<'a>,
    /// Rules out rows that can have no partner.
    pub runtime_filter: RuntimeFilter,
    /// Says whether such rows, and those with a null key, go to the output.
    pub returns: Returns,
    pub router: &'r mut Router,
    /// Probe rows are joined with these where they are read, for as long as they are shared.
    pub tables: Option<SharedTables<'a>>,
    /// Gathers the keys that are read, for the scans of the other side.
    pub keys: Option<BuildKeys>,
}

/// What became of the rows of one pass.
pub(super) struct Pumped {
    pub scan: ScanStats,
    /// The rows that were joined where they were read.
    pub probed_in_place: u64,
    /// The rows that stayed in their columns.
    pub held_in_columns: u64,
    /// The keys that were spread, by any worker.
    pub hot_keys: Vec<HotKey>,
    /// What is known of the keys that all workers gathered.
    pub pooled_keys: RuntimeFilter,
}

/// A pump whose channel is open.
struct Running<'a, 'r, C> {
    tables: Option<SharedTables<'a>>,
    steps: Steps<'a, 'r, C>,
}

/// All of it but the tables, which a step borrows.
struct Steps<'a, 'r, C> {
    context: &'a WorkerContext<'a>,
    input: InputId,
    returns: Returns,
    rows: RowSource,
    encoded: EncodedRows,
    keys: Option<BuildKeys>,
    router: &'r mut Router,
    channel: Channel<'a>,
    consumer: &'r mut C,
    /// The rows that have been added to the metrics.
    rows_counted: u64,
    probed_in_place: u64,
    held_in_columns: u64,
}

impl<'a, 'r> Pump<'a, 'r> {
    /// A pass that knows nothing of the other side, and gathers nothing for it.
    pub fn new(pass: Pass<'a>, returns: Returns, router: &'r mut Router) -> Self {
        Self { pass, runtime_filter: RuntimeFilter::default(), returns, router, tables: None, keys: None }
    }

    /// Reads and routes rows, and consumes those that arrive meanwhile, until every worker has finished.
    pub fn run<'s>(
        self,
        context: &'a WorkerContext<'a>,
        consumer: &'r mut impl JoinConsumer<'s>,
    ) -> Result<Pumped, Error> {
        let Self {
            pass: Pass { input: id, plan, feeder, level },
            runtime_filter,
            returns,
            router,
            tables,
            keys,
        } = self;
        let input = &context.plan.inputs[id];
        let mut rows =
            RowSource::new(context.batches(id), plan, input.side, context.plan.hasher(), runtime_filter)?;
        rows.number_from(row_number::first_of(context.endpoint().index()));
        rows.batches().sift_by(context.later_keys(id));
        if let RowSelection::Keys(slice) = input.rows {
            rows.keep_slice(slice);
        }
        if input.counts_keys {
            rows.count_keys();
        }
        let steps = Steps {
            context,
            input: id,
            returns,
            rows,
            encoded: EncodedRows::new(router.lanes()),
            keys,
            router,
            channel: context.endpoints[level].open(input.estimated_bytes),
            consumer,
            rows_counted: 0,
            probed_in_place: 0,
            held_in_columns: 0,
        };
        let mut running = Running { tables, steps };
        match feeder {
            Some(feeder) => feeder.run(level + 1, Some(&mut running))?,
            None => running.drain()?,
        }
        running.steps.close()
    }
}

impl<'s, C: JoinConsumer<'s>> Running<'_, '_, C> {
    /// Takes steps until the scan ends, or the batch that was handed over does.
    fn drain(&mut self) -> Result<(), Error> {
        let steps = &mut self.steps;
        while steps.consumer.sink().wants_rows() {
            let mut tables = lock(&mut self.tables, steps.consumer)?;
            let announced_row = steps.context.announced_row.get();
            steps.rows.batches().allow(steps.context.loan.allowance());
            let may_hold = tables.is_some() || steps.consumer.joins_in_place();
            steps.rows.hold_columns(may_hold.then_some(announced_row as usize));
            match steps.rows.next(&mut steps.encoded)? {
                Poll::Done => break,
                Poll::Needs(wanted) => {
                    drop(tables);
                    steps.consumer.make_room(wanted)?;
                    continue;
                }
                Poll::Ready | Poll::Pending => {}
            }
            // Making room may end the sharing, so rows that have no payloads are joined before it.
            if steps.encoded.longest_row as u64 > announced_row && steps.encoded.held.is_none() {
                drop(tables);
                steps.announce_long_row()?;
                tables = lock(&mut self.tables, steps.consumer)?;
            }
            steps.pass_on(tables)?;
        }
        Ok(())
    }
}

fn lock<'t, 's>(
    tables: &'t mut Option<SharedTables>,
    consumer: &mut impl JoinConsumer<'s>,
) -> Result<Option<LockedTables<'t>>, Error> {
    tables.as_mut().map_or(Ok(None), |tables| tables.lock(consumer.sink()))
}

impl<'s, C: JoinConsumer<'s>> Steps<'_, '_, C> {
    /// Joins one step's rows here, or else sends them.
    fn pass_on(&mut self, tables: Option<LockedTables>) -> Result<(), Error> {
        let Self { context, encoded, consumer, .. } = self;
        let input = &context.plan.inputs[self.input];
        if let Some(keys) = &mut self.keys {
            keys.add(encoded, &context.resources.inputs[self.input].keys_in_filters);
        }
        let rows = encoded.hashes.len() as u64;
        if encoded.held.is_some() {
            self.held_in_columns += rows + encoded.unmatched.rows().count() as u64;
        }
        let is_in_place = tables.is_some() || consumer.joins_in_place();
        if is_in_place {
            consumer.sink().start_step(encoded.held.take());
        }
        consumer.sink().while_wanted(|sink| {
            Ok(emit_unmatched(self.returns, input.side, encoded.unmatched.rows(), sink)?)
        })?;
        if is_in_place {
            match tables {
                Some(tables) => consumer.sink().while_wanted(|sink| tables.probe(encoded, sink))?,
                None => {
                    let mut lanes = encoded.partitions.iter();
                    lanes.try_for_each(|lane| consumer.take(Content::Rows, lane.rows.bytes(), lane.count))?
                }
            }
            consumer.sink().end_step()?;
            self.probed_in_place += rows;
            self.announce_long_row()?;
            self.router.tell_owners(&self.encoded, &mut self.channel, self.consumer)?;
        } else {
            self.router.route(&mut self.encoded, &mut self.channel, self.consumer)?;
        }
        if let Origin::Input(_) = input.origin {
            self.context.metrics.add_rows_read(self.rows.rows_read() - self.rows_counted);
            self.rows_counted = self.rows.rows_read();
        }
        self.channel.tick(self.consumer)
    }

    /// Has every worker make room for the step's longest row, unless they have.
    fn announce_long_row(&mut self) -> Result<(), Error> {
        let longest = self.encoded.longest_row as u64;
        if longest <= self.context.announced_row.get() {
            return Ok(());
        }
        let announced =
            (longest + longest / ANNOUNCEMENT_MARGIN_PARTS).min(self.context.plan.row_limits.longest);
        self.context.announced_row.set(announced);
        self.channel.announce_long_row(announced, self.consumer)
    }

    fn close(self) -> Result<Pumped, Error> {
        let Self {
            rows, encoded, keys, router, mut channel, consumer, probed_in_place, held_in_columns, ..
        } = self;
        // The scan's pages are freed before the wait for the others, and before the table is built.
        let scan = rows.finish();
        drop(encoded);
        router.flush(&mut channel, consumer)?;
        let pooled_keys = keys.map(|keys| keys.pool(&mut channel, consumer)).transpose()?.unwrap_or_default();
        let hot_keys = channel.close(consumer)?;
        spilljoin_platform::return_freed_memory();
        Ok(Pumped { scan, probed_in_place, held_in_columns, hot_keys, pooled_keys })
    }
}

impl<'s, C: JoinConsumer<'s>> Inlet for Running<'_, '_, C> {
    fn push(&mut self, arrays: Arrays) -> Result<(), Error> {
        self.steps.rows.batches().hand(arrays);
        self.drain()
    }

    fn serve(&mut self) -> Result<bool, Error> {
        self.steps.channel.serve(self.steps.consumer)
    }

    fn wants_rows(&mut self) -> bool {
        self.steps.consumer.sink().wants_rows()
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        self.steps.consumer.make_room(wanted)
    }
}
