//! The launcher's hold on one node: its process, and the threads that read and write its pipes.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};
use spilljoin_platform::lock;

use super::event::{Event, Program};
use super::install::Step;
use crate::builds::Executable;
use crate::greeting::Greeting;
use crate::protocol::{self, Request, Response, VERSION};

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
    Script(String),
    Binary(Arc<Executable>),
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

    /// Gives a shell its commands.
    pub fn send_script(&self, script: String) {
        let _ = self.0.send(Outgoing::Script(script));
    }

    /// Gives the script the bytes that it has asked for.
    pub fn send_binary(&self, executable: Arc<Executable>) {
        let _ = self.0.send(Outgoing::Binary(executable));
    }

    /// Closes the node's input, which tells it to clean up and exit.
    pub fn close(&self) {
        let _ = self.0.send(Outgoing::Close);
    }
}

pub(super) struct Child {
    process: std::process::Child,
    pub program: Program,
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
        program: Program,
        index: usize,
        collects_output: bool,
        events: &Sender<Event>,
    ) -> io::Result<Self> {
        let mut process =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
        let pipes = process.stdin.take().zip(process.stdout.take()).zip(process.stderr.take());
        let ((stdin, stdout), stderr_pipe) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
        spilljoin_platform::widen_pipe(&stdout);
        let (request_sender, outgoing) = unbounded();
        let (output_sender, output) = unbounded();
        let (stderr_open, stderr_closed) = unbounded();
        let child = Self {
            process,
            program,
            requests: RequestSender(request_sender),
            output,
            silent_beats: Arc::default(),
            stderr: Arc::default(),
            stderr_closed,
        };

        thread::Builder::new().name("requests".into()).spawn(move || write_all(stdin, &outgoing))?;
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
            reader.read_all(stdout);
            let _ = reader.events.send(Event::Ended(index, program));
        })?;
        Ok(child)
    }

    /// Waits for the process to exit, and kills it at the deadline. Gives its status if it exited.
    pub fn end(&mut self, deadline: Instant) -> Option<ExitStatus> {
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
        let status = self.end(Instant::now() + wait);
        self.last_words_after(status)
    }

    /// The same, for a process that [`Child::end`] has ended with this result.
    pub fn last_words_after(&self, status: Option<ExitStatus>) -> String {
        let status = status.map(|status| format!(" ({status})")).unwrap_or_default();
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

/// Writes to a node's standard input until it is to be closed.
fn write_all(mut stdin: ChildStdin, outgoing: &Receiver<Outgoing>) -> io::Result<()> {
    for next in outgoing {
        match next {
            Outgoing::Request(request, bytes) => protocol::write(&mut stdin, &request, &[&bytes])?,
            Outgoing::Script(script) => stdin.write_all(script.as_bytes())?,
            Outgoing::Binary(executable) => {
                // Only `Close` can be queued during a transfer, and it should not wait for the end.
                for piece in executable.pieces().take_while(|_| outgoing.is_empty()) {
                    stdin.write_all(&piece?)?;
                }
            }
            Outgoing::Close => break,
        }
    }
    Ok(())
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
    /// Passes on what the node says, for as long as it can be understood.
    fn read_all(&self, stdout: ChildStdout) {
        let mut stdout = BufReader::with_capacity(READ_BUFFER_BYTES, stdout);
        let Some(greeting) = self.await_greeting(&mut stdout) else { return };
        let is_understood = greeting.version == VERSION;
        let _ = self.events.send(Event::Greeted(self.index, greeting));
        if !is_understood {
            return;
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
    }

    /// Reads lines up to the node's greeting, and passes on those of the installing script.
    fn await_greeting(&self, stdout: &mut BufReader<ChildStdout>) -> Option<Greeting> {
        let mut chatter = stdout.take(CHATTER_BYTES);
        loop {
            let mut line = Vec::new();
            chatter.read_until(b'\n', &mut line).ok().filter(|&length| length > 0)?;
            let line = String::from_utf8_lossy(&line);
            if let Some(greeting) = Greeting::parse(&line) {
                return Some(greeting);
            }
            if let Some(step) = Step::parse(&line) {
                // A transfer may take any time and any number of lines, as long as it moves.
                self.silent_beats.store(0, Relaxed);
                chatter.set_limit(CHATTER_BYTES);
                let _ = self.events.send(Event::Installing(self.index, step));
            }
        }
    }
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
