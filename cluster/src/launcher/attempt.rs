//! One run of a job on a fixed set of nodes, step by step.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use spilljoin_query::LogicalPlan;
use spilljoin_runtime::{
    Control, Dealer, Job, NetworkPlan, Node, PhysicalPlan, ProcessOutcome, Report, SlicedJob, Source,
    default_memory, merge_samples, run_slices,
};
use spilljoin_sink::{Destination, SharedFile, Target};
use spilljoin_storage::Stores;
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
    stores: &'a Stores,
    control: &'a Arc<Control>,
    /// What has been done that another attempt could not undo.
    pub obstacle: Option<&'static str>,
}

/// What the nodes have found of the inputs.
struct Inputs {
    access: Vec<InputAccess>,
    /// One for each node.
    opened: Vec<OpenedInputs>,
}

const PIPED: &str = "an input was a pipe";

impl<'a> Attempt<'a> {
    pub fn new(
        job: &'a Job,
        cluster: &'a Cluster,
        members: &'a [Member],
        stores: &'a Stores,
        control: &'a Arc<Control>,
    ) -> Self {
        Self { job, cluster, members, stores, control, obstacle: None }
    }

    pub fn run(&mut self, started: Instant) -> Result<Report, Error> {
        let job = self.job;
        // The nodes write a directory's part files themselves. Any other output is the launcher's.
        let own_output = job.output.as_ref().filter(|output| !matches!(output, Destination::Directory(_)));
        let mut nodes = Supervisor::start(self.cluster, self.members, own_output.is_some(), self.control)?;

        let access: Vec<_> = job.inputs.iter().map(|source| self.access(source)).collect();
        let inputs = Inputs { opened: self.open(&mut nodes, &access)?, access };
        let tables =
            (0..job.inputs.len()).map(|input| self.table(input, &inputs)).collect::<Result<Vec<_>, _>>()?;
        // A mistake in the job is reported here, and not as the failure of a node.
        job.check_against(&tables)?;
        let sampled = |response| if let Response::Sampled(samples) = response { Some(samples) } else { None };
        let samples = merge_samples(nodes.ask(|_| Request::Sample(tables.clone()), sampled)?);
        let logical = &job.logical_plan(&tables, &samples)?;
        let resources = nodes.ask(
            |_| Request::Prepare(samples.clone()),
            |response| match response {
                Response::Prepared(resources) => Some(resources),
                _ => None,
            },
        )?;
        let plan = PhysicalPlan::new(job, logical, &resources)?;
        if job.only_plans {
            return Ok(Report::of_plan(job, &plan, logical, &resources, self.control));
        }

        let open_target =
            |output| Target::open(self.stores, output, logical.output(), 0..1, &job.leader_scratch_dir());
        let target = own_output.map(open_target).transpose()?;
        self.connect(&mut nodes, plan.terms.network, &inputs)?;

        let mut report = if job.resumable.is_some() {
            let catalogs = |input: usize| {
                let listers = if inputs.access[input] == InputAccess::Local { self.members.len() } else { 1 };
                inputs.opened.iter().take(listers).map(|opened| &opened.catalogs[input]).collect()
            };
            let catalogs = (0..job.inputs.len()).map(catalogs).collect();
            let sliced =
                SlicedJob { job, logical, catalogs, nodes: &resources, stores: self.stores, started };
            run_slices(&sliced, self.control, |plan| self.execute(&mut nodes, plan, &inputs, None))?
        } else {
            let outcomes = self.run_whole(&mut nodes, &plan, logical, &inputs, target)?;
            Report::new(job, &plan, logical, outcomes, started.elapsed().as_secs_f64(), self.control)
        };
        for (process, member) in report.processes.iter_mut().zip(self.members) {
            process.host = Some(member.host.name.clone());
        }
        // A node that reads a pipe is only as fast as that.
        if self.obstacle != Some(PIPED) {
            report.mark_slow_nodes(|index| self.members[index].name(), self.control);
        }
        report.transfers = [nodes.transfers(), self.stores.transfers()].into_iter().sum();
        Ok(report)
    }

