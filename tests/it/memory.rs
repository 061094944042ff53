//! The real process's peak resident memory stays under the cap.

use std::io::Read;
use std::process::Child;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Float64Array, Int64Array, StringArray};
use arrow_schema::DataType;
use parquet::basic::Compression;
use parquet::file::properties::{WriterProperties, WriterVersion};

use crate::harness::{Dir, await_output, children, finish, keyed, total};

const MIB: u64 = 1 << 20;

/// The kernel's high-water mark for a process that is still running.
fn peak(pid: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    Some(status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

/// Runs a join under a cap, and watches all of its processes. Gives the rows of its result.
pub fn within(dir: &Dir, cap_mib: u64, arguments: &str, stall: bool) -> u64 {
    watch(dir, dir.start(&format!("{arguments} --memory {cap_mib}MiB --report report.json")), cap_mib, stall)
}

/// The same, for a job that has been started with that cap and a report.
pub fn watch(dir: &Dir, mut child: Child, cap_mib: u64, stall: bool) -> u64 {
    if stall {
        await_output(&mut child);
        std::thread::sleep(std::time::Duration::from_millis(1500));
    }
    let mut stdout = child.stdout.take().unwrap();
    let reading = std::thread::spawn(move || std::io::copy(&mut stdout.by_ref(), &mut std::io::sink()));
    let mut seen = 0;
    while child.try_wait().unwrap().is_none() {
        seen = children(child.id()).into_iter().chain([child.id()]).filter_map(peak).fold(seen, u64::max);
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    reading.join().unwrap().unwrap();
    finish(child).ok();
    let report = dir.report();
    let reported = report["processes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|process| process["peak_memory"].as_u64().unwrap());
    let most = reported.fold(seen, u64::max);
    assert!(seen > 0 && most <= cap_mib * MIB, "{}: peak {} MiB", report["plan"], most / MIB);
    report["rows"]["output"].as_u64().unwrap()
}

#[test]
fn text_larger_than_the_cap_joins_within_it_even_if_the_reader_stalls() {
    let dir =
        Dir::with(keyed("k,a", 500_000, 200, |row| row), keyed("k,b", 500_000, 200, |row| row + 100_000));
    assert_eq!(within(&dir, 64, "l.csv r.csv --on k --how full", true), 600_000);
    assert!(total(&dir.report(), "partitions_spilled") > 0);
    assert_eq!(within(&dir, 64, "l.csv r.csv --on k -o out.csv.zst --workers 3", false), 400_000);
    assert_eq!(within(&dir, 64, "l.csv r.csv --on k --processes 3 --exchange broadcast", true), 400_000);
}

#[test]
fn one_keys_rows_may_exceed_the_cap() {
    let dir = Dir::with(
        keyed("k,a", 400_000, 250, |_| 7),
        keyed("k,b", 400_000, 250, |row| if row < 2 { 7 } else { row + 10 }),
    );
    for flags in ["--exchange hash --disable role-reversal", "--exchange hash --processes 2", "--how full"] {
        assert!(within(&dir, 64, &format!("l.csv r.csv --on k --build left {flags}"), false) >= 800_000);
    }
}

#[test]
fn one_row_may_match_millions() {
    let dir = Dir::with(keyed("k,a", 2_000_000, 1, |_| 7), keyed("k,b", 1, 100, |_| 7));
    for build in ["left", "right"] {
        assert_eq!(within(&dir, 64, &format!("l.csv r.csv --on k --build {build}"), false), 2_000_000);
    }
    assert_eq!(within(&dir, 128, "l.csv r.csv --on k --build left -o out.parquet", false), 2_000_000);
}

#[test]
fn rows_of_megabytes_get_the_room_that_they_need() {
    let dir = Dir::with(keyed("k,a", 30, 3_000_000, |row| row), keyed("k,b", 30, 3_000_000, |row| row));
    assert_eq!(within(&dir, 64, "l.csv r.csv --on k -o out.csv", false), 30);
    assert_eq!(within(&dir, 128, "l.csv r.csv --on k -o out.parquet", false), 30);
}

#[test]
fn parquet_with_one_page_larger_than_the_cap_joins_within_it() {
    let (dir, mut rng) = (Dir::new(), fastrand::Rng::with_seed(1));
    let keys: ArrayRef = Arc::new(Int64Array::from_iter_values(0..150_000));
    let text = |row: i64| (row % 7 > 0).then(|| format!("{:016x}", rng.u64(..)).repeat(70));
    let values: ArrayRef = Arc::new((0..150_000).map(text).collect::<StringArray>());
    for (name, version) in
        [("1.parquet", WriterVersion::PARQUET_1_0), ("2.parquet", WriterVersion::PARQUET_2_0)]
    {
        let properties = WriterProperties::builder()
            .set_writer_version(version)
            .set_compression(Compression::SNAPPY)
            .set_dictionary_enabled(false)
            .set_encoding(parquet::basic::Encoding::PLAIN)
            .set_data_page_size_limit(1 << 30)
            .set_data_page_row_count_limit(1 << 30);
        dir.write_parquet_with(name, vec![("k", keys.clone()), ("v", values.clone())], properties.build());
    }
    assert_eq!(within(&dir, 128, "1.parquet 2.parquet --on k -o out.parquet", false), 150_000);
    let values = values.as_any().downcast_ref::<StringArray>().unwrap();
    for batch in dir.open_parquet("out.parquet").build().unwrap().map(Result::unwrap) {
        let expected = || {
            batch
                .column(0)
                .as_any()
                .downcast_ref::<Int64Array>()
                .unwrap()
                .values()
                .iter()
                .map(|&key| values.slice(key as usize, 1))
        };
        for column in [1, 2] {
            assert!(expected().enumerate().all(|(row, value)| *batch.column(column).slice(row, 1) == *(Arc::new(value) as ArrayRef)));
        }
    }
}

#[test]
fn a_cap_that_is_too_small_is_refused_with_one_that_would_do() {
    let dir = Dir::with(keyed("k,a", 200_000, 100, |row| row), keyed("k,b", 200_000, 100, |row| row));
    for flags in ["", "--workers 4", "-o out.parquet"] {
        let error = dir.pair(&format!("--on k --memory 8MiB {flags}")).fails(&["8MiB", "would do"]);
        let enough = error.rsplit_once("--memory ").unwrap().1.split_once("MiB").unwrap().0.parse().unwrap();
        assert_eq!(within(&dir, enough, &format!("l.csv r.csv --on k {flags}"), false), 200_000);
    }
}

/// Follows the advice of a job's refusal. The job must then run. Gives the rows of its result.
fn follow_advice(dir: &Dir, job: &str, refused_mib: u64) -> u64 {
    let error = dir.run(&format!("spilljoin {job} --memory {refused_mib}MiB")).fails(&["would do"]);
    let advised = error.rsplit_once("--memory ").unwrap().1.split_once(' ').unwrap().0;
    dir.run(&format!("spilljoin {job} --memory {advised} --report report.json")).ok();
    dir.report()["rows"]["output"].as_u64().unwrap()
}

#[test]
fn the_advised_cap_does_on_the_node_that_needs_most() {
    let dir = Dir::with("k,a\n1,p\n", "k,b\n1,x\n");
    // The lists of so many columns take megabytes, on the nodes that have opened this file.
    let names: String = (0..3000).map(|column| format!(",c{column}")).collect();
    dir.write("wide1.csv", format!("k{names}\n1{}\n", ",".repeat(3000)));
    dir.write("wide0.csv", "k\n1\n");
    let cluster = "--on k --select k --processes 2 --workers 1 -o out.csv";
    assert_eq!(follow_advice(&dir, &format!("join wide1.csv r.csv {cluster}"), 16), 1);
    assert_eq!(
        follow_advice(&dir, &format!("join 'wide{{node}}.csv' r.csv --local-inputs {cluster}"), 16),
        4
    );
}

#[test]
fn the_advised_cap_allows_for_the_faster_reading_of_parquet_that_it_brings() {
    let dir = Dir::with("", "k\n1\n");
    let keys: ArrayRef = Arc::new(Int64Array::from_iter_values(0..1000));
    let texts: ArrayRef = Arc::new(StringArray::from_iter_values((0..1000).map(|row| format!("{row:0500}"))));
    let names: Vec<_> = (0..24).map(|column| format!("c{column}")).collect();
    let columns = names.iter().map(|name| (name.as_str(), Arc::clone(&texts)));
    dir.write_parquet("l.parquet", [("k", keys)].into_iter().chain(columns).collect());
    for flags in ["--workers 6", "--workers 4 --processes 2"] {
        assert_eq!(follow_advice(&dir, &format!("join l.parquet r.csv --on k -o out.csv {flags}"), 32), 1);
    }
}

#[test]
fn advice_that_ulimit_forbids_says_so() {
    let dir = Dir::with("k,a\n1,p\n", "k,b\n1,x\n");
    dir.run("ulimit -d 200000; spilljoin join l.csv r.csv --on k --workers 64")
        .fails(&["would do, once ulimit"]);
}

#[test]
fn an_endless_line_or_quote_is_refused_within_the_cap() {
    let dir = Dir::with("", "k\n1\n");
    let inputs = [
        ("(printf 'k,a\\n1,p\\n2,\"'; yes 3,q)", "line 3"),
        ("(printf 'k,a\\n1,p\\n2,'; yes | tr -d '\\n') | gzip -1", "line 3"),
        ("yes | tr -d '\\n'", "line 1"),
    ];
    for (input, line) in inputs {
        // Any allocation far beyond the cap would fail, and not with this message.
        let join = "(ulimit -d 200000; exec spilljoin join - r.csv --on k --memory 64MiB)";
        dir.run(&format!("set +o pipefail; ( {input} ) 2>/dev/null | {join}")).fails(&[
            "standard input",
            line,
            "longer than",
        ]);
    }
}

#[test]
fn sixteen_processes_keep_the_cap_with_all_their_connections() {
    let dir = Dir::with(keyed("k,a", 500_000, 1000, |row| row), keyed("k,b", 1000, 10, |row| row));
    let flags = "--on k --how left --build left --processes 16 --workers 1 --exchange hash --node-timeout 60";
    assert_eq!(within(&dir, 128, &format!("l.csv r.csv {flags} -o /dev/null"), false), 500_000);
}

/// Joins a table of many columns with the keys of every tenth row, and gives the notes.
fn join_wide_table(columns: usize, rows: i64, has_dictionaries: bool, cap_mib: u64) -> String {
    let value = |column: usize, row: i64| (row % 7 > 0 || column == 0).then_some(row * (1 + column as i64));
    let table = |rows: &[i64]| -> Vec<(String, ArrayRef)> {
        let column = |column: usize| {
            let numbers: Int64Array = rows.iter().map(|&row| value(column, row)).collect();
            let data_type = if column % 5 == 4 { DataType::Utf8 } else { DataType::Int64 };
            (format!("c{column}"), arrow_cast::cast(&numbers, &data_type).unwrap())
        };
        (0..columns).map(column).collect()
    };
    let dir = Dir::with("", keyed("c0,b", rows as usize / 10, 0, |row| 10 * row));
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_dictionary_enabled(has_dictionaries)
        .set_data_page_row_count_limit(usize::MAX);
    let whole = table(&Vec::from_iter(0..rows));
    dir.write_parquet_with(
        "l.parquet",
        whole.iter().map(|(name, array)| (&**name, array.clone())).collect(),
        properties.build(),
    );
    within(&dir, cap_mib, "l.parquet r.csv --on c0 --how semi --workers 2 -o out.parquet", false);
    let mut seen = Vec::new();
    for batch in dir.open_parquet("out.parquet").build().unwrap().map(Result::unwrap) {
        let keys = batch["c0"].as_primitive::<Int64Type>().values();
        assert!(table(keys).iter().all(|(name, expected)| &batch[name.as_str()] == expected));
        seen.extend(keys.iter().copied());
    }
    seen.sort_unstable();
    assert!(seen.into_iter().eq((0..rows).step_by(10)));
    dir.report()["notes"].to_string()
}

#[test]
fn a_table_whose_pages_exceed_the_cap_is_sliced_finely_or_staged() {
    assert!(!join_wide_table(300, 100_000, false, 384).contains("scratch file"));
    assert!(join_wide_table(300, 100_000, true, 256).contains("scratch file"));
    assert!(join_wide_table(2000, 20_000, true, 512).contains("scratch file"));
}

#[test]
fn a_spilled_join_that_writes_hundreds_of_columns_to_parquet_keeps_the_cap() {
    const ROWS: i64 = 40_000;
    let dir = Dir::with("", "");
    let mut rng = fastrand::Rng::with_seed(26);
    for (file, prefix) in [("l.parquet", "a"), ("r.parquet", "b")] {
        let names: Vec<_> = (0..150).map(|column| format!("{prefix}{column}")).collect();
        let mut doubles =
            || Arc::new(Float64Array::from_iter_values((0..ROWS).map(|_| rng.f64()))) as ArrayRef;
        let columns = names.iter().map(|name| (name.as_str(), doubles()));
        let keys: ArrayRef = Arc::new(Int64Array::from_iter_values(0..ROWS));
        dir.write_parquet(file, [("k", keys)].into_iter().chain(columns).collect());
    }
    let rows = within(&dir, 128, "l.parquet r.parquet --on k --workers 2 -o out.parquet", false);
    assert_eq!(rows, ROWS as u64);
    assert!(total(&dir.report(), "partitions_spilled") > 0);
}
