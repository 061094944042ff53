//! One value of an [`OrderedKey`](crate::OrderedKey): an integer, or a text whose start is held as one.
//!
//! The bytes of values sort as the values do, and none is the start of another.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

/// The byte before an integer, which tells its sign and how many bytes follow. A tail follows a wide one.
mod class {
    pub const WIDE_NEGATIVE: u8 = 0;
    pub const NEGATIVE: u8 = 1;
    pub const ZERO: u8 = 2;
    pub const POSITIVE: u8 = 3;
    pub const WIDE_POSITIVE: u8 = 4;
}

/// A view of a value.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub struct OrderedValue<'a> {
    /// All of a number, or the start of a text.
    pub head: i128,
    /// The rest of a text, whose head must not fit 64 bits. It has no zero byte. After a negative head, which is that
    /// of a reversed text, its bits are inverted.
    pub tail: &'a [u8],
}

/// A value apart from any row.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct OwnedValue {
    head: i128,
    tail: Vec<u8>,
}

impl<'a> OrderedValue<'a> {
    /// Appends the value. Values that are written reversed sort in the opposite order.
    #[inline(always)]
    pub fn write(self, is_reversed: bool, out: &mut Vec<u8>) {
        let head = if is_reversed { !self.head } else { self.head };
        let is_negative = head < 0;
        match i64::try_from(head) {
            Ok(0) => out.push(class::ZERO),
            Ok(narrow) => {
                out.push(if is_negative { class::NEGATIVE } else { class::POSITIVE });
                out.extend_from_slice(&narrow.to_be_bytes());
            }
            Err(_) => {
                out.push(if is_negative { class::WIDE_NEGATIVE } else { class::WIDE_POSITIVE });
                out.extend_from_slice(&head.to_be_bytes());
                out.extend(self.tail.iter().map(|&byte| if is_reversed { !byte } else { byte }));
                out.push(end_of_tail(head));
            }
        }
    }

    /// Splits the next value off some that were written.
    #[inline(always)]
    pub fn take(bytes: &mut &'a [u8]) -> Self {
        let (class, rest) = (bytes[0], &bytes[1..]);
        let (value, rest) = match class {
            class::NEGATIVE | class::POSITIVE if let Some((narrow, rest)) = rest.split_first_chunk() => {
                (i128::from(i64::from_be_bytes(*narrow)).into(), rest)
            }
            class::WIDE_NEGATIVE | class::WIDE_POSITIVE
                if let Some((wide, rest)) = rest.split_first_chunk() =>
            {
                let head = i128::from_be_bytes(*wide);
                let length = rest.iter().take_while(|&&byte| byte != end_of_tail(head)).count();
                (Self { head, tail: &rest[..length] }, &rest[length + 1..])
            }
            _ => (Self::default(), rest),
        };
        *bytes = rest;
        value
    }

    #[cold]
    fn cmp_tails(&self, other: &Self) -> Ordering {
        let shared = self.tail.len().min(other.tail.len());
        let next = |value: &Self| value.tail.get(shared).copied().unwrap_or(end_of_tail(value.head));
        self.tail[..shared].cmp(&other.tail[..shared]).then(next(self).cmp(&next(other)))
    }
}

/// A text sorts before those that start with it, and a reversed text after them.
#[inline(always)]
fn end_of_tail(head: i128) -> u8 {
    if head < 0 { u8::MAX } else { 0 }
}

impl From<i128> for OrderedValue<'_> {
    #[inline(always)]
    fn from(head: i128) -> Self {
        Self { head, tail: &[] }
    }
}

impl Ord for OrderedValue<'_> {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        match self.head.cmp(&other.head) {
            Ordering::Equal if !self.tail.is_empty() || !other.tail.is_empty() => self.cmp_tails(other),
            by_head => by_head,
        }
    }
}

impl PartialOrd for OrderedValue<'_> {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for OrderedValue<'_> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl OwnedValue {
    /// A view of it.
    #[inline(always)]
    pub fn view(&self) -> OrderedValue<'_> {
        OrderedValue { head: self.head, tail: &self.tail }
    }

    /// Becomes another value, in the memory that it has.
    #[inline(always)]
    pub fn set(&mut self, value: OrderedValue) {
        self.head = value.head;
        self.tail.clear();
        if !value.tail.is_empty() {
            self.tail.extend_from_slice(value.tail);
        }
    }
}

impl From<OrderedValue<'_>> for OwnedValue {
    #[inline]
    fn from(OrderedValue { head, tail }: OrderedValue) -> Self {
        Self { head, tail: tail.into() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_sort_by_their_tails_in_both_directions() {
        let tails: [&[u8]; 6] = [b"", b"\x01", b"a", b"a\x01", b"a\xff", b"\xff"];
        for is_reversed in [false, true] {
            let mut all = Vec::new();
            for (head, tail) in
                [1 << 100, 1 << 101].into_iter().flat_map(|head| tails.map(|tail| (head, tail)))
            {
                OrderedValue { head, tail }.write(is_reversed, all.push_mut(Vec::new()));
            }
            if is_reversed {
                all.reverse();
            }
            assert!(all.is_sorted_by(|a, b| a < b && !b.starts_with(a)));
            assert!(all.iter().map(|bytes| OrderedValue::take(&mut &bytes[..])).is_sorted_by(|a, b| a < b));
        }
    }
}
