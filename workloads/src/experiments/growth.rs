//! The growth policies, through the file cache and around it, beside the paper's formulas.

use spilljoin_hhj::partition_count::DEFAULT_PARTITIONS;
use spilljoin_hhj::{Growth, Policies};

use super::plot::{Axis, Grouping, Plot};
use super::results::record;
use super::trial::{FRAME, Trial};
use super::{INPUT_OVER_MEMORY, Lab, MIB, cross};
use crate::generate::Wisconsin;
use crate::{Error, models};

/// A trial holds both inputs on disk at once, and a little more in its later rounds.
const DISK_PER_BUILD_BYTE: f64 = 2.2;

pub(super) fn run(lab: &mut Lab) -> Result<(), Error> {
    let memory = 1024.0 * MIB * lab.scale(1.0 / 48.0);
    let cases = cross(
        [false, true],
        cross([1.2, 2.0, 10.0, 20.0, 100.0], [Growth::NoGrowNoSteal, Growth::GrowSteal]),
    );
    lab.each(cases, |lab, (direct_io, (ratio, growth))| {
        let free = spilljoin_platform::free_disk_bytes(&lab.spill_dir);
        let spares_disk = free.is_some_and(|free| DISK_PER_BUILD_BYTE * ratio * memory > free as f64);
        // Direct I/O changes nothing but the time.
        if spares_disk && direct_io {
            return Ok(());
        }
        let policies = Policies { growth, ..Policies::default() };
        let trial = Trial {
            policies,
            direct_io,
            spares_disk,
            ..Trial::new(Wisconsin::small(0, 1).of_bytes(ratio * memory), memory)
        };
        let outcome = trial.run(&lab.spill_dir)?;
        let first = &outcome.stats.round_log[0];
        let frames = trial.frames();
        let formula = if growth == Growth::GrowSteal { models::grow_steal } else { models::no_grow_no_steal };
        let model =
            formula(first.build_bytes as f64 / FRAME as f64, frames, DEFAULT_PARTITIONS.min(frames - 1));
        record!(
            lab,
            io = if direct_io { "direct I/O" } else { "file cache" },
            input_over_memory = ratio,
            policy = growth,
            seconds = if spares_disk { f64::NAN } else { outcome.seconds },
            written_mib = first.build_writes.bytes as f64 / MIB,
            random_writes = first.build_writes.random_writes,
            sequential_writes = first.build_writes.sequential_writes,
            sequential_frames = first.build_writes.sequential_frames,
            formula_random = model.random,
            formula_sequential = model.sequential,
        );
        Ok(())
    })
}

pub(super) fn plots() -> Vec<Plot> {
    let policy = Grouping {
        column: "policy",
        words: |policy| match policy {
            "grow-steal" => format!("{policy}: a spilled partition takes any free frames"),
            _ => format!("{policy}: a spilled partition keeps one frame"),
        },
    };
    let io =
        Grouping { column: "io", words: |io| format!("With {}", io.replace("file cache", "the page cache")) };
    let plot = Plot::new(INPUT_OVER_MEMORY, policy, io);
    vec![
        plot.of("Time in the operator", Axis::log("seconds", "Seconds")),
        plot.of("Volume written by the first build phase", Axis::log("written_mib", "MiB")),
        plot.of("Writes of one frame in the first build phase", Axis::log("random_writes", "Random writes")),
        plot.of(
            "Frames written several at a time in the first build phase",
            Axis::log("sequential_frames", "Frames written sequentially"),
        ),
    ]
}
