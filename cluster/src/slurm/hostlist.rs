//! Slurm's short forms for a list of nodes, and for a count on each of them.

/// More nodes than any allocation has. It keeps a mistyped range from filling the memory.
const MOST_NODES: usize = 1 << 16;
/// The longest that a host's name can be.
const LONGEST_NAME: usize = 255;

const TOO_MANY: &str = "it has too many nodes";
const UNPAIRED: &str = "its brackets are not in pairs";

/// The names in a list such as `login,rack[1-2]n[08-10,12]`, in order.
pub(super) fn names(list: &str) -> Result<Vec<String>, &'static str> {
    let mut in_brackets = false;
    let patterns = list.split(|character: char| {
        in_brackets = character == '[' || (in_brackets && character != ']');
        !in_brackets && (character == ',' || character.is_whitespace())
    });
    let mut names = Vec::new();
    for pattern in patterns.filter(|pattern| !pattern.is_empty()) {
        names.extend(expand(pattern)?);
        check_count(names.len())?;
    }
    if names.is_empty() { Err("it has no nodes") } else { Ok(names) }
}

/// The names that one pattern stands for. Its last brackets vary fastest.
fn expand(pattern: &str) -> Result<Vec<String>, &'static str> {
    let mut names = vec![String::new()];
    let mut rest = pattern;
    while let Some((text, after)) = rest.split_once('[') {
        let (ranges, after) = after.split_once(']').ok_or(UNPAIRED)?;
        names = append(&append(&names, &[text.into()])?, &numbers(ranges)?)?;
        rest = after;
    }
    let names = append(&names, &[rest.into()])?;
    if names.iter().any(|name| name.contains(']')) { Err(UNPAIRED) } else { Ok(names) }
}

/// Each of the starts with each of the ends.
fn append(starts: &[String], ends: &[String]) -> Result<Vec<String>, &'static str> {
    check_count(starts.len().saturating_mul(ends.len()))?;
    let names = starts.iter().flat_map(|start| ends.iter().map(move |end| format!("{start}{end}")));
    names.map(|name| if name.len() > LONGEST_NAME { Err("a name is too long") } else { Ok(name) }).collect()
}

/// The numbers in `08-10,12`. Those of a range are at least as wide as its first.
fn numbers(ranges: &str) -> Result<Vec<String>, &'static str> {
    let mut numbers = Vec::new();
    for range in ranges.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let width = first.len().min(LONGEST_NAME);
        let (first, last) = (number(first)?, number(last)?);
        let further = last.checked_sub(first).ok_or("a range runs backwards")?;
        check_count(further.saturating_add(numbers.len() + 1))?;
        numbers.extend((first..=last).map(|number| format!("{number:0width$}")));
    }
    Ok(numbers)
}

/// The counts in a list such as `4(x2),2`, one for each node.
pub(super) fn counts(list: &str) -> Result<Vec<usize>, &'static str> {
    let mut counts = Vec::new();
    for item in list.split(',') {
        let repeated = item.strip_suffix(')').and_then(|item| item.split_once("(x"));
        let (count, times) = repeated.unwrap_or((item, "1"));
        let (count, times) = (number(count)?, number(times)?);
        check_count(times.saturating_add(counts.len()))?;
        counts.extend(std::iter::repeat_n(count, times));
    }
    Ok(counts)
}

fn number(text: &str) -> Result<usize, &'static str> {
    text.parse().map_err(|_| "a number is missing or malformed")
}

fn check_count(nodes: usize) -> Result<(), &'static str> {
    if nodes > MOST_NODES { Err(TOO_MANY) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_gives_its_names_in_order() {
        let lists = [
            ("alpha", "alpha"),
            ("b,a c", "b a c"),
            ("n[8-11]", "n8 n9 n10 n11"),
            ("n[008-010,12],gpu-7", "n008 n009 n010 n12 gpu-7"),
            ("r[1-2]n[1,3].ib", "r1n1.ib r1n3.ib r2n1.ib r2n3.ib"),
        ];
        for (list, expected) in lists {
            assert_eq!(names(list).unwrap().join(" "), expected);
        }
    }

    #[test]
    fn a_malformed_or_endless_list_is_refused() {
        for list in ["", ",", "n[1", "n1]", "n]1[2]", "n[]", "n[[1]]", "n[3-1]", "n[a-b]", "n[1-]"] {
            assert!(names(list).is_err(), "{list}");
        }
        for list in ["n[0-18446744073709551615]", "a[1-999]b[1-999]", "a[1-60000],b[1-60000]"] {
            assert_eq!(names(list), Err(TOO_MANY));
        }
        assert!(names(&format!("n[{}1]", "0".repeat(70_000))).is_err());
    }

    #[test]
    fn counts_are_repeated() {
        assert_eq!(counts("4(x2),2,72(x1)").unwrap(), [4, 4, 2, 72]);
        for list in ["", "4(x", "4(2)", "x", "4,,2", "1(x99999999999)"] {
            assert!(counts(list).is_err(), "{list}");
        }
    }
}
