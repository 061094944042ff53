//! Running a join. Every join of the library and of `spilljoin join` goes through here.

use spilljoin_runtime::{Handover, Job};

use crate::{Error, Monitor, Report};

/// A join whose options have been checked.
pub(crate) struct Run {
    pub job: Job,
    pub handover: Handover,
    /// Without one, the join runs on threads of this process.
    pub cluster: Option<spilljoin_cluster::Cluster>,
    pub monitor: Monitor,
}

impl Run {
    /// Runs the join to its end, and commits its output.
    pub fn execute(self) -> Result<Report, Error> {
        self.monitor.reset();
        let control = self.monitor.control();
        let report = match &self.cluster {
            Some(cluster) => spilljoin_cluster::run(&self.job, cluster, control).map_err(Error::cluster)?,
            None => spilljoin_runtime::run_with(&self.job, self.handover, control).map_err(Error::new)?,
        };
        let report = Report::new(report);
        self.monitor.keep(report.clone());
        Ok(report)
    }
}
