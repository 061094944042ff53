//! The threads that carry a node's parcels. Each waits for all of its sockets at once, and for the gateway's bell.
//!
//! A carrier also shows its peers that the node is alive, and reports those that fail or fall silent. It then goes on
//! without them, until the launcher ends the process.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use spilljoin_runtime::{Bell, Network, NetworkPlan};

use super::OnFault;
use super::door::{Door, WAKER};
use super::link::{Incoming, Link, Outgoing};
use super::records::Encoder;

/// Silence is counted in looks and not by the clock, so that a job which was suspended whole resumes.
const LOOKS_PER_TIMEOUT: u32 = 12;
/// A link gets a heartbeat once it has been idle for so many. They are rare because every pair of nodes has them.
const IDLE_LOOKS: u32 = 3;
/// The most parcels that one link brings before the others have a turn.
const PARCELS_PER_TURN: usize = 16;

/// A node's connections, with their carriers at work.
pub(crate) struct Mesh {
    pub network: Arc<Network>,
    shared: Arc<Shared>,
}

struct Shared {
    /// The sockets stay open after a fault, so that no peer takes this node for lost in turn.
    links: Vec<Option<Link>>,
    on_fault: OnFault,
    timeout: Duration,
    is_watching: AtomicBool,
    bytes_sent: AtomicU64,
}

impl Mesh {
    /// There is a link for every other node. The carriers last as long as the process.
    pub fn start(
        links: Vec<Option<Link>>,
        plan: NetworkPlan,
        me: usize,
        timeout: Duration,
        on_fault: OnFault,
    ) -> io::Result<Self> {
        let count = plan.carriers();
        let reader_of = move |node: usize| 2 * node % count;
        let writer_of = move |node: usize| (2 * node + 1) % count;
        let polls = (0..count).map(|_| Poll::new()).collect::<io::Result<Vec<_>>>()?;
        let doors = polls
            .iter()
            .map(|poll| Door::new(poll, links.len()).map(Arc::new))
            .collect::<io::Result<Vec<_>>>()?;
        let ringing = doors.clone();
        let bell: Bell = Arc::new(move |node| ringing[writer_of(node)].ring(node));
        let network = Arc::new(Network::of_node(plan, me, &bell));
        let shared =
            Arc::new(Shared { links, on_fault, timeout, is_watching: false.into(), bytes_sent: 0.into() });
        for (number, (poll, door)) in polls.into_iter().zip(doors).enumerate() {
            let peer = |(node, link): (usize, &Option<Link>)| {
                let own = |carrier| link.as_ref().filter(|_| carrier == number);
                Peer::register(&poll, node, own(reader_of(node)), own(writer_of(node)))
            };
            let peers = shared.links.iter().enumerate().map(peer).collect::<io::Result<_>>()?;
            let (network, shared) = (Arc::clone(&network), Arc::clone(&shared));
            let carrier = Carrier {
                poll,
                door,
                peers,
                network,
                shared,
                encoder: Encoder::default(),
                readable: Vec::new(),
            };
            std::thread::Builder::new().name("carrier".into()).spawn(move || carrier.work())?;
        }
        Ok(Self { network, shared })
    }

    /// Starts to count the peers' silence. Until all are connected, some have no carriers.
    pub fn watch(&self) {
        self.shared.is_watching.store(true, Relaxed);
    }

    pub fn bytes_sent(&self) -> u64 {
        self.shared.bytes_sent.load(Relaxed)
    }
}

/// The directions that one carrier has of one link.
#[derive(Default)]
struct Peer {
    incoming: Option<Incoming>,
    outgoing: Option<Outgoing>,
    is_alive: bool,
    silent_looks: u32,
    idle_looks: u32,
}

impl Peer {
    fn register(
        poll: &Poll,
        node: usize,
        reading: Option<&Link>,
        writing: Option<&Link>,
    ) -> io::Result<Self> {
        let (link, interest) = match (reading, writing) {
            (Some(link), Some(_)) => (link, Interest::READABLE | Interest::WRITABLE),
            (Some(link), None) => (link, Interest::READABLE),
            (None, Some(link)) => (link, Interest::WRITABLE),
            (None, None) => return Ok(Self::default()),
        };
        poll.registry().register(&mut SourceFd(&link.socket.as_raw_fd()), Token(node), interest)?;
        Ok(Self {
            incoming: reading.map(Link::incoming),
            outgoing: writing.map(Link::outgoing),
            ..Self::default()
        })
    }
}

