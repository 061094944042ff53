//! Binds a join of two inputs that flags describe. It gives what SQL gives: slots, filters and a matching.

mod columns;
mod lists;
mod sides;

use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use spilljoin_expr::{AsOfColumns, Mistake, Syntax, Tolerance};
use spilljoin_frames::{JoinKind, Side, Sides};
use spilljoin_hhj::Direction;
use spilljoin_join::JoinColumn;
use spilljoin_types::schema::Table;
use spilljoin_types::{Error, KeyOptions};

use self::lists::Selected;
pub use self::lists::{ColumnList, KeyList};
use self::sides::SideNames;
use crate::logical::LogicalStage;
use crate::lower::JoinFlags;
use crate::relation::{AsOf, Matching, Term};
use crate::slots::{Slot, Slots};

/// The expressions of a job, as SQL. Where there are several, all must be true.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Expressions {
    /// Which rows of each side take part.
    pub filters: Sides<Vec<String>>,
    /// Which pairs of them match, beside having equal keys.
    pub conditions: Vec<String>,
}

/// The options of an as-of join.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct AsOfOptions {
    /// Without these columns, the join is no as-of join.
    pub columns: Option<KeyList>,
    pub direction: Option<Direction>,
    pub tolerance: Option<String>,
    pub is_strict: bool,
}

/// The flags of a join that decide its result.
#[allow(missing_docs)]
pub struct JoinRequest<'a> {
    pub on: &'a [KeyList],
    pub keys: &'a KeyOptions,
    pub expressions: &'a Expressions,
    pub as_of: &'a AsOfOptions,
    pub kind: JoinKind,
    pub select: &'a [ColumnList],
    pub suffix: &'a str,
    pub indicator: Option<&'a String>,
    /// A resumable job has none.
    pub job_start: Option<SystemTime>,
}

/// Why flags describe no join.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum JoinMistake {
    /// The flags contradict each other.
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Expression(#[from] Mistake),
    #[error(transparent)]
    Columns(#[from] Error),
    #[error("{left} and {right} have no column in common, so --on '*' names no key")]
    NoSharedColumn { left: String, right: String },
    #[error(
        "the result has a column {0:?} already; give the indicator another name, as with --indicator=source"
    )]
    IndicatorTaken(String),
}

/// A join whose names have been looked up. Its two scans are the left input and the right.
pub(crate) struct BoundJoin {
    pub tables: Vec<Arc<Table>>,
    pub slots: Slots,
    pub filters: Sides<Vec<Term>>,
    pub matching: Matching,
    pub columns: Vec<(String, Slot)>,
    pub flags: JoinFlags,
}

/// A join's expressions, parsed.
struct Parsed<'a> {
    filters: Sides<Vec<Syntax<'a>>>,
    conditions: Vec<Syntax<'a>>,
    tolerance: Option<Tolerance>,
}

impl<'a> JoinRequest<'a> {
    /// Refuses what is wrong whatever the inputs hold.
    pub fn check_syntax(&self) -> Result<(), JoinMistake> {
        if let Some(keys) = self.on.iter().map(KeyList::known_length).sum() {
            self.check_key_types(keys)?;
        }
        Ok(self.parse().map(drop)?)
    }

    fn check_key_types(&self, keys: usize) -> Result<(), JoinMistake> {
        let types = self.keys.types.len();
        if types > 1 && types != keys && keys > 0 {
            return Err(JoinMistake::Invalid(format!(
                "--key-type has {types} values for {keys} key(s); give one, or one for each key"
            )));
        }
        Ok(())
    }

