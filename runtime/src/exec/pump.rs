//! Moves one input from its scan, through the exchange, to the workers' consumers.

use std::sync::Arc;

use spilljoin_codec::{EncodedRows, RowSource, RuntimeFilter, ScanStats};
use spilljoin_expr::TextReading;
use spilljoin_formats::Poll;
use spilljoin_frames::Returns;
use spilljoin_hhj::emit_unmatched;
use spilljoin_scan::Scan;

use super::consumers::JoinConsumer;
use super::context::WorkerContext;
use super::row_number;
use super::shared_tables::SharedTables;
use crate::error::Error;
use crate::exchange::{BuildKeys, Channel, Consumer, Content, HotKey, Router};
use crate::plan::{InputId, PhysicalPlan, RowSelection};

/// A long row is announced as longer by one part in so many, so that rows which grow slowly do not each
/// stop all the workers.
const ANNOUNCEMENT_MARGIN_PARTS: u64 = 8;

/// One worker's pass over one input.
pub(super) struct Pump<'a> {
    pub input: InputId,
    /// Rules out rows that can have no partner.
    pub runtime_filter: RuntimeFilter,
    /// Says whether such rows, and those with a null key, go to the output.
    pub returns: Returns,
    pub router: &'a mut Router,
    /// Probe rows are joined with these where they are read, for as long as they are shared.
    pub tables: Option<SharedTables<'a>>,
    /// Gathers the keys that are read, for the scans of the other side.
    pub keys: Option<BuildKeys>,
    /// What the text of the as-of column must be, if the other side has shown that.
    pub text_reading: Option<TextReading>,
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
    pub text_reading: Option<TextReading>,
}

impl<'a> Pump<'a> {
    /// A pass that knows nothing of the other side, and gathers nothing for it.
    pub fn new(input: InputId, returns: Returns, router: &'a mut Router) -> Self {
        Self {
            input,
            runtime_filter: RuntimeFilter::default(),
            returns,
            router,
            tables: None,
            keys: None,
            text_reading: None,
        }
    }

    /// Scans and routes rows, and consumes those that arrive meanwhile, until every worker has finished.
    pub fn run<'s>(
        mut self,
        context: &mut WorkerContext,
        consumer: &mut impl JoinConsumer<'s>,
    ) -> Result<Pumped, Error> {
        let plan = context.plan;
        let input = &plan.inputs[self.input];
        let queue = &context.resources.inputs[self.input];
        let splits = Arc::clone(&queue.splits[context.endpoint.index() % queue.splits.len()]);
        let join_plan = Arc::clone(&queue.join_plan);
        let mut scan =
            RowSource::new(Scan::new(splits), join_plan, input.side, plan.hasher(), self.runtime_filter)?;
        scan.number_from(row_number::first_of(context.endpoint.index()));
        *scan.text_reading() = self.text_reading;
        if let RowSelection::Keys(slice) = input.rows {
            scan.keep_slice(slice);
        }
        if input.counts_keys {
            scan.count_keys();
        }
        let mut channel = context.endpoint.open(input.estimated_bytes);
        let mut scanned = EncodedRows::new(self.router.lanes());
        let mut rows_counted = 0;
        let mut probed_in_place = 0;
        let mut held_in_columns = 0;
        loop {
            let mut tables = self.tables.as_mut().and_then(SharedTables::lock);
            scan.allow(context.loan.allowance());
            let may_hold = tables.is_some() || consumer.joins_in_place();
            scan.hold_columns(may_hold.then_some(context.announced_row as usize));
            match scan.next(&mut scanned)? {
                Poll::Done => break,
                Poll::Needs(wanted) => {
                    drop(tables);
                    consumer.make_room(wanted)?;
                    continue;
                }
                Poll::Ready | Poll::Pending => {}
            }
            let longest = scanned.longest_row as u64;
            // Making room may end the sharing, so rows that have no payloads are joined before it.
            if longest > context.announced_row && scanned.held.is_none() {
                drop(tables);
                announce(longest, &mut context.announced_row, plan, &mut channel, consumer)?;
                tables = self.tables.as_mut().and_then(SharedTables::lock);
            }
            if let Some(keys) = &mut self.keys {
                keys.add(&scanned, &queue.keys_in_filters);
            }
            let rows = scanned.hashes.len() as u64;
            if scanned.held.is_some() {
                held_in_columns += rows + scanned.unmatched.rows().count() as u64;
            }
            let is_in_place = tables.is_some() || consumer.joins_in_place();
            if is_in_place {
                consumer.sink().start_step(scanned.held.take());
            }
            emit_unmatched(self.returns, input.side, scanned.unmatched.rows(), consumer.sink())?;
            if is_in_place {
                match tables {
                    Some(tables) => tables.probe(&scanned, consumer.sink())?,
                    None => scanned
                        .partitions
                        .iter()
                        .try_for_each(|lane| consumer.take(Content::Rows, lane.rows.bytes(), lane.count))?,
                }
                consumer.sink().end_step()?;
                probed_in_place += rows;
                if longest > context.announced_row {
                    announce(longest, &mut context.announced_row, plan, &mut channel, consumer)?;
                }
                self.router.tell_owners(&scanned, &mut channel, consumer)?;
            } else {
                self.router.route(&mut scanned, &mut channel, consumer)?;
            }
            channel.tick(consumer)?;
            context.metrics.add_rows_read(scan.rows_read() - rows_counted);
            rows_counted = scan.rows_read();
        }
        // The scan's pages are freed before the wait for the others, and before the table is built.
        let text_reading = *scan.text_reading();
        let scan = scan.finish();
        drop(scanned);
        self.router.flush(&mut channel, consumer)?;
        let pooled_keys =
            self.keys.map(|keys| keys.pool(&mut channel, consumer)).transpose()?.unwrap_or_default();
        let hot_keys = channel.close(consumer)?;
        spilljoin_platform::return_freed_memory();
        Ok(Pumped { scan, probed_in_place, held_in_columns, hot_keys, pooled_keys, text_reading })
    }
}

/// Has every worker make room for a row of this length.
fn announce(
    longest: u64,
    announced: &mut u64,
    plan: &PhysicalPlan,
    channel: &mut Channel,
    consumer: &mut impl Consumer,
) -> Result<(), Error> {
    *announced = (longest + longest / ANNOUNCEMENT_MARGIN_PARTS).min(plan.row_limits.longest);
    channel.announce_long_row(*announced, consumer)
}
