//! `--stats`: the report at a glance.

use std::fmt;

use spilljoin_frames::ByteSize;
use spilljoin_runtime::{Report, WorkerReport};

pub struct Summary<'a>(pub &'a Report);

/// A count with its thousands set apart.
pub struct Count(pub u64);

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            ..1000 => write!(f, "{}", self.0),
            number => write!(f, "{},{:03}", Count(number / 1000), number % 1000),
        }
    }
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Report { rows, spill, exchange, processes, workers, plan, seconds, .. } = self.0;
        let sum = |measure: fn(&WorkerReport) -> u64| Count(workers.iter().map(measure).sum());
        let last = |time: fn(&WorkerReport) -> f64| workers.iter().map(time).fold(0.0, f64::max);
        let (built, probed, finished) =
            (last(|w| w.timeline.built), last(|w| w.timeline.probed), last(|w| w.timeline.finished));

        writeln!(f, "rows in   {} left, {} right", Count(rows.left), Count(rows.right))?;
        let (pairs, left, right) = (Count(rows.pairs), Count(rows.left_alone), Count(rows.right_alone));
        writeln!(
            f,
            "rows out  {}: {pairs} pairs, {left} left alone, {right} right alone",
            Count(rows.output)
        )?;
        let (probing, finishing) = (probed - built, finished - probed);
        writeln!(
            f,
            "time      {seconds:.2} s: build ({}) {built:.2}, probe {probing:.2}, later rounds {finishing:.2}",
            plan.build
        )?;
        let peak = processes
            .iter()
            .filter_map(|process| process.peak_memory)
            .max()
            .map_or("unknown".into(), |peak| ByteSize(peak).to_string());
        let cap = ByteSize(processes.iter().map(|process| process.memory_cap).max().unwrap_or(0));
        writeln!(
            f,
            "memory    peak {peak} of {cap}; {} worker(s) in {} process(es)",
            workers.len(),
            processes.len()
        )?;
        if spill.bytes_written == 0 {
            writeln!(f, "spill     none")?;
        } else {
            writeln!(
                f,
                "spill     {} written, {} read; {} partitions, depth {}, {} reversals, {} bail-outs, {} reloads",
                ByteSize(spill.bytes_written),
                ByteSize(spill.bytes_read),
                sum(|w| w.join.partitions_spilled),
                workers.iter().map(|w| w.join.max_depth).max().unwrap_or(0),
                sum(|w| w.join.role_reversals),
                sum(|w| w.join.bail_outs),
                sum(|w| w.join.reloads),
            )?;
        }
        let (strategy, sent) = (exchange.strategy, ByteSize(exchange.bytes_sent));
        write!(
            f,
            "exchange  {strategy}, {sent} sent, {} hot key(s) spread; {}",
            exchange.hot_keys, exchange.reason
        )
    }
}
