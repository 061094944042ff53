//! Finds the cheapest plan of a join graph: by dynamic programming over all bushy plans, after greedy joins have made
//! the graph small enough for that.

use std::collections::HashMap;
use std::rc::Rc;

use spilljoin_frames::Sides;

use super::cost::{Connection, Joining, Plan, Size};
use super::graph::{Graph, Nodes};

/// Dynamic programming takes up to 3ⁿ steps for n parts.
const MOST_PARTS: usize = 10;

/// `parts` has the plan of each node. There is a plan of them all, since a dependent needs only earlier nodes.
pub(super) fn cheapest(graph: &Graph, mut parts: Vec<Rc<Plan>>) -> Rc<Plan> {
    let mut sizes = HashMap::new();
    while parts.len() > MOST_PARTS && join_smallest(graph, &mut parts, &mut sizes) {}
    // Leaving out the joins without a key saves most of the steps, and most queries need none.
    let plan =
        exhaustive(graph, &parts, Connection::Key).or_else(|| exhaustive(graph, &parts, Connection::Nothing));
    plan.expect("the order of the text is one plan")
}

/// The two plans as the sides of a join. The one with the first node is the left, so a dependent is the right.
fn sides<'a>(a: &'a Rc<Plan>, b: &'a Rc<Plan>) -> (Sides<&'a Rc<Plan>>, Sides<Nodes>) {
    let (left, right) = if a.nodes.trailing_zeros() < b.nodes.trailing_zeros() { (a, b) } else { (b, a) };
    (Sides { left, right }, Sides { left: left.nodes, right: right.nodes })
}

/// Does the join that has the best connection and then the fewest rows. Tells whether there was one.
fn join_smallest(graph: &Graph, parts: &mut Vec<Rc<Plan>>, sizes: &mut HashMap<Nodes, Size>) -> bool {
    let pairs = (0..parts.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
    let joining = |(first, second): (usize, usize)| {
        Some((first, second, Joining::of(graph, sides(&parts[first], &parts[second]).1)?))
    };
    let candidates: Vec<_> = pairs.filter_map(joining).collect();
    let best_connection = candidates.iter().map(|(.., joining)| joining.connection).min();
    let sized = |(first, second, joining): (usize, usize, Joining)| {
        let nodes = parts[first].nodes | parts[second].nodes;
        (first, second, joining, *sizes.entry(nodes).or_insert_with(|| Size::of(graph, nodes)))
    };
    let connected =
        candidates.into_iter().filter(|(.., joining)| Some(joining.connection) == best_connection);
    let smallest = connected.map(sized).min_by(|(.., a), (.., b)| a.rows.total_cmp(&b.rows));
    let Some((first, second, joining, size)) = smallest else { return false };
    let other = parts.remove(second);
    parts[first] = Rc::new(Plan::of_join(graph, sides(&parts[first], &other).0, &joining, size));
    true
}

/// The cheapest plan whose joins have no worse a connection than this.
fn exhaustive(graph: &Graph, parts: &[Rc<Plan>], worst: Connection) -> Option<Rc<Plan>> {
    // The best plan of each subset of the parts.
    let mut best: Vec<Option<Rc<Plan>>> = vec![None; 1 << parts.len()];
    for subset in 1..best.len() {
        let lowest = subset.trailing_zeros() as usize;
        let others = subset & (subset - 1);
        if others == 0 {
            best[subset] = Some(Rc::clone(&parts[lowest]));
            continue;
        }
        let (mut size, mut cheapest) = (None, None::<Plan>);
        for half in
            std::iter::successors(Some(others), |half| Some((half - 1) & others).filter(|&next| next != 0))
        {
            let (Some(a), Some(b)) = (&best[subset ^ half], &best[half]) else { continue };
            let (inputs, nodes) = sides(a, b);
            let Some(joining) = Joining::of(graph, nodes).filter(|joining| joining.connection <= worst)
            else {
                continue;
            };
            let size = *size.get_or_insert_with(|| Size::of(graph, a.nodes | b.nodes));
            let plan = Plan::of_join(graph, inputs, &joining, size);
            if cheapest.as_ref().is_none_or(|cheapest| plan.is_better_than(cheapest)) {
                cheapest = Some(plan);
            }
        }
        best[subset] = cheapest.map(Rc::new);
    }
    best.pop().flatten()
}
