//! Divides a resumable query into steps, and says where each is cut into slices.
//!
//! A cut is valid if the step's result is that of its slices together. Whatever lies below the cut or beside it runs
//! again for each slice. So the cut is chosen that repeats the least, and a result that would be repeated is stored
//! instead if that costs less, or if it might differ from one slice to the next.
//!
//! An aggregate or a sort with much work below it ends a step: each slice stores its groups or its rows, and a later
//! step takes them all in. All costs are estimates, in bytes that are read or carried.

mod keeping;

use spilljoin_frames::{Preserved, Side};
use spilljoin_types::schema::ValueKind;

use crate::logical::{Cut, Feed, JoinOperator, LogicalPlan, LogicalStage, Operator, Origin, Step};

/// Less than this share of the query's work is worth no step and no slices.
const WORTHWHILE_SHARE: f64 = 1.0 / 8.0;
/// Storing a byte and reading it back costs so much more than passing it on.
const STORING_COST: f64 = 2.0;
/// Reading a stored byte again costs so much.
const REREADING_COST: f64 = 0.3;
/// Keeping a byte in a table of groups, sorting it, or writing it to the output costs so much.
const GROUPING_COST: f64 = 4.0;
const SORTING_COST: f64 = 2.0;
const WRITING_COST: f64 = 1.0;
/// By default, a step's slices together repeat at most this share of its work.
const REPEATED_SHARE: f64 = 0.15;
/// But a step with more than this share of the query's work has two, unless that share of it would be repeated.
const DOMINANT_SHARE: f64 = 0.65;
/// Beyond a few slices, each has so much work that starting and committing it cost little.
const SLICE_COST: f64 = (512 << 20) as f64;
const FEW_SLICES: usize = 4;
const MOST_SLICES: usize = 64;

/// A stage, and the position of one of its feeds.
type FeedId = (usize, usize);

/// The work behind some rows that no step has done yet.
#[derive(Clone)]
struct Work {
    cost: f64,
    /// Whether doing it again gives exactly the same rows.
    is_repeatable: bool,
    division: Option<Division>,
}

/// A way to slice some work.
#[derive(Clone, Default)]
struct Division {
    cuts: Vec<Cut>,
    /// The cost that each slice has anew.
    repeated: f64,
    /// The feeds that must be stored for it.
    kept: Vec<FeedId>,
}

impl Division {
    fn at(cut: Cut, repeated: f64) -> Self {
        Self { cuts: vec![cut], repeated, kept: Vec::new() }
    }

    fn and(mut self, other: Self) -> Self {
        self.cuts.extend(other.cuts);
        self.kept.extend(other.kept);
        Self { repeated: self.repeated + other.repeated, ..self }
    }
}

struct Divider<'a> {
    stages: &'a [LogicalStage],
    is_sifted: &'a dyn Fn(usize) -> bool,
    total: f64,
    /// For the result of each stage so far.
    works: Vec<Work>,
    /// A step with a feed stores that feed's rows, in a stage that is yet to be added.
    steps: Vec<(Option<usize>, Step)>,
}

impl LogicalPlan {
    /// The plan with its steps. `is_sifted` tells whether a selective later join's filter reaches the scans behind a stage. An
    /// earlier step would have to do without that filter.
    pub fn in_steps(self, is_sifted: &dyn Fn(usize) -> bool) -> Self {
        let last = &self.stages[self.stages.len() - 1];
        let writing = WRITING_COST * result_bytes(last);
        let total = self.stages.iter().map(own_cost).sum::<f64>() + writing;
        let mut divider = Divider {
            stages: &self.stages,
            is_sifted,
            total: total.max(1.0),
            works: Vec::new(),
            steps: Vec::new(),
        };
        for stage in 0..self.stages.len() {
            let work = divider.work_of(stage);
            divider.works.push(work);
        }
        let stage = self.stages.len() - 1;
        let work = divider.works[stage].clone();
        divider.add_step(stage, None, Work { cost: work.cost + writing, ..work });
        let steps = divider.steps;
        keeping::with_kept_feeds(self.stages, steps)
    }

    /// The slices of each step. `asked` is their number in all, but each step has at least one.
    pub fn slices_of_steps(&self, asked: Option<usize>) -> Vec<usize> {
        let usual: Vec<_> = self.steps.iter().map(|step| step.slices).collect();
        let Some(asked) = asked.filter(|&asked| asked != usual.iter().sum::<usize>()) else { return usual };
        let weight = |step: &Step| if step.cuts.is_empty() { 0 } else { step.percent };
        let (spare, all) =
            (asked.saturating_sub(usual.len()), self.steps.iter().map(weight).sum::<usize>().max(1));
        let mut before = 0;
        let slices = |step| {
            before += weight(step);
            1 + spare * before / all - spare * (before - weight(step)) / all
        };
        self.steps.iter().map(slices).collect()
    }
}

