//! Excel workbooks as inputs.

mod crafted;
mod shown;

use rust_xlsxwriter::{ExcelDateTime, Format, Formula, Workbook};

use crate::harness::{Dir, table, total};

/// A workbook of text cells. An empty one is left out.
fn workbook(sheets: &[(&str, &[&[&str]])]) -> Vec<u8> {
    let mut workbook = Workbook::new();
    for (name, rows) in sheets {
        let sheet = workbook.add_worksheet().set_name(*name).unwrap();
        for (cells, row) in rows.iter().zip(0..) {
            sheet.write_row(row, 0, cells.iter().copied()).unwrap();
        }
    }
    workbook.save_to_buffer().unwrap()
}

fn with_keys(workbook: Vec<u8>) -> Dir {
    let dir = Dir::with("", "k\n1\n2\n3\n");
    dir.write("book.xlsx", workbook);
    dir
}

#[test]
fn cells_are_read_as_text_and_dates_as_iso_8601() {
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet();
    let time = |text| ExcelDateTime::parse_from_str(text).unwrap();
    let shown_as = |pattern| Format::new().set_num_format(pattern);
    sheet.write_column(0, 0, ["k"]).unwrap().write_column(1, 0, 1..=10).unwrap().write(0, 1, "v").unwrap();
    sheet.write(1, 1, "007, \"a\"\nb é").unwrap();
    sheet.write_with_format(2, 1, 1234.5, &shown_as("#,##0.00 €")).unwrap();
    sheet.write(3, 1, 123_456_789_012_345.0).unwrap();
    sheet.write(4, 1, true).unwrap();
    sheet.write_with_format(5, 1, time("2024-02-29"), &shown_as("dd/mm/yyyy")).unwrap();
    sheet.write_with_format(6, 1, time("2024-02-29T13:14:15"), &shown_as("m/d/yy h:mm")).unwrap();
    sheet.write_with_format(7, 1, time("08:30:00"), &shown_as("hh:mm")).unwrap();
    sheet.write_formula(8, 1, Formula::new("=6*7").set_result("42")).unwrap();
    sheet.write_formula(9, 1, Formula::new("=1/0").set_result("#DIV/0!")).unwrap();
    let dir = Dir::with("", "k\n0\n");
    dir.write("book.xlsx", workbook.save_to_buffer().unwrap());
    let expected = "k,v\n1,\"007, \"\"a\"\"\nb é\"\n2,1234.5\n3,123456789012345\n4,true\n5,2024-02-29\n\
                    6,2024-02-29T13:14:15\n7,08:30:00\n8,42\n9,#DIV/0!\n10,";
    dir.join("book.xlsx r.csv --on k --how anti").gives(expected);
    dir.run("cat book.xlsx | spilljoin join - r.csv --on k --how anti --processes 2").gives(expected);
    dir.join("book.xlsx r.csv --on k --how anti --workers 1 -o out/").ok();
    assert_eq!(table(str::from_utf8(&dir.read("out/part-00000.csv")).unwrap()), table(expected));
}

#[test]
fn the_first_sheet_is_read_unless_a_flag_names_another() {
    let dir =
        with_keys(workbook(&[("One", &[&["k", "a"], &["1", "x"]]), ("Two", &[&["k", "b"], &["1", "y"]])]));
    let notes = dir.join("book.xlsx r.csv --on k").gives("k,a\n1,x");
    assert!(notes.contains("\"One\", the first of 2"), "{notes}");
    dir.join("book.xlsx r.csv --on k --sheet two").gives("k,b\n1,y");
    dir.join("book.xlsx book.xlsx --on k --left-sheet Two --right-sheet One").gives("k,b,a\n1,y,x");
    dir.join("book.xlsx r.csv --on k --sheet Three").fails(&["book.xlsx", "\"Three\"", "\"One\", \"Two\""]);
}

#[test]
fn the_table_is_found_among_titles_margins_and_totals() {
    let rows: &[&[&str]] =
        &[&["Sales"], &[], &["", "k", "a"], &["", "1", "x"], &[], &["", "2"], &["", "3", "total"]];
    let dir = with_keys(workbook(&[("S", rows)]));
    let join = |flags: &str| dir.join(&format!("book.xlsx r.csv {flags}"));
    assert!(join("--on k").gives("k,a\n1,x\n2,\n3,total").contains("skipped 1 row"));
    join("--on k --left-skip-footer 1").gives("k,a\n1,x\n2,");
    join("--on k --left-skip-rows 3 --left-names k,z").gives("k,z\n1,x\n2,\n3,total");
    join("--on 1=k --left-skip-rows 5 --left-no-header").gives("1,2,k\n2,,2\n3,total,3");
    join("--on a=k --key-type number").fails(&["book.xlsx, row 4", "\"x\""]);
}

#[test]
fn a_cell_outside_the_table_is_never_dropped_in_silence() {
    let mut rows: Vec<&[&str]> = vec![&["1", "x"]; 300];
    rows[0] = &["k", "a"];
    rows[250] = &["1", "x", "stray"];
    with_keys(workbook(&[("S", &rows)]))
        .join("book.xlsx r.csv --on k -o out.csv")
        .fails(&["row 251", "stray"]);
}

#[test]
fn shared_strings_that_do_not_fit_the_cap_are_spilled() {
    const ROWS: u32 = 120_000;
    // Every third row goes back to an earlier string, which may be in memory or on disk.
    let text = |row: u32| format!("{:0>250}", if row.is_multiple_of(3) { row / 2 } else { row });
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write_row(0, 0, ["k", "text"]).unwrap();
    for row in 1..=ROWS {
        sheet.write(row, 0, row).unwrap().write(row, 1, text(row)).unwrap();
    }
    let dir = with_keys(workbook.save_to_buffer().unwrap());
    let join =
        |flags| dir.join(&format!("book.xlsx r.csv --on k --how left -o out.csv --memory 48MiB {flags}"));
    join("--max-spill 1MiB").fails(&["book.xlsx", "--max-spill"]);
    join("--report report.json").ok();
    let expected: String = (1..=ROWS).map(|row| format!("{row},{}\n", text(row))).collect();
    assert!(table(str::from_utf8(&dir.read("out.csv")).unwrap()) == table(&format!("k,text\n{expected}")));
    assert_eq!(total(&dir.report(), "rows_out"), u64::from(ROWS));
    assert!(dir.report()["processes"][0]["peak_memory"].as_u64().unwrap() <= 48 << 20);
}

#[test]
fn a_damaged_workbook_gives_its_rows_or_one_error() {
    let whole = workbook(&[("S", &[&["k", "a"], &["1", "x"], &["2", "y"]])]);
    let dir = with_keys(whole[..whole.len() / 2].to_vec());
    dir.join("book.xlsx r.csv --on k").fails(&["book.xlsx", "damaged"]);
    for at in (4..whole.len()).step_by(23) {
        let mut damaged = whole.clone();
        damaged[at] ^= 0x10;
        let ended = dir.write("book.xlsx", damaged).join("book.xlsx r.csv --on k");
        if ended.code == Some(0) {
            assert_eq!(ended.table(), table("k,a\n1,x\n2,y"), "at {at}");
        } else {
            ended.fails(&["book.xlsx"]);
        }
    }
}

#[test]
fn text_under_a_workbooks_name_is_read_as_text() {
    with_keys("k,a\n1,x\n".into()).join("book.xlsx r.csv --on k").gives("k,a\n1,x");
}
