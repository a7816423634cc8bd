//! Functions that make, index and summarise whole vectors.

use super::lists::Key;
use crate::compile::lower::{Frame, Lowering};
use crate::compile::names::Callee;
use crate::compile::value::{Extent, Lowered, Numbers, Value, all, unsupported};
use crate::field::Field;
use crate::graph::{Action, Needs, Reduction};
use crate::limits::MAX_CELLS;
use crate::ops::{Binary, Op, Unary};
use crate::syntax::{Argument, Expr};
use std::sync::Arc;

/// Longer vectors are left for R to make.
const MAX_LENGTH: f64 = MAX_CELLS as f64;

fn count(value: f64) -> Lowered<usize> {
    if (1.0..=MAX_LENGTH).contains(&value) {
        Ok(value as usize)
    } else {
        unsupported("a length or an index is out of the usual range")
    }
}

impl Lowering<'_, '_> {
    pub(super) fn summary(&mut self, name: &str, arguments: &[Argument], frame: Option<&Frame>) -> Lowered<Numbers> {
        if arguments.iter().any(|argument| argument.name.is_some()) || (name == "mean" && arguments.len() > 1) {
            return unsupported(format!("the engine does not know these arguments of `{name}()`"));
        }
        let (reduction, op) = match name {
            "min" => (Reduction::Min, Binary::Min),
            "max" => (Reduction::Max, Binary::Max),
            _ => (Reduction::Sum, Binary::Add),
        };
        let operands = all(arguments.iter().map(|argument| {
            let masked = if name == "sum" { self.masked(&argument.value, frame) } else { None };
            masked.map_or_else(|| self.lower_numbers(&argument.value, frame), Ok)
        }))?;
        let parts = all(operands.iter().map(|operand| match operand.extent.size()? {
            (1, 1) => Ok(Numbers::new(operand.node, Extent::One)),
            size => Ok(Numbers::new(
                self.compiler.graph.add(Action::Reduce(reduction, size), vec![operand.node]),
                Extent::One,
            )),
        }))?;
        match (name, &operands[..]) {
            ("sum", [operand]) if !arguments[0].value.as_call().is_some_and(|call| call.is(".once")) => {
                self.suspect_sum(parts[0].node, operand)
            }
            ("min" | "max", [_, _, ..]) => {
                self.warn_of_collapse(&operands, name, &format!("Use `p{name}()` to compare at each size."))
            }
            _ => {}
        }
        let result = self.fold(op, parts)?;
        if name != "mean" {
            return Ok(result);
        }
        let length = self.length(&operands[0])?;
        self.apply(Binary::Divide, &[result, length])
    }

    fn length(&mut self, vector: &Numbers) -> Lowered<Numbers> {
        let (rows, cols) = vector.extent.size()?;
        if self.is_impure(vector) {
            unsupported("its argument may be random")
        } else {
            Ok(self.constant((rows * cols) as f64))
        }
    }

    pub(super) fn vector(&mut self, name: &str, arguments: &[Argument], frame: Option<&Frame>) -> Lowered<Numbers> {
        if arguments.iter().any(|argument| argument.name.is_some()) {
            return unsupported(format!("the engine does not know these arguments of `{name}()`"));
        }
        let operands = self.lower_all(arguments.iter().map(|argument| &argument.value), frame)?;
        let known: Vec<Option<f64>> =
            operands.iter().filter(|_| matches!(name, "rep" | ":")).map(|operand| self.known(operand)).collect();
        match (name, &operands[..], &known[..]) {
            ("length", [vector], _) => self.length(vector),
            ("c", ..) => self.join(&operands),
            ("rep", [value, _], [_, Some(times)]) if value.extent == Extent::One => {
                let fills_grid = *times > 1.0 && *times == (self.grid.0 * self.grid.1) as f64;
                let extent = if fills_grid { Extent::Grid(self.grid) } else { Extent::of_length(count(*times)?) };
                Ok(Numbers::new(value.node, extent).logical(value.logical))
            }
            (":", _, [Some(from), Some(to)]) if from.fract() == 0.0 && to.fract() == 0.0 => {
                let values = (0..count((to - from).abs() + 1.0)?).map(|i| from + (to - from).signum() * i as f64);
                Ok(self.table(values.collect()))
            }
            _ => unsupported(format!("the engine does not know this form of `{name}()`")),
        }
    }

