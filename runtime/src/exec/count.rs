//! The result of a query that selects only `count(*)`. Its job counts rows, and whoever leads that writes the number.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};
use arrow_schema::{DataType, Field, Schema};
use spilljoin_formats::{BlockWriter, Format, OutputSpec};
use spilljoin_sink::{ArraySink, BatchChannel, Destination, Target};

use crate::control::Control;
use crate::error::Error;
use crate::job::Job;

/// An output of one column, which has been opened.
pub struct CountOutput {
    sink: ArraySink,
    target: Option<Target>,
}

impl CountOutput {
    /// Opens the job's output for a column of this name. `channel` is for a destination that is the caller.
    pub fn open(
        job: &Job,
        destination: &Destination,
        name: &str,
        channel: Option<Arc<BatchChannel>>,
        control: &Control,
    ) -> Result<Self, Error> {
        let stores = job.leader_stores(&control.cancelled);
        for input in &job.inputs {
            destination.check_against(&stores, &input.path)?;
        }
        let field = Field::new(name, DataType::Int64, false);
        let options = job.output_options(Format::CSV)?;
        let output = OutputSpec { schema: Schema::new(vec![field.clone()]), options, has_header: true };
        let (writer, target): (Arc<dyn BlockWriter>, _) = match channel {
            Some(channel) => channel.announce(&output).map(|()| (channel as _, None))?,
            None => {
                let target = Target::open(&stores, destination, &output, 0..1, &job.leader_scratch_dir())?;
                (target.file(0), Some(target))
            }
        };
        Ok(Self { sink: ArraySink::new(vec![field], &output, writer, output.sink_limits()?.least)?, target })
    }

    /// Writes a row for any count, and commits the output.
    pub fn commit(mut self, count: Option<u64>) -> Result<(), Error> {
        let counts = Int64Array::from_iter_values(count.map(|count| count.try_into().unwrap_or(i64::MAX)));
        self.sink.write(&[Arc::new(counts) as ArrayRef])?;
        self.sink.flush()?;
        if let Some(target) = &mut self.target {
            target.finish()?;
            target.clear()?;
            target.publish()?;
            target.seal()?;
        }
        Ok(())
    }
}
