//! The experiments. Each makes a tidy table, one measurement a row, and plots some of its columns.

mod growth;
mod insertion;
mod optimisations;
mod partitions;
mod plot;
mod results;
mod runner;
mod scalability;
mod trial;
mod victims;

use std::ffi::OsString;
use std::path::PathBuf;

use strum::{Display, EnumString, VariantArray, VariantNames};
#[cfg(test)]
pub(crate) use trial::{FRAME, Trial};

use self::plot::Plot;
use self::results::Results;
use crate::Error;

const MIB: f64 = (1 << 20) as f64;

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
    /// The five algorithms.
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
    let plots: Vec<Plot> = match study {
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
    let mut files = vec![setup.output.join(format!("{study}.csv"))];
    lab.results.write(&files[0])?;
    for plot in plots {
        plot.draw(
            &lab.results,
            files.push_mut(setup.output.join(format!("{study}-{}.svg", plot.y.0.replace('_', "-")))),
        )?;
    }
    Ok(files)
}
