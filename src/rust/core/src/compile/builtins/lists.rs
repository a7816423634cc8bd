//! Lists: their elements, and in a simulation's environment, the ways in which users make them.

use crate::compile::lower::{Frame, Lowering};
use crate::compile::value::{Lowered, Numbers, Value, all, unsupported};
use crate::data::{Content, Data};
use crate::syntax::{Argument, Expr, Name};

/// An element by its name or by its position from zero.
#[derive(Clone, Copy)]
pub enum Key<'a> {
    Name(&'a str),
    Position(usize),
}

impl Key<'_> {
    fn find<T: Clone>(self, items: &[(Name, T)]) -> Option<(usize, Name, T)> {
        let position = match self {
            Self::Name(name) => items.iter().position(|(known, _)| &**known == name)?,
            Self::Position(position) => position,
        };
        items.get(position).map(|(name, item)| (position, name.clone(), item.clone()))
    }
}

fn items_of(data: &Data) -> &[(Name, Data)] {
    if let Content::List(items) = &*data.content { items } else { &[] }
}

impl Lowering<'_, '_> {
    pub(in crate::compile) fn item_named(&mut self, list: Value, name: &str) -> Lowered {
        self.item(list, Key::Name(name))
    }

    pub(super) fn item(&mut self, list: Value, key: Key) -> Lowered {
        let item = match list {
            Value::List(items) => key.find(&items).map(|(.., item)| Ok(item)),
            Value::Drawn(first, path) => (key.find(items_of(&first)).filter(|(_, name, _)| !name.is_empty()))
                .map(|(_, name, first)| self.drawn_value(&first, [path, vec![name]].concat())),
            Value::Object(data, label) => key.find(items_of(&data)).map(|(position, name, data)| {
                let inner = |label: Name| {
                    if name.is_empty() { format!("{label}[[{}]]", position + 1) } else { format!("{label}${name}") }
                };
                Ok(self.data_value(&data, label.map(|label| inner(label).into())))
            }),
            _ => None,
        };
        item.unwrap_or_else(|| unsupported("it takes an element that the engine cannot see"))
    }

    /// `list()`, `data.frame()`, `as.list()` and `setNames()`.
    pub(super) fn make_list(&mut self, name: &str, arguments: &[Argument], frame: Option<&Frame>) -> Lowered {
        let values = all(arguments.iter().map(|argument| self.lower(&argument.value, frame)))?;
        let names = arguments.iter().map(|argument| argument.name.clone().unwrap_or_default());
        let is_one_row = || {
            values.iter().all(|value| matches!(value, Value::Numbers(numbers) if numbers.extent.length().is_ok_and(|length| length == 1)))
        };
        match (name, &values[..]) {
            ("list", _) => Ok(Value::List(names.zip(values).collect())),
            ("data.frame", _) if is_one_row() => Ok(Value::List(names.zip(values).collect())),
            ("as.list", [list @ Value::List(_)]) => Ok(list.clone()),
            ("as.list", [Value::Numbers(vector)]) => {
                let name =
                    |position: usize| vector.names.as_ref().map_or_else(Name::default, |names| names[position].clone());
                let items = all((0..vector.extent.length()?)
                    .map(|position| Ok((name(position), self.gather(vector, vec![position])?.into()))))?;
                Ok(Value::List(items.into()))
            }
            ("setNames", [value, names]) if arguments[0].name.is_none() => with_names(value, names),
            _ => unsupported(format!("the engine does not know this form of `{name}()`")),
        }
    }

    /// `table[row, ]` or `table[row, "column"]`, and the same on the one row of a multivariate draw.
    pub(super) fn index_table(&mut self, [table, row, column]: [&Expr; 3], frame: Option<&Frame>) -> Lowered {
        let (data, label) = match self.lower(table, frame)? {
            Value::Object(data, label) if !items_of(&data).is_empty() => (data, label),
            Value::Numbers(_) if *row != Expr::Missing && self.lower_known(row, frame)? != 1.0 => {
                return unsupported("it has one row");
            }
            vector @ Value::Numbers(_) if *column == Expr::Missing => return Ok(vector),
            vector @ Value::Numbers(_) => {
                return self.lower(column, frame).and_then(|column| self.index_value(false, vector, column));
            }
            _ => return unsupported("the engine does not know this form of indexing"),
        };
        let row = self.lower_numbers(row, frame)?;
        let mut cells = Vec::new();
        for (name, _) in items_of(&data) {
            // A column that is not numeric matters only if it is used.
            let cell = match self.item_named(Value::Object(data.clone(), label.clone()), name)? {
                Value::Numbers(values) if !row.logical => self.by_position(&values, &row)?.into(),
                _ => Value::Null,
            };
            cells.push((name.clone(), cell));
        }
        match column {
            Expr::Missing if cells.len() > 1 => Ok(Value::List(cells.into())),
            Expr::Missing => Ok(cells.remove(0).1),
            _ => self.lower(column, frame).and_then(|column| self.index_value(true, Value::List(cells.into()), column)),
        }
    }
}

pub fn with_names(value: &Value, names: &Value) -> Lowered {
    let names: Vec<Name> = match names {
        Value::Text(name) => vec![name.clone()],
        Value::Object(data, _) => {
            if let Content::Texts(names) = &*data.content {
                names.clone()
            } else {
                Vec::new()
            }
        }
        _ => Vec::new(),
    };
    match value {
        Value::List(items) if items.len() == names.len() => {
            Ok(Value::List(names.into_iter().zip(items.iter().map(|(_, item)| item.clone())).collect()))
        }
        Value::Numbers(vector) if vector.extent.length()? == names.len() => {
            Ok(Numbers { names: Some(names.into()), ..vector.clone() }.into())
        }
        _ => unsupported("it sets names that the engine cannot see"),
    }
}

/// `list` with an element added or replaced.
pub fn with_item(list: &Value, name: &Name, item: Value) -> Lowered {
    let Value::List(items) = list else { return unsupported("it assigns to part of an object") };
    let mut items = items.to_vec();
    match items.iter_mut().find(|(known, _)| known == name) {
        _ if matches!(item, Value::Null) => return unsupported("it removes an element"),
        Some(old) => old.1 = item,
        None => items.push((name.clone(), item)),
    }
    Ok(Value::List(items.into()))
}
