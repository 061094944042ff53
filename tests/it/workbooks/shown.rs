//! A sheet gives what its owner sees.

use rust_xlsxwriter::{Format, Formula, Workbook, Worksheet};

use super::{with_keys, workbook};
use crate::harness::{Dir, Ended};

fn with_sheet(fill: impl FnOnce(&mut Worksheet)) -> Dir {
    let mut workbook = Workbook::new();
    fill(workbook.add_worksheet());
    with_keys(workbook.save_to_buffer().unwrap())
}

fn merge(sheet: &mut Worksheet, first: (u32, u16), last: (u32, u16), text: &str) {
    sheet.merge_range(first.0, first.1, last.0, last.1, text, &Format::new()).unwrap();
}

fn select_all(dir: &Dir) -> Ended {
    dir.run("spilljoin query \"select * from 'book.xlsx'\"")
}

#[test]
fn a_merged_cell_is_in_every_row_and_column_that_it_covers() {
    let dir = with_sheet(|sheet| {
        merge(sheet, (0, 0), (0, 2), "Title");
        sheet.write_row(1, 0, ["k", "a", "b"]).unwrap();
        merge(sheet, (2, 0), (4, 0), "1");
        sheet.write_row(2, 1, ["p", "q"]).unwrap().write(3, 0, "covered").unwrap();
        merge(sheet, (3, 1), (4, 2), "both");
        merge(sheet, (5, 0), (6, 0), "2");
        sheet.write(5, 1, "r").unwrap().write(6, 2, "s").unwrap();
        sheet.write_row(7, 1, ["no", "key"]).unwrap();
        merge(sheet, (8, 0), (8, 2), "A remark");
    });
    select_all(&dir).gives("k,a,b\n1,p,q\n1,both,both\n2,r,\n2,,s\n,no,key\nA remark,,");
    dir.join("book.xlsx r.csv --on k --processes 2").gives("k,a,b\n1,p,q\n1,both,both\n2,r,\n2,,s");
}

#[test]
fn merged_cells_are_found_all_through_a_long_sheet() {
    const ROWS: u32 = 6000;
    let dir = with_sheet(|sheet| {
        sheet.write_row(0, 0, ["k", "n"]).unwrap().write_column(1, 1, 0..ROWS).unwrap();
        for group in (0..ROWS / 2).rev() {
            merge(sheet, (2 * group + 1, 0), (2 * group + 2, 0), &format!("g{group}"));
        }
    });
    let expected: String = (0..ROWS).map(|row| format!("g{},{row}\n", row / 2)).collect();
    select_all(&dir).gives(&format!("k,n\n{expected}"));
}

#[test]
fn a_header_that_is_merged_downwards_is_no_row() {
    let dir = with_sheet(|sheet| {
        merge(sheet, (0, 0), (1, 0), "k");
        merge(sheet, (0, 1), (0, 2), "Sales");
        sheet.write_row(1, 1, ["Q1", "Q2"]).unwrap().write_row(2, 0, [1, 10, 20]).unwrap();
    });
    assert!(select_all(&dir).gives("k,Q1,Q2\n1,10,20").contains("2 rows as the header"));
    dir.join("book.xlsx r.csv --on k").gives("k,Q1,Q2\n1,10,20");
    dir.join("book.xlsx r.csv --on Q1=k --how anti").gives("k,Q1,Q2\n1,10,20");
}

#[test]
fn codes_and_elapsed_times_are_as_shown_and_amounts_as_stored() {
    let cases = [
        ("00000", 2134.0, "02134"),
        ("00000", 0.0, "00000"),
        ("00000", 1234567.0, "1234567"),
        ("00000", -42.0, "-00042"),
        ("00000", 1.5, "1.5"),
        ("000-00-0000", 12345678.0, "012-34-5678"),
        ("00000\\-0000;@", 21341234.0, "02134-1234"),
        ("\"ID-\"0000", 7.0, "ID-0007"),
        ("000\\.000\\.000\\-00", 1234567890.0, "012.345.678-90"),
        ("[<=99999]00000;00000\\-0000", 501.0, "00501"),
        ("[<=9999999]###\\-####;\\(###\\)\\ ###\\-####", 5551234.0, "555-1234"),
        ("[<=9999999]###\\-####;\\(###\\)\\ ###\\-####", 2125551234.0, "(212) 555-1234"),
        ("[Blue][$-409]000_)", 7.0, "007"),
        ("0", 7.0, "7"),
        ("00.00", 7.0, "7"),
        ("#\\ ##0", 1234.0, "1234"),
        ("0,000", 1234.0, "1234"),
        ("0\" days\"", 3.0, "3"),
        ("\"$\"00", 3.0, "3"),
        ("00%", 1.0, "1"),
        ("00E+00", 100.0, "100"),
        ("[Red]General", 5.0, "5"),
        ("[$-409]d\\-mmm\\-yy;@", 45292.0, "2024-01-01"),
        ("[h]:mm:ss", 1.5, "36:00:00"),
        ("[h]:mm", 0.25, "06:00:00"),
        ("[mm]:ss.000", -1.5 / 86400.0, "-00:00:01.500"),
    ];
    let dir = with_sheet(|sheet| {
        sheet.write_row(0, 0, ["n", "v"]).unwrap();
        for ((format, number, _), row) in cases.iter().zip(1..) {
            let format = Format::new().set_num_format(*format);
            sheet.write(row, 0, row).unwrap().write_with_format(row, 1, *number, &format).unwrap();
        }
    });
    let expected: String = cases.iter().zip(1..).map(|((.., text), row)| format!("{row},{text}\n")).collect();
    select_all(&dir).gives(&format!("n,v\n{expected}"));
}

