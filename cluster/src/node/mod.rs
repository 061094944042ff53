//! A node: one process of a cluster, which takes its requests on standard input.

mod uplink;
mod watchdog;

use std::io;
use std::net::TcpListener;
use std::sync::Arc;

use spilljoin_formats::BlockWriter;
use spilljoin_runtime::{
    Dealing, ErrorKind, Network, NetworkPlan, OpenedNode, PreparedNode, ProcessOutcome, Terms, Visibility,
};
use spilljoin_sink::{Destination, SharedFile, Target};
use tracing::level_filters::LevelFilter;

use self::uplink::Uplink;
use crate::mesh::{self, Mesh, OnFault};
use crate::protocol::{Address, Assignment, InputAccess, OpenedInputs, Request, Response};

/// Takes the lines of a log.
pub type LogSink = dyn Fn(&str) + Send + Sync;

/// Why a node stops before its job is done.
#[derive(Debug, thiserror::Error)]
enum Stop {
    #[error(transparent)]
    Job(#[from] spilljoin_runtime::Error),
    #[error("cannot listen on {0}, port {1}: {2}")]
    Listen(String, u16, io::Error),
    #[error("{0}")]
    System(#[from] io::Error),
    /// The launcher has gone, or knows already.
    #[error("dismissed")]
    Dismissed,
}

impl From<spilljoin_types::Error> for Stop {
    fn from(error: spilljoin_types::Error) -> Self {
        Stop::Job(error.into())
    }
}

/// Serves one job, and returns once the launcher has closed its end. `abandon` is called if the
/// launcher has gone and the job does not stop; it must end the process. `start_log` is given the
/// launcher's log level, and a way to send it a line.
pub fn serve(abandon: fn(), start_log: fn(LevelFilter, Arc<LogSink>)) -> io::Result<()> {
    let (uplink, assignment) = Uplink::open(abandon)?;
    let logging = Arc::clone(&uplink);
    let level = assignment.log_level.parse().unwrap_or(LevelFilter::OFF);
    start_log(level, Arc::new(move |line: &str| logging.send(&Response::Log(line.into()))));
    match work(&uplink, &assignment) {
        Ok(()) | Err(Stop::Dismissed | Stop::Job(spilljoin_runtime::Error::Cancelled)) => {}
        Err(Stop::Job(spilljoin_runtime::Error::DifferentFiles(path))) => {
            uplink.send(&Response::DifferentFiles(path))
        }
        Err(Stop::Job(error)) => {
            uplink.send(&Response::Failed {
                message: error.to_string(),
                cause: error.kind(),
                local: error.is_local(),
                retry: error.retry(),
            });
        }
        Err(error) => uplink.send(&Response::Failed {
            message: error.to_string(),
            cause: ErrorKind::Io,
            local: true,
            retry: Default::default(),
        }),
    }
    // Exiting now would close the mesh, and the peers would blame this node for more than it did.
    while uplink.next_request().is_some() {}
    Ok(())
}

fn work(uplink: &Arc<Uplink>, assignment: &Assignment) -> Result<(), Stop> {
    // On a host that lacks the directory, relative paths start where the launch prefix left us.
    if let Some(directory) = &assignment.directory {
        let _ = std::env::set_current_dir(directory);
    }
    let Address { host, port } = &assignment.address;
    let listener = mesh::listen(host, *port).map_err(|error| Stop::Listen(host.clone(), *port, error))?;
    let visibility = assignment.access.iter().enumerate().map(|(input, access)| match access {
        InputAccess::Shared => Ok(Visibility::Shared),
        InputAccess::Local => Ok(Visibility::Local),
        InputAccess::Forwarded => uplink.forwarded(input).map(Visibility::Piped),
        InputAccess::Absent => Ok(Visibility::Absent),
    });
    let visibility = visibility.collect::<io::Result<_>>()?;
    let opened = OpenedNode::open(&assignment.job, assignment.node, visibility, &uplink.control)?;
    uplink.send(&Response::Opened(Box::new(OpenedInputs {
        tables: opened.tables(),
        catalogs: opened.catalogs()?,
        is_piped: opened.is_piped(),
        port: listener.local_addr()?.port(),
    })));

    let Some(Request::Sample(tables)) = uplink.next_request() else { return Err(Stop::Dismissed) };
    uplink.send(&Response::Sampled(opened.samples(&tables)?));
    let Some(Request::Prepare(samples)) = uplink.next_request() else { return Err(Stop::Dismissed) };
    let mut prepared = opened.prepare(tables, &samples)?;
    uplink.send(&Response::Prepared(prepared.resources()));

    let Some(Request::Connect { network, peers }) = uplink.next_request() else {
        return Err(Stop::Dismissed);
    };
    let mesh = connect(uplink, assignment, listener, &peers, network)?;
    let network = &mesh.network;
    uplink.send(&Response::Connected);

    // This node's part files, unless the job is resumable or the launcher writes the output.
    let mut parts: Option<Target> = None;
    while let Some(request) = uplink.next_request() {
        let response = match (request, &mut parts) {
            (Request::Run { terms, files, file, deals, stored }, _) => {
                for (input, catalog) in files.iter().enumerate() {
                    catalog.iter().try_for_each(|catalog| prepared.open_files(input, catalog))?;
                }
                mesh.watch();
                let dealing = uplink.dealing(deals);
                let mut outcome;
                (outcome, parts) = if terms.is_slice() {
                    (prepared.run_slice(*terms, network, dealing, stored, assignment.remote)?, None)
                } else {
                    run(uplink, assignment, &prepared, *terms, network, dealing, file)?
                };
                outcome.process.network_bytes_sent = mesh.bytes_sent();
                Response::Ran(Box::new(outcome))
            }
            (Request::Clear, Some(parts)) => parts.clear().map(|()| Response::Committed)?,
            (Request::Publish, Some(parts)) => parts.publish().map(|()| Response::Committed)?,
            (Request::Seal, Some(parts)) => parts.seal().map(|()| Response::Committed)?,
            _ => break,
        };
        uplink.send(&Response::Transfers(prepared.stores().transfers()));
        uplink.send(&response);
    }
    Ok(())
}

fn connect(
    uplink: &Arc<Uplink>,
    assignment: &Assignment,
    listener: TcpListener,
    peers: &[Address],
    plan: NetworkPlan,
) -> Result<Mesh, Stop> {
    let reporter = Arc::clone(uplink);
    let on_fault: OnFault = Arc::new(move |peer, why| {
        // At the end of a job, every node sees all the others go.
        if !reporter.control.is_cancelled() {
            reporter.send(&Response::Suspects { peer, why });
        }
    });
    let links = mesh::connect(listener, assignment, peers, &on_fault)?.ok_or(Stop::Dismissed)?;
    Ok(Mesh::start(links, plan, assignment.node.index, assignment.timeout, on_fault)?)
}

/// Runs the workers, and gives this node's part files if it has any. Any other result goes to the launcher,
/// or straight to its `file`.
fn run(
    uplink: &Arc<Uplink>,
    assignment: &Assignment,
    prepared: &PreparedNode,
    terms: Terms,
    network: &Arc<Network>,
    dealing: Dealing,
    file: Option<SharedFile>,
) -> Result<(ProcessOutcome, Option<Target>), Stop> {
    let output: Arc<dyn BlockWriter> = match file {
        Some(file) => Arc::new(file.open()?),
        None => uplink.clone(),
    };
    let first = assignment.node.index * terms.network.workers;
    let parts = assignment.job.output.as_ref().filter(|output| matches!(output, Destination::Directory(_)));
    let open = |directory| {
        Target::open(
            prepared.stores(),
            directory,
            prepared.logical_plan().output(),
            first..first + terms.network.workers,
            prepared.scratch_dir(),
        )
    };
    let target = parts.map(open).transpose()?;
    let writer = |worker| match &target {
        Some(target) => Some(target.writer(worker)),
        None => assignment.job.output.is_some().then(|| Arc::clone(&output)),
    };
    let mut outcome = prepared.run(terms, network, dealing, writer)?;
    let held_up = uplink.time_writing().as_secs_f64() / terms.network.workers as f64;
    outcome.process.busy_seconds = (outcome.process.busy_seconds - held_up).max(0.0);
    if let Some(target) = &target {
        target.finish()?;
    }
    Ok((outcome, target))
}
