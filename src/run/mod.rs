//! Running a job. Every join and every query, of the library or of the command, goes through here.

mod relay;

use spilljoin_runtime::{CountOutput, Handover, Job};

use crate::{Error, Monitor, Report};

/// A job whose options have been checked.
pub(crate) struct Run {
    pub job: Job,
    pub handover: Handover,
    /// Without one, the job runs on threads of this process.
    pub cluster: Option<spilljoin_cluster::Cluster>,
    pub monitor: Monitor,
    /// Present if the result is the number of the job's rows.
    pub count: Option<Count>,
}

/// A query's lone `count(*)`.
pub(crate) struct Count {
    pub column: String,
    /// False under `limit 0`.
    pub has_row: bool,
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
        let Self { mut job, mut handover, cluster, monitor, count } = self;
        monitor.reset();
        let destination = job.output.as_ref().filter(|_| !job.only_plans);
        let open = |(count, destination): (&Count, _)| {
            CountOutput::open(&job, destination, &count.column, handover.output.take(), monitor.control())
        };
        let count_output = count.as_ref().zip(destination).map(open).transpose().map_err(Error::new)?;
        if count.is_some() {
            job = Job { output: None, output_format: None, compression: None, escape_formulas: false, ..job };
        }
        let mut report = match &cluster {
            Some(cluster) => relay::run_on_cluster(job, handover, cluster, monitor.control())?,
            None => spilljoin_runtime::run_with(&job, handover, monitor.control()).map_err(Error::new)?,
        };
        if let Some(Count { column, has_row }) = count {
            if let Some(output) = count_output {
                output.commit(has_row.then_some(report.rows.output)).map_err(Error::new)?;
            }
            report.plan.columns = vec![column];
            report.rows.output = has_row.into();
        }
        let report = Report::new(report);
        monitor.keep(report.clone());
        Ok(report)
    }
}