fn carried_bytes(feed: &Feed) -> f64 {
    feed.bytes.unwrap_or(0) as f64
}

fn read_bytes(feed: &Feed) -> f64 {
    let request = &feed.reading.request;
    let bytes = match feed.origin {
        Origin::Input(_) if request.table.holds(ValueKind::Typed) => request.table.bytes_of(&request.columns),
        Origin::Input(_) => request.table.bytes,
        Origin::Stage(_) | Origin::Stored => None,
    };
    bytes.unwrap_or(0) as f64
}

/// A row of the result is taken to be as long as one of each feed together.
fn result_bytes(stage: &LogicalStage) -> f64 {
    let row_bytes = |feed: &Feed| carried_bytes(feed) / feed.rows.unwrap_or(0).max(1) as f64;
    stage.rows.unwrap_or(0) as f64 * stage.feeds.iter().map(row_bytes).sum::<f64>()
}

/// What a stage does once it has taken in its rows.
fn finishing_cost(stage: &LogicalStage) -> f64 {
    match stage.operator {
        Operator::Sort(_) | Operator::Window(_) | Operator::Partition(_) => {
            SORTING_COST * result_bytes(stage)
        }
        Operator::Aggregate(..) => GROUPING_COST * result_bytes(stage),
        _ => 0.0,
    }
}

fn own_cost(stage: &LogicalStage) -> f64 {
    stage.feeds.iter().map(|feed| read_bytes(feed) + carried_bytes(feed)).sum::<f64>() + finishing_cost(stage)
}

