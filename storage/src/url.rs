//! Tells URLs from paths. The file system would take `s3://bucket` for a folder named `s3:`.

use std::path::{Path, PathBuf};

use spilljoin_types::without_secrets;

use crate::Secret;

/// The scheme, if the path is a URL. It may have several parts, as in `jdbc:postgresql://`.
pub fn url_scheme(path: &Path) -> Option<&str> {
    let bytes = path.as_os_str().as_encoded_bytes();
    let scheme = std::str::from_utf8(&bytes[..memchr::memmem::find(bytes, b"://")?]).ok()?;
    let is_scheme = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.:_".contains(c));
    is_scheme.then_some(scheme)
}

/// Whether a path is a URL, and so in no file system.
pub fn is_remote(path: &Path) -> bool {
    url_scheme(path).is_some()
}

/// Splits a path into one that can be shown and, if that lacks anything, the whole URL.
pub fn split_secret(path: &Path) -> (PathBuf, Option<Secret>) {
    let Some(scheme) = url_scheme(path) else { return (path.to_owned(), None) };
    let whole = path.to_string_lossy();
    // Without its query, the name ends with the extension that tells the format.
    let address = if scheme == "s3" { &whole } else { whole.split(['?', '#']).next().unwrap_or_default() };
    match without_secrets(address) {
        shown if shown == whole => (path.to_owned(), None),
        shown => (shown.into(), Some(Secret(whole.into_owned()))),
    }
}
