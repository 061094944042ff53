//! Partition insertion, with memory enough that nothing spills.

use spilljoin_hhj::{Insertion, Policies};

use super::results::record;
use super::trial::{Trial, TrialOutcome};
use super::{Lab, MIB, Plot, cross};
use crate::Error;
use crate::generate::{Wisconsin, WisconsinRecords};

const FULLNESS: (&str, &str) = ("fullness", "% of frames filled");
const SEARCHED: (&str, &str) = ("searched", "frames searched per row");

/// The outcome, and the frames searched for each row.
fn measure(
    lab: &Lab,
    records: WisconsinRecords,
    large_percent: u8,
    insertion: Insertion,
) -> Result<(TrialOutcome, f64), Error> {
    let bytes = 1024.0 * MIB * lab.scale(0.5);
    let table =
        Wisconsin { records, large_share: f64::from(large_percent) / 100.0, ..Wisconsin::small(0, 1) }
            .of_bytes(bytes);
    let trial = Trial {
        policies: Policies { insertion, ..Policies::default() },
        ..Trial::new(table, 8.0 * bytes + 4.0 * MIB)
    };
    let outcome = trial.run(&lab.spill_dir)?;
    let searched = outcome.stats.frames_searched as f64 / table.rows as f64;
    Ok((outcome, searched))
}

pub(super) fn parameters(lab: &mut Lab) -> Result<Vec<Plot>, Error> {
    let percentages = [5.0, 10.0, 25.0, 50.0, 100.0];
    let policies = ((1..=10).map(|n| ("append: frames", n as f64, Insertion::Append(n))))
        .chain(percentages.map(|percent| ("first-fit: %", percent, Insertion::FirstFit(percent))))
        .chain(percentages.map(|percent| ("random: %", percent, Insertion::Random(percent))));
    lab.each(cross(policies, [10, 50, 90]), |lab, ((policy, parameter, insertion), large)| {
        let (outcome, searched) = measure(lab, WisconsinRecords::OneLarge, large, insertion)?;
        record!(
            lab,
            policy = policy,
            parameter = parameter,
            large_percent = large,
            fullness = outcome.stats.frame_fullness * 100.0,
            searched = searched
        );
        Ok(())
    })?;
    let plot = Plot::new(("parameter", "the policy's parameter"), "large_percent", "policy");
    Ok(vec![
        plot.of("Frame fullness, 1-large records", FULLNESS),
        plot.of("Search effort, 1-large records", SEARCHED),
    ])
}

pub(super) fn policies(lab: &mut Lab) -> Result<Vec<Plot>, Error> {
    use Insertion::*;
    let policies = [Append(8), FirstFit(100.0), FirstFit(10.0), BestFit, NextFit, Random(10.0)];
    let tables = cross([WisconsinRecords::ThreeLarge, WisconsinRecords::OneLarge], [0, 10, 50, 90]);
    // One time says little: the first run on a table pays for memory that the system must find.
    let runs = cross(cross(tables, 0..lab.setup.repeats), policies);
    lab.each(runs, |lab, (((records, large), repeat), policy)| {
        let (TrialOutcome { stats, seconds }, searched) = measure(lab, records, large, policy)?;
        record!(
            lab,
            records = records,
            large_percent = large,
            policy = policy,
            fullness = stats.frame_fullness * 100.0,
            searched = searched,
            repeat = repeat,
            seconds = seconds
        );
        Ok(())
    })?;
    let plot =
        Plot::new(("large_percent", "% of records that are large (0: all small)"), "policy", "records");
    Ok(vec![
        plot.of("Frame fullness", FULLNESS),
        Plot { log_y: true, ..plot.of("Search effort", SEARCHED) },
        plot.of("Time in the operator", ("seconds", "seconds")),
    ])
}
