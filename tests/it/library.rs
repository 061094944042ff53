//! The library, used as a program that embeds it would.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::channel;
use std::time::Duration;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, RecordBatchIterator, RecordBatchReader, StringArray};
use arrow_schema::{ArrowError, DataType};
use serde_json::{Value, json};
use spilljoin::dataflow::HashJoin;
use spilljoin::timely::dataflow::InputHandleVec;
use spilljoin::timely::dataflow::operators::Inspect;
use spilljoin::{
    Cardinality, Cluster, Compression, DateOrder, Error, ErrorKind, How, Inference, Input, Join, KeyType,
    Monitor, Phase, Tuning,
};

use crate::harness::{BINARY, Dir, Rows, keyed, table, wait_until};
use crate::oracle::{self, KINDS, assert_same};

const HOWS: [How; 6] = [How::Inner, How::Left, How::Right, How::Full, How::Semi, How::Anti];

/// A table of an integer key and a text, as one batch.
fn batch(csv: &str) -> RecordBatch {
    let rows = table(csv);
    let keys = Int64Array::from_iter(rows[1..].iter().map(|row| row[0].parse().ok()));
    let texts = StringArray::from_iter_values(rows[1..].iter().map(|row| &row[1]));
    RecordBatch::try_from_iter_with_nullable([
        (&rows[0][0], Arc::new(keys) as ArrayRef, true),
        (&rows[0][1], Arc::new(texts), true),
    ])
    .unwrap()
}

fn stream(
    batches: impl IntoIterator<Item = Result<RecordBatch, ArrowError>, IntoIter: Send + 'static> + 'static,
    like: &RecordBatch,
) -> Input {
    Input::batches(RecordBatchIterator::new(batches, like.schema()))
}

fn rows(batches: impl RecordBatchReader) -> Rows {
    let mut rows =
        vec![batches.schema().fields().iter().map(|field| field.name().clone()).collect::<Vec<_>>()];
    for batch in batches.map(Result::unwrap) {
        let cell = |column, row| arrow_cast::display::array_value_to_string(column, row).unwrap();
        rows.extend(
            (0..batch.num_rows()).map(|row| batch.columns().iter().map(|column| cell(column, row)).collect()),
        );
    }
    rows[1..].sort();
    rows
}

/// The join of `l.csv` and `r.csv` on `k`.
fn pair(dir: &Dir) -> Join {
    Join::new(dir.path("l.csv"), dir.path("r.csv")).on("k", "k")
}

/// The header and the sorted rows that a join writes as CSV.
#[track_caller]
fn written(dir: &Dir, join: Join) -> Rows {
    join.write(dir.path("out.csv")).unwrap();
    table(std::str::from_utf8(&dir.read("out.csv")).unwrap())
}

fn full_report(monitor: &Monitor) -> Value {
    serde_json::from_str(&monitor.report().unwrap().to_json()).unwrap()
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(result: Result<T, Error>, kind: ErrorKind, words: &str) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(words), "no {words:?} in {error}");
}

#[test]
fn a_table_in_memory_has_a_size_and_can_be_read_again() {
    let (left, right) = (keyed("k,a", 200_000, 10, |row| row / 2), keyed("k,b", 900, 10, |row| row * 300));
    let [lefts, rights] =
        [&left, &right].map(|text| batch(text)).map(|all| Input::table(all.schema(), [all.slice(0, 0), all]));
    let monitor = Monitor::new();
    for (first, second, texts, smaller) in
        [(&lefts, &rights, [&left, &right], "right"), (&rights, &lefts, [&right, &left], "left")]
    {
        let join =
            Join::of(first.clone(), second.clone()).on_text("k").how(How::Full).workers(2).monitor(&monitor);
        assert_same(
            &rows(join.batches().unwrap()),
            &oracle::join(texts[0], texts[1], 1, "full", false),
            smaller,
        );
        assert_eq!(full_report(&monitor)["plan"]["build"], smaller);
    }
    let join = Join::of(lefts, rights).on("k", "k");
    assert_eq!(join.clone().validate(Cardinality::ManyToOne).count().unwrap(), 668);
    assert_fails(join.validate(Cardinality::OneToOne).count(), ErrorKind::RepeatedKey, "the left table");
}

