//! A snapshot's manifests, and the data files and delete files that they list.

use std::collections::HashMap;
use std::path::PathBuf;

use apache_avro::types::Value;
use spilljoin_storage::InputFile;
use spilljoin_types::{Error, excerpt};

use super::avro::{count, field, items, text, visit_records};
use super::metadata::{PartitionSpec, State, encrypted};
use super::values::{integer, untyped};
use crate::tables::access::{Access, REWRITE, damaged};
use crate::tables::deletes::Digest;

/// The status of an entry whose file the snapshot no longer has.
const DELETED: i64 = 2;

pub(super) struct Manifests<'a> {
    all: Vec<Manifest>,
    state: &'a State<'a>,
    access: &'a Access,
}

#[derive(Default)]
struct Manifest {
    path: PathBuf,
    size: Option<u64>,
    spec: Option<i32>,
    has_deletes: bool,
    /// That of any entry which has none of its own.
    sequence: i64,
    /// How many of its entries are not deleted, as far as that is known.
    live_entries: i64,
}

/// What a listed file holds.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    Data,
    PositionDeletes,
    DeletionVector,
    EqualityDeletes,
}

/// A file that the snapshot has.
pub(super) struct ManifestEntry<'a> {
    pub content: Content,
    pub path: &'a str,
    pub size: u64,
    pub rows: u64,
    pub sequence: i64,
    pub spec: &'a PartitionSpec,
    /// A value for each field of the spec.
    pub partition: Vec<&'a Value>,
    record: &'a Value,
}

impl<'a> Manifests<'a> {
    pub fn of(state: &'a State<'a>, access: &'a Access) -> Result<Self, Error> {
        let mut manifests = Self { all: Vec::new(), state, access };
        let Some(snapshot) = state.snapshot else { return Ok(manifests) };
        match (&snapshot.manifest_list, &snapshot.manifests) {
            (Some(list), _) => {
                let file = access.open(state.locate(list, access)?, None)?;
                visit_records(&file, access, |record, _| manifests.add(record, &file))?;
                let promised =
                    snapshot.summary.as_ref().and_then(|summary| summary.total_data_files.as_ref());
                if manifests.all.is_empty() && promised.is_some_and(|files| files != "0") {
                    return Err(damaged(&file.path, "it lists no manifest"));
                }
            }
            (None, Some(uris)) => {
                let manifest =
                    |uri: &String| Ok(Manifest { path: state.locate(uri, access)?, ..Manifest::default() });
                manifests.all = uris.iter().map(manifest).collect::<Result<_, Error>>()?;
            }
            (None, None) => return Err(damaged(&state.metadata.path, "its snapshot has no manifests")),
        }
        Ok(manifests)
    }

    fn add(&mut self, record: &Value, list: &InputFile) -> Result<(), Error> {
        const MANIFEST_BYTES: usize = 384;
        self.check_unencrypted(record)?;
        let number = |name| integer(field(record, name));
        let uri =
            text(record, "manifest_path").ok_or_else(|| damaged(&list.path, "a manifest has no path"))?;
        // Java has named these counts otherwise than the specification.
        let counts = [
            "added_files_count",
            "existing_files_count",
            "added_data_files_count",
            "existing_data_files_count",
        ];
        self.all.push(Manifest {
            path: self.state.locate(uri, self.access)?,
            size: count(record, "manifest_length"),
            spec: number("partition_spec_id").map(|id| id as i32),
            has_deletes: number("content").is_some_and(|content| content != 0),
            sequence: number("sequence_number").unwrap_or(0),
            live_entries: counts.into_iter().filter_map(number).fold(0, i64::saturating_add),
        });
        self.access.check_room(self.all.len() * MANIFEST_BYTES, "manifests")
    }

    fn check_unencrypted(&self, record: &Value) -> Result<(), Error> {
        if matches!(field(record, "key_metadata"), Value::Bytes(key) if !key.is_empty()) {
            return Err(encrypted(self.access));
        }
        Ok(())
    }

    pub fn visit_data_files(
        &self,
        visit: impl FnMut(ManifestEntry) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.visit(false, visit)
    }

    pub fn visit_delete_files(
        &self,
        visit: impl FnMut(ManifestEntry) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.visit(true, visit)
    }

