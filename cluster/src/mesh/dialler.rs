//! The dialling end of a connection, which tries again until the listener has confirmed it.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::time::Duration;

use crossbeam_channel::Sender;

use super::Connection;
use super::handshake::{self, Credentials, REPLY_BYTES, TAG};
use crate::protocol::Address;

/// The pause between attempts doubles from the first to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
/// After this, the host's next address gets its turn.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// A peer's number, and how one attempt to reach it ended.
pub(super) type Dialled = (usize, io::Result<Connection>);

pub(super) struct Dialler {
    pub credentials: Credentials,
    pub peer: usize,
    pub address: Address,
    /// The silence after which an attempt is given up.
    pub timeout: Duration,
}

impl Dialler {
    /// Reports every attempt, until one succeeds or nobody waits for it any more.
    pub fn run(&self, outcomes: &Sender<Dialled>) {
        let mut pause = FIRST_PAUSE;
        loop {
            let outcome = self.try_each_address();
            let is_connected = outcome.is_ok();
            if outcomes.send((self.peer, outcome)).is_err() || is_connected {
                return;
            }
            std::thread::sleep(pause);
            pause = (2 * pause).min(LONGEST_PAUSE);
        }
    }

    fn try_each_address(&self) -> io::Result<Connection> {
        let Address { host, port } = &self.address;
        let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
        for address in (host.as_str(), *port).to_socket_addrs()? {
            outcome = outcome.or_else(|_: io::Error| self.attempt(address));
        }
        outcome.map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::other("it closed the connection"),
            io::ErrorKind::WouldBlock => io::Error::other("it did not answer"),
            _ => error,
        })
    }

    fn attempt(&self, address: SocketAddr) -> io::Result<Connection> {
        // Made beforehand, since the listener cannot tell a peer from a stranger until it has this.
        let (initiator, opening) = self.credentials.open(self.peer)?;
        let mut socket = TcpStream::connect_timeout(&address, (self.timeout / 2).min(CONNECT_TIMEOUT))?;
        socket.write_all(&opening)?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(self.timeout))?;

        let mut reply = [0; REPLY_BYTES];
        socket.read_exact(&mut reply)?;
        let session = initiator.read_reply(&reply)?;
        socket.write_all(&handshake::first_tag(&session)?)?;

        let mut confirmation = [0; TAG];
        socket.read_exact(&mut confirmation)?;
        handshake::check_first_tag(&session, &confirmation)?;
        Ok(Connection { peer: self.peer, socket, session })
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::super::handshake::OPENING_BYTES;
    use super::*;

    #[test]
    fn a_dialler_is_not_connected_until_it_is_told_so() {
        let secret = [1; 32];
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let dialler = Dialler {
            credentials: Credentials { secret, me: 1 },
            peer: 0,
            address: Address { host: "127.0.0.1".into(), port: listener.local_addr().unwrap().port() },
            timeout: Duration::from_secs(60),
        };
        let (sender, outcomes) = crossbeam_channel::unbounded();
        std::thread::spawn(move || dialler.run(&sender));
        for confirms in [false, false, true] {
            let (mut socket, _) = listener.accept().unwrap();
            let mut opening = [0; OPENING_BYTES];
            socket.read_exact(&mut opening).unwrap();
            let responder = Credentials { secret, me: 0 }.read_opening(&opening).unwrap();
            let (session, reply) = responder.reply().unwrap();
            socket.write_all(&reply).unwrap();
            socket.read_exact(&mut [0; TAG]).unwrap();
            if confirms {
                socket.write_all(&handshake::first_tag(&session).unwrap()).unwrap();
            }
        }
        let connected: Vec<_> = outcomes.iter().map(|(_, outcome)| outcome.is_ok()).collect();
        assert_eq!(connected, [false, false, true]);
    }
}
