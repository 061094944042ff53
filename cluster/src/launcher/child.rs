//! The launcher's hold on one node: its process, and the threads that read and write its pipes.

use std::io::{self, BufRead, BufReader, Read};
use std::process::{ChildStderr, ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};
use spilljoin_platform::lock;

use super::event::Event;
use crate::protocol::{self, GREETING, Request, Response, VERSION};

/// How much a login script may print before the node's greeting, and how much of its errors is kept.
const CHATTER_BYTES: u64 = 64 << 10;
const KEPT_BYTES: usize = 2000;
/// Small, so that the bytes of the output go past it and are not copied twice.
const READ_BUFFER_BYTES: usize = 1024;
/// How often the launcher looks whether a process has exited.
const POLL_INTERVAL: Duration = Duration::from_millis(1);
/// How long the last of a process's standard error may take to arrive.
const STDERR_WAIT: Duration = Duration::from_millis(200);

/// The queue to a node's standard input. Sending never waits. If the node has gone, the request is
/// dropped, and the supervisor hears of that from the node's output.
#[derive(Clone)]
pub(super) struct RequestSender(Sender<Outgoing>);

enum Outgoing {
    Request(Request, Vec<u8>),
    Close,
}

impl RequestSender {
    pub fn send(&self, request: Request) {
        self.send_with_bytes(request, Vec::new());
    }

    /// Tells whether the node's input is still open.
    pub fn send_with_bytes(&self, request: Request, bytes: Vec<u8>) -> bool {
        self.0.send(Outgoing::Request(request, bytes)).is_ok()
    }

    /// Closes the node's input, which tells it to clean up and exit.
    pub fn close(&self) {
        let _ = self.0.send(Outgoing::Close);
    }
}

pub(super) struct Child {
    process: std::process::Child,
    pub requests: RequestSender,
    /// Its blocks of output, and then its report, so that the report comes after they are written.
    pub output: Receiver<(Response, Vec<u8>)>,
    /// The launcher's beats since the node was last heard from.
    pub silent_beats: Arc<AtomicU32>,
    stderr: Arc<Mutex<Vec<u8>>>,
    stderr_closed: Receiver<()>,
}

impl Child {
    /// `collects_output` tells whether the node's output comes back to the launcher.
    pub fn spawn(
        mut command: Command,
        index: usize,
        collects_output: bool,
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
        let (request_sender, outgoing) = unbounded();
        let (output_sender, output) = unbounded();
        let (stderr_open, stderr_closed) = unbounded();
        let child = Self {
            process,
            requests: RequestSender(request_sender),
            output,
            silent_beats: Arc::default(),
            stderr: Arc::default(),
            stderr_closed,
        };

        thread::Builder::new().name("requests".into()).spawn(move || {
            while let Ok(Outgoing::Request(request, bytes)) = outgoing.recv() {
                if protocol::write(&mut stdin, &request, &[&bytes]).is_err() {
                    break;
                }
            }
        })?;
        let kept = Arc::clone(&child.stderr);
        thread::Builder::new().name("stderr".into()).spawn(move || {
            keep_tail(stderr_pipe, &kept);
            drop(stderr_open);
        })?;
        let reader = ResponseReader {
            index,
            events: events.clone(),
            output: output_sender,
            collects_output,
            silent_beats: Arc::clone(&child.silent_beats),
        };
        thread::Builder::new().name("responses".into()).spawn(move || {
            let last = reader.read_all(stdout);
            let _ = reader.events.send(last);
        })?;
        Ok(child)
    }

    /// Waits for the process to exit, and kills it at the deadline. Gives its status if it exited.
    pub fn end(&mut self, deadline: Instant) -> Option<std::process::ExitStatus> {
        while Instant::now() < deadline && matches!(self.process.try_wait(), Ok(None)) {
            thread::sleep(POLL_INTERVAL);
        }
        self.process.try_wait().ok().flatten().or_else(|| {
            let _ = self.process.kill().and_then(|()| self.process.wait());
            None
        })
    }

    /// How the process ended and what it, or the launch command, said last.
    pub fn last_words(&mut self, wait: Duration) -> String {
        let status = self.end(Instant::now() + wait).map(|status| format!(" ({status})")).unwrap_or_default();
        let _ = self.stderr_closed.recv_timeout(STDERR_WAIT);
        let said =
            String::from_utf8_lossy(&lock(&self.stderr)).split_whitespace().collect::<Vec<_>>().join(" ");
        if said.is_empty() { status } else { format!("{status}: {}", said.replace(char::is_control, "")) }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.requests.close();
        self.end(Instant::now());
    }
}

/// Reads a node's standard output.
struct ResponseReader {
    index: usize,
    events: Sender<Event>,
    output: Sender<(Response, Vec<u8>)>,
    collects_output: bool,
    silent_beats: Arc<AtomicU32>,
}

impl ResponseReader {
    /// Passes on what the node says, and gives the event that ends it.
    fn read_all(&self, stdout: ChildStdout) -> Event {
        let mut stdout = BufReader::with_capacity(READ_BUFFER_BYTES, stdout);
        match greeting(&mut stdout) {
            None => return Event::Ended(self.index),
            Some(version) if version != VERSION => return Event::OtherVersion(self.index, version),
            Some(_) => _ = self.events.send(Event::Greeted(self.index)),
        }
        while let Ok((response, bytes)) = protocol::read(&mut stdout) {
            self.silent_beats.store(0, Relaxed);
            let is_output = matches!(response, Response::Block(_) | Response::Piece | Response::Ran(_));
            if is_output && self.collects_output {
                let _ = self.output.send((response, bytes));
            } else {
                let _ = self.events.send(Event::Response(self.index, response));
            }
        }
        Event::Ended(self.index)
    }
}

/// The version in the node's first line.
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
