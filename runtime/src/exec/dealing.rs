//! A node's end of the dealing of splits: it asks its leader, and opens the files that it takes over.

use std::collections::HashMap;
use std::sync::Arc;

use crossbeam_channel::Receiver;
use spilljoin_query::Origin;
use spilljoin_scan::Input;
use spilljoin_types::schema::Table;

use super::open::OpenedNode;
use crate::error::Error;
use crate::pipeline::RunResources;
use crate::plan::{Deal, ScanId};

/// A node's line to the [`Dealer`](crate::Dealer), for one run of a plan.
pub struct Dealing {
    /// One for each scan that is dealt.
    pub first: Vec<Deal>,
    /// Asks for a scan's next deal.
    pub ask: Arc<dyn Fn(ScanId) + Send + Sync>,
    /// The answers.
    pub deals: Receiver<Deal>,
}

impl Dealing {
    /// For the only process of a job.
    pub(super) fn none() -> Self {
        Self { first: Vec::new(), ask: Arc::new(|_| ()), deals: crossbeam_channel::never() }
    }

    /// What asks for more of a scan, if that is dealt.
    pub(super) fn asker(&self, scan: ScanId) -> Option<impl Fn() + Send + Sync + 'static> {
        let ask = Arc::clone(&self.ask);
        self.first.iter().any(|deal| deal.scan == scan).then_some(move || ask(scan))
    }
}

/// Passes deals on to the scans.
pub(super) struct Supplier<'a> {
    opened: &'a OpenedNode,
    tables: &'a [Table],
    resources: &'a RunResources,
    /// For each input: the files that were last taken over, which the next deal probably has too.
    taken_over: HashMap<usize, Input>,
}

impl<'a> Supplier<'a> {
    pub fn new(opened: &'a OpenedNode, tables: &'a [Table], resources: &'a RunResources) -> Self {
        Self { opened, tables, resources, taken_over: HashMap::new() }
    }

    pub fn supply(&mut self, Deal { scan, stretch, files, is_plentiful }: Deal) -> Result<(), Error> {
        let (stage, position) = scan;
        let origin = self.resources.plan.inputs().find(|&(id, _)| id == scan).map(|(_, input)| input.origin);
        let Some(Origin::Input(source)) = origin else { return Err(Error::plans_differ()) };
        let [splits] = &self.resources.splits[stage][position][..] else { return Err(Error::plans_differ()) };
        if stretch.is_empty() {
            splits.end_supply();
            return Ok(());
        }
        let mut input = &self.opened.inputs[source];
        if let Some(files) = files.filter(|files| !input.has_files_of(files)) {
            let kept = self.taken_over.remove(&source).filter(|kept| kept.has_files_of(&files));
            let opened =
                kept.map_or_else(|| self.opened.open_catalog(source, &files, &self.tables[source]), Ok)?;
            input = self.taken_over.entry(source).or_insert(opened);
        }
        input.supply(splits, stretch, is_plentiful);
        Ok(())
    }
}
