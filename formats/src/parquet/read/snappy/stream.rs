//! Decompresses raw Snappy as a stream. The libraries take only whole buffers.
//!
//! Most compressors copy from the last 64 KiB, and so much is kept in memory. The format allows any
//! distance: at the first copy from further back, the stream starts again with a scratch file as its history.

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use spilljoin_platform::Vectors;
use spilljoin_storage::ScratchFile;

use super::damaged;
use super::elements::{Element, SLACK, decode_short_elements, repeat};
use crate::parquet::thrift::read_varint;

/// At least so much of the text stays in memory from one step to the next.
const LEAST_HISTORY: usize = 64 << 10;

pub(in crate::parquet) struct SnappyStream<R> {
    source: R,
    /// The source at its first element, and the length of the whole text.
    origin: R,
    length: u64,
    /// The bytes that one step decompresses, and that stay in memory after it.
    step_bytes: usize,
    kept_bytes: usize,
    scratch_dir: Arc<Path>,
    /// The text of all earlier steps, once a copy has needed it.
    history: Option<ScratchFile>,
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

/// Why decoding stopped.
enum SnappyStop {
    /// The goal is reached, or more input is needed.
    Paused,
    /// The element just read copies from before the start of `output`.
    FarCopy { offset: usize, length: usize },
}

impl<R: Read + Clone> SnappyStream<R> {
    pub fn new(mut source: R, step_bytes: usize, scratch_dir: Arc<Path>) -> io::Result<Self> {
        let length = read_varint(&mut source)?;
        let kept_bytes = LEAST_HISTORY.max(step_bytes / 2);
        Ok(Self {
            step_bytes,
            kept_bytes,
            origin: source.clone(),
            source,
            length,
            scratch_dir,
            history: None,
            input: vec![0; step_bytes / 8 + SLACK],
            from: 0,
            to: 0,
            output: vec![0; kept_bytes + step_bytes + SLACK],
            start: 0,
            end: 0,
            literal: 0,
            left: length,
        })
    }

    fn step(&mut self) -> io::Result<()> {
        let kept = self.end.min(self.kept_bytes);
        self.output.copy_within(self.end - kept..self.end, 0);
        self.start = kept;
        self.end = kept;
        let goal = kept + self.left.min(self.step_bytes as u64) as usize;
        while self.end < goal {
            self.input.copy_within(self.from..self.to, 0);
            (self.from, self.to) = (0, self.to - self.from);
            let read = self.source.read(&mut self.input[self.to..self.step_bytes / 8])?;
            self.to += read;
            let before = (self.from, self.end);
            // Until the input ends, an element's header is decoded only if all of it is there.
            let last_header = if read == 0 { self.to } else { self.to.saturating_sub(4) };
            while let SnappyStop::FarCopy { offset, length } =
                self.decode(goal, last_header).ok_or_else(damaged)?
            {
                let written = self.length - self.left + (self.end - kept) as u64;
                let position = written.checked_sub(offset as u64).ok_or_else(damaged)?;
                let Some(history) = &self.history else { return self.restart_with_history() };
                history.read_at(&mut self.output[self.end..][..length], position)?;
                self.end += length;
            }
            if self.from > self.to || read == 0 && before == (self.from, self.end) {
                return Err(damaged());
            }
        }
        self.left = self.left.checked_sub((self.end - kept) as u64).ok_or_else(damaged)?;
        if self.left == 0 && (self.literal > 0 || self.from < self.to || self.source.read(&mut [0])? > 0) {
            return Err(damaged());
        }
        if let Some(history) = &mut self.history {
            history.write_all(&self.output[kept..self.end])?;
        }
        Ok(())
    }

    /// Repeats the steps so far and the current one. They end where they did, as the input is the same.
    #[cold]
    fn restart_with_history(&mut self) -> io::Result<()> {
        self.history = Some(ScratchFile::new(&self.scratch_dir, None)?);
        let unread = std::mem::replace(&mut self.left, self.length);
        self.source = self.origin.clone();
        self.from = 0;
        self.to = 0;
        self.end = 0;
        self.literal = 0;
        while self.left >= unread {
            self.step()?;
        }
        Ok(())
    }

    fn decode(&mut self, goal: usize, last_header: usize) -> Option<SnappyStop> {
        let mut stop = SnappyStop::Paused;
        let input = &self.input[..];
        let output = &mut self.output[..];
        let mut from = self.from;
        let mut end = self.end;
        let mut literal = self.literal;
        while end < goal {
            if literal > 0 {
                let length = literal.min(self.to.checked_sub(from)?).min(goal - end);
                if length <= 16 {
                    output[end..end + 16].copy_from_slice(&input[from..from + 16]);
                } else {
                    output[end..end + length].copy_from_slice(&input[from..from + length]);
                }
                from += length;
                end += length;
                literal -= length;
            }
            if literal > 0 || from >= last_header || end >= goal {
                break;
            }
            (from, end) = Vectors::best().run(
                #[inline(always)]
                |_| decode_short_elements(&input[..self.to], from, &mut output[..goal], end),
            );
            if from >= last_header || end >= goal {
                break;
            }
            let Element { length, offset, header } = Element::read(*input[from..].first_chunk()?);
            from += header;
            let Some(offset) = offset else {
                literal = length;
                continue;
            };
            if offset == 0 {
                return None;
            }
            let Some(source) = end.checked_sub(offset) else {
                stop = SnappyStop::FarCopy { offset, length };
                break;
            };
            repeat(output, source, end..end + length);
            end += length;
        }
        self.from = from;
        self.end = end;
        self.literal = literal;
        Some(stop)
    }
}

impl<R: Read + Clone> Read for SnappyStream<R> {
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
        SnappyStream::new(packed, 64 << 10, std::env::temp_dir().into())?.read_to_end(&mut text).map(|_| text)
    }

    #[test]
    fn copies_may_reach_back_to_the_first_byte() {
        const LITERAL: usize = 1_200_000;
        const COPIES: usize = 30_000;
        let mut rng = fastrand::Rng::with_seed(5);
        let mut elements = vec![63 << 2];
        elements.extend((LITERAL as u32 - 1).to_le_bytes());
        elements.extend((0..LITERAL).map(|_| rng.u8(..)));
        let mut length = LITERAL;
        for copy in 0..COPIES {
            let offset = if copy % 100 == 0 { length } else { rng.usize(1..=length) };
            let copied = rng.u8(1..=64);
            elements.push((copied - 1) << 2 | 3);
            elements.extend((offset as u32).to_le_bytes());
            length += usize::from(copied);
        }
        let mut packed = Vec::new();
        crate::parquet::thrift::write_varint(length as u64, &mut packed);
        packed.extend(elements);
        assert!(decompress(&packed).unwrap() == snap::raw::Decoder::new().decompress_vec(&packed).unwrap());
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