#[test]
fn a_cluster_takes_and_gives_batches_and_never_a_part_of_a_stream() {
    let (left, right) = (keyed("k,a", 20_000, 10, |row| row / 2), keyed("k,b", 9000, 10, |row| row + 5000));
    let (lefts, rights) = (batch(&left), batch(&right));
    let monitor = Monitor::new();
    let join = |left| {
        let right = Input::table(rights.schema(), [rights.clone()]);
        Join::of(left, right).on("k", "k").cluster(Cluster::processes(BINARY, 2)).monitor(&monitor)
    };
    let found = rows(join(stream([Ok(lefts.clone())], &lefts)).batches().unwrap());
    assert_same(&found, &oracle::join(&left, &right, 1, "inner", false), "");
    assert_eq!(full_report(&monitor)["processes"].as_array().unwrap().len(), 2);

    let failing = [Ok(lefts.clone()), Err(ArrowError::ComputeError("no more".into()))];
    assert_fails(join(stream(failing, &lefts)).count(), ErrorKind::Input, "no more");
    assert_fails(
        join(stream([], &lefts)).on("a", "lost").batches(),
        ErrorKind::Schema,
        "the right table has no column",
    );
}

#[test]
fn streams_and_files_give_sqlites_rows_as_batches() {
    let left = keyed("k,a", 20_000, 10, |row| row / 2) + ",null\n";
    let right = keyed("k,b", 9000, 10, |row| row + 5000);
    let dir = Dir::with(&left, &right);
    let lefts = batch(&left);
    let rights = batch(&right);
    for (index, (how, name)) in HOWS.into_iter().zip(KINDS).enumerate() {
        let pieces = [lefts.slice(0, 17), lefts.slice(17, 0), lefts.slice(17, lefts.num_rows() - 17)].map(Ok);
        let other = if index % 2 == 0 {
            Input::path(dir.path("r.csv"))
        } else {
            stream([Ok(rights.clone())], &rights)
        };
        let monitor = Monitor::new();
        let expected = oracle::join(&left, &right, 1, name, false);
        let join = Join::of(stream(pieces, &lefts), other).on("k", "k").how(how).workers(3).monitor(&monitor);
        assert_same(&rows(join.clone().batches().unwrap()), &expected, name);
        let report = monitor.report().unwrap();
        let progress = monitor.progress();
        assert_eq!(
            [report.rows_left, report.rows_right, report.rows_output],
            [20_001, 9000, expected.len() as u64 - 1]
        );
        assert_eq!(
            (progress.phase, progress.rows_read, progress.rows_written),
            (Phase::Finishing, 29_001, report.rows_output)
        );
        assert_eq!(full_report(&monitor)["plan"]["how"], name);
        assert!(join.count().unwrap_err().to_string().contains("joined already"));
    }
}

#[test]
fn the_options_reach_the_join() {
    let dir = Dir::with(b"title\nk:v\n \xc9 :1\nNA:2\n", "é,3\n,4\n");
    let left = Input::path(dir.path("l.csv")).skip_rows(1).delimiter(b':').encoding("latin1").null("NA");
    let join = Join::of(left, Input::path(dir.path("r.csv")).no_header())
        .on("k", "1")
        .trim()
        .ignore_case()
        .nulls_equal();
    assert_eq!(join.select(["v", "2"]).write(dir.path("out.csv")).unwrap(), 2);
    assert_eq!(table(std::str::from_utf8(&dir.read("out.csv")).unwrap()), table("v,2\n1,3\n2,4\n"));
    let twice = Join::new(dir.path("out.csv"), dir.path("out.csv")).on("v", "v").suffix("b");
    assert_eq!(rows(twice.clone().batches().unwrap()), table("v,2,2b\n1,3,3\n2,4,4\n"));
    assert!(twice.spill_dir(dir.path("missing")).batches().unwrap_err().to_string().contains("missing"));
}

