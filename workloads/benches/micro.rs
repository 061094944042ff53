//! Microbenchmarks of one worker's build, probe and scan: `cargo bench -p spilljoin-workloads`.

use std::error::Error;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use spilljoin_formats::{Allowance, Format, OpenOptions, Poll, ReadOptions};
use spilljoin_frames::hash::HASH_BITS;
use spilljoin_frames::{JoinKind, KeyHasher, RowBuffer, Side, Sides};
use spilljoin_hhj::{Building, Config, Halted, Output};
use spilljoin_join::{EncodedRows, JoinColumn, JoinEncoder, JoinPlan, RuntimeFilter};
use spilljoin_scan::{Batches, Input, Scan, Share};
use spilljoin_sink::Destination;
use spilljoin_spill::SpillConfig;
use spilljoin_storage::{StorageOptions, Stores};
use spilljoin_types::schema::Column;
use spilljoin_types::{KeyOptions, MAX_ROW_BYTES};
use spilljoin_workloads::generate::{self, Part, Tpch, TpchTable};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const REPEATS: usize = 5;

/// Counts the pairs. Given payloads, it touches them, as a sink would.
struct Tally {
    pairs: u64,
    has_payloads: bool,
}

impl Output for Tally {
    fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Halted> {
        self.pairs +=
            left.iter().zip(right).filter(|(left, right)| left.last() == right.last()).count() as u64;
        Ok(())
    }

    fn preserved(&mut self, _: Side, _: &[&[u8]]) -> Result<(), Halted> {
        Ok(())
    }

    fn counter(&mut self) -> Option<&mut u64> {
        (!self.has_payloads).then_some(&mut self.pairs)
    }

    fn checkpoint(&mut self) -> Result<(), Halted> {
        Ok(())
    }
}

fn show(name: &str, seconds: impl Iterator<Item = f64>, rows: u64) {
    println!("{name:<52} {:6.1} ns a row", seconds.fold(f64::MAX, f64::min) * 1e9 / rows as f64);
}

fn build_and_probe(keys: u64, payload: usize) -> Outcome {
    const PROBES: u64 = 2_000_000;
    let hasher = KeyHasher::new(1, HASH_BITS);
    let mut rng = fastrand::Rng::with_seed(1);
    let mut rows = Sides::<RowBuffer>::default();
    let mut push = |side: Side, key: u64| {
        rows[side].push_blank(hasher.hash(&key.to_le_bytes()), &key.to_le_bytes(), payload)
    };
    for key in 0..keys {
        _ = push(Side::Left, key);
    }
    for _ in 0..PROBES {
        _ = push(Side::Right, rng.u64(..keys));
    }
    let run = |_| -> Outcome<[f64; 2]> {
        let spill = SpillConfig {
            dir: std::env::temp_dir(),
            quota: Arc::default(),
            compression: Default::default(),
            direct_io: false,
        };
        let returns = JoinKind::Inner.into();
        let build = Side::Left;
        let policies = Default::default();
        let config = Config {
            returns,
            build,
            frames: 1 << 16,
            most_frames: 1 << 16,
            frame_size: 32 << 10,
            build_estimate: None,
            seed: 1,
            policies,
            spill,
        };
        let started = Instant::now();
        let mut building = Building::new(config)?;
        building.insert(rows.left.bytes())?;
        let mut probing = building.finish()?;
        let mut tally = Tally { pairs: 0, has_payloads: payload > 0 };
        let built = started.elapsed();
        // Rows arrive a scan's step at a time, and some are only counted at the end.
        let step = rows.right.bytes().len() / PROBES as usize * 4096;
        rows.right.bytes().chunks(step).try_for_each(|rows| probing.probe(rows, &mut tally))?;
        probing.finish(&mut tally)?;
        assert_eq!(tally.pairs, PROBES);
        Ok([built, started.elapsed() - built].map(|time| time.as_secs_f64()))
    };
    let times = (0..REPEATS).map(run).collect::<Outcome<Vec<_>>>()?;
    show(&format!("build, {keys} keys, payloads of {payload} bytes"), times.iter().map(|time| time[0]), keys);
    show(
        &format!("probe, {keys} keys, payloads of {payload} bytes"),
        times.iter().map(|time| time[1]),
        PROBES,
    );
    Ok(())
}

