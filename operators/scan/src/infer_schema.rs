//! Passes over a whole input before the join, for what no sample can tell: every field of JSON, and the
//! types that would change no value of a text column.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use spilljoin_formats::{Allowance, OpenOptions, Poll};
use spilljoin_storage::PartitionFolder;
use spilljoin_types::batch::Batch;
use spilljoin_types::schema::{Column, ColumnType, FieldCatalog, Table, TypeCandidates, ValueKind};
use spilljoin_types::{Error, Inference, Location};

use crate::file::{TableFile, unread_text};
use crate::{Scan, ScanRequest, Share, Splits};

pub(crate) struct SchemaPass<'a> {
    pub files: &'a Arc<[TableFile]>,
    pub length: u64,
    pub options: OpenOptions<'a>,
}

impl SchemaPass<'_> {
    /// Adds to a table what only its rows can tell.
    pub fn complete(&self, table: &mut Table) -> Result<(), Error> {
        if table.holds(ValueKind::Json) {
            self.find_fields(table)?;
        }
        match self.options.inference {
            Some(inference) => self.infer_types(table, inference),
            None => Ok(()),
        }
    }

    /// Runs `step` on each thread until the input is done, and gives what each thread found.
    fn read_through<T: Default + Send>(
        &self,
        table: &Table,
        step: impl Fn(&mut Scan, &mut T) -> Result<Poll, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let OpenOptions { read, storage, threads, row_limit, .. } = self.options;
        let allowance = Allowance { row: row_limit as u64, pages: 0 };
        let request =
            ScanRequest { table: table.clone().into(), columns: Vec::new(), keys: Vec::new(), filter: None };
        let splits =
            Arc::new(Splits::new(self.files, self.length, read, request, Share::all(threads, allowance)));
        let failed = AtomicBool::new(false);
        let run = || {
            let mut scan = Scan::new(Arc::clone(&splits));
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

    fn find_fields(&self, table: &mut Table) -> Result<(), Error> {
        let catalogs = self.read_through(table, Scan::find_fields)?;
        let columns = FieldCatalog::columns(catalogs);
        table.columns = columns.map_err(|cause| cause.at(Location::file(table.name.as_ref())))?;
        for folder in self.folders() {
            if table.column_names().all(|name| name != folder.name) {
                table.columns.push(Column::new(folder.name.clone(), unread_text(self.options)));
            }
        }
        Ok(())
    }

    fn infer_types(&self, table: &mut Table, inference: Inference) -> Result<(), Error> {
        let threads = if table.holds(ValueKind::Text) { self.examine_text(table)? } else { Vec::new() };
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
    fn examine_text(&self, table: &Table) -> Result<Vec<Vec<TypeCandidates>>, Error> {
        let nulls = &self.options.read.nulls;
        self.read_through(table, |scan, columns: &mut Vec<TypeCandidates>| {
            columns.resize(table.columns.len(), TypeCandidates::NONE);
            let poll = scan.advance()?;
            if poll == Poll::Ready
                && let Batch::Text(text) = scan.batch()
            {
                for (column, candidates) in columns.iter_mut().enumerate().filter(|(_, seen)| !seen.is_text())
                {
                    for value in (0..scan.rows()).map(|row| text.value(row, column)) {
                        if !value.is_empty() && nulls.iter().all(|null| null.as_bytes() != &*value) {
                            candidates.see_text(&value);
                        }
                    }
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