#[test]
fn each_input_is_read_with_its_own_options() {
    let read = |text: &str, options: fn(Input) -> Input| {
        let dir = Dir::with(text, "k,b\n1,\"x,y\"\n");
        let left = options(Input::path(dir.path("l.csv")));
        written(&dir, Join::of(left, Input::path(dir.path("r.csv"))).on("k", "k").how(How::Left))
    };
    let with_a = |a: &str| table(&format!("k,a,b\n1,{a},\"x,y\"\n"));
    assert_eq!(read("k\ta\n1\tp,q\n", |input| input.format("tsv")), with_a("\"p,q\""));
    assert_eq!(read("1,p\n", |input| input.names(["k", "a"])), with_a("p"));
    assert_eq!(read("k,a\n1,p\ntotal,1\n", |input| input.skip_footer(1)), with_a("p"));
    assert_eq!(read("k,a\n%2,q\n1,p\n", |input| input.comment("%")), with_a("p"));
    assert_eq!(read("k,a\n1\n", |input| input.pad_rows()), with_a(""));
    assert_eq!(read("k,a\n1,~p,q~\n", |input| input.quote(b'~')), with_a("\"p,q\""));
    assert_eq!(read("k,a\n1,\"p^\"q\"\n", |input| input.escape(b'^')), with_a("\"p\"\"q\""));
    assert_eq!(read("k,a\n1,\"p\"\n", |input| input.no_quoting()), with_a("\"\"\"p\"\"\""));
}

#[test]
fn keys_compare_as_their_options_say() {
    let dir = Dir::with("n,d,a\n\"1,500\",01/02/2024,p\n", "n,d,b\n1.5,2024-02-01,x\n1500,2024-01-02,y\n");
    let typed = |separator, order| {
        let left = Input::path(dir.path("l.csv")).decimal_mark(separator).date_order(order);
        let join = Join::of(left, Input::path(dir.path("r.csv"))).on_shared_columns();
        written(&dir, join.key_types([KeyType::Number, KeyType::Date]).select(["a", "b"]))
    };
    assert_eq!(typed(b',', DateOrder::Dmy), table("a,b\np,x\n"));
    assert_eq!(typed(b'.', DateOrder::Mdy), table("a,b\np,y\n"));

    let dir = Dir::with("k,a\n\u{e9},p\n", "k,b\ne\u{301},x\n");
    assert_eq!(written(&dir, pair(&dir)), table("k,a,b\n"));
    assert_eq!(written(&dir, pair(&dir).normalize()), table("k,a,b\n\u{e9},p,x\n"));
}

#[test]
fn the_output_has_the_format_the_compression_and_the_types_that_were_asked_for() {
    let dir = Dir::with("k,a\n1,=p\n2,q\n", "k,b\n1,1\n2,2.5\n");
    pair(&dir).output_format("tsv").compression(Compression::Zstd).write(dir.path("out")).unwrap();
    let text = String::from_utf8(zstd::decode_all(&dir.read("out")[..]).unwrap()).unwrap();
    assert!(text.starts_with("k\ta\tb\n"));
    assert_eq!(table(&text.replace('\t', ",")), table("k,a,b\n1,=p,1\n2,q,2.5\n"));
    assert_eq!(written(&dir, pair(&dir).escape_formulas()), table("k,a,b\n1,'=p,1\n2,q,2.5\n"));

    let cases = [
        (Inference::Spelling, DataType::Utf8, "k,a,b\n1,=p,1\n2,q,2.5\n"),
        (Inference::Values, DataType::Float64, "k,a,b\n1,=p,1.0\n2,q,2.5\n"),
    ];
    for (inference, type_of_b, expected) in cases {
        let batches = pair(&dir).infer_types(inference).batches().unwrap();
        let types: Vec<_> = batches.schema().fields().iter().map(|field| field.data_type().clone()).collect();
        assert_eq!(types, [DataType::Int64, DataType::Utf8, type_of_b]);
        assert_eq!(rows(batches), table(expected));
    }
}