struct Carrier {
    poll: Poll,
    door: Arc<Door>,
    /// One for each node.
    peers: Vec<Peer>,
    network: Arc<Network>,
    shared: Arc<Shared>,
    encoder: Encoder,
    /// The nodes whose sockets have not been read dry. The system tells of those no more.
    readable: Vec<usize>,
}

/// Why a carrier stops.
#[derive(Debug, thiserror::Error)]
enum Stop {
    #[error(transparent)]
    System(#[from] io::Error),
    #[error(transparent)]
    Gateway(#[from] spilljoin_runtime::Error),
}

impl Carrier {
    fn work(mut self) {
        match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| self.carry())) {
            Ok(Err(why)) => self.network.fail(&why.to_string()),
            _ => self.network.fail("its thread stopped"),
        }
    }

    fn carry(&mut self) -> Result<(), Stop> {
        let period = self.shared.timeout / LOOKS_PER_TIMEOUT;
        let mut next_look = Instant::now() + period;
        let mut events = Events::with_capacity(self.peers.len() + 1);
        loop {
            let may_sleep = self.readable.is_empty() && self.door.may_sleep();
            let patience =
                if may_sleep { next_look.saturating_duration_since(Instant::now()) } else { Duration::ZERO };
            match self.poll.poll(&mut events, Some(patience)) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                polled => polled?,
            }
            self.door.wake_up();
            for event in events.iter().filter(|event| event.token() != WAKER) {
                let Token(node) = event.token();
                if event.is_readable() || event.is_error() || event.is_read_closed() {
                    self.readable.push(node);
                }
                if self.peers[node].outgoing.as_ref().is_some_and(Outgoing::is_blocked) {
                    self.door.ring(node);
                }
            }
            self.readable.sort_unstable();
            self.readable.dedup();
            std::mem::take(&mut self.readable).into_iter().try_for_each(|node| self.receive(node))?;
            self.door.take_calls().into_iter().try_for_each(|node| self.attend(node))?;
            if Instant::now() >= next_look {
                (0..self.peers.len()).for_each(|node| self.look(node));
                next_look = Instant::now() + period;
            }
        }
    }

    fn receive(&mut self, node: usize) -> Result<(), Stop> {
        for _ in 0..PARCELS_PER_TURN {
            let Peer { incoming: Some(incoming), is_alive, .. } = &mut self.peers[node] else {
                return Ok(());
            };
            match incoming.receive(is_alive) {
                Ok(Some(heartbeat)) if heartbeat.is_empty() => {}
                Ok(Some(parcel)) => self.network.receive(node, parcel)?,
                Ok(None) => return Ok(()),
                Err(error) => self.give_up(node, error.to_string()),
            }
        }
        self.readable.push(node);
        Ok(())
    }

    fn attend(&mut self, node: usize) -> Result<(), Stop> {
        match self.peers[node].outgoing.as_mut().map(Outgoing::flush) {
            Some(Ok(true)) => {}
            Some(Ok(false)) | None => return Ok(self.network.unpack()?),
            Some(Err(error)) => self.give_up(node, error.to_string()),
        }
        for parcel in self.network.attend(node)? {
            self.send(node, parcel.parts());
            // More may be due, once the others have had their turn.
            self.door.ring(node);
        }
        Ok(())
    }

    fn send(&mut self, node: usize, parcel: Vec<&[u8]>) {
        let Peer { outgoing: Some(outgoing), idle_looks, .. } = &mut self.peers[node] else { return };
        *idle_looks = 0;
        match outgoing.send(parcel, &mut self.encoder) {
            Ok(length) => _ = self.shared.bytes_sent.fetch_add(length as u64, Relaxed),
            Err(error) => self.give_up(node, error.to_string()),
        }
    }

    fn look(&mut self, node: usize) {
        let peer = &mut self.peers[node];
        let is_awaited = peer.incoming.is_some() && self.shared.is_watching.load(Relaxed);
        let is_silent = !std::mem::take(&mut peer.is_alive) && is_awaited;
        peer.silent_looks = if is_silent { peer.silent_looks + 1 } else { 0 };
        peer.idle_looks = peer.idle_looks.saturating_add(1);
        if peer.silent_looks >= LOOKS_PER_TIMEOUT {
            self.give_up(node, "it fell silent".into());
        } else if peer.idle_looks >= IDLE_LOOKS
            && peer.outgoing.as_ref().is_some_and(|link| !link.is_blocked())
        {
            self.send(node, Vec::new());
        }
    }

    fn give_up(&mut self, node: usize, why: String) {
        self.peers[node] = Peer::default();
        (self.shared.on_fault)(node, why);
    }
}
