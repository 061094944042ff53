//! What a job asks beyond equal keys.

use serde::{Deserialize, Serialize};
use spilljoin_codec::{ConditionRules, ConditionSyntax};
use spilljoin_expr::{Syntax, Tolerance};
use spilljoin_frames::{JoinKind, Side, Sides};
use spilljoin_hhj::{Algorithm, Direction, Policies};
use spilljoin_sink::Destination;

use super::{Job, KeyList};
use crate::error::Error;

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
    /// Without them, the join is not one.
    pub columns: Option<KeyList>,
    pub direction: Option<Direction>,
    pub tolerance: Option<String>,
    pub is_strict: bool,
}

impl Job {
    /// Whether it is an as-of join.
    pub fn is_as_of(&self) -> bool {
        self.as_of.columns.is_some()
    }

    /// Whether its rows are written in the left input's order. A count has none.
    pub(crate) fn writes_in_order(&self) -> bool {
        self.keeps_order && self.output.is_some()
    }

    /// Whether all workers write that order to one file or stream, and so must take turns.
    pub(crate) fn writes_in_turns(&self) -> bool {
        self.writes_in_order() && !matches!(self.output, Some(Destination::Directory(_)))
    }

    /// Parses the expressions. The as-of columns and the rules are left for when the inputs are known.
    pub(super) fn condition_syntax(&self) -> Result<ConditionSyntax<'_>, Error> {
        fn parse<'a>(flag: &'static str, texts: &'a [String]) -> Result<Vec<Syntax<'a>>, Error> {
            texts.iter().map(|text| Ok(Syntax::parse(flag, text)?)).collect()
        }
        let filter_flags = Sides { left: "--left-filter", right: "--right-filter" };
        Ok(ConditionSyntax {
            filters: Sides::try_from_fn(|side| parse(filter_flags[side], &self.expressions.filters[side]))?,
            conditions: parse("--condition", &self.expressions.conditions)?,
            takes_nearest: self.as_of.direction == Some(Direction::Nearest),
            ..ConditionSyntax::default()
        })
    }

    /// Whether the user has left the choice of algorithm open.
    pub(super) fn may_sort(&self) -> bool {
        self.policies.algorithm == Algorithm::default()
    }

    pub(super) fn condition_rules(&self) -> ConditionRules {
        // Only the keys of --on are validated, and only those take a token for a null in a column that has a type.
        let has_null_tokens = self.inputs.iter().any(|input| !input.options.nulls.is_empty());
        ConditionRules {
            may_sort: self.may_sort(),
            prefers_hash: self.policies != Policies::default(),
            may_add_key_columns: self.validate.is_none() && !has_null_tokens,
        }
    }

    pub(super) fn tolerance(&self) -> Result<Option<Tolerance>, Error> {
        Ok(self.as_of.tolerance.as_deref().map(Tolerance::parse).transpose()?)
    }

    pub(super) fn check_conditions(&self) -> Result<(), Error> {
        let AsOfOptions { direction, tolerance, is_strict, .. } = &self.as_of;
        let keys = &self.keys;
        let needing = |flags: &[(bool, &str)], other: &str| {
            flags.iter().find(|(is_given, _)| *is_given).map(|(_, flag)| format!("{flag} needs {other}"))
        };
        let as_of_flags = [
            (direction.is_some(), "--direction"),
            (tolerance.is_some(), "--tolerance"),
            (*is_strict, "--strict"),
        ];
        let key_flags = [
            (self.validate.is_some(), "--validate"),
            (keys.nulls_equal, "--nulls-equal"),
            (keys.ignore_case, "--ignore-case"),
            (keys.trim, "--trim"),
            (keys.normalize, "--normalize"),
            (!keys.types.is_empty(), "--key-type"),
        ];
        let problems = [
            (self.on.is_empty() && self.expressions.conditions.is_empty() && !self.is_as_of())
                .then(|| "no key is given; name one with --on, or give --condition or --asof".into()),
            needing(&as_of_flags, "--asof").filter(|_| !self.is_as_of()),
            needing(&key_flags, "--on, since it is only for those keys").filter(|_| self.on.is_empty()),
            (self.is_as_of() && !matches!(self.kind, JoinKind::Inner | JoinKind::Left)).then(|| {
                format!(
                    "--asof gives each left row one partner, so --how is inner or left, not {}",
                    self.kind
                )
            }),
            (self.is_as_of() && self.build == Some(Side::Left))
                .then(|| "--asof builds on the right input, not the left".into()),
            (self.indicator.as_deref() == Some("")).then(|| "--indicator has an empty name".into()),
        ];
        if let Some(problem) = problems.into_iter().flatten().next() {
            return Err(Error::Invalid(problem));
        }
        self.tolerance()?;
        self.condition_syntax().map(drop)
    }
}