#[test]
fn validation_refuses_a_repeated_key_and_a_stream() {
    let dir = Dir::with("k,a\n1,p\n1,q\n", "k,b\n1,x\n");
    let expected = table("k,a,b\n1,p,x\n1,q,x\n");
    assert_eq!(written(&dir, pair(&dir).validate(Cardinality::ManyToOne)), expected);
    assert_fails(pair(&dir).validate(Cardinality::OneToMany).count(), ErrorKind::RepeatedKey, "\"1\"");

    let lefts = batch("k,a\n1,p\n1,q\n");
    let join = Join::of(stream([Ok(lefts.clone())], &lefts), Input::path(dir.path("r.csv"))).on("k", "k");
    assert_fails(join.clone().validate(Cardinality::OneToOne).count(), ErrorKind::Usage, "only once");
    // The refusal has not used the stream up.
    assert_eq!(written(&dir, join.validate(Cardinality::ManyToOne)), expected);
}

#[test]
fn tuning_changes_the_plan_and_not_the_rows() {
    let left = keyed("k,a", 5000, 100, |row| row / 2);
    let right = keyed("k,b", 3000, 100, |row| row + 1000);
    let dir = Dir::with(&left, &right);
    let tuning = Tuning::new()
        .exchange("broadcast")
        .frames(16)
        .frame_size(4096)
        .algorithm("grace")
        .build("left")
        .partitions(3)
        .fixed_partitions()
        .insertion("first-fit:25%")
        .growth("grow-steal")
        .victim("random")
        .disable("reload")
        .disable("key-filter")
        .spill_compression("lz4")
        .seed(7);
    let monitor = Monitor::new();
    let join = pair(&dir).how(How::Full).workers(2).tuning(tuning).detailed_report().monitor(&monitor);
    assert_same(&written(&dir, join), &oracle::join(&left, &right, 1, "full", false), "tuned");

    let report = full_report(&monitor);
    let expected = [
        ("/exchange/strategy", json!("broadcast")),
        ("/workers/0/frame_budget", json!(16)),
        ("/plan/frame_size", json!(4096)),
        ("/plan/algorithm", json!("grace")),
        ("/plan/build", json!("left")),
        ("/plan/partitions", json!(3)),
        ("/plan/fixed_partitions", json!(true)),
        ("/plan/insertion", json!({"FirstFit": 25.0})),
        ("/plan/growth", json!("grow-steal")),
        ("/plan/victim", json!("random")),
        ("/plan/disabled", json!(["reload", "key-filter"])),
        ("/plan/seed", json!(7)),
    ];
    for (field, value) in expected {
        assert_eq!(report.pointer(field), Some(&value), "{field}");
    }
    assert!(report["hottest_keys"].is_object());
    assert!(monitor.report().unwrap().bytes_spilled > 0);
}

#[test]
fn a_cluster_of_processes_or_hosts_gives_sqlites_rows() {
    let left = keyed("k,a", 2000, 10, |row| row / 2);
    let right = keyed("k,b", 1000, 10, |row| row + 500);
    let dir = Dir::with(&left, &right);
    dir.write("hosts.txt", "# two nodes\nalpha 127.0.0.1\nbeta 127.0.0.1\n");
    // `env` runs each node on this machine, whatever its host is called.
    let clusters = [
        Cluster::processes(BINARY, 2).retries(1).node_timeout(Duration::from_secs(60)),
        Cluster::hosts(BINARY, ["alpha 127.0.0.1", "beta 127.0.0.1"]).launch("env"),
        Cluster::hosts_file(BINARY, dir.path("hosts.txt")).launch("env"),
    ];
    for cluster in clusters {
        let monitor = Monitor::new();
        let join = pair(&dir).how(How::Full).cluster(cluster).monitor(&monitor);
        assert_same(&written(&dir, join), &oracle::join(&left, &right, 1, "full", false), "cluster");
        assert_eq!(full_report(&monitor)["processes"].as_array().unwrap().len(), 2);
    }

    dir.write("l0.csv", "k,a\n1,p\n").write("l1.csv", "k,a\n2,q\n");
    dir.write("r0.csv", "k,b\n2,y\n").write("r1.csv", "k,b\n1,x\n");
    let join = Join::new(dir.path("l{node}.csv"), dir.path("r{node}.csv")).on("k", "k");
    let cluster = Cluster::processes(BINARY, 2).local_inputs();
    assert_eq!(written(&dir, join.cluster(cluster)), table("k,a,b\n1,p,x\n2,q,y\n"));
}

