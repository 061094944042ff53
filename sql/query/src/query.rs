//! A job that is bound to its inputs' columns, and the steps from there to its plan.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::SystemTime;

use spilljoin_expr::Mistake;
use spilljoin_formats::{Allowance, OutputOptions};
use spilljoin_frames::{Side, Sides};
use spilljoin_join::ConditionRules;
use spilljoin_scan::Input;
use spilljoin_types::schema::{Table, number_repeats};
use spilljoin_types::{Error, KeyOptions};
use sqlparser::tokenizer::Location;

use crate::bind::{Bound, BoundJoin, JoinMistake, JoinRequest, bind, bind_join};
use crate::group::Group;
use crate::logical::LogicalPlan;
use crate::lower::Lowering;
use crate::order::{Estimator, MAX_NODES, SharedFacts, Step, Tree};
use crate::sample::{Questions, SampledScan, ScanSample};
use crate::slots::{Slot, Slots};
use crate::syntax::QuerySyntax;

/// What a plan depends on, beside the query and the tables.
#[derive(Clone)]
pub struct PlanOptions {
    /// The format of the result.
    pub output: OutputOptions,
    /// Whether the result has columns. Otherwise its rows are only counted.
    pub is_written: bool,
    /// The columns whose values name its folders, if it has any.
    pub partition_by: Vec<String>,
    /// How joins may evaluate their conditions.
    pub rules: ConditionRules,
    /// Whether any input has a token for null.
    pub has_null_tokens: bool,
}

/// A query whose names have been looked up.
pub struct BoundQuery<'a> {
    /// One for each input.
    tables: &'a [Arc<Table>],
    slots: Slots,
    group: Group,
    /// The results that have several readers, each after those that it reads.
    shared: Vec<Group>,
    questions: Questions,
    /// The result's columns.
    columns: Vec<(String, Slot)>,
}

impl<'a> BoundQuery<'a> {
    /// There is a table for each of the query's inputs.
    pub fn new(
        syntax: &QuerySyntax,
        tables: &'a [Arc<Table>],
        keys: &KeyOptions,
        job_start: Option<SystemTime>,
    ) -> Result<Self, Mistake> {
        let Bound { relation, columns, shared, slots } = bind(syntax, tables, keys, job_start)?;
        if columns.is_empty() {
            return Err(syntax.sql.misfit(syntax.query.at, "it selects no column"));
        }
        let (names, selected): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let columns = number_repeats(&names).into_iter().map(|(name, _)| name).zip(selected).collect();
        let group = Group::new(relation, Vec::new(), &slots);
        let shared: Vec<_> =
            shared.into_iter().map(|relation| Group::new(relation, Vec::new(), &slots)).collect();
        let groups = || shared.iter().chain([&group]);
        let mut nodes = 0;
        groups().for_each(|group| {
            group.visit(&mut |own| nodes = nodes.max(own.members.len() + own.dependents.len()))
        });
        if nodes > MAX_NODES {
            let problem =
                format!("it joins more than {MAX_NODES} tables and subqueries at once, which is the limit");
            return Err(syntax.sql.mistake(Location::empty(), problem));
        }
        Ok(Self { tables, questions: Questions::of(groups(), &slots), group, shared, slots, columns })
    }

    /// The input of each of its scans.
    pub fn scanned_inputs(&self) -> impl Iterator<Item = usize> {
        self.slots.scans.iter().map(|scan| scan.input)
    }

    /// Reads a little of the input of the scan with this number.
    pub fn sample(&self, scan: usize, input: &Input, allowance: Allowance) -> SampledScan {
        let own = &self.slots.scans[scan];
        SampledScan::take(input, &self.questions.request(scan, own, &self.tables[own.input]), allowance)
    }

    /// Matches the scans' sampled keys with each other, and gives what the planner needs of each scan.
    pub fn compare_samples(&self, scans: Vec<Option<SampledScan>>) -> Vec<Option<ScanSample>> {
        SampledScan::compare(scans, self.questions.links())
    }

    /// Orders the joins by a sample of each scan.
    pub fn plan(&self, samples: &[ScanSample], options: PlanOptions) -> Result<LogicalPlan, Error> {
        let shared = &RefCell::default();
        let estimator = Estimator {
            slots: &self.slots,
            tables: self.tables,
            questions: &self.questions,
            samples,
            shared,
        };
        for group in &self.shared {
            let rows = Tree::of(group, &Default::default(), estimator).rows;
            shared.borrow_mut().push(SharedFacts { rows, wanted: Default::default() });
        }
        let columns = if options.is_written { &self.columns[..] } else { &[] };
        let tree = Tree::of(&self.group, &columns.iter().map(|&(_, slot)| slot).collect(), estimator);
        // The columns of a shared result are known once all of its readers have been planned.
        let plan_shared = |(result, group): (usize, &Group)| {
            let wanted = shared.borrow()[result].wanted.clone();
            Tree::of(group, &wanted, estimator)
        };
        let trees: Vec<_> = self.shared.iter().enumerate().rev().map(plan_shared).collect();
        let shared = trees.iter().rev().map(|tree| (tree, None)).collect();
        Lowering { shared, ..lowering(estimator, &options) }.plan(
            &tree,
            columns,
            options.output,
            &options.partition_by,
        )
    }
}

/// The plan of a join of two inputs that flags describe. The join is its first stage, and its sides stay as they are given.
pub fn plan_join(
    request: &JoinRequest,
    tables: &[Table],
    options: PlanOptions,
) -> Result<LogicalPlan, JoinMistake> {
    let BoundJoin { tables, slots, filters, matching, columns, flags } =
        bind_join(request, tables, options.is_written)?;
    let scan = |side: Side| {
        Tree::of_step(Step::Scan(side.position()), filters[side].clone(), slots.scans[side.position()].owner)
    };
    let inputs = Sides::from_fn(scan);
    let (questions, samples) =
        (Questions::of([].into_iter(), &slots), [ScanSample::default(), ScanSample::default()]);
    let estimator = Estimator {
        slots: &slots,
        tables: &tables,
        questions: &questions,
        samples: &samples,
        shared: &RefCell::default(),
    };
    let plan = |output| {
        let mut lowering = lowering(estimator, &options);
        lowering.join(None, (&inputs, &matching, None), &columns, output, &flags)?;
        request.check(&lowering.stages[0])?;
        Ok::<_, JoinMistake>(LogicalPlan { stages: lowering.stages, steps: Vec::new() })
    };
    let whole = plan(Some(options.output))?;
    if options.partition_by.is_empty() {
        return Ok(whole);
    }
    Ok(plan(None)?.partitioned(whole.output(), &options.partition_by)?)
}

fn lowering<'a>(estimator: Estimator<'a>, options: &PlanOptions) -> Lowering<'a> {
    Lowering {
        estimator,
        rules: options.rules.clone(),
        has_null_tokens: options.has_null_tokens,
        shared: Vec::new(),
        stages: Vec::new(),
    }
}
