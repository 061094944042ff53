//! Running a job. Every join and every query, of the library or of the command, goes through here.

mod relay;

use spilljoin_runtime::{Handover, Job};

use crate::{Error, Monitor, Report};

/// A job whose options have been checked.
pub(crate) struct Run {
    pub job: Job,
    pub handover: Handover,
    /// Without one, the job runs on threads of this process.
    pub cluster: Option<spilljoin_cluster::Cluster>,
    pub monitor: Monitor,
}

impl Run {
    /// Runs the job to its end, and commits its output.
    pub fn execute(self) -> Result<Report, Error> {
        let report = self.run_job();
        // The program may go on for long, and the allocator would keep much of what the workers have freed.
        spilljoin_platform::return_freed_memory();
        report
    }

    fn run_job(self) -> Result<Report, Error> {
        let Self { mut job, handover, cluster, monitor } = self;
        monitor.reset();
        job.start = std::time::SystemTime::now();
        let report = match &cluster {
            Some(cluster) => relay::run_on_cluster(job, handover, cluster, monitor.control())?,
            None => spilljoin_runtime::run_with(&job, handover, monitor.control()).map_err(Error::new)?,
        };
        let report = Report::new(report);
        monitor.keep(report.clone());
        Ok(report)
    }
}