#[test]
fn a_monitor_hears_the_notes_that_the_report_lists() {
    let dir = Dir::with(b"k;a\n1;caf\xe9\n", "k,b\n1,x\n");
    let (sender, heard) = channel();
    let monitor = Monitor::with_notes(move |note| sender.send(note.to_owned()).unwrap());
    assert_eq!(written(&dir, pair(&dir).monitor(&monitor)), table("k,a,b\n1,café,x\n"));
    let heard: Vec<_> = heard.try_iter().collect();
    assert!(heard.iter().any(|note| note.contains("l.csv")), "{heard:?}");
    assert_eq!(heard, monitor.report().unwrap().notes);
}

#[test]
fn a_wrong_option_is_a_usage_error() {
    let dir = Dir::with("k,a\n1,p\n", "k,b\n1,x\n");
    let file = || Input::path(dir.path("l.csv"));
    let reading = |left| Join::of(left, file()).on("k", "k");
    let tuned = |tuning| pair(&dir).tuning(tuning);
    let on = |cluster| pair(&dir).cluster(cluster);
    let local = || Cluster::processes(BINARY, 1);
    let cases = [
        (reading(file().format("orc")), "unknown format \"orc\"; expected one of csv"),
        (reading(file().delimiter(b'\n')), "left delimiter"),
        (reading(file().quote(0xe9)), "left quote"),
        (reading(file().escape(b'\r')), "left escape"),
        (reading(file().decimal_mark(b'x')), "left decimal mark"),
        (reading(file().quote(b'~').no_quoting()), "contradicts"),
        (pair(&dir).key_types([KeyType::Text; 2]), "2 values for 1 key"),
        (pair(&dir).output_format("orc"), "unknown format"),
        (pair(&dir).compression(Compression::Snappy), "cannot be compressed"),
        (tuned(Tuning::new().victim("nobody")), "largest-size"),
        (tuned(Tuning::new().insertion("append:0")), "insertion"),
        (tuned(Tuning::new().build("both")), "auto, left, right"),
        (tuned(Tuning::new().frames(1)), "at least 8"),
        (on(Cluster::processes(BINARY, 0)), "from 1 to 1024"),
        (on(local().node_timeout(Duration::MAX)), "timeout"),
        (on(local().launch("env")), "for hosts"),
        (on(Cluster::hosts(BINARY, [""; 0]).launch("env")), "at least one host"),
        (on(Cluster::hosts(BINARY, ["alpha 127.0.0.1 more"]).launch("env")), "invalid host"),
        (on(Cluster::hosts(BINARY, ["alpha 127.0.0.1"]).launch("'env")), "not closed"),
    ];
    let before = dir.files();
    for (join, words) in cases {
        assert_fails(join.write(dir.path("out.csv")), ErrorKind::Usage, words);
    }
    assert_eq!(dir.files(), before);
    assert_fails(pair(&dir).output_format("csv").batches(), ErrorKind::Usage, "for files");
}

