//! A column chunk's least and greatest values, for its statistics.

use parquet::data_type::ByteArray;
use parquet::file::statistics::{Statistics, ValueStatistics};

/// Strings in statistics are cut to this.
const BOUND_BYTES: usize = 64;

#[derive(Default)]
pub(super) struct Bounds {
    integers: Option<(i64, i64)>,
    strings: Option<(Vec<u8>, Vec<u8>)>,
}

impl Bounds {
    pub fn add_integers(&mut self, least: i64, most: i64) {
        let (low, high) = self.integers.unwrap_or((least, most));
        self.integers = Some((low.min(least), high.max(most)));
    }

    #[inline(always)]
    pub fn add_string(&mut self, value: &[u8]) {
        // One byte more than is written tells whether a bound was cut.
        let value = &value[..value.len().min(BOUND_BYTES + 1)];
        let (least, most) = self.strings.get_or_insert_with(|| (value.to_vec(), value.to_vec()));
        // The first two bytes settle nearly every comparison, without a call.
        let start = |bytes: &[u8]| bytes.first_chunk().map(|pair| u16::from_be_bytes(*pair));
        if start(value)
            .zip(start(least))
            .zip(start(most))
            .is_some_and(|((value, least), most)| least < value && value < most)
        {
            return;
        }
        if value < &least[..] {
            value.clone_into(least);
        } else if value > &most[..] {
            value.clone_into(most);
        }
    }

    /// `width` is that of an integer, or zero for strings.
    pub fn statistics(&self, width: usize, nulls: usize) -> Statistics {
        let (least, most) = self.integers.unzip();
        let nulls = Some(nulls as u64);
        let narrow = |bound: Option<i64>| bound.map(|bound| bound as i32);
        match (width, &self.strings) {
            (4, _) => Statistics::int32(narrow(least), narrow(most), None, nulls, false),
            (8, _) => Statistics::int64(least, most, None, nulls, false),
            (_, None) => Statistics::byte_array(None, None, None, nulls, false),
            (_, Some((least, most))) => {
                let exact = |bound: &[u8]| bound.len() <= BOUND_BYTES;
                let low = if exact(least) { least.clone() } else { cut(least).to_vec() };
                let high = if exact(most) { Some(most.clone()) } else { raised(cut(most)) };
                let (low, high) = high.map(|high| (ByteArray::from(low), ByteArray::from(high))).unzip();
                let bounds = ValueStatistics::new(low, high, None, nulls, false);
                Statistics::ByteArray(bounds.with_min_is_exact(exact(least)).with_max_is_exact(exact(most)))
            }
        }
    }
}

/// A start of the bound that splits no character.
fn cut(bound: &[u8]) -> &[u8] {
    &bound[..(0..=BOUND_BYTES).rfind(|&at| bound[at] & 0xc0 != 0x80).unwrap_or(0)]
}

/// A string above every one that starts with `start`. Raising an ASCII byte keeps it valid UTF-8.
fn raised(start: &[u8]) -> Option<Vec<u8>> {
    let at = start.iter().rposition(|&byte| byte < 0x7f)?;
    Some([&start[..at], &[start[at] + 1]].concat())
}
