//! What one file is: its format, compression, encoding and columns.

use std::io::{self, Read};
use std::sync::Arc;

use arrow_schema::{DataType, Field};

use super::Opening;
use super::charset::Charset;
use super::listing::Listed;
use super::storage::{Storage, Stream};
use crate::batch::Origin;
use crate::csv::{self, Dialect};
use crate::schema::{Column, Evidence, Values, loosely_equal, number_repeats};
use crate::{Error, Format, Problem, Table};

/// Detection reads this much, and more only to finish a long header.
const HEAD: usize = 64 << 10;
const LONGEST_HEAD: usize = 2 << 20;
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
}

#[derive(Debug)]
pub(super) struct TextFile {
    packing: Packing,
    pub charset: Charset,
    pub dialect: Dialect,
    pub json: bool,
    /// The bytes and lines before the first row, once unpacked and narrowed.
    pub start: u64,
    pub lines: u64,
    findings: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Packing {
    None,
    Gzip,
    /// With a window of this many bits.
    Zstd(u32),
}

impl InputFile {
    /// Gives the file, and the table that it would be alone.
    pub fn open(Listed { path, partitions }: Listed, opening: Opening) -> Result<(Self, Table), Error> {
        let mut storage = Storage::open(path, opening.pipe)?;
        let place = storage.place();
        let read = |stream: io::Result<Stream>, length| {
            head(stream, length).map_err(|source| place.clone().unreadable(source))
        };
        let magic = read(storage.peek(), 16)?;
        let packing = Packing::of(&magic);
        let start = read(storage.peek().and_then(|stream| packing.unpack(stream)), 4096)?;
        let binary = binary_format(&start, packing).map_err(|problem| problem.at(storage.place()))?;
        let mut format =
            opening.options.format.or(binary).or(Format::of_path(&storage.path)).unwrap_or(Format::Csv);
        if !format.is_text() || opening.twice || opening.infer_types {
            storage.spool(opening)?;
        }
        let (body, fields, bytes) = match format {
            Format::Parquet => {
                let (fields, row_groups) = crate::parquet::describe(&storage)?;
                let bytes = row_groups.iter().sum();
                (Body::Parquet { row_groups }, fields, Some(bytes))
            }
            Format::Arrow => {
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
        if let Some(deep) = fields.iter().find(|field| depth(field.data_type()) > MAX_DEPTH) {
            return Err(Problem::TooDeep(MAX_DEPTH).at(place.column(deep.name())));
        }
        let text = Values::Text(if opening.infer_types { Evidence::NONE } else { Evidence::TEXT });
        let names = number_repeats(&fields.iter().map(|field| field.name().clone()).collect::<Vec<_>>());
        let mut columns: Vec<_> = (names.into_iter().zip(fields))
            .map(|((name, repeated), field)| Column {
                name,
                repeated,
                values: if format.is_text() { text.clone() } else { Values::Typed(field) },
            })
            .collect();
        let names: Arc<[String]> = columns.iter().map(|column| column.name.clone()).collect();
        let folders = partitions
            .iter()
            .filter(|(name, _)| !names.is_empty() && !names.iter().any(|own| loosely_equal(own, name)));
        columns.extend(folders.map(|(name, _)| Column {
            name: name.clone(),
            repeated: false,
            values: text.clone(),
        }));
        let has_header = format.delimiter().is_none() || !opening.options.no_header;
        let table = Table { name: place.to_string(), format: Some(format), has_header, bytes, columns };
        Ok((Self { storage, partitions, names, body }, table))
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
            findings.extend(text.findings.iter().cloned());
        }
        if !self.names.is_empty() && self.names.len() + self.partitions.len() < table.columns.len() {
            findings.push("columns that only other files have are null".into());
        }
        (!findings.is_empty()).then(|| findings.join("; "))
    }
}

impl TextFile {
    fn open(
        storage: &Storage,
        packing: Packing,
        charset: Charset,
        format: &mut Format,
        opening: Opening,
    ) -> Result<(Self, Vec<String>), Error> {
        let dialect = Dialect { delimiter: b',', quoting: false, newline: b'\n' };
        let mut file =
            Self { packing, charset, dialect, json: false, start: 0, lines: 0, findings: Vec::new() };
        let options = opening.options;
        let raw = file.whole_lines(storage, options.skip_rows.unwrap_or(0) + 2)?;
        let at_offset = |(offset, problem): (usize, Problem)| {
            problem.at(storage.place().line(1 + memchr::memchr_iter(b'\n', &raw[..offset]).count() as u64))
        };
        if memchr::memchr_iter(0, &raw).count() * 200 > raw.len() + 400 {
            let advice = "give CSV, JSON Lines, Parquet or Arrow, or name the text's --encoding";
            return Err(Problem::Unsupported { what: "not text", advice }.at(storage.place()));
        }
        let decoded = file.charset.decode(&raw).map_err(at_offset)?;
        let text = decoded.as_deref().unwrap_or(&raw);
        if options.format.is_none_or(|format| format == Format::Jsonl)
            && (crate::jsonl::detect(text, *format).map_err(|problem| problem.at(storage.place()))?)
        {
            (*format, file.json, file.dialect.newline) = (Format::Jsonl, true, csv::newline(text));
            return Ok((file, Vec::new()));
        }
        let usual = format.delimiter().unwrap_or(b',');
        let header = csv::detect(text, usual, options, opening.keys);
        let header = header.map_err(|(line, problem)| problem.at(storage.place().line(line as u64)))?;
        file.report(&header, usual, opening);
        (file.dialect, file.start, file.lines) =
            (header.dialect, header.length_in(&raw) as u64, header.lines as u64);
        if header.dialect.delimiter == b'\t' {
            *format = Format::Tsv;
        }
        Ok((file, header.names))
    }

