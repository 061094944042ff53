//! What a user should hear about the way in which an expression reads and compares text.

use spilljoin_types::excerpt;
use spilljoin_types::schema::{Kind, Kinds};

use crate::tree::{CastReason, ColumnId, Expr, Function, Node};
use crate::types::Type;

impl Expr {
    /// Adds its notes, which are sentences. `name` says how they call a column.
    pub fn add_notes(&self, name: &dyn Fn(ColumnId) -> String, notes: &mut Vec<String>) {
        let name_of = |value: &Expr| match value.literal() {
            Some(text) => format!("'{}'", excerpt(text.as_bytes())),
            None => value.first_column().map(name).unwrap_or_default(),
        };
        match &self.node {
            Node::Call(Function::Cast(cast), from) if from[0].ty.is_text() => {
                let (sample, name) = (from[0].sample(), name_of(&from[0]));
                if self.ty.is_numeric() || self.ty.is_instant() {
                    notes.extend(
                        sample.note_on_reading(self.ty.is_numeric()).map(|note| format!("{name} {note}")),
                    );
                }
                if cast.reason.is_written() && self.ty == Type::TIMESTAMP && sample.has_zones() {
                    notes
                        .push(format!("::timestamp drops the offsets of {name}; ::timestamptz applies them"));
                }
            }
            Node::Call(Function::Compare(comparison), values) if values.iter().all(Expr::is_plain_text) => {
                let [a, b] = [&values[0], &values[1]];
                if comparison.is_ordering() {
                    notes.extend([(a, b), (b, a)].into_iter().find_map(|(own, other)| {
                        let (kind, how) = kind_passed_over(own, other)?;
                        Some(format!(
                            "{} is ordered as text, though {how} {}; {}",
                            name_of(own),
                            kind.plural(),
                            advice(kind)
                        ))
                    }));
                } else if let Some(kind) = a.sample().differs_in_spelling(&b.sample()) {
                    let (a, b, values) = (name_of(a), name_of(b), kind.plural());
                    notes.push(format!(
                        "{a} and {b} are compared as text, but spell {values} in different ways; {}",
                        advice(kind)
                    ));
                }
            }
            _ => {}
        }
        self.arguments().iter().for_each(|argument| argument.add_notes(name, notes));
    }

    /// Whether it is text that the user has not asked to be text.
    fn is_plain_text(&self) -> bool {
        self.ty.is_text() && !self.is_written_cast()
    }

    /// Whether it is a cast that the user wrote.
    pub(crate) fn is_written_cast(&self) -> bool {
        matches!(&self.node, Node::Call(Function::Cast(cast), _) if cast.reason.is_written())
    }
}

impl CastReason {
    pub(crate) fn is_written(self) -> bool {
        matches!(self, CastReason::Explicit | CastReason::Lenient)
    }
}

/// The kind in which a user may have meant a column to be ordered, and the words that lead to it.
fn kind_passed_over(own: &Expr, other: &Expr) -> Option<(Kind, &'static str)> {
    let sample = own.sample();
    if own.constant().is_some() || sample.sorts_as_text() && sample.commonest_kind() != Some(Kind::Number) {
        return None;
    }
    let faced = other.kinds().filter(|_| other.constant().is_some() && sample.kinds().is_some());
    let faced = faced.filter(|kinds| !kinds.has(Kind::Number)).and_then(Kinds::first);
    let own_kind = sample.commonest_kind().map(|kind| (kind, "it has"));
    faced
        .filter(|&kind| !sample.kinds().is_some_and(|own| own.has(kind)))
        .map(|kind| (kind, "it is compared with"))
        .or(own_kind)
}

fn advice(kind: Kind) -> String {
    let name = ["double", "date", "timestamptz", "time", "interval"][kind as usize];
    format!("to go by their values, cast with ::{name} or try_cast")
}
