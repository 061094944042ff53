//! The consumers that give an exchange's rows to the join: one while it builds, and one while it probes.

use std::collections::HashMap;
use std::sync::Arc;

use spilljoin_formats::Allowance;
use spilljoin_frames::{KeyHasher, Row};
use spilljoin_hhj::{Building, HotKeys, Output, Probing};

use super::context::WorkerContext;
use super::loan::Loan;
use crate::error::Error;
use crate::exchange::{Consumer, Content, Message, MessageHandler, Reply, deliver};
use crate::plan::JoinStage;

/// Under any cap, a worker may hand out so many bytes of hot keys' partners.
const LEAST_PARTNER_BYTES: usize = 8 << 10;

pub(super) struct BuildConsumer<'a> {
    join: Building,
    loan: &'a Loan,
    output: &'a mut dyn Output,
    rows: u64,
}

impl<'a> BuildConsumer<'a> {
    pub fn new(join: Building, loan: &'a Loan, output: &'a mut dyn Output) -> Self {
        Self { join, loan, output, rows: 0 }
    }

    /// The rows that it has received.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn into_join(self) -> Building {
        self.join
    }
}

impl Consumer for BuildConsumer<'_> {
    fn take(&mut self, _: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.rows += count;
        Ok(self.join.insert(rows)?)
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        Ok(self.join.shrink(self.loan.raise(wanted)?)?)
    }

    fn output(&mut self) -> &mut dyn Output {
        self.output
    }
}

impl MessageHandler for BuildConsumer<'_> {
    fn receive(&mut self, message: Message) -> Result<Option<Reply>, Error> {
        deliver(&message, self)?;
        Ok(None)
    }
}

pub(super) struct ProbeConsumer<'a> {
    hasher: KeyHasher,
    join: Probing,
    loan: &'a Loan,
    output: &'a mut dyn Output,
    rows: u64,
    /// The build rows of each hot probe key.
    partners: HotKeys,
    /// The answer given for each key that this worker owns and was asked about.
    answers: HashMap<Vec<u8>, Option<Arc<Vec<u8>>>>,
    /// The bytes of partners that it may still hand out. Everyone must hold what all hand out.
    allowance: usize,
}

impl<'a> ProbeConsumer<'a> {
    pub fn new<'c: 'a>(
        stage: &JoinStage,
        join: Probing,
        context: &WorkerContext<'c>,
        output: &'a mut dyn Output,
    ) -> Self {
        let share = context.resources.grants.side_table as usize / context.endpoint.peers();
        let allowance = share.max(LEAST_PARTNER_BYTES);
        Self {
            hasher: context.plan.hasher(),
            join,
            loan: context.loan,
            output,
            rows: 0,
            partners: HotKeys::new(stage.returns(), stage.build),
            answers: HashMap::new(),
            allowance,
        }
    }

    /// The keys whose partners this worker handed out.
    pub fn hot_keys(&self) -> u64 {
        self.answers.values().flatten().count() as u64
    }

    /// The rows that it has received.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn into_join(self) -> Probing {
        self.join
    }

    /// The key and its partners, unless they are too large. The key's rows then go on coming here.
    fn answer(&mut self, request: Row) -> Result<Option<Arc<Vec<u8>>>, Error> {
        if let Some(answer) = self.answers.get(request.key()) {
            return Ok(answer.clone());
        }
        let Some(room) = self.allowance.checked_sub(request.bytes().len()) else { return Ok(None) };
        let answer =
            self.join.partners(request, room)?.map(|rows| Arc::new([request.bytes(), rows.bytes()].concat()));
        self.allowance = self
            .allowance
            .saturating_sub(answer.as_ref().map_or(request.bytes().len(), |answer| answer.len()));
        Ok(self.answers.entry(request.key().to_vec()).or_insert(answer).clone())
    }
}

impl Consumer for ProbeConsumer<'_> {
    fn take(&mut self, content: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.rows += count;
        if content == Content::HotRows {
            Ok(self.partners.probe(rows, self.output)?)
        } else {
            Ok(self.join.probe(rows, self.output)?)
        }
    }

    fn output(&mut self) -> &mut dyn Output {
        self.output
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        Ok(self.join.shrink(self.loan.raise(wanted)?, self.hasher, self.output)?)
    }

    fn has_partners(&self, key: &[u8]) -> bool {
        self.partners.contains(key)
    }
}

impl MessageHandler for ProbeConsumer<'_> {
    fn receive(&mut self, message: Message) -> Result<Option<Reply>, Error> {
        match message.content {
            Content::PartnerRequest => return self.answer(Row::at(message.bytes(), 0)),
            Content::Partners => {
                let key = Row::at(message.bytes(), 0);
                self.partners.insert(key.key(), &message.bytes()[key.bytes().len()..]);
            }
            _ => deliver(&message, self)?,
        }
        Ok(None)
    }
}
