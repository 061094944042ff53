//! Watching and cancelling a join.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};

use spilljoin_platform::lock;
use spilljoin_runtime::Control;

use crate::Report;

/// Watches one join or query from any thread. Its clones watch the same.
///
/// ```
/// use spilljoin::{Join, Monitor};
///
/// let monitor = Monitor::new();
/// let join = Join::new("examples/orders.csv", "examples/customers.csv").on("customer_id", "customer_id");
/// join.clone().monitor(&monitor).count()?;
/// assert_eq!(monitor.report().map(|report| report.rows_left), Some(4));
///
/// monitor.cancel();
/// assert!(join.monitor(&monitor).count().is_err_and(|error| error.is_cancelled()));
/// # Ok::<(), spilljoin::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Monitor(Arc<Watched>);

#[derive(Default)]
struct Watched {
    /// A panic in its callback cannot leave it inconsistent, so a `Join` can stay `UnwindSafe`.
    control: AssertUnwindSafe<Arc<Control>>,
    report: Mutex<Option<Report>>,
}

/// What a join is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// Finding the inputs' files and columns, and checking that keys are unique if that was asked for.
    Opening,
    /// Reading one input, usually the smaller, into a hash table.
    Building,
    /// Reading the other input, and looking up its keys in that table.
    Probing,
    /// Joining what was spilled, or giving the rows that were grouped or sorted.
    Finishing,
    /// In a query: reading the rows to be grouped.
    Grouping,
    /// In a query: reading the rows to be sorted, for `order by` or a window.
    Sorting,
    /// In a query: reading a result that several stages will need.
    Buffering,
}

/// How far a join is.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The phase of the worker that is furthest. A query goes through the phases once for each of its joins.
    pub phase: Phase,
    /// The stage that it is in, from 1.
    pub stage: usize,
    /// The number of stages, which is 1 for a join. It is 0 until there is a plan.
    pub stages: usize,
    /// Rows read from all inputs.
    pub rows_read: u64,
    /// Rows of the result.
    pub rows_written: u64,
    /// Bytes written to spill files.
    pub bytes_spilled: u64,
    /// An estimate of the share of the work that is done, from 0 to 1, unless an input's size is unknown.
    pub done: Option<f64>,
}

impl Monitor {
    /// A monitor to give to [`Join::monitor`](crate::Join::monitor).
    pub fn new() -> Self {
        Self::default()
    }

    /// A monitor that passes each note to a function as soon as it is made. A note says what was detected
    /// about an input, or gives a hint. The function may be called on any thread, and the join waits for it.
    pub fn with_notes(on_note: impl Fn(&str) + Send + Sync + 'static) -> Self {
        let control = AssertUnwindSafe(Arc::new(Control::new(on_note)));
        Self(Arc::new(Watched { control, report: Mutex::default() }))
    }

    /// How far the join is.
    pub fn progress(&self) -> Progress {
        use spilljoin_runtime::Phase as Inner;
        let progress = self.0.control.progress();
        let phase = match progress.phase {
            Inner::Opening | Inner::Validating => Phase::Opening,
            Inner::Building => Phase::Building,
            Inner::Probing => Phase::Probing,
            Inner::Finishing => Phase::Finishing,
            Inner::Grouping => Phase::Grouping,
            Inner::Sorting => Phase::Sorting,
            Inner::Buffering => Phase::Buffering,
        };
        Progress {
            phase,
            stage: progress.stage + 1,
            stages: progress.stages,
            rows_read: progress.rows_read,
            rows_written: progress.rows_written,
            bytes_spilled: progress.bytes_spilled,
            done: progress.done,
        }
    }

    /// Stops the join soon. It then fails with an error that [`is_cancelled`](crate::Error::is_cancelled), and
    /// leaves no file. So does any later join with this monitor.
    pub fn cancel(&self) {
        self.0.control.cancel();
    }

    /// The report, once the join has succeeded.
    pub fn report(&self) -> Option<Report> {
        lock(&self.0.report).clone()
    }

    pub(crate) fn control(&self) -> &Arc<Control> {
        &self.0.control
    }

    /// Forgets the progress and the report of an earlier join.
    pub(crate) fn reset(&self) {
        *lock(&self.0.report) = None;
        self.0.control.set_progress(Default::default());
    }

    pub(crate) fn keep(&self, report: Report) {
        *lock(&self.0.report) = Some(report);
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Monitor").field(&self.progress()).finish()
    }
}
