//! The logical plan: a graph of operators, whatever the nodes and their memory.

use std::sync::Arc;

use arrow_schema::Field;
use spilljoin_aggregate::{Frame, Grouping, Reducer};
use spilljoin_expr::{Expr, Projected};
use spilljoin_formats::OutputSpec;
use spilljoin_frames::Side;
use spilljoin_hhj::Direction;
use spilljoin_join::JoinPlan;
use spilljoin_rows::SortKey;
use spilljoin_scan::{Reading, ScanRequest};
use spilljoin_types::batch::Arrays;

use crate::limit::Limit;

/// What a job computes.
#[derive(Clone, Debug)]
pub struct LogicalPlan {
    /// Each comes after those that feed it, so the last gives the result.
    pub stages: Vec<LogicalStage>,
    /// The steps in which it runs, if it is a resumable query. The last gives the result.
    pub steps: Vec<Step>,
}

/// Some of a resumable query's stages, which run once for each of the step's slices.
#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    /// Its last stage. Unless the step is the last, that one stores the rows that it has taken in.
    pub stage: usize,
    /// Where the slices take different rows. Without any cut, there is one slice.
    pub cuts: Vec<Cut>,
    /// Its share of the query's work, in percent.
    pub percent: usize,
    /// Its slices, unless the user asks for a number.
    pub slices: usize,
}

/// A place where each slice of a step takes only its own rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cut {
    /// A stretch of the scan that is this feed of this stage.
    Position(usize, usize),
    /// The rows of some keys, as they come to this stage. Those of a sort are a range.
    Key(usize),
}

/// One operator, with its inputs and its result.
#[derive(Clone, Debug)]
pub struct LogicalStage {
    /// What it does.
    pub operator: Operator,
    /// Its inputs. Those of a join are the left and the right.
    pub feeds: Vec<Feed>,
    /// Its result, as the job's output has it if this is the last stage.
    pub output: Arc<OutputSpec>,
    /// The fields of the arrays that it gives. A join gives none, since it writes from its payloads.
    pub fields: Arc<[Field]>,
    /// The rows that it is expected to give, if there is an estimate.
    pub rows: Option<u64>,
    /// Its condition, its keys or its order, as SQL.
    pub detail: Option<String>,
}

/// What a stage does. Expressions read the columns of its feeds.
#[derive(Clone, Debug)]
pub enum Operator {
    /// Joins two feeds.
    Join(JoinOperator),
    /// Computes columns, and keeps to a limit on the rows of all workers together.
    Projection(Vec<Projected>, Option<Limit>),
    /// Gives the rows of each feed in turn, with these columns for each.
    Union(Vec<Vec<Projected>>),
    /// Gives rows that the query spells out.
    Values(Arc<Arrays>),
    /// Orders rows.
    Sort(SortOperator),
    /// Groups rows. It gives these of the grouping's columns.
    Aggregate(Arc<Grouping>, Vec<usize>),
    /// Computes functions of the rows around each row.
    Window(WindowOperator),
    /// Keeps these columns of its feed's rows, for several later stages to read.
    Buffer(Vec<usize>),
    /// Brings together the rows of each folder of the output.
    Partition(PartitionOperator),
}

/// `--partition-by`.
#[derive(Clone, Debug)]
pub struct PartitionOperator {
    /// The feed's columns whose values name the folders, outermost first.
    pub keys: Vec<usize>,
    /// The others, which the files have.
    pub columns: Vec<usize>,
}

/// A join of two feeds.
#[derive(Clone, Debug)]
pub struct JoinOperator {
    /// How their rows become its result.
    pub plan: Arc<JoinPlan>,
    /// The side that the order of the joins counts on being built, if it has chosen one.
    pub build: Option<Side>,
    /// For an as-of join: where it looks.
    pub direction: Direction,
    /// For an as-of join: whether it passes over an equal value.
    pub is_strict: bool,
    /// For the anti join of `not in`: the test that a left row's key is not null. Once the right side has a row,
    /// only the left rows that pass the test are returned. Once the right side has a null key, none are.
    pub not_in: Option<Expr>,
    /// Whether `--select` gave any column a new name.
    pub has_new_names: bool,
}

/// An `order by`.
#[derive(Clone, Debug)]
pub struct SortOperator {
    /// What the rows are ordered by.
    pub keys: Vec<SortKey>,
    /// The feed's columns that the result has.
    pub columns: Vec<usize>,
    /// The rows that are kept, by their places in that order.
    pub limit: Option<Limit>,
}

/// The window functions that share their partitions and their order.
#[derive(Clone, Debug)]
pub struct WindowOperator {
    /// The values that a partition's rows have in common, and the fields that hold those.
    pub partition: Vec<(Projected, Field)>,
    /// The order within a partition.
    pub order: Vec<SortKey>,
    /// The feed's columns that are passed on.
    pub carried: Vec<usize>,
    /// Each gives one column.
    pub functions: Vec<(Reducer, Frame)>,
    /// The result's columns, as positions among the carried columns and then the functions.
    pub columns: Vec<usize>,
}

