//! Delimited text as people save it.

use crate::harness::{Dir, table};
use crate::oracle::assert_same;
use crate::properties::cases;

const CLEAN: &str = "k,a\nZoë,1\nJosé,2\n";

pub fn utf16(text: &str, big_endian: bool) -> Vec<u8> {
    text.encode_utf16()
        .flat_map(|unit| if big_endian { unit.to_be_bytes() } else { unit.to_le_bytes() })
        .collect()
}

/// Windows-1252, for text within Latin-1.
pub fn legacy(text: &str) -> Vec<u8> {
    text.chars().map(|c| u8::try_from(c).unwrap()).collect()
}

/// All the rows of a file, through a join that keeps them.
pub fn read(contents: impl AsRef<[u8]>, flags: &str) -> crate::harness::Ended {
    Dir::with(contents, "k\n").pair(&format!("--on k --how anti {flags}"))
}

#[test]
fn each_way_of_saving_gives_the_same_rows_and_says_what_was_found() {
    let saved: [(Vec<u8>, &str); 14] = [
        (CLEAN.into(), ""),
        (format!("\u{feff}\"k\"{}", &CLEAN[1..]).into(), ""),
        (CLEAN.replace('\n', "\r\n").into(), ""),
        (CLEAN.replace('\n', "\r").into(), ""),
        (CLEAN.trim_end().into(), ""),
        ("\n\nk,a\r\n\r\nZoë,1\n  \nJosé,2\n\n\x1a".into(), ""),
        (utf16(&format!("\u{feff}{}", CLEAN.replace(',', "\t")), false), "UTF-16LE"),
        (utf16(CLEAN, true), "UTF-16BE"),
        (legacy(CLEAN), "windows-1252"),
        (CLEAN.replace(',', ";").into(), "';'"),
        (CLEAN.replace(',', "|").into(), "'|'"),
        (format!("sep=^\n{}", CLEAN.replace(',', "^")).into(), "'^'"),
        (format!("Staff \"list\nAs of today,\n\n{CLEAN}").into(), "skipped 2 line"),
        (format!("# made by hand, on a Monday, in May\n{CLEAN}").into(), "skipped 1 line"),
    ];
    for (contents, note) in saved {
        let said = read(&contents, "").gives(CLEAN);
        assert!(said.contains(note) && said.is_empty() == note.is_empty(), "{note}: {said}");
        assert_eq!(read(&contents, "--quiet").gives(CLEAN), "");
    }
}

#[test]
fn flags_settle_what_detection_cannot_and_each_has_a_form_for_one_side() {
    read(b"k,a\n1,\xe0\xe1\n", "--left-encoding cp1251").gives("k,a\n1,аб\n");
    read("a,b,c\nk,a\n1,p\n", "").fails(&["no column", "--skip-rows"]);
    read("a,b,c\nk,a\n1,p\n", "--left-skip-rows 1").gives("k,a\n1,p\n");
    read("k a\n1 p,q\n", "--left-delimiter ' '").gives("k,a\n1,\"p,q\"\n");
    read("k,a\n1,\"p\n", "--no-quoting").gives("k,a\n1,\"\"\"p\"\n");
    let dir = Dir::with("1;2,5\n2;3,75\n", "1\n");
    dir.pair("--on 1 --no-header").fails(&["l.csv", "--delimiter"]);
    assert_eq!(dir.pair("--on 1 --no-header --left-delimiter ';'").text(), "1,\"2,5\"\n");
    Dir::with("7,p\n", "id,b\n7,x\n").pair("--on 1=id --left-no-header").gives("1,2,id,b\n7,p,7,x\n");
}

#[test]
fn names_may_be_repeated_empty_padded_or_in_another_case() {
    read(",k,a,a,\n0,1,p,q,r\n", "").gives(",k,a,a_2,_2\n0,1,p,q,r\n");
    Dir::with(" K ,a\n1,p\n", "k,B\n1,x\n").pair("--on k --select A,b").gives("a,B\np,x\n");
}

#[test]
fn quotes_that_open_no_field_are_text() {
    read("k,a\n1,5\" nail\n2,\"x\"\n", "").gives("k,a\n1,\"5\"\" nail\"\n2,x\n");
    read("k\ta\n1\t\"Weird\" name\n2\t\"\n", "").gives("k,a\n1,\"\"\"Weird\"\" name\"\n2,\"\"\"\"\n");
}

#[test]
fn a_malformed_row_is_named_by_its_line() {
    read("k,a\n1,p\n\n2\n", "").fails(&["l.csv, line 4:", "1 fields, not 2"]);
    read("k,a\r1,p\r2,q,r\r", "").fails(&["l.csv, line 3:"]);
    read(utf16("Title\nk,a\n1,p\n2,\"q\n3,r\n", false), "").fails(&["l.csv, line 4:", "never closes"]);
    read("k,a\n1,\"p\n2,\"q\"\n", "").fails(&["l.csv, line 2:", "closing quote"]);
    read(format!("k{}\n", ",a".repeat(20_000)), "").fails(&["more than 20000 columns"]);
}

