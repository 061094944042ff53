//! Batches exist only in this process. A cluster takes and gives them through pipes, in Arrow's stream format.

use std::io::{self, BufReader, PipeReader, PipeWriter, Write};
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{Builder, Scope, ScopedJoinHandle};

use arrow_array::RecordBatch;
use arrow_ipc::reader::StreamReader;
use spilljoin_cluster::Cluster;
use spilljoin_formats::{BatchSource, BlockWriter, Format};
use spilljoin_runtime::{Control, Error as JobError, Handover, Job, Query, Report};
use spilljoin_sink::{BatchChannel, Destination};

use crate::Error;

/// The start of a message that never comes. A stream that merely stops would pass for a whole one.
const BROKEN_END: [u8; 8] = [0xff, 0xff, 0xff, 0xff, 0xff, 0, 0, 0];

/// A copy is planned for at least this cap, of which it uses only the sink's part. If the job's cap is too small, the
/// refusal and its advice must be the nodes', which need more than a copy does.
const LEAST_COPY_BYTES: u64 = 64 << 20;

type Relay<'scope> = ScopedJoinHandle<'scope, Result<(), JobError>>;

pub(super) fn run_on_cluster(
    mut job: Job,
    handover: Handover,
    cluster: &Cluster,
    control: &Arc<Control>,
) -> Result<Report, Error> {
    let sending = Arc::new(Control::default());
    std::thread::scope(|scope| {
        let mut sender = None;
        let mut input_pipes = Vec::new();
        let mut output = None;
        let run = || {
            let mut copies = Vec::new();
            for (input, batches) in
                handover.inputs.into_iter().enumerate().filter_map(|(input, batches)| Some((input, batches?)))
            {
                let (reader, writer) = pipe()?;
                let copy = copy_job(&job, input, &writer)?;
                job.inputs[input].pipe = Some(path_of(&reader));
                input_pipes.push(reader);
                copies.push((copy, batches, writer));
            }
            // The first node copies its pipes one after the other, in this order.
            let send_all = || {
                copies.into_iter().try_for_each(|(copy, batches, pipe)| send(copy, batches, pipe, &sending))
            };
            sender = Some(spawn(scope, send_all)?);
            if let Some(channel) = handover.output {
                let (reader, writer) = pipe()?;
                job.output = Some(Destination::File(path_of(&writer)));
                job.output_format = Some(Format::ARROW_STREAM);
                output = Some((writer, spawn(scope, move || receive(reader, &channel))?));
            }
            spilljoin_cluster::run(&job, cluster, control).map_err(Error::cluster)
        };
        let report = run();

        sending.cancel();
        drop(input_pipes);
        let received = output.map_or(Ok(()), |(writer, receiver)| {
            drop(writer);
            finish(receiver)
        });
        // A stream's own failure is the cause of the cluster's.
        let is_own = |error: &JobError| !matches!(error, JobError::Cancelled) && !error.is_output_closed();
        let failure = sender.and_then(|sender| finish(sender).err()).filter(is_own);
        let report = failure.map_or(report, |error| Err(Error::new(error)))?;
        received.map(|()| report).map_err(Error::new)
    })
}

fn pipe() -> Result<(PipeReader, PipeWriter), Error> {
    io::pipe().map_err(|source| {
        Error::new(spilljoin_types::Error::Write { path: "a pipe to the cluster".into(), source })
    })
}

fn path_of(pipe: &impl AsRawFd) -> PathBuf {
    format!("/dev/fd/{}", pipe.as_raw_fd()).into()
}

fn spawn<'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() -> Result<(), JobError> + Send + 'scope,
) -> Result<Relay<'scope>, Error> {
    Builder::new()
        .name("relay".into())
        .spawn_scoped(scope, work)
        .map_err(|error| Error::new(JobError::Spawn(error.to_string())))
}

fn finish(relay: Relay) -> Result<(), JobError> {
    relay.join().unwrap_or_else(|_| Err(JobError::Bug("it panicked".into())))
}

/// A job that writes one input to a pipe, in order and in batches of a size that a node can hold.
fn copy_job(job: &Job, input: usize, pipe: &PipeWriter) -> Result<Job, Error> {
    let (query, ()) = Query::parse("select * from batches", job, |_| ()).map_err(Error::new)?;
    Ok(Job {
        inputs: vec![job.inputs[input].clone()],
        query: Some(query),
        output: Some(Destination::File(path_of(pipe))),
        output_format: Some(Format::ARROW_STREAM),
        memory: job.memory.map(|memory| memory.max(LEAST_COPY_BYTES)),
        workers: Some(1),
        ..Job::new("", "", Vec::new())
    })
}

fn send(
    copy: Job,
    batches: BatchSource,
    mut pipe: PipeWriter,
    control: &Arc<Control>,
) -> Result<(), JobError> {
    let handover = Handover { inputs: vec![Some(batches)], output: None };
    spilljoin_runtime::run_with(&copy, handover, control)
        .map(drop)
        .inspect_err(|_| _ = pipe.write_all(&BROKEN_END))
}

fn receive(pipe: PipeReader, channel: &BatchChannel) -> Result<(), JobError> {
    let failed = |error| JobError::Bug(format!("the cluster's batches cannot be read: {error}"));
    let batches = StreamReader::try_new(BufReader::new(pipe), None).map_err(failed)?;
    // The first batch only tells the schema.
    for batch in [Ok(RecordBatch::new_empty(batches.schema()))].into_iter().chain(batches) {
        channel.write_batch(&batch.map_err(failed)?).transpose()?;
    }
    Ok(())
}
