//! The flags that decide which rows match, beside equal keys.

use super::values::choice;
use crate::{Direction, Join};

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Conditions")]
pub struct ConditionFlags {
    /// Only the left rows for which this SQL expression is true take part. May be repeated
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    left_filter: Vec<String>,
    /// The same for the right rows
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    right_filter: Vec<String>,
    /// Two rows match only if this is true, as with SQL's ON; l.NAME and r.NAME name a side. May be repeated
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    condition: Vec<String>,
    /// Give each left row the last right row of its key that is at or before it in this column: NAME, or
    /// LEFT_NAME=RIGHT_NAME
    #[arg(long, value_name = "COL")]
    asof: Option<String>,
    /// Where --asof looks [default: backward]
    #[arg(long, value_parser = choice::<Direction>())]
    direction: Option<Direction>,
    /// The greatest distance for --asof: a number, with ms, s, m, h or d for times
    #[arg(long, value_name = "DISTANCE", allow_hyphen_values = true)]
    tolerance: Option<String>,
    /// Make --asof pass over equal values
    #[arg(long)]
    strict: bool,
}

impl ConditionFlags {
    pub fn apply(self, mut join: Join) -> Join {
        join = self.left_filter.into_iter().fold(join, Join::left_filter);
        join = self.right_filter.into_iter().fold(join, Join::right_filter);
        join = self.condition.into_iter().fold(join, Join::condition);
        if let Some(columns) = &self.asof {
            join = join.asof_text(columns);
        }
        if let Some(direction) = self.direction {
            join = join.direction(direction);
        }
        if let Some(distance) = self.tolerance {
            join = join.tolerance(distance);
        }
        if self.strict { join.strict() } else { join }
    }
}
