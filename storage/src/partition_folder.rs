//! Hive's `name=value` folders, as they are read and written.

use std::path::Path;

use serde::{Deserialize, Serialize};

/// The value that stands for null.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";
/// What Hive escapes, beside control characters.
const SPECIAL: &[u8] = b"\"#%'*/:=?\\{[]^";

/// A `name=value` folder, which gives a column to the files in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PartitionFolder {
    /// The column's name.
    pub name: String,
    /// Its value, unless that is null.
    pub value: Option<String>,
}

impl PartitionFolder {
    /// The longest name that file systems allow a folder.
    pub const MOST_BYTES: usize = 255;

    /// Those in the path of a file. Of two folders with one name, the inner one gives the value.
    pub(crate) fn all_above(file: &Path) -> Vec<Self> {
        let value = |value: &str| (!matches!(value, "" | NULL)).then(|| unescape(value));
        let mut folders = Vec::<Self>::new();
        for (name, text) in
            file.parent().into_iter().flatten().filter_map(|folder| folder.to_str()?.split_once('='))
        {
            let name = unescape(name);
            folders.retain(|outer| outer.name != name);
            folders.push(Self { name, value: value(text) });
        }
        folders
    }

    /// How a column's folders start, with the `=`. Readers would pass over a folder that starts with a dot.
    pub fn prefix(name: &str) -> String {
        let mut prefix = Vec::new();
        escape(name.as_bytes(), name.starts_with('.'), &mut prefix);
        format!("{}=", String::from_utf8_lossy(&prefix))
    }

    /// Appends a value as a folder's name has it. A text that some reader would take for null is disguised.
    pub fn write_value(value: Option<&[u8]>, out: &mut Vec<u8>) {
        match value {
            Some(text) => escape(text, text == NULL.as_bytes() || text.eq_ignore_ascii_case(b"null"), out),
            None => out.extend_from_slice(NULL.as_bytes()),
        }
    }
}

fn escape(text: &[u8], hides_first: bool, out: &mut Vec<u8>) {
    let digit = |value: u8| b"0123456789ABCDEF"[usize::from(value)];
    for (index, &byte) in text.iter().enumerate() {
        let is_special =
            !byte.is_ascii_alphanumeric() && (byte.is_ascii_control() || SPECIAL.contains(&byte));
        if is_special || hides_first && index == 0 {
            out.extend_from_slice(&[b'%', digit(byte >> 4), digit(byte & 15)]);
        } else {
            out.push(byte);
        }
    }
}

fn unescape(text: &str) -> String {
    percent_encoding::percent_decode_str(text).decode_utf8().map_or_else(|_| text.to_owned(), Into::into)
}
