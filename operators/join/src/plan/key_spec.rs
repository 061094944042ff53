//! How each pair of key columns compares.

use std::sync::Arc;

use arrow_schema::DataType::{self, Null};
use spilljoin_frames::{Side, Sides};
use spilljoin_rows::KeyKind;
use spilljoin_types::render::Period;
use spilljoin_types::schema::{ColumnType, Table, comparable_type};
use spilljoin_types::{Error, KeyForm, KeyOptions, KeyType};

#[derive(Clone, Copy, Debug)]
pub(crate) struct KeyPart {
    pub columns: Sides<usize>,
    pub kind: KeyKind,
}

impl KeyPart {
    /// The type in which two nested columns are compared.
    pub fn nested_type(&self, tables: &Sides<Arc<Table>>) -> Option<DataType> {
        let fields = Sides::from_fn(|side| tables[side].columns[self.columns[side]].field());
        comparable_type(fields.left.data_type(), fields.right.data_type())
    }
}

/// The whole key.
#[derive(Clone, Debug, Default)]
pub(crate) struct KeySpec {
    pub parts: Vec<KeyPart>,
    /// Whether the values of expressions follow those.
    pub has_computed_parts: bool,
    pub nulls_equal: bool,
    pub text: KeyForm,
    /// Each part's column on each side, as the user named it.
    pub names: Vec<Sides<String>>,
}

impl KeySpec {
    pub fn new(tables: &Sides<Arc<Table>>, options: &KeyOptions) -> Result<Self, Error> {
        let mut parts = Vec::new();
        for (index, names) in options.names.iter().enumerate() {
            let columns = Sides::try_from_fn(|side| tables[side].find(&names[side]))?;
            let column = |side: Side| &tables[side].columns[columns[side]];
            let describe = |side: Side| {
                let kind = KeyKind::of(column(side)).map_or("which cannot be a key", KeyKind::description);
                let period = Period::frequency(&column(side).field());
                let kind =
                    period.map_or(kind.into(), |frequency| format!("a period of the frequency {frequency}"));
                format!(
                    "{:?} of {} ({}, {kind})",
                    names[side],
                    tables[side].name,
                    column(side).field().data_type()
                )
            };
            let kinds = KeyKind::of(column(Side::Left)).zip(KeyKind::of(column(Side::Right)));
            let incomparable =
                || Error::Incomparable { left: describe(Side::Left), right: describe(Side::Right) };
            // A period is stored as a count, which means nothing beside any other unit.
            let has_values = |side: Side| !tables[side].is_blank && column(side).field().data_type() != &Null;
            let frequency = |side: Side| Period::frequency(&column(side).field());
            if Side::BOTH.into_iter().all(has_values) && frequency(Side::Left) != frequency(Side::Right) {
                return Err(incomparable());
            }
            // JSON spells its numbers, as CSV does, so beside a float they stand for the nearest one.
            let is_spelled = |side: Side| matches!(column(side).values, ColumnType::Json(candidates) if candidates.json_type().is_none());
            let natural = match kinds.ok_or_else(incomparable)? {
                (KeyKind::Number, float @ KeyKind::Float { .. }) if is_spelled(Side::Left) => float,
                (float @ KeyKind::Float { .. }, KeyKind::Number) if is_spelled(Side::Right) => float,
                (left, right) => left.common(right).ok_or_else(incomparable)?,
            };
            let asked = options.type_of(index);
            let kind = match (asked, natural) {
                (KeyType::Text, _) | (KeyType::Number, KeyKind::Float { .. }) => natural,
                (KeyType::Number, KeyKind::Text | KeyKind::Number) => KeyKind::Number,
                (KeyType::Date, KeyKind::Text | KeyKind::Date) => KeyKind::Date,
                (KeyType::Date | KeyType::Timestamp, KeyKind::Text | KeyKind::Date | KeyKind::Timestamp) => {
                    KeyKind::Timestamp
                }
                _ => {
                    let typed =
                        Side::BOTH.into_iter().find(|&side| KeyKind::of(column(side)) != Some(KeyKind::Text));
                    return Err(Error::KeyType { asked, key: describe(typed.unwrap_or(Side::Left)) });
                }
            };
            let part = KeyPart { columns, kind };
            if kind == KeyKind::Nested {
                part.nested_type(tables).ok_or_else(incomparable)?;
            }
            parts.push(part);
        }
        Ok(Self {
            parts,
            has_computed_parts: false,
            nulls_equal: options.nulls_equal,
            text: options.form(),
            names: options.names.clone(),
        })
    }

    /// Whether the key is just its one part's bytes, with nothing to delimit and no null to mark.
    pub fn is_bare(&self) -> bool {
        self.parts.len() == 1 && !self.nulls_equal && !self.has_computed_parts
    }
}
