//! Watches the nodes while the launcher waits for their responses, and names the one at fault.

mod starting;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};
use spilljoin_runtime::{Control, Dealer, ErrorKind, Progress};
use spilljoin_sink::FileWriter;
use spilljoin_storage::Transfers;

use self::starting::Stage;
use super::admission::Admission;
use super::blame::{INQUEST_TIME, Inquest, Suspicion};
use super::child::Child;
use super::event::Event;
use super::heartbeat::Heartbeat;
use super::member::Member;
use super::streams;
use crate::error::Error;
use crate::hosts::Cluster;
use crate::protocol::{Request, Response, heartbeat_period};

/// How long a node whose output has closed has to exit, so that its status can be told.
const EXIT_WAIT: Duration = Duration::from_millis(500);
/// How long dismissed nodes have to exit.
const DISMISSAL: Duration = Duration::from_millis(1800);

/// Dropping it ends every node.
pub(super) struct Supervisor<'a> {
    cluster: &'a Cluster,
    members: &'a [Member],
    control: &'a Control,
    /// Whether the nodes' output comes back to the launcher.
    collects_output: bool,
    heartbeat: Heartbeat,
    /// The members that have been launched so far.
    children: Vec<Child>,
    event_sender: Sender<Event>,
    events: Receiver<Event>,
    stages: Vec<Stage>,
    admission: Admission,
    /// The members that have asked for the binary.
    recipients: Vec<usize>,
    /// Whether the nodes have an assignment, and so send heartbeats.
    assigned: bool,
    progress: Vec<Progress>,
    transfers: Vec<Transfers>,
    /// For each forwarded input, by its number: one message for each piece that the node wants.
    input_demand: HashMap<usize, Sender<()>>,
    inquest: Inquest,
}

impl<'a> Supervisor<'a> {
    /// Launches the first nodes. The others follow while the launcher awaits the greetings.
    pub fn start(
        cluster: &'a Cluster,
        members: &'a [Member],
        collects_output: bool,
        control: &'a Control,
    ) -> Result<Self, Error> {
        let (event_sender, events) = unbounded();
        let mut this = Self {
            cluster,
            members,
            control,
            collects_output,
            heartbeat: Heartbeat::start(heartbeat_period(cluster.timeout), event_sender.clone())?,
            children: Vec::new(),
            event_sender,
            events,
            stages: vec![Stage::Launching; members.len()],
            admission: Admission::new(cluster)?,
            recipients: Vec::new(),
            assigned: false,
            progress: vec![Progress::default(); members.len()],
            transfers: vec![Transfers::default(); members.len()],
            input_demand: HashMap::new(),
            inquest: Inquest::default(),
        };
        this.launch_more()?;
        Ok(this)
    }

    pub fn await_greetings(&mut self) -> Result<(), Error> {
        while self.stages.iter().any(|stage| *stage != Stage::Greeted) {
            self.next_response()?;
            self.launch_more()?;
        }
        self.finish_starting()?;
        for child in &self.children {
            child.silent_beats.store(0, Relaxed);
        }
        self.assigned = true;
        Ok(())
    }

    /// Gives each node a request, and waits for the responses that `expected` accepts.
    pub fn ask<T>(
        &mut self,
        request: impl Fn(usize) -> Request,
        expected: impl Fn(Response) -> Option<T>,
    ) -> Result<Vec<T>, Error> {
        self.ask_and_deal(|index, _| request(index), expected, Dealer::default())
    }

    /// The same, for a step during which the nodes ask a dealer for their splits.
    pub fn ask_and_deal<T>(
        &mut self,
        request: impl Fn(usize, &mut Dealer) -> Request,
        expected: impl Fn(Response) -> Option<T>,
        mut dealer: Dealer,
    ) -> Result<Vec<T>, Error> {
        for (index, child) in self.children.iter().enumerate() {
            child.requests.send(request(index, &mut dealer));
        }
        let mut responses: Vec<_> = self.children.iter().map(|_| None).collect();
        while responses.iter().any(Option::is_none) {
            let Some((index, response)) = self.next_response()? else { continue };
            let out_of_turn = || self.lost(index, "answered out of turn".into());
            if let Response::WantsDeal(scan) = response {
                let deal = dealer.deal(index, scan).ok_or_else(out_of_turn)?;
                self.children[index].requests.send(Request::Deal(deal));
            } else {
                responses[index] = Some(expected(response).ok_or_else(out_of_turn)?);
            }
        }
        // All are done with this step, so no broken connection matters any more.
        self.inquest = Inquest::default();
        Ok(responses.into_iter().flatten().collect())
    }

    /// The traffic of all nodes with servers.
    pub fn transfers(&self) -> Transfers {
        self.transfers.iter().copied().sum()
    }

    /// Passes a pipe on to the first node, as it asks for it.
    pub fn forward_input(&mut self, input: usize, path: PathBuf) -> Result<(), Error> {
        let (sender, demand) = unbounded();
        self.input_demand.insert(input, sender);
        let requests = self.children[0].requests.clone();
        self.spawn("input", move || streams::forward(input, &path, &demand, &requests).map(|()| None))
    }