#[test]
fn each_failure_has_the_kind_that_suggests_its_remedy() {
    let dir = Dir::with(keyed("k,a", 5000, 100, |row| row), keyed("k,b", 5000, 100, |row| row));
    dir.write("ragged.csv", "k,a\n1,p\n2,q,r\n");
    let with_left = |name| Join::new(dir.path(name), dir.path("r.csv")).on("k", "k");
    let spilling = pair(&dir).workers(1).tuning(Tuning::new().frames(8).frame_size(4096));
    let cancelled = Monitor::new();
    cancelled.cancel();
    let cases = [
        (pair(&dir).on("a", "absent"), ErrorKind::Schema, "no column"),
        (with_left("ragged.csv"), ErrorKind::Input, "line 3"),
        (pair(&dir).memory(1 << 20), ErrorKind::Memory, "too little"),
        (spilling.max_spill(1000), ErrorKind::SpillLimit, "max-spill"),
        (with_left("absent.csv"), ErrorKind::Io, "absent.csv"),
        (with_left("absent*.csv"), ErrorKind::Io, "absent*.csv"),
        (pair(&dir).spill_dir(dir.path("absent")), ErrorKind::Io, "cannot spill"),
        (pair(&dir).monitor(&cancelled), ErrorKind::Cancelled, "cancelled"),
        (
            pair(&dir).cluster(Cluster::processes(BINARY, 1)).monitor(&cancelled),
            ErrorKind::Cancelled,
            "cancelled",
        ),
        (pair(&dir).cluster(Cluster::processes(dir.path("absent"), 1)), ErrorKind::Cluster, "absent"),
        (with_left("ragged.csv").cluster(Cluster::processes(BINARY, 1)), ErrorKind::Cluster, "line 3"),
    ];
    for (join, kind, words) in cases {
        assert_fails(join.write(dir.path("out.csv")), kind, words);
    }
    assert_fails(pair(&dir).write(dir.path("absent/out.csv")), ErrorKind::Io, "cannot write");
}

#[test]
fn a_reader_that_closes_the_output_is_told_apart_from_a_failure() {
    // The result is larger than a pipe holds.
    let dir = Dir::with(keyed("k,a", 50_000, 100, |row| row), keyed("k,b", 50_000, 100, |row| row));
    dir.run("mkfifo pipe").ok();
    let mut reader = dir.shell("head -c 1 pipe").spawn().unwrap();
    assert_fails(pair(&dir).write(dir.path("pipe")), ErrorKind::OutputClosed, "closed");
    reader.wait().unwrap();
}

#[test]
fn the_enums_are_parsed_and_displayed_with_the_commands_names() {
    assert_eq!(KINDS.map(|name| name.parse::<How>().unwrap()), HOWS);
    assert_eq!("m:1".parse::<Cardinality>().unwrap(), Cardinality::ManyToOne);
    assert_eq!(Compression::Zstd.to_string(), "zstd");
    assert_fails("outer".parse::<How>(), ErrorKind::Usage, "inner, left, right, full, semi, anti");
}

#[test]
fn a_stream_that_fails_or_panics_fails_the_join() {
    let one = batch("k,a\n1,p\n");
    let failing =
        [Ok(one.clone()), Err(ArrowError::IoError("unplugged".into(), std::io::ErrorKind::Other.into()))];
    let join = |left| Join::of(left, stream([Ok(one.clone())], &one)).on("k", "k");
    let last = join(stream(failing, &one)).batches().unwrap().last().unwrap().unwrap_err();
    assert!(
        matches!(&last, ArrowError::ExternalError(cause) if cause.is::<Error>())
            && last.to_string().contains("unplugged")
    );
    let panicking = std::iter::from_fn(|| panic!("on purpose"));
    assert!(join(stream(panicking, &one)).count().unwrap_err().to_string().contains("the left stream"));
}

#[test]
fn a_join_that_waits_for_its_stream_shows_its_progress_and_can_be_cancelled() {
    let dir = Dir::with("", "k,b\n1,x\n");
    let one = batch("k,a\n1,p\n");
    let (sender, batches) = channel();
    let monitor = Monitor::new();
    let join = Join::of(stream(batches, &one), Input::path(dir.path("r.csv"))).on("k", "k").monitor(&monitor);
    let before = dir.files();
    let output = dir.path("out.parquet");
    let running = std::thread::spawn(move || join.write(output));
    sender.send(Ok(one)).unwrap();
    wait_until("both rows are read", || monitor.progress().rows_read == 2);
    assert_eq!((monitor.progress().phase, monitor.progress().done), (Phase::Probing, None));
    monitor.cancel();
    assert!(running.join().unwrap().unwrap_err().is_cancelled());
    assert!(monitor.report().is_none() && dir.files() == before);
}

