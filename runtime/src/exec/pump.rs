//! Moves one input from its scan, through the exchange, to the workers' consumers.

use std::sync::Arc;

use spilljoin_codec::{EncodedRows, RowSource, RuntimeFilter, ScanStats};
use spilljoin_formats::Poll;
use spilljoin_frames::Returns;
use spilljoin_hhj::emit_unmatched;
use spilljoin_scan::Scan;

use super::context::WorkerContext;
use crate::error::Error;
use crate::exchange::{Consumer, Router};
use crate::plan::InputId;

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
}

impl Pump<'_> {
    /// Scans and routes rows, and consumes those that arrive meanwhile, until every worker has finished.
    /// `inspect` sees each step of the scan before it is routed.
    pub fn run(
        self,
        context: &mut WorkerContext,
        consumer: &mut impl Consumer,
        mut inspect: impl FnMut(&EncodedRows),
    ) -> Result<ScanStats, Error> {
        let plan = context.plan;
        let input = &plan.inputs[self.input];
        let queue = &context.resources.inputs[self.input];
        let splits = Arc::clone(&queue.splits);
        let join_plan = Arc::clone(&queue.join_plan);
        let mut scan =
            RowSource::new(Scan::new(splits), join_plan, input.side, plan.hasher(), self.runtime_filter)?;
        if input.counts_keys {
            scan.count_keys();
        }
        let mut channel = context.endpoint.open(input.estimated_bytes);
        let mut scanned = EncodedRows::new(self.router.lanes());
        let mut rows_counted = 0;
        loop {
            scan.allow(context.loan.allowance());
            match scan.next(&mut scanned)? {
                Poll::Done => break,
                Poll::Needs(wanted) => consumer.make_room(wanted)?,
                Poll::Ready | Poll::Pending => {}
            }
            let longest = scanned.longest_row as u64;
            if longest > context.announced_row {
                let with_margin = longest + longest / ANNOUNCEMENT_MARGIN_PARTS;
                context.announced_row = with_margin.min(plan.row_limits.longest);
                channel.announce_long_row(context.announced_row, consumer)?;
            }
            emit_unmatched(self.returns, input.side, scanned.unmatched.rows(), consumer.output())?;
            inspect(&scanned);
            self.router.route(&mut scanned, &mut channel, consumer)?;
            channel.tick(consumer)?;
            context.metrics.add_rows_read(scan.rows_read() - rows_counted);
            rows_counted = scan.rows_read();
        }
        // The scan's pages are freed before the wait for the others, and before the table is built.
        let stats = scan.finish();
        self.router.flush(&mut channel, consumer)?;
        channel.close(consumer)?;
        spilljoin_platform::return_freed_memory();
        Ok(stats)
    }
}
