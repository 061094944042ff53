//! The filled cells of a sheet, and their addresses.

/// A row that has at least one filled cell.
pub(super) struct SheetRow {
    /// Counting from 0.
    pub number: u32,
    /// In the order of their columns.
    pub cells: Vec<FilledCell>,
}

#[derive(Clone)]
pub(super) struct FilledCell {
    /// Counting from 0.
    pub column: u32,
    /// The last column and row that it covers. They are its own, unless it is merged.
    pub last_column: u32,
    pub last_row: u32,
    pub content: Content,
    pub text: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Text,
    /// A number, a time, a boolean or an error.
    Value,
    /// A formula with no stored result. Its text is empty.
    Uncalculated,
    /// A formula with the result 0, which some writers store for every formula.
    PerhapsUncalculated,
}

impl SheetRow {
    pub fn memory_bytes(&self) -> usize {
        self.cells.iter().map(|cell| size_of::<FilledCell>() + cell.text.len()).sum()
    }
}

/// The row and the column of an address such as `B7`, counting from 0.
pub(super) fn parse_address(address: &str) -> Option<(u32, u32)> {
    let (letters, digits) = address.split_at(address.bytes().take_while(u8::is_ascii_alphabetic).count());
    let column = letters.bytes().try_fold(0u32, |column, letter| {
        column.checked_mul(26)?.checked_add(u32::from(letter.to_ascii_uppercase() - b'A') + 1)
    })?;
    Some((digits.parse::<u32>().ok()?.checked_sub(1)?, column.checked_sub(1)?))
}

pub(super) fn address(row: u32, column: u32) -> String {
    let mut address = (u64::from(row) + 1).to_string();
    for rest in std::iter::successors(Some(column), |rest| (rest / 26).checked_sub(1)) {
        address.insert(0, char::from(b'A' + (rest % 26) as u8));
    }
    address
}
