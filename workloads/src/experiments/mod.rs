//! The experiments. Each makes a tidy table, one measurement a row, and plots some of its columns.

mod growth;
mod insertion;
mod optimisations;
mod partitions;
mod plot;
mod results;
mod runner;
mod scalability;
mod scalability_plots;
mod trial;
mod user_query;
mod victims;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use spilljoin_frames::ByteSize;
use strum::{Display, EnumString, VariantArray, VariantNames};
#[cfg(test)]
pub(crate) use trial::{FRAME, Trial};

use self::plot::{Axis, Plot};
use self::results::Results;
pub use self::user_query::UserQuery;
use crate::Error;

const MIB: f64 = (1 << 20) as f64;
const INPUT_OVER_MEMORY: Axis = Axis::log("input_over_memory", "Size of the build side ÷ the memory");

/// One experiment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray, VariantNames)]
#[strum(serialize_all = "kebab-case")]
pub enum Study {
    /// Spill and resident data against the number of partitions.
    Partitions,
    /// Fullness and search effort against each insertion policy's parameter.
    InsertionParameters,
    /// The six insertion policies on small and on variable records.
    Insertion,
    /// The growth policies, with and without the file cache.
    Growth,
    /// The victim policies under skew, variable sizes and both.
    Victims,
    /// Each optimisation on and off.
    Optimisations,
    /// The six algorithms.
    Algorithms,
    /// The same input on more and more workers.
    SpeedUp,
    /// An input that grows with the workers, and a projection to large clusters.
    ScaleUp,
    /// The same input under a range of memory caps.
    Memory,
    /// A range of skew under each exchange.
    Skew,
}

impl Study {
    /// Whether it can run a user's query.
    pub fn takes_query(self) -> bool {
        matches!(self, Study::SpeedUp | Study::ScaleUp | Study::Memory)
    }
}

/// What a scalability run adds more of.
#[derive(Clone, Debug)]
pub enum Units {
    /// Workers in one process, up to so many.
    Workers(usize),
    /// Processes of one worker on this machine, up to so many.
    Processes(usize),
    /// The first so many of these lines of a hosts file, started with these further flags.
    Hosts(Vec<String>, Vec<OsString>),
}

impl Units {
    /// How many there are.
    pub fn most(&self) -> usize {
        match self {
            Units::Workers(most) | Units::Processes(most) => *most,
            Units::Hosts(lines, _) => lines.len(),
        }
    }
}

/// How experiments are run.
pub struct Setup {
    /// The size, where 1 is the paper's. Each study has its own default.
    pub scale: Option<f64>,
    /// Where the tables and plots go, and where scalability runs keep their inputs meanwhile.
    pub output: PathBuf,
    /// Where joins spill.
    pub spill_dir: Option<PathBuf>,
    /// How often a run of the insertion study or a scalability run is repeated.
    pub repeats: usize,
    /// What a scalability run adds more of.
    pub units: Units,
    /// The numbers of units that speed-up and scale-up run on, beside 1. If there are none, they take the
    /// powers of two and the most.
    pub counts: Vec<usize>,
    /// The cap on each process of a scalability run, unless the study varies it.
    pub memory: Option<ByteSize>,
    /// Further flags for the join of each scalability run.
    pub join_flags: Vec<OsString>,
    /// What speed-up, scale-up and memory run in place of a join of generated tables.
    pub query: Option<UserQuery>,
    /// The `spilljoin` that it runs.
    pub binary: PathBuf,
    /// Hears how many of a study's steps are done, out of how many.
    pub progress: Box<dyn Fn(Study, usize, usize)>,
}

/// A study being run.
struct Lab<'a> {
    study: Study,
    setup: &'a Setup,
    spill_dir: PathBuf,
    results: Results,
}

impl Lab<'_> {
    fn scale(&self, default: f64) -> f64 {
        self.setup.scale.unwrap_or(default)
    }

    /// Takes each step in turn, and shows the progress.
    fn each<T>(
        &mut self,
        steps: impl IntoIterator<Item = T>,
        mut take: impl FnMut(&mut Self, T) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let steps: Vec<_> = steps.into_iter().collect();
        let total = steps.len();
        for (done, step) in steps.into_iter().enumerate() {
            (self.setup.progress)(self.study, done, total);
            take(self, step)?;
        }
        (self.setup.progress)(self.study, total, total);
        Ok(())
    }
}

/// Every pair of one item from each.
fn cross<A: Clone, B>(
    first: impl IntoIterator<Item = A>,
    second: impl IntoIterator<Item = B> + Clone,
) -> Vec<(A, B)> {
    first.into_iter().flat_map(|a| second.clone().into_iter().map(move |b| (a.clone(), b))).collect()
}

/// Runs a study, and gives the files that it wrote.
pub fn run(study: Study, setup: &Setup) -> Result<Vec<PathBuf>, Error> {
    std::fs::create_dir_all(&setup.output).map_err(Error::file(&setup.output))?;
    let spill_dir = setup.spill_dir.clone().unwrap_or_else(spilljoin_platform::default_spill_dir);
    let lab = &mut Lab { study, setup, spill_dir, results: Results::default() };
    match study {
        Study::Partitions => partitions::run(lab),
        Study::InsertionParameters => insertion::parameters(lab),
        Study::Insertion => insertion::policies(lab),
        Study::Growth => growth::run(lab),
        Study::Victims => victims::run(lab),
        Study::Optimisations => optimisations::switches(lab),
        Study::Algorithms => optimisations::algorithms(lab),
        Study::SpeedUp => scalability::speed_up(lab),
        Study::ScaleUp => scalability::scale_up(lab),
        Study::Memory => scalability::memory(lab),
        Study::Skew => scalability::skew(lab),
    }?;
    let table = table_path(study, &setup.output);
    lab.results.write(&table)?;
    Ok([vec![table], draw(study, &lab.results, &setup.output)?].concat())
}

/// Draws a study's plots again from the table that it left in `dir`, and gives the files that it wrote.
pub fn redraw(study: Study, dir: &Path) -> Result<Vec<PathBuf>, Error> {
    let table = table_path(study, dir);
    let files = draw(study, &Results::read(&table)?, dir)?;
    if files.is_empty() {
        return Err(Error::Plot {
            path: table,
            cause: format!("it has no measurements of the {study} study"),
        });
    }
    Ok(files)
}

fn table_path(study: Study, dir: &Path) -> PathBuf {
    dir.join(format!("{study}.csv"))
}

fn draw(study: Study, results: &Results, dir: &Path) -> Result<Vec<PathBuf>, Error> {
    let mut files = Vec::new();
    for plot in plots(study) {
        let path = dir.join(format!("{study}-{}.svg", plot.y.column.replace('_', "-")));
        if plot.draw(results, &path)? {
            files.push(path);
        }
    }
    Ok(files)
}

fn plots(study: Study) -> Vec<Plot> {
    match study {
        Study::Partitions => partitions::plots(),
        Study::InsertionParameters => insertion::parameter_plots(),
        Study::Insertion => insertion::policy_plots(),
        Study::Growth => growth::plots(),
        Study::Victims => victims::plots(),
        Study::Optimisations => optimisations::switch_plots(),
        Study::Algorithms => optimisations::algorithm_plots(),
        Study::SpeedUp => scalability_plots::speed_up(),
        Study::ScaleUp => scalability_plots::scale_up(),
        Study::Memory => scalability_plots::memory(),
        Study::Skew => scalability_plots::skew(),
    }
}
