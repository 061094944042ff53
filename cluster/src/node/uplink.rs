//! A node's line to its launcher.

use std::fs::File;
use std::io::{self, BufReader, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, unbounded};
use spilljoin_formats::{Block, BlockWriter};
use spilljoin_frames::{Side, Sides};
use spilljoin_platform::DeadMansSwitch;
use spilljoin_platform::lock;
use spilljoin_runtime::Control;

use crate::protocol::{self, Answer, Assignment, GREETING, Order, PIECE_BYTES, VERSION, heartbeat_period};

/// How long a dismissed node has to clean up.
const GRACE: Duration = Duration::from_millis(1500);

pub(super) struct Uplink {
    pub control: Arc<Control>,
    out: Arc<Mutex<File>>,
    orders: Receiver<Order>,
    inputs: Sides<Receiver<Vec<u8>>>,
    /// One for each piece of output that may be sent. Locked for the length of a block.
    credits: Mutex<Receiver<()>>,
}

/// Where the reading thread delivers. Dropping it wakes everyone who waits for the launcher.
struct Mailboxes {
    orders: Sender<Order>,
    inputs: Sides<Sender<Vec<u8>>>,
    credits: Sender<()>,
}

/// A failure to send means that the launcher has gone, which the reading thread finds out too.
fn send(out: &Mutex<File>, answer: &Answer, bytes: &[&[u8]]) {
    let _ = protocol::write(&mut *lock(out), answer, bytes);
}

impl Uplink {
    /// Greets the launcher, and waits for the assignment.
    pub fn open(abandon: fn()) -> io::Result<(Arc<Self>, Assignment)> {
        let mut out = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        let mut input = BufReader::new(File::from(io::stdin().as_fd().try_clone_to_owned()?));
        writeln!(out, "\n{GREETING}{VERSION}")?;
        let assignment = loop {
            if let (Order::Open(assignment), _) = protocol::read(&mut input)? {
                break *assignment;
            }
        };
        let out = Arc::new(Mutex::new(out));
        let noting = Arc::clone(&out);
        let control = Arc::new(Control::new(move |note| send(&noting, &Answer::Note(note.into()), &[])));
        let (orders, left, right, credits) = (unbounded(), unbounded(), unbounded(), unbounded());
        (0..assignment.credit).for_each(|_| _ = credits.0.send(()));
        let mailboxes = Mailboxes {
            orders: orders.0,
            inputs: Sides { left: left.0, right: right.0 },
            credits: credits.0,
        };
        let inputs = Sides { left: left.1, right: right.1 };
        let uplink = Arc::new(Self { control, out, orders: orders.1, inputs, credits: credits.1.into() });

        // Silence is counted in beats and not by the clock, so a job that was suspended whole resumes.
        let (silent_beats, period) = (Arc::new(AtomicU32::new(0)), heartbeat_period(assignment.timeout));
        let dismiss = move |control: &Control| {
            control.cancel();
            thread::sleep(GRACE);
            abandon();
        };
        let (control, heard) = (Arc::clone(&uplink.control), Arc::clone(&silent_beats));
        thread::Builder::new().name("orders".into()).spawn(move || {
            while let Ok((order, bytes)) = protocol::read(&mut input) {
                heard.store(0, Relaxed);
                mailboxes.deliver(order, bytes);
            }
            control.cancel();
            drop(mailboxes);
            dismiss(&control);
        })?;
        let (control, timeout, remote) = (Arc::clone(&uplink.control), assignment.timeout, assignment.remote);
        thread::Builder::new().name("watchdog".into()).spawn(move || {
            // The launcher can kill its own children, but not a frozen process on another host.
            let switch = remote.then(DeadMansSwitch::create);
            while period * silent_beats.fetch_add(1, Relaxed) < timeout + GRACE {
                switch.iter().for_each(|switch| switch.hold(timeout + 2 * GRACE));
                thread::sleep(period);
            }
            dismiss(&control);
        })?;
        let beating = Arc::clone(&uplink);
        thread::Builder::new().name("heartbeat".into()).spawn(move || {
            loop {
                beating.send(&Answer::Heartbeat(beating.control.progress()));
                thread::sleep(period);
            }
        })?;
        Ok((uplink, assignment))
    }

    pub fn send(&self, answer: &Answer) {
        send(&self.out, answer, &[]);
    }

    /// The next step of the job, unless the launcher has gone.
    pub fn next_order(&self) -> Option<Order> {
        self.orders.recv().ok()
    }

    /// A pipe that gives what the launcher reads from one of its own.
    pub fn forwarded(self: &Arc<Self>, side: Side) -> io::Result<File> {
        const AHEAD: usize = 8;
        let ((reader, mut writer), uplink) = (io::pipe()?, Arc::clone(self));
        spilljoin_platform::widen_pipe(&writer);
        (0..AHEAD).for_each(|_| self.send(&Answer::WantsInput(side)));
        // If the launcher goes first, this looks like the end of the input. But then nothing is committed.
        thread::Builder::new().name("input".into()).spawn(move || {
            while uplink.inputs[side]
                .recv()
                .is_ok_and(|bytes| !bytes.is_empty() && writer.write_all(&bytes).is_ok())
            {
                uplink.send(&Answer::WantsInput(side));
            }
        })?;
        Ok(OwnedFd::from(reader).into())
    }
}

impl Mailboxes {
    fn deliver(&self, order: Order, bytes: Vec<u8>) {
        match order {
            Order::Heartbeat => {}
            Order::Credit => _ = self.credits.send(()),
            Order::Input(side) => _ = self.inputs[side].send(bytes),
            step => _ = self.orders.send(step),
        }
    }
}

impl BlockWriter for Uplink {
    fn write(&self, block: Block) -> Result<(), spilljoin_formats::Error> {
        let credits = lock(&self.credits);
        send(&self.out, &Answer::Block(block.length()), &[block.index]);
        for piece in block.parts.iter().flat_map(|part| part.chunks(PIECE_BYTES)) {
            credits.recv().map_err(|_| spilljoin_formats::Error::OutputClosed)?;
            send(&self.out, &Answer::Piece, &[piece]);
        }
        Ok(())
    }

    fn is_busy(&self) -> bool {
        self.credits.try_lock().map_or(true, |credits| credits.is_empty())
    }
}
