//! Decides which node is at fault when nodes lose each other.

use std::collections::HashSet;
use std::time::{Duration, Instant};

/// After one node suspects another, the rest have this long to say what they see.
pub(super) const INQUEST_TIME: Duration = Duration::from_millis(1200);

/// One node's report that its connection to another has failed.
pub(super) struct Suspicion {
    pub accuser: usize,
    pub suspect: usize,
    pub why: String,
}

/// The suspicions raised during one step of a job.
#[derive(Default)]
pub(super) struct Inquest {
    suspicions: Vec<Suspicion>,
    opened: Option<Instant>,
}

impl Inquest {
    pub fn add(&mut self, suspicion: Suspicion) {
        self.suspicions.push(suspicion);
        self.opened.get_or_insert_with(Instant::now);
    }

    /// The suspicion to act on, once every node has had time to speak.
    pub fn verdict(&self) -> Option<&Suspicion> {
        if self.opened?.elapsed() < INQUEST_TIME { None } else { self.strongest() }
    }

    /// A node that is cut off suspects all the others, but each of them suspects only it. So the one with
    /// the most accusers is at fault. Among equals, the longer account tells the user more.
    fn strongest(&self) -> Option<&Suspicion> {
        self.suspicions.iter().max_by_key(|each| (self.accusers(each.suspect), each.why.len(), each.suspect))
    }

    fn accusers(&self, suspect: usize) -> usize {
        let against = self.suspicions.iter().filter(|each| each.suspect == suspect);
        against.map(|each| each.accuser).collect::<HashSet<_>>().len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_node_that_is_cut_off_is_blamed_however_often_it_accuses_another() {
        let mut inquest = Inquest::default();
        assert!(inquest.verdict().is_none());
        for (accuser, suspect) in [(1, 2), (1, 2), (1, 2), (1, 0), (0, 1), (2, 1)] {
            inquest.add(Suspicion { accuser, suspect, why: "it fell silent".into() });
        }
        assert_eq!(inquest.strongest().unwrap().suspect, 1);
    }
}
