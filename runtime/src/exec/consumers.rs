//! The consumers that give an exchange's rows to the join: one while it builds, and one while it probes.

use std::collections::HashMap;
use std::sync::Arc;

use spilljoin_formats::Allowance;
use spilljoin_frames::{Alone, KeyHasher, Returns, Row, Rows, Side, Sides};
use spilljoin_hhj::{Building, Output, Probing, return_alone};

use super::context::WorkerContext;
use super::loan::Loan;
use crate::error::Error;
use crate::exchange::{Consumer, Content, Message, MessageHandler, Reply, deliver};
use crate::plan::HashJoin;

/// The most pairs of a hot key in one call to the output.
const PAIR_BATCH: usize = 512;

/// Under any cap, a worker may hand out so many bytes of hot keys' partners.
const LEAST_PARTNER_BYTES: usize = 8 << 10;

/// The two facts about the join that the matching of hot keys needs.
struct Shared {
    returns: Returns,
    decision: Decision,
}

struct Decision {
    build: Side,
}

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
    shared: Shared,
    hasher: KeyHasher,
    join: Probing,
    loan: &'a Loan,
    output: &'a mut dyn Output,
    rows: u64,
    /// The build rows of each hot probe key.
    partners: HashMap<Vec<u8>, Vec<u8>>,
    /// The answer given for each key that this worker owns and was asked about.
    answers: HashMap<Vec<u8>, Option<Arc<Vec<u8>>>>,
    /// The bytes of partners that it may still hand out. Everyone must hold what all hand out.
    allowance: usize,
}

impl<'a> ProbeConsumer<'a> {
    pub fn new<'c: 'a>(
        stage: &HashJoin,
        join: Probing,
        context: &WorkerContext<'c>,
        output: &'a mut dyn Output,
    ) -> Self {
        let share = context.resources.grants.side_table as usize / context.endpoint.peers();
        let allowance = share.max(LEAST_PARTNER_BYTES);
        Self {
            shared: Shared { returns: stage.returns(), decision: Decision { build: stage.build } },
            hasher: context.plan.hasher(),
            join,
            loan: context.loan,
            output,
            rows: 0,
            partners: HashMap::new(),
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
        let (returns, probe) = (self.shared.returns, self.shared.decision.build.other());
        // Without pairs, one partner tells all that there is to know, if anything is.
        let most =
            if returns.has_pairs() { usize::MAX } else { usize::from(returns.alone(probe) != Alone::Never) };
        let Some(room) = self.allowance.checked_sub(request.bytes().len()) else { return Ok(None) };
        let answer = self
            .join
            .partners(request, most, room)?
            .map(|rows| Arc::new([request.bytes(), rows.bytes()].concat()));
        self.allowance = self
            .allowance
            .saturating_sub(answer.as_ref().map_or(request.bytes().len(), |answer| answer.len()));
        Ok(self.answers.entry(request.key().to_vec()).or_insert(answer).clone())
    }

    fn join_hot(&mut self, rows: &[u8]) -> Result<(), Error> {
        let (returns, build) = (self.shared.returns, self.shared.decision.build);
        let rows: Vec<_> = Rows::new(rows).collect();
        for run in rows.chunk_by(Row::same_key) {
            let partners = self
                .partners
                .get(run[0].key())
                .ok_or_else(|| Error::Bug("a hot key came before its partners".into()))?;
            return_alone(
                returns,
                build.other(),
                run.iter().map(|&row| (row, !partners.is_empty())),
                self.output,
            )?;
            if returns.has_pairs() {
                return_pairs(build, partners, run, self.output)?;
            }
        }
        Ok(())
    }
}

fn return_pairs(build: Side, partners: &[u8], rows: &[Row], output: &mut dyn Output) -> Result<(), Error> {
    if let Some(counter) = output.counter() {
        *counter += (rows.len() * Rows::new(partners).count()) as u64;
        return Ok(());
    }
    let mut pairs =
        rows.iter().flat_map(|row| Rows::new(partners).map(|partner| (partner.payload(), row.payload())));
    loop {
        let (partners, rows): (Vec<_>, Vec<_>) = pairs.by_ref().take(PAIR_BATCH).unzip();
        if rows.is_empty() {
            return Ok(());
        }
        let sides = Sides::oriented(build, partners, rows);
        output.pairs(&sides.left, &sides.right)?;
    }
}

impl Consumer for ProbeConsumer<'_> {
    fn take(&mut self, content: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.rows += count;
        if content == Content::HotRows {
            self.join_hot(rows)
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
        self.partners.contains_key(key)
    }
}

impl MessageHandler for ProbeConsumer<'_> {
    fn receive(&mut self, message: Message) -> Result<Option<Reply>, Error> {
        match message.content {
            Content::PartnerRequest => return self.answer(Row::at(message.bytes(), 0)),
            Content::Partners => {
                let key = Row::at(message.bytes(), 0);
                self.partners.insert(key.key().to_vec(), message.bytes()[key.bytes().len()..].to_vec());
            }
            _ => deliver(&message, self)?,
        }
        Ok(None)
    }
}
