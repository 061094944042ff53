//! What one file is: its format, compression, encoding and columns.

use std::io;
use std::path::Path;
use std::sync::Arc;

use arrow_schema::{DataType, Field};

use super::Opening;
use super::charset::Charset;
use super::listing::Listed;
use super::packing::Packing;
use super::storage::{Storage, Stream, head};
use super::stream::{BatchStream, Prefetched};
use super::text_file::TextFile;
use crate::batch::Origin;
use crate::schema::{Column, Evidence, Values, loosely_equal, number_repeats};
use crate::{Error, Format, Problem, Table};

/// The deepest nesting of lists, structs and maps in a column.
const MAX_DEPTH: usize = 32;
/// A guess at how much smaller compression makes text, to compare the sizes of two inputs.
const TEXT_COMPRESSION: u64 = 4;

#[derive(Debug)]
pub(super) struct InputFile {
    pub storage: Storage,
    pub partitions: Vec<(String, Option<String>)>,
    /// Its own columns. A JSON Lines file has none: each line names its fields.
    pub names: Arc<[String]>,
    pub body: Body,
}

#[derive(Debug)]
pub(super) enum Body {
    Text(TextFile),
    /// The uncompressed bytes of each row group.
    Parquet {
        row_groups: Vec<u64>,
    },
    Arrow {
        largest_batch: u64,
    },
    Stream(Prefetched),
}

impl InputFile {
    /// Gives the file, and the table that it would be alone.
    pub fn open(Listed { path, partitions }: Listed, opening: Opening) -> Result<(Self, Table), Error> {
        let mut storage = Storage::open(path, opening)?;
        let place = storage.place();
        let read = |stream: io::Result<Stream>, length| {
            head(stream, length).map_err(|source| place.clone().unreadable(source))
        };
        let packing =
            storage.peek().and_then(Packing::of).map_err(|source| place.clone().unreadable(source))?;
        let start = read(storage.peek().and_then(|stream| packing.unpack(stream)), 4096)?;
        let binary = binary_format(&start, packing).map_err(|problem| problem.at(storage.place()))?;
        let mut format =
            opening.options.format.or(binary).or(Format::of_path(&storage.path)).unwrap_or(Format::Csv);
        if !format.is_text() || opening.twice || opening.inference.is_some() {
            storage.spool(opening)?;
        }
        let (body, fields, bytes) = match format {
            Format::Parquet => {
                let (fields, row_groups) = crate::parquet::describe(&storage)?;
                let bytes = row_groups.iter().sum();
                (Body::Parquet { row_groups }, fields, Some(bytes))
            }
            Format::Arrow | Format::ArrowStream => {
                format = Format::Arrow;
                let (fields, largest_batch) = crate::ipc::describe(&storage)?;
                (Body::Arrow { largest_batch }, fields, storage.size)
            }
            _ => {
                let charset = Charset::detect(&start, opening.options.encoding.as_deref());
                let charset = charset.map_err(|problem| problem.at(storage.place()))?;
                let (text, names) = TextFile::open(&storage, packing, charset, &mut format, opening)?;
                if text.json {
                    storage.spool(opening)?;
                }
                let bytes = storage
                    .size
                    .map(|size| if packing == Packing::None { size } else { size * TEXT_COMPRESSION });
                (
                    Body::Text(text),
                    names.into_iter().map(|name| Field::new(name, DataType::Utf8, true)).collect(),
                    bytes,
                )
            }
        };
        Self { storage, partitions, names: Arc::new([]), body }.described(fields, format, bytes, opening)
    }

    /// The same for batches, which `name` stands for in messages.
    pub fn of_stream(name: &Path, stream: BatchStream, opening: Opening) -> Result<(Self, Table), Error> {
        let (storage, schema) = (Storage::none(name.to_owned(), opening), stream.schema());
        let body =
            Body::Stream(Prefetched::start(stream).map_err(|source| storage.place().unreadable(source))?);
        let fields = schema.fields().iter().map(|field| field.as_ref().clone()).collect();
        Self { storage, partitions: Vec::new(), names: Arc::new([]), body }.described(
            fields,
            Format::Arrow,
            None,
            opening,
        )
    }

