//! An entry point for fuzzing everything that a process of a cluster reads from another.

use std::io;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use spilljoin_runtime::{Job, Node, Progress};
use spilljoin_types::schema::Table;

use crate::mesh;
use crate::protocol::{self, Address, Assignment, InputAccess, OpenedInputs, Request, Response};

/// Reads the bytes as requests, as responses, as a handshake's opening and as a link's records. No bytes may
/// make it panic, hang, or allocate much more than their own length.
#[doc(hidden)]
pub fn fuzz_messages(data: &[u8]) {
    parse(data);
}

/// Valid inputs for [`fuzz_messages`].
#[doc(hidden)]
pub fn fuzz_seeds() -> io::Result<Vec<Vec<u8>>> {
    let tables = || vec![Table::empty("left.csv".into()), Table::empty("right.csv".into())];
    let requests = [
        Request::Heartbeat,
        Request::Open(Box::new(assignment())),
        Request::Sample(tables()),
        Request::Prepare(vec![Default::default()]),
        Request::Input(0),
    ];
    let responses = [
        Response::Heartbeat(Progress::default()),
        Response::Opened(Box::new(OpenedInputs {
            tables: tables(),
            catalogs: vec![Default::default(); 2],
            is_piped: false,
            port: 7000,
        })),
        Response::Failed {
            message: "the disk is full".into(),
            cause: spilljoin_runtime::ErrorKind::Io,
            local: true,
            retry: Default::default(),
        },
        Response::Suspects { peer: 1, why: "it fell silent".into() },
        Response::Block(8),
    ];
    let seeds: io::Result<Vec<_>> = requests.iter().map(encode).chain(responses.iter().map(encode)).collect();
    Ok([seeds?, mesh::fuzz::seeds()?].concat())
}

/// Tells whether any of the parsers found something valid.
fn parse(data: &[u8]) -> bool {
    let messages = count_messages::<Request>(data) + count_messages::<Response>(data);
    mesh::fuzz::parse(data) || messages > 0
}

fn count_messages<T: DeserializeOwned>(mut data: &[u8]) -> usize {
    std::iter::from_fn(|| protocol::read::<T>(&mut data).ok()).count()
}

fn encode(message: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut wire = Vec::new();
    protocol::write(&mut wire, message, &[b"k,a\n1,p\n"])?;
    Ok(wire)
}

fn assignment() -> Assignment {
    Assignment {
        job: Job::new("left.csv", "right.csv", vec![spilljoin_runtime::KeyList::parse("k")]),
        node: Node::ALONE,
        access: vec![InputAccess::Shared, InputAccess::Forwarded],
        directory: Some("/data".into()),
        address: Address { host: "127.0.0.1".into(), port: 0 },
        secret: [1; 32],
        remote: true,
        timeout: Duration::from_secs(10),
        credit: 4,
        log_level: "off".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_seed_is_valid_until_it_is_cut_short_and_no_mutation_panics() {
        let mut random = fastrand::Rng::with_seed(1);
        for seed in fuzz_seeds().unwrap() {
            assert!(parse(&seed), "{}", seed.escape_ascii());
            assert!(!parse(&seed[..seed.len() - 1]), "{}", seed.escape_ascii());
            for _ in 0..300 {
                let mut mutated = seed.clone();
                for _ in 0..random.usize(1..4) {
                    let at = random.usize(..mutated.len());
                    match random.u8(..4) {
                        0 => mutated[at] = random.u8(..),
                        1 => mutated[at] = random.u8(b'0'..=b'9'),
                        2 => mutated.insert(at, random.u8(..)),
                        _ => _ = mutated.remove(at),
                    }
                }
                fuzz_messages(&mutated);
            }
        }
    }
}