#[test]
fn a_hidden_sheet_is_read_only_by_name() {
    let mut workbook = Workbook::new();
    workbook
        .add_worksheet()
        .set_name("Old")
        .unwrap()
        .set_hidden(true)
        .write_column(0, 0, ["k", "1"])
        .unwrap();
    workbook.add_worksheet().set_very_hidden(true).write_column(0, 0, ["k", "2"]).unwrap();
    workbook
        .add_worksheet()
        .set_name("New")
        .unwrap()
        .set_active(true)
        .write_column(0, 0, ["k", "3"])
        .unwrap();
    let dir = with_keys(workbook.save_to_buffer().unwrap());
    assert!(dir.join("book.xlsx r.csv --on k").gives("k\n3").contains("\"New\""));
    dir.join("book.xlsx r.csv --on k --sheet Old").gives("k\n1");
}

#[test]
fn the_zero_that_a_writer_stores_for_every_formula_gets_a_note() {
    let dir = with_sheet(|sheet| {
        sheet.write_row(0, 0, ["k", "twice"]).unwrap().write(1, 0, 1).unwrap();
        sheet.write_formula(1, 1, Formula::new("=2*A2")).unwrap();
    });
    assert!(dir.join("book.xlsx r.csv --on k").gives("k,twice\n1,0").contains("never have been calculated"));
    assert_eq!(dir.join("book.xlsx r.csv --on k --select k").gives("k\n1"), "");
}

#[test]
fn the_lock_files_of_an_open_workbook_are_no_input() {
    let dir = with_keys(Vec::new());
    dir.write("_d/a.xlsx", workbook(&[("S", &[&["k"], &["1"]])]))
        .write("_d/~$a.xlsx", b"\x04user\0\0\0")
        .write("_d/.~lock.a.xlsx#", ",user,host,01.01.2024 10:00,;");
    for input in ["_d", "'_d/*.xlsx'", "'_d/**/*'"] {
        dir.join(&format!("{input} r.csv --on k")).gives("k\n1");
    }
}

#[test]
fn where_no_column_is_named_the_shape_tells_titles_from_a_header() {
    let cases: [(&[&[&str]], &str); 9] = [
        (&[&["Stock"], &[], &["k", "a"], &["1", "p"]], "k,a\n1,p"),
        (&[&["Stock"], &["k", "a"], &["1", "p"], &["2"]], "k,a\n1,p\n2,"),
        (&[&["Stock"], &["As of", "May"], &[], &["k", "a", "b"], &["1", "p", "q"]], "k,a,b\n1,p,q"),
        (&[&["", "Stock"], &["k", "a", "b"], &["1", "p", "q"]], "k,a,b\n1,p,q"),
        (&[&["Stock"], &[], &["k", "a"]], "k,a"),
        (&[&["Stock"], &["", "a", "b"], &["x", "p", "q"], &["y", "r", "s"]], ",a,b\nx,p,q\ny,r,s"),
        // These have no title: an index without a name, a remark beside a list, and a gap below the header.
        (&[&["", "a"], &["x", "p"], &["y", "q"]], ",a\nx,p\ny,q"),
        (&[&["k"], &["x"], &["y", "check"], &["z"]], "k,\nx,\ny,check\nz,"),
        (&[&["k", "a"], &[], &["x", "p"], &["y", "q"]], "k,a\nx,p\ny,q"),
    ];
    for (rows, expected) in cases {
        select_all(&with_keys(workbook(&[("S", rows)]))).gives(expected);
    }
    let list = with_sheet(|sheet| {
        sheet.write(0, 0, "Stock").unwrap().write(2, 0, "k").unwrap().write_column(3, 0, [1, 2]).unwrap();
    });
    select_all(&list).gives("k\n1\n2");
    list.join("book.xlsx r.csv --on k").gives("k\n1\n2");
    let dir = with_keys(workbook(&[("S", &[&["K"], &[], &["k", "a"], &["1", "p"]])]));
    dir.join("book.xlsx r.csv --on k").gives("k,a\n1,p");
    dir.run("spilljoin query \"select count(*) as n from 'book.xlsx'\"").gives("n\n1");
}
