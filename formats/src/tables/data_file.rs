//! One piece of a data file, with the table's columns. Its entry answers for it until its footer is needed.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use arrow_array::{ArrayRef, new_null_array};
use roaring::RoaringTreemap;
use spilljoin_platform::lock;
use spilljoin_storage::{InputFile, is_remote};
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::{Error, InputError};

use super::access::{Access, REWRITE};
use super::columns::{Declared, repeat};
use super::data_reader::{DataReader, GroupReading};
use super::deletes::{Deletes, Digest};
use super::entry::Entry;
use super::literal::Literal;
use super::stored_file::{Mapping, StoredFile};
use crate::format::{BatchReader, Division, FilePart, FileSource, ReadRequest, footer_range};

/// What all the data files of a snapshot share.
#[derive(Debug)]
pub(super) struct Layout {
    pub columns: Vec<Declared>,
    pub deletes: Deletes,
    pub access: Access,
}

#[derive(Debug)]
pub(super) struct DataFile {
    layout: Arc<Layout>,
    entry: Arc<Entry>,
    /// It is this one of so many pieces.
    place: (u64, u64),
    length: u64,
    /// An object, which takes no request to open. For a file on disk, it is only a name.
    file: InputFile,
    opened: OnceLock<Opened>,
    vector: Mutex<Option<Arc<RoaringTreemap>>>,
}

#[derive(Debug)]
struct Opened {
    stored: StoredFile,
    /// The row groups whose middle is in this piece.
    groups: Range<usize>,
    /// For each of the file's row groups, its share of the piece's length.
    lengths: Vec<u64>,
}

impl DataFile {
    pub fn new(layout: &Arc<Layout>, entry: Entry, place: (u64, u64), length: u64) -> Result<Self, Error> {
        let path = entry.path.clone().into();
        let file = match is_remote(&layout.access.table) {
            true => layout.access.open(path, Some(entry.size))?,
            false => InputFile::without_bytes(path, layout.access.storage()),
        };
        let (layout, entry) = (Arc::clone(layout), entry.into());
        Ok(Self { layout, entry, place, length, file, opened: OnceLock::new(), vector: Mutex::default() })
    }

    fn opened(&self) -> Result<&Opened, Error> {
        if let Some(opened) = self.opened.get() {
            return Ok(opened);
        }
        let Layout { columns, access, .. } = &*self.layout;
        let file = if self.file.is_remote() {
            self.file.clone()
        } else {
            access.open(self.file.path.clone(), None)?
        };
        let stored = StoredFile::open(file, access)?;
        let has_ids = stored.fields.iter().any(|field| field.id.is_some());
        if !has_ids && columns.iter().all(|column| column.stored_names.is_empty()) {
            let what = "a file without field ids, in a table without a name mapping";
            return Err(InputError::unsupported(what, REWRITE).at(self.file.location()));
        }
        let (groups, lengths) = share(stored.row_groups(), self.place, self.length);
        Ok(self.opened.get_or_init(|| Opened { stored, groups, lengths }))
    }

    /// One row, with the value that the file's partition gives a column.
    fn partition_value(&self, column: usize) -> Option<ArrayRef> {
        let (_, value) = self.entry.partition.iter().find(|(own, _)| *own == column)?;
        let data_type = self.layout.columns[column].data_type();
        value.as_ref().map_or(Some(new_null_array(data_type, 1)), |value| Literal::array(&[value], data_type))
    }

    /// Some of the table's columns, and after them any keys that rows are deleted by.
    fn mapping(&self, columns: &[usize], keys: &[(usize, Digest)]) -> Result<Mapping, Error> {
        let layout = &*self.layout;
        let own = columns.iter().map(|&column| (&layout.columns[column], self.partition_value(column)));
        let keys = keys.iter().flat_map(|&(key, _)| &layout.deletes.keys[key]).map(|declared| {
            let column = layout.columns.iter().position(|column| column.id == declared.id);
            (declared, column.and_then(|column| self.partition_value(column)))
        });
        Ok(self.opened()?.stored.map(own.chain(keys)))
    }

    /// How many times as large as the file its rows are, and the bytes that each column has of those.
    pub fn decoded_sizes(&self) -> Result<(f64, Vec<u64>), Error> {
        const CONSTANT_BYTES: u64 = 8;
        let stored = &self.opened()?.stored;
        let bytes = |column: &Declared| match column.position_in(&stored.fields) {
            Some(field) => stored.field_bytes[field],
            None => stored.source.rows().unwrap_or(0).saturating_mul(CONSTANT_BYTES),
        };
        let columns: Vec<_> = self.layout.columns.iter().map(bytes).collect();
        let size = stored.source.file().size.unwrap_or(0).max(1);
        Ok((columns.iter().map(|&bytes| bytes as f64).sum::<f64>() / size as f64, columns))
    }

    fn vector(&self) -> Result<Option<Arc<RoaringTreemap>>, Error> {
        let mut rows = lock(&self.vector);
        if let (None, Some(vector)) = (&*rows, &self.entry.deletes.vector) {
            *rows = Some(vector.read(&self.layout.access)?.into());
        }
        Ok(rows.clone())
    }
}

