//! Decompresses raw Snappy as a stream. The libraries take only whole buffers.

use std::io::{self, Read};

use crate::parquet::thrift::read_varint;

/// How far back a copy may reach. The format allows more, but compressors stay within 64 KiB.
const HISTORY: usize = 256 << 10;
/// The bytes that one step decompresses, and that one read takes in.
const STEP: usize = 512 << 10;
const INPUT: usize = 64 << 10;
/// The longest copy. Both buffers have this much spare room, so that any element moves whole words.
const SLACK: usize = 64;

pub(super) struct SnappyStream<R> {
    source: R,
    input: Vec<u8>,
    /// The unread part of `input`.
    from: usize,
    to: usize,
    output: Vec<u8>,
    /// The part of `output` that is decompressed but not yet read.
    start: usize,
    end: usize,
    /// What is left of a long literal, and of the whole text.
    literal: usize,
    left: u64,
}

impl<R: Read> SnappyStream<R> {
    pub fn new(mut source: R) -> io::Result<Self> {
        let left = read_varint(&mut source)?;
        let (input, output) = (vec![0; INPUT + SLACK], vec![0; HISTORY + STEP + SLACK]);
        Ok(Self { source, input, from: 0, to: 0, output, start: 0, end: 0, literal: 0, left })
    }

    fn step(&mut self) -> io::Result<()> {
        let kept = self.end.min(HISTORY);
        self.output.copy_within(self.end - kept..self.end, 0);
        (self.start, self.end) = (kept, kept);
        let goal = kept + self.left.min(STEP as u64) as usize;
        while self.end < goal {
            self.input.copy_within(self.from..self.to, 0);
            (self.from, self.to) = (0, self.to - self.from);
            let read = self.source.read(&mut self.input[self.to..INPUT])?;
            self.to += read;
            let before = (self.from, self.end);
            // Until the input ends, an element's header is decoded only if all of it is there.
            self.decode(goal, if read == 0 { self.to } else { self.to.saturating_sub(4) })
                .ok_or_else(damaged)?;
            if self.from > self.to || read == 0 && before == (self.from, self.end) {
                return Err(damaged());
            }
        }
        self.left = self.left.checked_sub((self.end - kept) as u64).ok_or_else(damaged)?;
        Ok(())
    }

    fn decode(&mut self, goal: usize, last_header: usize) -> Option<()> {
        let (input, output) = (&self.input[..], &mut self.output[..]);
        let (mut from, mut end, mut literal) = (self.from, self.end, self.literal);
        while end < goal {
            if literal > 0 {
                let length = literal.min(self.to.checked_sub(from)?).min(goal - end);
                if length <= 16 {
                    output[end..end + 16].copy_from_slice(&input[from..from + 16]);
                } else {
                    output[end..end + length].copy_from_slice(&input[from..from + length]);
                }
                (from, end, literal) = (from + length, end + length, literal - length);
            }
            if literal > 0 || from >= last_header || end >= goal {
                break;
            }
            let (tag, next) =
                (usize::from(input[from]), u32::from_le_bytes(*input[from + 1..].first_chunk()?) as usize);
            let low = |bytes: usize| next & (u32::MAX as usize) >> (32 - 8 * bytes);
            let (length, offset, header) = match tag & 3 {
                0 if tag >> 2 < 60 => ((tag >> 2) + 1, 0, 1),
                0 => (low((tag >> 2) - 59) + 1, 0, (tag >> 2) - 58),
                1 => (4 + (tag >> 2 & 7), tag >> 5 << 8 | low(1), 2),
                2 => ((tag >> 2) + 1, low(2), 3),
                _ => ((tag >> 2) + 1, next, 5),
            };
            from += header;
            if tag & 3 == 0 {
                literal = length;
                continue;
            }
            let source = end.checked_sub(offset).filter(|_| offset > 0)?;
            if length <= 16 && offset >= length {
                output.copy_within(source..source + 16, end);
            } else if offset >= length {
                output.copy_within(source..source + length, end);
            } else {
                (0..length).for_each(|index| output[end + index] = output[source + index]);
            }
            end += length;
        }
        (self.from, self.end, self.literal) = (from, end, literal);
        Some(())
    }
}

fn damaged() -> io::Error {
    io::Error::other("a page is not valid Snappy")
}

impl<R: Read> Read for SnappyStream<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.start == self.end {
            self.step()?;
        }
        let length = (&self.output[self.start..self.end]).read(into)?;
        self.start += length;
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decompress(packed: &[u8]) -> io::Result<Vec<u8>> {
        let mut text = Vec::new();
        SnappyStream::new(packed)?.read_to_end(&mut text).map(|_| text)
    }

    #[test]
    fn it_gives_what_the_library_compressed_and_never_panics_on_damage() {
        let mut rng = fastrand::Rng::with_seed(4);
        for (length, alphabet) in
            [(0, 1), (10, 2), (1_500_000, 1), (1_500_000, 4), (1_500_000, 16), (1_500_000, 255)]
        {
            let text: Vec<_> = (0..length).map(|_| rng.u8(..alphabet)).collect();
            let mut packed = snap::raw::Encoder::new().compress_vec(&text).unwrap();
            assert!(decompress(&packed).unwrap() == text);
            assert!(decompress(&packed[..packed.len() - 1]).is_err());
            for _ in 0..10 {
                let at = rng.usize(..packed.len());
                packed[at] = rng.u8(..);
                assert_eq!(decompress(&packed).ok().filter(|all| all.len() == length).is_some(), {
                    snap::raw::Decoder::new().decompress_vec(&packed).is_ok_and(|all| all.len() == length)
                });
            }
        }
    }
}