    fn parse(&self) -> Result<Parsed<'a>, Mistake> {
        let parse = |flag, texts: &'a [String]| {
            texts.iter().map(|text| Syntax::parse(flag, text)).collect::<Result<_, _>>()
        };
        let filter_flags = Sides { left: "--left-filter", right: "--right-filter" };
        Ok(Parsed {
            tolerance: self.as_of.tolerance.as_deref().map(Tolerance::parse).transpose()?,
            filters: Sides::try_from_fn(|side| parse(filter_flags[side], &self.expressions.filters[side]))?,
            conditions: parse("--condition", &self.expressions.conditions)?,
        })
    }

    /// Refuses a plan that the flags allow no join for.
    pub(crate) fn check(&self, stage: &LogicalStage) -> Result<(), JoinMistake> {
        if self.as_of.columns.is_some()
            && stage.operator.as_join().is_some_and(|join| join.plan.tests_pairs())
        {
            let problem = "beside --asof, --condition can have only equalities between the inputs, and terms on one input";
            return Err(JoinMistake::Invalid(problem.into()));
        }
        Ok(())
    }

    /// The keys with their names, and the names of any as-of columns. A blank table gains the columns that they name.
    fn resolve_keys(
        &self,
        tables: &mut Sides<Table>,
    ) -> Result<(KeyOptions, Option<Sides<String>>), JoinMistake> {
        let mut keys = self.keys.clone();
        for list in self.on {
            keys.names.extend(list.resolve(tables)?);
        }
        self.check_key_types(keys.names.len())?;
        let as_of = self.as_of.columns.as_ref().map(|list| match list.resolve(tables).as_deref() {
            Ok([names]) => Ok(names.clone()),
            _ => Err(JoinMistake::Invalid("--asof takes one column, as NAME or LEFT_NAME=RIGHT_NAME".into())),
        });
        let as_of = as_of.transpose()?;
        for side in Side::BOTH {
            tables[side].complete(&Vec::from_iter(
                keys.names.iter().chain(&as_of).map(|names| names[side].as_str()),
            ))?;
        }
        if keys.names.is_empty() && !self.on.is_empty() {
            return Err(JoinMistake::NoSharedColumn {
                left: tables.left.name.clone(),
                right: tables.right.name.clone(),
            });
        }
        Ok((keys, as_of))
    }

    /// The result's columns, and whether any has a new name.
    fn resolve_columns(
        &self,
        tables: &Sides<Arc<Table>>,
        keys: &KeyOptions,
    ) -> Result<(Vec<JoinColumn>, bool), Error> {
        let mut shared = Vec::new();
        for names in &keys.names {
            let columns = Sides::try_from_fn(|side| tables[side].find(&names[side]))?;
            shared.extend((names.left == names.right).then_some(columns));
        }
        let candidates = columns::candidates(tables, &shared, self.kind, self.suffix);
        if self.select.is_empty() {
            return Ok((candidates, false));
        }
        // The indicator comes last whether it is selected or not.
        let of_inputs = |list: &[Selected]| {
            let is_indicator =
                |column: &&Selected| Some(&column.name) == self.indicator && column.new_name.is_none();
            list.iter().filter(|column| !is_indicator(column)).cloned().collect::<Vec<_>>()
        };
        let exist = |list: &[Selected]| columns::select(tables, &candidates, &of_inputs(list)).is_ok();
        let selected: Vec<_> = self.select.iter().flat_map(|list| of_inputs(list.resolve(exist))).collect();
        Ok((
            columns::select(tables, &candidates, &selected)?,
            selected.iter().any(|column| column.new_name.is_some()),
        ))
    }
}

/// A result that `is_written` has columns, and any other is counted.
pub(crate) fn bind_join(
    request: &JoinRequest,
    tables: &[Table],
    is_written: bool,
) -> Result<BoundJoin, JoinMistake> {
    let mut tables = Sides::from_fn(|side| tables[side.position()].clone());
    let (keys, as_of) = request.resolve_keys(&mut tables)?;
    let tables = Sides { left: Arc::new(tables.left), right: Arc::new(tables.right) };
    let mut slots = Slots::default();
    Side::BOTH.into_iter().for_each(|side| _ = slots.add_scan(side.position(), None, &tables[side].columns));
    let slot = |side: Side, column: usize| slots.scans[side.position()].first_slot + column;

    let (mut columns, has_new_names) = request.resolve_columns(&tables, &keys)?;
    columns.retain(|_| is_written);
    let indicator = request.indicator.filter(|_| is_written).cloned();
    if let Some(name) = indicator.as_ref().filter(|&name| columns.iter().any(|column| column.name == *name)) {
        return Err(JoinMistake::IndicatorTaken(name.clone()));
    }

    let Parsed { filters, conditions, tolerance } = request.parse()?;
    let shared_keys: Vec<_> =
        keys.names.iter().filter(|names| names.left == names.right).map(|names| names.left.clone()).collect();
    let terms = |all: &[Syntax], only| {
        let names = SideNames {
            tables: &tables,
            slots: &slots,
            only,
            shared_keys: &shared_keys,
            job_start: request.job_start,
        };
        all.iter()
            .map(|syntax| Ok(Term::new(syntax.bind(&names)?, String::new(), &slots)))
            .collect::<Result<Vec<_>, Mistake>>()
    };
    let filters = Sides::try_from_fn(|side| terms(&filters[side], Some(side)))?;
    let mut matching =
        Matching { kind: request.kind, terms: terms(&conditions, None)?, ..Matching::default() };
    if let Some(names) = as_of {
        let direction = request.as_of.direction.unwrap_or_default();
        let mut columns = AsOfColumns::bind(
            Sides::from_fn(|side| &*tables[side]),
            &names,
            tolerance,
            direction == Direction::Nearest,
        )?;
        columns.values =
            Sides::from_fn(|side| columns.values[side].with_indexes(&|column| slot(side, column)));
        matching.as_of = Some(Box::new(AsOf {
            columns,
            direction,
            is_strict: request.as_of.is_strict,
            text: String::new(),
        }));
    }

    let twins = columns
        .iter()
        .filter_map(|own| Some((slot(own.side, own.column), slot(Side::Right, own.twin?))))
        .collect();
    let columns = columns.into_iter().map(|own| (own.name, slot(own.side, own.column))).collect();
    let flags = JoinFlags { keys, twins, indicator, has_new_names };
    Ok(BoundJoin { tables: vec![tables.left, tables.right], slots, filters, matching, columns, flags })
}
