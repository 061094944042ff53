//! A flat column's pages, each of which is read only if a value of it is asked for.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use arrow_array::{ArrayRef, UInt32Array, new_null_array};
use arrow_buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow_select::take::take;
use parquet::column::page::Page;
use spilljoin_platform::lock;
use spilljoin_types::InputError;
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::cells::{Codes, Stored};

use super::chunk::StoredChunk;
use super::page::{DataPage, PageValues};
use super::plain::PlainValues;
use super::runs::first_bytes;
use crate::failure::{Diagnose, in_decoder};
use crate::format::{DictionarySize, Positions, Verdicts};
use crate::parquet::read::bounds::bounds_of;
use crate::parquet::read::headers::PageHeaders;
use crate::parquet::read::pages::{WholePages, miscounted};
use crate::parquet::read::trust::Trust;

/// A dictionary of strings is checked whole once a batch takes more values from it than one for so many entries.
const ENTRIES_PER_TAKEN_STRING: usize = 16;
/// Codes are worth passing on if the chunk has so many rows for each entry.
const ROWS_PER_CODE: usize = 4;

/// The dictionaries that this process has met.
static DICTIONARIES: AtomicU64 = AtomicU64::new(0);

/// The rows of a column chunk that no batch has yet.
pub(super) struct FlatColumn {
    chunk: Arc<StoredChunk>,
    headers: PageHeaders,
    dictionary: Option<Arc<Dictionary>>,
    /// What is left of the current page.
    rest: Option<PageRows>,
}

/// A page that is read at its first use.
struct Deferred<T> {
    stored: Range<u64>,
    values: usize,
    read: Mutex<Option<Arc<T>>>,
}

impl<T> Deferred<T> {
    fn get(&self, chunk: &StoredChunk, parse: impl FnOnce(Page) -> Option<T>) -> Result<Arc<T>, InputError> {
        let mut read = lock(&self.read);
        if let Some(read) = &*read {
            return Ok(Arc::clone(read));
        }
        let page = WholePages::only(&chunk.file, &chunk.metadata, self.stored.clone())?;
        let parsed = Some(page).filter(|page| page.num_values() as usize == self.values).and_then(parse);
        Ok(Arc::clone(read.insert(Arc::new(parsed.ok_or_else(invalid)?))))
    }
}

fn invalid() -> InputError {
    InputError::damaged("a page is not as its header and its footer say")
}

struct Dictionary {
    number: u64,
    page: Deferred<PlainValues>,
    /// All of its entries, if they are strings and many have been asked for.
    strings: Mutex<Option<ArrayRef>>,
}

/// Some rows of one data page.
#[derive(Clone)]
pub(super) struct PageRows {
    chunk: Arc<StoredChunk>,
    page: Arc<Deferred<DataPage>>,
    /// The data pages before it.
    number: usize,
    /// Present if the page has indices.
    dictionary: Option<Arc<Dictionary>>,
    rows: Range<usize>,
}

impl FlatColumn {
    pub fn new(chunk: Arc<StoredChunk>) -> Self {
        Self { headers: PageHeaders::new(&chunk.file, &chunk.metadata), chunk, dictionary: None, rest: None }
    }

    /// The rows that are left of the current page, after moving to one that has any.
    pub fn rows_in_page(&mut self) -> Result<usize, InputError> {
        loop {
            if let Some(rest) = self.rest.as_ref().filter(|rest| !rest.rows.is_empty()) {
                return Ok(rest.rows.len());
            }
            let start = self.headers.position();
            let (header, _) = self.headers.next().map_err(Diagnose::diagnose)?.ok_or_else(miscounted)?;
            let (stored, values) = (start..self.headers.position(), header.values as usize);
            if header.is_dictionary() {
                let page = Deferred { stored, values, read: Mutex::default() };
                self.dictionary = Some(Arc::new(Dictionary {
                    number: DICTIONARIES.fetch_add(1, Relaxed),
                    page,
                    strings: Mutex::default(),
                }));
                continue;
            }
            self.rest = Some(PageRows {
                chunk: Arc::clone(&self.chunk),
                page: Arc::new(Deferred { stored, values, read: Mutex::default() }),
                dictionary: self.dictionary.clone().filter(|_| header.has_indices()),
                number: self.rest.as_ref().map_or(0, |last| last.number + 1),
                rows: 0..values,
            });
        }
    }

    /// The first of those rows.
    pub fn take(&mut self, rows: usize) -> Option<PageRows> {
        let rest = self.rest.as_mut()?;
        let taken = PageRows { rows: rest.rows.start..rest.rows.start + rows, ..rest.clone() };
        rest.rows.start += rows;
        Some(taken)
    }
}

impl PageRows {
    pub fn values(&self, rows: &Positions) -> Result<(ArrayRef, Option<Codes>), InputError> {
        let page = self.page()?;
        let Some((positions, nulls)) = page.positions(self.rows.clone(), rows) else {
            return Ok((new_null_array(self.chunk.value_type.data_type(), rows.len()), None));
        };
        match &page.values {
            PageValues::Plain(values) => {
                Ok((values.gather(&positions, nulls, &self.chunk.value_type)?, None))
            }
            PageValues::Indices(runs) => self.entries_at(runs.at(&positions).ok_or_else(invalid)?, nulls),
        }
    }

    /// The place of one of the chunk's rows, if the chunk may be copied.
    pub fn stored(&self, first_row: usize) -> Option<Stored> {
        self.chunk.may_be_copied.then(|| Stored { chunk: Arc::clone(&self.chunk) as _, first_row })
    }

