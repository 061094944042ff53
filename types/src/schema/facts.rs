//! What is known of a column beyond its Arrow type. A fact travels as JSON in its field's metadata,
//! so it follows a nested or renamed field, also between hosts. No output has these keys.

use arrow_schema::{DataType, Field, TimeUnit};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{map_fields, value_type};

/// How the key of every fact starts.
const PREFIX: &str = "spilljoin:";

/// Where there are no statistics, the values of a file up to this size are read to learn a fact.
/// For a larger file that would be a long pass on one thread, for a fact that few joins use.
pub const EXAMINED_FILE_BYTES: u64 = 64 << 20;

/// Something known about a column, which travels in its field's metadata.
pub trait Fact: Serialize + DeserializeOwned {
    /// Its key there.
    const KEY: &str;

    /// The fact, if the field has it.
    fn of(field: &Field) -> Option<Self> {
        serde_json::from_str(field.metadata().get(Self::KEY)?).ok()
    }

    /// Puts the fact on a field.
    fn attach(&self, field: &mut Field) {
        if let Ok(json) = serde_json::to_string(self) {
            field.metadata_mut().insert(Self::KEY, json);
        }
    }
}

/// The field without facts, at any depth.
pub fn without_facts(field: &Field) -> Field {
    map_fields(field, &mut without_own_facts)
}

pub(super) fn without_own_facts(mut field: Field) -> Field {
    if field.metadata().keys().any(|key| key.starts_with(PREFIX)) {
        field.metadata_mut().retain(|key, _| !key.starts_with(PREFIX));
    }
    field
}

/// A Parquet logical type of a leaf that Arrow has no type for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Annotation {
    /// A BSON document.
    Bson,
    /// A shape in a plane.
    Geometry {
        /// Its coordinate reference system.
        crs: Option<String>,
    },
    /// A shape on the globe.
    Geography {
        /// Its coordinate reference system.
        crs: Option<String>,
        /// How its edges run between their ends.
        edges: Option<String>,
    },
    /// The `metadata` field of a VARIANT. It stands for the struct that holds it.
    VariantMetadata {
        /// The version of its encoding.
        version: Option<i8>,
    },
}

impl Fact for Annotation {
    const KEY: &str = "spilljoin:annotation";
}

impl Annotation {
    /// What the coordinates of a spatial type mean, with the format's defaults spelled out.
    pub fn coordinates(&self) -> Option<String> {
        let name = |crs: &Option<String>| super::geo::crs_name(crs.as_deref());
        match self {
            Annotation::Geometry { crs } => Some(format!("GEOMETRY in the CRS {}", name(crs))),
            Annotation::Geography { crs, edges } => {
                let edges = edges.as_deref().unwrap_or("SPHERICAL");
                Some(format!("GEOGRAPHY in the CRS {} with {edges} edges", name(crs)))
            }
            Annotation::Bson | Annotation::VariantMetadata { .. } => None,
        }
    }
}

/// The finest unit in which 64 bits hold all of a leaf's dates, timestamps or durations.
/// A leaf without this fact is taken to fit nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FinestUnit(pub TimeUnit);

impl Fact for FinestUnit {
    const KEY: &str = "spilljoin:finest_unit";
}

impl FinestUnit {
    /// Any unit holds the values.
    pub const NANOSECOND: Self = Self(TimeUnit::Nanosecond);

    /// Whether a finer unit might not hold the values of this type.
    pub fn concerns(data_type: &DataType) -> bool {
        tick_nanos(value_type(data_type)).is_some_and(|nanos| nanos > 1)
    }

    /// The unit for one value, as the type stores it.
    pub fn holding(value: i64, data_type: &DataType) -> Self {
        let data_type = value_type(data_type);
        if infinity(data_type).is_some_and(|infinity| value == infinity || value == -infinity) {
            return Self(TimeUnit::Microsecond);
        }
        let nanos = i128::from(value) * i128::from(tick_nanos(data_type).unwrap_or(1));
        let fits = |unit: &TimeUnit| i64::try_from(nanos / i128::from(unit_nanos(*unit))).is_ok();
        let units = [TimeUnit::Nanosecond, TimeUnit::Microsecond, TimeUnit::Millisecond];
        Self(units.into_iter().find(fits).unwrap_or(TimeUnit::Second))
    }

    /// Attaches the fact unless it says what its absence does.
    pub fn record(self, field: &mut Field) {
        if self != Self::NANOSECOND {
            self.attach(field);
        }
    }
}

const DAY_NANOS: i64 = 86_400_000_000_000;

fn unit_nanos(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

/// The nanoseconds in one step of a date, a timestamp or a duration.
pub fn tick_nanos(data_type: &DataType) -> Option<i64> {
    match data_type {
        DataType::Date32 => Some(DAY_NANOS),
        DataType::Date64 => Some(unit_nanos(TimeUnit::Millisecond)),
        DataType::Timestamp(unit, _) | DataType::Duration(unit) => Some(unit_nanos(*unit)),
        _ => None,
    }
}

/// The value that DuckDB stores for `infinity`, whose negative is `-infinity`. In nanoseconds the
/// greatest value is a day in 2262, which pandas uses as such.
pub fn infinity(data_type: &DataType) -> Option<i64> {
    match data_type {
        DataType::Date32 => Some(i32::MAX.into()),
        DataType::Timestamp(unit, _) if *unit != TimeUnit::Nanosecond => Some(i64::MAX),
        _ => None,
    }
}

/// A program could not convert a column of its table to Arrow, and has handed over nulls in its place. That is an
/// error once the column is needed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Unconverted {
    /// The table, as the program names it.
    pub input: String,
    /// Why, and what to do.
    pub reason: String,
}

impl Fact for Unconverted {
    const KEY: &str = "spilljoin:unconverted";
}

/// The files of an input disagree on a column's type. That is an error once the column is needed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Clash {
    /// The file that differs from those before it.
    pub file: String,
    pub this: String,
    pub others: String,
}

impl Fact for Clash {
    const KEY: &str = "spilljoin:clash";
}
