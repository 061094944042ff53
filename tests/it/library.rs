//! The library, used as a program that embeds it would.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::channel;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, RecordBatchIterator, RecordBatchReader, StringArray};
use arrow_schema::ArrowError;
use spilljoin::dataflow::HashJoin;
use spilljoin::timely::dataflow::InputHandleVec;
use spilljoin::timely::dataflow::operators::Inspect;
use spilljoin::{Error, How, Input, Join, Monitor, Phase};

use crate::harness::{Dir, Rows, keyed, table, wait_until};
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

#[test]
fn streams_and_files_give_sqlites_rows_as_batches() {
    let (left, right) =
        (keyed("k,a", 20_000, 10, |row| row / 2) + ",null\n", keyed("k,b", 9000, 10, |row| row + 5000));
    let (dir, [lefts, rights]) = (Dir::with(&left, &right), [&left, &right].map(|csv| batch(csv)));
    for (index, (how, name)) in HOWS.into_iter().zip(KINDS).enumerate() {
        let pieces = [lefts.slice(0, 17), lefts.slice(17, 0), lefts.slice(17, lefts.num_rows() - 17)].map(Ok);
        let other = if index % 2 == 0 {
            Input::path(dir.path("r.csv"))
        } else {
            stream([Ok(rights.clone())], &rights)
        };
        let (monitor, expected) = (Monitor::new(), oracle::join(&left, &right, 1, name, false));
        let join = Join::of(stream(pieces, &lefts), other).on("k", "k").how(how).workers(3).monitor(&monitor);
        assert_same(&rows(join.clone().batches().unwrap()), &expected, name);
        let (report, progress) = (monitor.report().unwrap(), monitor.progress());
        assert_eq!(
            [report.rows_left, report.rows_right, report.rows_output],
            [20_001, 9000, expected.len() as u64 - 1]
        );
        assert_eq!(
            (progress.phase, progress.rows_read, progress.rows_written),
            (Phase::Finishing, 29_001, report.rows_output)
        );
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&report.to_json()).unwrap()["plan"]["how"],
            name
        );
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
    let (dir, one, (sender, batches), monitor) =
        (Dir::with("", "k,b\n1,x\n"), batch("k,a\n1,p\n"), channel(), Monitor::new());
    let join = Join::of(stream(batches, &one), Input::path(dir.path("r.csv"))).on("k", "k").monitor(&monitor);
    let (before, output) = (dir.files(), dir.path("out.parquet"));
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
        let (mut inputs, found) = (
            [(); 2].map(|()| InputHandleVec::<u64, (String, String)>::new()),
            Rc::new(RefCell::new(Vec::new())),
        );
        let sink = Rc::clone(&found);
        worker.dataflow(|scope| {
            let [left, right] = inputs.each_mut().map(|input| input.to_stream(scope));
            join.join(left, right).inspect(move |row| sink.borrow_mut().push(row.clone()));
        });
        for step in (1 + worker.index()..tables[0].len().max(tables[1].len())).step_by(3) {
            for (input, rows) in inputs.iter_mut().zip(&tables) {
                rows.get(step).into_iter().for_each(|row| input.send((row[0].clone(), row[1].clone())));
                input.advance_to(step as u64 / 500);
            }
            (step % 50 < 3).then(|| worker.step());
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
    let (dir, left, right) =
        (Dir::new(), keyed("k,a", 20_000, 300, |row| row / 2), keyed("k,b", 20_000, 300, |row| row + 4000));
    let join = HashJoin::new(8 << 20).spill_dir(dir.path("spill"));
    for (how, name) in HOWS.into_iter().zip(KINDS) {
        let (mut found, expected) = (
            in_dataflow(join.clone().how(how), &left, &right).unwrap(),
            oracle::join(&left, &right, 1, name, false),
        );
        found.iter_mut().for_each(|row| row.truncate(expected[0].len()));
        found.sort();
        assert_same(&found, &expected[1..].to_vec(), name);
    }
    let error = in_dataflow(join.spill_dir(dir.path("missing")), "k,a\n1,p\n", &right).unwrap_err();
    assert!(error.to_string().contains("cannot spill"), "{error}");
    assert!(in_dataflow(HashJoin::new(1), &left, &right).unwrap_err().to_string().contains("at least 8MiB"));
}