    pub fn bounds(&self) -> Option<ColumnBounds> {
        let StoredChunk { metadata, value_type, index, .. } = &*self.chunk;
        let (statistics, rows) = (index.as_ref()?.statistics(self.number)?, self.page.values as u64);
        Some(bounds_of(&statistics, rows, metadata.column_descr(), value_type.data_type(), Trust::Everything))
    }

    pub fn dictionary_size(&self) -> Option<DictionarySize> {
        Some(DictionarySize { entries: self.dictionary.as_ref()?.page.values, rows: self.chunk.rows })
    }

    pub fn entries(&self, entries: Range<usize>) -> Result<ArrayRef, InputError> {
        self.dictionary()?.1.gather(&Positions::Range(entries), None, &self.chunk.value_type)
    }

    pub fn look_up(&self, rows: &Positions, verdicts: &Verdicts) -> Result<BooleanBuffer, InputError> {
        let page = self.page()?;
        let PageValues::Indices(runs) = &page.values else { return Err(invalid()) };
        let passing = |positions: &Positions| {
            runs.at(positions).and_then(|indices| bits_at(&verdicts.entries, &indices)).ok_or_else(invalid)
        };
        let (passing, valid) = match rows {
            Positions::Range(rows) => {
                let (values, valid) =
                    page.values_of(self.rows.start + rows.start..self.rows.start + rows.end);
                let passing = passing(&Positions::Range(values))?;
                (valid.as_ref().map_or(passing.clone(), |valid| spread(&passing, valid)), valid)
            }
            listed => match page.positions(self.rows.clone(), listed) {
                Some((positions, nulls)) => (passing(&positions)?, nulls.map(NullBuffer::into_inner)),
                None => return Ok(BooleanBuffer::collect_bool(rows.len(), |_| verdicts.null)),
            },
        };
        Ok(match valid {
            None => passing,
            Some(valid) if verdicts.null => &passing | &!&valid,
            Some(valid) => &passing & &valid,
        })
    }

    fn page(&self) -> Result<Arc<DataPage>, InputError> {
        let StoredChunk { metadata, value_type, .. } = &*self.chunk;
        self.page.get(&self.chunk, |page| DataPage::new(&page, metadata.column_descr(), value_type))
    }

    fn dictionary(&self) -> Result<(&Dictionary, Arc<PlainValues>), InputError> {
        let dictionary = self.dictionary.as_ref().ok_or_else(invalid)?;
        let parse = |page: Page| {
            PlainValues::new(page.buffer().clone(), page.num_values() as usize, &self.chunk.value_type)
        };
        Ok((dictionary, dictionary.page.get(&self.chunk, parse)?))
    }

    fn entries_at(
        &self,
        indices: Vec<u32>,
        nulls: Option<NullBuffer>,
    ) -> Result<(ArrayRef, Option<Codes>), InputError> {
        let (dictionary, entries) = self.dictionary()?;
        let (value_type, count) = (&self.chunk.value_type, dictionary.page.values);
        if indices.iter().fold(false, |is_beyond, &index| is_beyond | (index >= count as u32)) {
            return Err(invalid());
        }
        let coded = |array, codes: ScalarBuffer<u32>| {
            let repeats = count * ROWS_PER_CODE <= self.chunk.rows;
            (array, repeats.then_some(Codes { dictionary: dictionary.number, entries: count, codes }))
        };
        if !value_type.is_string() || indices.len() * ENTRIES_PER_TAKEN_STRING < count {
            let positions = Positions::Listed(indices);
            return Ok(coded(entries.gather(&positions, nulls, value_type)?, positions.into_list().into()));
        }
        let mut cached = lock(&dictionary.strings);
        let strings = match cached.clone() {
            Some(strings) => strings,
            None => Arc::clone(cached.insert(self.entries(0..count)?)),
        };
        drop(cached);
        let indices = UInt32Array::new(indices.into(), nulls);
        Ok(coded(in_decoder(|| take(&strings, &indices, None))?, indices.into_parts().1))
    }
}

/// The truths at some indices, as bits, unless an index is beyond them.
fn bits_at(truths: &[bool], indices: &[u32]) -> Option<BooleanBuffer> {
    let byte = |indices: &[u32]| {
        indices
            .iter()
            .rev()
            .try_fold(0u8, |byte, &index| Some(2 * byte + u8::from(*truths.get(index as usize)?)))
    };
    let (eights, rest) = indices.as_chunks::<8>();
    let mut bytes = vec![byte(rest)?; eights.len() + 1];
    for (own, eight) in bytes.iter_mut().zip(eights) {
        *own = byte(eight)?;
    }
    Some(BooleanBuffer::new(bytes.into(), 0, indices.len()))
}

/// Puts a bit for each value at its row. What the rows without a value get means nothing.
fn spread(bits: &BooleanBuffer, valid: &BooleanBuffer) -> BooleanBuffer {
    let mut taken = bits.offset();
    let word = |valid: u64| {
        let bytes = first_bytes(bits.values().get(taken / 8..).unwrap_or_default());
        let (mut word, mut gaps) = ((u128::from_le_bytes(bytes) >> (taken % 8)) as u64, !valid);
        taken += valid.count_ones() as usize;
        while gaps != 0 && word != 0 {
            // Adding the bits from a gap on to the word moves them up by one.
            word = word.wrapping_add(word & u64::MAX << gaps.trailing_zeros());
            gaps &= gaps - 1;
        }
        word.to_le()
    };
    BooleanBuffer::new(Vec::from_iter(valid.bit_chunks().iter_padded().map(word)).into(), 0, valid.len())
}
