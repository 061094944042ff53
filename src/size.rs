//! Sizes as people write them.

use spilljoin_frames::ByteSize;

use crate::Error;

/// The bytes in a size as the command's flags take it. `MiB` and a bare `m` are powers of 1024, and `MB` of 1000.
///
/// ```
/// assert_eq!(spilljoin::parse_size("1.5GiB")?, 3 << 29);
/// # Ok::<(), spilljoin::Error>(())
/// ```
pub fn parse_size(text: &str) -> Result<u64, Error> {
    text.parse()
        .map(|ByteSize(bytes)| bytes)
        .map_err(|problem| Error::usage(format!("{text:?} is no size; {problem}")))
}