    /// The forms of `matrix()` and `kronecker()` that keep their numbers in order. Whatever needs the
    /// dimensions is left to R, which evaluates these calls again.
    pub(super) fn reshaped(&mut self, name: &str, arguments: &[Argument], frame: Option<&Frame>) -> Lowered<Numbers> {
        let count = if name == "matrix" { 1 } else { 2 };
        if arguments.len() == count && arguments.iter().all(|argument| argument.name.is_none()) {
            let operands = self.lower_all(arguments.iter().map(|argument| &argument.value), frame)?;
            match &operands[..] {
                [column] => return Ok(Numbers::new(column.node, column.extent).logical(column.logical)),
                _ if operands.iter().any(|operand| operand.extent == Extent::One) => {
                    return self.apply(Binary::Multiply, &operands);
                }
                _ => {}
            }
        }
        unsupported(format!("the engine does not know this form of `{name}()`"))
    }

    fn table(&mut self, values: Vec<f64>) -> Numbers {
        match values[..] {
            [value] => self.constant(value),
            _ => {
                let extent = Extent::Length(values.len());
                Numbers::new(self.compiler.graph.add_table(Field::Source(Arc::new(values)), Needs::NOTHING), extent)
            }
        }
    }

    pub(super) fn join(&mut self, parts: &[Numbers]) -> Lowered<Numbers> {
        if let [only] = parts {
            return Ok(only.clone());
        }
        let lengths = all(parts.iter().map(|part| part.extent.length()))?;
        let length = count(lengths.iter().sum::<usize>() as f64)?;
        let graph = &mut self.compiler.graph;
        let literal = |part: &Numbers| match graph.node(part.node).action {
            Action::Constant(bits) if part.extent == Extent::One => Some(f64::from_bits(bits)),
            _ => None,
        };
        let joined = match parts.iter().map(literal).collect() {
            Some(values) => self.table(values),
            None => {
                let extent = Extent::Length(length);
                Numbers::new(
                    graph.add(Action::Join(lengths.into()), parts.iter().map(|part| part.node).collect()),
                    extent,
                )
            }
        };
        Ok(joined.logical(parts.iter().all(|part| part.logical)))
    }

    pub(super) fn element(&mut self, object: &Expr, element: &Expr, frame: Option<&Frame>) -> Lowered {
        let object = self.lower(object, frame)?;
        match element.as_name() {
            Some(name) => self.item_named(object, name),
            None => unsupported("what follows `$` is not a name"),
        }
    }

    pub(super) fn index(&mut self, is_double: bool, object: &Expr, index: &Expr, frame: Option<&Frame>) -> Lowered {
        let [object, index] = [object, index].map(|expr| self.lower(expr, frame));
        self.index_value(is_double, object?, index?)
    }

    pub(super) fn index_value(&mut self, is_double: bool, object: Value, index: Value) -> Lowered {
        match (object, index) {
            (Value::Numbers(vector), Value::Text(name)) => {
                if let Action::Environment(positions) = &self.compiler.graph.node(vector.node).action
                    && let Some(slot) = self.compiler.slots.iter_mut().find(|slot| slot.positions == *positions)
                {
                    slot.names = vector.names.clone();
                }
                match vector.names.as_ref().and_then(|names| names.iter().position(|known| *known == name)) {
                    Some(position) => Ok(self.gather(&vector, vec![position])?.into()),
                    None => unsupported("it takes an element by a name that the engine cannot see"),
                }
            }
            (Value::Numbers(vector), Value::Numbers(index))
                if !index.logical && (!is_double || index.extent == Extent::One) =>
            {
                Ok(self.by_position(&vector, &index)?.into())
            }
            (list, Value::Text(name)) if is_double => self.item_named(list, &name),
            (list, Value::Numbers(index)) if is_double && !index.logical => {
                let position = count(self.known(&index).unwrap_or(0.0))? - 1;
                self.item(list, Key::Position(position))
            }
            _ => unsupported("the engine does not know this form of indexing"),
        }
    }