    /// The start of the text: at least `lines` lines if it has them, and no part of another.
    fn whole_lines(&self, storage: &Storage, lines: usize) -> Result<Vec<u8>, Error> {
        let mut length = HEAD;
        loop {
            let stream = storage.peek().and_then(|stream| self.narrowed(stream));
            let mut text = head(stream, length).map_err(|source| storage.place().unreadable(source))?;
            if text.len() < length {
                return Ok(text);
            }
            // A CR at the very end may be half of a CRLF.
            let ends = || memchr::memchr2_iter(b'\n', b'\r', &text[..length - 1]);
            match ends().next_back() {
                Some(last) if ends().count() >= 2 * lines || length >= LONGEST_HEAD => {
                    text.truncate(last + 1 + usize::from(text[last..].starts_with(b"\r\n")));
                    return Ok(text);
                }
                // JSON needs no header, and the scan will judge the line's length.
                None if length >= LONGEST_HEAD && text.starts_with(b"{") => return Ok(b"{}".into()),
                None if length >= LONGEST_HEAD && !text.starts_with(b"[") => {
                    let advice = "check that it is a table, with line breaks";
                    let what = "a file whose first line is longer than 2MiB, the limit";
                    return Err(Problem::Unsupported { what, advice }.at(storage.place().line(1)));
                }
                None if length >= LONGEST_HEAD => return Ok(b"[{".into()),
                _ => length *= 2,
            }
        }
    }

    fn report(&mut self, header: &csv::Header, usual: u8, opening: Opening) {
        let delimiter = header.dialect.delimiter;
        if delimiter != usual && opening.options.delimiter.is_none() {
            self.findings.push(format!("the delimiter is {:?}", char::from(delimiter)));
        }
        if header.titles > 0 {
            self.findings.push(format!("skipped {} line(s) of text above the header", header.titles));
        }
        if !header.dialect.quoting && !opening.options.no_quoting {
            self.findings.push("quotes are plain text".into());
        }
    }

    /// The text after any byte-order mark, uncompressed and compatible with ASCII.
    pub fn narrowed(&self, stream: Stream) -> io::Result<Stream> {
        let mut unpacked = self.packing.unpack(stream)?;
        io::copy(&mut unpacked.by_ref().take(self.charset.mark as u64), &mut io::sink())?;
        Ok(self.charset.narrowed(unpacked))
    }

    /// Whether reading can start anywhere in the file.
    pub fn is_splittable(&self) -> bool {
        self.packing == Packing::None && self.charset.wide.is_none()
    }

    /// The memory that decompressing takes.
    pub fn reading_bytes(&self) -> u64 {
        match self.packing {
            Packing::Zstd(bits) => (1 << bits) + (1 << 20),
            _ => 512 << 10,
        }
    }
}

impl Packing {
    fn of(magic: &[u8]) -> Self {
        // Later frames may have a larger window than the first: up to this, without a special flag.
        const USUAL_WINDOW: u32 = 23;
        match *magic {
            [0x1f, 0x8b, ..] => Packing::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd, descriptor, window, ..] if descriptor & 0x20 == 0 => Packing::Zstd(
                (10 + u32::from(window >> 3) + u32::from(window & 7 > 0)).clamp(USUAL_WINDOW, 31),
            ),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                // A frame without a window needs room for all of its content.
                let content = zstd::zstd_safe::get_frame_content_size(magic).ok().flatten().unwrap_or(1);
                Packing::Zstd((content.max(1).ilog2() + 1).clamp(USUAL_WINDOW, 31))
            }
            _ => Packing::None,
        }
    }

    fn unpack(self, stream: Stream) -> io::Result<Stream> {
        Ok(match self {
            Packing::None => stream,
            Packing::Gzip => Box::new(flate2::read::MultiGzDecoder::new(stream)),
            Packing::Zstd(bits) => {
                let mut decoder = zstd::Decoder::new(stream)?;
                decoder.window_log_max(bits)?;
                Box::new(decoder)
            }
        })
    }
}

fn head(stream: io::Result<Stream>, length: usize) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    stream?.take(length as u64).read_to_end(&mut head).map(|_| head)
}

/// The format that the first bytes announce, if any.
fn binary_format(start: &[u8], packing: Packing) -> Result<Option<Format>, Problem> {
    let refuse = |what, advice| Err(Problem::Unsupported { what, advice });
    let format = match start {
        // A header may start with these letters too, but no control character follows them there.
        [b'P', b'A', b'R', b'1', next, ..] if *next < b' ' && !next.is_ascii_whitespace() => Format::Parquet,
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..] => Format::Arrow,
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
