//! The scalar functions. `table.rs` has an entry for each, and the other files have their kernels.
//!
//! The binder converts the arguments as an entry's parameters say, and the entry then gives the call. An entry does
//! not declare how much text it makes: kernels write text through [`Arguments::map_text`](crate::kernel::Arguments),
//! which counts each byte against the window's room before it is stored.

mod choice;
mod digest;
mod entry;
mod json;
mod number;
mod pattern;
mod re2;
mod rows;
mod strftime;
mod strptime;
mod table;
mod text;
mod time;
mod time_format;
mod zone;

pub(crate) use self::entry::{Entry, Parameter};

/// The function with this name or alias, which is in lower case.
pub(crate) fn find(name: &str) -> Option<&'static Entry> {
    table::FUNCTIONS.iter().find(|entry| entry.names.contains(&name))
}

/// Every name and alias.
pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    table::FUNCTIONS.iter().flat_map(|entry| entry.names).copied()
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::{Duration, SystemTime};

    use arrow_array::cast::AsArray;
    use arrow_array::{ArrayRef, StringViewArray};
    use arrow_buffer::BooleanBuffer;
    use spilljoin_frames::Side;
    use spilljoin_types::schema::{Column, ColumnType, TypeCandidates};
    use sqlparser::ast::Ident;

    use crate::{Cause, ColumnId, Columns, Expr, Fault, Names, Syntax, TextRoom};

    const CASES: &str = include_str!("cases.txt");
    /// The one row of a CSV file.
    const ROW: [(&str, &str); 6] = [
        ("n", "7"),
        ("fee", "-9.50"),
        ("day", "1/15/2024"),
        ("stamp", "2024-01-01T23:30:00-05:00"),
        ("note", "a-b"),
        ("interval", "x"),
    ];

    struct Csv(TextRoom);

    impl Names for Csv {
        fn column(&self, path: &[Ident]) -> Result<(Expr, usize), String> {
            let index = ROW.iter().position(|(name, _)| *name == path[0].value).ok_or("no column")?;
            let mut column = Column::new(path[0].value.clone(), ColumnType::Text(TypeCandidates::TEXT));
            column.sample.see(ROW[index].1);
            Ok((Expr::of_column(&column, ColumnId { side: Side::Left, index })?, 1))
        }

        fn refusal_of_subqueries(&self) -> &'static str {
            "no subqueries"
        }

        fn job_start(&self) -> Option<SystemTime> {
            Some(SystemTime::UNIX_EPOCH + Duration::from_secs(1_700_000_000))
        }
    }

    impl Columns for Csv {
        fn rows(&self) -> usize {
            1
        }

        fn column(&self, column: ColumnId) -> ArrayRef {
            Arc::new(StringViewArray::from(vec![ROW[column.index].1]))
        }

        fn room(&self) -> Option<&TextRoom> {
            Some(&self.0)
        }
    }

    fn evaluate(text: &str) -> Result<String, Fault> {
        let (csv, text) = (Csv(TextRoom::new(10_000)), format!("({text})::varchar"));
        let bound = Syntax::parse("case", &text).and_then(|syntax| syntax.sql.bind_value(&syntax.tree, &csv));
        let bound = bound.map_err(|mistake| Fault::new(0, mistake.to_string()))?;
        let values = bound.evaluate(&csv, &BooleanBuffer::new_set(1))?;
        Ok(values.as_string_view().iter().flatten().next().unwrap_or("null").into())
    }

    #[test]
    fn each_case_has_its_value() {
        let cases = CASES.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        let wrong = |line: &str| {
            let (text, expected) = line.split_once(" =>").unwrap();
            let is_right = match (evaluate(text), expected.strip_prefix(" error: ")) {
                (Err(fault), Some(part)) => fault.problem.contains(part),
                (found, _) => found.is_ok_and(|value| value == expected.trim_start()),
            };
            (!is_right).then(|| format!("{line}, but it is {:?}", evaluate(text)))
        };
        let wrong: Vec<_> = cases.filter_map(wrong).collect();
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    }

    #[test]
    fn each_name_is_unique_tested_and_in_the_manual() {
        let manual = include_str!("../../../../docs/functions.md").replace("\\|", "|");
        for name in super::names() {
            assert_eq!(super::names().filter(|&other| other == name).count(), 1, "{name}");
            let is_called =
                |line: &str| line.starts_with(&format!("{name}(")) || line.contains(&format!(" {name} "));
            assert!(CASES.lines().any(is_called), "{name} has no case");
            assert!(manual.contains(&format!("`{name}")), "{name} is not in the manual");
        }
    }

    #[test]
    fn text_beyond_the_room_is_counted_and_never_made() {
        let needed = |text| match evaluate(text).unwrap_err().cause {
            Cause::NoRoom(bytes) => bytes,
            other => panic!("{text}: {other:?}"),
        };
        assert_eq!(needed("lpad('a', 1000000000000, 'x')"), 1_000_000_000_000);
        assert!(needed("rpad(note, 9223372036854775807, '€')") > 1 << 62);
        assert!(needed("replace(lpad('', 1000, 'a'), 'a', lpad('', 1000, 'b'))") >= 1_000_000);
        assert!(needed("regexp_replace(lpad('', 1000, 'a'), '', lpad('', 1000, 'b'), 'g')") >= 1_000_000);
    }
}
