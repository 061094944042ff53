//! Finds a job's contradictions before any input is opened.

use std::path::Path;

use spilljoin_formats::Format;
use spilljoin_frames::ByteSize;
use spilljoin_hhj::{MAX_BUDGET_BYTES, MIN_FRAME_SIZE, MIN_FRAMES};
use spilljoin_sink::Destination;

use super::{Job, MAX_SLICES, MAX_WORKERS, Resumable, Source};
use crate::error::Error;

const MAX_FRAME_SIZE: u64 = 1 << 30;

fn invalid(problem: impl Into<String>) -> Result<(), Error> {
    Err(Error::Invalid(problem.into()))
}

impl Job {
    /// Refuses a job that contradicts itself.
    pub fn check(&self) -> Result<(), Error> {
        match self.query {
            Some(_) => self.check_query()?,
            None => self.check_join()?,
        }
        self.check_inputs()?;
        self.check_sizes()?;
        self.check_resumable()?;
        if !self.partition_by.is_empty()
            && !self.only_plans
            && !matches!(self.output, Some(Destination::Directory(_)))
        {
            return invalid("--partition-by writes folders into a directory; give one with -o DIR/");
        }
        match (&self.output, self.output_format) {
            (Some(dir @ Destination::Directory(_)), None) => dir.check_path(None).map_err(Error::Invalid),
            _ => self.output_options(Format::CSV).map(drop),
        }
    }

    /// Refuses contradictions in how the inputs are reached and read.
    pub(crate) fn check_inputs(&self) -> Result<(), Error> {
        if let Some(problem) = self.inputs.iter().find_map(|input| input.options.contradiction()) {
            return invalid(problem);
        }
        if self.inputs.iter().filter(|input| input.path == Path::new("-")).count() > 1 {
            return invalid("only one input can be standard input");
        }
        if self.access.is_anonymous && self.access.uses_instance_credentials {
            return invalid("--anonymous contradicts --instance-credentials");
        }
        Ok(())
    }

    fn check_join(&self) -> Result<(), Error> {
        self.check_conditions()?;
        self.join_request().check_syntax()?;
        if self.suffix.is_empty() {
            return invalid("--suffix is empty, so it cannot make a name unique");
        }
        Ok(())
    }

    fn check_query(&self) -> Result<(), Error> {
        if self.build.is_some() {
            return invalid(
                "--build is not for queries, whose plan decides what each join has on its left and right",
            );
        }
        Ok(())
    }

    fn check_resumable(&self) -> Result<(), Error> {
        let Some(Resumable { slices }) = self.resumable else { return Ok(()) };
        if slices.is_some_and(|slices| !(1..=MAX_SLICES).contains(&slices)) {
            return invalid(format!("--resumable takes from 1 to {MAX_SLICES} slices"));
        }
        if self.resume_dir().is_none() {
            return invalid("--resumable keeps its slices in a directory; give one with -o DIR/");
        }
        match self.inputs.iter().position(Source::is_pipe) {
            Some(input) => Err(Error::not_resumable(self.side_of(input))),
            None => Ok(()),
        }
    }

    fn check_sizes(&self) -> Result<(), Error> {
        if self.workers.is_some_and(|workers| !(1..=MAX_WORKERS).contains(&workers)) {
            return invalid(format!("--workers must be from 1 to {MAX_WORKERS}"));
        }
        if let Some(frames) = self.frames
            && (frames < MIN_FRAMES || (frames as u64).saturating_mul(self.frame_size) > MAX_BUDGET_BYTES)
        {
            let bound = ByteSize(MAX_BUDGET_BYTES + 1);
            return invalid(format!(
                "--frames must be at least {MIN_FRAMES}, and hold less than {bound} in all"
            ));
        }
        if !(MIN_FRAME_SIZE as u64..=MAX_FRAME_SIZE).contains(&self.frame_size) {
            let least = ByteSize(MIN_FRAME_SIZE as u64);
            let most = ByteSize(MAX_FRAME_SIZE);
            return invalid(format!("--frame-size must be from {least} to {most}"));
        }
        if self.policies.partitions.is_some_and(|partitions| partitions < 2) {
            return invalid("--partitions must be at least 2");
        }
        Ok(())
    }
}
