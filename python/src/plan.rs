//! A join or a query, built from keywords. The package has checked their names and types, and made text of their values.

use std::error::Error;
use std::ffi::OsString;
use std::str::FromStr;
use std::time::Duration;

use pyo3::prelude::*;
use spilljoin::{Cluster, Describe, ErrorKind, Input, Join, Monitor, Query, Tuning, parse_size};

use crate::errors::failure;

/// A keyword, and its values. One that is a switch has none, and one that may be repeated comes once for each use.
type Setting = (String, Vec<OsString>);
type Applied<T> = Result<T, Box<dyn Error>>;

/// Everything about a join or a query but its inputs' rows.
#[pyclass(frozen)]
pub struct Plan {
    /// The SQL of a query, and the names of its tables.
    query: Option<(String, Vec<String>)>,
    settings: Vec<Setting>,
    /// For each input. A query has those for the paths in its text first.
    reading: Vec<Vec<Setting>>,
    tuning: Vec<Setting>,
    cluster: Vec<Setting>,
}

pub enum Work {
    Join(Box<Join>),
    Query(Box<Query>),
}

/// Calls a method that a join and a query both have.
macro_rules! either {
    ($work:expr, $inner:ident => $call:expr) => {
        match $work {
            $crate::plan::Work::Join($inner) => $call,
            $crate::plan::Work::Query($inner) => $call,
        }
    };
}
pub(crate) use either;

impl From<Join> for Work {
    fn from(join: Join) -> Self {
        Work::Join(Box::new(join))
    }
}

impl From<Query> for Work {
    fn from(query: Query) -> Self {
        Work::Query(Box::new(query))
    }
}

#[pymethods]
impl Plan {
    /// Fails if a value is wrong.
    #[new]
    fn new(
        query: Option<(String, Vec<String>)>,
        settings: Vec<Setting>,
        reading: Vec<Vec<Setting>>,
        tuning: Vec<Setting>,
        cluster: Vec<Setting>,
    ) -> PyResult<Self> {
        let plan = Self { query, settings, reading, tuning, cluster };
        let inputs = plan.query.as_ref().map_or(2, |(_, names)| names.len());
        plan.work(vec![Input::path(""); inputs], &Monitor::new()).map(|_| plan)
    }
}

impl Plan {
    /// Describes an input, with the keywords of a query that has no tables.
    pub fn describe(&self, input: Input, monitor: &Monitor) -> PyResult<Describe> {
        let input = self.reading.iter().try_fold(input, |input, settings| apply(input, settings, read))?;
        apply(Describe::new(input).monitor(monitor), &self.settings, set_for_describe)
    }

    pub fn work(&self, inputs: Vec<Input>, monitor: &Monitor) -> PyResult<Work> {
        let paths_in_text = self.query.iter().map(|_| Input::path(""));
        let inputs = paths_in_text
            .chain(inputs)
            .zip(&self.reading)
            .map(|(input, settings)| apply(input, settings, read));
        let mut inputs = inputs.collect::<PyResult<Vec<_>>>()?.into_iter();
        let mut next = || inputs.next().ok_or_else(|| failure(ErrorKind::Internal, "an input is missing"));
        let work: Work = match &self.query {
            None => Join::of(next()?, next()?).into(),
            Some((sql, names)) => {
                let query = Query::new(sql).reading_like(next()?);
                names
                    .iter()
                    .try_fold(query, |query, name| next().map(|input| query.table(name, input)))?
                    .into()
            }
        };
        let tuning = apply(Tuning::new(), &self.tuning, tune)?;
        let work = either!(apply(work, &self.settings, set)?, work => Work::from(work.tuning(tuning).monitor(monitor)));
        Ok(match apply(None, &self.cluster, place)? {
            Some(cluster) => either!(work, work => work.cluster(cluster).into()),
            None => work,
        })
    }
}

fn apply<T>(start: T, settings: &[Setting], step: fn(T, &str, Values) -> Applied<T>) -> PyResult<T> {
    settings.iter().try_fold(start, |value, (name, values)| {
        step(value, name, Values(values)).map_err(|problem| {
            failure(ErrorKind::Usage, format!("invalid --{}: {problem}", name.replace('_', "-")))
        })
    })
}

#[derive(Clone, Copy)]
struct Values<'a>(&'a [OsString]);

impl<'a> Values<'a> {
    fn os(self, index: usize) -> Applied<&'a OsString> {
        Ok(self.0.get(index).ok_or("it needs a value")?)
    }

    fn at(self, index: usize) -> Applied<&'a str> {
        Ok(self.os(index)?.to_str().ok_or("it is not valid Unicode")?)
    }

    fn text(self) -> Applied<&'a str> {
        self.at(0)
    }

    fn parse<T: FromStr<Err: Error + 'static>>(self) -> Applied<T> {
        Ok(self.text()?.parse()?)
    }

    fn parse_all<T: FromStr<Err: Error + 'static>>(self) -> Applied<Vec<T>> {
        (0..self.0.len()).map(|index| Ok(self.at(index)?.parse()?)).collect()
    }

    fn size(self) -> Applied<u64> {
        Ok(parse_size(self.text()?)?)
    }

    /// Whether it is two names, and not one text that spells them.
    fn is_pair(self) -> bool {
        self.0.len() == 2
    }
}

fn unknown<T>() -> Applied<T> {
    Err("it does not apply here".into())
}

