//! Makes Arrow's views of strings that lie in a buffer, without Arrow's own checks of each.
//!
//! Those checks decode every string once more, and its builder branches on each length. Together they took a tenth
//! of the time of a scan of short strings.

#![allow(unsafe_code)]

use std::hint::select_unpredictable;
use std::ops::Range;
use std::sync::OnceLock;

use arrow_array::{Array, BinaryViewArray, GenericStringArray, OffsetSizeTrait, StringViewArray};
use arrow_buffer::{Buffer, NullBuffer};
use arrow_schema::ArrowError;

/// A string of up to this length is inside its view, after four bytes of length.
pub const INLINE_BYTES: usize = 12;
/// [`copy_string`] may write so many bytes for a shorter string.
pub const COPIED_BYTES: usize = 64;
const PREFIX_BYTES: usize = 4;
/// A view's offset is a signed integer of 32 bits.
const MOST_BUFFER_BYTES: usize = i32::MAX as usize;

/// For each length: the bits of a string's first bytes that its view has.
const KEPT_BITS: [u128; INLINE_BYTES + 2] = {
    let mut kept = [(1 << (8 * PREFIX_BYTES)) - 1; INLINE_BYTES + 2];
    let mut length = 0;
    while length <= INLINE_BYTES {
        kept[length] = (1 << (8 * length)) - 1;
        length += 1;
    }
    kept
};

/// The valid view of a range of the buffer with this number. It panics unless the buffer has that range.
#[inline(always)]
fn view_of(buffer: &[u8], number: u32, range: Range<usize>) -> u128 {
    let string = &buffer[range.clone()];
    let head =
        u128::from_le_bytes(buffer[range.start..].first_chunk().copied().unwrap_or_else(|| padded(string)));
    let place = u64::from(number) | (range.start as u64) << 32;
    let place = select_unpredictable(string.len() <= INLINE_BYTES, 0, place);
    let kept = head & KEPT_BITS[string.len().min(INLINE_BYTES + 1)];
    u128::from(string.len() as u32) | kept << 32 | u128::from(place) << 64
}

#[cold]
fn padded(string: &[u8]) -> [u8; 16] {
    std::array::from_fn(|at| string.get(at).copied().unwrap_or(0))
}

/// Bytes that have strings at any places, perhaps with other bytes between them.
pub struct StringBuffer {
    bytes: Buffer,
    is_ascii: OnceLock<bool>,
}

impl StringBuffer {
    /// Takes the bytes as they are.
    pub fn new(bytes: Buffer) -> Self {
        Self { bytes, is_ascii: OnceLock::new() }
    }

    /// The bytes.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The strings in some ranges. Those of nulls are left out.
    #[inline]
    pub fn binary(
        &self,
        ranges: impl Iterator<Item = Range<usize>>,
        nulls: Option<NullBuffer>,
    ) -> Result<BinaryViewArray, ArrowError> {
        let bytes = self.bytes.as_slice();
        let mut views: Vec<_> = ranges.map(|range| view_of(bytes, 0, range)).collect();
        if bytes.len() > MOST_BUFFER_BYTES || nulls.as_ref().is_some_and(|nulls| nulls.len() != views.len()) {
            return Err(ArrowError::InvalidArgumentError("some strings do not fit in one array".into()));
        }
        if let Some(nulls) = &nulls {
            (!nulls.inner()).set_indices().for_each(|row| views[row] = 0);
        }
        // SAFETY: each view is empty or comes from `view_of`, for the one buffer, whose offsets all fit. There is a bit
        // of `nulls` for each.
        Ok(unsafe { BinaryViewArray::new_unchecked(views.into(), vec![self.bytes.clone()].into(), nulls) })
    }

    /// The same as text. It fails unless each string is UTF-8.
    #[inline]
    pub fn text(
        &self,
        ranges: impl Iterator<Item = Range<usize>>,
        nulls: Option<NullBuffer>,
    ) -> Result<StringViewArray, ArrowError> {
        let strings = self.binary(ranges, nulls)?;
        let is_text = |string: &[u8]| string.is_ascii() || simdutf8::basic::from_utf8(string).is_ok();
        if *self.is_ascii.get_or_init(|| self.bytes.is_ascii()) || strings.bytes_iter().all(is_text) {
            // SAFETY: any part of ASCII is UTF-8, and otherwise each string has been checked, null or not.
            return Ok(unsafe { strings.to_string_view_unchecked() });
        }
        // Arrow names the fault.
        strings.to_string_view()
    }
}

/// Copies a string that lies in its `surroundings` to a place in `out`, which must have [`COPIED_BYTES`] more after it.
///
/// A short string is copied with the bytes that follow it, which spares a call to `memcpy`.
#[inline(always)]
pub fn copy_string(string: &[u8], surroundings: &[u8], out: &mut [u8], at: usize) {
    let start = string.as_ptr().addr().wrapping_sub(surroundings.as_ptr().addr());
    match surroundings.get(start..).and_then(<[u8]>::first_chunk::<COPIED_BYTES>) {
        Some(wide) if string.len() <= COPIED_BYTES => out[at..at + COPIED_BYTES].copy_from_slice(wide),
        _ => out[at..at + string.len()].copy_from_slice(string),
    }
}