    /// Has the nodes open the inputs.
    fn open(&mut self, nodes: &mut Supervisor, access: &[InputAccess]) -> Result<Vec<OpenedInputs>, Error> {
        self.check_output_against_inputs()?;
        nodes.await_greetings()?;
        for input in (0..access.len()).filter(|&input| access[input] == InputAccess::Forwarded) {
            self.obstacle = Some(PIPED);
            let Source { path, pipe, .. } = &self.job.inputs[input];
            nodes.forward_input(input, pipe.as_ref().unwrap_or(path).clone())?;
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
        // The first node checks a bucket, for which the launcher need have no credentials.
        let Some(output) = self.job.output.as_ref().filter(|output| output.remote_path().is_none()) else {
            return Ok(());
        };
        // Unless the nodes have their own files, one of them stands for all.
        let count = if self.cluster.local_inputs { self.members.len() } else { 1 };
        for source in &self.job.inputs {
            for member in self.members.iter().take(count) {
                self.source_for(member, source).check_output(self.stores, output)?;
            }
        }
        Ok(())
    }

    /// One input's columns, over the files of all the nodes.
    fn table(&self, input: usize, Inputs { access, opened }: &Inputs) -> Result<Table, Error> {
        let path = &self.job.inputs[input].path;
        if access[input] == InputAccess::Local {
            let mut table = Table::empty(path.display().to_string());
            for (inputs, member) in opened.iter().zip(self.members) {
                let part = &inputs.tables[input];
                table.merge(part, format!("{} on {}", part.name, member.name()).as_ref())?;
            }
            return Ok(table);
        }
        Ok(opened[0].tables[input].clone())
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
        logical: &LogicalPlan,
        inputs: &Inputs,
        mut target: Option<Target>,
    ) -> Result<Vec<ProcessOutcome>, Error> {
        let mut file = None;
        if let Some(target) = &target {
            if matches!(self.cluster.nodes, Nodes::Local(_)) {
                file = target.share(logical.output())?;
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
        let listed = inputs.access.iter().zip(&inputs.opened[0].catalogs);
        let shared: Vec<_> =
            listed.map(|(&access, catalog)| (access == InputAccess::Shared).then_some(catalog)).collect();
        let request = |index, dealer: &mut Dealer| {
            let files = shared.iter().enumerate().map(|(input, catalog)| {
                catalog.filter(|_| index > 0).map(|catalog| plan.files_for(index, input, catalog))
            });
            let terms = Box::new(plan.terms_for(index));
            Request::Run {
                terms,
                files: files.collect(),
                file: file.clone(),
                deals: dealer.first_deals(index),
                stored: plan.stored_for(index),
            }
        };
        let ran = |response| if let Response::Ran(outcome) = response { Some(*outcome) } else { None };
        nodes.ask_and_deal(request, ran, Dealer::new(self.job, plan, &shared))
    }

    /// A pipe can be read only once and only here, so the launcher passes it on to the first node.
    fn access(&self, source: &Source) -> InputAccess {
        let own_descriptor = source.pipe.is_some()
            || source.path == Path::new("-")
            || spilljoin_platform::names_a_descriptor(&source.path);
        match (own_descriptor, self.cluster.local_inputs) {
            (false, true) => InputAccess::Local,
            (false, false) if !source.is_pipe() => InputAccess::Shared,
            _ => InputAccess::Forwarded,
        }
    }

    fn source_for(&self, member: &Member, source: &Source) -> Source {
        if self.cluster.local_inputs { source.on_node(member.number) } else { source.clone() }
    }

    fn assignment(&self, index: usize, access: &[InputAccess], secret: Secret) -> Assignment {
        let member = &self.members[index];
        let count = self.members.len();
        let mut job = self.job.clone();
        for source in &mut job.inputs {
            *source = self.source_for(member, source);
        }
        let grant = member.host.grant;
        job.memory = job.memory.or(grant.and_then(|grant| grant.memory));
        let neighbours = self.members.iter().filter(|other| other.host.name == member.host.name).count();
        let memory = job.memory.unwrap_or_else(|| default_memory(count)) as usize;
        let pieces = memory / OUTPUT_MEMORY_PARTS / count / PIECE_BYTES;
        let own_access =
            |access| if access == InputAccess::Forwarded && index > 0 { InputAccess::Absent } else { access };
        Assignment {
            job,
            node: Node { index, count, neighbours, granted_cores: grant.map(|grant| grant.cores) },
            access: access.iter().map(|&access| own_access(access)).collect(),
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
