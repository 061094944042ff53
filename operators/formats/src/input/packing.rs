//! How a file is compressed as a whole, told by its first bytes.

use std::io;

use super::storage::Stream;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Packing {
    None,
    Gzip,
    /// With a window of this many bits.
    Zstd(u32),
}

impl Packing {
    pub fn of(magic: &[u8]) -> Self {
        // Later frames may have a larger window than the first: up to this, without a special flag.
        const USUAL_WINDOW: u32 = 23;
        match *magic {
            [0x1f, 0x8b, ..] => Packing::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd, descriptor, window, ..] if descriptor & 0x20 == 0 => Packing::Zstd(
                (10 + u32::from(window >> 3) + u32::from(window & 7 > 0)).clamp(USUAL_WINDOW, 31),
            ),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                // A frame without a window needs room for all of its content.
                let content = zstd::zstd_safe::get_frame_content_size(magic).ok().flatten().unwrap_or(1);
                Packing::Zstd((content.max(1).ilog2() + 1).clamp(USUAL_WINDOW, 31))
            }
            _ => Packing::None,
        }
    }

    pub fn unpack(self, stream: Stream) -> io::Result<Stream> {
        Ok(match self {
            Packing::None => stream,
            Packing::Gzip => Box::new(flate2::read::MultiGzDecoder::new(stream)),
            Packing::Zstd(bits) => {
                let mut decoder = zstd::Decoder::new(stream)?;
                decoder.window_log_max(bits)?;
                Box::new(decoder)
            }
        })
    }
}
