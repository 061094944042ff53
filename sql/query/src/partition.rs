//! The last stage of a result that is written into `name=value` folders.

use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema};
use spilljoin_formats::{OutputOptions, OutputSpec};
use spilljoin_scan::Reading;
use spilljoin_types::Error;
use spilljoin_types::schema::{Column, ColumnType, Table, is_binary, type_name, value_type};

use crate::bind::ColumnList;
use crate::logical::{Feed, LogicalPlan, LogicalStage, Operator, Origin, PartitionOperator};

impl LogicalPlan {
    /// Adds that stage to a plan whose last stage hands on arrays. `whole` is the output that it would have without folders.
    pub(crate) fn partitioned(mut self, whole: &OutputSpec, names: &[String]) -> Result<Self, Error> {
        let last = &self.stages[self.stages.len() - 1];
        let fields = last.output.schema.fields();
        let column =
            |field: &Arc<Field>| Column::new(field.name().clone(), ColumnType::Typed(Field::clone(field)));
        let table =
            Table { columns: fields.iter().map(column).collect(), ..Table::empty("the result".into()) };
        let keys = keys_of(&table, names)?;
        let columns: Vec<_> = (0..fields.len()).filter(|column| !keys.contains(column)).collect();
        if columns.is_empty() {
            return Err(Error::Partition("leaves no column for the files; select at least one other".into()));
        }
        let output = OutputSpec {
            schema: Schema::new(Vec::from_iter(
                columns.iter().map(|&column| whole.schema.field(column).clone()),
            )),
            options: OutputOptions { is_partitioned: true, ..whole.options },
            has_header: whole.has_header,
        };
        let feed = Feed {
            origin: Origin::Stage(self.stages.len() - 1),
            reading: Reading::new(table.into(), None, 0..fields.len()),
            name: format!("stage {}", self.stages.len()),
            filter: None,
            rows: last.rows,
            bytes: last.feeds.iter().map(|feed| feed.bytes).sum(),
        };
        let stage = LogicalStage {
            feeds: vec![feed],
            output: output.into(),
            fields: columns.iter().map(|&column| Field::clone(&fields[column])).collect(),
            rows: last.rows,
            detail: Some(names.join(", ")),
            operator: Operator::Partition(PartitionOperator { keys, columns }),
        };
        self.stages.push(stage);
        Ok(self)
    }
}

/// Each text is a column's name, or else a list of names between commas.
fn keys_of(table: &Table, texts: &[String]) -> Result<Vec<usize>, Error> {
    let names =
        |text: &String| if table.find(text).is_ok() { vec![text.clone()] } else { ColumnList::split(text) };
    let mut keys = Vec::new();
    for name in &Vec::from_iter(texts.iter().flat_map(names)) {
        let key = table.find(name)?;
        let field = table.columns[key].field();
        let values = value_type(field.data_type());
        let is_bytes = is_binary(values) || matches!(values, DataType::FixedSizeBinary(_));
        if values.is_nested() || is_bytes && field.extension_type_name() != Some("arrow.uuid") {
            let type_name = type_name(&field);
            return Err(Error::Partition(format!(
                "cannot name folders by {name:?}, which is {type_name}; cast it to text"
            )));
        }
        if keys.contains(&key) {
            return Err(Error::Partition(format!("names {name:?} twice")));
        }
        keys.push(key);
    }
    Ok(keys)
}
