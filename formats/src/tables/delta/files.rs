//! What a Delta log says of one file, as an entry.

use std::borrow::Cow;
use std::path::Path;

use percent_encoding::percent_decode_str;
use spilljoin_types::{Error, excerpt};

use super::actions::{FileAction, VectorDescriptor};
use super::schema::Schema;
use super::statistics;
use crate::tables::access::{Access, REWRITE, damaged};
use crate::tables::deletes::{DeletionVector, Digest, FileDeletes, VectorPlace};
use crate::tables::entry::Entry;
use crate::tables::literal::Literal;

/// The characters that a UUID takes in Z85.
const UUID_CHARACTERS: usize = 20;
/// A file of deletion vectors starts with a byte for its version.
const FIRST_OFFSET: u64 = 1;

/// A URI without its escapes.
pub(super) fn decoded(uri: &str) -> Cow<'_, str> {
    percent_decode_str(uri).decode_utf8_lossy()
}

impl FileAction {
    /// The digest of its path.
    pub fn name(&self) -> Digest {
        Digest::of(decoded(&self.path).as_bytes())
    }

    /// That of its path and its deletion vector, which together say what is added or removed.
    pub fn identity(&self) -> Digest {
        let vector = self.deletion_vector.as_ref().map(|vector| {
            format!(
                "{}{}@{}",
                vector.storage_type,
                vector.path_or_inline_dv,
                vector.offset.unwrap_or(FIRST_OFFSET)
            )
        });
        self.name().with(vector.unwrap_or_default().as_bytes())
    }

    pub fn entry(&self, schema: &Schema, log: &Path, access: &Access) -> Result<Entry, Error> {
        let invalid = |what: &str| damaged(log, format!("{what} of {:?}", excerpt(self.path.as_bytes())));
        let partition_value = |&column: &usize| {
            let declared = &schema.columns[column];
            let text =
                self.partition_values.as_ref().and_then(|values| values.get(&declared.stored_names[0]));
            // An empty text is null, whatever the type.
            let Some(text) = text.and_then(Option::as_ref).filter(|text| !text.is_empty()) else {
                return Ok((column, None));
            };
            let value = Literal::parse(text, declared.data_type());
            match value.filter(|value| Literal::array(&[value], declared.data_type()).is_some()) {
                None => Err(invalid(&format!("{:?} is no partition value", excerpt(text.as_bytes())))),
                value => Ok((column, value)),
            }
        };
        let json = self.stats.as_deref().or(self.stats_parsed.as_ref().map(|json| json.get()));
        let (rows, statistics) = json.and_then(|json| statistics::parse(json, schema)).unwrap_or_default();
        let vector = self.deletion_vector.as_ref().map(|vector| {
            let place = vector.place(access)?.ok_or_else(|| invalid("it has no valid deletion vector"))?;
            Ok(DeletionVector { place, rows: vector.cardinality })
        });
        Ok(Entry {
            path: access.locate(&access.table, &decoded(&self.path))?.into(),
            size: self.size.ok_or_else(|| invalid("it lacks the size"))?,
            rows,
            partition: schema.partition.iter().map(partition_value).collect::<Result<_, _>>()?,
            statistics,
            deletes: FileDeletes { vector: vector.transpose()?, ..FileDeletes::default() },
        })
    }
}

impl VectorDescriptor {
    /// Where the vector is, unless the descriptor is damaged.
    fn place(&self, access: &Access) -> Result<Option<VectorPlace>, Error> {
        let text = &self.path_or_inline_dv;
        let path = match self.storage_type.as_str() {
            "i" => return Ok(z85::decode(text).ok().map(VectorPlace::Inline)),
            "p" => Some(decoded(text).into_owned()),
            "u" => path_by_uuid(text),
            other => {
                let what = format!(
                    "a Delta table with deletion vectors of the type {:?}",
                    excerpt(other.as_bytes())
                );
                return Err(access.refuse(what, REWRITE));
            }
        };
        let path = path.map(|path| access.locate(&access.table, &path)).transpose()?;
        Ok(path.map(|path| {
            VectorPlace::framed(path.into(), self.offset.unwrap_or(FIRST_OFFSET), self.size_in_bytes)
        }))
    }
}

/// The path that a folder's name and a UUID in Z85 stand for.
fn path_by_uuid(text: &str) -> Option<String> {
    let (folder, uuid) = text.split_at_checked(text.len().checked_sub(UUID_CHARACTERS)?)?;
    let digits = format!("{:032x}", u128::from_be_bytes(z85::decode(uuid).ok()?.try_into().ok()?));
    let uuid = [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-");
    let slash = if folder.is_empty() { "" } else { "/" };
    Some(format!("{folder}{slash}deletion_vector_{uuid}.bin"))
}
