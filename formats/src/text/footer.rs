//! Drops a text's last lines, by holding them back until more follow.

use std::io::{self, Read};

use spilljoin_storage::ByteStream;
use spilljoin_types::InputError;

const READ_BYTES: usize = 128 << 10;
/// No more than this is held back, so it is the longest footer.
const LONGEST_FOOTER: usize = 1 << 20;

/// A text without its last lines that are not blank.
pub(super) struct WithoutFooter {
    source: ByteStream,
    lines: usize,
    held: Vec<u8>,
    /// The part of `held` that is known to lie before the footer, and has not been given out.
    free: std::ops::Range<usize>,
    has_ended: bool,
    /// Whether `held` starts within the lines that may be the footer.
    is_cut: bool,
}

impl WithoutFooter {
    pub fn new(source: ByteStream, lines: usize) -> Self {
        Self { source, lines, held: Vec::new(), free: 0..0, has_ended: false, is_cut: false }
    }

    /// Where the footer would start if the text ended here, unless that is before what is held.
    fn footer_start(&self) -> Option<usize> {
        let mut end = self.held.len();
        let starts = memchr::memrchr2_iter(b'\n', b'\r', &self.held).map(|at| at + 1);
        let mut filled = starts.filter(|&start| {
            let line = &self.held[start..std::mem::replace(&mut end, start)];
            !matches!(line.trim_ascii(), [] | [0x1a])
        });
        filled.nth(self.lines - 1)
    }

    fn read_on(&mut self) -> io::Result<()> {
        self.held.drain(..self.free.end);
        self.has_ended = self.source.by_ref().take(READ_BYTES as u64).read_to_end(&mut self.held)? == 0;
        let start = self.footer_start();
        let excess = self.held.len().saturating_sub(LONGEST_FOOTER);
        self.is_cut = start.map_or(self.is_cut || excess > 0, |start| start < excess);
        if self.has_ended && self.is_cut {
            let problem =
                InputError::unsupported("a file whose footer is over 1MiB, the limit", "lower --skip-footer");
            return Err(io::Error::other(problem));
        }
        self.free = 0..start.unwrap_or(0).max(excess);
        Ok(())
    }
}

impl Read for WithoutFooter {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.free.is_empty() && !self.has_ended {
            self.read_on()?;
        }
        let length = (&self.held[self.free.clone()]).read(into)?;
        self.free.start += length;
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn without_footer(text: &str, lines: usize) -> io::Result<String> {
        io::read_to_string(WithoutFooter::new(Box::new(io::Cursor::new(text.to_owned())), lines))
    }

    #[test]
    fn the_last_filled_lines_go_whatever_the_length_of_the_rows() {
        let long = format!("k\n{}\n", "x".repeat(3 * LONGEST_FOOTER));
        for rows in ["k\n", "k\r\n1\r\n\r\n", &"12345\n".repeat(100_000), &long] {
            for footer in ["a\nb", "a\r\n\r\nb\r\n \n\x1a"] {
                assert!(without_footer(&format!("{rows}{footer}"), 2).unwrap() == rows);
            }
        }
        assert_eq!(without_footer("a\nb\n", 5).unwrap(), "");
        assert!(without_footer(&long, 1).is_err());
    }
}
