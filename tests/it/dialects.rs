//! Delimited text that is not RFC 4180, as databases and scripts write it.

use crate::harness::{Dir, table};
use crate::oracle::assert_same;
use crate::text::read;

const ROWS: &str = "k,a\n1,p\n2,q\n";

#[test]
fn a_habit_that_only_one_reading_fits_is_detected_and_said() {
    let files = [
        (
            "k,a\n1,\"the \\\"big\\\" one, \\\\ \\n\"\n2,C:\\\n",
            "k,a\n1,\"the \"\"big\"\" one, \\ \\n\"\n2,C:\\\n",
            "backslash",
        ),
        ("k,a\n1,p\\,q\\\nr\n2,\\N\n", "k,a\n1,\"p,q\nr\"\n2,\\N\n", "backslash"),
        ("k,a\n1,\"C:\\new\\\"\n", "k,a\n1,C:\\new\\\n", ""),
        ("\"a\", \"k\"\n\"p, one\", 1\n", "a,k\n\"p, one\",1\n", "spaces after"),
        ("k,a,b\n1, \"p, one\" , x\n", "k,a,b\n1,\"p, one\", x\n", "spaces around"),
        ("k, a\n1, p\n", "k, a\n1, p\n", ""),
        ("k,a\n1,p,\n2,q,\n", ROWS, "ends each row"),
        ("k,a,\n1,p\n2,q\n", ROWS, ""),
        ("k|a\n1|\"Ebb\" and flow\n", "k,a\n1,\"\"\"Ebb\"\" and flow\"\n", "plain text"),
        ("k\x01a\n1\x01p, q\n", "k,a\n1,\"p, q\"\n", "delimiter"),
        ("k,a\n# code, name\n1,p\n", "k,a\n# code, name\n1,p\n", "--comment"),
    ];
    for (text, rows, note) in files {
        let said = read(text, "").gives(rows);
        assert!(said.contains(note) && said.is_empty() == note.is_empty(), "{text}: {said}");
    }
}

#[test]
fn a_file_that_needs_a_flag_names_it_and_is_read_with_it() {
    let files = [
        ("k,a,c\n1,p\n2,q,z\n", "--pad-rows", "--pad-rows", "k,a,c\n1,p,\n2,q,z\n"),
        ("k,a\n1,p\n2,q\n\n(2 rows)\r\n\n", "--skip-footer", "--left-skip-footer 1", ROWS),
        ("k,a\n1,p\n// it's \"odd\n2,q\n", "--comment", "--comment //", ROWS),
        (
            "k\ta\nr1\t1\tp\n",
            "--names",
            "--left-skip-rows 1 --left-names 'row,k,\"a,b\"'",
            "row,k,\"a,b\"\nr1,1,p\n",
        ),
        ("k,a\n1,'p, it''s'\n", "--quote", "--quote \"'\"", "k,a\n1,\"p, it's\"\n"),
        (
            "k\ta\n1\t\"Night\n2\t12\"\n",
            "--no-quoting",
            "--no-quoting",
            "k,a\n1,\"\"\"Night\"\n2,\"12\"\"\"\n",
        ),
        ("k\ta\n1\t\"Night\n2\t12\"\n", "--quote", "--quote '\"'", "k,a\n1,\"Night\n2\t12\"\n"),
        ("k,a\n1,p^,q\n", "fields", "--escape ^", "k,a\n1,\"p,q\"\n"),
    ];
    for (text, named, flags, rows) in files {
        read(text, "").fails(&["l.csv, line", named]);
        read(text, flags).gives(rows);
    }
    read("k,a\n1,p,\n2,q\n", "").fails(&["line 2", "3 fields"]);
    read("k,a\n1,\"p\n# kept\"\n", "--comment '#'").gives("k,a\n1,\"p\n# kept\"\n");
    read("# log\n{\"k\":1}\n# more\n{\"k\":2}\nend\n", "--comment '#' --left-skip-footer 1")
        .gives("k\n1\n2\n");
    assert_eq!(read(ROWS, "--quote , --delimiter ,").code, Some(2));
}

#[test]
fn without_a_header_no_comment_or_title_hides_the_delimiter() {
    let rows = |text: &str, flags: &str| {
        Dir::with(text, "k\n").pair(&format!("--left-no-header --on 1=k --how anti {flags}"))
    };
    let expected = "1,2\n1,p\n2,q\n";
    for text in ["# made, by hand\n1;p\n2;q\n", "-- dump\n1\tp\n2\tq\n", "1\x01p\n2\x01q\n"] {
        rows(text, "").gives(expected);
    }
    rows("1\x01p, q\x01\\N\n", "").gives("1,2,3\n1,\"p, q\",\\N\n");
    rows("#fff,white\nred,red\n", "").gives("1,2\n#fff,white\nred,red\n");
    rows("Report\n1;p\n2;q\n", "").fails(&["';'", "--skip-rows"]);
    for delimiter in [r"'\002'", r"'\x02'"] {
        rows("1\x02p\n2\x02q\n", &format!("--delimiter {delimiter}")).gives(expected);
    }
    read(format!("{}k;a\n1;p\n2;q\n", "## a long preamble, as in VCF\n".repeat(5000)), "").gives(ROWS);
}

#[test]
fn quoting_that_shows_late_starts_the_job_again_or_names_its_flag() {
    let plain =
        |delimiter: char| (0..80_000).map(|row| format!("{row}{delimiter}film\n")).collect::<String>();
    let files = [
        ('\t', "\"Ebb\" and flow", "\"Ebb\" and flow", "--no-quoting"),
        ('\t', "\"never closed", "\"never closed", "--no-quoting"),
        (',', "\"the \\\"big\\\" one\"", "the \"big\" one", "--escape"),
    ];
    for (delimiter, spelled, value, flag) in files {
        let text = format!("k{delimiter}a\n{0}late{delimiter}{spelled}\n{0}", plain(delimiter));
        let dir = Dir::with(text, "k\nlate\n");
        for flags in ["--workers 2", "--processes 3"] {
            assert_eq!(dir.pair(&format!("--on k {flags}")).table(), [["k", "a"], ["late", value]]);
        }
        dir.run("cat l.csv | spilljoin join - r.csv --on k; exit ${PIPESTATUS[1]}")
            .fails(&["line 80002", flag]);
    }
}

#[test]
fn padded_rows_and_escaped_line_breaks_survive_any_chunking() {
    let names: Vec<_> = (0..300).map(|column| format!("c{column}")).collect();
    let short: String = (0..20_000).map(|row| format!("{row}\n")).collect();
    let dir = Dir::with(format!("k,{}\n{short}", names.join(",")), "k\n");
    let found = dir.pair("--on k --how anti --pad-rows --select k,c299 --memory 64MiB").table();
    assert_same(&found, &table(&format!("k,c299\n{}", short.replace('\n', ",\n"))), "padded");

    let rows =
        |cell: &str| format!("k,a\n{}", (0..60_000).map(|row| format!("{row},{cell}\n")).collect::<String>());
    let found = read(rows("\"a\\\"\n1,\\\\\""), r"--escape '\' --processes 2 --workers 2").table();
    assert_same(&found, &table(&rows("\"a\"\"\n1,\\\"")), "escaped");
}
