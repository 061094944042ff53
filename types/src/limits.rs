//! Limits that hold for every input, whatever the memory.

/// The longest row that any job takes. A job with little memory has a lower limit.
pub const MAX_ROW_BYTES: usize = 64 << 20;

/// The most columns that an input may have.
pub const MAX_COLUMNS: usize = 20_000;

/// The most bytes that the names of a JSON input's fields, or a workbook's header, may take together.
pub const MAX_NAME_BYTES: usize = 1 << 20;
