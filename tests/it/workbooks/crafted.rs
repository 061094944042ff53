//! Workbooks made from their XML: what other writers store, and what would break the cap.

use std::io::{Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::with_keys;
use crate::harness::Dir;

const HEADER: &str = r#"<row><c t="inlineStr"><is><t>k</t></is></c><c t="str"><v>a</v></c></row>"#;
const SHEET: &str = "xl/sheet.xml";
const STRINGS: &str = "xl/sharedStrings.xml";

/// A workbook with these parts, and with the two that lead to its sheet.
fn with_parts(parts: &[(&str, &[u8])]) -> Dir {
    let usual: [(&str, &[u8]); 2] = [
        ("xl/workbook.xml", br#"<workbook><sheets><sheet name="S" r:id="s"/></sheets></workbook>"#),
        (
            "xl/_rels/workbook.xml.rels",
            br#"<a><Relationship Id="s" Type="x/worksheet" Target="/XL/sheet.xml"/></a>"#,
        ),
    ];
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let missing = usual.iter().filter(|(name, _)| parts.iter().all(|(own, _)| own != name));
    for (name, bytes) in parts.iter().chain(missing) {
        zip.start_file(*name, SimpleFileOptions::default().compression_level(Some(1))).unwrap();
        zip.write_all(bytes).unwrap();
    }
    with_keys(zip.finish().unwrap().into_inner())
}

fn sheet(rows: &str) -> Vec<u8> {
    format!("<worksheet><sheetData>{HEADER}{rows}</sheetData></worksheet>").into()
}

/// A row with the key 1, and this cell after it.
fn row(cell: &str) -> String {
    format!("<row><c><v>1</v></c>{cell}</row>")
}

#[test]
fn a_cell_is_read_however_its_writer_spells_it() {
    let cases = [
        ("<c><v>1234567890123456789</v></c>", "1234567890123456789"),
        ("<c><v>-9007199254740993.0</v></c>", "-9007199254740993"),
        ("<c><v>1.1000000000000001</v></c>", "1.1"),
        ("<c><v>1.5E+3</v></c>", "1500"),
        ("<x:c t='s'>\n <x:v>1</x:v>\n</x:c>", "Tokyo &1"),
        (r#"<c t="s"><v>0</v></c>"#, ""),
        (r#"<c t="str"><f>""</f><v></v></c>"#, ""),
        (r#"<c t="str"><v>a_x0009_b_x005F_x0041__x&#233;</v></c>"#, "a\tb_x0041__xé"),
        (r#"<c t="str"><v>a<!-- <mergeCell ref="A1:B9"/> --><![CDATA[<b>]]></v></c>"#, "a<b>"),
        (r#"<c t="d"><v>2024-02-29</v></c>"#, "2024-02-29"),
    ];
    let strings = r#"<sst><si/><si><r><t xml:space="preserve">Tokyo </t></r><r><t> &amp;1 </t></r>
        <rPh><t>guide</t></rPh></si></sst>"#;
    let wide: Vec<u8> = format!("\u{feff}{strings}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let rows = sheet(&cases.map(|(cell, _)| row(cell)).concat());
    let expected = cases.map(|(_, text)| format!("1,{text}\n")).concat();
    for strings in [strings.as_bytes(), &wide] {
        let dir = with_parts(&[(SHEET, &rows), (STRINGS, strings)]);
        dir.join("book.xlsx r.csv --on k").gives(&format!("k,a\n{expected}"));
    }
}

#[test]
fn a_formula_with_no_result_is_an_error_if_its_cell_is_needed() {
    for formula in ["<c><f>A2+1</f><v/></c>", r#"<c t="str"><f t="shared" si="0"/></c>"#] {
        let dir = with_parts(&[(SHEET, &sheet(&(row("<c><v>7</v></c>") + &row(formula))))]);
        dir.join("book.xlsx r.csv --on k").fails(&["book.xlsx, row 3", "formula in B3", "--select"]);
        dir.join("book.xlsx r.csv --on k --condition 'a > 0' --select k").fails(&["formula in B3"]);
        dir.join("book.xlsx r.csv --on k --select k").gives("k\n1\n1");
        dir.join("book.xlsx r.csv --on k --left-skip-footer 1").gives("k,a\n1,7");
    }
}

#[test]
fn parts_that_expand_far_past_the_cap_are_streamed() {
    const LONG: usize = 50 << 20;
    let spaced = sheet(&(" ".repeat(LONG) + &row(r#"<c t="s"><v>0</v></c>"#)));
    let strings = format!("<sst><si><t>x</t></si><si><t>{}</t></si></sst>", "y".repeat(LONG));
    let dir = with_parts(&[(SHEET, &spaced), (STRINGS, strings.as_bytes())]);
    dir.join("book.xlsx r.csv --on k --memory 48MiB --report report.json").gives("k,a\n1,x");
    assert!(dir.report()["processes"][0]["peak_memory"].as_u64().unwrap() <= 48 << 20);
}

#[test]
fn what_cannot_be_streamed_is_refused_past_its_limit() {
    let long = |mebibytes: usize| "x".repeat(mebibytes << 20);
    let sheets: String = (0..10_001).map(|id| format!("<sheet name='s' id='{id}'/>")).collect();
    let named =
        format!("<worksheet><sheetData><row><c t='str'><v>{}</v></c></row></sheetData></worksheet>", long(3));
    for (part, xml, words) in [
        (SHEET, sheet(&format!("<row x='{}'/>", long(2))), "tag longer than 1MiB"),
        (SHEET, sheet(&"<a>".repeat(100)), "64 levels"),
        (SHEET, sheet(&row(&format!("<c t='str'><v>{}</v></c>", long(20)))), "row is longer"),
        (SHEET, named.into(), "names of its columns"),
        ("xl/styles.xml", format!("<s><cellXfs>{}</cellXfs></s>", "<xf/>".repeat(250_001)).into(), "250,000"),
        ("xl/workbook.xml", format!("<workbook>{sheets}</workbook>").into(), "10,000 sheets"),
    ] {
        let plain = sheet("");
        let parts = [(part, &xml[..]), (SHEET, &plain[..])];
        let dir = with_parts(&parts[..if part == SHEET { 1 } else { 2 }]);
        dir.join("book.xlsx r.csv --on k --memory 64MiB").fails(&["book.xlsx", words]);
    }
    let names: Vec<_> = (0..40).map(|number| format!("{number:0>40000}")).collect();
    let parts: Vec<_> = names.iter().map(|name| (name.as_str(), &b""[..])).collect();
    with_parts(&parts).join("book.xlsx r.csv --on k").fails(&["list of parts"]);
}
