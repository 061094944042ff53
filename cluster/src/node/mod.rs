//! A node: one process of a cluster, which takes its orders on standard input.

mod uplink;

use std::io;
use std::net::TcpListener;
use std::sync::Arc;

use spilljoin_formats::{BlockWriter, Destination, Target};
use spilljoin_frames::Sides;
use spilljoin_platform::Arena;
use spilljoin_runtime::{OpenedNode, PhysicalPlan, PreparedNode, Visibility};
use timely::communication::Hooks;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::{AllocatorBuilder, ProcessBuilder};
use tracing::level_filters::LevelFilter;

use self::uplink::Uplink;
use crate::mesh::{self, OnFault};
use crate::protocol::{Address, Answer, Assignment, Order, Supply};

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

impl From<spilljoin_formats::Error> for Stop {
    fn from(error: spilljoin_formats::Error) -> Self {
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
    start_log(level, Arc::new(move |line: &str| logging.send(&Answer::Log(line.into()))));
    match work(&uplink, &assignment) {
        Ok(()) | Err(Stop::Dismissed | Stop::Job(spilljoin_runtime::Error::Cancelled)) => {}
        Err(Stop::Job(error)) => {
            uplink.send(&Answer::Failed {
                message: error.to_string(),
                local: error.is_local(),
                retry: error.retry(),
            });
        }
        Err(error) => uplink.send(&Answer::Failed {
            message: error.to_string(),
            local: true,
            retry: Default::default(),
        }),
    }
    // Exiting now would close the mesh, and the peers would blame this node for more than it did.
    while uplink.next_order().is_some() {}
    Ok(())
}

fn work(uplink: &Arc<Uplink>, assignment: &Assignment) -> Result<(), Stop> {
    // On a host that lacks the directory, relative paths start where the launch prefix left us.
    assignment.directory.iter().for_each(|directory| _ = std::env::set_current_dir(directory));
    let (address, port) = (&assignment.address, assignment.port);
    let listener = mesh::listen(address, port).map_err(|error| Stop::Listen(address.clone(), port, error))?;
    let visibility = Sides::try_from_fn(|side| match assignment.supply[side] {
        Supply::Shared => Ok(Visibility::Shared),
        Supply::Local => Ok(Visibility::Local),
        Supply::Forwarded => uplink.forwarded(side).map(Visibility::Piped),
        Supply::Absent => Ok(Visibility::Absent),
    })?;
    let opened = OpenedNode::open(&assignment.job, assignment.node, visibility, &uplink.control)?;
    let (tables, fingerprints) = (Box::new(opened.tables()), opened.fingerprints()?);
    uplink.send(&Answer::Opened {
        tables,
        fingerprints,
        piped: opened.is_piped(),
        port: listener.local_addr()?.port(),
    });

    let Some(Order::Prepare(tables)) = uplink.next_order() else { return Err(Stop::Dismissed) };
    let prepared = opened.prepare(*tables)?;
    uplink.send(&Answer::Prepared(prepared.resources()));

    let Some(Order::Run { plan, peers, file }) = uplink.next_order() else { return Err(Stop::Dismissed) };
    let output = file.map_or(Ok(Arc::clone(uplink) as Arc<dyn BlockWriter>), |file| {
        file.open().map(|file| Arc::new(file) as _)
    })?;
    let allocators = connect(uplink, assignment, listener, &peers, plan.workers)?;
    let Some(mut target) = run(uplink, assignment, &prepared, &plan, allocators, output)? else {
        return Ok(());
    };
    loop {
        match uplink.next_order() {
            Some(Order::Clear) => target.clear()?,
            Some(Order::Publish) => target.publish()?,
            Some(Order::Seal) => target.seal()?,
            _ => return Ok(()),
        }
        uplink.send(&Answer::Committed);
    }
}

fn connect(
    uplink: &Arc<Uplink>,
    assignment: &Assignment,
    listener: TcpListener,
    peers: &[Address],
    workers: usize,
) -> Result<Vec<AllocatorBuilder>, Stop> {
    let reporter = Arc::clone(uplink);
    let on_fault: OnFault = Arc::new(move |peer, why| reporter.send(&Answer::Suspects { peer, why }));
    let links = mesh::connect(listener, assignment, peers, &on_fault)?.ok_or(Stop::Dismissed)?;
    let mut hooks = Hooks::default();
    // Timely would keep every buffer that a burst made it allocate, and so would the allocator, once
    // for each of the network's threads. A spare buffer is affordable only with few connections.
    hooks.refill.limit = Some(usize::from(peers.len() <= 3));
    hooks.refill.logic = Arc::new(|bytes| {
        Arena::new(bytes).map_or_else(|_| Box::new(vec![0u8; bytes]) as _, |arena| Box::new(arena) as _)
    });
    let threads = ProcessBuilder::new_typed_vector(workers, hooks.refill.clone(), None);
    let (allocators, guard) =
        initialize_networking_from_sockets(threads, links, assignment.node.index, workers, hooks)?;
    // Dropping the guard waits for every peer. The process outlives their need of it anyway.
    std::mem::forget(guard);
    Ok(allocators.into_iter().map(AllocatorBuilder::Tcp).collect())
}

/// Runs the workers, and gives this node's part files if it has any. Any other result goes to `output`.
fn run(
    uplink: &Arc<Uplink>,
    assignment: &Assignment,
    prepared: &PreparedNode,
    plan: &PhysicalPlan,
    allocators: Vec<AllocatorBuilder>,
    output: Arc<dyn BlockWriter>,
) -> Result<Option<Target>, Stop> {
    let first = assignment.node.index * plan.workers;
    let parts = assignment.job.output.as_ref().filter(|output| matches!(output, Destination::Directory(_)));
    let open = |directory| {
        Target::open(directory, &prepared.layout(), first..first + plan.workers, prepared.scratch_dir())
    };
    let target = parts.map(open).transpose()?;
    let writer = |worker| match &target {
        Some(target) => Some(target.file(worker) as Arc<dyn BlockWriter>),
        None => assignment.job.output.is_some().then(|| Arc::clone(&output)),
    };
    let outcome = prepared.run(plan, allocators, writer)?;
    target.iter().try_for_each(Target::finish)?;
    uplink.send(&Answer::Ran(Box::new(outcome)));
    Ok(target)
}
