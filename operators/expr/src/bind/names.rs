//! Finds the column, and then the field, that a name stands for.

use arrow_schema::DataType;
use spilljoin_frames::Side;
use spilljoin_types::Error;
use spilljoin_types::schema::{ColumnType, Table, find_name, plain_type};
use sqlparser::ast::{self, AccessExpr, Ident, Subscript};

use super::coerce::{cast, text_constant};
use super::{Binder, Bound, literals, quoted};
use crate::tree::{ColumnId, Expr, Function, Node};
use crate::types::Type;

fn prefix(side: Side) -> &'static str {
    if side == Side::Left { "l" } else { "r" }
}

/// The values of one of an input's columns.
pub(crate) fn column(table: &Table, id: ColumnId) -> Bound {
    let column = &table.columns[id.index];
    column.check_type().map_err(|error| error.to_string())?;
    let field = column.field();
    let raw = Expr { node: Node::Column(id), ty: Type::Arrow(plain_type(field.data_type())) };
    match column.values {
        ColumnType::Text(_) => Ok(loaded(raw, Type::Untyped)),
        ColumnType::Json(candidates) if candidates.json_type().is_none() && candidates.all_numbers() => {
            cast(loaded(raw, Type::Json), &Type::Number)
        }
        _ => Ok(loaded(raw, Type::of(&field))),
    }
}

fn loaded(raw: Expr, ty: Type) -> Expr {
    Expr::call(Function::Load, vec![raw], ty)
}

impl Binder<'_> {
    /// A column, with its side before it and its fields after it if the path has those.
    pub(super) fn name(&self, path: &[Ident]) -> Bound {
        self.note_place(path[0].span);
        let first = &path[0].value;
        let named_side =
            Side::BOTH.into_iter().find(|&side| path.len() > 1 && first.eq_ignore_ascii_case(prefix(side)));
        let (value, fields) = match named_side.map(|side| self.column_of(side, &path[1].value)) {
            Some(Ok(value)) => (value, &path[2..]),
            // An input may have a struct that is itself named `l` or `r`.
            Some(Err(problem)) => {
                (self.column_of_either(first).ok().filter(has_fields).ok_or(problem)?, &path[1..])
            }
            None if path[0].quote_style == Some('"') => {
                let advice = |problem: crate::error::Problem| match problem.what.contains("no column") {
                    true => {
                        format!("{}; double quotes are for names, and text has single ones", problem.what)
                            .into()
                    }
                    false => problem,
                };
                (self.column_of_either(first).map_err(advice)?, &path[1..])
            }
            None => (self.column_of_either(first)?, &path[1..]),
        };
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
                    text_constant(&self.value(index)?).map(String::from)
                }
                step => dotted(step).map(|name| name.value),
            };
            value = field(value, &name.ok_or_else(|| format!("{} is not supported", quoted(step)))?)?;
        }
        Ok(value)
    }

    fn column_of(&self, side: Side, name: &str) -> Bound {
        if self.scope.only == Some(side.other()) {
            return Err(format!(
                "this filter sees only the {} input; use --condition for both",
                side.other()
            )
            .into());
        }
        let table = &self.scope.tables[side];
        match table.find(name) {
            Ok(index) => column(table, ColumnId { side, index }),
            Err(_) if table.is_blank => Ok(literals::null()),
            Err(error) => Err(error.to_string().into()),
        }
    }

    fn column_of_either(&self, name: &str) -> Bound {
        let tables = self.scope.tables;
        if let Some(side) = self.scope.only {
            return self.column_of(side, name);
        }
        let has = |side: &Side| !matches!(tables[*side].find_column(name), Err(Error::UnknownColumn { .. }));
        let has_exactly = |side: &Side| tables[*side].column_names().any(|own| own == name);
        let is_blank = |side: &Side| tables[*side].is_blank;
        let tests: [&dyn Fn(&Side) -> bool; 3] = [&has_exactly, &has, &is_blank];
        let mut sides = tests.into_iter().map(|test| Side::BOTH.into_iter().filter(test).collect::<Vec<_>>());
        match sides.find(|sides| !sides.is_empty()).as_deref() {
            Some(&[side]) => self.column_of(side, name),
            Some(_)
                if Side::BOTH.iter().all(is_blank)
                    || self.scope.shared_keys.iter().any(|key| key == name) =>
            {
                self.column_of(Side::Left, name)
            }
            Some(_) => Err(format!("both inputs have a column {name:?}; write l.{name} or r.{name}").into()),
            None => {
                let names: Vec<_> = tables.left.column_names().chain(tables.right.column_names()).collect();
                let both = format!("the join of {} and {}", tables.left.name, tables.right.name);
                Err(find_name(&both, &names, name)
                    .err()
                    .map(|error| error.to_string())
                    .unwrap_or_default()
                    .into())
            }
        }
    }
}

fn has_fields(value: &Expr) -> bool {
    matches!(value.ty, Type::Json | Type::Arrow(DataType::Struct(_)))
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
            Ok(loaded(Expr::call(Function::StructField(index), vec![value], raw), ty))
        }
        other => Err(format!("it is {other}, which has no field {name:?}").into()),
    }
}
