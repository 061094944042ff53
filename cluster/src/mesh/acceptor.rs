//! The listening end of a node's connections: one thread that never waits for any of them.
//!
//! A connection is a *stranger* until it has sent a valid opening, and then a *claimant* until it has sent
//! its proof. Strangers are bounded by dropping the oldest. A peer is one only for an instant, and dials
//! again if it is unlucky. A claimant is never dropped for another connection. Each opening counts once,
//! so a replay takes no place, and each peer's claimants are bounded too.

use std::collections::{HashSet, VecDeque};
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::ops::Range;
use std::time::{Duration, Instant};

use super::Connection;
use super::handshake::{self, Credentials, OPENING_BYTES, Opening, Session, TAG};

const MAX_STRANGERS: u64 = 128;
/// Strangers get at most one in so many of the process's descriptors.
const DESCRIPTORS_PER_STRANGER: u64 = 8;
/// A peer dials once at a time, so any more are attempts that it has given up.
const MAX_CLAIMANTS_PER_PEER: usize = 4;
/// Bounds one call of `poll`, so that a flood cannot keep it from returning.
const ACCEPTS_PER_POLL: usize = 256;
/// A silent connection is read less often as it ages, but at least this often.
const LONGEST_REST: Duration = Duration::from_millis(50);

pub(super) struct Acceptor {
    listener: TcpListener,
    credentials: Credentials,
    /// The nodes that dial this one.
    diallers: Range<usize>,
    /// How long a claimant has for its proof.
    timeout: Duration,
    max_strangers: usize,
    /// Oldest first.
    strangers: VecDeque<Incoming<OPENING_BYTES>>,
    claimants: Vec<Claimant>,
    /// Only a holder of the secret can add to these.
    seen_openings: HashSet<Opening>,
}

struct Claimant {
    peer: usize,
    session: Session,
    proof: Incoming<TAG>,
}

/// A message of `N` bytes on its way through a socket that does not block.
struct Incoming<const N: usize> {
    socket: TcpStream,
    message: [u8; N],
    received: usize,
    awaited_since: Instant,
    next_read: Instant,
}

impl<const N: usize> Incoming<N> {
    fn new(socket: TcpStream) -> Self {
        let now = Instant::now();
        Self { socket, message: [0; N], received: 0, awaited_since: now, next_read: now }
    }

    /// Reads what has arrived, and tells whether the message is whole.
    fn read(&mut self) -> io::Result<bool> {
        match self.socket.read(&mut self.message[self.received..]) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(length) => self.received += length,
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {}
            Err(error) => return Err(error),
        }
        self.next_read = Instant::now() + (self.awaited_since.elapsed() / 4).min(LONGEST_REST);
        Ok(self.received == N)
    }
}

impl Acceptor {
    pub fn new(
        listener: TcpListener,
        credentials: Credentials,
        nodes: usize,
        timeout: Duration,
    ) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        let affordable = spilljoin_platform::open_file_limit() / DESCRIPTORS_PER_STRANGER;
        Ok(Self {
            listener,
            credentials,
            diallers: credentials.me + 1..nodes,
            timeout,
            max_strangers: affordable.clamp(1, MAX_STRANGERS) as usize,
            strangers: VecDeque::new(),
            claimants: Vec::new(),
            seen_openings: HashSet::new(),
        })
    }

    /// Takes every handshake as far as it goes just now, and gives the connections that it has confirmed.
    ///
    /// An error on one connection only drops it: a stranger's is no matter, and a peer dials again.
    pub fn poll(&mut self) -> Vec<Connection> {
        let now = Instant::now();
        for stranger in std::mem::take(&mut self.strangers) {
            let undecided = if stranger.next_read <= now { self.examine(stranger) } else { Some(stranger) };
            self.strangers.extend(undecided);
        }
        self.accept();
        let mut confirmed = Vec::new();
        for mut claimant in std::mem::take(&mut self.claimants) {
            match claimant.proof.read() {
                Ok(true) => confirmed.extend(claimant.confirm().ok()),
                Ok(false) if claimant.proof.awaited_since.elapsed() < self.timeout => {
                    self.claimants.push(claimant)
                }
                Ok(false) | Err(_) => {}
            }
        }
        confirmed
    }

    fn accept(&mut self) {
        for _ in 0..ACCEPTS_PER_POLL {
            match self.listener.accept() {
                Ok((socket, _)) if socket.set_nonblocking(true).is_ok() => {
                    let undecided = self.examine(Incoming::new(socket));
                    self.strangers.extend(undecided);
                    if self.strangers.len() > self.max_strangers {
                        self.drop_oldest_stranger();
                    }
                }
                Ok(_) => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
                // Descriptors may have run out.
                Err(_) => return self.drop_oldest_stranger(),
            }
        }
    }

    fn drop_oldest_stranger(&mut self) {
        if let Some(oldest) = self.strangers.pop_front() {
            // Its opening may have arrived since it was last read.
            drop(self.examine(oldest));
        }
    }

    /// Reads from a stranger, and gives it back if it has yet to send a whole opening.
    fn examine(&mut self, mut stranger: Incoming<OPENING_BYTES>) -> Option<Incoming<OPENING_BYTES>> {
        if !stranger.read().ok()? {
            return Some(stranger);
        }
        let claimant = self.reply(stranger);
        self.claimants.extend(claimant);
        None
    }

    fn reply(&mut self, stranger: Incoming<OPENING_BYTES>) -> Option<Claimant> {
        let Incoming { mut socket, message: opening, .. } = stranger;
        let responder = self.credentials.read_opening(&opening).ok()?;
        let peer = responder.peer;
        let is_replay = !self.seen_openings.insert(opening);
        let rivals = self.claimants.iter().filter(|claimant| claimant.peer == peer).count();
        if is_replay || rivals == MAX_CLAIMANTS_PER_PEER || !self.diallers.contains(&peer) {
            return None;
        }
        let (session, reply) = responder.reply().ok()?;
        socket.set_nodelay(true).ok()?;
        // A fresh socket has room for the whole handshake, so no write has to wait.
        socket.write_all(&reply).ok()?;
        Some(Claimant { peer, session, proof: Incoming::new(socket) })
    }
}

