//! Brings each member from its launch to its greeting, with a second launch if it must be sent the binary.

use std::process::Command;
use std::time::Instant;

use spilljoin_frames::ByteSize;

use super::{EXIT_WAIT, Supervisor};
use crate::error::Error;
use crate::greeting::{Greeting, SKIP_CHECKSUM};
use crate::hosts::Nodes;
use crate::launcher::child::Child;
use crate::launcher::event::Program;
use crate::launcher::install::{self, Step};

/// The most launch commands whose node has yet to greet. By default, sshd starts to refuse connections
/// once ten are not authenticated, and a jump host sees them all.
const MAX_STARTING: usize = 8;

/// How far a member has got.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Stage {
    Launching,
    /// The first launch failed in this way, and a shell has been launched in its place.
    Relaunching {
        failure: String,
    },
    /// That shell has asked for the binary.
    Receiving,
    Greeted,
}

impl Supervisor<'_> {
    /// Launches as many further members as may be starting at once.
    pub(super) fn launch_more(&mut self) -> Result<(), Error> {
        let greeted = self.stages.iter().filter(|&stage| *stage == Stage::Greeted).count();
        let allowed = match self.cluster.nodes {
            Nodes::Local(_) => self.members.len(),
            Nodes::Hosts(..) => self.members.len().min(greeted + MAX_STARTING),
        };
        for index in self.children.len()..allowed {
            let child = self.launch(index, Program::Node)?;
            self.children.push(child);
        }
        Ok(())
    }

    fn launch(&self, index: usize, program: Program) -> Result<Child, Error> {
        let command = self.command(index, program);
        let name = command.get_program().to_string_lossy().into_owned();
        tracing::info!(?command, "starting {}", self.members[index].name());
        let child = Child::spawn(command, program, index, self.collects_output, &self.event_sender)
            .map_err(|error| self.lost(index, format!("did not start: cannot run {name}: {error}")))?;
        self.heartbeat.watch(&child);
        Ok(child)
    }

    fn command(&self, index: usize, program: Program) -> Command {
        let host = &self.members[index].host;
        let mut command = match (&self.cluster.nodes, program) {
            (Nodes::Hosts(_, launch), Program::Installer) => {
                return launch.command(host, install::SHELL.as_ref());
            }
            (Nodes::Hosts(_, launch), Program::Node) => launch.command(host, &self.cluster.binary),
            (Nodes::Local(_), _) => Command::new(&self.cluster.binary),
        };
        // Local nodes all run one file, so they cannot differ from each other.
        if matches!(self.cluster.nodes, Nodes::Local(_)) && !self.admission.wants_a_build() {
            command.env(SKIP_CHECKSUM, "1");
        }
        command.arg("node");
        command
    }

    pub(super) fn on_greeting(&mut self, index: usize, greeting: Greeting) -> Result<(), Error> {
        tracing::debug!("{} says {greeting}", self.members[index].name());
        if let Err(mismatch) = self.admission.admit(index, greeting) {
            return self.install_or_fail(index, mismatch.to_string());
        }
        self.stages[index] = Stage::Greeted;
        self.heartbeat.send_to(&self.children[index]);
        Ok(())
    }

    /// A launch has ended without a greeting.
    pub(super) fn on_early_end(&mut self, index: usize) -> Result<(), Error> {
        let status = self.children[index].end(Instant::now() + EXIT_WAIT);
        let last_words = self.children[index].last_words_after(status);
        let failure = format!("did not start{last_words}");
        let is_unreachable = match &self.cluster.nodes {
            Nodes::Hosts(_, launch) => status.is_some_and(|status| launch.never_arrived(status)),
            Nodes::Local(_) => false,
        };
        let what = match &self.stages[index] {
            // A second try would only double the wait for a host that is down.
            Stage::Launching if is_unreachable => failure,
            Stage::Relaunching { failure: first } if *first != failure => {
                format!("{first}; sending it this build failed too{last_words}")
            }
            Stage::Receiving => format!("ended while it was being sent spilljoin{last_words}"),
            _ => return self.install_or_fail(index, failure),
        };
        Err(self.lost(index, what))
    }

    /// Launches a member again, to install the binary, unless that is not allowed or has been tried.
    fn install_or_fail(&mut self, index: usize, failure: String) -> Result<(), Error> {
        let binary = self.admission.binary_to_send().filter(|_| self.stages[index] == Stage::Launching);
        let Some(binary) = binary else { return Err(self.lost(index, failure)) };
        tracing::info!("{} {failure}", self.members[index].name());
        self.children[index].requests.close();
        self.children[index].end(Instant::now() + EXIT_WAIT);
        self.children[index] = self.launch(index, Program::Installer)?;
        self.children[index].requests.send_script(install::script(&binary));
        self.stages[index] = Stage::Relaunching { failure };
        Ok(())
    }

    pub(super) fn on_step(&mut self, index: usize, step: Step) -> Result<(), Error> {
        match (step, &self.stages[index], self.admission.binary_to_send()) {
            (Step::Refused(refusal), ..) => return Err(self.lost(index, refusal.to_string())),
            (Step::WantsBinary, Stage::Relaunching { .. }, Some(binary)) => {
                self.children[index].requests.send_binary(binary);
                self.stages[index] = Stage::Receiving;
                self.recipients.push(index);
            }
            _ => {}
        }
        Ok(())
    }

    /// Once all have greeted, tells who was sent the binary, and compares the nodes with each other.
    pub(super) fn finish_starting(&mut self) -> Result<(), Error> {
        self.recipients.sort();
        let hosts: Vec<_> = self.recipients.iter().map(|&index| &*self.members[index].host.name).collect();
        if let Some(binary) = self.admission.binary_to_send()
            && !hosts.is_empty()
        {
            self.control.note(format!("sent spilljoin ({}) to {}", ByteSize(binary.bytes), hosts.join(", ")));
        }
        match self.admission.odd_one_out(self.members) {
            Some((index, mismatch)) => Err(self.lost(index, mismatch.to_string())),
            None => Ok(()),
        }
    }
}
