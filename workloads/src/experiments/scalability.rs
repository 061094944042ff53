//! How whole joins scale. Besides the time, each run gives what does not depend on the cores at hand.

use super::results::record;
use super::runner::{Inputs, TimedRun};
use super::{Lab, MIB, Units, cross};
use crate::Error;
use crate::generate::{Keys, Wisconsin};

/// The projection's network: each node sends and receives this many bytes a second (10 Gbit/s).
const LINK_BYTES_PER_SECOND: f64 = 1.25e9;
/// And it takes this long for each connection that a node must make.
const SECONDS_PER_CONNECTION: f64 = 0.002;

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

    fn even_inputs(&self, bytes: f64) -> Result<Inputs, Error> {
        Inputs::write(self, Wisconsin::small(0, 1).of_bytes(bytes), Wisconsin::small(0, 2).of_bytes(bytes))
    }

    /// A budget for each worker's join, in frames, that holds `bytes`.
    fn frames_flag(bytes: f64) -> String {
        format!("--frames={}", (bytes as usize >> 15).max(8))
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
                input_mib = run.input_bytes as f64 / MIB,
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
    let inputs = lab.even_inputs(bytes)?;
    let frames = Lab::frames_flag(bytes / 8.0);
    lab.each(lab.unit_counts(), |lab, count| {
        let runs = inputs.join(lab, count, &[&frames])?;
        lab.record_runs("each worker holds an eighth of the build input", "measured", None, count, &runs);
        Ok(())
    })
}

pub(super) fn scale_up(lab: &mut Lab) -> Result<(), Error> {
    const CASE: &str = "each unit adds as much input and holds half of its share";
    let bytes = 128.0 * MIB * lab.scale(0.5);
    let mut alone = None;
    lab.each(lab.unit_counts(), |lab, count| {
        let mut runs =
            lab.even_inputs(bytes * count as f64)?.join(lab, count, &[&Lab::frames_flag(bytes / 2.0)])?;
        lab.record_runs(CASE, "measured", None, count, &runs);
        runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        alone = alone.or(runs.get(runs.len() / 2).map(|median| median.seconds));
        Ok(())
    })?;
    // A node does the work of one alone, and then, with no overlap, sends its rows and connects.
    for nodes in [1.0, 10.0, 100.0, 1000.0] {
        let sent = 2.0 * bytes * (nodes - 1.0) / nodes;
        let seconds =
            alone.unwrap_or(f64::NAN) + sent / LINK_BYTES_PER_SECOND + (nodes - 1.0) * SECONDS_PER_CONNECTION;
        record!(
            lab,
            case = CASE,
            series = "projection",
            count = nodes,
            seconds = seconds,
            sent_mib_per_worker = sent / MIB
        );
    }
    Ok(())
}

pub(super) fn memory(lab: &mut Lab) -> Result<(), Error> {
    let inputs = lab.even_inputs(1024.0 * MIB * lab.scale(0.5))?;
    let count = lab.setup.units.most().min(2);
    lab.each([64.0, 128.0, 256.0, 512.0, 1024.0, 2048.0], |lab, cap| {
        let runs = inputs.join(lab, count, &[&format!("--memory={cap}MiB")])?;
        lab.record_runs("the same inputs under each cap", "measured", Some(("cap_mib", cap)), count, &runs);
        Ok(())
    })
}

pub(super) fn skew(lab: &mut Lab) -> Result<(), Error> {
    let even = Wisconsin::small(0, 1).of_bytes(1024.0 * MIB * lab.scale(0.125));
    let count = lab.setup.units.most().min(4);
    lab.each([0.0, 0.5, 1.0, 1.5, 2.0], |lab, exponent| {
        let inputs = Inputs::write(lab, even, Wisconsin { keys: Keys::Zipf, exponent, seed: 2, ..even })?;
        for ((case, build), exchange) in cross(
            [("skewed probe side", "left"), ("skewed build side", "right")],
            ["hash", "broadcast", "auto"],
        ) {
            let runs = inputs.join(lab, count, &["--exchange", exchange, "--build", build])?;
            lab.record_runs(case, exchange, Some(("exponent", exponent)), count, &runs);
        }
        Ok(())
    })
}
