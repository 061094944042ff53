//! GeoParquet's `geo` key. It names columns, so it is taken apart into a fact for each, and put
//! together again for the columns of the output.

use arrow_schema::{Field, Fields};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::Fact;

/// The key of GeoParquet's metadata in a file.
pub const GEO_KEY: &str = "geo";

/// The CRS of a column that names none.
const DEFAULT_CRS: &str = "OGC:CRS84";
const GEOMETRY_TYPES: &str = "geometry_types";

/// One column's entry.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GeoColumn {
    version: String,
    primary: bool,
    entry: Map<String, Value>,
}

impl Fact for GeoColumn {
    const KEY: &str = "spilljoin:geo";
}

impl GeoColumn {
    /// Gives each column its entry in a file's `geo` key. A key that is not GeoParquet's is passed over.
    pub fn distribute(geo: &str, fields: &mut [Field]) {
        let Ok(geo) = serde_json::from_str::<Value>(geo) else { return };
        for field in fields {
            let Some(mut entry) = geo["columns"][field.name()].as_object().cloned() else { continue };
            // These speak of the file's rows and of its other columns, which a join changes.
            entry.remove("bbox");
            entry.remove("covering");
            let version = geo["version"].as_str().unwrap_or("1.0.0").to_owned();
            let primary = geo["primary_column"].as_str() == Some(field.name());
            Self { version, primary, entry }.attach(field);
        }
    }

    /// The `geo` key for these columns, if any of them is a geometry.
    pub fn assemble(fields: &Fields) -> Option<String> {
        let columns: Vec<_> =
            fields.iter().filter_map(|field| Some((field.name(), Self::of(field)?))).collect();
        let (primary, _) = columns.iter().find(|(_, column)| column.primary).or(columns.first())?;
        let version = columns.iter().map(|(_, column)| column.version.as_str()).reduce(common_version)?;
        let entries: Map<_, _> =
            columns.iter().map(|(name, column)| ((*name).clone(), column.entry.clone().into())).collect();
        Some(json!({"version": version, "primary_column": primary, "columns": entries}).to_string())
    }

    /// What the column's bytes mean. Files that differ in this cannot share a column.
    pub(super) fn coordinates(&self) -> String {
        let text = |key: &str, default| self.entry.get(key).and_then(Value::as_str).unwrap_or(default);
        let crs = self.entry.get("crs").map_or(DEFAULT_CRS.into(), projjson_name);
        let epoch = self.entry.get("epoch").map(|epoch| format!(" at epoch {epoch}")).unwrap_or_default();
        format!("{} in the CRS {crs}{epoch} with {} edges", text("encoding", "WKB"), text("edges", "planar"))
    }

    /// What holds for the rows of both, given that their coordinates mean the same.
    pub(super) fn union(mut self, other: &Self) -> Self {
        let types = |column: &Self| column.entry.get(GEOMETRY_TYPES)?.as_array().cloned();
        // An empty list stands for any type.
        let mut all = Vec::new();
        if let (Some(these), Some(those)) = (types(&self), types(other))
            && !these.is_empty()
            && !those.is_empty()
        {
            all.extend(those.into_iter().filter(|kind| !these.contains(kind)));
            all.splice(..0, these);
        }
        self.entry.retain(|key, value| key == "crs" || other.entry.get(key) == Some(value));
        self.entry.insert(GEOMETRY_TYPES.into(), all.into());
        self.version = common_version(&self.version, &other.version).to_owned();
        self
    }
}

/// Version 2 promises Parquet's own spatial types, so it holds only if it does for both. Otherwise
/// a later version allows all that an earlier one does.
fn common_version<'a>(a: &'a str, b: &'a str) -> &'a str {
    if (a >= "2") == (b >= "2") { a.max(b) } else { a.min(b) }
}

/// A name by which to compare a CRS that is given as text, which may be PROJJSON.
pub(super) fn crs_name(crs: Option<&str>) -> String {
    let crs = crs.filter(|crs| !crs.is_empty()).unwrap_or(DEFAULT_CRS);
    serde_json::from_str(crs).map_or_else(|_| crs.to_owned(), |json| projjson_name(&json))
}

/// Two versions of PROJ spell one CRS differently, but give it the same identifier.
fn projjson_name(crs: &Value) -> String {
    let bare = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    match (crs["id"].get("authority"), crs["id"].get("code")) {
        (Some(authority), Some(code)) => format!("{}:{}", bare(authority), bare(code)),
        _ => bare(crs),
    }
}
