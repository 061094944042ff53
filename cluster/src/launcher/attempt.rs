//! One run of a job on a fixed set of nodes, step by step.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use spilljoin_formats::{Destination, Table, Target};
use spilljoin_frames::{Side, Sides};
use spilljoin_runtime::{Control, Job, Node, PhysicalPlan, Report, default_memory};

use super::Member;
use super::supervisor::Supervisor;
use crate::protocol::{Address, Answer, Assignment, Order, PIECE_BYTES, Secret, Supply};
use crate::{Cluster, Error, Nodes};

pub(super) struct Attempt<'a> {
    job: &'a Job,
    cluster: &'a Cluster,
    members: &'a [Member],
    control: &'a Arc<Control>,
    /// What has been done that another attempt could not undo.
    pub obstacle: Option<&'static str>,
}

const PIPED: &str = "an input was a pipe";

impl<'a> Attempt<'a> {
    pub fn new(job: &'a Job, cluster: &'a Cluster, members: &'a [Member], control: &'a Arc<Control>) -> Self {
        Self { job, cluster, members, control, obstacle: None }
    }

    pub fn run(&mut self, started: Instant) -> Result<Report, Error> {
        let job = self.job;
        let here = job.output.as_ref().filter(|output| !matches!(output, Destination::Directory(_)));
        let mut nodes = Supervisor::start(self.cluster, self.members, here.is_some(), self.control)?;
        let (tables, peers) = self.open(&mut nodes)?;
        let layout = job.layout(tables.clone())?;
        let resources = nodes.ask(
            |_| Order::Prepare(Box::new(tables.clone())),
            |answer| match answer {
                Answer::Prepared(resources) => Some(resources),
                _ => None,
            },
        )?;
        let plan = PhysicalPlan::new(job, &layout, &resources)?;

        let scratch = || {
            job.spill_dirs
                .iter()
                .find(|dir| dir.is_dir())
                .cloned()
                .unwrap_or_else(spilljoin_platform::default_spill_dir)
        };
        let mut target = here.map(|output| Target::open(output, &layout, 0..1, &scratch())).transpose()?;
        let here = target.as_ref().filter(|_| matches!(self.cluster.nodes, Nodes::Local(_)));
        let file = here.map(|target| target.share(&layout)).transpose()?.flatten();
        target.iter().try_for_each(|target| nodes.collect_output(target.file(0)))?;
        let outcomes = nodes.ask(
            |_| Order::Run { plan: Box::new(plan.clone()), peers: peers.clone(), file: file.clone() },
            |answer| match answer {
                Answer::Ran(outcome) => Some(*outcome),
                _ => None,
            },
        );
        if outcomes.is_err() && target.as_ref().is_some_and(Target::abandon) {
            self.obstacle = Some("rows have already gone to standard output");
        }
        let mut outcomes = outcomes?;

        // Every worker has succeeded.
        if let Some(target) = &mut target {
            target.finish()?;
            target.publish()?;
        } else if job.output.is_some() {
            for step in [|_| Order::Clear, |_| Order::Publish, |_| Order::Seal] {
                nodes.ask(step, |answer| matches!(answer, Answer::Committed).then_some(()))?;
            }
        }
        outcomes
            .iter_mut()
            .zip(self.members)
            .for_each(|(outcome, member)| outcome.process.host = Some(member.host.name.clone()));
        Ok(Report::new(&plan, &layout, outcomes, started.elapsed().as_secs_f64(), self.control)?)
    }

