//! One run of a job on a fixed set of nodes, step by step.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use spilljoin_codec::JoinPlan;
use spilljoin_frames::{Side, Sides};
use spilljoin_runtime::{
    Control, Job, NetworkPlan, Node, PhysicalPlan, ProcessOutcome, Report, SlicedJob, Source, default_memory,
    run_slices,
};
use spilljoin_sink::{Destination, SharedFile, Target};
use spilljoin_types::schema::Table;

use super::member::Member;
use super::supervisor::Supervisor;
use crate::error::Error;
use crate::hosts::{Cluster, Nodes};
use crate::protocol::{
    Address, Assignment, InputAccess, OpenedInputs, PIECE_BYTES, Request, Response, Secret,
};

/// The launcher holds the nodes' unwritten pieces of output within one part in so many of its memory.
const OUTPUT_MEMORY_PARTS: usize = 4;
/// The most pieces of output that one node may send before any is acknowledged.
const MAX_CREDIT: usize = 16;

pub(super) struct Attempt<'a> {
    job: &'a Job,
    cluster: &'a Cluster,
    members: &'a [Member],
    control: &'a Arc<Control>,
    /// What has been done that another attempt could not undo.
    pub obstacle: Option<&'static str>,
}

/// What the nodes have found of the inputs.
struct Inputs {
    access: Sides<InputAccess>,
    /// One for each node.
    opened: Vec<OpenedInputs>,
}

const PIPED: &str = "an input was a pipe";

impl<'a> Attempt<'a> {
    pub fn new(job: &'a Job, cluster: &'a Cluster, members: &'a [Member], control: &'a Arc<Control>) -> Self {
        Self { job, cluster, members, control, obstacle: None }
    }

    pub fn run(&mut self, started: Instant) -> Result<Report, Error> {
        let job = self.job;
        // The nodes write a directory's part files themselves. Any other output is the launcher's.
        let own_output = job.output.as_ref().filter(|output| !matches!(output, Destination::Directory(_)));
        let mut nodes = Supervisor::start(self.cluster, self.members, own_output.is_some(), self.control)?;

        let access = Sides::from_fn(|side| self.access(&job.inputs[side]));
        let inputs = Inputs { access, opened: self.open(&mut nodes, access)? };
        let tables = Sides::try_from_fn(|side| self.table(side, &inputs))?;
        let join_plan = job.join_plan(tables.clone())?;
        let resources = nodes.ask(
            |_| Request::Prepare(Box::new(tables.clone())),
            |response| match response {
                Response::Prepared(resources) => Some(resources),
                _ => None,
            },
        )?;
        let plan = PhysicalPlan::new(job, &join_plan, &resources)?;

        let open_target = |output| Target::open(output, &join_plan.output(), 0..1, &self.scratch_dir());
        let target = own_output.map(open_target).transpose()?;
        self.connect(&mut nodes, plan.network, &inputs)?;

        let mut report = if job.resumable.is_some() {
            let listers = |side| if access[side] == InputAccess::Local { self.members.len() } else { 1 };
            let catalogs = Sides::from_fn(|side| {
                inputs.opened.iter().take(listers(side)).map(|opened| &opened.catalogs[side]).collect()
            });
            let sliced = SlicedJob { job, join_plan: &join_plan, catalogs, nodes: &resources, started };
            run_slices(&sliced, self.control, |plan| self.execute(&mut nodes, plan, &inputs, None))?
        } else {
            let outcomes = self.run_whole(&mut nodes, &plan, &join_plan, &inputs, target)?;
            Report::new(&plan, &join_plan, outcomes, started.elapsed().as_secs_f64(), self.control)?
        };
        for (process, member) in report.processes.iter_mut().zip(self.members) {
            process.host = Some(member.host.name.clone());
        }
        Ok(report)
    }

    /// Has the nodes open the inputs.
    fn open(
        &mut self,
        nodes: &mut Supervisor,
        access: Sides<InputAccess>,
    ) -> Result<Vec<OpenedInputs>, Error> {
        self.check_output_against_inputs()?;
        nodes.await_greetings()?;
        for side in Side::BOTH.into_iter().filter(|&side| access[side] == InputAccess::Forwarded) {
            self.obstacle = Some(PIPED);
            nodes.forward_input(side, self.job.inputs[side].path.clone())?;
        }
        let mut secret = Secret::default();
        getrandom::fill(&mut secret).map_err(|error| std::io::Error::other(error.to_string()))?;
        let opened = nodes.ask(
            |index| Request::Open(Box::new(self.assignment(index, access, secret))),
            |response| match response {
                Response::Opened(inputs) => Some(*inputs),
                _ => None,
            },
        )?;
        self.obstacle = opened.iter().any(|inputs| inputs.is_piped).then_some(PIPED);
        Ok(opened)
    }

    fn check_output_against_inputs(&self) -> Result<(), Error> {
        let Some(output) = &self.job.output else { return Ok(()) };
        for side in Side::BOTH {
            let mut paths: Vec<_> = self.members.iter().map(|member| self.path_for(member, side)).collect();
            paths.dedup();
            for path in &paths {
                output.check_against(path)?;
            }
        }
        Ok(())
    }