    /// Writes what the nodes send back.
    pub fn collect_output(&self, file: Arc<FileWriter>) -> Result<(), Error> {
        for (index, child) in self.children.iter().enumerate() {
            let output = child.output.clone();
            let requests = child.requests.clone();
            let file = Arc::clone(&file);
            self.spawn("output", move || {
                let last = streams::collect(&output, &file, &requests)?;
                Ok(last.map(|response| Event::Response(index, response)))
            })?;
        }
        Ok(())
    }

    /// Runs `work` on a thread, whose failure or last event comes back as an event.
    fn spawn(
        &self,
        name: &str,
        work: impl FnOnce() -> Result<Option<Event>, spilljoin_types::Error> + Send + 'static,
    ) -> Result<(), Error> {
        let events = self.event_sender.clone();
        thread::Builder::new().name(name.into()).spawn(move || match work() {
            Ok(None) => {}
            Ok(Some(event)) => _ = events.send(event),
            Err(error) => _ = events.send(Event::Failed(error)),
        })?;
        Ok(())
    }

    /// Deals with the next event, and gives it if it is the response to a request.
    fn next_response(&mut self) -> Result<Option<(usize, Response)>, Error> {
        let event = self.events.recv().unwrap_or(Event::Beat);
        if self.control.is_cancelled() {
            return Err(spilljoin_runtime::Error::Cancelled.into());
        }
        match event {
            Event::Greeted(index, greeting) => self.on_greeting(index, greeting)?,
            Event::Installing(index, step) => self.on_step(index, step)?,
            // A second launch has taken this one's place.
            Event::Ended(index, program) if program != self.children[index].program => {}
            Event::Ended(index, _) if self.stages[index] != Stage::Greeted => self.on_early_end(index)?,
            Event::Ended(index, _) => {
                let last_words = self.children[index].last_words(EXIT_WAIT);
                return Err(self.lost(index, format!("ended before the job did{last_words}")));
            }
            Event::Beat => {
                self.check_silence()?;
                self.check_inquest()?;
            }
            Event::Failed(error) => return Err(error.into()),
            Event::Response(index, response) => return self.take(index, response),
        }
        Ok(None)
    }

    fn take(&mut self, index: usize, response: Response) -> Result<Option<(usize, Response)>, Error> {
        match response {
            Response::Heartbeat(progress) => {
                self.progress[index] = progress;
                let total = self.progress.iter().copied().reduce(Progress::merge);
                self.control.set_progress(total.unwrap_or_default());
            }
            Response::Transfers(transfers) => self.transfers[index] = transfers,
            Response::Note(note) => self.control.note(note),
            Response::Log(line) => tracing::info!("{}: {line}", self.members[index].name()),
            Response::WantsInput(input) => {
                if let Some(demand) = self.input_demand.get(&input) {
                    let _ = demand.send(());
                }
            }
            Response::Suspects { peer, why } if peer < self.members.len() => {
                tracing::warn!(
                    "{} suspects {}: {why}",
                    self.members[index].name(),
                    self.members[peer].name()
                );
                self.inquest.add(Suspicion { accuser: index, suspect: peer, why });
            }
            Response::DifferentFiles(path) => {
                let [first, other] = [0, index].map(|index| self.members[index].name());
                return Err(Error::DifferentFiles { path, first, other });
            }
            Response::Failed { message, cause, local, retry } => {
                let node = self.members[index].name();
                return Err(match local {
                    true => Error::Lost { index, node, what: format!("failed: {message}"), cause },
                    false => Error::Failed { node, message, cause, retry },
                });
            }
            response => return Ok(Some((index, response))),
        }
        Ok(None)
    }

    fn check_silence(&mut self) -> Result<(), Error> {
        let timeout = self.cluster.timeout;
        let period = heartbeat_period(timeout);
        let seconds = timeout.as_secs_f64();
        // A launch command gets a little longer, to give its own account of a host that is down.
        let allowed = if self.assigned { timeout } else { timeout + INQUEST_TIME };
        let awaited = |&index: &usize| self.assigned || self.stages[index] != Stage::Greeted;
        let silent = |&index: &usize| period * self.children[index].silent_beats.load(Relaxed) > allowed;
        if let Some(index) = (0..self.children.len()).filter(awaited).find(silent) {
            let what = match self.stages[index] {
                Stage::Greeted => "has been silent for",
                Stage::Receiving => "was being sent spilljoin, but has been silent for",
                Stage::Launching | Stage::Relaunching { .. } => "did not start within",
            };
            let last_words = self.children[index].last_words(Duration::ZERO);
            return Err(self.lost(index, format!("{what} {seconds} s (--node-timeout){last_words}")));
        }
        Ok(())
    }

    fn check_inquest(&self) -> Result<(), Error> {
        let Some(Suspicion { accuser, suspect, why }) = self.inquest.verdict() else { return Ok(()) };
        Err(self.lost(*suspect, format!("is out of reach of {}: {why}", self.members[*accuser].name())))
    }

    fn lost(&self, index: usize, what: String) -> Error {
        Error::Lost { index, node: self.members[index].name(), what, cause: ErrorKind::Cluster }
    }
}

impl Drop for Supervisor<'_> {
    fn drop(&mut self) {
        for child in &self.children {
            child.requests.close();
        }
        let deadline = Instant::now() + DISMISSAL;
        for (child, stage) in self.children.iter_mut().zip(&self.stages) {
            let must_clean_up = matches!(stage, Stage::Receiving | Stage::Greeted);
            child.end(if must_clean_up { deadline } else { Instant::now() });
        }
    }
}
