//! Partition insertion, with memory enough that nothing spills.

use spilljoin_hhj::{Insertion, Policies};

use super::plot::{Axis, Grouping, Ideal, Plot};
use super::results::record;
use super::trial::{Trial, TrialOutcome};
use super::{Lab, MIB, cross};
use crate::Error;
use crate::generate::{Wisconsin, WisconsinRecords};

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

pub(super) fn parameters(lab: &mut Lab) -> Result<(), Error> {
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
    })
}

pub(super) fn policies(lab: &mut Lab) -> Result<(), Error> {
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
    })
}

pub(super) fn parameter_plots() -> Vec<Plot> {
    let large =
        Grouping { column: "large_percent", words: |percent| format!("{percent}% of the rows are large") };
    let policy = Grouping {
        column: "policy",
        words: |policy| policy.replace(": frames", ", N frames").replace(": %", ", N% of the frames"),
    };
    let parameter = Axis::linear("parameter", "N, the limit on the policy's search");
    fullness_and_search(Plot::new(parameter, large, policy))
}

pub(super) fn policy_plots() -> Vec<Plot> {
    let large = Axis::linear("large_percent", "% of the rows that are large");
    let policy = Grouping { column: "policy", words: policy_in_words };
    let records = Grouping {
        column: "records",
        words: |records| match records {
            "1-large" => format!("One large row fits in a frame ({records})"),
            _ => format!("Three large rows fit in a frame ({records})"),
        },
    };
    let plot = Plot::new(large, policy, records);
    let mut plots = fullness_and_search(plot);
    plots.push(plot.of("Time in the operator", Axis::linear("seconds", "Seconds")));
    plots
}

fn fullness_and_search(plot: Plot) -> Vec<Plot> {
    vec![
        plot.of("How full the frames are", Axis::zoomed("fullness", "% filled by rows"))
            .with_ideal(Ideal::Constant(100.0), "Ideal: no room is unused"),
        plot.of("The search for a frame with room", Axis::log("searched", "Frames searched for each row"))
            .with_ideal(Ideal::Constant(1.0), "Ideal: one frame is examined for each row"),
    ]
}

fn policy_in_words(policy: &str) -> String {
    let words = match policy.parse() {
        Ok(Insertion::Append(frames)) => format!("The first with room among the {frames} newest frames"),
        Ok(Insertion::FirstFit(100.0)) => "The first with room among all frames".into(),
        Ok(Insertion::FirstFit(percent)) => format!("The first with room among the newest {percent}%"),
        Ok(Insertion::BestFit) => "The fullest frame with room".into(),
        Ok(Insertion::NextFit) => "The first with room, from where the last row went".into(),
        Ok(Insertion::Random(percent)) => format!("The first with room among a random {percent}%"),
        Err(_) => return policy.into(),
    };
    format!("{words} ({policy})")
}
