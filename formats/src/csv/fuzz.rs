//! What must hold for any bytes: nothing panics, and the fast paths agree with the plain reader.

use super::record::{is_blank, read_record};
use super::{Dialect, Escape, FirstLines, Parser, Spaces, detect, last_boundary};
use crate::format::ReadOptions;

type ParsedRows = Vec<Vec<Vec<u8>>>;

/// Checks one input. Its first two bytes choose the dialect, the width and a place to cut.
#[doc(hidden)]
pub fn fuzz_csv(data: &[u8]) {
    let [choices, cut, text @ ..] = data else { return };
    let is_set = |bit: u8| choices >> bit & 1 == 1;
    let mut options = ReadOptions { no_header: is_set(0), pad_rows: is_set(1), ..ReadOptions::default() };
    options.comment = is_set(2).then(|| "#".into());
    let keys = [vec![vec!["k".to_owned()]]];
    if let Ok(header) = detect(FirstLines { text, is_all: is_set(3) }, b',', &options, &keys) {
        assert!(header.length_in(text) <= text.len());
    }

    let dialect = Dialect {
        quote: [Some(b'"'), Some(b'"'), Some(b'\''), None][usize::from(choices & 3)],
        escape: [Escape::None, Escape::None, Escape::InQuotes(b'\\'), Escape::Everywhere(b'\\')]
            [usize::from(choices >> 2 & 3)],
        spaces: if is_set(4) { Spaces::AfterDelimiters } else { Spaces::None },
        comment: is_set(5).then(|| b"#"[..].into()),
        ..Dialect::standard(b',')
    };
    let width = 1 + usize::from(choices >> 6);
    let text = &[text, b"\n"].concat();
    let expected = plainly(text, &dialect, width);
    assert_eq!(parsed(text, &dialect, width), expected);
    let boundary = last_boundary(&text[..text.len() * usize::from(*cut) / 255], &dialect);
    if let (Some(boundary), Some(expected)) = (boundary, expected) {
        let halves = [&text[..boundary], &text[boundary..]].map(|half| parsed(half, &dialect, width));
        assert_eq!(
            halves.into_iter().collect::<Option<Vec<_>>>().map(|halves| halves.concat()),
            Some(expected)
        );
    }
}

fn plainly(text: &[u8], dialect: &Dialect, width: usize) -> Option<ParsedRows> {
    let mut rows = Vec::new();
    let mut start = 0;
    while start < text.len() {
        let mut fields = Vec::new();
        start = read_record(text, start, dialect, |field| fields.push(field)).ok()?.next;
        match fields[..] {
            [] => {}
            [only] if is_blank(only.raw, width) => {}
            _ if fields.len() != width => return None,
            _ => rows.push(fields.iter().map(|field| field.value(dialect).into_owned()).collect()),
        }
    }
    Some(rows)
}

fn parsed(text: &[u8], dialect: &Dialect, width: usize) -> Option<ParsedRows> {
    let mut parser = Parser::default();
    let mut rows = Vec::new();
    let mut start = 0;
    while start < text.len() {
        start = parser.parse(text, start, dialect, width).ok()?;
        let records = parser.records(text, width);
        let row = |row| (0..width).map(|field| records.value(row, field).into_owned()).collect();
        rows.extend((0..records.rows()).map(row));
    }
    Some(rows)
}

#[cfg(test)]
mod tests {
    #[test]
    fn mutated_files_are_read_alike_by_every_path() {
        let samples =
            ["k,a\n1,\"p,\"\"q\"\"\r\n\"\n# c\n2, 'x\\',y'\n\n3,a\\,b\r\n", "k\n\"a\\\"b\"\n \n'c'\n"];
        let mut rng = fastrand::Rng::with_seed(7);
        for _ in 0..60_000 {
            let mut data = [&[rng.u8(..), rng.u8(..)], samples[rng.usize(..2)].as_bytes()].concat();
            for _ in 0..rng.usize(..4) {
                let at = rng.usize(2..data.len());
                data.splice(at..at + rng.usize(..2), rng.choice(*b",\"'\\\n\r #a\x1a\t"));
            }
            super::fuzz_csv(&data);
        }
    }
}
