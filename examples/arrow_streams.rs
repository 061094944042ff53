//! Joins a stream of Arrow batches with a file, takes the result as batches, and watches the join.
//!
//! `cargo run --example arrow_streams`

use std::error::Error;
use std::sync::Arc;

use spilljoin::arrow_array::cast::AsArray;
use spilljoin::arrow_array::types::Int64Type;
use spilljoin::arrow_array::{ArrayRef, Int64Array, RecordBatch, RecordBatchIterator, StringArray};
use spilljoin::{Input, Join, Monitor};

/// A thousand visits, by four customers in turn.
fn visits() -> Result<RecordBatch, Box<dyn Error>> {
    let customers = StringArray::from_iter_values((0..1000).map(|visit| format!("C{}", visit % 4 + 1)));
    let minutes = Int64Array::from_value(5, 1000);
    Ok(RecordBatch::try_from_iter([
        ("customer", Arc::new(customers) as ArrayRef),
        ("minutes", Arc::new(minutes)),
    ])?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let batch = visits()?;
    let stream = RecordBatchIterator::new(std::iter::repeat_n(batch.clone(), 500).map(Ok), batch.schema());
    let customers = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/customers.csv");

    // Any thread can call `monitor.progress()` or `monitor.cancel()`.
    let monitor = Monitor::new();
    let result = Join::of(Input::batches(stream), Input::path(customers))
        .on("customer", "customer_id")
        .select(["city", "minutes"])
        .memory(128 << 20)
        .monitor(&monitor)
        .batches()?;

    let mut in_lisbon = 0;
    for batch in result {
        let batch = batch?;
        let cities = batch["city"].as_string::<i32>();
        let minutes = batch["minutes"].as_primitive::<Int64Type>();
        for (city, minutes) in cities.iter().zip(minutes) {
            if city == Some("Lisbon") {
                in_lisbon += minutes.unwrap_or(0);
            }
        }
        println!("{} rows read so far", monitor.progress().rows_read);
    }

    let report = monitor.report().ok_or("the join has not ended")?;
    println!(
        "{} of {} visits had a customer; {in_lisbon} minutes in Lisbon",
        report.rows_output, report.rows_left
    );
    assert_eq!(report.rows_output, 375_000);
    assert_eq!(in_lisbon, 625_000);
    Ok(())
}
