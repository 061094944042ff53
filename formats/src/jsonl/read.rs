//! Reading JSON objects, one on each line.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::builder::StringViewBuilder;
use arrow_array::{ArrayRef, BooleanArray, Int64Array};
use arrow_schema::DataType;
use spilljoin_storage::InputFile;
use spilljoin_types::json::FieldNames;
use spilljoin_types::parse::plain;
use spilljoin_types::schema::{ColumnType, FieldCatalog, TypeCandidates};
use spilljoin_types::{Error, InputError, Location, MAX_ROW_BYTES, json};

use super::Layout;
use crate::format::{
    Allowance, BatchReader, Division, FileBatch, FileDescription, FileSource, Format, Poll, ReadOptions,
    ReadRequest,
};
use crate::text::{ChunkReader, RecordSyntax, TextFile, lines};

/// The most cells in a batch, since short lines can stand for wide rows of nulls.
const BATCH_CELLS: usize = 32 << 10;

#[derive(Debug)]
struct JsonFile {
    text: Arc<TextFile>,
    syntax: Arc<dyn RecordSyntax>,
    comment: Option<Arc<str>>,
}

/// Describes a text of objects.
pub(crate) fn describe_objects(
    mut text: TextFile,
    layout: Layout,
    options: &ReadOptions,
) -> Result<FileDescription, Error> {
    let format = if matches!(layout, Layout::Lines(_)) { Format::JSON_LINES } else { Format::JSON };
    if let Layout::InnerArray(start) = layout {
        text.header_bytes = start;
    }
    let syntax = Arc::new(layout);
    // Only a pass over all of it tells its columns.
    text.file.spool()?;
    let bytes = text.bytes();
    let source =
        JsonFile { text: Arc::new(text), syntax, comment: options.comment.as_deref().map(Arc::from) };
    Ok(FileDescription {
        format,
        fields: Vec::new(),
        bytes,
        field_weights: Vec::new(),
        source: Arc::new(source),
    })
}

impl FileSource for JsonFile {
    fn file(&self) -> &InputFile {
        &self.text.file
    }

    fn division(&self) -> Division<'_> {
        self.text.division(&*self.syntax)
    }

    fn reading_bytes(&self, _: &[usize]) -> Result<u64, Error> {
        Ok(self.text.reading_bytes())
    }

    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        let mut wanted = WantedFields { comment: self.comment.clone(), ..WantedFields::default() };
        for column in request.fields.iter().map(|&field| &request.table.columns[field]) {
            wanted.names.add(&column.name);
            wanted.types.push(match column.values {
                ColumnType::Json(candidates) => candidates,
                _ => TypeCandidates::TEXT,
            });
        }
        let others = request
            .table
            .columns
            .iter()
            .enumerate()
            .filter(|(field, _)| request.fields.binary_search(field).is_err());
        let mut order = request.fields.to_vec();
        for (field, column) in others {
            wanted.names.add(&column.name);
            order.push(field);
        }
        wanted.guessed = request.guessed.map(|guessed| order.iter().map(|&field| guessed[field]).collect());
        let syntax = Arc::clone(&self.syntax);
        let chunks =
            ChunkReader::open(&self.text, syntax, request.part, request.row_limit, request.progress)?;
        Ok(JsonReader::boxed(chunks, Arc::new(wanted)))
    }

    fn detected(&self) -> Vec<(&'static str, String)> {
        self.text.detected()
    }

    fn notes(&self) -> Vec<String> {
        self.text.notes()
    }
}

/// What all the readers of one part are to take from it.
#[derive(Default)]
struct WantedFields {
    /// The fields of a batch in their order, and then the others.
    names: FieldNames,
    /// One for each field of a batch.
    types: Vec<TypeCandidates>,
    /// One for each name, if the columns were guessed.
    guessed: Option<Vec<TypeCandidates>>,
    /// Lines that start with this are skipped.
    comment: Option<Arc<str>>,
}

impl WantedFields {
    /// Each line from an offset on that is neither blank nor a comment, with its offset.
    fn records<'a>(&self, text: &'a [u8], from: usize) -> impl Iterator<Item = (usize, &'a [u8])> {
        let is_comment =
            |line: &[u8]| self.comment.as_ref().is_some_and(|prefix| line.starts_with(prefix.as_bytes()));
        let all = lines(&text[from..]).map(move |(offset, line)| (from + offset, line));
        all.filter(move |(_, line)| !line.trim_ascii().is_empty() && !is_comment(line))
    }
}

struct JsonReader {
    chunks: ChunkReader,
    wanted: Arc<WantedFields>,
    names: FieldNames,
    arrays: Vec<ArrayRef>,
    /// Where each row of the batch starts in the chunk.
    offsets: Vec<usize>,
}

impl JsonReader {
    fn boxed(chunks: ChunkReader, wanted: Arc<WantedFields>) -> Box<dyn BatchReader> {
        Box::new(Self {
            chunks,
            names: wanted.names.clone(),
            wanted,
            arrays: Vec::new(),
            offsets: Vec::new(),
        })
    }