/// Scans TPC-H's line items into rows, for an output of the same format.
fn scan(dir: &Path, format: Format) -> Outcome {
    const KEY: &str = "l_orderkey";
    let path = dir.join(format!("lineitem.{format}"));
    let destination = Destination::File(path.clone());
    let options = ReadOptions::default();
    let output = destination.options(None, None, format)?;
    generate::write(
        Tpch { table: TpchTable::Lineitem, scale: 0.1 }.batches(Part::WHOLE),
        Part::WHOLE,
        &destination,
        output,
    )?;
    let opening = OpenOptions {
        read: &options,
        storage: StorageOptions {
            store: &Stores::outside_job(dir).for_input(&path, None)?,
            pipe: None,
            scratch_dir: dir,
            scratch_limit: None,
            cancelled: &Arc::new(AtomicBool::new(false)),
        },
        keys: &[],
        is_read_twice: false,
        inference: None,
        guesses_types: false,
        checks_quoting: false,
        trusts_rows: false,
        skips_spelled_partitions: false,
        pinned: None,
        threads: 1,
        row_limit: MAX_ROW_BYTES,
        memory_cap: u64::MAX,
    };
    let input = Input::open(&path, opening)?;
    let keys = KeyOptions { names: vec![Sides::from_fn(|_| KEY.into())], ..Default::default() };
    let table = Arc::new(input.table().clone());
    let carried = |(column, own): (usize, &Column)| JoinColumn {
        name: own.name.clone(),
        side: Side::Left,
        column,
        twin: None,
    };
    let columns: Vec<_> = table.columns.iter().enumerate().map(carried).collect();
    let tables = Sides::from_fn(|_| Arc::clone(&table));
    let join_plan = Arc::new(JoinPlan::new(tables, &keys, JoinKind::Inner, &columns, Some(output))?);
    let reading = join_plan.reading(Side::Left);
    let run = |_| -> Outcome<(f64, u64)> {
        let allowance = Allowance { row: MAX_ROW_BYTES as u64, pages: u64::MAX };
        let share = Share::all(1, allowance);
        let started = Instant::now();
        let mut batches =
            Batches::of_scan(Scan::new(Arc::new(input.splits(reading.request.clone(), share))), &reading);
        let hasher = KeyHasher::new(1, HASH_BITS);
        let mut encoder = JoinEncoder::new(
            &mut batches,
            Arc::clone(&join_plan),
            Side::Left,
            hasher,
            RuntimeFilter::default(),
        )?;
        let mut rows = EncodedRows::new(2);
        loop {
            match batches.advance()? {
                Poll::Ready => encoder.next(&mut batches, None, &mut rows)?,
                Poll::Done => return Ok((started.elapsed().as_secs_f64(), batches.rows_read())),
                Poll::Pending | Poll::Needs(_) => {}
            }
        }
    };
    let runs = (0..REPEATS).map(run).collect::<Outcome<Vec<_>>>()?;
    show(&format!("scan, TPC-H line items as {format}"), runs.iter().map(|run| run.0), runs[0].1);
    Ok(())
}

fn main() -> Outcome {
    spilljoin_platform::tune_allocator();
    [(20_000, 0), (8_000_000, 0), (1_000_000, 100)]
        .into_iter()
        .try_for_each(|(keys, payload)| build_and_probe(keys, payload))?;
    let dir = tempfile::tempdir()?;
    [Format::CSV, "parquet".parse()?].into_iter().try_for_each(|format| scan(dir.path(), format))
}
