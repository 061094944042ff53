//! What decides a job's result. A job whose identity has changed cannot use the slices of an earlier one.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Value, json};
use spilljoin_formats::{OutputOptions, ReadOptions};
use spilljoin_frames::Side;
use spilljoin_join::JoinPlan;
use spilljoin_query::{Feed, JoinOperator, LogicalPlan, LogicalStage, Step};
use spilljoin_scan::Catalog;
use spilljoin_types::KeyOptions;
use xxhash_rust::xxh3::xxh3_64;

use super::stored::Identity;
use crate::job::{Expressions, Job, Query};

/// Rises whenever the bytes of stored rows change, or the slice that a row of a query belongs to.
const QUERY_LAYOUT: u32 = 1;

pub(super) fn of_join(
    job: &Job,
    join: &JoinOperator,
    output: OutputOptions,
    catalogs: &[Vec<&Catalog>],
) -> Identity {
    let [left, right] = Side::BOTH.map(|side| of_files(catalogs[side.position()].iter().copied()));
    Identity { settings: of_settings(&settings(job, join, output)), left, right }
}

pub(super) fn of_query(
    job: &Job,
    query: &Query,
    logical: &LogicalPlan,
    catalogs: &[Vec<&Catalog>],
) -> Identity {
    let options = logical.output().options;
    let result = json!({
        "query": query.sql(),
        "inference": job.inference,
        "format": options.format,
        "compression": options.compression,
        "escape_formulas": job.escape_formulas.then_some(true),
        "partition_by": (!job.partition_by.is_empty()).then_some(&job.partition_by),
    });
    let mut settings = BTreeMap::new();
    add_changed(&mut settings, "result", &result, &json!({}));
    add_changed(&mut settings, "keys", &job.keys, &KeyOptions::default());
    for (number, input) in job.inputs.iter().enumerate() {
        add_changed(&mut settings, &number.to_string(), &input.options, &ReadOptions::default());
    }
    let plan = json!([QUERY_LAYOUT, job.retry.sampling_all_rows, outline(logical)]).to_string();
    Identity {
        settings: of_settings(&settings),
        left: of_files(catalogs.iter().flatten().copied()),
        right: xxh3_64(plan.as_bytes()),
    }
}

fn of_files<'a>(catalogs: impl Iterator<Item = &'a Catalog>) -> u64 {
    xxh3_64(&catalogs.flat_map(|catalog| catalog.fingerprint.to_le_bytes()).collect::<Vec<_>>())
}

fn of_settings(settings: &BTreeMap<String, Value>) -> u64 {
    xxh3_64(settings.iter().map(|(name, value)| format!("{name}={value}\n")).collect::<String>().as_bytes())
}

/// All of a query's plan that the meaning of its slices depends on. That leaves out the names of files.
fn outline(logical: &LogicalPlan) -> Value {
    let feed = |feed: &Feed| json!([format!("{:?}", feed.origin), feed.filter, feed.reading.carried]);
    let stage = |stage: &LogicalStage| {
        let columns: Vec<_> = stage.output.schema.fields().iter().map(|field| field.name()).collect();
        json!([stage.detail, columns, Vec::from_iter(stage.feeds.iter().map(feed))])
    };
    let step = |step: &Step| json!([step.stage, format!("{:?}", step.cuts), step.percent, step.slices]);
    json!([Vec::from_iter(logical.stages.iter().map(stage)), Vec::from_iter(logical.steps.iter().map(step))])
}

/// The options by name. Those that are not set are left out, so that a release may add more.
fn settings(job: &Job, join: &JoinOperator, options: OutputOptions) -> BTreeMap<String, Value> {
    let join_plan = &*join.plan;
    let output = join_plan.output();
    let keys: Vec<_> = join_plan.key_names().iter().map(|names| [&names.left, &names.right]).collect();
    let columns: Vec<_> = output.schema.fields().iter().map(|field| field.name()).collect();
    let result = json!({
        "how": job.kind,
        "keys": keys,
        "columns": columns,
        "suffix": job.suffix,
        "validate": job.validate,
        "inference": job.inference,
        "format": options.format,
        "compression": options.compression,
        "escape_formulas": job.escape_formulas.then_some(true),
        "partition_by": (!job.partition_by.is_empty()).then_some(&job.partition_by),
        "expressions": (job.expressions != Expressions::default()).then_some(&job.expressions),
        "as_of": job.is_as_of().then(|| as_of(job, join_plan)),
        "keeps_order": job.keeps_order.then_some(true),
        "indicator": job.indicator,
        "renamed": join.has_new_names.then(|| join_plan.column_sources()),
    });
    let mut settings = BTreeMap::new();
    add_changed(&mut settings, "result", &result, &json!({}));
    add_changed(&mut settings, "keys", &job.keys, &KeyOptions::default());
    for side in Side::BOTH {
        add_changed(&mut settings, &side.to_string(), &job.input(side).options, &ReadOptions::default());
    }
    settings
}

fn as_of(job: &Job, join_plan: &JoinPlan) -> Value {
    let options = &job.as_of;
    json!([
        join_plan.as_of_columns(),
        options.direction.unwrap_or_default(),
        options.tolerance,
        options.is_strict
    ])
}

fn add_changed<T: Serialize>(settings: &mut BTreeMap<String, Value>, group: &str, options: &T, defaults: &T) {
    let defaults = json!(defaults);
    for (name, value) in json!(options).as_object().into_iter().flatten() {
        if *value != defaults[name] {
            settings.insert(format!("{group}.{name}"), value.clone());
        }
    }
}
