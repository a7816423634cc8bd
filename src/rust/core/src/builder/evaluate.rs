//! Evaluates nodes on demand, operands in order, so that R is asked for values in the order in
//! which it would have needed them itself.

use super::factor::Role;
use super::{Builder, Built, Held, Inputs};
use crate::error::Problem;
use crate::field::{Field, Shape};
use crate::graph::{Action, Needs, Node, NodeId, Reduction, Size};
use crate::ops::{Binary, MAX_OPERANDS, Op, Operand, convolve};
use crate::simd::sums;

fn plain(values: Vec<f64>) -> Field {
    Field::along(if values.len() == 1 { Shape::Scalar } else { Shape::Source }, values)
}

fn copied(values: &[f64]) -> Field {
    if let [value] = values { Field::Scalar(*value) } else { plain(values.to_vec()) }
}

/// Only the build of a whole step has the populations of its later seasons.
fn out_of_season() -> Problem {
    Problem::new("not_built", "Reading a rate that depends on the population in a later season is not built.")
        .hint("Read the population, or a rate of the first season.")
}

impl Builder {
    /// The value of an evaluated node, unless its cells are computed on demand.
    pub fn field(&self, node: NodeId) -> Option<&Field> {
        match &self.values[node.0] {
            Some(Held::Field(field)) => Some(field),
            _ => None,
        }
    }

    pub fn evaluate(&mut self, id: NodeId, inputs: Inputs) -> Built<()> {
        if self.values[id.0].is_some() {
            return Ok(());
        }
        let facts = self.plan.graph.facts(id);
        for position in 0..self.plan.graph.node(id).operands.len() {
            self.evaluate(self.plan.graph.node(id).operands[position], inputs)?;
        }
        let held = match (facts.known, &self.plan.graph.node(id).action) {
            (Some(value), _) => Held::Field(Field::Scalar(value)),
            (_, &Action::Apply(op)) => self.apply(op, &self.plan.graph.node(id).operands, facts.exact),
            (_, &Action::External { call, column }) => Held::Field(self.answer(id, call, column, inputs.step)?),
            (_, &Action::Draw { family, .. }) => {
                let (mut parameters, operands) = ([0.0; MAX_OPERANDS], &self.plan.graph.node(id).operands);
                parameters.iter_mut().zip(operands).for_each(|(parameter, &node)| *parameter = self.at(node, 0, 0));
                let random = self.random.as_mut().expect("a replicate lends its stream");
                Held::Field(Field::Scalar(family.draw(&parameters[..operands.len()], random)))
            }
            (_, Action::Lookup) => Held::Cells,
            (_, &Action::WeightedSums(size)) => {
                Held::Field(self.weighted_sums(self.plan.graph.node(id).operands[0], size, Needs::NOTHING)?)
            }
            _ => Held::Field(self.compute(self.plan.graph.node(id), inputs)?),
        };
        self.values[id.0] = Some(held);
        if facts.needs.any(Needs::VARYING) {
            self.stale.push(id);
        } else if facts.needs.any(Needs::FREE) {
            self.stale_when_set.push(id);
        }
        Ok(())
    }

    pub(super) fn shape_of(&self, nodes: &[NodeId]) -> Shape {
        nodes.iter().fold(Shape::Scalar, |shape, &node| shape.join(self.field(node).map_or(Shape::Cell, Field::shape)))
    }

    fn apply(&self, op: Op, nodes: &[NodeId], exact: bool) -> Held {
        let shape = self.shape_of(nodes);
        if shape == Shape::Cell {
            return Held::Cells;
        }
        let mut operands = [Operand::Same(0.0); MAX_OPERANDS];
        let mut length = 1;
        for (operand, field) in operands.iter_mut().zip(nodes.iter().filter_map(|&node| self.field(node))) {
            *operand = field.operand();
            length = length.max(field.values().len());
        }
        if shape == Shape::Scalar {
            return Held::Field(Field::Scalar(op.scalar(&operands.map(|operand| operand.at(0))[..nodes.len()])));
        }
        let mut values = vec![0.0; length];
        op.apply(self.set, &operands[..nodes.len()], exact, &mut values);
        Held::Field(Field::along(shape, values))
    }