/// The row groups of one of so many pieces, and the lengths that they are given so that those add up to the piece's.
fn share(groups: &[u64], (index, count): (u64, u64), length: u64) -> (Range<usize>, Vec<u64>) {
    let weights = || groups.iter().map(|&bytes| u128::from(bytes) + 1);
    let total: u128 = weights().sum();
    let middles = weights().scan(0, |end, weight| Some(std::mem::replace(end, *end + weight) + weight / 2));
    let pieces: Vec<_> = middles.map(|middle| (middle * u128::from(count) / total) as u64).collect();
    let own = pieces.partition_point(|&piece| piece < index)..pieces.partition_point(|&piece| piece <= index);
    let own_total = weights().take(own.end).skip(own.start).sum::<u128>().max(1);
    (own, weights().map(|weight| (weight.min(own_total) * u128::from(length) / own_total) as u64).collect())
}

impl FileSource for DataFile {
    fn file(&self) -> &InputFile {
        &self.file
    }

    fn division(&self) -> Division<'_> {
        self.opened.get().map_or(Division::Whole, |opened| Division::RowGroups(&opened.lengths))
    }

    fn row_groups(&self) -> Option<Result<Range<usize>, Error>> {
        Some(self.opened().map(|opened| opened.groups.clone()))
    }

    fn reading_bytes(&self, fields: &[usize]) -> Result<u64, Error> {
        self.reading_bytes_under(fields, self.layout.access.memory_cap)
    }

    fn reading_bytes_under(&self, fields: &[usize], memory_cap: u64) -> Result<u64, Error> {
        let mapping = self.mapping(fields, &self.entry.deletes.keys)?;
        self.opened()?.stored.source.reading_bytes_under(&mapping.fields, memory_cap)
    }

    fn rows_of(&self, part: &FilePart) -> Option<u64> {
        match part {
            FilePart::RowGroup(_) => self.opened().ok()?.stored.source.rows_of(part),
            _ => Some(self.entry.live_rows().unwrap_or(0) / self.place.1),
        }
    }

    fn bounds(&self, part: &FilePart, column: usize) -> Option<ColumnBounds> {
        let data_type = Some(self.layout.columns[column].data_type()).filter(|own| !own.is_nested())?;
        let constant = |value: &ArrayRef| repeat(value, 2).ok().map(ColumnBounds::constant);
        if let FilePart::RowGroup(_) = part {
            let mapping = self.mapping(&[column], &[]).ok()?;
            let source = &self.opened().ok()?.stored.source;
            return mapping.constant(0).map_or_else(|| source.bounds(part, mapping.fields[0]), constant);
        }
        match self.partition_value(column) {
            Some(value) => constant(&value),
            None => self.entry.bounds(column, data_type),
        }
    }

    /// Those of the whole are its first row group's.
    fn ranges_to_read(&self, part: &FilePart, fields: &[usize]) -> Vec<Range<u64>> {
        let (Ok(opened), Ok(mapping)) = (self.opened(), self.mapping(fields, &self.entry.deletes.keys))
        else {
            return Vec::new();
        };
        let group =
            if let FilePart::RowGroup(group) = *part { Some(group) } else { opened.groups.clone().next() };
        let ranges = |group| opened.stored.source.ranges_to_read(&FilePart::RowGroup(group), &mapping.fields);
        group.map(ranges).unwrap_or_default()
    }

    fn missing_footer(&self) -> Option<Range<u64>> {
        self.opened.get().is_none().then(|| footer_range(&self.file))
    }

    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        let Opened { stored, lengths, .. } = self.opened()?;
        let mapping = self.mapping(request.fields, &self.entry.deletes.keys)?;
        let vector_bytes = self.entry.deletes.vector.as_ref().map_or(0, |vector| vector.bytes());
        let reader = stored.source.open(ReadRequest {
            fields: &mapping.fields,
            page_bytes: request.page_bytes.saturating_sub(vector_bytes),
            progress: Arc::default(),
            ..request
        })?;
        let length = if let FilePart::RowGroup(group) = *request.part { lengths[group] } else { 0 };
        let reading = GroupReading {
            layout: Arc::clone(&self.layout),
            entry: Arc::clone(&self.entry),
            mapping,
            columns: request.fields.len(),
            vector: self.vector()?,
            progress: request.progress,
            bytes_per_row: length as f64 / stored.source.rows_of(request.part).unwrap_or(0).max(1) as f64,
        };
        Ok(Box::new(DataReader::new(reader, reading.into())))
    }

    fn cached_bytes(&self) -> u64 {
        self.opened.get().map_or(0, |opened| opened.stored.source.cached_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_row_group_is_in_one_piece() {
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let groups: Vec<_> = (0..rng.usize(..12)).map(|_| rng.u64(..3) * rng.u64(..1000)).collect();
            let count = rng.u64(1..9);
            let shared: Vec<_> = (0..count).flat_map(|index| share(&groups, (index, count), 100).0).collect();
            assert_eq!(shared, Vec::from_iter(0..groups.len()), "{groups:?} in {count}");
        }
    }
}
