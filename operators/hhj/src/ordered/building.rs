//! The first half of a join by order: its build rows are sorted, or divided by key.

use super::block::Block;
use super::choice::Choice;
use super::cutting::Cutter;
use super::partitions::Partitions;
use super::probing::Build;
use super::{OrderedProbing, OrderedRule, block_bytes, budget};
use crate::{Config, Error, Method, Output, RoundStats};
use spilljoin_spill::Sorter;
use spilljoin_spill::SpillFile;

/// A join by order that is receiving its build input.
pub struct OrderedBuilding {
    config: Config,
    rule: OrderedRule,
    has_keys: bool,
    sorter: Sorter,
    choice: Choice,
    /// In place of the sorter, once rows with keys have not fitted.
    partitions: Option<Partitions>,
    file: SpillFile,
    pub(super) round: RoundStats,
}

impl OrderedBuilding {
    /// Starts a join. It holds as many bytes as the frames of `config` would, and has no use for its policies.
    /// Unless it `has_keys`, all rows have the same join key.
    pub fn new(config: Config, rule: OrderedRule, has_keys: bool) -> Self {
        Self {
            rule,
            has_keys,
            sorter: Sorter::new(budget(&config), config.spill.clone()),
            choice: Choice::default(),
            partitions: None,
            file: SpillFile::new(config.spill.clone()),
            round: RoundStats::new(0, Method::Sorted, config.build, false),
            config,
        }
    }

    /// Takes build rows, laid end to end.
    pub fn insert(&mut self, rows: &[u8]) -> Result<(), Error> {
        self.round.build_bytes += rows.len() as u64;
        if !self.fits_with(rows.len()) {
            self.divide()?;
        }
        match &mut self.partitions {
            Some(partitions) => partitions.push(&self.config, &mut self.file, rows),
            None => {
                self.choice.see_build_rows(rows);
                Ok(self.sorter.push(rows)?)
            }
        }
    }

    /// Whether the rows so far, and so many bytes more, may become one block.
    fn fits_with(&mut self, bytes: usize) -> bool {
        let block_bytes = self.sorter.resident().map(|buffer| {
            let groups = if self.has_keys { buffer.len() } else { 1 };
            Block::bytes_for(&self.rule, buffer.rows().len() + bytes, buffer.len(), groups)
        });
        block_bytes.is_some_and(|bytes| bytes <= budget(&self.config)) && self.sorter.has_room_for(bytes)
    }

    /// Moves the rows so far into partitions, if they have keys to be divided by.
    fn divide(&mut self) -> Result<(), Error> {
        // A partition is not divided again: sorting copes with one huge key, which no hash would split.
        let may_divide = self.has_keys && self.round.depth == 0 && self.partitions.is_none();
        let Some(buffer) = self.sorter.resident().filter(|_| may_divide) else {
            return Ok(());
        };
        let partitions = self.partitions.insert(Partitions::for_build(&self.config));
        // The rows still take the budget, so the buffers have only their least.
        let without_budget = Config { frames: 0, ..self.config.clone() };
        partitions.push(&without_budget, &mut self.file, std::mem::take(buffer).rows())
    }

    /// The bytes in a frame.
    pub fn frame_size(&self) -> usize {
        self.config.frame_size
    }

    /// The frames that it may hold now.
    pub fn budget(&self) -> usize {
        self.config.frames
    }

    /// Sets the budget, and spills what no longer fits.
    pub fn resize(&mut self, frames: usize) -> Result<(), Error> {
        if frames > std::mem::replace(&mut self.config.frames, frames) {
            return Ok(self.sorter.resize(budget(&self.config))?);
        }
        if !self.fits_with(0) {
            self.divide()?;
        }
        self.partitions.iter_mut().try_for_each(|partitions| partitions.flush(&mut self.file))?;
        Ok(self.sorter.resize(budget(&self.config))?)
    }

    /// Ends the build input.
    pub fn finish(mut self, output: &mut dyn Output) -> Result<OrderedProbing, Error> {
        if !self.fits_with(0) {
            self.divide()?;
        }
        let build = if let Some(mut partitions) = self.partitions.take() {
            partitions.flush(&mut self.file)?;
            let probe = Partitions::new(partitions.0.len());
            Build::Partitioned { build: partitions, probe }
        } else if self.fits_with(0)
            && let Some(buffer) = self.sorter.resident()
        {
            let (rows, positions) = std::mem::take(buffer).into_sorted();
            Build::Resident(Block::new(&self.rule, rows, positions))
        } else {
            let mut cutter = Cutter::new(&self.rule, block_bytes(&self.config));
            let output = std::cell::RefCell::new(output);
            let checkpoint = || Ok::<_, Error>(output.borrow_mut().checkpoint()?);
            self.sorter
                .drain(checkpoint, |row| checkpoint().and_then(|()| cutter.push(&mut self.file, row)))?;
            Build::on_disk(cutter.finish(&mut self.file)?)
        };
        let Self { config, rule, sorter, choice, file, round, .. } = self;
        // Each partition makes a choice of its own.
        let choice = if matches!(build, Build::Partitioned { .. }) { Choice::default() } else { choice };
        Ok(OrderedProbing::new(config, rule, file, build, choice, round, &sorter))
    }
}
