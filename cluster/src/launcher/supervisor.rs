//! Watches the nodes while the launcher waits for their answers, and names the one at fault.

use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};
use spilljoin_formats::Assembler;
use spilljoin_frames::{Side, Sides};
use spilljoin_runtime::{Control, Progress};

use super::child::Child;
use super::heartbeat::Heartbeat;
use super::{Member, streams};
use crate::protocol::{Answer, Order, VERSION, heartbeat_period};
use crate::{Cluster, Error, Nodes};

/// After one node suspects another, the rest have this long to say what they see.
const INQUEST: Duration = Duration::from_millis(1200);
/// How long dismissed nodes have to exit.
const DISMISSAL: Duration = Duration::from_millis(1800);
/// The most launch commands whose node has yet to greet. By default, sshd starts to refuse connections
/// once ten are not authenticated, and a jump host sees them all.
const MAX_STARTING: usize = 8;

pub(super) enum Event {
    Greeted(usize),
    OtherVersion(usize, String),
    Answer(usize, Answer),
    /// The node's output has closed.
    Ended(usize),
    /// Time to count who is silent.
    Beat,
    /// A failure in one of the launcher's own threads.
    Failed(spilljoin_formats::Error),
}

/// Dropping it ends every node.
pub(super) struct Supervisor<'a> {
    cluster: &'a Cluster,
    members: &'a [Member],
    control: &'a Control,
    /// Whether the nodes' output comes back to the launcher.
    streams: bool,
    heartbeat: Heartbeat,
    /// The members that have been launched so far.
    children: Vec<Child>,
    events: (Sender<Event>, Receiver<Event>),
    greeted: Vec<bool>,
    /// Whether the nodes have an assignment, and so send heartbeats.
    assigned: bool,
    progress: Vec<Progress>,
    requests: Sides<Option<Sender<()>>>,
    /// Who suspects whom and why, and when that began.
    suspicions: Vec<(usize, usize, String)>,
    inquest: Option<Instant>,
}

impl<'a> Supervisor<'a> {
    /// Launches the first nodes. The others follow while the launcher awaits the greetings.
    pub fn start(
        cluster: &'a Cluster,
        members: &'a [Member],
        streams: bool,
        control: &'a Control,
    ) -> Result<Self, Error> {
        let events = unbounded();
        let mut this = Self {
            cluster,
            members,
            control,
            streams,
            heartbeat: Heartbeat::start(heartbeat_period(cluster.timeout), events.0.clone())?,
            children: Vec::new(),
            events,
            greeted: vec![false; members.len()],
            assigned: false,
            progress: vec![Progress::default(); members.len()],
            requests: Sides::default(),
            suspicions: Vec::new(),
            inquest: None,
        };
        this.launch_more()?;
        Ok(this)
    }

    /// Launches as many further members as may be starting at once.
    fn launch_more(&mut self) -> Result<(), Error> {
        let greeted = self.greeted.iter().filter(|&&greeted| greeted).count();
        let allowed = match self.cluster.nodes {
            Nodes::Local(_) => self.members.len(),
            Nodes::Hosts(..) => self.members.len().min(greeted + MAX_STARTING),
        };
        for index in self.children.len()..allowed {
            let member = &self.members[index];
            let command = match &self.cluster.nodes {
                Nodes::Local(_) => Command::new(&self.cluster.binary),
                Nodes::Hosts(_, launch) => launch.command(&member.host, &self.cluster.binary),
            };
            let program = command.get_program().to_string_lossy().into_owned();
            tracing::info!(?command, "starting {}", member.name());
            let child = Child::spawn(command, index, self.streams, &self.events.0)
                .map_err(|error| self.lost(index, format!("did not start: cannot run {program}: {error}")))?;
            self.heartbeat.add(&child);
            self.children.push(child);
        }
        Ok(())
    }

    pub fn await_greetings(&mut self) -> Result<(), Error> {
        while self.greeted.contains(&false) {
            self.next_answer()?;
            self.launch_more()?;
        }
        self.children.iter().for_each(|child| child.silent_beats.store(0, Relaxed));
        self.assigned = true;
        Ok(())
    }

    /// Gives each node an order, and waits for the answers that `expected` accepts.
    pub fn ask<T>(
        &mut self,
        order: impl Fn(usize) -> Order,
        expected: impl Fn(Answer) -> Option<T>,
    ) -> Result<Vec<T>, Error> {
        self.children.iter().enumerate().for_each(|(index, child)| child.send(order(index)));
        let mut answers: Vec<_> = self.children.iter().map(|_| None).collect();
        while answers.iter().any(Option::is_none) {
            if let Some((index, answer)) = self.next_answer()? {
                answers[index] =
                    Some(expected(answer).ok_or_else(|| self.lost(index, "answered out of turn".into()))?);
            }
        }
        // All are done with this step, so no broken connection matters any more.
        (self.suspicions, self.inquest) = (Vec::new(), None);
        Ok(answers.into_iter().flatten().collect())
    }

    /// Passes a pipe on to the first node, as it asks for it.
    pub fn forward_input(&mut self, side: Side, path: PathBuf) -> Result<(), Error> {
        let ((sender, requests), orders) = (unbounded(), self.children[0].orders.clone());
        self.requests[side] = Some(sender);
        self.spawn("input", move || streams::forward(side, &path, &requests, &orders).map(|()| None))
    }

