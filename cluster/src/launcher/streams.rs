//! Bulk data through the launcher: a pipe on its way to a node, and output on its way back.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::Path;

use crossbeam_channel::Receiver;
use spilljoin_sink::FileWriter;
use spilljoin_types::Error;

use super::child::RequestSender;
use crate::protocol::{PIECE_BYTES, Request, Response};

/// Sends one piece of a pipe each time the node wants one, and an empty one at its end.
pub(super) fn forward(
    input: usize,
    path: &Path,
    demand: &Receiver<()>,
    requests: &RequestSender,
) -> Result<(), Error> {
    let unreadable = |source| Error::unreadable(path, source);
    let pipe =
        if path == "-" { io::stdin().as_fd().try_clone_to_owned().map(File::from) } else { File::open(path) };
    let pipe = pipe.map_err(unreadable)?;
    for () in demand {
        let mut piece = Vec::with_capacity(PIECE_BYTES);
        let length = (&pipe).take(PIECE_BYTES as u64).read_to_end(&mut piece).map_err(unreadable)?;
        let is_open = requests.send_with_bytes(Request::Input(input), piece);
        if !is_open || length == 0 {
            break;
        }
    }
    Ok(())
}

/// Appends a node's blocks to the output, and gives the response that follows them, unless the node ends.
pub(super) fn collect(
    output: &Receiver<(Response, Vec<u8>)>,
    file: &FileWriter,
    requests: &RequestSender,
) -> Result<Option<Response>, Error> {
    for (response, index) in output {
        let Response::Block(length) = response else { return Ok(Some(response)) };
        let mut cut_off = false;
        let appended = file.append(&index, length, |file| {
            let mut left = length;
            while left > 0 {
                let (_, piece) = output.recv().map_err(io::Error::other).inspect_err(|_| cut_off = true)?;
                file.write_all(&piece)?;
                left = left.saturating_sub(piece.len() as u64);
                requests.send(Request::Credit);
            }
            Ok(())
        });
        // The node's end is the cause, and the supervisor hears of that by itself.
        if cut_off {
            break;
        }
        appended?;
    }
    Ok(None)
}
