//! What a resumable job stores, in version 1 of the format.
//!
//! Every later release must read this. `tests/it/resuming` has samples, which fail if a name or a meaning
//! changes here, or the way in which a digest, a key's slice or an input's pieces are found.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use spilljoin_formats::SnapshotId;
use spilljoin_frames::Sides;
use xxhash_rust::xxh3::xxh3_64;

use crate::plan::Slicing;
use crate::report::RowsReport;

const VERSION: u32 = 1;
const MAGIC: &str = "spilljoin-resume";
const RECEIPT_PREFIX: &str = "finished-";

/// Digests of all that decides the result. For a query, `left` is that of all inputs, and `right` that of its plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Identity {
    pub settings: u64,
    pub left: u64,
    pub right: u64,
}

/// The job that the slices belong to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub identity: Identity,
    pub slicing: Slicing,
    /// For slices by key. It also tells this job's markers from those of any before it.
    pub seed: u64,
    /// Whether text was read to its end before its quoting was decided.
    pub checks_quoting: bool,
    /// Whether the `name=value` folders before a glob's first wildcard are columns. The first records lack this field.
    #[serde(default)]
    pub has_spelled_partitions: bool,
    /// Whether text was read to its end before its columns' kinds were decided. They lack this one too.
    #[serde(default)]
    pub samples_all_rows: bool,
    /// The inputs that are tables, by their numbers, each with the state that is read of it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub snapshots: Vec<(usize, SnapshotId)>,
}

/// Says that a slice's parts are on the disk.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Marker {
    pub seed: u64,
    pub slice: usize,
    pub parts: Vec<Part>,
    pub rows: SliceRows,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Part {
    pub name: String,
    pub bytes: u64,
}

/// What one slice, or several, add to the job's counts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SliceRows {
    left: u64,
    right: u64,
    pairs: u64,
    left_alone: u64,
    right_alone: u64,
    left_matched: Option<u64>,
    right_matched: Option<u64>,
}

impl SliceRows {
    /// A query only counts the rows of its result.
    pub fn of_query(output: u64) -> Self {
        Self {
            left: 0,
            right: 0,
            pairs: output,
            left_alone: 0,
            right_alone: 0,
            left_matched: None,
            right_matched: None,
        }
    }

    pub fn plus(self, other: Self) -> Self {
        let sum = |this: Option<u64>, other: Option<u64>| Some(this?.saturating_add(other?));
        Self {
            left: self.left.saturating_add(other.left),
            right: self.right.saturating_add(other.right),
            pairs: self.pairs.saturating_add(other.pairs),
            left_alone: self.left_alone.saturating_add(other.left_alone),
            right_alone: self.right_alone.saturating_add(other.right_alone),
            left_matched: sum(self.left_matched, other.left_matched),
            right_matched: sum(self.right_matched, other.right_matched),
        }
    }
}

impl From<RowsReport> for SliceRows {
    fn from(RowsReport { left, right, pairs, left_alone, right_alone, matched, .. }: RowsReport) -> Self {
        Self {
            left,
            right,
            pairs,
            left_alone,
            right_alone,
            left_matched: matched.left,
            right_matched: matched.right,
        }
    }
}

impl From<SliceRows> for RowsReport {
    fn from(rows: SliceRows) -> Self {
        let SliceRows { left, right, pairs, left_alone, right_alone, .. } = rows;
        let output = pairs.saturating_add(left_alone).saturating_add(right_alone);
        let matched = Sides { left: rows.left_matched, right: rows.right_matched };
        Self { left, right, output, pairs, left_alone, right_alone, matched }
    }
}

/// Why a record cannot be used.
#[derive(Debug, PartialEq)]
pub(super) enum Unreadable {
    Damaged,
    /// The file is whole, and has this version.
    Newer(u32),
}

/// A manifest or a marker as three lines: the version, the value as JSON, and a checksum of those two.
pub(super) fn to_record(value: &impl Serialize) -> String {
    // These types have no map and no value that could fail to be written.
    let body = format!("{MAGIC} {VERSION}\n{}\n", serde_json::to_string(value).unwrap_or_default());
    format!("{body}{:016x}\n", xxh3_64(body.as_bytes()))
}

