//! Sizes as people write and read them.

use std::fmt;
use std::str::FromStr;

/// A number of bytes. `MiB` and a bare `m` are powers of 1024; `MB` is a power of 1000.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteSize(pub u64);

impl FromStr for ByteSize {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected a size such as 512MiB, 512MB, 512m or 1.5G";
        // Far beyond any real size, and small enough that a few can be added in a `u64`.
        const TOO_LARGE: f64 = 1e18;
        let text = text.trim().to_ascii_lowercase();
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let number: f64 = number.trim().parse().map_err(|_| EXPECTED)?;
        let factor = match unit.as_bytes() {
            [] | b"b" => 1.0,
            [prefix, suffix @ ..] => {
                let power = b"kmgt".iter().position(|known| known == prefix).ok_or(EXPECTED)?;
                let base: f64 = match suffix {
                    [] | b"i" | b"ib" => 1024.0,
                    b"b" => 1000.0,
                    _ => return Err(EXPECTED),
                };
                base.powi(power as i32 + 1)
            }
        };
        let bytes = number * factor;
        if (0.0..TOO_LARGE).contains(&bytes) { Ok(Self(bytes as u64)) } else { Err(EXPECTED) }
    }
}

impl fmt::Display for ByteSize {
    /// Rounds up, so that a size which a message recommends is enough when typed back.
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const UNITS: [&str; 5] = ["B", "KiB", "MiB", "GiB", "TiB"];
        let power = (self.0.max(1).ilog(1024) as usize).min(UNITS.len() - 1);
        let tenths = (self.0 as f64 / 1024f64.powi(power as i32) * 10.0).ceil();
        f.pad(&format!("{}{}", tenths / 10.0, UNITS[power]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_parse_in_each_spelling() {
        let sizes = [("512MiB", 512 << 20), ("512MB", 512_000_000), ("512m", 512 << 20), ("1.5G", 3 << 29)];
        for (text, bytes) in sizes.into_iter().chain([("4 kib", 4096), ("100", 100)]) {
            assert_eq!(text.parse(), Ok(ByteSize(bytes)));
        }
        for text in ["", "MiB", "-1m", "1x", "1mm", "1e30", "1é"] {
            assert!(text.parse::<ByteSize>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_printed_size_is_never_too_small() {
        assert_eq!(ByteSize(64 << 20).to_string(), "64MiB");
        assert_eq!(ByteSize((64 << 20) + 1).to_string(), "64.1MiB");
    }
}