    /// Has the nodes open the inputs. Gives the columns of all the files, and where each node listens.
    fn open(&mut self, nodes: &mut Supervisor) -> Result<(Sides<Table>, Vec<Address>), Error> {
        let supply = Sides::from_fn(|side| self.supply(&self.job.inputs[side].path));
        for side in Side::BOTH {
            let mut paths: Vec<_> = self.members.iter().map(|member| self.path_for(member, side)).collect();
            paths.dedup();
            self.job
                .output
                .iter()
                .try_for_each(|output| paths.iter().try_for_each(|path| output.check_against(path)))?;
        }
        nodes.await_greetings()?;
        for side in Side::BOTH.into_iter().filter(|&side| supply[side] == Supply::Forwarded) {
            self.obstacle = Some(PIPED);
            nodes.forward_input(side, self.job.inputs[side].path.clone())?;
        }
        let mut secret = Secret::default();
        getrandom::fill(&mut secret).map_err(|error| std::io::Error::other(error.to_string()))?;
        let opened = nodes.ask(
            |index| Order::Open(Box::new(self.assignment(index, supply, secret))),
            |answer| match answer {
                Answer::Opened { tables, fingerprints, piped, port } => {
                    Some((*tables, fingerprints, piped, port))
                }
                _ => None,
            },
        )?;
        self.obstacle = opened.iter().any(|(_, _, piped, _)| *piped).then_some(PIPED);

        let tables = Sides::try_from_fn(|side| {
            let path = &self.job.inputs[side].path;
            if supply[side] == Supply::Local {
                let mut table = Table::empty(path.display().to_string());
                let mut all = opened.iter().zip(self.members);
                all.try_for_each(|((own, ..), member)| {
                    table.merge(&own[side], format!("{} on {}", own[side].name, member.name()).as_ref())
                })?;
                return Ok(table);
            }
            let differs =
                |(_, fingerprints, ..): &(_, Sides<u64>, _, _)| fingerprints[side] != opened[0].1[side];
            match opened.iter().position(differs).filter(|_| supply[side] == Supply::Shared) {
                Some(other) => Err(Error::DifferentFiles {
                    path: path.clone(),
                    first: self.members[0].name(),
                    other: self.members[other].name(),
                }),
                None => Ok(opened[0].0[side].clone()),
            }
        })?;
        Ok((
            tables,
            opened
                .iter()
                .zip(self.members)
                .map(|((.., port), member)| (member.host.address.clone(), *port))
                .collect(),
        ))
    }

    /// A pipe can be read only once and only here, so the launcher passes it on to the first node.
    fn supply(&self, path: &Path) -> Supply {
        let own_descriptor = path == "-" || spilljoin_platform::names_a_descriptor(path);
        let pipe = std::fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir());
        match (own_descriptor, self.cluster.local_inputs) {
            (false, true) => Supply::Local,
            (false, false) if !pipe => Supply::Shared,
            _ => Supply::Forwarded,
        }
    }

    fn path_for(&self, member: &Member, side: Side) -> PathBuf {
        let path = &self.job.inputs[side].path;
        let numbered = path
            .to_str()
            .filter(|_| self.cluster.local_inputs)
            .map(|text| text.replace("{node}", &member.number.to_string()));
        numbered.map_or_else(|| path.clone(), PathBuf::from)
    }

    fn assignment(&self, index: usize, supply: Sides<Supply>, secret: Secret) -> Assignment {
        let (member, count, mut job) = (&self.members[index], self.members.len(), self.job.clone());
        Side::BOTH.into_iter().for_each(|side| job.inputs[side].path = self.path_for(member, side));
        let neighbours = self.members.iter().filter(|other| other.host.name == member.host.name).count();
        // The launcher holds each node's unwritten pieces, within a quarter of its own memory.
        let pieces = job.memory.unwrap_or_else(|| default_memory(count)) as usize / 4 / count / PIECE_BYTES;
        Assignment {
            job,
            node: Node { index, count, neighbours },
            supply: Sides::from_fn(|side| {
                if supply[side] == Supply::Forwarded && index > 0 { Supply::Absent } else { supply[side] }
            }),
            directory: std::env::current_dir().ok().filter(|directory| directory.to_str().is_some()),
            address: member.host.address.clone(),
            port: member.host.port,
            secret,
            remote: matches!(self.cluster.nodes, Nodes::Hosts(..)),
            timeout: self.cluster.timeout,
            credit: pieces.clamp(1, 16),
            log_level: tracing::level_filters::LevelFilter::current().to_string(),
        }
    }
}
