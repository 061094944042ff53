//! A study's tidy table.

use std::path::Path;

use crate::Error;

/// Adds a row of `column = value` pairs. Values are the studies' own words and numbers.
macro_rules! record {
    ($lab:expr, $($column:ident = $value:expr),+ $(,)?) => {
        $lab.results.rows.push(vec![$((stringify!($column), $crate::experiments::results::cell($value))),+])
    };
}
pub(super) use record;

pub(super) type ResultRow = Vec<(&'static str, String)>;

#[derive(Default)]
pub(super) struct Results {
    pub rows: Vec<ResultRow>,
}

/// A fraction keeps five decimals, and one that is undefined is left empty.
pub(super) fn cell(value: impl ToString) -> String {
    let text = value.to_string();
    match text.parse::<f64>() {
        Ok(number) if !number.is_finite() => String::new(),
        Ok(number) if text.contains('.') => ((number * 1e5).round() / 1e5).to_string(),
        _ => text,
    }
}

pub(super) fn get<'a>(row: &'a ResultRow, column: &str) -> &'a str {
    row.iter().find(|(name, _)| *name == column).map_or("", |(_, value)| value)
}

/// The distinct items, in the order in which they first appear.
pub(super) fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}

impl Results {
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        let columns = distinct(self.rows.iter().flatten().map(|(name, _)| *name));
        let line = |row| columns.iter().map(|column| get(row, column)).collect::<Vec<_>>().join(",") + "\n";
        std::fs::write(path, columns.join(",") + "\n" + &self.rows.iter().map(line).collect::<String>())
            .map_err(Error::file(path))
    }
}