    /// `x[mask]` as `sum()` sees it, with zero in place of what is left out. `None` for anything else.
    fn masked(&mut self, expr: &Expr, frame: Option<&Frame>) -> Option<Numbers> {
        let call = expr.as_call().filter(|call| call.is("[") && call.arguments.len() == 2)?;
        let Callee::Known(_) = self.callee(call, frame).ok()? else { return None };
        let [x, mask] = [0, 1].map(|position| self.lower_numbers(&call.arguments[position].value, frame).ok());
        let (x, mask, zero) = (x?, mask?, self.constant(0.0));
        (mask.logical && mask.extent == x.extent && x.extent != Extent::Unknown)
            .then(|| self.apply(Op::Select, &[mask, x, zero]).ok())?
    }

    pub(super) fn by_position(&mut self, vector: &Numbers, index: &Numbers) -> Lowered<Numbers> {
        let ((rows, cols), (_, wanted)) = (vector.extent.size()?, index.extent.size()?);
        let graph = &mut self.compiler.graph;
        let is_exclusion = matches!(graph.node(index.node).action, Action::Apply(Op::Unary(Unary::Negate)));
        let known = graph
            .known_values(index.node)
            .filter(|values| values.len() == wanted && !matches!(index.extent, Extent::Grid(_)));
        self.compiler.trace.get_mut().inspected.extend(known.map(|_| index.node));
        match known.map(|values| all(values.iter().map(|&value| Ok(count(value)? - 1)))).transpose()? {
            Some(positions) if positions.iter().all(|&position| position < rows * cols) => {
                self.gather(vector, positions)
            }
            None if rows == 1 && index.extent == Extent::One && !is_exclusion => {
                let node = graph.add(Action::Pick(cols), vec![vector.node, index.node]);
                Ok(Numbers::new(node, Extent::One).logical(vector.logical))
            }
            _ => unsupported("the engine does not know this form of indexing"),
        }
    }

    /// The functions that the passes write. Their arguments after the first are numbers.
    pub(super) fn on_grid(&mut self, name: &str, operands: &[Numbers]) -> Lowered<Numbers> {
        let sizes: Option<Vec<usize>> =
            operands.iter().skip(1).map(|operand| self.known(operand).map(|size| size as usize)).collect();
        let is_grid = |rows: usize, cols: usize| [rows, cols].iter().all(|cells| (1..=MAX_CELLS).contains(cells));
        match (name, operands, sizes.as_deref()) {
            (".once", [x, _, repeats], Some(&[cells, _])) => match x.extent.size()? {
                (rows, cols) if rows * cols == cells => self.apply(Binary::Divide, &[x.clone(), repeats.clone()]),
                _ => Ok(x.clone()),
            },
            (".cells", [x], _) => Ok(Numbers { node: self.over_next_cells(x.node), ..x.clone() }),
            (".settled", [x], _) => {
                self.averaged.insert(x.node);
                Ok(x.clone())
            }
            (".column_sums", [x, ..], Some(&[rows, cols])) if is_grid(rows, cols) => {
                let x = self.spread(x, (rows, cols))?;
                Ok(Numbers::new(
                    self.compiler.graph.add(Action::ColumnSums((rows, cols)), vec![x.node]),
                    Extent::Length(cols),
                ))
            }
            (".row", [x, ..], Some(&[row, rows, cols])) if is_grid(rows, cols) && (1..=rows).contains(&row) => {
                let x = self.spread(x, (rows, cols))?;
                self.gather(&x, ((row - 1) * cols..row * cols).collect())
            }
            _ => unsupported(format!("the engine does not know this form of `{name}()`")),
        }
    }

    /// A value recycled over a grid.
    fn spread(&mut self, x: &Numbers, size: (usize, usize)) -> Lowered<Numbers> {
        let (nodes, extent) = self.conform(&[x.clone(), Numbers::new(x.node, Extent::Grid(size))])?;
        Ok(Numbers::new(nodes[0], extent))
    }
}
