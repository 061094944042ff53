//! Where a join's result went, and in what format.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use spilljoin_formats::{Compression, Format, OutputOptions};
use spilljoin_runtime::Job;
use spilljoin_sink::Destination;

/// What a job was asked to write.
pub struct Output {
    /// Without one, the rows are only counted.
    pub destination: Option<Destination>,
    format: Option<Format>,
    compression: Option<Compression>,
    /// The first part file that an earlier job left in the directory.
    older_part: Option<Part>,
}

#[derive(PartialEq)]
struct Part {
    path: PathBuf,
    modified: SystemTime,
}

impl Output {
    /// It must be made before the job runs.
    pub fn of(job: &Job) -> Self {
        Self {
            destination: job.output.clone(),
            format: job.output_format,
            compression: job.compression,
            older_part: job.output.as_ref().and_then(first_part),
        }
    }

    /// The format and the compression that the finished job wrote, if it wrote anything.
    pub fn format_in_words(&self) -> Option<String> {
        let destination = self.destination.as_ref()?;
        Some(match self.options(destination) {
            Some(OutputOptions { format, compression: Compression::None, .. }) => format.to_string(),
            Some(OutputOptions { format, compression, .. }) => {
                format!("{format}, compressed with {compression}")
            }
            None => "the one most like the left input's".into(),
        })
    }

    fn options(&self, destination: &Destination) -> Option<OutputOptions> {
        let usual = match (destination, self.format) {
            // The left input's contents decide, so only the parts' names tell. If the hosts wrote to their
            // own disks, this machine has no parts, or only older ones.
            (Destination::Directory(_), None) => {
                let part = first_part(destination).filter(|part| Some(part) != self.older_part.as_ref())?;
                Format::of_path(&part.path)?
            }
            _ => Format::CSV,
        };
        destination.options(self.format, self.compression, usual).ok()
    }
}

fn first_part(destination: &Destination) -> Option<Part> {
    let Destination::Directory(dir) = destination else { return None };
    let is_first = |path: &Path| path.file_prefix().is_some_and(|name| name == "part-00000");
    let path = dir.read_dir().ok()?.flatten().map(|entry| entry.path()).find(|path| is_first(path))?;
    Some(Part { modified: path.metadata().ok()?.modified().ok()?, path })
}