/// The rows that go into a stage.
#[derive(Clone, Debug)]
pub struct Feed {
    /// Where they come from.
    pub origin: Origin,
    /// Their table, their filter and the columns that are read.
    pub reading: Reading,
    /// What the report calls them.
    pub name: String,
    /// Their filter, as SQL.
    pub filter: Option<String>,
    /// How many are expected to pass it, if there is an estimate.
    pub rows: Option<u64>,
    /// About how many bytes the stage carries of them, unless they depend on a pipe.
    pub bytes: Option<u64>,
}

/// Where rows come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A scan of the job's input with this number.
    Input(usize),
    /// The stage with this number.
    Stage(usize),
    /// The rows that an earlier step has stored for their stage. Only the plan of a slice has such a feed.
    Stored,
}

impl LogicalPlan {
    /// The result, for a sink to write.
    pub fn output(&self) -> &OutputSpec {
        &self.stages[self.stages.len() - 1].output
    }

    /// The memory that the descriptions of its columns take, beyond one for each column of an input.
    pub fn listing_bytes(&self) -> u64 {
        const COLUMN_BYTES: usize = 2048;
        let read = self
            .stages
            .iter()
            .skip(1)
            .flat_map(|stage| &stage.feeds)
            .map(|feed| feed.reading.request.table.columns.len());
        let computed = self
            .stages
            .iter()
            .flat_map(|stage| (0..stage.feeds.len()).map(|feed| stage.operator.expressions(feed).len()));
        (COLUMN_BYTES * read.chain(computed).sum::<usize>()) as u64
    }

    /// What a user should hear about how its keys and its expressions read text.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        for stage in &self.stages {
            if let Operator::Join(join) = &stage.operator {
                notes.extend(join.plan.notes());
                continue;
            }
            for (position, Feed { reading, .. }) in stage.feeds.iter().enumerate() {
                for value in reading.filter.iter().chain(stage.operator.expressions(position)) {
                    value.add_notes(&|column| reading.request.table.column_label(column.index), &mut notes);
                }
            }
        }
        notes
    }

    /// What each scan reads, and of which input.
    pub fn scans(&self) -> impl Iterator<Item = (usize, &ScanRequest)> {
        self.stages.iter().flat_map(|stage| &stage.feeds).filter_map(|feed| match feed.origin {
            Origin::Input(input) => Some((input, &feed.reading.request)),
            Origin::Stage(_) | Origin::Stored => None,
        })
    }
}

impl Operator {
    /// The join, if it is one.
    pub fn as_join(&self) -> Option<&JoinOperator> {
        if let Operator::Join(join) = self { Some(join) } else { None }
    }

    /// What it evaluates for the rows of one feed. A join's plan has its own.
    fn expressions(&self, feed: usize) -> Vec<&Expr> {
        fn computed<'a>(values: impl IntoIterator<Item = &'a Projected>) -> impl Iterator<Item = &'a Expr> {
            values.into_iter().filter_map(Projected::as_computed)
        }
        match self {
            Operator::Join(_) | Operator::Values(_) | Operator::Buffer(_) | Operator::Partition(_) => {
                Vec::new()
            }
            Operator::Projection(columns, _) => computed(columns).collect(),
            Operator::Union(branches) => computed(&branches[feed]).collect(),
            Operator::Sort(sort) => sort.keys.iter().map(|key| &key.value).collect(),
            Operator::Aggregate(grouping, _) => computed(grouping.keys.iter().map(|(key, _)| key))
                .chain(grouping.reducers.iter().flat_map(Reducer::expressions))
                .collect(),
            Operator::Window(WindowOperator { partition, order, functions, .. }) => {
                let keys =
                    computed(partition.iter().map(|(key, _)| key)).chain(order.iter().map(|key| &key.value));
                keys.chain(functions.iter().flat_map(|(reducer, _)| reducer.expressions())).collect()
            }
        }
    }

    /// The feed's column that one of the result's is, if leaving out the feed's rows with some value there only leaves
    /// out the result's rows with that value. A later join's runtime filter can then be applied to the feed.
    pub fn filterable_source(&self, feed: usize, column: usize) -> Option<usize> {
        match self {
            Operator::Projection(columns, None) => columns[column].as_column(),
            Operator::Union(branches) => branches[feed][column].as_column(),
            Operator::Aggregate(grouping, columns) if grouping.sets.len() == 1 => {
                grouping.keys.get(columns[column])?.0.as_column()
            }
            Operator::Window(window) => {
                let source = *window.carried.get(window.columns[column])?;
                window.partition.iter().any(|(key, _)| key.as_column() == Some(source)).then_some(source)
            }
            _ => None,
        }
    }
}
