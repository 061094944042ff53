//! Each optimisation on and off, on inputs that give it something to do; and the six algorithms.

use spilljoin_hhj::{Algorithm, Optimisation, Policies, Victim};
use strum::VariantArray;

use super::plot::{Axis, Grouping, Ideal, Plot};
use super::results::{ResultRow, get, number, record};
use super::trial::Trial;
use super::{INPUT_OVER_MEMORY, Lab, MIB, cross};
use crate::Error;
use crate::generate::{Keys, Wisconsin};

fn measure(
    lab: &mut Lab,
    trial: &Trial,
    ratio: f64,
    case: impl ToString,
    setting: impl ToString,
) -> Result<(), Error> {
    let outcome = trial.run(&lab.spill_dir)?;
    let stats = &outcome.stats;
    let first = &outcome.stats.round_log[0];
    let io = (stats.spill_bytes_written + stats.spill_bytes_read) as f64
        / (first.build_bytes + first.probe_bytes) as f64;
    record!(
        lab,
        case = case,
        setting = setting,
        input_over_memory = ratio,
        io_over_input = io,
        rounds = stats.rounds,
        role_reversals = stats.role_reversals,
        reloads = stats.reloads,
        best_matches = stats.best_matches,
        seconds = outcome.seconds
    );
    Ok(())
}

pub(super) fn switches(lab: &mut Lab) -> Result<(), Error> {
    let bytes = 1024.0 * MIB * lab.scale(0.25);
    let table = Wisconsin::small(0, 1).of_bytes(bytes);
    let cases = cross(Optimisation::VARIANTS, cross([1.1, 1.5, 3.0, 12.0, 24.0, 48.0], ["on", "off"]));
    lab.each(cases, |lab, (&optimisation, (ratio, setting))| {
        let even = Trial::new(table, bytes / ratio);
        let mut trial = match optimisation {
            // The build side was the wrong choice.
            Optimisation::RoleReversal => Trial { probe: even.probe.of_bytes(bytes / 8.0), ..even },
            // Small victims go first, and a large one then leaves room for some of them.
            Optimisation::Reload => Trial {
                build: Wisconsin { keys: Keys::Zipf, ..table },
                policies: Policies { victim: Victim::SmallestSize, ..Policies::default() },
                ..even
            },
            // It acts only in later rounds, so few partitions make sure that there are some. Their
            // sizes differ, and the probe side must not shrink enough to take over.
            Optimisation::BestMatch => Trial {
                build: Wisconsin { keys: Keys::Zipf, ..table },
                policies: Policies {
                    partitions: Some(2),
                    disabled: vec![Optimisation::RoleReversal],
                    ..Policies::default()
                },
                ..even
            },
            // Few probe rows have a partner.
            Optimisation::KeyFilter => Trial { build: Wisconsin { keys: Keys::Normal, ..table }, ..even },
            Optimisation::InMemoryRounds => even,
        };
        trial.policies.disabled.extend((setting == "off").then_some(optimisation));
        measure(lab, &trial, ratio, optimisation, setting)
    })
}

pub(super) fn algorithms(lab: &mut Lab) -> Result<(), Error> {
    let bytes = 1024.0 * MIB * lab.scale(0.25);
    let cases =
        cross([Keys::Unique, Keys::Zipf], cross([0.5, 1.2, 2.0, 4.0, 8.0, 16.0], Algorithm::VARIANTS));
    // The indexed nested loop cannot spill, so it has only the point at which the input fits.
    let cases = cases
        .into_iter()
        .filter(|(_, (ratio, algorithm))| *ratio < 1.0 || **algorithm != Algorithm::IndexedNestedLoop);
    lab.each(cases, |lab, (keys, (ratio, &algorithm))| {
        let table = Wisconsin { keys, ..Wisconsin::small(0, 1) }.of_bytes(bytes);
        let trial = Trial {
            policies: Policies { algorithm, ..Policies::default() },
            ..Trial::new(table, bytes / ratio)
        };
        measure(lab, &trial, ratio, format!("{keys} build keys"), algorithm)
    })
}

const TRAFFIC: &str = "Bytes written and read ÷ input";
const SECONDS: Axis = Axis::linear("seconds", "Seconds");

pub(super) fn switch_plots() -> Vec<Plot> {
    let setting = Grouping { column: "setting", words: |setting| format!("The optimisation is {setting}") };
    let plot = Plot::new(INPUT_OVER_MEMORY, setting, Grouping::by("case"));
    vec![
        plot.of("Disk traffic", Axis::linear("io_over_input", TRAFFIC)),
        plot.of("Time in the operator", SECONDS),
    ]
}

pub(super) fn algorithm_plots() -> Vec<Plot> {
    let algorithm = Grouping { column: "setting", words: algorithm_in_words };
    let keys = Grouping { column: "case", words: |keys| format!("With {}", keys.replace("zipf", "Zipf")) };
    let plot = Plot::new(INPUT_OVER_MEMORY, algorithm, keys);
    vec![
        // On a linear axis, the two worst would press all the others into one line.
        plot.of("Disk traffic, where there is any", Axis::log("io_over_input", TRAFFIC)).with_ideal(
            Ideal::OfRow(ideal_traffic),
            "Ideal: only the share that does not fit is written and read, once",
        ),
        plot.of("Time in the operator", SECONDS),
    ]
}

/// It is known only for unique keys. With others, the key filter keeps many probe rows off the disk.
fn ideal_traffic(row: &ResultRow) -> Option<f64> {
    let share_on_disk = (1.0 - 1.0 / number(row, "input_over_memory")?).max(0.0);
    get(row, "case").starts_with("unique").then_some(2.0 * share_on_disk)
}

fn algorithm_in_words(algorithm: &str) -> String {
    let words = match algorithm {
        "dynamic-hybrid" => "Partitions spill as the memory runs out",
        "hybrid" => "One partition is sized to stay in memory",
        "simple" => "One partition in memory, and one on disk",
        "grace" => "All partitions go to disk",
        "nested-loop" => "Each block of one side meets the whole other side",
        "indexed-nested-loop" => "A sorted index, which cannot spill",
        _ => return algorithm.into(),
    };
    format!("{words} ({algorithm})")
}
