//! Column names: finding one from a flag, and making repeated ones unique.

use std::collections::{HashMap, HashSet};

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;

use crate::{Error, excerpt};

/// Whether two names differ at most in letter case and outer spaces.
pub fn loosely_equal(a: &str, b: &str) -> bool {
    let a = a.trim();
    let b = b.trim();
    if a.is_ascii() && b.is_ascii() {
        a.eq_ignore_ascii_case(b)
    } else {
        caseless::canonical_caseless_match_str(a, b)
    }
}

/// The form that loosely equal names share.
pub fn loose_name(name: &str) -> String {
    let name = name.trim();
    if name.is_ascii() { name.to_ascii_lowercase() } else { name.nfd().default_case_fold().nfd().collect() }
}

/// The position of the exact name or, failing that, of the one name that is loosely equal.
pub fn find_name(table: &str, names: &[&str], name: &str) -> Result<usize, Error> {
    if let Some(exact) = names.iter().position(|known| *known == name) {
        return Ok(exact);
    }
    let table = table.to_owned();
    let loose = |&index: &usize| loosely_equal(names[index], name);
    match (0..names.len()).filter(loose).collect::<Vec<_>>()[..] {
        [only] => Ok(only),
        [] => {
            let likeness = |known: &str| strsim::jaro_winkler(&known.to_lowercase(), &name.to_lowercase());
            let near = names.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
            let near = near.filter(|near| likeness(near) > 0.75).map(|near| (*near).to_owned());
            let mut listed: Vec<_> =
                names.iter().take(20).map(|name| format!("{:?}", excerpt(name.as_bytes()))).collect();
            listed.extend((names.len() > 20).then(|| format!("and {} more", names.len() - 20)));
            Err(Error::UnknownColumn {
                table,
                name: name.to_owned(),
                near,
                columns: listed.join(", "),
                advice: "",
            })
        }
        _ => Err(Error::AmbiguousColumn { table, name: name.to_owned() }),
    }
}

/// Numbers the repeats of a name `_2`, `_3`, …, and tells which names have repeats.
pub fn number_repeats(names: &[String]) -> Vec<(String, bool)> {
    let mut counts = HashMap::<&str, usize>::new();
    for name in names.iter() {
        *counts.entry(name).or_default() += 1;
    }
    let mut taken: HashSet<String> = names.iter().cloned().collect();
    let mut last_number = HashMap::<&str, usize>::new();
    let unique = names.iter().map(|name| {
        let number = last_number.entry(name).or_default();
        loop {
            *number += 1;
            if *number == 1 {
                return (name.clone(), counts[name.as_str()] > 1);
            }
            let numbered = format!("{name}_{number}");
            if taken.insert(numbered.clone()) {
                return (numbered, false);
            }
        }
    });
    unique.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeat_never_takes_the_name_of_another_column() {
        let names = number_repeats(&["a", "a", "a_2", "a"].map(String::from));
        let expected = [("a", true), ("a_3", false), ("a_2", false), ("a_4", false)];
        assert_eq!(names, expected.map(|(name, repeated)| (name.to_owned(), repeated)));
    }

    #[test]
    fn an_exact_name_wins_and_two_loose_ones_are_refused() {
        assert_eq!(find_name("t", &["ID", "id"], "id").unwrap(), 1);
        assert_eq!(find_name("t", &["x", " Straße "], "STRASSE").unwrap(), 1);
        assert!(matches!(find_name("t", &["ID", "id"], "Id"), Err(Error::AmbiguousColumn { .. })));
    }
}