#[test]
fn dropping_the_batches_ends_a_join_that_would_go_on_for_long() {
    let dir = Dir::with(keyed("k,a", 100_000, 10, |_| 7), keyed("k,b", 100_000, 10, |_| 7));
    let monitor = Monitor::new();
    let mut batches =
        Join::new(dir.path("l.csv"), dir.path("r.csv")).on("k", "k").monitor(&monitor).batches().unwrap();
    assert!(batches.next().unwrap().unwrap().num_rows() > 0);
    drop(batches);
    assert!(monitor.progress().rows_written < 10_000_000);
}

#[test]
fn the_types_keep_their_auto_traits() {
    fn holds<T: Clone + Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe>(
        value: T,
    ) -> T {
        value
    }
    let error: Box<dyn std::error::Error + Send + Sync> =
        holds(Join::new("a", "b")).count().unwrap_err().into();
    assert!(error.to_string().contains("no key"));
}

/// Joins two tables in a dataflow of three workers, feeding both at once over several timestamps.
fn in_dataflow(join: HashJoin, left: &str, right: &str) -> Result<Rows, Error> {
    let tables = [left, right].map(table);
    let guards = spilljoin::timely::execute(spilljoin::timely::Config::process(3), move |worker| {
        let mut inputs = [(); 2].map(|()| InputHandleVec::<u64, (String, String)>::new());
        let found = Rc::new(RefCell::new(Vec::new()));
        let sink = Rc::clone(&found);
        worker.dataflow(|scope| {
            let [left, right] = inputs.each_mut().map(|input| input.to_stream(scope));
            join.join(left, right).inspect(move |row| sink.borrow_mut().push(row.clone()));
        });
        for step in (1 + worker.index()..tables[0].len().max(tables[1].len())).step_by(3) {
            for (input, rows) in inputs.iter_mut().zip(&tables) {
                if let Some(row) = rows.get(step) {
                    input.send((row[0].clone(), row[1].clone()));
                }
                input.advance_to(step as u64 / 500);
            }
            if step % 50 < 3 {
                worker.step();
            }
        }
        drop(inputs);
        while worker.step_or_park(None) {}
        found.take()
    });
    let found = guards.unwrap().join().into_iter().flat_map(Result::unwrap);
    let cells = |(key, left, right): (String, Option<String>, Option<String>)| {
        vec![key, left.unwrap_or_default(), right.unwrap_or_default()]
    };
    found.map(|row| row.map(cells)).collect()
}

#[test]
fn the_operator_gives_sqlites_rows_although_it_must_spill() {
    let dir = Dir::new();
    let left = keyed("k,a", 20_000, 300, |row| row / 2);
    let right = keyed("k,b", 20_000, 300, |row| row + 4000);
    let join = HashJoin::new(8 << 20).spill_dir(dir.path("spill"));
    for (how, name) in HOWS.into_iter().zip(KINDS) {
        let mut found = in_dataflow(join.clone().how(how), &left, &right).unwrap();
        let expected = oracle::join(&left, &right, 1, name, false);
        found.iter_mut().for_each(|row| row.truncate(expected[0].len()));
        found.sort();
        assert_same(&found, &expected[1..].to_vec(), name);
    }
    let error = in_dataflow(join.spill_dir(dir.path("missing")), "k,a\n1,p\n", &right).unwrap_err();
    assert!(error.to_string().contains("cannot spill"), "{error}");
    assert!(in_dataflow(HashJoin::new(1), &left, &right).unwrap_err().to_string().contains("at least 8MiB"));
}
