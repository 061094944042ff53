//! Both ends prove the job's secret and agree on fresh keys, by the Noise protocol's NNpsk0 pattern.
//!
//! | Message | From | Shows |
//! |---|---|---|
//! | Opening | Dialler | Who dials whom. It could be a replay. |
//! | Reply | Listener | That the listener has the secret |
//! | Proof | Dialler | That the opening was no replay |
//! | Confirmation | Listener | That the listener keeps this connection |
//!
//! The messages have fixed sizes, so a stranger has no length to lie about. Nothing here touches a socket.

use std::io;

use snow::{Builder, HandshakeState, StatelessTransportState};

use crate::protocol::{Secret, VERSION};

const PATTERN: &str = "Noise_NNpsk0_25519_ChaChaPoly_BLAKE2s";
const KEY: usize = 32;
pub(super) const TAG: usize = 16;
/// The dialler's number and the one that it means to reach.
const NUMBERS: usize = 16;

pub(super) const OPENING_BYTES: usize = KEY + NUMBERS + TAG;
pub(super) const REPLY_BYTES: usize = KEY + TAG;

pub(super) type Opening = [u8; OPENING_BYTES];
pub(super) type HandshakeReply = [u8; REPLY_BYTES];

/// The keys of a connection. Each direction's first nonce is spent on the handshake.
pub(super) type Session = StatelessTransportState;

#[derive(Clone, Copy)]
pub(super) struct Credentials {
    pub secret: Secret,
    pub me: usize,
}

/// A dialler that waits for the reply.
pub(super) struct Initiator(HandshakeState);

/// A listener that has read a valid opening.
pub(super) struct Responder {
    noise: HandshakeState,
    /// The node that the opening says it is from.
    pub peer: usize,
}

fn refused(_: snow::Error) -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, "the other end does not know the job's secret")
}

impl Credentials {
    fn builder(&self) -> Result<Builder<'_>, snow::Error> {
        Builder::new(PATTERN.parse()?).psk(0, &self.secret)?.prologue(VERSION.as_bytes())
    }

    pub fn open(&self, peer: usize) -> io::Result<(Initiator, Opening)> {
        let mut noise = self.builder().and_then(Builder::build_initiator).map_err(refused)?;
        let numbers = [self.me as u64, peer as u64].map(u64::to_le_bytes);
        let mut opening = [0; OPENING_BYTES];
        noise.write_message(numbers.as_flattened(), &mut opening).map_err(refused)?;
        Ok((Initiator(noise), opening))
    }

    pub fn read_opening(&self, opening: &Opening) -> io::Result<Responder> {
        let mut noise = self.builder().and_then(Builder::build_responder).map_err(refused)?;
        let mut numbers = [[0; 8]; 2];
        noise.read_message(opening, numbers.as_flattened_mut()).map_err(refused)?;
        let [peer, meant] = numbers.map(|number| u64::from_le_bytes(number) as usize);
        if meant != self.me {
            return Err(io::Error::other("the connection was meant for another node"));
        }
        Ok(Responder { noise, peer })
    }
}

impl Responder {
    pub fn reply(mut self) -> io::Result<(Session, HandshakeReply)> {
        let mut reply = [0; REPLY_BYTES];
        self.noise.write_message(&[], &mut reply).map_err(refused)?;
        Ok((self.noise.into_stateless_transport_mode().map_err(refused)?, reply))
    }
}

impl Initiator {
    pub fn read_reply(mut self, reply: &HandshakeReply) -> io::Result<Session> {
        self.0.read_message(reply, &mut []).map_err(refused)?;
        self.0.into_stateless_transport_mode().map_err(refused)
    }
}

/// The proof or the confirmation: an empty message under the fresh keys.
pub(super) fn first_tag(session: &Session) -> io::Result<[u8; TAG]> {
    let mut tag = [0; TAG];
    session.write_message(0, &[], &mut tag).map_err(refused)?;
    Ok(tag)
}

pub(super) fn check_first_tag(session: &Session, tag: &[u8]) -> io::Result<()> {
    session.read_message(0, tag, &mut []).map(drop).map_err(refused)
}

/// The dialler's and the listener's keys, from a handshake in memory.
pub(super) fn session_pair(secret: Secret) -> io::Result<[Session; 2]> {
    let (initiator, opening) = Credentials { secret, me: 1 }.open(0)?;
    let (listening, reply) = Credentials { secret, me: 0 }.read_opening(&opening)?.reply()?;
    Ok([initiator.read_reply(&reply)?, listening])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_right_secret_for_the_right_node_opens() {
        let taken_for = |secret, meant| {
            let (_, opening) = Credentials { secret, me: 2 }.open(meant).unwrap();
            let listener = Credentials { secret: [1; 32], me: 0 };
            listener.read_opening(&opening).ok().map(|responder| responder.peer)
        };
        assert_eq!(taken_for([1; 32], 0), Some(2));
        assert_eq!(taken_for([2; 32], 0), None);
        assert_eq!(taken_for([1; 32], 1), None);
    }

    #[test]
    fn a_proof_is_neither_a_confirmation_nor_good_for_another_connection() {
        let [dialling, listening] = session_pair([1; 32]).unwrap();
        let [_, other] = session_pair([1; 32]).unwrap();
        let proof = first_tag(&dialling).unwrap();
        assert!(check_first_tag(&listening, &proof).is_ok());
        assert!(check_first_tag(&dialling, &proof).is_err());
        assert!(check_first_tag(&other, &proof).is_err());
    }
}
