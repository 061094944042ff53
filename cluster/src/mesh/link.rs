//! The two directions of a connection between nodes. Neither ever blocks.

use std::io::{self, IoSlice, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::handshake::Session;
use super::records::{self, Cipher, Encoder, LENGTH_BYTES};

/// A link counts as the bottleneck once every parcel for so long has found bytes waiting before it. A burst on a fast
/// link is gone sooner.
const LASTING_BACKLOG: Duration = Duration::from_millis(20);
/// It no longer does once so many parcels in a row have found none.
const CLEAR_PARCELS: u32 = 8;

/// A connection that both ends have proved.
pub(crate) struct Link {
    pub(super) socket: Arc<TcpStream>,
    /// Absent on loopback.
    session: Option<Arc<Session>>,
}

impl Link {
    pub(super) fn new(socket: TcpStream, session: Option<Session>) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self { socket: socket.into(), session: session.map(Arc::new) })
    }

    pub(super) fn incoming(&self) -> Incoming {
        let (socket, cipher) = (Arc::clone(&self.socket), Cipher::new(self.session.clone()));
        Incoming { socket, cipher, bytes: Vec::with_capacity(LENGTH_BYTES), body_length: None }
    }

    pub(super) fn outgoing(&self) -> Outgoing {
        let (socket, cipher) = (Arc::clone(&self.socket), Cipher::new(self.session.clone()));
        Outgoing { socket, cipher, unsent: Vec::new(), pace: Pace::default() }
    }
}

pub(super) struct Incoming {
    socket: Arc<TcpStream>,
    cipher: Cipher,
    /// What has come of a record's body, or else of its length. The capacity ends with the next length.
    bytes: Vec<u8>,
    body_length: Option<usize>,
}

impl Incoming {
    /// The next parcel, unless the socket has run dry. `is_alive` is set if any byte has come.
    pub fn receive(&mut self, is_alive: &mut bool) -> io::Result<Option<Vec<u8>>> {
        loop {
            match (self.body_length, self.bytes.first_chunk()) {
                (None, Some(&length)) => {
                    let length = *self.body_length.insert(records::body_length(length)?);
                    self.bytes = Vec::with_capacity(length + LENGTH_BYTES);
                }
                (Some(length), _) if self.bytes.len() >= length => {
                    let mut next = Vec::with_capacity(LENGTH_BYTES);
                    next.extend(self.bytes.drain(length..));
                    self.body_length = None;
                    return records::parcel_in(std::mem::replace(&mut self.bytes, next), &mut self.cipher)
                        .map(Some);
                }
                _ => {}
            }
            match spilljoin_platform::read_into_spare(&*self.socket, &mut self.bytes) {
                Ok(0) => return Err(io::Error::other("it closed the connection")),
                Ok(_) => *is_alive = true,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(None),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }
}

pub(super) struct Outgoing {
    socket: Arc<TcpStream>,
    cipher: Cipher,
    /// The ends of records that the socket had no room for.
    unsent: Vec<u8>,
    pace: Pace,
}

impl Outgoing {
    /// Sends a parcel, or keeps what does not fit the socket. Gives the length of its record.
    pub fn send(&mut self, parcel: Vec<&[u8]>, encoder: &mut Encoder) -> io::Result<usize> {
        let has_backlog = !self.unsent.is_empty() || spilljoin_platform::has_backlog(&*self.socket);
        let record =
            encoder.record(parcel, self.pace.is_bottleneck(has_backlog, Instant::now), &mut self.cipher)?;
        let mut slices: Vec<_> = record.iter().map(|part| IoSlice::new(part)).collect();
        let mut rest = &mut slices[..];
        if self.unsent.is_empty() {
            write_what_fits(&self.socket, &mut rest)?;
        }
        rest.iter().for_each(|part| self.unsent.extend_from_slice(part));
        Ok(record.iter().map(|part| part.len()).sum())
    }

    /// Whether it waits for room in the socket.
    pub fn is_blocked(&self) -> bool {
        !self.unsent.is_empty()
    }

    /// Sends what was kept, and tells whether all of it has gone.
    pub fn flush(&mut self) -> io::Result<bool> {
        if !self.unsent.is_empty() {
            let mut rest = &mut [IoSlice::new(&self.unsent)][..];
            write_what_fits(&self.socket, &mut rest)?;
            self.unsent = rest.first().map_or(Vec::new(), |rest| rest.to_vec());
        }
        Ok(self.unsent.is_empty())
    }
}

fn write_what_fits(mut socket: &TcpStream, parts: &mut &mut [IoSlice]) -> io::Result<()> {
    while !parts.is_empty() {
        match socket.write_vectored(parts) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(length) => IoSlice::advance_slices(parts, length),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Tells whether a link is what holds its parcels up, so that compressing them pays.
#[derive(Default)]
struct Pace {
    behind_since: Option<Instant>,
    /// The parcels that may yet find no backlog, and still be compressed.
    grace: u32,
}

impl Pace {
    fn is_bottleneck(&mut self, has_backlog: bool, now: impl Fn() -> Instant) -> bool {
        self.behind_since = has_backlog.then(|| self.behind_since.unwrap_or_else(&now));
        self.grace = match self.behind_since {
            Some(since) if self.grace > 0 || now() - since >= LASTING_BACKLOG => CLEAR_PARCELS,
            _ => self.grace.saturating_sub(1),
        };
        self.grace > 0
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn only_a_lasting_backlog_starts_compressing_and_a_clear_link_ends_it() {
        let (mut pace, start) = (Pace::default(), Instant::now());
        let mut at =
            |millis, has_backlog| pace.is_bottleneck(has_backlog, || start + Duration::from_millis(millis));
        assert!(!at(0, true) && !at(15, true) && !at(16, false) && !at(30, true));
        assert!(at(50, true) && at(51, false) && at(52, true));
        assert_eq!((53..99).filter(|&millis| at(millis, false)).count(), CLEAR_PARCELS as usize - 1);
    }

    #[test]
    fn parcels_arrive_whole_and_in_order_through_a_socket_that_overflows() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut outgoing =
            Link::new(TcpStream::connect(listener.local_addr().unwrap()).unwrap(), None).unwrap().outgoing();
        let mut incoming = Link::new(listener.accept().unwrap().0, None).unwrap().incoming();
        let mut rng = fastrand::Rng::with_seed(2);
        let mut sent = Vec::new();
        while outgoing.flush().unwrap() || sent.len() % 5 != 0 {
            let mut parcel = vec![0; rng.usize(..200_000)];
            rng.fill(&mut parcel);
            outgoing.send(parcel.chunks(100).collect(), &mut Encoder::default()).unwrap();
            sent.push(parcel);
        }
        let mut received = Vec::new();
        while received.len() < sent.len() {
            outgoing.flush().unwrap();
            received.extend(incoming.receive(&mut false).unwrap());
        }
        assert!(received == sent);
    }
}