    /// Writes what the nodes send back.
    pub fn collect_output(&self, file: Arc<Assembler>) -> Result<(), Error> {
        self.children.iter().enumerate().try_for_each(|(index, child)| {
            let (output, file, orders) = (child.output.clone(), Arc::clone(&file), child.orders.clone());
            self.spawn("output", move || {
                Ok(streams::collect(&output, &file, &orders)?.map(|answer| Event::Answer(index, answer)))
            })
        })
    }

    fn spawn(
        &self,
        name: &str,
        work: impl FnOnce() -> Result<Option<Event>, spilljoin_formats::Error> + Send + 'static,
    ) -> Result<(), Error> {
        let events = self.events.0.clone();
        let report = move || {
            work().unwrap_or_else(|error| Some(Event::Failed(error))).map(|event| events.send(event).is_ok())
        };
        Ok(thread::Builder::new().name(name.into()).spawn(report).map(drop)?)
    }

    /// Deals with the next event, and gives it if it is the answer to an order.
    fn next_answer(&mut self) -> Result<Option<(usize, Answer)>, Error> {
        let event = self.events.1.recv().unwrap_or(Event::Beat);
        if self.control.is_cancelled() {
            return Err(spilljoin_runtime::Error::Cancelled.into());
        }
        match event {
            Event::Greeted(index) => {
                tracing::debug!("{} has started", self.members[index].name());
                self.greeted[index] = true;
            }
            Event::OtherVersion(index, version) => {
                let advice = "install the same version there, or name it with --remote-binary";
                return Err(
                    self.lost(index, format!("has spilljoin version {version}, not {VERSION}; {advice}"))
                );
            }
            Event::Ended(index) => {
                let what = if self.greeted[index] { "ended before the job did" } else { "did not start" };
                let last_words = self.children[index].last_words(Duration::from_millis(500));
                return Err(self.lost(index, format!("{what}{last_words}")));
            }
            Event::Beat => self.check_silence()?,
            Event::Failed(error) => return Err(error.into()),
            Event::Answer(index, answer) => return self.take(index, answer),
        }
        Ok(None)
    }

    fn take(&mut self, index: usize, answer: Answer) -> Result<Option<(usize, Answer)>, Error> {
        match answer {
            Answer::Heartbeat(progress) => {
                self.progress[index] = progress;
                self.control
                    .set_progress(self.progress.iter().copied().reduce(Progress::merge).unwrap_or_default());
            }
            Answer::Note(note) => self.control.note(note),
            Answer::Log(line) => tracing::info!("{}: {line}", self.members[index].name()),
            Answer::WantsInput(side) => self.requests[side].iter().for_each(|requests| _ = requests.send(())),
            Answer::Suspects { peer, why } if peer < self.members.len() => {
                tracing::warn!(
                    "{} suspects {}: {why}",
                    self.members[index].name(),
                    self.members[peer].name()
                );
                self.suspicions.push((index, peer, why));
                self.inquest.get_or_insert_with(Instant::now);
            }
            Answer::Failed { message, local: true, .. } => {
                return Err(self.lost(index, format!("failed: {message}")));
            }
            Answer::Failed { message, retry, .. } => {
                return Err(Error::Failed { node: self.members[index].name(), message, retry });
            }
            answer => return Ok(Some((index, answer))),
        }
        Ok(None)
    }

    fn check_silence(&mut self) -> Result<(), Error> {
        let timeout = self.cluster.timeout;
        let period = heartbeat_period(timeout);
        let seconds = timeout.as_secs_f64();
        // A launch command gets a little longer, to give its own account of a host that is down.
        let patience = if self.assigned { timeout } else { timeout + INQUEST };
        let awaited = |&index: &usize| self.assigned || !self.greeted[index];
        let silent = |&index: &usize| period * self.children[index].silent_beats.load(Relaxed) > patience;
        if let Some(index) = (0..self.children.len()).filter(awaited).find(silent) {
            let what = if self.assigned { "has been silent for" } else { "did not start within" };
            let last_words = self.children[index].last_words(Duration::ZERO);
            return Err(self.lost(index, format!("{what} {seconds} s (--node-timeout){last_words}")));
        }
        if self.inquest.is_none_or(|since| since.elapsed() < INQUEST) {
            return Ok(());
        }
        // A node that is cut off suspects all the others, but each of them suspects only it.
        let accusers = |suspect: usize| {
            let accuses =
                |&accuser: &usize| self.suspicions.iter().any(|(by, of, _)| (*by, *of) == (accuser, suspect));
            (0..self.members.len()).filter(accuses).count()
        };
        let verdict =
            self.suspicions.iter().max_by_key(|(_, suspect, why)| (accusers(*suspect), why.len(), *suspect));
        verdict.map_or(Ok(()), |(accuser, suspect, why)| {
            Err(self.lost(*suspect, format!("is out of reach of {}: {why}", self.members[*accuser].name())))
        })
    }

    fn lost(&self, index: usize, what: String) -> Error {
        Error::Lost { index, node: self.members[index].name(), what }
    }
}

impl Drop for Supervisor<'_> {
    fn drop(&mut self) {
        self.children.iter().for_each(Child::dismiss);
        let deadline = Instant::now() + DISMISSAL;
        for (child, greeted) in self.children.iter_mut().zip(&self.greeted) {
            // One that has not greeted has nothing to clean up.
            child.end(if *greeted { deadline } else { Instant::now() });
        }
    }
}
