//! How far a column's statistics can be believed. A wrong bound loses rows, so old writers get little trust.

use parquet::basic::ColumnOrder;

use super::source::SourceFile;

/// Writers, by the start of their names, and the first version of each whose statistics are believed.
///
/// Earlier versions compared the bytes of strings or decimals as signed numbers, as in PARQUET-686 and
/// PARQUET-1655, or let NaNs spoil the bounds, or miscounted nulls. The versions leave a margin.
const FIRST_TRUSTED: [(&str, [u32; 2]); 3] =
    [("parquet-mr", [1, 10]), ("parquet-cpp", [6, 0]), ("parquet-rs", [20, 0])];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trust {
    /// The bounds are in an order that is not known here.
    Nothing,
    /// Only the bounds of what is stored as signed integers or booleans, which every writer orders alike.
    SignedIntegers,
    Everything,
}

impl Trust {
    pub fn of(file: &SourceFile, leaf: usize) -> Self {
        let metadata = file.metadata.file_metadata();
        match metadata.column_orders().and_then(|orders| orders.get(leaf)) {
            Some(ColumnOrder::UNKNOWN) => Self::Nothing,
            None | Some(ColumnOrder::UNDEFINED) => Self::SignedIntegers,
            Some(_) if metadata.created_by().is_none_or(is_old_writer) => Self::SignedIntegers,
            Some(_) => Self::Everything,
        }
    }
}

/// A writer names itself as in `parquet-mr version 1.8.1 (build 4aba4da)`.
fn is_old_writer(created_by: &str) -> bool {
    let (name, version) = created_by.split_once(" version ").unwrap_or((created_by, ""));
    let mut numbers = version.split(|symbol: char| !symbol.is_ascii_digit());
    let version = [(); 2].map(|()| numbers.next().and_then(|number| number.parse().ok()).unwrap_or(0));
    FIRST_TRUSTED.iter().any(|(writer, first)| name.starts_with(writer) && version < *first)
}