    fn visit(
        &self,
        of_deletes: bool,
        mut visit: impl FnMut(ManifestEntry) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let manifests: Vec<_> =
            self.all.iter().filter(|manifest| manifest.has_deletes == of_deletes).collect();
        self.access.visit(
            manifests.iter().map(|manifest| (manifest.path.clone(), manifest.size)),
            |position, file| {
                let (manifest, mut entries) = (manifests[position], 0);
                visit_records(&file, self.access, |record, spec| {
                    if integer(field(record, "status")) == Some(DELETED) {
                        return Ok(());
                    }
                    entries += 1;
                    visit(self.entry(record, manifest, spec)?)
                })?;
                // Avro has no mark at its end.
                if entries < manifest.live_entries {
                    return Err(damaged(
                        &file.path,
                        format!("it has {entries} of its {} files", manifest.live_entries),
                    ));
                }
                Ok(())
            },
        )
    }

    fn entry<'r>(
        &'r self,
        entry: &'r Value,
        manifest: &Manifest,
        spec: Option<i32>,
    ) -> Result<ManifestEntry<'r>, Error> {
        let record = field(entry, "data_file");
        self.check_unencrypted(record)?;
        let lacks = |what: &str| damaged(&manifest.path, format!("an entry lacks its {what}"));
        let format = text(record, "file_format").ok_or_else(|| lacks("format"))?.to_uppercase();
        let content =
            match (integer(field(record, "content")).unwrap_or(0), format.as_str(), manifest.has_deletes) {
                (0, "PARQUET", false) => Content::Data,
                (1, "PARQUET", true) => Content::PositionDeletes,
                (1, "PUFFIN", true) => Content::DeletionVector,
                (2, "PARQUET", true) => Content::EqualityDeletes,
                (content, "PARQUET", _) => {
                    return Err(damaged(&manifest.path, format!("it has a file of content {content}")));
                }
                (_, other, _) => {
                    let what = format!(
                        "an Iceberg table with {} files, which is not supported",
                        excerpt(other.as_bytes())
                    );
                    return Err(self.access.refuse(what, REWRITE));
                }
            };
        let spec = self.state.metadata.spec(manifest.spec.or(spec)).ok_or_else(|| lacks("partition spec"))?;
        let partition: Vec<_> = match field(record, "partition") {
            Value::Record(fields) => fields.iter().map(|(_, value)| value).collect(),
            _ => Vec::new(),
        };
        if partition.len() != spec.fields.len() {
            return Err(lacks("partition values"));
        }
        Ok(ManifestEntry {
            content,
            path: text(record, "file_path").ok_or_else(|| lacks("path"))?,
            size: count(record, "file_size_in_bytes").ok_or_else(|| lacks("size"))?,
            rows: count(record, "record_count").ok_or_else(|| lacks("number of rows"))?,
            sequence: integer(field(entry, "sequence_number")).unwrap_or(manifest.sequence),
            spec,
            partition,
            record,
        })
    }
}

impl<'a> ManifestEntry<'a> {
    /// One of its statistics, by the columns' ids.
    pub fn by_column(&self, name: &str) -> HashMap<i32, &'a Value> {
        let pair = |pair| Some((integer(field(pair, "key"))? as i32, field(pair, "value")));
        items(field(self.record, name)).iter().filter_map(pair).collect()
    }

    /// The digest of its spec and its partition, unless the spec has no partitions.
    pub fn partition_digest(&self) -> Option<Digest> {
        let values: Vec<_> = self.partition.iter().map(|value| untyped(value)).collect();
        let is_partitioned = self.spec.fields.iter().any(|field| field.transform != "void");
        is_partitioned.then(|| Digest::of(format!("{} {values:?}", self.spec.spec_id).as_bytes()))
    }

    /// The fields by which a file of equality deletes names rows.
    pub fn equality_ids(&self) -> Vec<i32> {
        items(field(self.record, "equality_ids")).iter().filter_map(|id| Some(integer(id)? as i32)).collect()
    }

    /// For a deletion vector: its data file, and its offset and length in its own file.
    pub fn vector(&self) -> Option<(&'a str, u64, u64)> {
        let data_file = text(self.record, "referenced_data_file")?;
        Some((data_file, count(self.record, "content_offset")?, count(self.record, "content_size_in_bytes")?))
    }
}