impl Claimant {
    fn confirm(self) -> io::Result<Connection> {
        let Incoming { mut socket, message: proof, .. } = self.proof;
        handshake::check_first_tag(&self.session, &proof)?;
        socket.set_nonblocking(false)?;
        socket.write_all(&handshake::first_tag(&self.session)?)?;
        Ok(Connection { peer: self.peer, socket, session: self.session })
    }
}

#[cfg(test)]
mod tests {
    use super::super::handshake::REPLY_BYTES;
    use super::*;

    const SECRET: [u8; 32] = [1; 32];

    fn acceptor() -> Acceptor {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        Acceptor::new(listener, Credentials { secret: SECRET, me: 0 }, 3, Duration::from_secs(3600)).unwrap()
    }

    /// Connects and sends these bytes, which the acceptor then deals with.
    fn visit(acceptor: &mut Acceptor, bytes: &[u8]) -> TcpStream {
        let mut socket = TcpStream::connect(acceptor.listener.local_addr().unwrap()).unwrap();
        socket.write_all(bytes).unwrap();
        assert!(acceptor.poll().is_empty());
        socket
    }

    #[test]
    fn a_slow_peer_outlasts_hundreds_of_idle_slow_junk_and_replaying_strangers() {
        let mut acceptor = acceptor();
        let (initiator, opening) = Credentials { secret: SECRET, me: 2 }.open(0).unwrap();
        let mut peer = visit(&mut acceptor, &opening);
        let mut strangers = Vec::new();
        for _ in 0..100 {
            for bytes in [&[][..], b"GET /", &[0xff; 500], &opening] {
                strangers.push(visit(&mut acceptor, bytes));
                assert!(acceptor.strangers.len() <= acceptor.max_strangers);
            }
        }
        assert_eq!(acceptor.claimants.len(), 1);

        let mut reply = [0; REPLY_BYTES];
        peer.read_exact(&mut reply).unwrap();
        let session = initiator.read_reply(&reply).unwrap();
        peer.write_all(&handshake::first_tag(&session).unwrap()).unwrap();
        let mut confirmed = Vec::new();
        while !acceptor.claimants.is_empty() {
            confirmed.extend(acceptor.poll().iter().map(|connection| connection.peer));
        }
        assert_eq!(confirmed, [2]);
        let mut confirmation = [0; TAG];
        peer.read_exact(&mut confirmation).unwrap();
        handshake::check_first_tag(&session, &confirmation).unwrap();
    }

    #[test]
    fn claimants_are_bounded_for_each_peer_and_must_be_nodes_that_dial_this_one() {
        let mut acceptor = acceptor();
        let mut sockets = Vec::new();
        for me in [1, 1, 1, 1, 1, 1, 0, 3, 2] {
            let (_, opening) = Credentials { secret: SECRET, me }.open(0).unwrap();
            sockets.push(visit(&mut acceptor, &opening));
        }
        let peers: Vec<_> = acceptor.claimants.iter().map(|claimant| claimant.peer).collect();
        assert_eq!(peers, [1, 1, 1, 1, 2]);
    }
}
