//! An Iceberg table's file of metadata, and the snapshot and the schema that are read of it.

use std::io::BufReader;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use spilljoin_types::Error;

use super::schema;
use crate::format::{FileCompression, SnapshotId};
use crate::tables::access::{Access, REWRITE, damaged};
use crate::tables::columns::Declared;
use crate::tables::snapshot::Choice;

const NEWEST_FORMAT_VERSION: u32 = 3;

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Metadata {
    #[serde(skip)]
    pub path: PathBuf,
    format_version: u32,
    table_uuid: Option<String>,
    last_updated_ms: Option<i64>,
    #[serde(default)]
    location: String,
    /// The oldest first. They stay text, since there may be many and few are needed.
    #[serde(default)]
    schemas: Vec<Box<RawValue>>,
    current_schema_id: Option<i32>,
    #[serde(default)]
    partition_specs: Vec<PartitionSpec>,
    default_spec_id: Option<i32>,
    /// In format version 1, these two may take the place of the lists.
    schema: Option<Box<RawValue>>,
    partition_spec: Option<Vec<PartitionField>>,
    properties: Option<Properties>,
    current_snapshot_id: Option<i64>,
    snapshots: Option<Vec<Snapshot>>,
}

#[derive(Deserialize)]
struct Properties {
    /// JSON.
    #[serde(rename = "schema.name-mapping.default")]
    name_mapping: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct PartitionSpec {
    pub spec_id: i32,
    pub fields: Vec<PartitionField>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct PartitionField {
    pub source_id: Option<i32>,
    pub transform: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Snapshot {
    snapshot_id: i64,
    schema_id: Option<i32>,
    pub manifest_list: Option<String>,
    /// In format version 1, this may take the place of the list.
    pub manifests: Option<Vec<String>>,
    pub summary: Option<Summary>,
    key_id: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Summary {
    pub total_data_files: Option<String>,
}

/// What is read of a table.
pub(super) struct State<'a> {
    pub metadata: &'a Metadata,
    /// A table has none until it is written to.
    pub snapshot: Option<&'a Snapshot>,
    schema: &'a RawValue,
}

/// The refusal of a table of which any part is encrypted.
pub(super) fn encrypted(access: &Access) -> Error {
    access.refuse("an Iceberg table with encryption, which is not supported", REWRITE)
}

fn id_of(schema: &RawValue) -> i32 {
    #[derive(Deserialize)]
    #[serde(rename_all = "kebab-case")]
    struct Identified {
        schema_id: i32,
    }
    serde_json::from_str::<Identified>(schema.get()).map_or(0, |schema| schema.schema_id)
}

impl Metadata {
    pub fn read(path: PathBuf, access: &Access) -> Result<Self, Error> {
        let file = access.open(path, None)?;
        let stream = file.peek().and_then(FileCompression::of).and_then(|own| own.decompress(file.stream()?));
        let stream = BufReader::new(stream.map_err(|source| file.unreadable(source))?);
        let mut metadata: Self = serde_json::from_reader(stream).map_err(|error| match error.is_io() {
            true => file.unreadable(error.into()),
            false => damaged(&file.path, format!("as Iceberg's metadata: {error}")),
        })?;
        if metadata.format_version > NEWEST_FORMAT_VERSION {
            let what = format!(
                "an Iceberg table of format version {}, which is not supported",
                metadata.format_version
            );
            return Err(access.refuse(what, REWRITE));
        }
        if metadata.schemas.is_empty() {
            metadata.schemas.extend(metadata.schema.take());
        }
        if let Some(fields) = metadata.partition_spec.take().filter(|_| metadata.partition_specs.is_empty()) {
            metadata.partition_specs.push(PartitionSpec { spec_id: 0, fields });
        }
        metadata.schemas.sort_by_cached_key(|schema| id_of(schema));
        Ok(Self { path: file.path, ..metadata })
    }

    /// Whether it may be an earlier state of the same table.
    pub fn may_precede(&self, later: &Self) -> bool {
        let is_other = self.table_uuid.as_ref().zip(later.table_uuid.as_ref()).is_some_and(|(a, b)| a != b);
        !is_other && self.last_updated_ms <= later.last_updated_ms
    }

    /// The spec with an id, or else the default.
    pub fn spec(&self, id: Option<i32>) -> Option<&PartitionSpec> {
        let id = id.or(self.default_spec_id).unwrap_or(0);
        self.partition_specs.iter().find(|spec| spec.spec_id == id)
    }

    fn snapshot(&self, id: i64) -> Option<&Snapshot> {
        self.snapshots.iter().flatten().find(|snapshot| snapshot.snapshot_id == id)
    }

    /// The schema with an id, or else the current one.
    fn schema(&self, id: Option<i32>) -> Option<&RawValue> {
        let id = id.or(self.current_schema_id);
        self.schemas.iter().map(Box::as_ref).rfind(|schema| id.is_none_or(|id| id_of(schema) == id))
    }

    /// The pinned state, if it has that and the user has asked for no other snapshot.
    pub fn pinned(&self, choice: Choice) -> Option<State<'_>> {
        let SnapshotId { number, schema } = choice.pinned?;
        let snapshot = number.map_or(Some(None), |id| self.snapshot(id).map(Some))?;
        let state = State { metadata: self, snapshot, schema: self.schema(schema)? };
        choice.asked.is_none_or(|asked| Some(asked) == number).then_some(state)
    }

    /// The current snapshot has the current schema. One that is asked for has the schema that it was written with.
    pub fn state(&self, choice: Choice, access: &Access) -> Result<State<'_>, Error> {
        if let Some(state) = self.pinned(choice) {
            return Ok(state);
        }
        let current = self.current_snapshot_id.filter(|&id| id != -1);
        let missing = |id| match choice.asked {
            Some(_) => access.refuse(
                format!("an Iceberg table without a snapshot {id}"),
                current.map_or("it has none yet".into(), |current| format!("its current one is {current}")),
            ),
            None => damaged(&self.path, "it lacks its current snapshot"),
        };
        let snapshot =
            choice.asked.or(current).map(|id| self.snapshot(id).ok_or_else(|| missing(id))).transpose()?;
        if snapshot.is_some_and(|snapshot| snapshot.key_id.is_some()) {
            return Err(encrypted(access));
        }
        let schema = self.schema(choice.asked.and(snapshot).and_then(|snapshot| snapshot.schema_id));
        Ok(State {
            metadata: self,
            snapshot,
            schema: schema.ok_or_else(|| damaged(&self.path, "it lacks a schema"))?,
        })
    }
}

impl State<'_> {
    pub fn id(&self) -> SnapshotId {
        SnapshotId {
            number: self.snapshot.map(|snapshot| snapshot.snapshot_id),
            schema: Some(id_of(self.schema)),
        }
    }

