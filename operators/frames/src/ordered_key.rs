//! The key of a row that is joined by order: its join key, and then two values or more.
//!
//! Its bytes sort by join key, then by the first value, then by the second. No key is the start of another.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::OrderedValue;

/// A join key that is shorter than this has one byte for its length. Others have this and then four.
const LONG: u8 = 255;
/// The bytes of a join key that are compared as one number.
const HEAD_BYTES: usize = size_of::<u128>();

/// A view of such a key.
#[derive(Clone, Copy, Debug)]
pub struct OrderedKey<'a> {
    /// The join key.
    pub group: Group<'a>,
    /// The value that rows with one join key are sorted by.
    pub first: OrderedValue<'a>,
    /// The other end of a range, or what decides between equal values.
    pub second: OrderedValue<'a>,
}

/// A join key after its length, in the order of those bytes. The default is the empty key.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub struct Group<'a> {
    /// The first bytes, which are all of most keys, so that comparing them takes no call.
    head: u128,
    tail: &'a [u8],
}

/// The same, apart from any row.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OwnedGroup {
    head: u128,
    tail: Vec<u8>,
}

impl<'a> OrderedKey<'a> {
    /// Appends the start of a key. Its values must follow.
    #[inline(always)]
    pub fn write_join_key(join_key: &[u8], out: &mut Vec<u8>) {
        out.push(join_key.len().min(LONG.into()) as u8);
        if join_key.len() >= LONG.into() {
            out.extend_from_slice(&(join_key.len() as u32).to_be_bytes());
        }
        // An integer key is too short to be worth a call to `memcpy`.
        match <&[u8; 8]>::try_from(join_key) {
            Ok(integer) => out.extend_from_slice(integer),
            Err(_) if join_key.is_empty() => {}
            Err(_) => out.extend_from_slice(join_key),
        }
    }

    /// The join key in a key's bytes, and the bytes of its values.
    #[inline(always)]
    pub fn split(bytes: &[u8]) -> (&[u8], &[u8]) {
        match *bytes {
            [LONG, a, b, c, d, ..] => bytes[5..].split_at(u32::from_be_bytes([a, b, c, d]) as usize),
            _ => bytes[1..].split_at(bytes[0].into()),
        }
    }

    /// Reads the join key and the first two values.
    #[inline(always)]
    pub fn read(bytes: &'a [u8]) -> Self {
        let mut values = Self::split(bytes).1;
        let length = bytes.len() - values.len();
        let group = match length {
            1 => Group::default(),
            ..HEAD_BYTES => Group { head: leading_bytes(bytes) & !(u128::MAX >> (8 * length)), tail: &[] },
            _ => Group { head: leading_bytes(bytes), tail: &bytes[HEAD_BYTES..length] },
        };
        Self { group, first: OrderedValue::take(&mut values), second: OrderedValue::take(&mut values) }
    }
}

/// The first sixteen bytes of any key, as a number in their order.
#[inline(always)]
pub fn leading_bytes(key: &[u8]) -> u128 {
    match (key.first_chunk(), key.first_chunk(), key.last_chunk()) {
        (Some(sixteen), ..) => u128::from_be_bytes(*sixteen),
        // Two words that overlap.
        (None, Some(first), Some(last)) => {
            let [first, last] = [first, last].map(|word| u128::from(u64::from_be_bytes(*word)));
            first << 64 | last << (8 * (HEAD_BYTES - key.len()))
        }
        _ => key.iter().zip(1..).fold(0, |all, (&byte, place)| all | u128::from(byte) << (128 - 8 * place)),
    }
}

impl Ord for Group<'_> {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        // Equal heads have equal lengths.
        let by_head = self.head.cmp(&other.head);
        if self.tail.is_empty() { by_head } else { by_head.then_with(|| self.tail.cmp(other.tail)) }
    }
}

impl PartialOrd for Group<'_> {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Group<'_> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.head == other.head && (self.tail.is_empty() || self.tail == other.tail)
    }
}

impl OwnedGroup {
    /// A view of it.
    #[inline(always)]
    pub fn view(&self) -> Group<'_> {
        Group { head: self.head, tail: &self.tail }
    }
}

impl From<Group<'_>> for OwnedGroup {
    #[inline]
    fn from(Group { head, tail }: Group) -> Self {
        Self { head, tail: tail.into() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_read_back_and_their_bytes_sort_as_their_parts_do() {
        let edges = (0..127).flat_map(|bit| [(1 << bit) - 1, 1 << bit, -(1 << bit), -(1 << bit) - 1]);
        let mut values: Vec<i128> = edges.chain([i128::MIN, i128::MAX]).collect();
        values.sort_unstable();
        values.dedup();
        let mut all = Vec::new();
        for join_key in [0, 1, 8, 14, 15, 16, 254, 255, 256]
            .map(|length| vec![7; length])
            .into_iter()
            .chain([[vec![7; 255], vec![8]].concat()])
        {
            for (&first, second) in
                values.iter().flat_map(|first| [(first, -300), (first, 0), (first, 1 << 70)])
            {
                let mut bytes = Vec::new();
                OrderedKey::write_join_key(&join_key, &mut bytes);
                OrderedValue::from(first).write(false, &mut bytes);
                OrderedValue::from(second).write(false, &mut bytes);
                assert_eq!(OrderedKey::split(&bytes).0, join_key);
                let key = OrderedKey::read(&bytes);
                assert_eq!((key.first.head, key.second.head), (first, second));
                all.push(bytes);
            }
        }
        assert!(all.is_sorted_by(|a, b| a < b && !b.starts_with(a) && leading_bytes(a) <= leading_bytes(b)));
        let mut groups: Vec<_> = all.iter().map(|bytes| OrderedKey::read(bytes).group).collect();
        groups.dedup();
        assert!(groups.len() == 10 && groups.is_sorted_by(|a, b| a < b));
    }
}
