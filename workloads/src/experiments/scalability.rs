//! How whole jobs scale. Besides the time, each run gives what does not depend on the cores at hand.

use super::results::record;
use super::runner::{TimedRun, Workload};
use super::{Lab, MIB, Units, cross};
use crate::Error;
use crate::generate::{Keys, Wisconsin};

/// The projection's network: each node sends and receives this many bytes a second (10 Gbit/s).
const LINK_BYTES_PER_SECOND: f64 = 1.25e9;
/// And it takes this long for each connection that a node must make.
const SECONDS_PER_CONNECTION: f64 = 0.0005;

impl Lab<'_> {
    /// In rising order. One unit is always among them, since the others are compared with it.
    fn unit_counts(&self) -> Vec<usize> {
        let most = self.setup.units.most();
        let mut counts = self.setup.counts.clone();
        if counts.is_empty() {
            counts.extend((0..).map(|power| 1 << power).take_while(|&count| count < most));
            counts.push(most);
        }
        counts.push(1);
        counts.sort_unstable();
        counts.dedup();
        counts
    }

    /// The user's query, or else a join of two tables with so many bytes each. Either may be grown for some units.
    fn workload(&self, bytes: f64, grown_for: Option<usize>) -> Result<Workload, Error> {
        let table = |seed| Wisconsin::small(0, seed).of_bytes(bytes * grown_for.unwrap_or(1) as f64);
        match &self.setup.query {
            Some(query) => Workload::of_query(self, query, grown_for),
            None => Workload::of_tables(self, table(1), table(2)),
        }
    }

    /// Runs a workload whose workers each have frames for so many bytes. A user's query keeps all that its cap allows.
    fn run_in_frames(&self, workload: &Workload, count: usize, bytes: f64) -> Result<Vec<TimedRun>, Error> {
        let frames =
            self.setup.query.is_none().then(|| format!("--frames={}", (bytes as usize >> 15).max(8)));
        workload.run(self, count, frames.as_deref().as_slice())
    }

    /// Adds a row for each run. `varied` names and gives what the study varies, if that is not the count.
    fn record_runs(
        &mut self,
        case: &str,
        series: &str,
        varied: Option<(&str, f64)>,
        count: usize,
        runs: &[TimedRun],
    ) {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        for (repeat, run) in runs.iter().enumerate() {
            let workers = |field| run.each("workers", field);
            let peaks = run.each("processes", "peak_memory");
            record!(
                self,
                case = case,
                series = series,
                count = count,
                shares_cores = count > cores && !matches!(self.setup.units, Units::Hosts(..)),
                repeat = repeat,
                seconds = run.seconds,
                rows_per_worker = mean(&workers("rows_in")),
                spilled_mib_per_worker = mean(&workers("spill_bytes_written")) / MIB,
                sent_mib_per_worker = mean(&workers("bytes_sent")) / MIB,
                busiest_over_mean = most(&workers("rows_out")) / mean(&workers("rows_out")),
                peak_mib = most(&peaks) / MIB,
                workers = workers("process").len(),
                input_mib = run.input_bytes.map_or(f64::NAN, |bytes| bytes as f64 / MIB),
                working_seconds = run.working_seconds(),
                sent_mib = workers("bytes_sent").iter().sum::<f64>() / MIB,
                most_sent_mib_per_process = most(&run.by_process("bytes_sent")) / MIB,
                mean_peak_mib = mean(&peaks) / MIB,
                memory_cap_mib = most(&run.each("processes", "memory_cap")) / MIB,
            );
            if let Some((column, value)) = varied
                && let Some(row) = self.results.rows.last_mut()
            {
                row.insert(2, (column.into(), value.to_string()));
            }
        }
    }
}

fn most(values: &[f64]) -> f64 {
    values.iter().copied().fold(0.0, f64::max)
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(super) fn speed_up(lab: &mut Lab) -> Result<(), Error> {
    let bytes = 1024.0 * MIB * lab.scale(0.5);
    let workload = lab.workload(bytes, None)?;
    let case = match lab.setup.query {
        Some(_) => "the same query and tables",
        None => "each worker holds an eighth of the build input",
    };
    lab.each(lab.unit_counts(), |lab, count| {
        let runs = lab.run_in_frames(&workload, count, bytes / 8.0)?;
        lab.record_runs(case, "measured", None, count, &runs);
        Ok(())
    })
}

pub(super) fn scale_up(lab: &mut Lab) -> Result<(), Error> {
    let case = match lab.setup.query {
        Some(_) => "each unit adds as much input",
        None => "each unit adds as much input and holds half of its share",
    };
    let bytes = 128.0 * MIB * lab.scale(0.5);
    let mut alone = None;
    lab.each(lab.unit_counts(), |lab, count| {
        let mut runs = lab.run_in_frames(&lab.workload(bytes, Some(count))?, count, bytes / 2.0)?;
        lab.record_runs(case, "measured", None, count, &runs);
        runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        alone = alone.or(runs.get(runs.len() / 2).map(|median| median.seconds));
        Ok(())
    })?;
    // What a user's query would send is unknown.
    let Some(alone) = alone.filter(|_| lab.setup.query.is_none()) else { return Ok(()) };
    // A node does the work of one alone, and then, with no overlap, sends its rows and connects.
    for nodes in [1.0, 10.0, 100.0, 1000.0] {
        let sent = 2.0 * bytes * (nodes - 1.0) / nodes;
        let seconds = alone + sent / LINK_BYTES_PER_SECOND + (nodes - 1.0) * SECONDS_PER_CONNECTION;
        record!(
            lab,
            case = case,
            series = "projection",
            count = nodes,
            seconds = seconds,
            sent_mib_per_worker = sent / MIB
        );
    }
    Ok(())
}

pub(super) fn memory(lab: &mut Lab) -> Result<(), Error> {
    const CASE: &str = "the same inputs under each cap";
    const CAPS: [f64; 6] = [64.0, 128.0, 256.0, 512.0, 1024.0, 2048.0];
    let workload = lab.workload(1024.0 * MIB * lab.scale(0.5), None)?;
    let count = lab.setup.units.most().min(2);
    lab.each(CAPS, |lab, cap| {
        match workload.run(lab, count, &[&format!("--memory={cap}MiB")]) {
            // A large query may be refused under the lowest caps, which then have no row.
            Err(error) if error.wants_memory() && cap < CAPS[CAPS.len() - 1] => {}
            runs => lab.record_runs(CASE, "measured", Some(("cap_mib", cap)), count, &runs?),
        }
        Ok(())
    })
}

pub(super) fn skew(lab: &mut Lab) -> Result<(), Error> {
    let even = Wisconsin::small(0, 1).of_bytes(1024.0 * MIB * lab.scale(0.125));
    let count = lab.setup.units.most().min(4);
    lab.each([0.0, 0.5, 1.0, 1.5, 2.0], |lab, exponent| {
        let inputs =
            Workload::of_tables(lab, even, Wisconsin { keys: Keys::Zipf, exponent, seed: 2, ..even })?;
        for ((case, build), exchange) in cross(
            [("skewed probe side", "left"), ("skewed build side", "right")],
            ["hash", "broadcast", "auto"],
        ) {
            let runs = inputs.run(lab, count, &["--exchange", exchange, "--build", build])?;
            lab.record_runs(case, exchange, Some(("exponent", exponent)), count, &runs);
        }
        Ok(())
    })
}
