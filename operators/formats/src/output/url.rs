//! Tells a URL from a path. The file system would take `s3://bucket` for a folder named `s3:`.

use std::path::Path;

/// The scheme, if the path is a URL. It may have several parts, as in `jdbc:postgresql://`.
pub(crate) fn url_scheme(path: &Path) -> Option<&str> {
    let bytes = path.as_os_str().as_encoded_bytes();
    let scheme = std::str::from_utf8(&bytes[..memchr::memmem::find(bytes, b"://")?]).ok()?;
    let is_scheme = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.:_".contains(c));
    is_scheme.then_some(scheme)
}
