//! The mesh's part of the fuzz target: the handshake's first message, and a link's records.

use std::io;
use std::sync::{Arc, LazyLock};

use super::handshake::{self, Credentials, Session};
use super::records::{self, Cipher, Encoder};
use crate::protocol::Secret;

const SECRET: Secret = [1; 32];

/// The writer's keys and the reader's. They differ from one process to the next.
static SESSIONS: LazyLock<Option<[Arc<Session>; 2]>> =
    LazyLock::new(|| handshake::session_pair(SECRET).ok().map(|pair| pair.map(Arc::new)));

/// Tells whether the bytes start with a valid opening, or a valid stream of records.
pub(crate) fn parse(data: &[u8]) -> bool {
    let listener = Credentials { secret: SECRET, me: 0 };
    let is_opening = data.first_chunk().is_some_and(|opening| listener.read_opening(opening).is_ok());
    let is_plain = has_records(data, None);
    let is_sealed =
        SESSIONS.as_ref().is_some_and(|[_, session]| has_records(data, Some(Arc::clone(session))));
    is_opening || is_plain || is_sealed
}

fn has_records(mut data: &[u8], session: Option<Arc<Session>>) -> bool {
    let mut cipher = Cipher::new(session);
    let mut next = || {
        let (length, rest) = data.split_first_chunk()?;
        let body;
        (body, data) = rest.split_at_checked(records::body_length(*length).ok()?)?;
        records::parcel_in(body.into(), &mut cipher).ok().map(|_| data.is_empty())
    };
    std::iter::from_fn(&mut next).any(|is_last| is_last)
}

pub(crate) fn seeds() -> io::Result<Vec<Vec<u8>>> {
    let (_, opening) = Credentials { secret: SECRET, me: 1 }.open(0)?;
    let mut seeds = vec![opening.to_vec()];
    for session in [None, SESSIONS.as_ref().map(|[session, _]| Arc::clone(session))] {
        let (mut cipher, mut wire) = (Cipher::new(session), Vec::new());
        for (parcel, compresses) in [(&b"some rows of a table"[..], false), (&[7; 99], true), (b"", false)] {
            wire.extend(Encoder::default().record(vec![parcel], compresses, &mut cipher)?.concat());
        }
        seeds.push(wire);
    }
    Ok(seeds)
}
