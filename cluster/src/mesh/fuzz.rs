//! The mesh's part of the fuzz target: the handshake's first message, and a link's records.

use std::io;
use std::sync::LazyLock;

use super::handshake::{self, Credentials, Session};
use super::records::{COMPRESSED, DATA, END, HEARTBEAT, RecordReader, RecordWriter};
use crate::protocol::Secret;

const SECRET: Secret = [1; 32];

/// The writer's keys and the reader's. They differ from one process to the next.
static SESSIONS: LazyLock<Option<[Session; 2]>> = LazyLock::new(|| handshake::session_pair(SECRET).ok());

/// Tells whether the bytes start with a valid opening, or a valid stream of records.
pub(crate) fn parse(data: &[u8]) -> bool {
    let listener = Credentials { secret: SECRET, me: 0 };
    let is_opening = data.first_chunk().is_some_and(|opening| listener.read_opening(opening).is_ok());
    let is_plain = read_records(data, None).is_ok();
    let is_sealed = SESSIONS.as_ref().is_some_and(|[_, session]| read_records(data, Some(session)).is_ok());
    is_opening || is_plain || is_sealed
}

fn read_records(data: &[u8], session: Option<&Session>) -> io::Result<()> {
    let mut reader = RecordReader::new(data);
    // Smaller than most records, so that they are read in parts.
    let mut buffer = [0; 7];
    while reader.read(session, &mut buffer)? > 0 {}
    Ok(())
}

pub(crate) fn seeds() -> io::Result<Vec<Vec<u8>>> {
    let (_, opening) = Credentials { secret: SECRET, me: 1 }.open(0)?;
    let mut seeds = vec![opening.to_vec()];
    for session in [None, SESSIONS.as_ref().map(|[session, _]| session)] {
        let mut writer = RecordWriter::new();
        let mut wire = Vec::new();
        for (kind, data) in
            [(DATA, &b"some rows of a table"[..]), (COMPRESSED, &[7; 99]), (HEARTBEAT, b""), (END, b"")]
        {
            writer.write(&mut wire, session, kind, data)?;
        }
        seeds.push(wire);
    }
    Ok(seeds)
}