    fn described(
        self,
        fields: Vec<Field>,
        format: Format,
        bytes: Option<u64>,
        opening: Opening,
    ) -> Result<(Self, Table), Error> {
        let place = self.storage.place();
        if let Some(deep) = fields.iter().find(|field| depth(field.data_type()) > MAX_DEPTH) {
            return Err(Problem::TooDeep(MAX_DEPTH).at(place.column(deep.name())));
        }
        let text = Values::Text(if opening.inference.is_some() { Evidence::NONE } else { Evidence::TEXT });
        let names = number_repeats(&fields.iter().map(|field| field.name().clone()).collect::<Vec<_>>());
        let mut columns: Vec<_> = (names.into_iter().zip(fields))
            .map(|((name, repeated), field)| Column {
                name,
                repeated,
                values: if format.is_text() { text.clone() } else { Values::Typed(field) },
            })
            .collect();
        let names: Arc<[String]> = columns.iter().map(|column| column.name.clone()).collect();
        let folders = self
            .partitions
            .iter()
            .filter(|(name, _)| !names.is_empty() && !names.iter().any(|own| loosely_equal(own, name)));
        columns.extend(folders.map(|(name, _)| Column {
            name: name.clone(),
            repeated: false,
            values: text.clone(),
        }));
        let has_header =
            format.delimiter().is_none() || !opening.options.no_header || !opening.options.names.is_empty();
        let table = Table { name: place.to_string(), format: Some(format), has_header, bytes, columns };
        Ok((Self { names, ..self }, table))
    }

    /// Where this file has each of the table's columns.
    pub fn origins(&self, table: &Table) -> Vec<Origin> {
        let names: Vec<_> = self
            .names
            .iter()
            .chain(self.partitions.iter().map(|(name, _)| name))
            .map(String::as_str)
            .collect();
        let (own, folders) = names.split_at(self.names.len());
        let positions = table.positions_in(own).into_iter().zip(table.positions_in(folders));
        let origin = |(own, folder): (Option<usize>, Option<usize>)| match own {
            Some(field) => Origin::Field(field),
            None => Origin::Constant(folder.and_then(|folder| self.partitions[folder].1.clone())),
        };
        positions.map(origin).collect()
    }

    /// The file's own fields among the `needed` columns of the table, in the file's order.
    pub fn fields(&self, table: &Table, needed: &[usize]) -> Vec<usize> {
        let origins = self.origins(table);
        let own =
            |&column: &usize| if let Origin::Field(field) = origins[column] { Some(field) } else { None };
        let mut fields: Vec<_> = needed.iter().filter_map(own).collect();
        fields.sort_unstable();
        fields
    }

    /// A measure of how much memory the file may take to read, to compare with others.
    pub fn weight(&self) -> u64 {
        if let Body::Parquet { row_groups } = &self.body {
            row_groups.iter().copied().max().unwrap_or(0)
        } else {
            0
        }
    }

    /// What is not plain about the file.
    pub fn note(&self, table: &Table) -> Option<String> {
        let mut findings = Vec::new();
        if let Body::Text(text) = &self.body {
            findings
                .extend(text.charset.detected().map(|name| format!("read as {name} (--encoding overrides)")));
        }
        findings.extend(self.storage.notes());
        if !self.names.is_empty() && self.names.len() + self.partitions.len() < table.columns.len() {
            findings.push("columns that only other files have are null".into());
        }
        (!findings.is_empty()).then(|| findings.join("; "))
    }
}

/// The format that the first bytes announce, if any.
fn binary_format(start: &[u8], packing: Packing) -> Result<Option<Format>, Problem> {
    const CONVERT: &str = "export the table as Parquet or CSV, and join that";
    let is_control = |byte: u8| byte.is_ascii_control() && !byte.is_ascii_whitespace() && byte != 1;
    let refuse = |what, advice| Err(Problem::unsupported(what, advice));
    let format = match start {
        _ if crate::parquet::recognises(start) => Format::Parquet,
        _ if crate::ipc::recognises(start) => Format::Arrow,
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return refuse(
                "a workbook or a zip archive",
                "save the sheet as CSV, or unzip the archive, and join that",
            );
        }
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..]
        | [0xfd, b'7', b'z', b'X', b'Z', ..]
        | [4, 0x22, 0x4d, 0x18, ..] => {
            return refuse(
                "compressed with bzip2, xz or lz4",
                "decompress it into a pipe, as in `xzcat FILE | spilljoin join - …`",
            );
        }
        [b'O', b'b', b'j', 1, ..] => return refuse("an Avro file", CONVERT),
        [b'O', b'R', b'C', next, ..] if is_control(*next) => return refuse("an ORC file", CONVERT),
        _ if start.starts_with(b"SQLite format 3\0") => return refuse("an SQLite database", CONVERT),
        _ => return Ok(None),
    };
    if packing == Packing::None {
        Ok(Some(format))
    } else {
        refuse("a compressed Parquet or Arrow file", "decompress it first")
    }
}

fn depth(data_type: &DataType) -> usize {
    match data_type {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            1 + depth(item.data_type())
        }
        DataType::Map(entries, _) => depth(entries.data_type()),
        DataType::Struct(fields) => {
            1 + fields.iter().map(|field| depth(field.data_type())).max().unwrap_or(0)
        }
        _ => 0,
    }
}