    pub fn columns(&self, access: &Access) -> Result<Vec<Declared>, Error> {
        self.columns_of(self.schema, access)
    }

    fn columns_of(&self, schema: &RawValue, access: &Access) -> Result<Vec<Declared>, Error> {
        let Metadata { path, properties, .. } = self.metadata;
        let names = properties.as_ref().and_then(|properties| properties.name_mapping.as_deref());
        let names = names.map_or(Ok(Value::Null), serde_json::from_str);
        let names = names.map_err(|error| damaged(path, format!("its name mapping: {error}")))?;
        let schema = serde_json::from_str(schema.get())
            .map_err(|error| damaged(path, format!("its schema: {error}")))?;
        schema::columns(&schema, &names, &access.table)
            .ok_or_else(|| damaged(path, "its schema has no columns"))
    }

    /// The column that has the field with an id, with no other leaf. The field may since have been dropped or widened.
    pub fn key_column(&self, id: i32, access: &Access) -> Result<Declared, Error> {
        for schema in [self.schema].into_iter().chain(self.metadata.schemas.iter().rev().map(Box::as_ref)) {
            if let Some(column) = self.columns_of(schema, access)?.iter().find_map(|column| column.only(id)) {
                return Ok(column);
            }
        }
        Err(access.refuse(
            format!("an Iceberg table that deletes rows by field {id}, which cannot be read"),
            REWRITE,
        ))
    }

    /// Where a file is that the metadata names. A table that has been moved as a whole is read where it is now.
    pub fn locate(&self, uri: &str, access: &Access) -> Result<PathBuf, Error> {
        let Metadata { path, location, .. } = self.metadata;
        let root = path.parent().filter(|dir| dir.ends_with("metadata")).and_then(Path::parent);
        let list = self
            .snapshot
            .and_then(|own| own.manifest_list.iter().chain(own.manifests.iter().flatten()).next());
        let has_usual_layout =
            list.and_then(|list| below(list, location)).is_some_and(|list| list.starts_with("metadata/"));
        match root.filter(|_| has_usual_layout).zip(below(uri, location)) {
            Some((root, relative)) => Ok(root.join(relative)),
            None => access.locate(root.unwrap_or(Path::new("")), uri),
        }
    }
}

/// A URI's path from a folder that has it. Writers differ in how they spell the scheme.
fn below<'a>(uri: &'a str, folder: &str) -> Option<&'a str> {
    fn bare(uri: &str) -> &str {
        uri.split_once(":/").map_or(uri, |(_, rest)| rest).trim_start_matches('/')
    }
    let relative = bare(uri).strip_prefix(bare(folder).trim_end_matches('/'))?.strip_prefix('/')?;
    Some(relative.trim_start_matches('/')).filter(|_| !folder.is_empty())
}
