//! How whole joins scale. Besides the time, each run gives what does not depend on the cores at hand.

use super::results::record;
use super::runner::{Inputs, TimedRun};
use super::{Lab, MIB, Plot, Units, cross};
use crate::Error;
use crate::generate::{Keys, Wisconsin};

/// The projection's network: each node sends and receives this many bytes a second (10 Gbit/s).
const LINK_BYTES_PER_SECOND: f64 = 1.25e9;
/// And it takes this long for each connection that a node must make.
const SECONDS_PER_CONNECTION: f64 = 0.002;

const SECONDS: (&str, &str) = ("seconds", "seconds");
const COUNT: (&str, &str) = ("count", "workers, processes or hosts");

impl Lab<'_> {
    fn most_units(&self) -> usize {
        match &self.setup.units {
            Units::Workers(most) | Units::Processes(most) => *most,
            Units::Hosts(lines, _) => lines.len(),
        }
    }

    /// Powers of two, and the most.
    fn unit_counts(&self) -> Vec<usize> {
        (0..)
            .map(|power| 1 << power)
            .take_while(|&count| count < self.most_units())
            .chain([self.most_units()])
            .collect()
    }

    fn even_inputs(&self, bytes: f64) -> Result<Inputs, Error> {
        Inputs::write(self, Wisconsin::small(0, 1).of_bytes(bytes), Wisconsin::small(0, 2).of_bytes(bytes))
    }

    /// A budget for each worker's join, in frames, that holds `bytes`.
    fn frames_flag(bytes: f64) -> String {
        format!("--frames={}", (bytes as usize >> 15).max(8))
    }

    /// Adds a row for each run. `x` names and gives what the study varies.
    fn record_runs(
        &mut self,
        case: &str,
        series: &str,
        x: (&'static str, f64),
        count: usize,
        runs: &[TimedRun],
    ) {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        for (repeat, run) in runs.iter().enumerate() {
            let most = |list, field| run.each(list, field).into_iter().fold(0.0, f64::max);
            let mean = |field| {
                run.each("workers", field).iter().sum::<f64>() / run.each("workers", field).len() as f64
            };
            record!(
                self,
                case = case,
                series = series,
                count = count,
                shares_cores = count > cores && !matches!(self.setup.units, Units::Hosts(..)),
                repeat = repeat,
                seconds = run.seconds,
                rows_per_worker = mean("rows_in"),
                spilled_mib_per_worker = mean("spill_bytes_written") / MIB,
                sent_mib_per_worker = mean("bytes_sent") / MIB,
                busiest_over_mean = most("workers", "rows_out") / mean("rows_out"),
                peak_mib = most("processes", "peak_memory") / MIB,
            );
            if x.0 != COUNT.0
                && let Some(row) = self.results.rows.last_mut()
            {
                row.insert(2, (x.0, x.1.to_string()));
            }
        }
    }
}

fn per_worker_plots(plot: Plot) -> Vec<Plot> {
    vec![
        plot.of("Time (beyond this machine's cores, the units share them)", SECONDS),
        plot.of("Rows that each worker joins", ("rows_per_worker", "rows")),
        plot.of("Spill of each worker", ("spilled_mib_per_worker", "MiB")),
        plot.of("Bytes that each worker sends", ("sent_mib_per_worker", "MiB")),
        plot.of("Peak memory of the largest process", ("peak_mib", "MiB")),
    ]
}

pub(super) fn speed_up(lab: &mut Lab) -> Result<Vec<Plot>, Error> {
    let bytes = 1024.0 * MIB * lab.scale(0.5);
    let inputs = lab.even_inputs(bytes)?;
    let frames = Lab::frames_flag(bytes / 8.0);
    lab.each(lab.unit_counts(), |lab, count| {
        let runs = inputs.join(lab, count, &[&frames])?;
        lab.record_runs(
            "each worker holds an eighth of the build input",
            "measured",
            (COUNT.0, 0.0),
            count,
            &runs,
        );
        Ok(())
    })?;
    Ok(per_worker_plots(Plot { log_x: true, ..Plot::new(COUNT, "series", "case") }))
}

pub(super) fn scale_up(lab: &mut Lab) -> Result<Vec<Plot>, Error> {
    const CASE: &str = "each unit adds as much input and holds half of its share";
    let bytes = 128.0 * MIB * lab.scale(0.5);
    let mut alone = None;
    lab.each(lab.unit_counts(), |lab, count| {
        let mut runs =
            lab.even_inputs(bytes * count as f64)?.join(lab, count, &[&Lab::frames_flag(bytes / 2.0)])?;
        lab.record_runs(CASE, "measured", (COUNT.0, 0.0), count, &runs);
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
    Ok(per_worker_plots(Plot { log_x: true, ..Plot::new(COUNT, "series", "case") }))
}

pub(super) fn memory(lab: &mut Lab) -> Result<Vec<Plot>, Error> {
    let inputs = lab.even_inputs(1024.0 * MIB * lab.scale(0.5))?;
    let count = lab.most_units().min(2);
    lab.each([64.0, 128.0, 256.0, 512.0, 1024.0, 2048.0], |lab, cap| {
        let runs = inputs.join(lab, count, &[&format!("--memory={cap}MiB")])?;
        lab.record_runs("the same inputs under each cap", "measured", ("cap_mib", cap), count, &runs);
        Ok(())
    })?;
    let plot = Plot { log_x: true, ..Plot::new(("cap_mib", "--memory, MiB"), "series", "case") };
    Ok(vec![
        plot.of("Time", SECONDS),
        plot.of("Spill of each worker", ("spilled_mib_per_worker", "MiB")),
        plot.of("Peak memory of the largest process", ("peak_mib", "MiB")),
    ])
}

pub(super) fn skew(lab: &mut Lab) -> Result<Vec<Plot>, Error> {
    let even = Wisconsin::small(0, 1).of_bytes(1024.0 * MIB * lab.scale(0.125));
    let count = lab.most_units().min(4);
    lab.each([0.0, 0.5, 1.0, 1.5, 2.0], |lab, exponent| {
        let inputs = Inputs::write(lab, even, Wisconsin { keys: Keys::Zipf, exponent, seed: 2, ..even })?;
        for ((case, build), exchange) in cross(
            [("skewed probe side", "left"), ("skewed build side", "right")],
            ["hash", "broadcast", "auto"],
        ) {
            let runs = inputs.join(lab, count, &["--exchange", exchange, "--build", build])?;
            lab.record_runs(case, exchange, ("exponent", exponent), count, &runs);
        }
        Ok(())
    })?;
    let plot = Plot::new(("exponent", "Zipf exponent"), "series", "case");
    Ok(vec![
        plot.of("Time", SECONDS),
        plot.of("Rows written by the busiest worker, over the mean", ("busiest_over_mean", "busiest / mean")),
        plot.of("Bytes that each worker sends", ("sent_mib_per_worker", "MiB")),
    ])
}
