//! Passes over a whole input before the join, for what no sample can tell: every field of JSON, and the
//! types that would change no value of a text column. A job that can start over may guess those from the first rows.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use spilljoin_formats::{Allowance, OpenOptions, Poll};
use spilljoin_storage::PartitionFolder;
use spilljoin_types::batch::Batch;
use spilljoin_types::parse::TextColumn;
use spilljoin_types::schema::{Column, ColumnType, FieldCatalog, Table, TypeCandidates, ValueKind};
use spilljoin_types::{Error, Inference, Location};

use crate::file::{TableFile, unread_text};
use crate::guess::Guess;
use crate::{Portion, Scan, ScanRequest, Share, Splits};

/// A guess is made from so many chunks of text, and only for an input of at least so many bytes.
const GUESSING_CHUNKS: usize = 8;
const LEAST_GUESSED_BYTES: u64 = 8 << 20;
/// It is then tried on some rows at so many places, since a guess that fails late costs a whole run.
const TRIED_PLACES: usize = 16;

pub(crate) struct SchemaPass<'a> {
    pub files: &'a Arc<[TableFile]>,
    pub length: u64,
    pub options: OpenOptions<'a>,
}

/// How much of an input a pass reads.
#[derive(Clone, Copy, PartialEq)]
enum Extent {
    Start,
    Whole,
}

/// What each thread of a pass has found, and the share of the input that they read.
type Found<T> = (Vec<T>, f64);

