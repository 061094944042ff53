//! The framing of a link. A record is a length and a body, which is encrypted between hosts.
//!
//! The body is a parcel, perhaps compressed, and then a byte that tells which. An empty parcel is a heartbeat.

use std::io;
use std::sync::Arc;

use lz4_flex::block;
use spilljoin_runtime::NetworkPlan;

use super::handshake::{Session, TAG};

pub(super) const LENGTH_BYTES: usize = 4;
/// Noise encrypts at most so many bytes at once.
const SEALED_BYTES: usize = u16::MAX as usize - TAG;
const MOST_PLAIN_BYTES: usize = NetworkPlan::MOST_PARCEL_BYTES + 1;
const MOST_BODY_BYTES: usize = MOST_PLAIN_BYTES + MOST_PLAIN_BYTES.div_ceil(SEALED_BYTES) * TAG;

const AS_IT_IS: u8 = 0;
/// One block of LZ4, after the length that it stands for.
const COMPRESSED: u8 = 1;

/// One direction's keys, unless the link is on loopback.
pub(super) struct Cipher {
    session: Option<Arc<Session>>,
    nonce: u64,
}

impl Cipher {
    pub fn new(session: Option<Arc<Session>>) -> Self {
        // The handshake has spent nonce 0.
        Self { session, nonce: 1 }
    }

    fn next_nonce(&mut self) -> u64 {
        self.nonce += 1;
        self.nonce - 1
    }
}

/// The buffers in which records are made. One serves many links.
#[derive(Default)]
pub(super) struct Encoder {
    length: [u8; LENGTH_BYTES],
    plain: Vec<u8>,
    compressed: Vec<u8>,
    sealed: Vec<u8>,
}

impl Encoder {
    /// The record of a parcel, both in parts. A parcel that compressing would not shorten goes as it is.
    pub fn record<'a>(
        &'a mut self,
        mut parts: Vec<&'a [u8]>,
        compresses: bool,
        cipher: &mut Cipher,
    ) -> io::Result<Vec<&'a [u8]>> {
        parts.push(&[AS_IT_IS]);
        if compresses || cipher.session.is_some() {
            self.plain.clear();
            parts.iter().for_each(|part| self.plain.extend_from_slice(part));
            let parcel = &self.plain[..self.plain.len() - 1];
            let compressed = compresses.then(|| compress(parcel, &mut self.compressed)).flatten();
            parts = vec![seal(compressed.unwrap_or(&self.plain), cipher, &mut self.sealed)?];
        }
        self.length = (parts.iter().map(|part| part.len()).sum::<usize>() as u32).to_le_bytes();
        parts.insert(0, &self.length);
        Ok(parts)
    }
}

fn room(buffer: &mut Vec<u8>, bytes: usize) -> &mut [u8] {
    buffer.resize(buffer.len().max(bytes), 0);
    &mut buffer[..bytes]
}

fn compress<'a>(parcel: &[u8], buffer: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    let body = room(buffer, LENGTH_BYTES + block::get_maximum_output_size(parcel.len()) + 1);
    body[..LENGTH_BYTES].copy_from_slice(&(parcel.len() as u32).to_le_bytes());
    let end = LENGTH_BYTES + block::compress_into(parcel, &mut body[LENGTH_BYTES..]).ok()?;
    body[end] = COMPRESSED;
    (end < parcel.len()).then_some(&body[..=end])
}

fn seal<'a>(body: &'a [u8], cipher: &mut Cipher, buffer: &'a mut Vec<u8>) -> io::Result<&'a [u8]> {
    let Some(session) = cipher.session.clone() else { return Ok(body) };
    let sealed = room(buffer, body.len() + body.len().div_ceil(SEALED_BYTES) * TAG);
    for (plain, sealed) in body.chunks(SEALED_BYTES).zip(sealed.chunks_mut(SEALED_BYTES + TAG)) {
        session.write_message(cipher.next_nonce(), plain, sealed).map_err(io::Error::other)?;
    }
    Ok(sealed)
}