    /// One input's columns, over the files of all the nodes.
    fn table(&self, side: Side, Inputs { access, opened }: &Inputs) -> Result<Table, Error> {
        let path = &self.job.inputs[side].path;
        if access[side] == InputAccess::Local {
            let mut table = Table::empty(path.display().to_string());
            for (inputs, member) in opened.iter().zip(self.members) {
                let part = &inputs.tables[side];
                table.merge(part, format!("{} on {}", part.name, member.name()).as_ref())?;
            }
            return Ok(table);
        }
        Ok(opened[0].tables[side].clone())
    }

    fn connect(&self, nodes: &mut Supervisor, network: NetworkPlan, inputs: &Inputs) -> Result<(), Error> {
        let mut peers = Vec::new();
        for (opened, member) in inputs.opened.iter().zip(self.members) {
            peers.push(Address { host: member.host.address.clone(), port: opened.port });
        }
        let connected = |response| matches!(response, Response::Connected).then_some(());
        nodes.ask(|index| Request::Connect { network, peers: peers[..index].to_vec() }, connected).map(drop)
    }

    /// Runs a job that is not resumable, and commits its output. `target` takes the rows, if the output is the
    /// launcher's.
    fn run_whole(
        &mut self,
        nodes: &mut Supervisor,
        plan: &PhysicalPlan,
        join_plan: &JoinPlan,
        inputs: &Inputs,
        mut target: Option<Target>,
    ) -> Result<Vec<ProcessOutcome>, Error> {
        let mut file = None;
        if let Some(target) = &target {
            if matches!(self.cluster.nodes, Nodes::Local(_)) {
                file = target.share(&join_plan.output())?;
            }
            nodes.collect_output(target.file(0))?;
        }
        let outcomes = self.execute(nodes, plan, inputs, file);
        if outcomes.is_err() && target.as_ref().is_some_and(Target::abandon) {
            self.obstacle = Some("rows have already gone to standard output");
        }
        let outcomes = outcomes?;

        // Every worker has succeeded, so the output can be committed.
        if let Some(target) = &mut target {
            target.finish()?;
            target.publish()?;
        } else if self.job.output.is_some() {
            for step in [|_| Request::Clear, |_| Request::Publish, |_| Request::Seal] {
                nodes.ask(step, |response| matches!(response, Response::Committed).then_some(()))?;
            }
        }
        Ok(outcomes)
    }

    /// Has the nodes run a plan.
    fn execute(
        &self,
        nodes: &mut Supervisor,
        plan: &PhysicalPlan,
        inputs: &Inputs,
        file: Option<SharedFile>,
    ) -> Result<Vec<ProcessOutcome>, Error> {
        let request = |index| {
            let files = Sides::from_fn(|side| {
                let awaits_files = index > 0 && inputs.access[side] == InputAccess::Shared;
                awaits_files.then(|| plan.files_for(index, side, &inputs.opened[0].catalogs[side]))
            });
            let grants = plan.grants(index);
            Request::Run { plan: Box::new(plan.clone()), grants, files: Box::new(files), file: file.clone() }
        };
        nodes.ask(
            request,
            |response| if let Response::Ran(outcome) = response { Some(*outcome) } else { None },
        )
    }

    /// The spill directories are meant for the nodes, and may not exist where the launcher runs.
    fn scratch_dir(&self) -> PathBuf {
        let existing = self.job.spill_dirs.iter().find(|dir| dir.is_dir());
        existing.cloned().unwrap_or_else(spilljoin_platform::default_spill_dir)
    }

    /// A pipe can be read only once and only here, so the launcher passes it on to the first node.
    fn access(&self, source: &Source) -> InputAccess {
        let own_descriptor =
            source.path == Path::new("-") || spilljoin_platform::names_a_descriptor(&source.path);
        match (own_descriptor, self.cluster.local_inputs) {
            (false, true) => InputAccess::Local,
            (false, false) if !source.is_pipe() => InputAccess::Shared,
            _ => InputAccess::Forwarded,
        }
    }

    fn path_for(&self, member: &Member, side: Side) -> PathBuf {
        let path = &self.job.inputs[side].path;
        match path.to_str() {
            Some(text) if self.cluster.local_inputs => {
                text.replace("{node}", &member.number.to_string()).into()
            }
            _ => path.clone(),
        }
    }

    fn assignment(&self, index: usize, access: Sides<InputAccess>, secret: Secret) -> Assignment {
        let member = &self.members[index];
        let count = self.members.len();
        let mut job = self.job.clone();
        for side in Side::BOTH {
            job.inputs[side].path = self.path_for(member, side);
        }
        let grant = member.host.grant;
        job.memory = job.memory.or(grant.and_then(|grant| grant.memory));
        let neighbours = self.members.iter().filter(|other| other.host.name == member.host.name).count();
        let memory = job.memory.unwrap_or_else(|| default_memory(count)) as usize;
        let pieces = memory / OUTPUT_MEMORY_PARTS / count / PIECE_BYTES;
        Assignment {
            job,
            node: Node { index, count, neighbours, granted_cores: grant.map(|grant| grant.cores) },
            access: Sides::from_fn(|side| {
                if access[side] == InputAccess::Forwarded && index > 0 {
                    InputAccess::Absent
                } else {
                    access[side]
                }
            }),
            directory: std::env::current_dir().ok().filter(|directory| directory.to_str().is_some()),
            address: Address { host: member.host.address.clone(), port: member.host.port },
            secret,
            remote: matches!(self.cluster.nodes, Nodes::Hosts(..)),
            timeout: self.cluster.timeout,
            credit: pieces.clamp(1, MAX_CREDIT),
            log_level: tracing::level_filters::LevelFilter::current().to_string(),
        }
    }
}
