//! The plots of the scalability studies, which all have the same columns.

use super::plot::{Axis, Grouping, Ideal, Plot};
use super::results::number;

const CASE: Grouping = Grouping { column: "case", words: capitalised };
const SOURCE: Grouping = Grouping {
    column: "series",
    words: |series| match series {
        "projection" => "Projected for nodes with their own cores and disks; not measured".into(),
        _ => capitalised(series),
    },
};
const EXCHANGE: Grouping = Grouping {
    column: "series",
    words: |exchange| match exchange {
        "hash" => "Each key goes to one worker (hash)".into(),
        "broadcast" => "Every worker gets the whole build side (broadcast)".into(),
        "auto" => "The join chooses, and spreads hot keys (auto)".into(),
        _ => exchange.into(),
    },
};

const COUNT: Axis = Axis::log("count", "Workers, processes or hosts");
const SECONDS: Axis = Axis::linear("seconds", "Seconds");
const SPILLED: Axis = Axis::linear("spilled_mib_per_worker", "MiB");

const TIME_ON_SHARED_CORES: &str = "Time (units on one machine share its cores)";
const ROWS_TITLE: &str = "Rows that each worker joins";
const SPILL_TITLE: &str = "Spill of each worker";
const PEAK_TITLE: &str = "Peak memory of the largest process";

fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

fn sent(plot: Plot) -> Plot {
    plot.of("Bytes that each worker sends", Axis::linear("sent_mib_per_worker", "MiB"))
}

fn peak(plot: Plot) -> Plot {
    plot.of(PEAK_TITLE, Axis::linear("peak_mib", "MiB"))
}

fn busiest(plot: Plot) -> Plot {
    let ratio = Axis::linear("busiest_over_mean", "Rows written ÷ the workers' mean");
    plot.of("The busiest worker", ratio)
        .with_ideal(Ideal::Constant(1.0), "Ideal: all workers write equally many rows")
}

pub(super) fn speed_up() -> Vec<Plot> {
    let plot = Plot::new(COUNT, SOURCE, CASE);
    vec![
        plot.of(TIME_ON_SHARED_CORES, Axis::log("seconds", "Seconds"))
            .with_ideal(Ideal::FirstDivided, "Ideal: twice as many take half the time"),
        plot.of(ROWS_TITLE, Axis::log("rows_per_worker", "Rows"))
            .with_ideal(Ideal::FirstDivided, "Ideal: the rows are divided, and none is copied"),
        plot.of(SPILL_TITLE, SPILLED),
        sent(plot),
        peak(plot),
        busiest(plot),
    ]
}

pub(super) fn scale_up() -> Vec<Plot> {
    let plot = Plot::new(COUNT, SOURCE, CASE);
    let level = plot.with_ideal(Ideal::LikeFirst, "Ideal: the same as for one alone");
    vec![
        level.of(TIME_ON_SHARED_CORES, SECONDS),
        level.of(ROWS_TITLE, Axis::linear("rows_per_worker", "Rows")),
        level.of(SPILL_TITLE, SPILLED),
        sent(plot),
        peak(level),
        busiest(plot),
    ]
}

pub(super) fn memory() -> Vec<Plot> {
    let plot = Plot::new(Axis::log("cap_mib", "The cap on each process (--memory), in MiB"), SOURCE, CASE);
    vec![
        plot.of("Time", SECONDS),
        plot.of(SPILL_TITLE, SPILLED),
        plot.of(PEAK_TITLE, Axis::log("peak_mib", "MiB"))
            .with_ideal(Ideal::OfRow(|row| number(row, "cap_mib")), "The cap, which no process may exceed"),
    ]
}

pub(super) fn skew() -> Vec<Plot> {
    let plot =
        Plot::new(Axis::linear("exponent", "Zipf exponent of the keys (0 is no skew)"), EXCHANGE, CASE);
    vec![plot.of("Time", SECONDS), busiest(plot), sent(plot)]
}
