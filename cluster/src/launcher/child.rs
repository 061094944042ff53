//! The launcher's hold on one node: its process, and the threads that read and write its pipes.

use std::io::{self, BufRead, BufReader, Read};
use std::process::{ChildStderr, ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};
use spilljoin_platform::lock;

use super::supervisor::Event;
use crate::protocol::{self, Answer, GREETING, Order, VERSION};

/// How much a login script may print before the node's greeting, and how much of its errors is kept.
const CHATTER_BYTES: u64 = 64 << 10;
const KEPT_BYTES: usize = 2000;

/// An order and its bytes. `None` closes the node's input.
pub(super) type Letter = Option<(Order, Vec<u8>)>;

pub(super) struct Child {
    process: std::process::Child,
    pub orders: Sender<Letter>,
    /// Its blocks of output, and then its report, so that the report comes after they are written.
    pub output: Receiver<(Answer, Vec<u8>)>,
    /// The launcher's beats since the node was last heard from.
    pub silent_beats: Arc<AtomicU32>,
    stderr: Arc<Mutex<Vec<u8>>>,
    stderr_closed: Receiver<()>,
}

impl Child {
    /// `streams` tells whether the node's output comes back to the launcher.
    pub fn spawn(
        mut command: Command,
        index: usize,
        streams: bool,
        events: &Sender<Event>,
    ) -> io::Result<Self> {
        let mut process = command
            .arg("node")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        let pipes = process.stdin.take().zip(process.stdout.take()).zip(process.stderr.take());
        let ((mut stdin, stdout), stderr_pipe) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
        spilljoin_platform::widen_pipe(&stdout);
        let (orders, output, closed) = (unbounded::<Letter>(), unbounded(), unbounded());
        let child = Self {
            process,
            orders: orders.0,
            output: output.1,
            silent_beats: Arc::default(),
            stderr: Arc::default(),
            stderr_closed: closed.1,
        };

        thread::Builder::new().name("orders".into()).spawn(move || {
            orders
                .1
                .iter()
                .map_while(|letter| letter)
                .try_for_each(|(order, bytes)| protocol::write(&mut stdin, &order, &[&bytes]))
        })?;
        let kept = Arc::clone(&child.stderr);
        thread::Builder::new()
            .name("stderr".into())
            .spawn(move || (keep_tail(stderr_pipe, &kept), drop(closed.0)))?;
        let (events, heard) = (events.clone(), Arc::clone(&child.silent_beats));
        thread::Builder::new().name("answers".into()).spawn(move || {
            let mut stdout = BufReader::with_capacity(1024, stdout);
            let event = match greeting(&mut stdout) {
                Some(version) if version != VERSION => Event::OtherVersion(index, version),
                None => Event::Ended(index),
                Some(_) => {
                    let _ = events.send(Event::Greeted(index));
                    while let Ok((answer, bytes)) = protocol::read(&mut stdout) {
                        heard.store(0, Relaxed);
                        match answer {
                            Answer::Block(_) | Answer::Piece | Answer::Ran(_) if streams => {
                                _ = output.0.send((answer, bytes))
                            }
                            _ => _ = events.send(Event::Answer(index, answer)),
                        }
                    }
                    Event::Ended(index)
                }
            };
            let _ = events.send(event);
        })?;
        Ok(child)
    }

    pub fn send(&self, order: Order) {
        let _ = self.orders.send(Some((order, Vec::new())));
    }

    /// Tells the node to clean up and exit.
    pub fn dismiss(&self) {
        let _ = self.orders.send(None);
    }

    /// Waits for the process to exit, and kills it at the deadline. Gives its status if it exited.
    pub fn end(&mut self, deadline: Instant) -> Option<std::process::ExitStatus> {
        while Instant::now() < deadline && matches!(self.process.try_wait(), Ok(None)) {
            thread::sleep(Duration::from_millis(1));
        }
        self.process.try_wait().ok().flatten().or_else(|| {
            let _ = self.process.kill().and_then(|()| self.process.wait());
            None
        })
    }

    /// How the process ended and what it, or the launch command, said last.
    pub fn last_words(&mut self, patience: Duration) -> String {
        let status =
            self.end(Instant::now() + patience).map(|status| format!(" ({status})")).unwrap_or_default();
        let _ = self.stderr_closed.recv_timeout(Duration::from_millis(200));
        let said =
            String::from_utf8_lossy(&lock(&self.stderr)).split_whitespace().collect::<Vec<_>>().join(" ");
        if said.is_empty() { status } else { format!("{status}: {}", said.replace(char::is_control, "")) }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.dismiss();
        self.end(Instant::now());
    }
}

fn greeting(stdout: &mut BufReader<ChildStdout>) -> Option<String> {
    let mut lines = stdout.take(CHATTER_BYTES).split(b'\n').map_while(Result::ok);
    lines.find_map(|line| Some(String::from_utf8_lossy(&line).strip_prefix(GREETING)?.trim().to_owned()))
}

fn keep_tail(mut stderr: ChildStderr, kept: &Mutex<Vec<u8>>) {
    let mut buffer = [0; KEPT_BYTES];
    while let Ok(length @ 1..) = stderr.read(&mut buffer) {
        let mut kept = lock(kept);
        kept.extend_from_slice(&buffer[..length]);
        let excess = kept.len().saturating_sub(KEPT_BYTES);
        kept.drain(..excess);
    }
}
