//! Bulk data through the launcher: a pipe on its way to a node, and output on its way back.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::path::Path;

use crossbeam_channel::{Receiver, Sender};
use spilljoin_formats::{Assembler, Error};
use spilljoin_frames::Side;

use super::child::Letter;
use crate::protocol::{Answer, Order, PIECE_BYTES};

/// Sends one piece of a pipe for each request, and an empty one at its end.
pub(super) fn forward(
    side: Side,
    path: &Path,
    requests: &Receiver<()>,
    orders: &Sender<Letter>,
) -> Result<(), Error> {
    let unreadable = |source| Error::unreadable(path, source);
    let pipe =
        if path == "-" { io::stdin().as_fd().try_clone_to_owned().map(File::from) } else { File::open(path) };
    let pipe = pipe.map_err(unreadable)?;
    for () in requests {
        let mut piece = Vec::with_capacity(PIECE_BYTES);
        let length = (&pipe).take(PIECE_BYTES as u64).read_to_end(&mut piece).map_err(unreadable)?;
        if orders.send(Some((Order::Input(side), piece))).is_err() || length == 0 {
            break;
        }
    }
    Ok(())
}

/// Appends a node's blocks to the output, and gives the answer that follows them, unless the node ends.
pub(super) fn collect(
    output: &Receiver<(Answer, Vec<u8>)>,
    file: &Assembler,
    orders: &Sender<Letter>,
) -> Result<Option<Answer>, Error> {
    for (answer, index) in output {
        let Answer::Block(length) = answer else { return Ok(Some(answer)) };
        let mut cut_off = false;
        let appended = file.append(&index, length, |mut file| {
            let mut left = length;
            while left > 0 {
                let (_, piece) = output.recv().map_err(io::Error::other).inspect_err(|_| cut_off = true)?;
                file.write_all(&piece)?;
                left = left.saturating_sub(piece.len() as u64);
                let _ = orders.send(Some((Order::Credit, Vec::new())));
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
