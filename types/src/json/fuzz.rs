//! What must hold for any line: nothing panics, and `serde_json` agrees wherever it has an opinion.

use std::collections::HashMap;

use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::syntax::{decode_string, quote_non_finite, read_object};

/// Checks one line.
#[doc(hidden)]
pub fn fuzz_json(data: &[u8]) {
    let Ok(line) = std::str::from_utf8(data) else { return };
    let mut ours = HashMap::new();
    let is_read = read_object(line, |name, value| _ = ours.insert(name.into_owned(), value)).is_ok();
    if let Ok(theirs) = serde_json::from_str::<HashMap<String, &RawValue>>(line) {
        assert!(is_read);
        assert_eq!(ours, theirs.into_iter().map(|(name, value)| (name, value.get())).collect());
    }
    if is_read {
        assert!(serde_json::from_str::<IgnoredAny>(&quote_non_finite(line)).is_ok());
        for value in ours.values().filter(|value| value.starts_with('"')) {
            let text = decode_string(value);
            assert!(serde_json::from_str::<String>(value).ok().is_none_or(|theirs| theirs == text));
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn mutated_lines_are_read_as_serde_reads_them() {
        let line =
            r#" {"k": -1.5e+3, "t":"é\n\u00e9\ud83d\ude00 and more", "n":[{"a":[0,null]},{},[]],"b":true}"#;
        let mut rng = fastrand::Rng::with_seed(8);
        for _ in 0..60_000 {
            let mut data = line.replace("null", ["null", "NaN"][rng.usize(..2)]).into_bytes();
            for _ in 0..rng.usize(..3) {
                let at = rng.usize(..data.len());
                data.splice(
                    at..at + rng.usize(..2),
                    rng.choice(*b"{}[]\",:\\u0e.- \td").filter(|_| rng.bool()),
                );
            }
            super::fuzz_json(&data);
        }
    }
}
