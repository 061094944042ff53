//! What a job asks beyond equal keys.

use spilljoin_frames::{JoinKind, Side};

use super::{AsOfOptions, Job};
use crate::error::Error;

impl Job {
    /// Whether it is an as-of join.
    pub fn is_as_of(&self) -> bool {
        self.as_of.columns.is_some()
    }

    /// Whether its rows are written in the left input's order. A count has none.
    pub(crate) fn writes_in_order(&self) -> bool {
        self.keeps_order && self.output.is_some()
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
        Ok(())
    }
}
