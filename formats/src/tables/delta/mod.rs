//! Delta Lake: replays the `actions` of a table's `log`, from the newest back to a checkpoint.

mod actions;
mod files;
mod log;
mod schema;
mod statistics;

use std::collections::HashSet;
use std::path::Path;

use spilljoin_types::{Error, excerpt};

use self::actions::{FileAction, Metadata, Protocol};
use self::log::Segment;
use self::schema::Schema;
use super::access::{Access, REWRITE, damaged};
use super::deletes::{Deletes, Digest};
use super::snapshot::{Choice, Contents, Files};
use crate::format::SnapshotId;

/// The features that a table may require of its readers. A column of variants is refused only if it is needed.
const FEATURES: [&str; 11] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantShredding",
    "variantShredding-preview",
    "variantType",
    "variantType-preview",
];
const NEWEST_READER_VERSION: u32 = 3;

pub(super) fn read(root: &Path, choice: Choice, access: &Access) -> Result<Contents, Error> {
    let segment = Segment::find(root, choice, access)?;
    let (protocol, metadata) = settings(&segment, access)?;
    check_support(&protocol, &metadata, access)?;
    let schema = Schema::new(&metadata, protocol.maps_columns(), root)?;
    Ok(Contents {
        id: SnapshotId { number: Some(segment.version), schema: None },
        detected: Vec::new(),
        files: live_files(&segment, &schema, access)?,
        columns: schema.columns,
        deletes: Deletes::default(),
    })
}

/// The newest protocol and the newest metadata.
fn settings(segment: &Segment, access: &Access) -> Result<(Protocol, Metadata), Error> {
    let (mut protocol, mut metadata) = (None, None);
    access.visit(segment.commits().chain(segment.checkpoint()), |_, file| {
        if protocol.is_some() && metadata.is_some() {
            return Ok(());
        }
        actions::visit(file, &["protocol", "metaData"], access, |action| {
            protocol = protocol.take().or(action.protocol);
            metadata = metadata.take().or(action.meta_data);
            Ok(())
        })
    })?;
    protocol.zip(metadata).ok_or_else(|| damaged(&segment.dir, "it lacks the table's protocol or its schema"))
}

fn check_support(protocol: &Protocol, metadata: &Metadata, access: &Access) -> Result<(), Error> {
    let refuse =
        |what: String| Err(access.refuse(format!("a Delta table {what}, which is not supported"), REWRITE));
    if protocol.min_reader_version > NEWEST_READER_VERSION {
        return refuse(format!("with reader version {}", protocol.min_reader_version));
    }
    let features = protocol.reader_features.iter().flatten();
    let missing: Vec<_> = features.filter(|own| !FEATURES.contains(&own.as_str())).cloned().collect();
    if !missing.is_empty() {
        return refuse(format!("with the feature {}", excerpt(missing.join(", ").as_bytes())));
    }
    match metadata.format.as_ref().filter(|format| !format.provider.eq_ignore_ascii_case("parquet")) {
        Some(format) => refuse(format!("with files in the format {:?}", excerpt(format.provider.as_bytes()))),
        None => Ok(()),
    }
}

/// The files that have been added, and that no later commit has removed or added again.
fn live_files(segment: &Segment, schema: &Schema, access: &Access) -> Result<Files, Error> {
    /// A set takes this much for each member while it grows.
    const MEMBER_BYTES: usize = 56;
    let mut files = Files::new(access);
    // Paths that later commits have added, and paths with their deletion vectors that they have removed.
    let mut seen = HashSet::new();
    let mut keep_if_live = |add: &FileAction, seen: &HashSet<Digest>| {
        let name = add.name();
        if seen.contains(&name) || seen.contains(&add.identity()) {
            return Ok(None);
        }
        let entry = add.entry(schema, &segment.dir, access)?;
        files.add(&entry, name, add.modification_time.unwrap_or(0), access).map(|()| Some(name))
    };
    access.visit(segment.commits(), |_, file| {
        // One commit may remove a file and add it again, in either order.
        let mut removed = Vec::new();
        actions::visit(file, &["add", "remove"], access, |action| {
            removed.extend(action.remove.map(|remove| remove.identity()));
            let added = action.add.map_or(Ok(None), |add| keep_if_live(&add, &seen))?;
            seen.extend(added);
            access
                .check_room((seen.len() + removed.len()) * MEMBER_BYTES, "changes since its last checkpoint")
        })?;
        seen.extend(removed);
        Ok(())
    })?;

    // A checkpoint's removals are only for cleaning up.
    let mut unread: Vec<_> = segment.checkpoint().collect();
    for kinds in [&["add", "sidecar"][..], &["add"]] {
        access.visit(std::mem::take(&mut unread), |_, file| {
            actions::visit(file, kinds, access, |action| {
                if let Some(sidecar) = action.sidecar {
                    let path =
                        access.locate(&segment.dir.join("_sidecars"), &files::decoded(&sidecar.path))?;
                    unread.push((path, sidecar.size_in_bytes));
                }
                action.add.map_or(Ok(()), |add| keep_if_live(&add, &seen).map(drop))
            })
        })?;
    }
    Ok(files)
}
