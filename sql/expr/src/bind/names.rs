//! Finds the column, and then the field, that a name stands for.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::SystemTime;

use arrow_schema::{DataType, Field};
use spilljoin_types::schema::{
    Categories, Column, ColumnType, Fact, Kinds, TextSample, find_name, plain_type,
};
use sqlparser::ast::{self, AccessExpr, Ident, Subscript};

use super::coerce::cast;
use super::{Binder, Bound, quoted};
use crate::tree::{ColumnFacts, ColumnId, Expr, Function, Node};
use crate::types::Type;

/// What the names in an expression stand for.
pub trait Names {
    /// The column that a dotted path starts with, and how many of its names that takes. The rest are fields.
    fn column(&self, path: &[Ident]) -> Result<(Expr, usize), String>;

    /// The value of a part that an operator computes, such as an aggregate or a subquery, and where that part starts.
    fn resolved(&self, _part: &ast::Expr) -> Option<(Result<Expr, String>, sqlparser::tokenizer::Span)> {
        None
    }

    /// What to say of a subquery in the expression.
    fn refusal_of_subqueries(&self) -> &'static str;

    /// What `current_date` and `now()` are taken from. A job gives one instant to all its expressions and nodes.
    /// A resumable job has none, since it may start many times.
    fn job_start(&self) -> Option<SystemTime>;
}

impl Expr {
    /// The values of a column, unless its files disagree on their type.
    pub fn of_column(column: &Column, id: ColumnId) -> Result<Expr, String> {
        column.check_type().map_err(|error| error.to_string())?;
        let field = column.field();
        let raw = Expr { node: Node::Column(id), ty: Type::Arrow(plain_type(field.data_type())) };
        let has_times = column.sample.kinds().is_some_and(|kinds| kinds & Kinds::TEMPORAL != Kinds::TEXT);
        let ty = match column.values {
            ColumnType::Text(_) => Type::Untyped,
            // JSON has no type for dates and times, so its strings must stand for them.
            ColumnType::Json(_) if has_times && Type::of(&field) == Type::Text => Type::Untyped,
            _ => Type::of(&field),
        };
        let value = loaded(raw, ty, &field, column.sample);
        match column.values {
            ColumnType::Json(candidates) if value.ty == Type::Json && candidates.all_numbers() => {
                cast(value, &Type::Number).map_err(|problem| problem.what)
            }
            _ => Ok(value),
        }
    }

    /// The rank of each of its values, if it is an ordered category.
    pub(crate) fn category_ranks(&self) -> Option<&Arc<HashMap<String, i64>>> {
        match &self.node {
            Node::Call(Function::Load(facts), _) => facts.ranks.as_ref(),
            _ => self.choices().into_iter().find_map(|at| self.arguments()[at].category_ranks()),
        }
    }

    /// Whether it is a struct or JSON.
    pub fn has_fields(&self) -> bool {
        matches!(self.ty, Type::Json | Type::Arrow(DataType::Struct(_)))
    }
}

fn loaded(raw: Expr, ty: Type, field: &Field, sample: TextSample) -> Expr {
    let ranks = Categories::of(field)
        .filter(Categories::is_ordered)
        .and_then(|categories| Some(Arc::new(categories.values()?.iter().cloned().zip(0..).collect())));
    Expr::call(Function::Load(Arc::new(ColumnFacts { sample, ranks })), vec![raw], ty)
}

impl Binder<'_> {
    /// A column, with its input before it and its fields after it if the path has those.
    pub(super) fn name(&self, path: &[Ident]) -> Bound {
        self.note_place(path[0].span);
        let advised = |problem: String| match path[0].quote_style {
            Some('"') if path.len() == 1 && problem.contains("no column") => {
                format!("{problem}; double quotes are for names, and text has single ones")
            }
            _ => problem,
        };
        let (value, taken) = self.names.column(path).map_err(advised)?;
        let fields = &path[taken..];
        if fields.len() > crate::syntax::MAX_DEPTH {
            return Err(crate::syntax::too_deep());
        }
        fields.iter().try_fold(value, |value, name| field(value, &name.value))
    }

    /// `a.b['c']`, or a field of something in parentheses.
    pub(super) fn access(&self, root: &ast::Expr, chain: &[AccessExpr]) -> Bound {
        let dotted = |step: &AccessExpr| match step {
            AccessExpr::Dot(ast::Expr::Identifier(name)) => Some(name.clone()),
            _ => None,
        };
        if chain.len() > crate::syntax::MAX_DEPTH {
            return Err(crate::syntax::too_deep());
        }
        let (mut value, taken) = match root {
            ast::Expr::Identifier(first) => {
                let path: Vec<_> =
                    [first.clone()].into_iter().chain(chain.iter().map_while(dotted)).collect();
                (self.name(&path)?, path.len() - 1)
            }
            other => (self.value(other)?, 0),
        };
        for step in &chain[taken..] {
            let name = match step {
                AccessExpr::Subscript(Subscript::Index { index }) => {
                    self.value(index)?.literal().map(String::from)
                }
                step => dotted(step).map(|name| name.value),
            };
            value = field(value, &name.ok_or_else(|| format!("{} is not supported", quoted(step)))?)?;
        }
        Ok(value)
    }
}

fn field(value: Expr, name: &str) -> Bound {
    match &value.ty {
        Type::Null => Ok(value),
        Type::Json | Type::Text | Type::Untyped => {
            Ok(Expr::call(Function::JsonField(name.into()), vec![value], Type::Json))
        }
        Type::Arrow(DataType::Struct(fields)) => {
            let names: Vec<_> = fields.iter().map(|field| field.name().as_str()).collect();
            let index = find_name("the struct", &names, name).map_err(|error| error.to_string())?;
            let (raw, ty) = (Type::Arrow(plain_type(fields[index].data_type())), Type::of(&fields[index]));
            let (field, sample) = (Arc::clone(&fields[index]), value.sample());
            Ok(loaded(Expr::call(Function::StructField(index), vec![value], raw), ty, &field, sample))
        }
        other => Err(format!("it is {other}, which has no field {name:?}").into()),
    }
}
