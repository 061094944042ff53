//! What an operator runs in: a task on a worker, with its inputs, its output and its memory.
//!
//! Each stage of a plan is a *task*: a coroutine, written as a plain loop, that can pause anywhere. A task that reads
//! another stage starts that stage's task, so a worker's tasks form a chain from a scan to the last stage. The `driver`
//! resumes them in turn. At most one batch lies between two tasks, so a slow stage holds back those before it.
//!
//! | Module | Job |
//! |---|---|
//! | `resources` | What the workers of a process share |
//! | `worker` | What one worker keeps from stage to stage |
//! | `task` | One stage on one worker, and how it pauses |
//! | `input`, `output` | The batches that a task reads, and where its rows go |
//! | `pool`, `held`, `stores` | Reservations of memory, and the state that spills when one has to shrink |
//! | `rows`, `shuffle` | Batches as rows, and rows on their way to other workers |
//! | `held_back` | Output that waits for its turn |
//! | `stored` | Rows that a step of a resumable query leaves for a later one |
//! | `driver` | The worker's loop |

mod driver;
mod held;
mod held_back;
mod input;
mod output;
mod pool;
mod resources;
mod rows;
mod shuffle;
mod stored;
mod stores;
mod task;
mod worker;

pub(crate) use self::driver::drive;
pub(crate) use self::held::{Held, Spillable};
pub(crate) use self::input::{Input, Reader};
pub(crate) use self::output::Output;
pub(crate) use self::pool::Reservation;
pub(crate) use self::resources::RunResources;
pub(crate) use self::rows::{RowEncoder, RowWriter, layout_of};
pub(crate) use self::shuffle::Shuffle;
pub(crate) use self::stored::StoredWriter;
pub(crate) use self::stores::Sorting;
pub(crate) use self::task::Task;
pub(crate) use self::worker::Worker;