impl Divider<'_> {
    fn is_worthwhile(&self, cost: f64) -> bool {
        cost >= WORTHWHILE_SHARE * self.total
    }

    /// The work behind a feed's rows.
    fn behind(&self, (stage, position): FeedId) -> Work {
        let feed = &self.stages[stage].feeds[position];
        if let Origin::Stage(feeder) = feed.origin {
            return self.works[feeder].clone();
        }
        let (cost, table) = (read_bytes(feed), &feed.reading.request.table);
        // Stretches of an input that is mostly one piece are valid, but any other cut is of more use.
        let is_lumpy = 2 * table.largest_piece > table.bytes.unwrap_or(0) + table.largest_piece / 4;
        let division = Division::at(Cut::Position(stage, position), if is_lumpy { self.total } else { 0.0 });
        Work { cost, is_repeatable: true, division: Some(division) }
    }

    /// What it takes to give every slice all the rows of a feed.
    fn whole(&self, id @ (stage, position): FeedId) -> Division {
        let (feed, work) = (&self.stages[stage].feeds[position], self.behind(id));
        let is_cheaper_stored = |feeder| {
            self.is_worthwhile(work.cost)
                && STORING_COST * carried_bytes(feed) < work.cost
                && !(self.is_sifted)(feeder)
        };
        match feed.origin {
            Origin::Stage(feeder) if !work.is_repeatable || is_cheaper_stored(feeder) => {
                Division { repeated: carried_bytes(feed), kept: vec![id], cuts: Vec::new() }
            }
            _ => Division { repeated: work.cost, ..Division::default() },
        }
    }

    fn by_key(&self, stage: usize) -> Division {
        let feeds = 0..self.stages[stage].feeds.len();
        feeds
            .map(|position| self.whole((stage, position)))
            .fold(Division::at(Cut::Key(stage), 0.0), Division::and)
    }

    fn work_of(&mut self, id: usize) -> Work {
        let stage = &self.stages[id];
        let feeds: Vec<_> = (0..stage.feeds.len()).map(|position| self.behind((id, position))).collect();
        // The work of taking in the rows, divided as each feed is.
        let intake = Work {
            cost: feeds.iter().map(|work| work.cost).chain(stage.feeds.iter().map(carried_bytes)).sum(),
            is_repeatable: feeds.iter().all(|work| work.is_repeatable),
            division: feeds
                .iter()
                .map(|work| work.division.clone())
                .reduce(|all, more| Some(all?.and(more?)))
                .flatten(),
        };
        let whole = Work { cost: intake.cost + finishing_cost(stage), division: None, ..intake };
        let may_store = self.is_worthwhile(intake.cost) && !(self.is_sifted)(id);
        let stored_bytes = result_bytes(stage);
        match &stage.operator {
            Operator::Projection(_, None) | Operator::Union(_) | Operator::Values(_) => intake,
            Operator::Partition(_) => Work { division: intake.division, ..whole },
            Operator::Projection(_, Some(_)) => Work { is_repeatable: false, ..whole },
            Operator::Join(join) => {
                // Of right rows with one as-of value, the order decides, and only a scan's is fixed.
                let has_ties = join.plan.as_of_distances().is_some()
                    && matches!(stage.feeds[1].origin, Origin::Stage(_));
                Work {
                    is_repeatable: whole.is_repeatable && !has_ties,
                    division: self.divide_join(id, join),
                    ..whole
                }
            }
            Operator::Window(window) => {
                let division = (!window.partition.is_empty()).then(|| self.by_key(id));
                Work { is_repeatable: false, division, ..whole }
            }
            Operator::Aggregate(grouping, _) => {
                let is_repeatable =
                    whole.is_repeatable && grouping.reducers.iter().all(|reducer| reducer.is_repeatable());
                // The rows are reduced before their keys are looked at.
                let reducing = Division { repeated: carried_bytes(&stage.feeds[0]), ..Division::default() };
                let by_key = (!grouping.keys.is_empty()).then(|| self.by_key(id).and(reducing));
                let repeats_more =
                    |division: &Division| division.repeated > (STORING_COST + GROUPING_COST) * stored_bytes;
                if !may_store
                    || intake.division.is_none() && by_key.is_some()
                    || !by_key.as_ref().is_none_or(repeats_more)
                {
                    return Work { is_repeatable, division: by_key, ..whole };
                }
                Work { is_repeatable, ..self.store(id, intake, by_key.is_some()) }
            }
            Operator::Sort(sort) => {
                let is_repeatable = whole.is_repeatable && sort.limit.is_none();
                // Without a step before it, no slice would know its range.
                let is_last = self.stages[id + 1..]
                    .iter()
                    .all(|later| matches!(later.operator, Operator::Projection(..) | Operator::Partition(_)));
                let has_use = may_store && (is_last || sort.limit.is_some())
                    || is_last && self.is_worthwhile(whole.cost);
                Work {
                    is_repeatable,
                    ..if has_use { self.store(id, intake, sort.limit.is_none()) } else { whole }
                }
            }
            // All the readers of a shared result must see the same rows, whichever steps they are in.
            Operator::Buffer(_)
                if !intake.is_repeatable || may_store && STORING_COST * stored_bytes < intake.cost =>
            {
                self.store(id, intake, false)
            }
            Operator::Buffer(_) => whole,
        }
    }

    /// The division that repeats the least, of those that leave the join's result as it is.
    fn divide_join(&self, stage: usize, join: &JoinOperator) -> Option<Division> {
        let kind = join.plan.kind();
        let through = |side: Side| {
            let needs_whole_side =
                side == Side::Right && (!kind.has_pairs() || join.plan.as_of_distances().is_some());
            if needs_whole_side || kind.preserved(side.other()) != Preserved::Never {
                return None;
            }
            let other = side.other().position();
            let joining =
                Division { repeated: carried_bytes(&self.stages[stage].feeds[other]), ..Division::default() };
            Some(self.behind((stage, side.position())).division?.and(self.whole((stage, other))).and(joining))
        };
        let by_key = (join.plan.has_keys() && join.not_in.is_none()).then(|| self.by_key(stage));
        let cost = |division: &Division| {
            let stored = division
                .kept
                .iter()
                .map(|&(stage, position)| carried_bytes(&self.stages[stage].feeds[position]));
            division.repeated + STORING_COST * stored.sum::<f64>()
        };
        [through(Side::Left), through(Side::Right), by_key]
            .into_iter()
            .flatten()
            .min_by(|a, b| cost(a).total_cmp(&cost(b)))
    }

    /// Ends a step with the rows that a stage takes in, and gives the work that is then left of the stage.
    fn store(&mut self, id: usize, intake: Work, has_keys: bool) -> Work {
        self.add_step(id, None, intake);
        let (stage, bytes) = (&self.stages[id], result_bytes(&self.stages[id]));
        let division = has_keys.then(|| Division::at(Cut::Key(id), REREADING_COST * bytes));
        Work { cost: bytes + finishing_cost(stage), is_repeatable: true, division }
    }

    fn add_step(&mut self, stage: usize, feed: Option<usize>, work: Work) {
        let Division { cuts, repeated, kept } =
            work.division.filter(|_| self.is_worthwhile(work.cost)).unwrap_or_default();
        let mut cost = work.cost;
        for (reader, position) in kept {
            let kept_work = self.behind((reader, position));
            cost -= kept_work.cost;
            self.add_step(reader, Some(position), kept_work);
        }
        let is_dominant = cost > DOMINANT_SHARE * self.total && repeated < DOMINANT_SHARE * cost;
        let affordable = 1.0 + REPEATED_SHARE * cost / repeated;
        let most = ((cost / SLICE_COST) as usize).clamp(FEW_SLICES, MOST_SLICES);
        let slices = match cuts.is_empty() || !self.is_worthwhile(cost) {
            true => 1,
            false => (affordable as usize).clamp(1 + usize::from(is_dominant), most),
        };
        let percent = (100.0 * cost / self.total).clamp(1.0, 100.0) as usize;
        self.steps.push((feed, Step { stage, cuts, percent, slices }));
    }
}
