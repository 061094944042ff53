//! The connections between nodes: one for each pair, dialled by the node with the higher number.

mod handshake;
mod link;

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::handshake::{Credentials, Session};
pub(crate) use self::link::{Link, OnFault};
use crate::protocol::{Address, Assignment, heartbeat_period};

/// Connections that have yet to prove the secret. Past this, the oldest is dropped for the newest.
const MAX_STRANGERS: usize = 16;
const RETRY: Duration = Duration::from_millis(50);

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

/// Connects to every other node. Those that cannot be reached in time are reported to `on_fault`.
pub(crate) fn connect(
    listener: TcpListener,
    assignment: &Assignment,
    peers: &[Address],
    on_fault: &OnFault,
) -> io::Result<Option<Vec<Option<Link>>>> {
    let (me, timeout) = (assignment.node.index, assignment.timeout);
    let (credentials, deadline) = (Credentials { secret: assignment.secret, me }, Instant::now() + timeout);
    let (sender, results) = crossbeam_channel::unbounded();
    for (peer, address) in peers[..me].iter().cloned().enumerate() {
        let sender = sender.clone();
        std::thread::Builder::new()
            .spawn(move || sender.send((peer, dial(&address, credentials, peer, deadline))).is_ok())?;
    }
    let mut links: Vec<_> = peers.iter().map(|_| None).collect();
    let (mut strangers, mut failures) = (VecDeque::new(), vec![None; peers.len()]);
    listener.set_nonblocking(true)?;
    while links.iter().flatten().count() < peers.len() - 1 && Instant::now() < deadline + 4 * RETRY {
        // An error here is some stranger's, and no reason to give up.
        for (socket, _) in std::iter::from_fn(|| listener.accept().ok()).take(MAX_STRANGERS / 2) {
            greet(socket, credentials, timeout, &sender, &mut strangers);
        }
        match results.recv_timeout(Duration::from_millis(2)) {
            Ok((peer, Ok((socket, session))))
                if peer != me && links.get(peer).is_some_and(Option::is_none) =>
            {
                let (session, on_fault) = (assignment.remote.then_some(session), Arc::clone(on_fault));
                links[peer] =
                    Some(Link::new(socket, session, peer, timeout, heartbeat_period(timeout), on_fault)?);
            }
            Ok((peer, Err(error))) => {
                failures[peer] =
                    Some(format!("cannot connect to {}:{}: {error}", peers[peer].0, peers[peer].1))
            }
            _ => {}
        }
    }
    strangers
        .iter()
        .filter_map(std::sync::Weak::upgrade)
        .for_each(|socket| _ = socket.shutdown(Shutdown::Both));
    let missing = (0..peers.len()).filter(|&peer| peer != me && links[peer].is_none());
    let missing = missing
        .map(|peer| on_fault(peer, failures[peer].take().unwrap_or_else(|| "it did not connect".into())));
    Ok((missing.count() == 0).then_some(links))
}

type Connected = (usize, io::Result<(TcpStream, Session)>);

/// Gives an incoming connection a thread on which to prove itself, so that a silent one stalls nothing.
fn greet(
    socket: TcpStream,
    credentials: Credentials,
    timeout: Duration,
    results: &crossbeam_channel::Sender<Connected>,
    strangers: &mut VecDeque<std::sync::Weak<TcpStream>>,
) {
    strangers.retain(|stranger| stranger.strong_count() > 0);
    if strangers.len() >= MAX_STRANGERS {
        strangers
            .pop_front()
            .and_then(|oldest| oldest.upgrade())
            .inspect(|socket| _ = socket.shutdown(Shutdown::Both));
    }
    let (socket, results) = (Arc::new(socket), results.clone());
    strangers.push_back(Arc::downgrade(&socket));
    let _ = std::thread::Builder::new().spawn(move || {
        let (peer, session) = prepare(&socket, timeout).and_then(|()| credentials.respond(&socket)).ok()?;
        results.send((peer, Ok((Arc::into_inner(socket)?, session)))).ok()
    });
}

fn dial(
    (host, port): &Address,
    credentials: Credentials,
    peer: usize,
    deadline: Instant,
) -> io::Result<(TcpStream, Session)> {
    let left = || deadline.saturating_duration_since(Instant::now()).max(RETRY);
    let attempt = |address| {
        let socket = TcpStream::connect_timeout(&address, left().min(Duration::from_secs(3)))?;
        prepare(&socket, left())?;
        credentials.initiate(&socket, peer).map(|session| (socket, session))
    };
    loop {
        let mut last = Err(io::ErrorKind::AddrNotAvailable.into());
        for address in (host.as_str(), *port).to_socket_addrs()? {
            last = last.or_else(|_: io::Error| attempt(address));
        }
        if last.is_ok() || left() == RETRY {
            return last;
        }
        std::thread::sleep(RETRY);
    }
}

fn prepare(socket: &TcpStream, timeout: Duration) -> io::Result<()> {
    socket.set_nonblocking(false)?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(timeout))
}
