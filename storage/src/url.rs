//! Tells which store a path is in. The file system would take `s3://bucket` for a folder named `s3:`.

use std::path::Path;

use spilljoin_types::{Error, InputError, Location};

use crate::Store;
use crate::local::LocalStore;

/// The store that a path is in. A URL is refused by its scheme.
pub fn store_for(path: &Path) -> Result<&'static dyn Store, Error> {
    let Some(scheme) = url_scheme(path) else { return Ok(&LocalStore) };
    let what = format!("a URL, and {scheme}:// is not supported");
    let advice = "give a local or mounted path, or pipe the data in and give - as the input";
    Err(InputError::unsupported(what, advice).at(Location::file(path)))
}

/// The scheme, if the path is a URL. It may have several parts, as in `jdbc:postgresql://`.
pub fn url_scheme(path: &Path) -> Option<&str> {
    let bytes = path.as_os_str().as_encoded_bytes();
    let scheme = std::str::from_utf8(&bytes[..memchr::memmem::find(bytes, b"://")?]).ok()?;
    let is_scheme = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.:_".contains(c));
    is_scheme.then_some(scheme)
}
