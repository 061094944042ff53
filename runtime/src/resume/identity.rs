//! What decides a job's result. A job whose identity has changed cannot use the slices of an earlier one.

use spilljoin_query::JoinOperator;
use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Value, json};
use spilljoin_formats::ReadOptions;
use spilljoin_frames::{Side, Sides};
use spilljoin_join::JoinPlan;
use spilljoin_scan::Catalog;
use spilljoin_types::KeyOptions;
use xxhash_rust::xxh3::xxh3_64;

use super::stored::Identity;
use crate::job::{Expressions, Job};

pub(super) fn of(job: &Job, join: &JoinOperator, catalogs: &Sides<Vec<&Catalog>>) -> Identity {
    let input = |side: Side| {
        let fingerprints = catalogs[side].iter().flat_map(|catalog| catalog.fingerprint.to_le_bytes());
        xxh3_64(&fingerprints.collect::<Vec<_>>())
    };
    let settings: String =
        settings(job, join).iter().map(|(name, value)| format!("{name}={value}\n")).collect();
    Identity { settings: xxh3_64(settings.as_bytes()), left: input(Side::Left), right: input(Side::Right) }
}

/// The options by name. Those that are not set are left out, so that a release may add more.
fn settings(job: &Job, join: &JoinOperator) -> BTreeMap<String, Value> {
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
        "format": output.options.format,
        "compression": output.options.compression,
        "escape_formulas": job.escape_formulas.then_some(true),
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
