//! Binds window functions. Each is a reducer over a frame.

use spilljoin_aggregate::{Choice, Frame, Keep, Reducer};
use spilljoin_expr::{Accumulator, Expr, Mistake, Projected};
use spilljoin_rows::SortKey;
use spilljoin_types::schema::loosely_equal;
use sqlparser::ast::{self, NamedWindowExpr, WindowFrameBound, WindowFrameUnits, WindowSpec, WindowType};
use sqlparser::tokenizer::Location;

use super::calls::{Call, result_of};
use super::order::Ordering;
use super::select::Rows;
use super::{Binder, Selected, quoted};
use crate::operations::{Window, WindowFunction};
use crate::relation::Relation;
use crate::relation_set::RelationSet;
use crate::syntax::{Select, Special, sort_options, span_of, specials};

/// The frame of `row_number`, whose result is the count of these rows.
const ROWS_SO_FAR: Frame = Frame::Rows(None, 0);

/// The clauses of an `over`, with those that it takes from named windows.
#[derive(Clone, Copy, Default)]
struct Clauses<'q> {
    partition: &'q [ast::Expr],
    order: &'q [ast::OrderByExpr],
    frame: Option<&'q ast::WindowFrame>,
}

/// A frame that runs to the end of its partition is one that runs from the start, in the opposite order.
#[derive(Clone, Copy)]
struct DirectedFrame {
    frame: Frame,
    is_reversed: bool,
}

