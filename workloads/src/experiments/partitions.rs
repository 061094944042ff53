//! The number of partitions: what it does to the spill, and to the data that stays in memory.

use spilljoin_hhj::partition_count::FUDGE;
use spilljoin_hhj::{MIN_FRAME_SIZE, Policies};

use super::plot::{Axis, Grouping, Ideal, Plot};
use super::results::{ResultRow, number, record};
use super::trial::{FRAME, Trial};
use super::{Lab, MIB, cross};
use crate::generate::Wisconsin;
use crate::{Error, models};

/// The paper's memory and inputs, in MiB.
const MEMORY: f64 = 128.0;
const INPUTS: [f64; 8] = [64.0, 128.0, 256.0, 512.0, 1024.0, 2048.0, 4096.0, 8192.0];
const PARTITIONS: [usize; 9] = [2, 3, 5, 10, 15, 20, 30, 50, 100];

pub(super) fn run(lab: &mut Lab) -> Result<(), Error> {
    let scale = lab.scale(1.0 / 32.0);
    lab.each(cross([true, false], cross(INPUTS, PARTITIONS)), |lab, (fixed, (input, partitions))| {
        let trial = Trial {
            // Frames shrink with the scale as far as they can, so that there are still many for each partition.
            frame_size: ((FRAME as f64 * scale) as usize).clamp(MIN_FRAME_SIZE, FRAME),
            policies: Policies {
                partitions: Some(partitions),
                fixed_partitions: fixed,
                ..Policies::default()
            },
            spares_disk: true,
            ..Trial::new(Wisconsin::small(0, 1).of_bytes(input * MIB * scale), MEMORY * MIB * scale)
        };
        let outcome = trial.run(&lab.spill_dir)?;
        let first = &outcome.stats.round_log[0];
        let memory = (trial.frames() * trial.frame_size) as f64;
        let measured = (
            outcome.spilled_bytes() / (first.build_bytes + first.probe_bytes) as f64,
            outcome.stats.resident_bytes as f64 / memory,
        );

        let build = input * MIB / FRAME as f64;
        let frames = (MEMORY * MIB) as usize / FRAME;
        let resident =
            models::resident_partitions(build, frames, partitions) as f64 * build / partitions as f64;
        let simulated = (
            models::simulated_spill(build, frames, partitions, fixed) / (2.0 * build),
            resident / frames as f64,
        );
        for (source, (spilled, resident)) in [("measured", measured), ("simulated", simulated)] {
            record!(
                lab,
                case =
                    format!("{source}: {}", if fixed { "fixed for all rounds" } else { "first round only" }),
                input_mib = input,
                shapiro = models::shapiro(build, frames, FUDGE).max(2),
                partitions = partitions,
                spilled = spilled,
                resident = resident * 100.0,
            );
        }
        Ok(())
    })
}

pub(super) fn plots() -> Vec<Plot> {
    let partitions = Axis::log("partitions", "Partitions in the first round");
    let input = Grouping { column: "input_mib", words: input_in_words };
    let source_and_rounds = Grouping {
        column: "case",
        words: |case| match case.ends_with("first round only") {
            true => format!("{}, with later rounds choosing their own number", source_in_words(case)),
            false => format!("{}, with the same number in every round", source_in_words(case)),
        },
    };
    // What the first round keeps does not depend on the later ones.
    let source = Grouping { column: "case", words: source_in_words };
    vec![
        Plot::new(partitions, source_and_rounds, input)
            .of(
                "Spill against the number of partitions",
                Axis::linear("spilled", "Bytes spilled ÷ bytes of input"),
            )
            .with_ideal(
                Ideal::OfRow(ideal_spilled),
                "Ideal: only the share that does not fit is spilled, once",
            ),
        Plot::new(partitions, source, input)
            .of(
                "Build rows that the first round keeps in memory",
                Axis::linear("resident", "% of the memory"),
            )
            .with_ideal(
                Ideal::OfRow(ideal_resident),
                "Ideal: the memory is full, or holds the whole build side",
            ),
    ]
}

fn source_in_words(case: &str) -> String {
    if case.starts_with("measured") { "Measured" } else { "Simulated" }.into()
}

/// The ratio is the same at every scale, which the MiB are not.
fn input_in_words(mib: &str) -> String {
    mib.parse().map_or(mib.into(), |mib: f64| format!("Build side: {} × the memory", mib / MEMORY))
}

fn ideal_spilled(row: &ResultRow) -> Option<f64> {
    Some((1.0 - MEMORY / number(row, "input_mib")?).max(0.0))
}

fn ideal_resident(row: &ResultRow) -> Option<f64> {
    Some(100.0 * (number(row, "input_mib")? / MEMORY).min(1.0))
}
