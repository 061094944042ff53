//! Both ends prove the job's secret and agree on fresh keys, by the Noise protocol's NNpsk0 pattern.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use snow::{Builder, HandshakeState, StatelessTransportState};

use crate::protocol::{Secret, VERSION};

const PATTERN: &str = "Noise_NNpsk0_25519_ChaChaPoly_BLAKE2s";
/// The messages have fixed sizes, so a stranger has no length to lie about.
const KEY: usize = 32;
pub(super) const TAG: usize = 16;
/// The dialler's number and the one that it means to reach.
const NUMBERS: usize = 16;

/// The keys of a connection. The dialler's first nonce is spent on the handshake.
pub(super) type Session = StatelessTransportState;

#[derive(Clone, Copy)]
pub(super) struct Credentials {
    pub secret: Secret,
    pub me: usize,
}

fn refused(_: snow::Error) -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, "the other end does not know the job's secret")
}

impl Credentials {
    fn start(&self, dialling: bool) -> Result<HandshakeState, snow::Error> {
        let builder = Builder::new(PATTERN.parse()?).psk(0, &self.secret)?.prologue(VERSION.as_bytes())?;
        if dialling { builder.build_initiator() } else { builder.build_responder() }
    }

    pub fn initiate(&self, mut socket: &TcpStream, peer: usize) -> io::Result<Session> {
        let (mut noise, mut message) = (self.start(true).map_err(refused)?, [0; KEY + NUMBERS + TAG]);
        let numbers = [self.me as u64, peer as u64].map(u64::to_le_bytes);
        noise.write_message(numbers.as_flattened(), &mut message).map_err(refused)?;
        socket.write_all(&message)?;
        socket.read_exact(&mut message[..KEY + TAG])?;
        noise.read_message(&message[..KEY + TAG], &mut []).map_err(refused)?;
        let session = noise.into_stateless_transport_mode().map_err(refused)?;
        // The first message could be a replay. This one cannot.
        session.write_message(0, &[], &mut message[..TAG]).map_err(refused)?;
        socket.write_all(&message[..TAG]).map(|()| session)
    }

    /// Gives the dialler's number too.
    pub fn respond(&self, mut socket: &TcpStream) -> io::Result<(usize, Session)> {
        let (mut noise, mut message) = (self.start(false).map_err(refused)?, [0; KEY + NUMBERS + TAG]);
        let mut numbers = [[0; 8]; 2];
        socket.read_exact(&mut message)?;
        noise.read_message(&message, numbers.as_flattened_mut()).map_err(refused)?;
        let [peer, meant] = numbers.map(|number| u64::from_le_bytes(number) as usize);
        if meant != self.me {
            return Err(io::Error::other("the connection was meant for another node"));
        }
        noise.write_message(&[], &mut message).map_err(refused)?;
        socket.write_all(&message[..KEY + TAG])?;
        let session = noise.into_stateless_transport_mode().map_err(refused)?;
        socket.read_exact(&mut message[..TAG])?;
        session.read_message(0, &message[..TAG], &mut []).map_err(refused)?;
        Ok((peer, session))
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    /// Whether the dialler succeeds, and whom the listener, node 0, takes it for.
    fn meet(secret: Secret, meant: usize) -> (bool, Option<usize>) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let listening =
            std::thread::spawn(move || Credentials { secret: [1; 32], me: 0 }.respond(&listener.accept()?.0));
        let dialled = Credentials { secret, me: 2 }.initiate(&socket, meant);
        (dialled.is_ok(), listening.join().unwrap().ok().map(|(peer, _)| peer))
    }

    #[test]
    fn only_the_right_secret_for_the_right_node_connects() {
        assert_eq!(meet([1; 32], 0), (true, Some(2)));
        assert_eq!(meet([2; 32], 0), (false, None));
        assert_eq!(meet([1; 32], 1), (false, None));
    }
}
