//! Columns that were guessed from the start of an input, so that the input need be read only once.
//!
//! Every scan checks each row against the guess before it gives that row. A job whose guess fails starts over.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use arrow_schema::DataType;
use spilljoin_types::batch::TextBatch;
use spilljoin_types::parse::TextColumn;
use spilljoin_types::schema::{ColumnType, Table, TypeCandidates};

use crate::window::Hint;

/// What a pass over all rows is expected to find.
#[derive(Debug)]
pub(crate) struct Guess {
    /// One for each of the table's columns.
    pub candidates: Vec<TypeCandidates>,
    is_confirmed: AtomicBool,
}

/// The check of a guess by the scans of some splits.
pub(crate) struct GuessCheck {
    pub guess: Arc<Guess>,
    /// Whether the splits are all of the input, and none has been passed over.
    covers_input: AtomicBool,
    unfinished_scans: AtomicUsize,
}

impl Guess {
    pub fn of(table: &Table) -> Self {
        let candidates = table.columns.iter().map(|column| match column.values {
            ColumnType::Text(candidates) | ColumnType::Json(candidates) => candidates,
            ColumnType::Typed(_) => TypeCandidates::TEXT,
        });
        Self { candidates: candidates.collect(), is_confirmed: AtomicBool::new(false) }
    }

    /// Whether all of the input's rows have been checked.
    pub fn is_confirmed(&self) -> bool {
        self.is_confirmed.load(SeqCst)
    }

    /// Whether it holds for some records. The values that it parses to find out are kept in the `hints`.
    pub fn holds_for(&self, text: TextBatch, nulls: &[String], hints: &mut [Hint]) -> bool {
        let mut typed = self.candidates.iter().enumerate().filter(|(_, guessed)| !guessed.is_text());
        typed.all(|(index, &guessed)| {
            let column = TextColumn { text, column: index, rows: 0..text.records.rows(), nulls };
            // A decimal of more digits was chosen by the digits of its values, and not by their spelling.
            let data_type =
                Some(guessed.text_type()).filter(|own| !matches!(own, DataType::Decimal128(19.., _)));
            hints[index] =
                data_type.and_then(|own| column.parse_plain(&own)).map_or(Hint::None, Hint::Parsed);
            let mut seen = guessed;
            if let Hint::None = hints[index] {
                seen.see_column(&column);
            }
            seen.decides_as(guessed)
        })
    }
}

impl GuessCheck {
    pub fn new(guess: &Arc<Guess>, covers_input: bool) -> Self {
        Self { guess: Arc::clone(guess), covers_input: covers_input.into(), unfinished_scans: 0.into() }
    }

    pub fn start_scan(&self) {
        self.unfinished_scans.fetch_add(1, SeqCst);
    }

    pub fn pass_over_split(&self) {
        self.covers_input.store(false, SeqCst);
    }

    /// A scan finishes only once no split is left, so the last to finish knows that all were read.
    pub fn finish_scan(&self) {
        if self.unfinished_scans.fetch_sub(1, SeqCst) == 1 && self.covers_input.load(SeqCst) {
            self.guess.is_confirmed.store(true, SeqCst);
        }
    }
}