    /// Makes a batch of the chunk's next lines, and gives where they end. An error has its offset.
    fn parse(&mut self) -> Result<usize, (usize, InputError)> {
        let text = self.chunks.text();
        let width = self.wanted.types.len().max(1);
        let mut end = text.len();
        let mut cells = Vec::new();
        let mut fields = Vec::new();
        let mut seen = self.wanted.guessed.clone();
        for (offset, line) in self.wanted.records(text, self.chunks.parsed()) {
            let row = cells.len();
            if row >= BATCH_CELLS {
                end = offset;
                break;
            }
            json::parse_record(line, &mut fields).map_err(|cause| (offset, cause))?;
            cells.resize(row + width, None);
            for (place, (name, raw)) in fields.iter().enumerate() {
                let slot = self.names.find(name, place);
                if let Some(seen) = &mut seen {
                    let candidates = &mut seen[slot.ok_or((offset, InputError::WrongGuess))?];
                    if *raw != "null" {
                        candidates.see_json(raw);
                    }
                }
                let Some(slot) = slot.filter(|&slot| slot < self.wanted.types.len()) else { continue };
                if cells[row + slot].replace(*raw).is_some() {
                    return Err((offset, InputError::Json(format!("it has the field {name:?} twice"))));
                }
            }
            self.offsets.push(offset);
        }
        if !seen
            .iter()
            .flatten()
            .zip(self.wanted.guessed.iter().flatten())
            .all(|(seen, guessed)| seen.decides_as(*guessed))
        {
            return Err((self.chunks.parsed(), InputError::WrongGuess));
        }
        for (slot, &candidates) in self.wanted.types.iter().enumerate() {
            let cells = cells.iter().skip(slot).step_by(width).map(|cell| cell.filter(|&raw| raw != "null"));
            self.arrays.push(array(self.offsets.iter().copied().zip(cells), candidates)?);
        }
        Ok(end)
    }
}

impl BatchReader for JsonReader {
    fn fork(&self) -> Box<dyn BatchReader> {
        Self::boxed(self.chunks.fork(), Arc::clone(&self.wanted))
    }

    fn advance(&mut self, allowance: Allowance) -> Result<Poll, Error> {
        self.arrays.clear();
        self.offsets.clear();
        let poll = self.chunks.advance(allowance.row)?;
        if poll == Poll::Ready {
            let end = self.parse().map_err(|fault| self.chunks.explain(fault))?;
            self.chunks.set_parsed(end);
        }
        Ok(poll)
    }

    fn batch(&self) -> FileBatch<'_> {
        FileBatch::Columns { rows: self.offsets.len(), arrays: &self.arrays }
    }

    fn locate(&self, row: usize) -> Location {
        self.chunks.locate(self.offsets.get(row).copied().unwrap_or(0))
    }

    fn find_fields(&mut self, catalog: &mut FieldCatalog) -> Result<Poll, Error> {
        // Nothing is copied, so any row that fits the chunk has room.
        let poll = self.chunks.advance(MAX_ROW_BYTES as u64)?;
        if poll == Poll::Ready {
            catalog.enter_chunk(self.chunks.order());
            let mut fields = Vec::new();
            for (offset, line) in self.wanted.records(self.chunks.text(), 0) {
                let explain = |cause| self.chunks.explain((offset, cause));
                json::parse_record(line, &mut fields).map_err(explain)?;
                for (place, (name, value)) in fields.iter().enumerate() {
                    catalog.see(place, name, value).map_err(explain)?;
                }
            }
            self.chunks.set_parsed(self.chunks.text().len());
        }
        Ok(poll)
    }
}

fn array<'a>(
    cells: impl Iterator<Item = (usize, Option<&'a str>)>,
    candidates: TypeCandidates,
) -> Result<ArrayRef, (usize, InputError)> {
    fn collect<'a, T, A: FromIterator<Option<T>>>(
        cells: impl Iterator<Item = (usize, Option<&'a str>)>,
        parse: impl Fn(&'a str) -> Result<T, InputError>,
    ) -> Result<A, (usize, InputError)> {
        cells.map(|(offset, raw)| raw.map(&parse).transpose().map_err(|problem| (offset, problem))).collect()
    }
    fn strings<'a>(
        cells: impl Iterator<Item = (usize, Option<&'a str>)>,
        parse: impl Fn(&'a str) -> Result<Cow<'a, str>, InputError>,
    ) -> Result<ArrayRef, (usize, InputError)> {
        let mut builder = StringViewBuilder::with_capacity(cells.size_hint().0);
        for (offset, raw) in cells {
            builder.append_option(raw.map(&parse).transpose().map_err(|problem| (offset, problem))?);
        }
        Ok(Arc::new(builder.finish()))
    }
    // A value has another type than its column only if the file has changed since its columns were found.
    Ok(match candidates.json_type() {
        Some(DataType::Int64) => Arc::new(collect::<i64, Int64Array>(cells, |raw| {
            let quick = plain::number(raw.as_bytes()).and_then(|number| number.with_scale(0));
            quick.map_or_else(|| serde_json::from_str(raw).map_err(json::invalid), Ok)
        })?),
        Some(DataType::Boolean) => Arc::new(collect::<bool, BooleanArray>(cells, |raw| {
            serde_json::from_str(raw).map_err(json::invalid)
        })?),
        Some(_) => strings(cells, |raw| {
            if raw.starts_with('"') { Ok(json::decode_string(raw)) } else { json::unescape(raw) }
        })?,
        None if candidates.all_doubles() => strings(cells, |raw| Ok(raw.into()))?,
        None => strings(cells, |raw| Ok(json::quote_non_finite(raw)))?,
    })
}
