//! Parquet's hybrid of repeated and bit-packed runs, read from any position.

use std::ops::Range;
use std::sync::Mutex;

use arrow_buffer::BooleanBuffer;
use bytes::Bytes;
use spilljoin_platform::lock;

use crate::format::Positions;
use crate::parquet::thrift::read_varint;

/// If one value in so many is wanted, unpacking all of them costs less than finding those.
const VALUES_PER_WANTED_VALUE: usize = 6;
/// Packed values come in groups of so many.
const GROUP: usize = 8;
/// Whole words can be loaded for all of a group's values from so many bytes.
const GROUP_BYTES: usize = 40;
/// A repeated value is written so many times at once, whether or not its run is so long.
const REPEATS: usize = 16;

pub(super) struct Runs {
    bytes: Bytes,
    width: usize,
    /// The runs at which readings have ended, in order, so that the next one need not start at the first.
    marks: Mutex<Vec<Place>>,
}

/// The position of a run's first value, and the offset of its header.
#[derive(Clone, Copy, Default)]
struct Place {
    position: usize,
    offset: usize,
}

struct Run<'a> {
    positions: Range<usize>,
    is_packed: bool,
    /// Its values, and whatever follows them.
    body: &'a [u8],
}

/// Reads the run at a place, as far as the position `end`, and moves on. Gives nothing if it is damaged.
#[inline(always)]
fn next_run<'a>(bytes: &'a [u8], width: usize, place: &mut Place, end: usize) -> Option<Run<'a>> {
    let mut body = bytes.get(place.offset..)?;
    let header = match body.split_first()? {
        (&short, rest) if short < 0x80 => {
            body = rest;
            usize::from(short)
        }
        _ => u32::try_from(read_varint(&mut body).ok()?).ok()? as usize,
    };
    let is_packed = header & 1 == 1;
    let (values, length) =
        if is_packed { (header / 2 * GROUP, header / 2 * width) } else { (header / 2, width.div_ceil(8)) };
    let positions = place.position..end.min(place.position + values);
    *place = Place { position: place.position + values, offset: bytes.len() - body.len() + length };
    // A writer may cut its last run short.
    let is_whole = length <= body.len() || is_packed && (positions.len() * width).div_ceil(8) <= body.len();
    is_whole.then_some(Run { positions, is_packed, body })
}

/// So many values of one bit each, unless the runs are damaged.
pub(super) fn read_bits(runs: &[u8], count: usize) -> Option<BooleanBuffer> {
    /// So many bits fit in a word, wherever in a byte they start.
    const STEP: usize = 56;
    let mut bits = vec![0u8; count / 8 + 2 * size_of::<u64>()];
    let (mut place, mut partial) = (Place::default(), 0);
    while place.position < count {
        let Run { positions, is_packed, body } = next_run(runs, 1, &mut place, count)?;
        let repeated = 0u64.wrapping_sub(u64::from(body.first().is_some_and(|&value| value != 0)));
        let mut start = positions.start;
        while start < positions.end {
            let (length, shift) = (STEP.min(positions.end - start), start % 8);
            let packed = u64::from_le_bytes(first_bytes(
                body.get((start - positions.start) / 8..).unwrap_or_default(),
            ));
            let word = partial | (if is_packed { packed } else { repeated } & ((1 << length) - 1)) << shift;
            bits[start / 8..][..size_of::<u64>()].copy_from_slice(&word.to_le_bytes());
            partial = word >> ((shift + length) / 8 * 8);
            start += length;
        }
    }
    Some(BooleanBuffer::new(bits.into(), 0, count))
}

impl Runs {
    /// Those of values with so many bits, unless no index has so many.
    pub fn new(bytes: Bytes, width: usize) -> Option<Self> {
        (width < UNPACKERS.len()).then(|| Self { bytes, width, marks: Mutex::default() })
    }

    /// Shows each run that has any of some values, cut short at their end.
    #[inline(always)]
    fn visit(&self, wanted: Range<usize>, mut visit: impl FnMut(Run)) -> Option<()> {
        let earlier = lock(&self.marks).iter().rfind(|mark| mark.position <= wanted.start).copied();
        let (mut place, mut last) = (earlier.unwrap_or_default(), Place::default());
        while place.position < wanted.end {
            last = place;
            let run = next_run(&self.bytes, self.width, &mut place, wanted.end)?;
            if run.positions.end > wanted.start {
                visit(run);
            }
        }
        let mut marks = lock(&self.marks);
        if marks.last().is_none_or(|mark| mark.position < last.position) {
            marks.push(last);
        }
        Some(())
    }

    /// The values at some ascending positions, unless the runs are damaged.
    pub fn at(&self, positions: &Positions) -> Option<Vec<u32>> {
        let listed = match positions {
            Positions::Range(range) => return self.unpack(range.clone()),
            Positions::Listed(listed) => listed,
        };
        let (Some(&first), Some(&last)) = (listed.first(), listed.last()) else { return Some(Vec::new()) };
        let span = first as usize..last as usize + 1;
        if listed.len() * VALUES_PER_WANTED_VALUE >= span.len() {
            let all = self.unpack(span)?;
            return Some(listed.iter().map(|position| all[(position - first) as usize]).collect());
        }
        let mut values = listed.clone();
        let mut done = 0;
        self.visit(
            span,
            #[inline(always)]
            |Run { positions, is_packed, body }| {
                while let Some(value) = values.get_mut(done).filter(|at| (**at as usize) < positions.end) {
                    *value = value_at(
                        body,
                        self.width,
                        (*value as usize - positions.start) * usize::from(is_packed),
                    );
                    done += 1;
                }
            },
        )?;
        Some(values)
    }

