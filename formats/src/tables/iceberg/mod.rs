//! Apache Iceberg: a table's `current` file of `metadata` names a snapshot, whose `manifests` list its files.

mod avro;
mod current;
mod delete_files;
mod manifests;
mod metadata;
mod schema;
mod values;

use std::path::Path;

use spilljoin_types::Error;

use self::delete_files::DeleteFiles;
use self::manifests::{ManifestEntry, Manifests};
use self::metadata::State;
use super::access::{Access, damaged};
use super::columns::Declared;
use super::deletes::Digest;
use super::entry::{Entry, Statistics};
use super::literal::Literal;
use super::snapshot::{Choice, Contents, Files};

pub(super) fn read(path: &Path, choice: Choice, access: &Access) -> Result<Contents, Error> {
    let metadata = current::find(path, choice, access)?;
    let state = metadata.state(choice, access)?;
    let columns = state.columns(access)?;
    let manifests = Manifests::of(&state, access)?;
    let delete_files = DeleteFiles::read(&manifests, &state, access)?;
    let mut files = Files::new(access);
    manifests.visit_data_files(|file| {
        let entry = Entry {
            path: state.locate(file.path, access)?.into(),
            size: file.size,
            rows: Some(file.rows),
            partition: partition(&file, &columns, &state)?,
            statistics: statistics(&file, &columns),
            deletes: delete_files.concerning(&file, access)?,
        };
        files.add(&entry, Digest::of(file.path.as_bytes()), file.sequence, access)
    })?;
    files.discount(delete_files.positions);
    Ok(Contents {
        id: state.id(),
        detected: vec![("metadata", metadata.path.file_name().unwrap_or_default().to_string_lossy().into())],
        columns,
        files,
        deletes: delete_files.deletes,
    })
}

/// The columns that the file's partition spec takes as they are, with their values.
fn partition(
    file: &ManifestEntry,
    columns: &[Declared],
    state: &State,
) -> Result<Vec<(usize, Option<Literal>)>, Error> {
    let identities =
        file.spec.fields.iter().zip(&file.partition).filter(|(field, _)| field.transform == "identity");
    let mut partition = Vec::new();
    for (field, &value) in identities {
        let is_source = |column: &Declared| column.id.is_some() && column.id == field.source_id;
        let Some(column) = columns.iter().position(is_source) else { continue };
        let value = values::of_partition(value, columns[column].data_type());
        let invalid =
            || damaged(&state.metadata.path, format!("a partition value of {} has another type", file.path));
        partition.push((column, value.ok_or_else(invalid)?));
    }
    Ok(partition)
}

fn statistics(file: &ManifestEntry, columns: &[Declared]) -> Vec<Statistics> {
    let [lower, upper, nulls] =
        ["lower_bounds", "upper_bounds", "null_value_counts"].map(|name| file.by_column(name));
    let of_column = |(column, declared): (usize, &Declared)| {
        let id = declared.id?;
        let [least, most] = [&lower, &upper].map(|all| values::of_bound(all.get(&id)?, declared.data_type()));
        let nulls = nulls.get(&id).and_then(|count| values::integer(count)?.try_into().ok());
        let extremes = least.zip(most);
        (extremes.is_some() || nulls.is_some()).then_some(Statistics { column, extremes, nulls })
    };
    columns.iter().enumerate().filter_map(of_column).collect()
}
