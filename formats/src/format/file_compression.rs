//! How a file is compressed as a whole, told by its first bytes.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;
use spilljoin_storage::ByteStream;
use spilljoin_types::InputError;

/// Later zstd frames may have a larger window than the first: up to this, without a special flag.
const USUAL_WINDOW_BITS: u32 = 23;
const LONGEST_FRAME_HEADER: u64 = 18;
/// A pipe's first bytes are kept to be read again, so skippable frames are passed over only this far.
const MOST_SKIPPED: u64 = 1 << 20;

/// How a file is compressed as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileCompression {
    /// It is not.
    None,
    /// With gzip.
    Gzip,
    /// With zstd, and a window of this many bits.
    Zstd(u32),
}

impl FileCompression {
    pub(crate) fn of(stream: ByteStream) -> io::Result<Self> {
        let mut stream = stream.take(MOST_SKIPPED);
        let mut compression = FileCompression::None;
        loop {
            let mut start = Vec::new();
            stream.by_ref().take(8).read_to_end(&mut start)?;
            match start[..] {
                [0x1f, 0x8b, ..] => return Ok(FileCompression::Gzip),
                [0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d] => {
                    compression = FileCompression::Zstd(USUAL_WINDOW_BITS);
                    let length = u32::from_le_bytes([a, b, c, d]);
                    io::copy(&mut stream.by_ref().take(length.into()), &mut io::sink())?;
                }
                [0x28, 0xb5, 0x2f, 0xfd, ..] => {
                    stream.take(LONGEST_FRAME_HEADER - 8).read_to_end(&mut start)?;
                    return Ok(FileCompression::Zstd(window_bits(&start).clamp(USUAL_WINDOW_BITS, 31)));
                }
                _ => return Ok(compression),
            }
        }
    }

    pub(crate) fn decompress(self, stream: ByteStream) -> io::Result<ByteStream> {
        Ok(match self {
            FileCompression::None => stream,
            FileCompression::Gzip => {
                Box::new(GzipMembers(Some(GzDecoder::new(BufReader::with_capacity(32 << 10, stream)))))
            }
            FileCompression::Zstd(bits) => {
                let mut decoder = zstd::Decoder::new(stream)?;
                decoder.window_log_max(bits)?;
                Box::new(ZstdFrames(decoder))
            }
        })
    }
}

fn window_bits(frame_header: &[u8]) -> u32 {
    const SINGLE_SEGMENT: u8 = 0x20;
    match frame_header[4..] {
        [descriptor, window, ..] if descriptor & SINGLE_SEGMENT == 0 => {
            10 + u32::from(window >> 3) + u32::from(window & 7 > 0)
        }
        // A frame without a window needs room for all of its content.
        _ => {
            let content = zstd::zstd_safe::get_frame_content_size(frame_header).ok().flatten();
            content.unwrap_or(1).max(1).ilog2() + 1
        }
    }
}

/// Reads member after member, and passes over the zeros with which tapes and `dd` pad them.
struct GzipMembers(Option<GzDecoder<BufReader<ByteStream>>>);

impl Read for GzipMembers {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let length = member.read(into)?;
            if length > 0 || into.is_empty() {
                return Ok(length);
            }
            let has_more = skip_zeros(member.get_mut())?;
            self.0 = self.0.take().filter(|_| has_more).map(|ended| GzDecoder::new(ended.into_inner()));
        }
        Ok(0)
    }
}

/// Tells whether anything follows them.
fn skip_zeros(stream: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = stream.fill_buf()?;
        match bytes.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!bytes.is_empty()),
            zeros => stream.consume(zeros),
        }
    }
}

/// Tells a frame whose window was not planned for from a damaged one.
struct ZstdFrames<R>(R);

impl<R: Read> Read for ZstdFrames<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.0.read(into).map_err(|error| match error.to_string().contains("too much memory") {
            true => io::Error::other(InputError::unsupported(
                "zstd in which a later frame has a much larger window than the first",
                "decompress it into a pipe, as in `zstd -dc --long=31 FILE | spilljoin join - …`",
            )),
            false => error,
        })
    }
}
