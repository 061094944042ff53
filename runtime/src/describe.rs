//! Looks at one input without running a job on it. The input is opened as a job opens it, so what is told holds there.

use std::path::PathBuf;
use std::sync::Arc;

use spilljoin_formats::{Allowance, BatchSource};
use spilljoin_frames::ByteSize;
use spilljoin_scan::{FirstRows, KindsRequest};
use spilljoin_types::MAX_ROW_BYTES;
use spilljoin_types::schema::{Kind, Kinds, Table};

use crate::cap::{MIB, PROCESS_BYTES};
use crate::control::Control;
use crate::error::Error;
use crate::exec::{Node, OpenedNode, Visibility};
use crate::job::Job;

const LACKS_ROOM: &str =
    "its rows need more memory, so the first ones and the kinds of text may be missing; raise --memory";
const SHOWN_ROWS: usize = 5;
/// The least that a reader needs, beside the program and the list of files.
const LEAST_READING_BYTES: u64 = 12 * MIB;
/// Pages take one part in so many of what is free, and a row another. The rest is for their decoded values.
const PAGE_PARTS: u64 = 2;
const ROW_PARTS: u64 = 8;

/// What has been found out about an input.
#[allow(missing_docs)]
pub struct Overview {
    /// Every column of text has its sample.
    pub table: Table,
    pub detected: Vec<(String, String)>,
    /// Batches have none.
    pub files: Vec<PathBuf>,
    pub bytes: Option<u64>,
    pub first_rows: FirstRows,
    pub notes: Vec<String>,
}

/// Describes a job's only input, within the job's cap. `batches` take the place of its files.
pub fn describe(
    job: &Job,
    mut batches: Option<BatchSource>,
    control: &Arc<Control>,
) -> Result<Overview, Error> {
    job.check_inputs()?;
    let mut job = job.clone();
    let can_repeat = batches.is_none() && job.inputs.iter().all(|input| !input.is_pipe());
    loop {
        match attempt(&job, batches.take(), control) {
            _ if control.is_cancelled() => return Err(Error::Cancelled),
            // The file may quote otherwise than its start showed, as a job would find too.
            Err(error) if can_repeat && job.retry.add(error.retry()) => {
                spilljoin_platform::return_freed_memory()
            }
            result => return result,
        }
    }
}

fn attempt(job: &Job, batches: Option<BatchSource>, control: &Arc<Control>) -> Result<Overview, Error> {
    let has_files = batches.is_none();
    let visibility = vec![batches.map_or(Visibility::Shared, Visibility::Batches)];
    let mut node = OpenedNode::open(job, Node::ALONE, visibility, control)?;
    let cap = node.cap;
    let input = node.inputs.first_mut().ok_or_else(|| Error::Bug("there is no input to describe".into()))?;
    input.table().clone().complete(&[])?;

    let held = PROCESS_BYTES + input.listing_bytes() + job.transfer_bytes(cap, 1);
    let free = cap.saturating_sub(held);
    if free < LEAST_READING_BYTES {
        let needed = (held + LEAST_READING_BYTES).next_multiple_of(MIB);
        return Err(Error::TooLittleToDescribe { cap: ByteSize(cap), needed: ByteSize(needed) });
    }
    let allowance = Allowance { row: (free / ROW_PARTS).min(MAX_ROW_BYTES as u64), pages: free / PAGE_PARTS };
    let first_rows = if input.reading_bytes(&input.whole_rows(), cap)? > allowance.pages {
        input.unread_rows()
    } else {
        let all_columns = KindsRequest { names: None, ..KindsRequest::default() };
        input.sample_kinds(&all_columns, allowance.pages, || control.is_cancelled());
        let first_rows = input.first_rows(SHOWN_ROWS, allowance, || control.is_cancelled());
        first_rows.map_err(|error| Error::from(error).with_advice(1))?
    };

    let mut notes = input.notes();
    notes.extend(notes_on_columns(input.table()));
    notes.extend(first_rows.lacks_room.then(|| LACKS_ROOM.into()));
    Ok(Overview {
        table: input.table().clone(),
        detected: input.detected(),
        files: input.paths().filter(|_| has_files).collect(),
        bytes: input.stored_bytes().filter(|_| has_files),
        first_rows,
        notes,
    })
}

/// Which columns cannot be read, and which spell numbers or dates in a way that a job would remark on.
fn notes_on_columns(table: &Table) -> impl Iterator<Item = String> {
    table.columns.iter().enumerate().filter_map(|(index, column)| {
        if let Err(error) = column.check_type() {
            return Some(error.to_string());
        }
        let kind = column.sample.kinds().and_then(Kinds::first)?;
        let note = column.sample.note_on_reading(kind == Kind::Number)?;
        Some(format!("{} {note}", table.column_label(index)))
    })
}