fn read(input: Input, name: &str, values: Values) -> Applied<Input> {
    let values = if values.0.is_empty() { vec!["true".into()] } else { values.parse_all()? };
    Ok(input.option(name, &values)?)
}

fn set(work: Work, name: &str, values: Values) -> Applied<Work> {
    Ok(match name {
        "key_type" => either!(work, work => work.key_types(values.parse_all()?).into()),
        "ignore_case" => either!(work, work => work.ignore_case().into()),
        "trim" => either!(work, work => work.trim().into()),
        "normalize" => either!(work, work => work.normalize().into()),
        "output_format" => either!(work, work => work.output_format(values.text()?).into()),
        "partition_by" => either!(work, work => work.partition_by(values.parse_all::<String>()?).into()),
        "compression" => either!(work, work => work.compression(values.parse()?).into()),
        "infer_types" => either!(work, work => work.infer_types(values.parse()?).into()),
        "escape_formulas" => either!(work, work => work.escape_formulas().into()),
        "resumable" if values.0.is_empty() => either!(work, work => work.resumable().into()),
        "resumable" => either!(work, work => work.resumable_in(values.parse()?).into()),
        "memory" => either!(work, work => work.memory(values.size()?).into()),
        "workers" => either!(work, work => work.workers(values.parse()?).into()),
        "spill_dir" => either!(work, work => work.spill_dir(values.os(0)?).into()),
        "max_spill" => either!(work, work => work.max_spill(values.size()?).into()),
        "anonymous" => either!(work, work => work.anonymous().into()),
        "instance_credentials" => either!(work, work => work.instance_credentials().into()),
        "stats" => either!(work, work => work.detailed_report().into()),
        _ => match work {
            Work::Join(join) => set_for_join(*join, name, values)?.into(),
            Work::Query(_) => unknown()?,
        },
    })
}

fn set_for_join(join: Join, name: &str, values: Values) -> Applied<Join> {
    Ok(match name {
        "on" if values.is_pair() => join.on(values.at(0)?, values.at(1)?),
        "on" => join.on_text(values.text()?),
        "asof" if values.is_pair() => join.asof(values.at(0)?, values.at(1)?),
        "asof" => join.asof_text(values.text()?),
        "how" => join.how(values.parse()?),
        "validate" => join.validate(values.parse()?),
        "nulls_equal" => join.nulls_equal(),
        "left_filter" => join.left_filter(values.text()?),
        "right_filter" => join.right_filter(values.text()?),
        "condition" => join.condition(values.text()?),
        "direction" => join.direction(values.parse()?),
        "tolerance" => join.tolerance(values.text()?),
        "strict" => join.strict(),
        "select" => join.select_text(values.parse_all::<String>()?),
        "suffix" => join.suffix(values.text()?),
        "indicator" => join.indicator(values.text()?),
        "keep_order" => join.keep_order(),
        _ => unknown()?,
    })
}

fn set_for_describe(describe: Describe, name: &str, values: Values) -> Applied<Describe> {
    Ok(match name {
        "infer_types" => describe.infer_types(values.parse()?),
        "memory" => describe.memory(values.size()?),
        "spill_dir" => describe.spill_dir(values.os(0)?),
        "max_spill" => describe.max_spill(values.size()?),
        "anonymous" => describe.anonymous(),
        "instance_credentials" => describe.instance_credentials(),
        _ => unknown()?,
    })
}

fn tune(tuning: Tuning, name: &str, values: Values) -> Applied<Tuning> {
    Ok(match name {
        "exchange" => tuning.exchange(values.text()?),
        "frames" => tuning.frames(values.parse()?),
        "frame_size" => tuning.frame_size(values.size()?),
        "algorithm" => tuning.algorithm(values.text()?),
        "build" => tuning.build(values.text()?),
        "partitions" => tuning.partitions(values.parse()?),
        "fixed_partitions" => tuning.fixed_partitions(),
        "insertion" => tuning.insertion(values.text()?),
        "growth" => tuning.growth(values.text()?),
        "victim" => tuning.victim(values.text()?),
        "disable" => tuning.disable(values.text()?),
        "spill_compression" => tuning.spill_compression(values.text()?),
        "direct_io" => tuning.direct_io(),
        "seed" => tuning.seed(values.parse()?),
        _ => unknown()?,
    })
}

/// The first setting places the nodes, and has their command as its first value.
fn place(cluster: Option<Cluster>, name: &str, values: Values) -> Applied<Option<Cluster>> {
    let rest = Values(values.0.get(1..).unwrap_or_default());
    Ok(Some(match (cluster, name) {
        (None, "processes") => Cluster::processes(values.os(0)?, rest.parse()?),
        (None, "hosts") => Cluster::hosts(values.os(0)?, rest.parse_all::<String>()?),
        (None, "hosts_file") => Cluster::hosts_file(values.os(0)?, rest.os(0)?),
        (None, "slurm") => Cluster::slurm(values.os(0)?),
        (Some(cluster), "send_binary") => cluster.send_binary(),
        (Some(cluster), "launch") => cluster.launch(values.text()?),
        (Some(cluster), "local_inputs") => cluster.local_inputs(),
        (Some(cluster), "retries") => cluster.retries(values.parse()?),
        (Some(cluster), "node_timeout") => {
            cluster.node_timeout(Duration::try_from_secs_f64(values.parse()?)?)
        }
        _ => unknown()?,
    }))
}