/// The length of the body that follows these bytes.
pub(super) fn body_length(bytes: [u8; LENGTH_BYTES]) -> io::Result<usize> {
    let length =
        Some(u32::from_le_bytes(bytes) as usize).filter(|length| (1..=MOST_BODY_BYTES).contains(length));
    length.ok_or_else(|| io::Error::other("a message has an impossible length"))
}

/// The parcel in a record's body.
pub(super) fn parcel_in(body: Vec<u8>, cipher: &mut Cipher) -> io::Result<Vec<u8>> {
    let mut body = unseal(body, cipher)?;
    match body.pop() {
        Some(AS_IT_IS) => Ok(body),
        Some(COMPRESSED) => {
            decompress(&body).ok_or_else(|| io::Error::other("a compressed message is damaged"))
        }
        _ => Err(io::Error::other("a message is of no known kind")),
    }
}

fn decompress(body: &[u8]) -> Option<Vec<u8>> {
    let (length, compressed) = body.split_first_chunk()?;
    let mut parcel = vec![0; body_length(*length).ok()?];
    (block::decompress_into(compressed, &mut parcel).ok()? == parcel.len()).then_some(parcel)
}

fn unseal(body: Vec<u8>, cipher: &mut Cipher) -> io::Result<Vec<u8>> {
    let Some(session) = cipher.session.clone() else { return Ok(body) };
    let (mut plain, mut length) = (vec![0; body.len()], 0);
    for sealed in body.chunks(SEALED_BYTES + TAG) {
        let opened = session.read_message(cipher.next_nonce(), sealed, &mut plain[length..]);
        length += opened.map_err(|_| io::Error::other("a message was tampered with"))?;
    }
    plain.truncate(length);
    Ok(plain)
}

#[cfg(test)]
mod tests {
    use super::super::handshake::session_pair;
    use super::*;

    #[test]
    fn a_parcel_of_any_length_reads_back_and_only_one_that_shrinks_is_compressed() {
        let [sender, receiver] = session_pair([1; 32]).unwrap().map(Arc::new);
        let mut rng = fastrand::Rng::with_seed(1);
        for is_sealed in [false, true] {
            let [mut sending, mut receiving] =
                [&sender, &receiver].map(|keys| Cipher::new(is_sealed.then(|| Arc::clone(keys))));
            let mut encoder = Encoder::default();
            for length in [0, 1, 999, SEALED_BYTES - 1, SEALED_BYTES, NetworkPlan::MOST_PARCEL_BYTES] {
                for (compresses, is_random) in [(false, false), (true, false), (true, true)] {
                    let parcel: Vec<_> =
                        (0..length).map(|_| if is_random { rng.u8(..) } else { 7 }).collect();
                    let parts = parcel.chunks(100).collect();
                    let mut record = encoder.record(parts, compresses, &mut sending).unwrap().concat();
                    assert_eq!(record.len() < length, compresses && !is_random && length > 1);
                    let body = record.split_off(LENGTH_BYTES);
                    assert_eq!(body_length(record.try_into().unwrap()).unwrap(), body.len());
                    assert_eq!(parcel_in(body, &mut receiving).unwrap(), parcel);
                }
            }
        }
    }

    #[test]
    fn text_crosses_between_hosts_unreadable_and_a_changed_byte_is_a_fault() {
        let [sender, receiver] = session_pair([1; 32]).unwrap().map(Arc::new);
        let mut encoder = Encoder::default();
        let record = encoder.record(vec![b"a secret row"], false, &mut Cipher::new(Some(sender))).unwrap();
        let mut body = record[1..].concat();
        assert!(!body.windows(6).any(|bytes| bytes == b"secret"));
        body[4] ^= 1;
        let fault = parcel_in(body, &mut Cipher::new(Some(receiver))).unwrap_err();
        assert_eq!(fault.to_string(), "a message was tampered with");
    }
}
