//! What a job tells of an input's columns before that is opened: where its header may be, and what to sample.

use spilljoin_expr::Sql;
use spilljoin_scan::KindsRequest;
use spilljoin_types::{KeyCandidates, KeyType};

use super::{Expressions, Job, KeyList};

impl Job {
    /// The names that an input's header is expected to have: one candidate from each list.
    pub(crate) fn key_candidates(&self, input: usize) -> Vec<KeyCandidates> {
        let lists = self.on.iter().chain(&self.as_of.columns);
        let keys: Vec<_> = lists.filter_map(|keys| keys.candidates(self.side_of(input)?)).collect();
        if !keys.is_empty() {
            return keys;
        }
        // An expression's names may be of any input, so one of them is enough.
        let names: Vec<_> = self.names_in_sql().into_iter().map(|name| vec![name]).collect();
        Vec::from_iter((!names.is_empty()).then_some(names))
    }

    /// The columns of an input that may be read as numbers or dates. `faces_types` tells whether another input may
    /// have columns with types.
    pub(crate) fn kinds_request(&self, input: usize, faces_types: bool) -> KindsRequest {
        let types_keys = self.keys.types.iter().any(|&key_type| key_type != KeyType::Text);
        let usage = self.query.as_ref().map(|query| &query.usage);
        let keys = self.on.iter().filter(|_| types_keys || faces_types).chain(&self.as_of.columns);
        let names_of = |keys: &KeyList| Some(keys.candidates(self.side_of(input)?)?.concat());
        let names = keys.map(names_of).chain([Some(self.names_in_sql())]).collect::<Option<Vec<_>>>();
        KindsRequest {
            names: names
                .filter(|_| !usage.is_some_and(|usage| usage.has_unnamed_columns))
                .map(|names| names.concat()),
            includes_declared_text: types_keys
                || self.is_as_of()
                || usage.is_some_and(|usage| usage.has_as_of),
            takes_all_rows: self.retry.sampling_all_rows,
        }
    }

    /// The words in its query or its expressions that may be names of columns.
    fn names_in_sql(&self) -> Vec<String> {
        if let Some(query) = &self.query {
            return query.usage.names.clone();
        }
        let Expressions { filters, conditions } = &self.expressions;
        let texts = filters.left.iter().chain(&filters.right).chain(conditions);
        texts.flat_map(|text| Sql { name: "", text }.names()).collect()
    }
}
