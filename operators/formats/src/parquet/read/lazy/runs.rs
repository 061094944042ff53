//! Parquet's hybrid of repeated and bit-packed runs, read from any position.

use std::ops::Range;

use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use bytes::Bytes;

use crate::format::Positions;
use crate::parquet::thrift::read_varint;

/// A run's place is kept once it starts so many values after the last that was.
const VALUES_PER_MARK: usize = 2048;
/// If one value in so many is wanted, unpacking all of them costs less than finding those.
const VALUES_PER_WANTED_VALUE: usize = 6;
/// Packed values come in groups of so many.
const GROUP: usize = 8;
/// Whole words can be loaded for all of a group's values from so many bytes.
const GROUP_BYTES: usize = 40;

pub(super) struct Runs {
    bytes: Bytes,
    width: usize,
    count: usize,
    /// For some runs: the position of its first value, and the offset of its header.
    marks: Vec<(usize, usize)>,
}

struct Run<'a> {
    positions: Range<usize>,
    is_packed: bool,
    /// Its values, and whatever follows them.
    body: &'a [u8],
    /// The offset of the next run.
    end: usize,
}

impl Runs {
    /// Nothing, unless the bytes have `count` values of so many bits.
    pub fn new(bytes: Bytes, width: usize, count: usize) -> Option<Self> {
        let mut runs = Some(Self { bytes, width, count, marks: vec![(0, 0)] }).filter(|_| width <= 32)?;
        let (mut position, mut offset, mut marked) = (0, 0, 0);
        while position < count {
            if position >= marked + VALUES_PER_MARK {
                runs.marks.push((position, offset));
                marked = position;
            }
            let run = runs.run_at(position, offset)?;
            // A writer may cut its last run short.
            let bits = width * if run.is_packed { run.positions.len() } else { 1 };
            if run.body.len() < bits.div_ceil(8) {
                return None;
            }
            (position, offset) = (run.positions.end, run.end);
        }
        Some(runs)
    }

    #[inline(always)]
    fn run_at(&self, position: usize, offset: usize) -> Option<Run<'_>> {
        let mut body = self.bytes.get(offset..)?;
        let header = match body.split_first()? {
            (&short, rest) if short < 0x80 => {
                body = rest;
                usize::from(short)
            }
            _ => u32::try_from(read_varint(&mut body).ok()?).ok()? as usize,
        };
        let is_packed = header & 1 == 1;
        let (values, bytes) = match is_packed {
            true => (header / 2 * GROUP, header / 2 * self.width),
            false => (header / 2, self.width.div_ceil(8)),
        };
        let end = self.bytes.len() - body.len() + bytes;
        Some(Run { positions: position..self.count.min(position + values), is_packed, body, end })
    }

    /// The runs that have any of some values.
    #[inline(always)]
    fn covering(&self, wanted: Range<usize>) -> impl Iterator<Item = Run<'_>> {
        let mark = self.marks.partition_point(|&(position, _)| position <= wanted.start) - 1;
        let (mut position, mut offset) = self.marks[mark];
        let runs = std::iter::from_fn(move || {
            let run = (position < wanted.end.min(self.count)).then(|| self.run_at(position, offset))??;
            (position, offset) = (run.positions.end, run.end);
            Some(run)
        });
        runs.filter(move |run| run.positions.end > wanted.start)
    }

    /// All the values, which have one bit each.
    pub fn bits(&self) -> BooleanBuffer {
        let mut bits = BooleanBufferBuilder::new(self.count);
        for run in self.covering(0..self.count) {
            match run.is_packed {
                true => bits.append_packed_range(0..run.positions.len(), run.body),
                false => bits.append_n(run.positions.len(), value_at(run.body, 8, 0) != 0),
            }
        }
        bits.finish()
    }

    /// The values at some ascending positions.
    pub fn at(&self, positions: &Positions) -> Vec<u32> {
        let listed = match positions {
            Positions::Range(range) => return self.unpack(range.clone()),
            Positions::Listed(listed) => listed,
        };
        let (Some(&first), Some(&last)) = (listed.first(), listed.last()) else { return Vec::new() };
        let span = first as usize..last as usize + 1;
        if listed.len() * VALUES_PER_WANTED_VALUE >= span.len() {
            let all = self.unpack(span);
            return listed.iter().map(|position| all[(position - first) as usize]).collect();
        }
        let mut values = Vec::with_capacity(listed.len());
        for run in self.covering(span) {
            let step = usize::from(run.is_packed);
            while let Some(&position) =
                listed.get(values.len()).filter(|&&at| (at as usize) < run.positions.end)
            {
                values.push(value_at(run.body, self.width, (position as usize - run.positions.start) * step));
            }
        }
        values
    }

    fn unpack(&self, wanted: Range<usize>) -> Vec<u32> {
        // Groups are unpacked whole, so there is room for a part of one at each end.
        let mut values = vec![0; wanted.len() + 2 * GROUP];
        let (mut written, mut unwanted) = (0, 0);
        for run in self.covering(wanted.clone()) {
            let passed = wanted.start.saturating_sub(run.positions.start);
            let mut count = run.positions.end.min(wanted.end) - run.positions.start - passed;
            if run.is_packed {
                unwanted += passed % GROUP;
                count += passed % GROUP;
                let groups = values[written..][..count.next_multiple_of(GROUP)].as_chunks_mut().0;
                UNPACKERS[self.width](
                    run.body.get(passed / GROUP * self.width..).unwrap_or_default(),
                    groups,
                );
            } else {
                values[written..written + count].fill(value_at(run.body, self.width, 0));
            }
            written += count;
        }
        values.truncate(written);
        values.drain(..unwanted);
        values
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
        while values.len() < 3 * VALUES_PER_MARK {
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
            assert!(Runs::new(bytes.clone().into(), width, values.len() + 1).is_none());
            values.truncate(values.len() - 3);
            let runs = Runs::new(bytes.into(), width, values.len()).unwrap();
            for one_in in [1, 1, 1, 2, 50] {
                let range = rng.usize(..values.len() / 2)..rng.usize(values.len() - 20..=values.len());
                let mut positions = Positions::Range(range.clone());
                positions.narrow(&range.map(|_| rng.usize(..one_in) == 0).collect());
                assert_eq!(runs.at(&positions), positions.map(|at| values[at]), "{width} bits");
            }
            if width == 1 {
                assert_eq!(runs.bits(), values.iter().map(|&value| value == 1).collect());
            }
        }
    }
}
