//! Lines of text.

/// What comments usually start with.
pub(crate) const COMMENT_PREFIXES: [&str; 4] = ["#", "//", "--", "%"];

/// The byte that ends most lines of a text.
pub(crate) fn newline(head: &[u8]) -> u8 {
    let lone_crs = memchr::memchr_iter(b'\r', head).filter(|&at| head.get(at + 1) != Some(&b'\n')).count();
    if lone_crs > memchr::memchr_iter(b'\n', head).count() { b'\r' } else { b'\n' }
}

/// Each line's offset and text, whatever ends it.
pub(crate) fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let start = next;
        let rest = text.get(start..).filter(|rest| !rest.is_empty())?;
        let length = memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
        next += length + 1 + usize::from(rest[length..].starts_with(b"\r\n"));
        Some((start, &rest[..length]))
    })
}

pub(crate) fn looks_like_comment(line: &[u8]) -> bool {
    COMMENT_PREFIXES.iter().any(|prefix| line.starts_with(prefix.as_bytes()))
}
