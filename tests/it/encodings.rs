//! Encodings, compression and JSON as programs other than ours write them.

use std::sync::Arc;

use arrow_array::{Float32Array, Float64Array};
use arrow_schema::{DataType, TimeUnit};

use crate::harness::Dir;
use crate::text::{legacy, read, utf16};

#[test]
fn signs_and_units_are_windows_1252_at_any_length() {
    for cell in ["£1.50", "5 µg", "20°C", "3 m³"] {
        for rows in [1, 5000] {
            let text = format!("k,a\n{}", (0..rows).map(|row| format!("{row},{cell}\n")).collect::<String>());
            assert!(read(legacy(&text), "").gives(&text).contains("windows-1252"));
        }
    }
}

#[test]
fn a_file_has_one_encoding_on_every_worker_and_node() {
    let filler = b"0,plain text that fills the file\n".repeat(20_000);
    let czech = b"1,\xd8eka te\xe8e p\xf8es \xfadol\xed a d\xecti b\xec\x9e\xed\n";
    let text =
        [b"k,a\n", &filler[..], czech, b"M\xe8re,first\n", &filler, &filler, b"M\xe8re,second\n"].concat();
    let dir = Dir::with(text, "k\nMčre\n");
    for flags in ["--workers 1", "--workers 3", "--processes 4"] {
        dir.pair(&format!("--on k --select a {flags}")).gives("a\nfirst\nsecond\n");
    }
    read([&legacy("k,a\n0,José\n1,Zoë\n")[..], "2,André\n".as_bytes()].concat(), "")
        .fails(&["line 4", "UTF-8"]);
}

#[test]
fn nul_cells_are_values_and_utf16_is_still_told_from_them() {
    for row in ["12,ab,\0,\0\r\n", "1,customer,\0,\0\n", "1,\0\0\0\0\0\0,a,b\n"] {
        let text = format!("k,a,b,c\n{}", row.repeat(40));
        assert_eq!(read(&text, "").gives(&text), "");
    }
    for text in ["k,a\n1,東京都の上\n2,ひらがな\n", "k,a\n1,Москва\n"] {
        read(utf16(text, false), "").gives(text);
    }
}

#[test]
fn padded_gzip_and_zstd_after_a_skippable_frame_are_read() {
    let dir = Dir::with("k,a\n1,p\n", "k\n1\n2\n");
    dir.run("(gzip < l.csv; head -c 700 /dev/zero; echo 2,q | gzip; head -c 99999 /dev/zero) > l.gz").ok();
    dir.join("l.gz r.csv --on k").gives("k,a\n1,p\n2,q\n");
    dir.run("(gzip < l.csv; echo 2,q) > l.gz; spilljoin join l.gz r.csv --on k").fails(&["l.gz", "damaged"]);

    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.window_log(25).unwrap();
    std::io::Write::write_all(&mut encoder, b"k,a\n1,p\n").unwrap();
    let wide = encoder.finish().unwrap();
    dir.write("l.zst", [b"\x50\x2a\x4d\x18\x03\0\0\0abc", &wide[..]].concat());
    dir.join("l.zst r.csv --on k").gives("k,a\n1,p\n");
    dir.write("l.zst", [zstd::encode_all(&b"k,a\n"[..], 1).unwrap(), wide].concat());
    assert!(!dir.join("l.zst r.csv --on k").fails(&["window", "zstd -dc"]).contains("damaged"));
}

#[test]
fn json_may_have_pythons_numbers_and_half_an_emoji() {
    let dir = Dir::with("", "k\n1\n2\n");
    let lines = [
        r#"{"k":1,"a":NaN,"n":[-Infinity,"NaN"],"t":"cut \ud83d"}"#,
        r#"{"k":2,"a":1.5,"t":"\ud83d\ude00"}"#,
    ];
    dir.write("l.jsonl", lines.join("\n"));
    dir.join("l.jsonl r.csv --on k --select k,a,t").gives("k,a,t\n1,NaN,cut \u{fffd}\n2,1.5,😀\n");
    let json = dir.join("l.jsonl r.csv --on k --select a,n --output-format jsonl").text();
    assert!(json.contains(r#"{"a":"NaN","n":["-Infinity","NaN"]}"#), "{json}");
    dir.join("l.jsonl r.csv --on k --select a -o out.parquet").ok();
    assert_eq!(dir.open_parquet("out.parquet").schema().field(0).data_type(), &DataType::Float64);
    assert_eq!(dir.parquet_table("out.parquet"), [["a"], ["1.5"], ["NaN"]]);
}

#[test]
fn a_json_fraction_meets_the_float_that_it_spells() {
    let dir = Dir::new();
    dir.write("r.jsonl", "{\"k\":0.1,\"b\":\"x\"}\n{\"k\":3,\"b\":\"y\"}\n{\"k\":0.2,\"b\":\"z\"}\n");
    dir.write_parquet("doubles.parquet", vec![("k", Arc::new(Float64Array::from(vec![0.1, 3.0])))]);
    dir.write_parquet("singles.parquet", vec![("k", Arc::new(Float32Array::from(vec![0.1, 3.0])))]);
    for inputs in ["doubles.parquet r.jsonl", "r.jsonl singles.parquet"] {
        dir.join(&format!("{inputs} --on k --select b")).gives("b\nx\ny\n");
    }
}

#[test]
fn types_by_value_are_offered_and_then_given() {
    let dir =
        Dir::with("k,price,at,zip\n1,1,2024-01-05T10:00:00Z,007\n2,2.5,2024-01-05 12:00:00+02:00,8\n", "k\n");
    let types = |flag: &str| {
        let said = dir.pair(&format!("--on k --how anti {flag} -o out.parquet")).ok().stderr;
        let schema = dir.open_parquet("out.parquet").schema().clone();
        (schema.fields().iter().map(|field| field.data_type().clone()).collect::<Vec<_>>(), said)
    };
    let (plain, said) = types("--infer-types");
    assert_eq!(plain, [DataType::Int64, DataType::Utf8, DataType::Utf8, DataType::Utf8]);
    assert!(
        said.contains(r#"--infer-types=values would also type "price", "at""#) && !said.contains("zip"),
        "{said}"
    );
    let instant = DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()));
    assert_eq!(
        types("--infer-types=values"),
        (vec![DataType::Int64, DataType::Float64, instant, DataType::Utf8], String::new())
    );
    let rows = dir.parquet_table("out.parquet");
    assert_eq!(
        rows[1..],
        [["1", "1.0", "2024-01-05T10:00:00Z", "007"], ["2", "2.5", "2024-01-05T10:00:00Z", "8"]]
    );
}

#[test]
fn an_arrow_stream_goes_through_a_pipe() {
    let dir = Dir::with("k,a\n1,p\n2,q\n", "k\n1\n");
    for flags in ["", "--processes 2"] {
        let stream = dir.pair(&format!("--on k --output-format arrow-stream {flags}")).ok().stdout;
        assert!(stream.starts_with(&[0xff; 4]) && stream.ends_with(&[0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]));
        dir.write("rows", stream).run("cat rows | spilljoin join - r.csv --on k").gives("k,a\n1,p\n");
    }
}