impl SchemaPass<'_> {
    /// Adds to a table what only its rows can tell. Gives a guess, if not all of them were read.
    pub fn complete(&self, table: &mut Table) -> Result<Option<Arc<Guess>>, Error> {
        let Some(guessed) = self.guess(table) else {
            return self.examine(table, Extent::Whole).map(|()| None);
        };
        *table = guessed;
        Ok(Some(Arc::new(Guess::of(table))))
    }

    fn examine(&self, table: &mut Table, extent: Extent) -> Result<(), Error> {
        if table.holds(ValueKind::Json) {
            self.find_fields(table, extent)?;
        }
        self.options.inference.map_or(Ok(()), |inference| self.infer_types(table, inference, extent))
    }

    /// The table by the first rows, if a pass would be long and nothing speaks against that.
    fn guess(&self, table: &Table) -> Option<Table> {
        let needs_pass =
            table.holds(ValueKind::Json) || table.holds(ValueKind::Text) && self.options.inference.is_some();
        let is_plain = |file: &TableFile| file.folders.is_empty() && !file.file().is_remote();
        let suits = self.options.guesses_types
            && self.length >= LEAST_GUESSED_BYTES
            && self.files.iter().all(is_plain);
        if !needs_pass || !suits {
            return None;
        }
        let mut guessed = table.clone();
        self.examine(&mut guessed, Extent::Start).ok()?;
        let guess = Arc::new(Guess::of(&guessed));
        let is_doubtful =
            guess.candidates.contains(&TypeCandidates::NONE) || note_on_types(&guessed).is_some();
        let holds_at = |index| {
            let splits = self.splits(&guessed, 1, Portion { index, count: TRIED_PLACES });
            Scan::new(Arc::new(splits.checking(Some(&guess)))).advance().is_ok()
        };
        (!is_doubtful && (1..TRIED_PLACES).all(holds_at)).then_some(guessed)
    }

    /// Checks a guess against all rows.
    pub fn check(&self, table: &Table, guess: &Arc<Guess>) -> Result<(), Error> {
        let splits = self.splits(table, self.options.threads, Portion::ALL).checking(Some(guess));
        self.read_through(&Arc::new(splits), |scan, (): &mut ()| scan.advance()).map(drop)
    }

    fn splits(&self, table: &Table, threads: usize, slice: Portion) -> Splits {
        let allowance = Allowance { row: self.options.row_limit as u64, pages: 0 };
        let request =
            ScanRequest { table: table.clone().into(), columns: Vec::new(), keys: Vec::new(), filter: None };
        Splits::new(
            self.files,
            self.length,
            self.options.read,
            request,
            Share { slice, ..Share::all(threads, allowance) },
        )
    }

    /// Runs `step` on an extent of the input.
    fn read<T: Default + Send>(
        &self,
        table: &Table,
        extent: Extent,
        step: impl Fn(&mut Scan, &mut T) -> Result<Poll, Error> + Sync,
    ) -> Result<Found<T>, Error> {
        if extent == Extent::Whole {
            let splits = Arc::new(self.splits(table, self.options.threads, Portion::ALL));
            return Ok((self.read_through(&splits, step)?, 1.0));
        }
        let splits = [Arc::new(self.splits(table, 1, Portion::ALL))];
        let (mut scan, mut found) = (Scan::new(Arc::clone(&splits[0])), T::default());
        for _ in 0..GUESSING_CHUNKS {
            step(&mut scan, &mut found)?;
        }
        Ok((vec![found], Splits::progress(&splits).filter(|&share| share > 0.0).unwrap_or(1.0)))
    }

    /// Runs `step` on each thread until the input is done, and gives what each thread found.
    fn read_through<T: Default + Send>(
        &self,
        splits: &Arc<Splits>,
        step: impl Fn(&mut Scan, &mut T) -> Result<Poll, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let OpenOptions { storage, threads, .. } = self.options;
        let failed = AtomicBool::new(false);
        let run = || {
            let mut scan = Scan::new(Arc::clone(splits));
            let mut found = T::default();
            while !failed.load(Relaxed) && !storage.cancelled.load(Relaxed) {
                if step(&mut scan, &mut found).inspect_err(|_| failed.store(true, Relaxed))? == Poll::Done {
                    break;
                }
            }
            Ok(found)
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..threads).map(|_| scope.spawn(run)).collect();
            let ended = threads.into_iter().map(|thread| thread.join());
            ended.map(|found| found.unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect()
        })
    }

    fn folders(&self) -> impl Iterator<Item = &PartitionFolder> {
        self.files.iter().flat_map(|file| &file.folders)
    }

    fn find_fields(&self, table: &mut Table, extent: Extent) -> Result<(), Error> {
        let (catalogs, share) = self.read(table, extent, Scan::find_fields)?;
        let columns = FieldCatalog::columns(catalogs);
        table.columns = columns.map_err(|cause| cause.at(Location::file(table.name.as_ref())))?;
        table.columns.iter_mut().for_each(|column| column.bytes = (column.bytes as f64 / share) as u64);
        for folder in self.folders() {
            if table.column_names().all(|name| name != folder.name) {
                table.columns.push(Column::new(folder.name.clone(), unread_text(self.options)));
            }
        }
        Ok(())
    }

    fn infer_types(&self, table: &mut Table, inference: Inference, extent: Extent) -> Result<(), Error> {
        let threads =
            if table.holds(ValueKind::Text) { self.examine_text(table, extent)?.0 } else { Vec::new() };
        for (index, column) in table.columns.iter_mut().enumerate() {
            let ColumnType::Text(candidates) = &mut column.values else { continue };
            for seen in threads.iter().filter_map(|thread| thread.get(index)) {
                candidates.merge(*seen);
            }
            let folders = self.folders().filter(|folder| folder.name == column.name);
            let values = folders.filter_map(|folder| folder.value.as_ref());
            for value in values.filter(|value| !self.options.read.nulls.contains(value)) {
                candidates.see_text(value.as_bytes());
            }
            if inference == Inference::Values {
                candidates.give_up_spelling();
            }
        }
        Ok(())
    }

    /// For each thread, the types that each column's values allow.
    fn examine_text(&self, table: &Table, extent: Extent) -> Result<Found<Vec<TypeCandidates>>, Error> {
        let nulls = &self.options.read.nulls;
        self.read(table, extent, |scan, columns: &mut Vec<TypeCandidates>| {
            columns.resize(table.columns.len(), TypeCandidates::NONE);
            let poll = scan.advance()?;
            if poll == Poll::Ready
                && let Batch::Text(text) = scan.batch()
            {
                for (column, candidates) in columns.iter_mut().enumerate().filter(|(_, seen)| !seen.is_text())
                {
                    candidates.see_column(&TextColumn { text, column, rows: 0..scan.rows(), nulls });
                }
            }
            Ok(poll)
        })
    }
}

/// Names the columns that stay text only because their spelling would change.
pub(crate) fn note_on_types(table: &Table) -> Option<String> {
    const NAMED: usize = 8;
    let could_be_typed = |column: &&Column| matches!(column.values, ColumnType::Text(candidates) if candidates.is_text_by_spelling());
    let columns: Vec<_> = table.columns.iter().filter(could_be_typed).collect();
    let mut names: Vec<_> = columns.iter().take(NAMED).map(|column| format!("{:?}", column.name)).collect();
    names.extend((columns.len() > NAMED).then(|| format!("and {} more", columns.len() - NAMED)));
    (!columns.is_empty())
        .then(|| format!("{}: --infer-types=values would also type {}", table.name, names.join(", ")))
}
