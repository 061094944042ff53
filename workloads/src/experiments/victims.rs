//! The victim policies, against the spill of a join that knows every size in advance.

use spilljoin_hhj::{Policies, Victim};
use strum::VariantArray;

use super::plot::{Axis, Grouping, Ideal, Plot};
use super::results::record;
use super::trial::{FRAME, Trial};
use super::{INPUT_OVER_MEMORY, Lab, MIB, cross};
use crate::generate::{Keys, Wisconsin, WisconsinRecords};
use crate::{Error, models};

pub(super) fn run(lab: &mut Lab) -> Result<(), Error> {
    let bytes = 1024.0 * MIB * lab.scale(1.0 / 16.0);
    let mut tables = cross(
        [Keys::Unique, Keys::Normal],
        cross([WisconsinRecords::OneLarge, WisconsinRecords::ThreeLarge], [10, 50, 90]),
    );
    tables.extend(cross([Keys::Unique, Keys::Normal], [(WisconsinRecords::Small, 0)]));
    lab.each(
        cross(tables, cross([1.2, 2.0, 4.0, 8.0], Victim::VARIANTS)),
        |lab, ((keys, (records, large)), (ratio, &victim))| {
            let table =
                Wisconsin { keys, records, large_share: f64::from(large) / 100.0, ..Wisconsin::small(0, 1) }
                    .of_bytes(bytes);
            let trial = Trial {
                policies: Policies { victim, ..Policies::default() },
                ..Trial::new(table, bytes / ratio)
            };
            let stats = trial.run(&lab.spill_dir)?.stats;
            let ideal =
                models::ideal_spill(stats.round_log[0].build_bytes as f64 / FRAME as f64, trial.frames())
                    * FRAME as f64;
            record!(
                lab,
                table = if large == 0 {
                    format!("small / {keys} keys")
                } else {
                    format!("{records} {large}% / {keys} keys")
                },
                input_over_memory = ratio,
                policy = victim,
                spilled_over_ideal = stats.build_writes.bytes as f64 / ideal,
                partitions_spilled = stats.partitions_spilled,
                sequential_frames = stats.build_writes.sequential_frames,
                random_writes = stats.build_writes.random_writes,
            );
            Ok(())
        },
    )
}

/// The policies differ too little to share a panel, so each has its own.
pub(super) fn plots() -> Vec<Plot> {
    let keys = Grouping {
        column: "table",
        words: |table| match table.ends_with("unique keys") {
            true => "Every build key is different".into(),
            false => "The build keys are skewed, in a normal distribution".into(),
        },
    };
    let spilled = Axis::zoomed("spilled_over_ideal", "Build bytes spilled ÷ those of the ideal join");
    vec![
        Plot::new(INPUT_OVER_MEMORY, keys, Grouping::by("policy"))
            .of("Spill under each victim policy", spilled)
            .with_ideal(
                Ideal::Constant(1.0),
                "The paper's ideal: sizes are known in advance, and rows get 40% extra room",
            )
            .with_bars_over("the mixes of row sizes"),
    ]
}
