//! What a finished join reports.

/// What a finished join reports.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The rows of the left input. In a query, they are those on the left of its last join.
    pub rows_left: u64,
    /// The same for the right.
    pub rows_right: u64,
    /// The rows of the result.
    pub rows_output: u64,
    /// Bytes written to spill files.
    pub bytes_spilled: u64,
    /// The time from opening the inputs to committing the output.
    pub seconds: f64,
    /// What was detected about the inputs, and any hints.
    pub notes: Vec<String>,
    pub(crate) full: spilljoin_runtime::Report,
}

impl Report {
    pub(crate) fn new(full: spilljoin_runtime::Report) -> Self {
        Self {
            rows_left: full.rows.left,
            rows_right: full.rows.right,
            rows_output: full.rows.output,
            bytes_spilled: full.spill.bytes_written,
            seconds: full.seconds,
            notes: full.notes.clone(),
            full,
        }
    }

    /// The full report, as `spilljoin join --report FILE.json` writes it.
    pub fn to_json(&self) -> String {
        self.full.to_json()
    }
}
