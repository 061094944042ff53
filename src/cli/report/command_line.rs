//! A command's words as a line that can be pasted into a shell.

use std::ffi::{OsStr, OsString};

use spilljoin_types::without_secrets;

/// This process's arguments, without the secret parts of any URL.
pub fn shown_words() -> impl Iterator<Item = OsString> {
    std::env::args_os().map(|word| word.to_str().map(without_secrets).map_or(word.clone(), Into::into))
}

pub fn quoted(words: impl IntoIterator<Item = OsString>) -> String {
    words.into_iter().map(|word| quoted_word(&word)).collect::<Vec<_>>().join(" ")
}

fn quoted_word(word: &OsStr) -> String {
    match word.to_str() {
        Some(text) if is_plain(text) => text.into(),
        Some(text) if text.chars().all(is_visible) => format!("'{}'", text.replace('\'', r"'\''")),
        _ => escaped(word.as_encoded_bytes()),
    }
}

/// Whether no shell gives any of it a meaning. zsh expands a leading `=`.
fn is_plain(text: &str) -> bool {
    let is_plain_letter = |letter: char| letter.is_ascii_alphanumeric() || "-_./:,=+@%".contains(letter);
    !text.is_empty() && !text.starts_with('=') && text.chars().all(is_plain_letter)
}

/// A browser may drop or change a control character, and a mark of direction reorders the text around it.
fn is_visible(letter: char) -> bool {
    !letter.is_control() && !matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The `$'...'` form, which can spell any byte.
fn escaped(bytes: &[u8]) -> String {
    let spelled = bytes.iter().map(|&byte| match byte {
        b'\'' | b'\\' => format!("\\{}", char::from(byte)),
        b' '..=b'~' => char::from(byte).into(),
        // Three octal digits end by themselves, whereas some shells read on after two hexadecimal ones.
        _ => format!("\\{byte:03o}"),
    });
    format!("$'{}'", spelled.collect::<String>())
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::ffi::OsStringExt;
    use std::process::Command;

    use super::*;

    #[test]
    fn a_shell_reads_back_the_same_words() {
        let texts =
            ["--on", "a=b", "", "two words", "it's", "$HOME `id` *", "~", "#", "é", "\t1\n'\\", "\u{202e}"];
        let mut words = texts.map(|text| text.as_bytes().to_vec()).to_vec();
        words.push(vec![b'a', 0xff, b'7']);
        let line = quoted(words.iter().cloned().map(OsString::from_vec));
        assert!(line.starts_with("--on a=b '' 'two words' ") && line.chars().all(is_visible), "{line}");

        let printed = Command::new("bash").args(["-c", &format!("printf '%s\\0' {line}")]).output().unwrap();
        assert_eq!(printed.stdout, [words.join(&0), vec![0]].concat());
    }
}