    fn unpack(&self, wanted: Range<usize>) -> Option<Vec<u32>> {
        // Groups and repeats are written whole, so there is room for a part of one at each end.
        let mut values = vec![0; GROUP + wanted.len() + REPEATS];
        let (mut written, mut unwanted) = (0, 0);
        self.visit(
            wanted.clone(),
            #[inline(always)]
            |Run { positions, is_packed, body }| {
                let passed = wanted.start.saturating_sub(positions.start);
                let mut count = positions.len() - passed;
                if is_packed {
                    unwanted += passed % GROUP;
                    count += passed % GROUP;
                    let groups = values[written..][..count.next_multiple_of(GROUP)].as_chunks_mut().0;
                    UNPACKERS[self.width](
                        body.get(passed / GROUP * self.width..).unwrap_or_default(),
                        groups,
                    );
                } else {
                    let repeats = [value_at(body, self.width, 0); REPEATS];
                    values[written..][..count.next_multiple_of(REPEATS)].as_chunks_mut().0.fill(repeats);
                }
                written += count;
            },
        )?;
        values.truncate(written);
        values.drain(..unwanted);
        Some(values)
    }
}

/// The first bytes of a slice, with zeros for those that it lacks.
#[inline(always)]
pub(super) fn first_bytes<const LENGTH: usize>(bytes: &[u8]) -> [u8; LENGTH] {
    match bytes.first_chunk() {
        Some(first) => *first,
        None => padded(bytes),
    }
}

#[cold]
fn padded<const LENGTH: usize>(bytes: &[u8]) -> [u8; LENGTH] {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))
}

/// One of the values of so many bits that are packed into `bytes`.
#[inline(always)]
fn value_at(bytes: &[u8], width: usize, position: usize) -> u32 {
    let bit = position * width;
    let word = u64::from_le_bytes(first_bytes(bytes.get(bit / 8..).unwrap_or_default()));
    (word >> (bit % 8) & ((1 << width) - 1)) as u32
}

/// With the width a constant, each value takes one load, one shift and one mask.
fn unpack_groups<const WIDTH: usize>(mut bytes: &[u8], groups: &mut [[u32; GROUP]]) {
    for group in groups {
        let tail;
        let own: &[u8; GROUP_BYTES] = match bytes.first_chunk() {
            Some(own) => own,
            None => {
                tail = padded(bytes);
                &tail
            }
        };
        for (position, value) in group.iter_mut().enumerate() {
            *value = value_at(own, WIDTH, position);
        }
        bytes = bytes.get(WIDTH..).unwrap_or_default();
    }
}

type Unpacker = fn(&[u8], &mut [[u32; GROUP]]);

macro_rules! unpackers {
    ($($width:literal)*) => { [$(unpack_groups::<$width>),*] };
}

/// One for each width.
const UNPACKERS: [Unpacker; 33] =
    unpackers!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parquet::thrift::write_varint;

    /// Random runs of both kinds, and their values.
    fn random_runs(width: usize, rng: &mut fastrand::Rng) -> (Vec<u8>, Vec<u32>) {
        let (mut bytes, mut values) = (Vec::new(), Vec::new());
        while values.len() < 6000 {
            let (is_packed, count) = (rng.bool(), rng.usize(..40));
            let mut value = || rng.u64(..1 << width) as u32;
            write_varint((count as u64) << 1 | u64::from(is_packed), &mut bytes);
            if is_packed {
                let own: Vec<_> = (0..count * GROUP).map(|_| value()).collect();
                let bits = own.iter().flat_map(|value| (0..width).map(move |bit| value >> bit & 1 == 1));
                bytes.extend_from_slice(&BooleanBuffer::from_iter(bits).values()[..count * width]);
                values.extend(own);
            } else {
                let own = value();
                bytes.extend_from_slice(&own.to_le_bytes()[..width.div_ceil(8)]);
                values.extend(std::iter::repeat_n(own, count));
            }
        }
        (bytes, values)
    }

    #[test]
    fn any_positions_of_runs_of_any_width_give_the_values_that_were_written() {
        let mut rng = fastrand::Rng::with_seed(25);
        for width in 0..=32 {
            let (bytes, mut values) = random_runs(width, &mut rng);
            let runs = Runs::new(bytes.clone().into(), width).unwrap();
            assert!(runs.at(&Positions::Range(0..values.len() + 1)).is_none());
            values.truncate(values.len() - 3);
            for one_in in [1, 1, 1, 2, 2, 50, 50, 1] {
                let start = rng.usize(..values.len());
                let range = start..rng.usize(start..=values.len());
                let mut positions = Positions::Range(range.clone());
                positions.narrow(&range.map(|_| rng.usize(..one_in) == 0).collect());
                assert_eq!(runs.at(&positions).unwrap(), positions.map(|at| values[at]), "{width} bits");
            }
            if width == 1 {
                assert_eq!(
                    read_bits(&bytes, values.len()).unwrap(),
                    values.iter().map(|&value| value == 1).collect()
                );
            }
        }
    }
}
