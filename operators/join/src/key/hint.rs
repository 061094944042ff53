//! Why keys did not match, as far as a sample of its keys shows.

use std::collections::{HashMap, HashSet};

use spilljoin_frames::{Side, Sides};
use spilljoin_types::parse::{canonical_number, time};
use spilljoin_types::{KeyForm, KeyOptions, excerpt};

use super::KeySample;

/// The flags that loosen text keys, alone and together.
const LOOSENINGS: [KeyForm; 5] = [
    KeyForm { trim: true, ..KeyForm::EXACT },
    KeyForm { ignore_case: true, ..KeyForm::EXACT },
    KeyForm { normalize: true, ..KeyForm::EXACT },
    KeyForm { trim: true, ignore_case: true, normalize: false },
    KeyForm { trim: true, ignore_case: true, normalize: true },
];

/// A flag that reads keys as another kind, and what it makes of one.
type Retyping = (&'static str, fn(&str) -> Option<Vec<u8>>);

const RETYPINGS: [Retyping; 2] = [
    ("--key-type number", canonical_number),
    ("--key-type date", |key| {
        let instant = time::instant(key, None).ok().filter(|nanos| nanos % time::DAY == 0)?;
        Some(instant.to_le_bytes().into())
    }),
];

/// A flag, and a habit of spelling that it would overlook.
type Habit = (&'static str, &'static str, fn(&[u8]) -> bool);

const HABITS: [Habit; 4] = [
    ("--trim", "outer spaces", |key| LOOSENINGS[0].form(key) != key),
    ("--ignore-case", "capitals", |key| LOOSENINGS[1].form(key) != key),
    ("--key-type number", "leading zeros", |key| {
        key.len() > 1 && key[0] == b'0' && key.iter().all(u8::is_ascii_digit)
    }),
    ("--key-type number", "a trailing .0", |key| key.ends_with(b".0")),
];

type SampledKeys<'a> = Sides<&'a Vec<Vec<u8>>>;

/// The sampled values of each part of the key that compares as text.
fn text_keys<'a>(samples: Sides<&'a KeySample>) -> impl Iterator<Item = SampledKeys<'a>> {
    let parts =
        samples.left.parts.iter().zip(&samples.right.parts).map(|(left, right)| Sides { left, right });
    parts.filter(|keys| !keys.left.is_empty() && !keys.right.is_empty())
}

/// Names the flag that would make the sampled keys match, if one would. `options` are the flags that were given.
pub fn mismatch_hint(options: &KeyOptions, samples: Sides<&KeySample>) -> Option<String> {
    let rules = options.form();
    text_keys(samples).find_map(|keys| {
        let already = matches(&keys, |key| Some(rules.form(key))).len();
        let helps = |flags: &str, found: Vec<(&[u8], &[u8])>| {
            let (left, right) = found.iter().find(|(left, right)| rules.form(left) != rules.form(right))?;
            (found.len() > 2 * already)
                .then(|| format!("{flags} would match {:?} with {:?}", excerpt(left), excerpt(right)))
        };
        let by_loosening = LOOSENINGS.iter().find_map(|&more| {
            let (looser, flags) = loosened(rules, more);
            helps(&flags, matches(&keys, |key| Some(looser.form(key))))
        });
        let by_retyping = || {
            let mut retypings = RETYPINGS.iter();
            retypings.find_map(|(flag, read)| {
                helps(flag, matches(&keys, |key| read(std::str::from_utf8(key).ok()?)))
            })
        };
        // Samples of large inputs may share no key at all, and still differ in a telling way.
        let by_habit = || {
            HABITS.iter().find_map(|(flag, habit, has)| {
                let count = |side: Side| keys[side].iter().filter(|key| has(&rules.form(key))).count();
                let is_alone = |&side: &Side| count(side) * 2 > keys[side].len() && count(side.other()) == 0;
                let side = Side::BOTH.into_iter().find(is_alone)?;
                // Keys that would still look different cannot be helped.
                let looks = |side: Side| keys[side].iter().map(|key| look(key)).collect::<HashSet<_>>();
                (keys[side].len() >= 100 && !looks(side).is_disjoint(&looks(side.other())))
                    .then(|| format!("only the {side} keys have {habit}, so {flag} may help"))
            })
        };
        by_loosening.or_else(by_retyping).or_else(by_habit)
    })
}

/// What a key is made of, whatever its case and its padding: its runs of letters, of digits, and of other characters.
fn look(key: &[u8]) -> Vec<u8> {
    let key = key.trim_ascii();
    let class = |&byte: &u8| match byte {
        b'0'..=b'9' => b'0',
        _ if byte.is_ascii_alphabetic() || !byte.is_ascii() => b'a',
        _ => byte,
    };
    let mut classes: Vec<_> = key.strip_suffix(b".0").unwrap_or(key).iter().map(class).collect();
    classes.dedup();
    classes
}

/// Both sets of rules at once, and the flags that this adds.
fn loosened(rules: KeyForm, more: KeyForm) -> (KeyForm, String) {
    let flags = [
        ("--trim", more.trim && !rules.trim),
        ("--ignore-case", more.ignore_case && !rules.ignore_case),
        ("--normalize", more.normalize && !rules.normalize),
    ];
    let added: Vec<_> = flags.iter().filter(|(_, is_new)| *is_new).map(|(flag, _)| *flag).collect();
    let both = KeyForm {
        trim: rules.trim || more.trim,
        ignore_case: rules.ignore_case || more.ignore_case,
        normalize: rules.normalize || more.normalize,
    };
    (both, added.join(" "))
}

/// Says so if sampled keys differ only in their Unicode form, however many others match.
pub fn unicode_hint(options: &KeyOptions, samples: Sides<&KeySample>) -> Option<String> {
    let rules = options.form();
    let normalizing = KeyForm { normalize: true, ..rules };
    text_keys(samples).filter(|_| !rules.normalize).find_map(|keys| {
        let right: HashSet<_> = keys.right.iter().map(|key| rules.form(key)).collect();
        let pairs = matches(&keys, |key| Some(normalizing.form(key)));
        if let Some((left, _)) = pairs.iter().find(|(left, _)| !right.contains(&rules.form(left))) {
            return Some(format!(
                "the key {:?} is on both sides, in two Unicode forms; --normalize would match them",
                excerpt(left)
            ));
        }
        let has = |side: Side, is_one: fn(&str) -> bool| {
            keys[side].iter().any(|key| std::str::from_utf8(key).is_ok_and(is_one))
        };
        let is_decomposed: fn(&str) -> bool = |key| !unicode_normalization::is_nfc(key);
        let is_composed: fn(&str) -> bool = |key| !unicode_normalization::is_nfd(key);
        let differs = |&side: &Side| {
            has(side, is_decomposed) && !has(side, is_composed) && has(side.other(), is_composed)
        };
        let side = Side::BOTH.into_iter().find(differs)?;
        Some(format!(
            "only the {side} keys have accents apart from their letters, so --normalize may match more"
        ))
    })
}

/// For each distinct left key, a right key that has the same form.
fn matches<'a>(keys: &SampledKeys<'a>, form: impl Fn(&[u8]) -> Option<Vec<u8>>) -> Vec<(&'a [u8], &'a [u8])> {
    let right: HashMap<_, _> =
        keys.right.iter().filter_map(|key| Some((form(key)?, key.as_slice()))).collect();
    let mut seen = HashSet::new();
    let distinct = keys.left.iter().filter(|key| seen.insert(key.as_slice()));
    distinct.filter_map(|key| Some((key.as_slice(), *right.get(&form(key)?)?))).collect()
}
