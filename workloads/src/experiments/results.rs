//! A study's tidy table.

use std::io;
use std::path::Path;

use crate::Error;

/// Adds a row of `column = value` pairs. Values are the studies' own words and numbers.
macro_rules! record {
    ($lab:expr, $($column:ident = $value:expr),+ $(,)?) => {
        $lab.results.rows.push(vec![$((stringify!($column).into(), $crate::experiments::results::cell($value))),+])
    };
}
pub(super) use record;

pub(super) type ResultRow = Vec<(String, String)>;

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
    row.iter().find(|(name, _)| name == column).map_or("", |(_, value)| value)
}

pub(super) fn number(row: &ResultRow, column: &str) -> Option<f64> {
    get(row, column).parse().ok()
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
    /// Reads what `write` wrote.
    pub fn read(path: &Path) -> Result<Self, Error> {
        std::fs::read_to_string(path).and_then(|text| Self::parse(&text)).map_err(Error::file(path))
    }

    /// No study has a comma or a quote in a value, so a line is split at every comma.
    pub fn parse(text: &str) -> io::Result<Self> {
        let cells = |line: &str| line.split(',').map(String::from).collect::<Vec<_>>();
        let columns = cells(text.lines().next().unwrap_or_default());
        let mut rows = Vec::new();
        for (number, line) in (1..).zip(text.lines()).skip(1).filter(|(_, line)| !line.is_empty()) {
            let values = cells(line);
            if values.len() != columns.len() {
                let (found, expected) = (values.len(), columns.len());
                return Err(io::Error::other(format!(
                    "line {number} has {found} values for {expected} columns"
                )));
            }
            rows.push(columns.iter().cloned().zip(values).collect());
        }
        Ok(Self { rows })
    }

    pub fn write(&self, path: &Path) -> Result<(), Error> {
        let columns = distinct(self.rows.iter().flatten().map(|(name, _)| name.as_str()));
        let line = |row| columns.iter().map(|column| get(row, column)).collect::<Vec<_>>().join(",") + "\n";
        std::fs::write(path, columns.join(",") + "\n" + &self.rows.iter().map(line).collect::<String>())
            .map_err(Error::file(path))
    }
}
