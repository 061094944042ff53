//! The connections between nodes: one for each pair, dialled by the node with the higher number.

mod acceptor;
mod carrier;
mod dialler;
mod door;
pub(crate) mod fuzz;
mod handshake;

mod link;
mod records;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::acceptor::Acceptor;
pub(crate) use self::carrier::Mesh;
use self::dialler::Dialler;
use self::handshake::{Credentials, Session};
use self::link::Link;
use crate::protocol::{Address, Assignment};

/// How long the connecting thread rests between its looks at the listener.
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Hears which peer has failed, and how.
pub(crate) type OnFault = Arc<dyn Fn(usize, String) + Send + Sync>;

/// A connection that both ends have proved, and the listener has confirmed.
struct Connection {
    peer: usize,
    socket: TcpStream,
    session: Session,
}

/// Listens where the peers will dial. A name may resolve differently here than it does for them, and
/// an address may be a gateway's, so either falls back on all interfaces.
pub(crate) fn listen(address: &str, port: u16) -> io::Result<TcpListener> {
    let exact = if address == "localhost" {
        Some(Ipv4Addr::LOCALHOST.into())
    } else {
        address.parse::<IpAddr>().ok()
    };
    match exact.map(|ip| TcpListener::bind((ip, port))) {
        Some(Err(error)) if error.kind() == io::ErrorKind::AddrNotAvailable => {}
        Some(bound) => return bound,
        None => {}
    }
    let v6_only = (address, port).to_socket_addrs().is_ok_and(|mut all| all.all(|found| found.is_ipv6()));
    TcpListener::bind((
        if v6_only { IpAddr::from(Ipv6Addr::UNSPECIFIED) } else { Ipv4Addr::UNSPECIFIED.into() },
        port,
    ))
}

/// Connects to every other node, by dialling `peers` and waiting for the rest. Once none has arrived for the job's timeout, the missing ones are
/// reported to `on_fault`.
pub(crate) fn connect(
    listener: TcpListener,
    assignment: &Assignment,
    peers: &[Address],
    on_fault: &OnFault,
) -> io::Result<Option<Vec<Option<Link>>>> {
    let me = assignment.node.index;
    let nodes = assignment.node.count;
    let timeout = assignment.timeout;
    let credentials = Credentials { secret: assignment.secret, me };
    let mut acceptor = Acceptor::new(listener, credentials, nodes, timeout)?;
    let (sender, dialled) = crossbeam_channel::unbounded();
    for (peer, address) in peers.iter().cloned().enumerate() {
        let dialler = Dialler { credentials, peer, address, timeout };
        let sender = sender.clone();
        std::thread::Builder::new().name("dialler".into()).spawn(move || dialler.run(&sender))?;
    }

    let mut links: Vec<Option<Link>> = (0..nodes).map(|_| None).collect();
    let mut dial_errors = vec!["it did not answer".to_owned(); me];
    let mut last_arrival = Instant::now();
    loop {
        let mut arrived = acceptor.poll();
        for (peer, outcome) in dialled.try_iter() {
            match outcome {
                Ok(connection) => arrived.push(connection),
                Err(error) => dial_errors[peer] = error.to_string(),
            }
        }
        for Connection { peer, socket, session } in arrived {
            let link = Link::new(socket, assignment.remote.then_some(session))?;
            // A peer that missed its confirmation dials again, and only its newer connection is alive.
            if links[peer].replace(link).is_none() {
                last_arrival = Instant::now();
            }
        }
        if links.iter().flatten().count() + 1 == nodes {
            return Ok(Some(links));
        }
        if last_arrival.elapsed() > timeout {
            break;
        }
        std::thread::sleep(POLL_INTERVAL);
    }

    for peer in (0..nodes).filter(|&peer| peer != me && links[peer].is_none()) {
        let why = match peers.get(peer).zip(dial_errors.get(peer)) {
            Some((Address { host, port }, error)) => format!("cannot connect to {host}:{port}: {error}"),
            None => "it did not connect".into(),
        };
        on_fault(peer, why);
    }
    Ok(None)
}