    pub(super) fn compute(&self, Node { action, operands }: &Node, inputs: Inputs) -> Built<Field> {
        let vector = |position: usize, length: usize| (0..length).map(move |i| self.at(operands[position], 0, i));
        let stored = |position: usize| self.field(operands[position]).expect("it varies along one axis at most");
        Ok(match action {
            Action::Table(position) => self.plan.graph.table(*position).clone(),
            Action::Step => Field::Scalar(inputs.step as f64),
            Action::Parameter(_, positions) => copied(&self.parameters[positions.clone()]),
            Action::Environment(slots) => copied(&inputs.environment[slots.clone()]),
            Action::Population(cells) => copied(inputs.population.get(cells.clone()).ok_or_else(out_of_season)?),
            Action::Lagged(steps) => self.lagged(operands[0], *steps, inputs)?,
            Action::Reduce(reduction, size) => Field::Scalar(self.reduce(*reduction, operands[0], *size)),
            Action::ColumnSums(size) => {
                plain(self.by_column(operands[0], *size, |column| sums::total(self.set, column)))
            }
            Action::RankedSums(ranking) => plain(ranking.sums(stored(0).operand(), self.at(operands[1], 0, 0))),
            Action::Convolution => plain(convolve(self.set, stored(0).values(), stored(1).values())),
            Action::DownRows => Field::along(Shape::Target, stored(0).values().to_vec()),
            Action::Gather(positions, (_, cols)) => {
                let program = self.program(&[(operands[0], Role::Times)]);
                plain(positions.iter().map(|position| program.at(position / cols, position % cols)).collect())
            }
            Action::Pick(length) => {
                let position = self.at(operands[1], 0, 0);
                // An index out of range is a fault only if its NA reaches a kernel. An `if` may guard it.
                let is_in_range = (1.0..(length + 1) as f64).contains(&position);
                Field::Scalar(if is_in_range { self.at(operands[0], 0, position as usize - 1) } else { f64::NAN })
            }
            Action::Join(lengths) => {
                plain(lengths.iter().enumerate().flat_map(|(position, &length)| vector(position, length)).collect())
            }
            Action::Recycle(length, (rows, cols)) => {
                Field::from_grid(&vector(0, *length).collect::<Vec<_>>(), *rows, *cols)?
            }
            Action::Constant(_)
            | Action::Apply(_)
            | Action::External { .. }
            | Action::Draw { .. }
            | Action::Lookup
            | Action::WeightedSums(_) => {
                unreachable!("`evaluate()` handles these")
            }
        })
    }

    /// One cell of an evaluated node.
    pub fn at(&self, node: NodeId, row: usize, col: usize) -> f64 {
        self.field(node).map_or_else(|| self.program(&[(node, Role::Times)]).at(row, col), |field| field.at(row, col))
    }

    pub(super) fn by_column(&self, node: NodeId, (rows, cols): Size, summarise: impl Fn(&[f64]) -> f64) -> Vec<f64> {
        let program = self.program(&[(node, Role::Times)]);
        let (mut runner, mut column) = (program.runner(self.set), vec![0.0; rows]);
        let summary = |col: usize| {
            runner.column(col, 0..rows, &mut column);
            summarise(&column)
        };
        (0..cols).map(summary).collect()
    }

    fn reduce(&self, reduction: Reduction, node: NodeId, size: Size) -> f64 {
        let extreme =
            |op: Binary, values: &[f64]| values.iter().fold(values[0], |extreme, &value| op.scalar(extreme, value));
        let summarise = |values: &[f64]| match reduction {
            Reduction::Sum => sums::total(self.set, values),
            Reduction::Min => extreme(Binary::Min, values),
            Reduction::Max => extreme(Binary::Max, values),
        };
        match self.field(node).map(Field::values) {
            Some(values) if reduction == Reduction::Sum => summarise(values) * (size.0 * size.1 / values.len()) as f64,
            Some(values) => summarise(values),
            None => summarise(&self.by_column(node, size, summarise)),
        }
    }
}
