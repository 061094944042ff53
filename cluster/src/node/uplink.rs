//! A node's line to its launcher.

use std::fs::File;
use std::io::{self, BufReader, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};
use spilljoin_formats::{Block, BlockWriter};
use spilljoin_platform::lock;
use spilljoin_runtime::{Control, Deal, Dealing};

use super::watchdog::Watchdog;
use crate::greeting::Greeting;
use crate::protocol::{self, Assignment, PIECE_BYTES, Request, Response, heartbeat_period};

/// The pieces of a forwarded pipe that may be on their way at once.
const PIECES_AHEAD: usize = 8;
const CREDIT_POLL_INTERVAL: Duration = Duration::from_millis(1);

pub(super) struct Uplink {
    pub control: Arc<Control>,
    out: Arc<Mutex<File>>,
    requests: Receiver<Request>,
    deals: Receiver<Deal>,
    inputs: Vec<Receiver<Vec<u8>>>,
    /// One for each piece of output that may be sent. Locked for the length of a block.
    credits: Mutex<Receiver<()>>,
    /// How many those are while no piece is on its way.
    all_credits: usize,
    /// The time that all workers together have spent in handing over blocks.
    writing: Mutex<Duration>,
}

/// Where the reading thread delivers. Dropping it wakes everyone who waits for the launcher.
struct Mailboxes {
    requests: Sender<Request>,
    deals: Sender<Deal>,
    inputs: Vec<Sender<Vec<u8>>>,
    credits: Sender<()>,
}

/// A failure to send means that the launcher has gone, which the reading thread finds out too.
fn send(out: &Mutex<File>, response: &Response, bytes: &[&[u8]]) {
    let _ = protocol::write(&mut *lock(out), response, bytes);
}

impl Uplink {
    /// Greets the launcher, and waits for the assignment.
    pub fn open(abandon: fn()) -> io::Result<(Arc<Self>, Assignment)> {
        let mut out = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        let mut input = BufReader::new(File::from(io::stdin().as_fd().try_clone_to_owned()?));
        writeln!(out, "\n{}", Greeting::own())?;
        let assignment = loop {
            if let (Request::Open(assignment), _) = protocol::read(&mut input)? {
                break *assignment;
            }
        };
        let out = Arc::new(Mutex::new(out));
        let noting = Arc::clone(&out);
        let control = Arc::new(Control::new(move |note| send(&noting, &Response::Note(note.into()), &[])));
        let (request_sender, requests) = unbounded();
        let (deal_sender, deals) = unbounded();
        let (input_senders, inputs) = assignment.access.iter().map(|_| unbounded()).unzip();
        let (credit_sender, credits) = unbounded();
        for _ in 0..assignment.credit {
            let _ = credit_sender.send(());
        }
        let mailboxes = Mailboxes {
            requests: request_sender,
            deals: deal_sender,
            inputs: input_senders,
            credits: credit_sender,
        };
        let uplink = Arc::new(Self {
            control,
            out,
            requests,
            deals,
            inputs,
            credits: credits.into(),
            all_credits: assignment.credit,
            writing: Mutex::default(),
        });

        let watchdog = Arc::new(Watchdog::new(Arc::clone(&uplink.control), abandon));
        let reader_watchdog = Arc::clone(&watchdog);
        thread::Builder::new()
            .name("requests".into())
            .spawn(move || mailboxes.fill(input, &reader_watchdog))?;
        let Assignment { timeout, remote, .. } = assignment;
        thread::Builder::new().name("watchdog".into()).spawn(move || watchdog.watch(timeout, remote))?;
        let beating = Arc::clone(&uplink);
        thread::Builder::new().name("heartbeat".into()).spawn(move || {
            loop {
                beating.send(&Response::Heartbeat(beating.control.progress()));
                thread::sleep(heartbeat_period(timeout));
            }
        })?;
        Ok((uplink, assignment))
    }

    pub fn send(&self, response: &Response) {
        send(&self.out, response, &[]);
    }

    /// The next step of the job, unless the launcher has gone.
    pub fn next_request(&self) -> Option<Request> {
        self.requests.recv().ok()
    }

    /// The line to the dealer, for a run that starts with these deals.
    pub fn dealing(self: &Arc<Self>, first: Vec<Deal>) -> Dealing {
        // A scan that reached a limit in the run before may have left an answer.
        self.deals.try_iter().for_each(drop);
        let uplink = Arc::clone(self);
        Dealing {
            first,
            ask: Arc::new(move |scan| uplink.send(&Response::WantsDeal(scan))),
            deals: self.deals.clone(),
        }
    }

    /// How long the workers have waited for the output's reader, in all. That is no sign of a slow node.
    pub fn time_writing(&self) -> Duration {
        *lock(&self.writing)
    }

    /// A pipe that gives what the launcher reads from one of its own.
    pub fn forwarded(self: &Arc<Self>, input: usize) -> io::Result<File> {
        let (reader, mut writer) = io::pipe()?;
        spilljoin_platform::widen_pipe(&writer);
        for _ in 0..PIECES_AHEAD {
            self.send(&Response::WantsInput(input));
        }
        let uplink = Arc::clone(self);
        // If the launcher goes first, this looks like the end of the input. But then nothing is committed.
        thread::Builder::new().name("input".into()).spawn(move || {
            for piece in &uplink.inputs[input] {
                if piece.is_empty() || writer.write_all(&piece).is_err() {
                    break;
                }
                uplink.send(&Response::WantsInput(input));
            }
        })?;
        Ok(OwnedFd::from(reader).into())
    }
}

impl Mailboxes {
    /// Delivers the launcher's requests until it closes its end, and then ends the node.
    fn fill(self, mut input: BufReader<File>, watchdog: &Watchdog) {
        while let Ok((request, bytes)) = protocol::read(&mut input) {
            watchdog.hear();
            self.deliver(request, bytes);
        }
        // The job is cancelled first, so that those who wake do not take this for the end of an input.
        watchdog.control.cancel();
        drop(self);
        watchdog.end_node();
    }

    fn deliver(&self, request: Request, bytes: Vec<u8>) {
        match request {
            Request::Heartbeat => {}
            Request::Deal(deal) => _ = self.deals.send(deal),
            Request::Credit => _ = self.credits.send(()),
            Request::Input(input) => _ = self.inputs.get(input).map(|pipe| pipe.send(bytes)),
            step => _ = self.requests.send(step),
        }
    }
}

impl BlockWriter for Uplink {
    fn write(&self, block: Block) -> Result<(), spilljoin_types::Error> {
        let started = Instant::now();
        let credits = lock(&self.credits);
        send(&self.out, &Response::Block(block.length()), &[block.index]);
        for piece in block.parts.iter().flat_map(|part| part.chunks(PIECE_BYTES)) {
            credits.recv().map_err(|_| spilljoin_types::Error::OutputClosed)?;
            send(&self.out, &Response::Piece, &[piece]);
        }
        *lock(&self.writing) += started.elapsed();
        Ok(())
    }

    fn await_written(&self) {
        let started = Instant::now();
        while lock(&self.credits).len() < self.all_credits && !self.control.is_cancelled() {
            thread::sleep(CREDIT_POLL_INTERVAL);
        }
        *lock(&self.writing) += started.elapsed();
    }

    fn is_busy(&self) -> bool {
        self.credits.try_lock().map_or(true, |credits| credits.is_empty())
    }
}