pub(super) fn from_record<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Unreadable> {
    let (version, json) = checked_lines(bytes).ok_or(Unreadable::Damaged)?;
    if version != VERSION {
        return Err(Unreadable::Newer(version));
    }
    serde_json::from_str(json).map_err(|_| Unreadable::Damaged)
}

fn checked_lines(bytes: &[u8]) -> Option<(u32, &str)> {
    let text = str::from_utf8(bytes).ok()?.strip_suffix('\n')?;
    let (body, checksum) = text.split_at(text.rfind('\n')? + 1);
    let (version, json) = body.strip_prefix(MAGIC)?.split_once('\n')?;
    (checksum == format!("{:016x}", xxh3_64(body.as_bytes()))).then_some((version.trim().parse().ok()?, json))
}

/// All that is kept of a finished job. It is the name of an empty file, because some readers of a directory
/// fail on any file in it that has bytes and is not data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Receipt {
    pub identity: Identity,
    /// A digest of the parts' names and sizes.
    pub parts: u64,
    pub slices: usize,
    pub rows: SliceRows,
}

impl Receipt {
    pub fn digest_parts(mut parts: Vec<Part>) -> u64 {
        parts.sort();
        let lines: String = parts.iter().map(|Part { name, bytes }| format!("{name} {bytes}\n")).collect();
        xxh3_64(lines.as_bytes())
    }

    /// The version and twelve numbers in hexadecimal, which come to at most 214 bytes.
    pub fn to_name(self) -> String {
        let Self { identity: Identity { settings, left, right }, parts, slices, rows } = self;
        let known = [settings, left, right, parts, slices as u64];
        let counts = [rows.left, rows.right, rows.pairs, rows.left_alone, rows.right_alone];
        let numbers =
            known.into_iter().chain(counts).map(Some).chain([rows.left_matched, rows.right_matched]);
        let fields = numbers.map(|number| number.map_or("-none".into(), |number| format!("-{number:x}")));
        format!("{RECEIPT_PREFIX}{VERSION}{}", fields.collect::<String>())
    }

    pub fn from_name(name: &str) -> Option<Self> {
        let fields = name.strip_prefix(&format!("{RECEIPT_PREFIX}{VERSION}-"))?.split('-');
        let mut numbers = fields.map(|field| u64::from_str_radix(field, 16).ok());
        let mut next = || numbers.next().flatten();
        Some(Self {
            identity: Identity { settings: next()?, left: next()?, right: next()? },
            parts: next()?,
            slices: next()? as usize,
            rows: SliceRows {
                left: next()?,
                right: next()?,
                pairs: next()?,
                left_alone: next()?,
                right_alone: next()?,
                left_matched: next(),
                right_matched: next(),
            },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROWS: SliceRows = SliceRows {
        left: 1,
        right: u64::MAX,
        pairs: 3,
        left_alone: 4,
        right_alone: 0,
        left_matched: None,
        right_matched: Some(6),
    };

    #[test]
    fn a_record_with_any_byte_changed_or_cut_off_is_damaged() {
        let marker =
            Marker { seed: 1, slice: 2, parts: vec![Part { name: "p".into(), bytes: 3 }], rows: ROWS };
        let record = to_record(&marker).into_bytes();
        assert_eq!(from_record(&record), Ok(marker));
        for at in 0..record.len() {
            let mut changed = record.clone();
            changed[at] ^= 3;
            assert_eq!(from_record::<Marker>(&changed), Err(Unreadable::Damaged));
            assert_eq!(from_record::<Marker>(&record[..at]), Err(Unreadable::Damaged));
        }
    }

    #[test]
    fn a_whole_record_of_another_version_is_not_taken_for_a_damaged_one() {
        let body = "spilljoin-resume 2\n{}\n";
        let record = format!("{body}{:016x}\n", xxh3_64(body.as_bytes()));
        assert_eq!(from_record::<Manifest>(record.as_bytes()), Err(Unreadable::Newer(2)));
    }

    #[test]
    fn a_receipt_reads_back_from_its_name() {
        let identity = Identity { settings: u64::MAX, left: 0, right: 9 };
        let receipt = Receipt { identity, parts: 77, slices: 16, rows: ROWS };
        assert_eq!(Receipt::from_name(&receipt.to_name()), Some(receipt));
        assert_eq!(Receipt::from_name("finished-1-5"), None);
    }
}
