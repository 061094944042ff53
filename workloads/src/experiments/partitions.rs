//! The number of partitions: what it does to the spill, and to the data that stays in memory.

use spilljoin_hhj::partition_count::FUDGE;
use spilljoin_hhj::{MIN_FRAME_SIZE, Policies};

use super::results::record;
use super::trial::{FRAME, Trial};
use super::{Lab, MIB, Plot, cross};
use crate::generate::Wisconsin;
use crate::{Error, models};

/// The paper's memory and inputs, in MiB.
const MEMORY: f64 = 128.0;
const INPUTS: [f64; 8] = [64.0, 128.0, 256.0, 512.0, 1024.0, 2048.0, 4096.0, 8192.0];
const PARTITIONS: [usize; 9] = [2, 3, 5, 10, 15, 20, 30, 50, 100];

pub(super) fn run(lab: &mut Lab) -> Result<Vec<Plot>, Error> {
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
    })?;
    let plot = Plot { log_x: true, ..Plot::new(("partitions", "partitions"), "input_mib", "case") };
    Ok(vec![
        plot.of(
            "Spill against the number of partitions (128 MiB of memory, before scaling)",
            ("spilled", "bytes spilled / input"),
        ),
        plot.of("Build data that the first round keeps in memory", ("resident", "% of memory")),
    ])
}