/// Views of copies of some strings that lie in one text, unless they are too many bytes for one buffer.
pub(crate) fn copied_views(strings: &[&[u8]], text: &[u8]) -> Option<BinaryViewArray> {
    let mut bytes = vec![0; strings.iter().map(|string| string.len()).sum::<usize>() + COPIED_BYTES];
    let mut end = 0;
    for string in strings {
        copy_string(string, text, &mut bytes, end);
        end += string.len();
    }
    let mut end = 0;
    let range = |string: &&[u8]| {
        end += string.len();
        end - string.len()..end
    };
    StringBuffer::new(bytes.into()).binary(strings.iter().map(range), None).ok()
}

/// Takes any string out of a null's place, where Arrow may leave one. Equal rows then have equal views.
pub fn empty_nulls(strings: &mut BinaryViewArray) {
    let has_string = |nulls: &NullBuffer| (!nulls.inner()).set_indices().any(|row| strings.views()[row] != 0);
    if strings.nulls().is_some_and(has_string) {
        *strings = strings.iter().collect();
    }
}

/// The same text as views, unless there is too much of it for one buffer.
pub(crate) fn text_views<O: OffsetSizeTrait>(text: &GenericStringArray<O>) -> Option<StringViewArray> {
    let ranges = text.value_offsets().array_windows().map(|[start, end]| start.as_usize()..end.as_usize());
    let strings = StringBuffer::new(text.values().clone()).binary(ranges, text.nulls().cloned()).ok()?;
    // SAFETY: each string is empty or a value of an array of text.
    Some(unsafe { strings.to_string_view_unchecked() })
}

/// A part of each text whose row is not null in `nulls`. No long part is copied.
#[inline]
pub fn parts_of_texts(
    texts: &StringViewArray,
    nulls: Option<NullBuffer>,
    part_of: impl Fn(usize, &str) -> &str,
) -> StringViewArray {
    let nulls = NullBuffer::union(texts.nulls(), nulls.as_ref());
    assert!(nulls.as_ref().is_none_or(|nulls| nulls.len() == texts.len()));
    let inline = texts.views().inner().as_slice();
    let part = |(row, &view): (usize, &u128)| {
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            return 0;
        }
        let (text, number) = (texts.value(row), (view >> 64) as u32);
        let buffer = if text.len() <= INLINE_BYTES { inline } else { &texts.data_buffers()[number as usize] };
        let part = part_of(row, text);
        let start = part.as_ptr().addr().wrapping_sub(buffer.as_ptr().addr());
        assert!(part.len() <= text.len());
        if part.is_empty() { 0 } else { view_of(buffer, number, start..start + part.len()) }
    };
    let views: Vec<_> = texts.views().iter().enumerate().map(part).collect();
    // SAFETY: each view is empty, or `view_of` has found the bytes of a `str` in its buffer. A part of an inline text is
    // inline itself, so it names no buffer. There is a bit of `nulls` for each view.
    unsafe { StringViewArray::new_unchecked(views.into(), texts.data_buffers().to_vec().into(), nulls) }
}

#[cfg(test)]
mod tests {
    use arrow_array::StringArray;

    use super::*;

    fn texts(rng: &mut fastrand::Rng, letters: &[char]) -> Vec<Option<String>> {
        let text = |_| {
            let text = (0..rng.usize(..30)).map(|_| letters[rng.usize(..letters.len())]).collect();
            (rng.u8(..5) > 0).then_some(text)
        };
        (0..500).map(text).collect()
    }

    #[test]
    fn views_pass_arrows_own_checks_and_have_their_strings() {
        let mut rng = fastrand::Rng::with_seed(28);
        for letters in [&['a', 'b', ' '][..], &['a', 'é', '€', ' ']] {
            let expected = texts(&mut rng, letters);
            let array = StringArray::from(expected.clone());
            let ranges =
                array.value_offsets().array_windows().map(|&[start, end]| start as usize..end as usize);
            let checked =
                StringBuffer::new(array.values().clone()).text(ranges, array.nulls().cloned()).unwrap();
            let parts = parts_of_texts(&checked, None, |_, text| text.trim_matches(['a', ' ']));
            for views in [&checked, &text_views(&array).unwrap(), &parts] {
                views.to_data().validate_full().unwrap();
            }
            assert!(checked.iter().eq(expected.iter().map(Option::as_deref)));
            assert_eq!(text_views(&array.slice(7, 100)).unwrap(), checked.slice(7, 100));
            assert!(
                parts.iter().eq(expected.iter().map(|text| Some(text.as_ref()?.trim_matches(['a', ' ']))))
            );
        }
    }

    #[test]
    fn half_of_a_character_is_no_text() {
        let buffer = StringBuffer::new("aé".as_bytes().into());
        assert!(buffer.text([0..1, 1..3].into_iter(), None).is_ok());
        assert!(buffer.text([0..2, 2..3].into_iter(), None).is_err());
    }
}
