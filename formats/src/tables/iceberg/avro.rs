//! The records of the Avro files that manifests and their lists are.

use std::io::{self, BufRead, BufReader};

use apache_avro::types::Value;
use apache_avro::validator::{RecordFieldNameValidator, set_record_field_name_validator};
use apache_avro::{AvroResult, Reader};
use spilljoin_storage::InputFile;
use spilljoin_types::{Error, InputError, excerpt};

use super::values::{integer, plain};
use crate::failure::in_decoder;
use crate::tables::access::{Access, damaged};

/// A record's field, or null if it has none of that name.
pub(super) fn field<'a>(record: &'a Value, name: &str) -> &'a Value {
    let Value::Record(fields) = plain(record) else { return &Value::Null };
    fields.iter().find(|(own, _)| own == name).map_or(&Value::Null, |(_, value)| plain(value))
}

pub(super) fn text<'a>(record: &'a Value, name: &str) -> Option<&'a str> {
    if let Value::String(text) = field(record, name) { Some(text) } else { None }
}

pub(super) fn count(record: &Value, name: &str) -> Option<u64> {
    integer(field(record, name))?.try_into().ok()
}

pub(super) fn items(list: &Value) -> &[Value] {
    if let Value::Array(items) = list { items } else { &[] }
}

/// Iceberg's writers leave letters beyond ASCII in the names of partitions, which Avro's own rule forbids.
struct AnyName;

impl RecordFieldNameValidator for AnyName {
    fn validate(&self, _: &str) -> AvroResult<()> {
        Ok(())
    }
}

/// Shows the records of an Avro file, each with the spec that the file's header names.
pub(super) fn visit_records(
    file: &InputFile,
    access: &Access,
    mut visit: impl FnMut(&Value, Option<i32>) -> Result<(), Error>,
) -> Result<(), Error> {
    // This takes effect once, and not at all in a program that has set a rule of its own.
    let _ = set_record_field_name_validator(Box::new(AnyName));
    let failed = |cause: InputError| cause.at(file.location());
    let mut stream =
        BufReader::with_capacity(64 << 10, file.stream().map_err(|source| file.unreadable(source))?);
    let mut reader = in_decoder(|| Reader::new(&mut stream).map_err(diagnose)).map_err(failed)?;
    let spec =
        reader.user_metadata().get("partition-spec-id").and_then(|id| str::from_utf8(id).ok()?.parse().ok());
    while let Some(record) = in_decoder(|| reader.next().transpose().map_err(diagnose)).map_err(failed)? {
        access.check_running()?;
        visit(&record, spec)?;
    }
    // The reader also stops at a block that has no records.
    match stream.fill_buf().map_err(|source| file.unreadable(source))? {
        [] => Ok(()),
        _ => Err(damaged(&file.path, "it goes on after an empty block")),
    }
}

/// A failure of the store is no damage, so it is taken out of the decoder's error.
fn diagnose(error: apache_avro::Error) -> InputError {
    let mut causes = std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
    let failure = causes.find_map(|cause| cause.downcast_ref::<io::Error>());
    match failure.filter(|failure| failure.raw_os_error().is_some() || failure.get_ref().is_some()) {
        Some(failure) => InputError::Io(io::Error::new(failure.kind(), failure.to_string())),
        None => InputError::damaged(excerpt(error.to_string().as_bytes())),
    }
}