impl Binder<'_> {
    /// Computes a select's window functions. Those with the same partitions and order share one sort.
    pub(super) fn windows(
        &mut self,
        rows: &mut Rows,
        select: &Select,
        inherited: &Ordering,
    ) -> Result<(), Mistake> {
        let mut windows: Vec<(Window, RelationSet)> = Vec::new();
        let mut results = Vec::new();
        for (part, special) in specials(rows.query.late_values()) {
            let Special::Window(function, over) = special else { continue };
            let (at, mut call) = (span_of(function).start, self.call(rows, function)?);
            let misfit = self.misfit(at);
            let clauses = self.clauses(over, select, at)?;
            let written = self.frame(rows, clauses, at)?;
            let (mut reducers, DirectedFrame { frame, is_reversed }) =
                self.window_reducers(&call, written).map_err(misfit)?;
            let named = |value| Ok((quoted(value), self.projected(rows, value)?));
            let mut partition = clauses.partition.iter().map(named).collect::<Result<Vec<_>, Mistake>>()?;
            partition
                .extend(rows.correlation.links.iter().map(|link| (link.text.clone(), link.inner.clone())));
            let counts_positions = matches!(frame, Frame::Rows(..));
            let mut order = if clauses.order.is_empty() && counts_positions {
                inherited.clone()
            } else {
                Ordering::default()
            };
            for term in clauses.order {
                let options = sort_options(&term.options)
                    .ok_or_else(|| misfit("USING in ORDER BY is not supported".into()))?;
                order.push(self.value(rows, &term.expr)?, options, &quoted(&term.expr)).map_err(misfit)?;
            }
            if is_reversed {
                order.keys = order.keys.iter().map(SortKey::reversed).collect();
            }

            if call.needs_distinct_values() {
                call.filter =
                    Some(self.is_first_of_value(rows, &call, (&partition, &order), frame).map_err(misfit)?);
                reducers = self.reducers(&call).map_err(misfit)?;
            }
            let is_same = |(known, _): &(Window, _)| {
                known.order == order.keys
                    && known
                        .partition
                        .iter()
                        .map(|key| &key.value)
                        .eq(partition.iter().map(|(_, value)| value))
            };
            let position = windows.iter().position(is_same).unwrap_or(windows.len());
            if position == windows.len() {
                windows.push(self.window(&partition, &order));
            }
            let (window, owner) = &mut windows[position];
            let add = |reducer| self.add_function(window, *owner, (reducer, frame), &quoted(function));
            let values = reducers.into_iter().map(add).collect::<Result<Vec<_>, _>>().map_err(misfit)?;
            results.push((std::ptr::from_ref(part), self.window_result(&call, values).map_err(misfit)?));
        }
        rows.resolved.extend(results);
        for (window, owner) in windows {
            rows.relation.change(|input| Relation::apply(vec![input], owner, window));
        }
        Ok(())
    }

    /// The filter under which a call with `distinct` counts each value once: at its first row in the partition.
    fn is_first_of_value(
        &mut self,
        rows: &mut Rows,
        call: &Call,
        (partition, order): (&[(String, Projected)], &Ordering),
        frame: Frame,
    ) -> Result<Expr, String> {
        if !matches!(frame, Frame::Partition | Frame::UpToPeers) {
            return Err(format!("{}() OVER with DISTINCT is not supported in a frame of ROWS", call.name));
        }
        let value = (call.name.clone(), self.slots.projected(self.counted_value(call)?));
        let (mut window, owner) = self.window(&[partition, &[value]].concat(), order);
        let number = self.add_function(&mut window, owner, (count_of_rows()?, ROWS_SO_FAR), "row number")?;
        rows.relation.change(|input| Relation::apply(vec![input], owner, window));
        let is_first = Expr::equal(number, Expr::integer(1))?;
        Ok(Expr::all(call.filter.iter().cloned().chain([is_first]).collect()).unwrap_or_else(Expr::null))
    }

    /// Numbers a result's rows in its order, anew for each combination of some values and of its links.
    pub(super) fn number_rows(
        &mut self,
        selected: &mut Selected,
        mut partition: Vec<(String, Projected)>,
    ) -> Result<Expr, String> {
        partition
            .extend(selected.correlation.links.iter().map(|link| (link.text.clone(), link.inner.clone())));
        let (mut window, owner) = self.window(&partition, &selected.order);
        let number = self.add_function(&mut window, owner, (count_of_rows()?, ROWS_SO_FAR), "row number")?;
        selected.relation.change(|input| Relation::apply(vec![input], owner, window));
        Ok(number)
    }

    fn window(&mut self, partition: &[(String, Projected)], order: &Ordering) -> (Window, RelationSet) {
        let owner = self.slots.new_relation();
        let clause = |name: &str, terms: Vec<&str>| {
            (!terms.is_empty()).then(|| format!("{name} BY {}", terms.join(", ")))
        };
        let clauses = [
            clause("PARTITION", partition.iter().map(|(name, _)| name.as_str()).collect()),
            clause("ORDER", order.texts.iter().map(String::as_str).collect()),
        ];
        let text = format!("({})", clauses.into_iter().flatten().collect::<Vec<_>>().join(" "));
        let partition = self.group_keys(partition, &[], owner);
        (Window { partition, order: order.keys.clone(), functions: Vec::new(), text }, owner)
    }

    fn add_function(
        &mut self,
        window: &mut Window,
        owner: RelationSet,
        (reducer, frame): (Reducer, Frame),
        name: &str,
    ) -> Result<Expr, String> {
        if let Some(known) =
            window.functions.iter().find(|known| known.reducer == reducer && known.frame == frame)
        {
            return self.slots.value(known.slot);
        }
        let slot = self.slot_for(&reducer, name, owner);
        let is_row_number = frame == ROWS_SO_FAR && reducer == count_of_rows()?;
        window.functions.push(WindowFunction { reducer, frame, slot, is_row_number });
        self.slots.value(slot)
    }

    fn clauses<'q>(
        &self,
        over: &'q WindowType,
        select: &'q Select,
        at: Location,
    ) -> Result<Clauses<'q>, Mistake> {
        let mut clauses = Clauses::default();
        let mut take = |spec: &'q WindowSpec| {
            clauses.partition =
                if clauses.partition.is_empty() { &spec.partition_by } else { clauses.partition };
            clauses.order = if clauses.order.is_empty() { &spec.order_by } else { clauses.order };
            clauses.frame = clauses.frame.or(spec.window_frame.as_ref());
            spec.window_name.as_ref()
        };
        let mut next = match over {
            WindowType::WindowSpec(spec) => take(spec),
            WindowType::NamedWindow(name) => Some(name),
        };
        // A window can only build on one that is named before it.
        let mut named = &select.windows[..];
        while let Some(name) = next {
            let position = named.iter().position(|window| loosely_equal(&window.0.value, &name.value));
            let position = position
                .ok_or_else(|| self.sql.mistake(at, format!("there is no window {:?}", name.value)))?;
            next = match &named[position].1 {
                NamedWindowExpr::WindowSpec(spec) => take(spec),
                NamedWindowExpr::NamedWindow(name) => Some(name),
            };
            named = &named[..position];
        }
        Ok(clauses)
    }

    fn frame(&self, rows: &Rows, clauses: Clauses, at: Location) -> Result<DirectedFrame, Mistake> {
        let forward = |frame| Ok(DirectedFrame { frame, is_reversed: false });
        let Some(written) = clauses.frame else { return forward(Frame::UpToPeers) };
        let counts_rows = written.units == WindowFrameUnits::Rows;
        let distance = |bound: &WindowFrameBound, is_start: bool| match bound {
            WindowFrameBound::CurrentRow => Ok(Some(0)),
            WindowFrameBound::Preceding(None) if is_start => Ok(None),
            WindowFrameBound::Following(None) if !is_start => Ok(None),
            WindowFrameBound::Preceding(Some(count)) | WindowFrameBound::Following(Some(count))
                if counts_rows =>
            {
                let count = self.value(rows, count)?.as_integer().filter(|&count| count >= 0);
                let count =
                    count.ok_or_else(|| self.sql.mistake(at, "a frame's bound is a whole number of rows"))?;
                Ok(Some(if matches!(bound, WindowFrameBound::Preceding(_)) { -count } else { count }))
            }
            WindowFrameBound::Preceding(None) | WindowFrameBound::Following(None) => Err(self.sql.mistake(
                at,
                format!("a frame cannot {} at {bound}", if is_start { "start" } else { "end" }),
            )),
            _ => Err(self
                .sql
                .mistake(at, format!("a frame with {} {bound} is not supported; count ROWS", written.units))),
        };
        let end = written.end_bound.as_ref().unwrap_or(&WindowFrameBound::CurrentRow);
        match (distance(&written.start_bound, true)?, distance(end, false)?) {
            (None, None) => forward(Frame::Partition),
            (Some(start), None) => {
                let frame = if counts_rows { Frame::Rows(None, -start) } else { Frame::UpToPeers };
                Ok(DirectedFrame { frame, is_reversed: true })
            }
            (start, Some(end)) if counts_rows => forward(Frame::Rows(start, end)),
            (None, Some(_)) => forward(Frame::UpToPeers),
            (Some(_), Some(_)) => forward(Frame::Peers),
        }
    }

    /// A function's reducers, and the frame that they see. Ranks, `lag` and `lead` have their own.
    fn window_reducers(
        &self,
        call: &Call,
        written: DirectedFrame,
    ) -> Result<(Vec<Reducer>, DirectedFrame), String> {
        let name = call.name.as_str();
        let refuse = |is_present: bool, what: &str| {
            if is_present { Err(format!("{name}() OVER with {what} is not supported")) } else { Ok(()) }
        };

        let own_frame = match name {
            "row_number" => ROWS_SO_FAR,
            "rank" => Frame::UpToFirstPeer,
            "dense_rank" => Frame::FirstPeers,
            "lag" | "lead" => {
                call.expect(1, 3)?;
                let offset =
                    call.arguments.get(1).map_or(Some(1), |offset| offset.as_computed()?.as_integer());
                let distance =
                    offset.and_then(|offset| if name == "lag" { offset.checked_neg() } else { Some(offset) });
                let distance = distance
                    .ok_or_else(|| format!("the offset of {name}() must be a constant whole number"))?;
                if call.ignores_nulls
                    && distance.abs() == 1
                    && call.filter.is_none()
                    && call.arguments.len() < 3
                {
                    let condition = Some(self.slots.expression(&call.arguments[0])?.tested_for_null(false)?);
                    let last_value =
                        Choice { condition, ..self.choice(Keep::Last, call.arguments[0].clone()) };
                    return Ok((
                        vec![last_value.into()],
                        DirectedFrame { frame: Frame::Rows(None, -1), is_reversed: distance > 0 },
                    ));
                }
                Frame::Rows(Some(distance), distance)
            }
            "first_value" | "last_value" | "first" | "last" => {
                call.expect(1, 1)?;
                refuse(call.is_distinct, "DISTINCT")?;
                let keep =
                    if name.starts_with("first") != written.is_reversed { Keep::First } else { Keep::Last };
                let has_value = call
                    .ignores_nulls
                    .then(|| self.slots.expression(&call.arguments[0])?.tested_for_null(false));
                let condition =
                    Expr::all(call.filter.iter().cloned().chain(has_value.transpose()?).collect());
                return Ok((
                    vec![Choice { condition, ..self.choice(keep, call.arguments[0].clone()) }.into()],
                    written,
                ));
            }
            _ => return Ok((self.reducers(call)?, written)),
        };
        refuse(call.filter.is_some(), "FILTER")?;
        refuse(call.ignores_nulls, "IGNORE NULLS")?;
        refuse(call.is_distinct, "DISTINCT")?;
        let reducers = if matches!(name, "lag" | "lead") {
            // The count tells a null in the row from a row that does not exist.
            let exists = (call.arguments.len() == 3).then(count_of_rows).transpose()?;
            [self.choice(Keep::First, call.arguments[0].clone()).into()].into_iter().chain(exists).collect()
        } else {
            call.expect(0, 0)?;
            vec![count_of_rows()?]
        };
        Ok((reducers, DirectedFrame { frame: own_frame, is_reversed: false }))
    }

    fn window_result(&self, call: &Call, results: Vec<Expr>) -> Result<Expr, String> {
        match (&results[..], call.arguments.get(2)) {
            ([value, count], Some(default)) => {
                let exists = Expr::less(Expr::integer(0), count.clone())?;
                Expr::case(vec![(exists, value.clone())], self.slots.expression(default)?)
            }
            _ => result_of(results),
        }
    }
}

pub(super) fn count_of_rows() -> Result<Reducer, String> {
    Accumulator::count(None).map(Reducer::from)
}