#[test]
fn what_the_start_of_a_file_showed_is_checked_through_the_rest() {
    let ascii = "1,plain\n".repeat(60_000);
    let late = read([b"k,a\n", ascii.as_bytes(), &legacy("2,José\n")].concat(), "");
    assert!(late.stderr.contains("windows-1252") && late.text().contains("2,José\n"));
    read(["k,a\n0,é\n".as_bytes(), ascii.as_bytes(), &legacy("2,José\n")].concat(), "").fails(&[
        "line 60003",
        "UTF-8",
        "--encoding",
    ]);
    read([&legacy("k,a\n0,José\n"), ascii.as_bytes(), "2,Zoë, José\n".as_bytes()].concat(), "")
        .fails(&["line 60003", "--encoding"]);
    read(format!("k,a\n{ascii}2;q\n"), "").fails(&["line 60002"]);
}

#[test]
fn what_is_no_table_is_refused_with_what_to_do() {
    read(b"\xd0\xcf\x11\xe0\xa1\xb1", "").fails(&[".xls", "CSV"]);
    read(b"\xff\xfe\0\0k\0\0\0", "").fails(&["UTF-32", "iconv"]);
    read([1, 0, 0, 2].repeat(100), "").fails(&["not text"]);
}

#[test]
fn any_table_in_any_dialect_and_encoding_cut_anywhere_reads_back_the_same() {
    let pieces = ["a", "7", "é", " ", ",", ";", "\t", "|", "\"", "\"\"", "\n", "\r\n", "\n1,\"", "#", "word"];
    for seed in 0..u64::from(cases(80)) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (columns, kinds) = (rng.usize(2..6), rng.usize(3..=pieces.len()));
        let mut rows = vec![["k", "b", "c", "d", "e"].map(String::from)[..columns].to_vec()];
        for _ in 0..[0, 1, 30, 300, 20_000][rng.usize(..5)] {
            rows.push(
                (0..columns)
                    .map(|_| (0..rng.usize(..5)).map(|_| pieces[rng.usize(..kinds)]).collect())
                    .collect(),
            );
        }
        let mut builder = csv::WriterBuilder::new();
        builder
            .delimiter(b",;\t|"[rng.usize(..4)])
            .quote_style([csv::QuoteStyle::Necessary, csv::QuoteStyle::Always][rng.usize(..2)]);
        let ends = [csv::Terminator::CRLF, csv::Terminator::Any(b'\n'), csv::Terminator::Any(b'\r')];
        let mut writer = builder.terminator(ends[rng.usize(..3)]).from_writer(Vec::new());
        rows.iter().for_each(|row| writer.write_record(row).unwrap());
        let text = String::from_utf8(writer.into_inner().unwrap()).unwrap();
        let (contents, encoding) = match rng.u8(..5) {
            0 => (utf16(&format!("\u{feff}{text}"), rng.bool()), ""),
            1 => (legacy(&text), "--left-encoding windows-1252"),
            2 => (format!("\u{feff}{text}").into(), ""),
            _ => (text.into(), ""),
        };
        // Each process starts at its own share of the bytes, wherever that falls.
        let flags = format!("{encoding} --workers 2 --processes {}", rng.usize(1..6));
        rows[1..].sort();
        assert_same(&table(&read(contents, &flags).text()), &rows, &format!("seed {seed}"));
    }
}

#[test]
fn arbitrary_bytes_never_cause_a_panic_or_a_hang() {
    let dir = Dir::with(crate::harness::keyed("k,a", 300, 20, |row| row), "k\n1\n");
    let samples = ["csv", "jsonl", "parquet", "arrow", "csv.gz", "csv.zst"].map(|extension| {
        dir.pair(&format!("--on k --how left -o sample.{extension}")).ok();
        dir.read(&format!("sample.{extension}"))
    });
    for seed in 0..u64::from(cases(300)) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut bytes = samples[seed as usize % samples.len()].clone();
        for _ in 0..1 << rng.u8(..9) {
            let at = rng.usize(..bytes.len());
            bytes[at] = if rng.bool() { rng.u8(..) } else { b"\"\n\r,\0{\xff"[rng.usize(..7)] };
        }
        bytes.truncate(if rng.u8(..4) == 0 { rng.usize(..bytes.len()) } else { usize::MAX });
        let ended = dir
            .write("input", bytes)
            .run("timeout 60 spilljoin join input r.csv --on k --how left --memory 256MiB");
        assert!(
            matches!(ended.code, Some(0 | 1)) && !ended.stderr.contains("bug"),
            "seed {seed}: {:?} {}",
            ended.code,
            ended.stderr
        );
    }
}
