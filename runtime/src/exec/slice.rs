//! One process's part in one slice of a resumable job.

use std::path::Path;
use std::sync::Arc;

use spilljoin_scan::Input;
use spilljoin_sink::Target;
use spilljoin_storage::{InputFile, OutputFile, StorageOptions, is_remote, overlapping};

use super::dealing::Dealing;
use super::node::PreparedNode;
use crate::error::Error;
use crate::exchange::Network;
use crate::plan::{STORED_EXTENSION, StoredPart, Terms};
use crate::report::ProcessOutcome;
use crate::resume::{pending_path, staged_part};

impl PreparedNode {
    /// Runs a slice, and leaves its parts for the job's leader to commit. `syncs` is for a node on another host, whose
    /// writes the leader cannot force to the disk.
    pub fn run_slice(
        &self,
        terms: Terms,
        network: &Arc<Network>,
        dealing: Dealing,
        stored: Vec<StoredPart>,
        syncs: bool,
    ) -> Result<ProcessOutcome, Error> {
        let (Some(dir), Some(slice)) = (self.opened.job.resume_dir(), terms.slice) else {
            return Err(Error::Bug("the plan is no slice".into()));
        };
        let mut resources = self.run_resources(terms, network, &dealing)?;
        let output = Some(self.logical_plan().output()).filter(|_| resources.plan.storing_stage.is_none());
        let extension = output.map_or(STORED_EXTENSION.into(), |output| output.options.extension());
        let store = self.stores().for_output(dir)?;
        let start_part = |worker| {
            let part = staged_part(dir, slice.part_name(worker, &extension));
            if !is_remote(dir) && !part.list.parent().is_some_and(Path::is_dir) {
                return Err(Error::DirectoryNotShared(dir.into()));
            }
            Ok((OutputFile::create(&*store, &part.list).inspect(|file| file.upload().expect_sync())?, part))
        };
        let first = self.opened.node.index * terms.network.workers;
        let parts = overlapping(dir, first..first + terms.network.workers, start_part)?;
        let mut target = match output.filter(|output| output.options.is_partitioned) {
            Some(output) => Target::of_lists(&store, parts, output, self.scratch_dir())?,
            None => Target::of_files(
                parts.into_iter().map(|(file, _)| file).collect(),
                output,
                self.scratch_dir(),
            )?,
        };
        resources.stored =
            overlapping(dir, stored, |part| self.open_stored(dir, &part).map(|file| (part, file)))?;
        let outcome = self.run_workers(resources, dealing, |worker| Some(target.writer(worker)))?;
        // Slices of different versions of a file would make a result that neither has.
        self.opened.inputs.iter().try_for_each(Input::check_unchanged)?;
        target.finish_files(syncs)?;
        target.publish()?;
        Ok(outcome)
    }

    fn open_stored(&self, dir: &Path, part: &StoredPart) -> Result<InputFile, Error> {
        let options = StorageOptions {
            store: &self.stores().for_input(dir, None)?,
            pipe: None,
            scratch_dir: self.scratch_dir(),
            scratch_limit: self.opened.job.max_spill,
            cancelled: &self.opened.control.cancelled,
        };
        Ok(InputFile::open(pending_path(dir, &part.name), None, options)?)
    }
}
