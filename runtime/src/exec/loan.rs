//! What one worker's join has lent, so that long rows and large pages fit under the cap.
//!
//! Pages stay with the worker that reads them. A long row may go to any worker, so its scan has all of
//! them make room before it is sent. Nothing is ever given back: where one long row is, more will be.

use std::cell::Cell;

use spilljoin_formats::Allowance;
use spilljoin_frames::ByteSize;

use crate::error::Error;
use crate::plan::MemoryGrants;

pub(super) struct Loan {
    grants: MemoryGrants,
    allowance: Cell<Allowance>,
    frames: Cell<usize>,
}

impl Loan {
    pub fn new(grants: MemoryGrants, allowance: Allowance) -> Self {
        Self { grants, allowance: allowance.into(), frames: grants.frames.into() }
    }

    /// What the worker's reading may use now.
    pub fn allowance(&self) -> Allowance {
        self.allowance.get()
    }

    /// The frames that its join may keep.
    pub fn frames(&self) -> usize {
        self.frames.get()
    }

    /// Allows at least so much. The join must then shrink to the frames that are left.
    pub fn raise(&self, wanted: Allowance) -> Result<(), Error> {
        let now = self.allowance();
        let raised = Allowance { row: now.row.max(wanted.row), pages: now.pages.max(wanted.pages) };
        let too_much = Error::NoRoom { row: ByteSize(raised.row), pages: ByteSize(raised.pages) };
        self.frames.set(self.grants.frames_beside(raised).ok_or(too_much)?);
        self.allowance.set(raised);
        Ok(())
    }
}
