//! One file of an input, and where it has the columns of the input's table.

use std::sync::Arc;

use arrow_schema::DataType;
use spilljoin_formats::{Division, FileDescription, FileSource, OpenOptions, ReadOptions};
use spilljoin_storage::{InputFile, PartitionFolder};
use spilljoin_types::batch::Origin;
use spilljoin_types::schema::{
    Column, ColumnType, Table, TypeCandidates, ValueKind, loosely_equal, number_repeats,
};
use spilljoin_types::{Error, InputError};

/// The deepest nesting of lists, structs and maps in a column.
const MAX_DEPTH: usize = 32;

#[derive(Debug)]
pub(crate) struct TableFile {
    pub source: Arc<dyn FileSource>,
    pub folders: Vec<PartitionFolder>,
    /// Its own columns. A file of JSON has none: each record names its fields.
    pub names: Arc<[String]>,
    /// Where it begins, with all the input's files laid end to end.
    pub start: u64,
    /// What the process that listed it has told the user, if that was another.
    pub known_note: Option<String>,
    /// Whether its input has counted its footer, which then stays decoded between scans.
    pub keeps_footer: bool,
}

/// What is known of a column of text before any of it has been read.
pub(crate) fn unread_text(options: OpenOptions) -> ColumnType {
    ColumnType::Text(if options.inference.is_some() { TypeCandidates::NONE } else { TypeCandidates::TEXT })
}

impl TableFile {
    /// Gives the file, and the table that it would be alone.
    pub fn new(
        description: FileDescription,
        folders: Vec<PartitionFolder>,
        options: OpenOptions,
    ) -> Result<(Self, Table), Error> {
        let FileDescription { format, fields, bytes, field_weights, source } = description;
        let location = source.file().location();
        if let Some(deep) = fields.iter().find(|field| depth(field.data_type()) > MAX_DEPTH) {
            return Err(InputError::TooDeep(MAX_DEPTH).at(location.column(deep.name())));
        }
        let is_text = format.values() == ValueKind::Text;
        let mut own_names: Vec<_> = fields.iter().map(|field| field.name().clone()).collect();
        let positional_names = options.read.positional_names.as_ref().filter(|_| is_text);
        if let Some(given) = positional_names {
            name_by_position(&mut own_names, given, options.read)
                .map_err(|cause| cause.at(location.clone()))?;
        }
        let unique = number_repeats(&own_names);
        let mut columns = Vec::new();
        let bytes_per_weight = bytes.unwrap_or(0) as f64
            / field_weights.iter().map(|&weight| weight as f64).sum::<f64>().max(1.0);
        for (index, ((name, repeated), field)) in unique.into_iter().zip(fields).enumerate() {
            let bytes =
                (field_weights.get(index).copied().unwrap_or(0) as f64 * bytes_per_weight).ceil() as u64;
            let values = if is_text { unread_text(options) } else { ColumnType::Typed(field) };
            columns.push(Column { repeated, bytes, ..Column::new(name, values) });
        }
        let names: Arc<[String]> = columns.iter().map(|column| column.name.clone()).collect();
        for folder in &folders {
            if !names.is_empty() && !names.iter().any(|own| loosely_equal(own, &folder.name)) {
                columns.push(Column::new(folder.name.clone(), unread_text(options)));
            }
        }
        let table = Table {
            name: location.to_string(),
            format: Some(format.for_table()),
            has_header: !is_text
                || !options.read.no_header
                || !options.read.names.is_empty()
                || positional_names.is_some(),
            bytes,
            largest_piece: (bytes.unwrap_or(0) as f64 * largest_share(source.division())) as u64,
            columns,
            is_blank: false,
        };
        Ok((Self { source, folders, names, start: 0, known_note: None, keeps_footer: false }, table))
    }

    pub fn file(&self) -> &InputFile {
        self.source.file()
    }

    /// The lengths of its row groups, or else its own. One is added to each, so that an empty one has a place too.
    pub fn piece_lengths(&self) -> Vec<u64> {
        match self.source.division() {
            Division::RowGroups(groups) => groups.iter().map(|bytes| bytes + 1).collect(),
            Division::Whole | Division::Bytes => vec![self.file().size.unwrap_or(0) + 1],
        }
    }

    /// Where this file has each of the table's columns.
    pub fn origins(&self, table: &Table) -> Vec<Origin> {
        let own = table.positions_in(&self.names.iter().map(String::as_str).collect::<Vec<_>>());
        let folders =
            table.positions_in(&self.folders.iter().map(|folder| folder.name.as_str()).collect::<Vec<_>>());
        let origin = |(index, column): (usize, &Column)| {
            let constant = folders[index].and_then(|folder| self.folders[folder].value.clone());
            match (own[index], &column.values) {
                (Some(field), _) => Origin::Field(field),
                (None, ColumnType::Json(_)) if constant.is_none() => Origin::Field(index),
                (None, _) => Origin::Constant(constant),
            }
        };
        table.columns.iter().enumerate().map(origin).collect()
    }

    /// Whether the file has a header that lacks a column, and no folder gives it one.
    pub fn lacks(&self, column: &Column, origin: &Origin) -> bool {
        let in_folder = self.folders.iter().any(|folder| loosely_equal(&folder.name, &column.name));
        !matches!(origin, Origin::Field(_)) && !in_folder && !self.names.is_empty()
    }

    /// What is not plain about the file.
    pub fn note(&self, table: &Table) -> Option<String> {
        let mut findings = self.source.notes();
        if !self.names.is_empty() && self.names.len() + self.folders.len() < table.columns.len() {
            findings.push("columns that only other files have are null".into());
        }
        (!findings.is_empty()).then(|| findings.join("; "))
    }
}

/// The share of a file that its largest piece has.
fn largest_share(division: Division) -> f64 {
    match division {
        Division::Bytes => 0.0,
        Division::Whole => 1.0,
        Division::RowGroups(groups) => {
            groups.iter().copied().max().unwrap_or(0) as f64 / groups.iter().sum::<u64>().max(1) as f64
        }
    }
}

/// Applies [`ReadOptions::positional_names`] to a file's names.
fn name_by_position(names: &mut [String], given: &[String], options: &ReadOptions) -> Result<(), InputError> {
    if given.len() > names.len() && !names.is_empty() {
        let what = format!("a file of {} column(s), for which names has {}", names.len(), given.len());
        return Err(InputError::unsupported(what, "check the names and the delimiter"));
    }
    let digits = names.len().saturating_sub(1).to_string().len();
    for (index, name) in names.iter_mut().enumerate() {
        match given.get(index) {
            Some(given) => name.clone_from(given),
            None if options.no_header && options.names.is_empty() => {
                *name = format!("column{index:0digits$}")
            }
            None => {}
        }
    }
    Ok(())
}

/// A file's own fields among some columns of the table, in the file's order.
pub(crate) fn own_fields(origins: &[Origin], columns: &[usize]) -> Vec<usize> {
    let own = |&column: &usize| if let Origin::Field(field) = origins[column] { Some(field) } else { None };
    let mut fields: Vec<_> = columns.iter().filter_map(own).collect();
    fields.sort_unstable();
    fields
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
