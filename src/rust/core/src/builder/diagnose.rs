//! Finds the term that made a kernel's entries missing, infinite or negative.

use super::{Builder, NEGLIGIBLE};
use crate::error::{Problem, brief};
use crate::field::Shape;
use crate::graph::{Action, NodeId};
use crate::ops::{Binary, Op};
use crate::plan::FORMULA;
use crate::stats::Family;
use crate::syntax::Name;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Missing,
    Infinite,
    Negative,
}

impl Fault {
    fn of(entry: f64) -> Option<Self> {
        match entry {
            _ if entry.is_nan() => Some(Self::Missing),
            f64::INFINITY => Some(Self::Infinite),
            _ => (entry < -NEGLIGIBLE).then_some(Self::Negative),
        }
    }

    fn is_shown_by(self, value: f64) -> bool {
        match self {
            Self::Missing => value.is_nan(),
            Self::Infinite => value.is_infinite(),
            Self::Negative => value < 0.0,
        }
    }
}

impl Builder {
    /// `entries` are the kernel's, column by column.
    pub(super) fn diagnose(&self, kernel: usize, entries: &[f64]) -> Option<Problem> {
        let (first, fault) = entries.iter().enumerate().find_map(|(cell, &entry)| Some((cell, Fault::of(entry)?)))?;
        let sub_kernel = &self.plan.layout.kernels[kernel];
        let cell = (first % sub_kernel.rows, first / sub_kernel.rows);
        let (origin, term) = self.trace(kernel, fault, cell);
        let (class, adjective, hint) = match fault {
            Fault::Missing if matches!(self.plan.graph.node(origin).action, Action::Pick(_)) => {
                ("bad_index", "NA", "Check the index. Give a longer vector, or run fewer `iterations`.")
            }
            Fault::Missing => {
                ("missing_entries", "NA", "Check the parameters, and that the term is defined over the whole domain.")
            }
            Fault::Infinite => ("infinite_entries", "infinite", "Check the parameters, or narrow the domain."),
            Fault::Negative => (
                "negative_entries",
                "negative",
                "Use a link that keeps the term above zero, bound it with `pmax()`, or narrow the domain.",
            ),
        };
        let name = if &*term == FORMULA { "its formula".into() } else { format!("`{term}`") };
        let (sizes, cause) = (self.sizes(kernel, origin, fault, entries), self.cause(origin, fault, cell));
        let message =
            format!("Kernel `{}` has {adjective} entries, because of {name}{sizes}: {cause}.", sub_kernel.name);
        Some(Problem::new(class, message).hint(hint).in_term(&term))
    }

    /// The node where the fault begins, and the user's term that holds it.
    fn trace(&self, kernel: usize, fault: Fault, (row, col): (usize, usize)) -> (NodeId, Name) {
        let plan = &self.plan.kernels[kernel];
        let (mut id, mut term) = (plan.root, Name::from(FORMULA));
        loop {
            let named = plan.terms.iter().find(|known| known.node == Some(id) && !known.name.starts_with('.'));
            term = named.map_or(term, |named| named.name.clone());
            let node = self.plan.graph.node(id);
            let suspects = match node.action {
                Action::Apply(Op::Select) => match self.at(node.operands[0], row, col) {
                    test if test.is_nan() => &node.operands[..1],
                    0.0 => &node.operands[2..],
                    _ => &node.operands[1..2],
                },
                Action::Apply(Op::Binary(Binary::Multiply | Binary::Divide)) => &node.operands[..],
                // A sum is followed only into a named term, since a negative slope is no fault.
                Action::Apply(Op::Binary(Binary::Add))
                    if fault == Fault::Negative && named.is_none_or(|_| id == plan.root) =>
                {
                    &node.operands[..]
                }
                Action::Apply(_) if fault != Fault::Negative => &node.operands[..],
                _ => &[],
            };
            let is_mesh = |operand: NodeId| {
                matches!(self.plan.graph.node(operand).action, Action::Table(_) | Action::Constant(_))
            };
            match suspects.iter().find(|&&operand| fault.is_shown_by(self.at(operand, row, col))) {
                Some(&operand) if fault != Fault::Negative || !is_mesh(operand) => id = operand,
                _ => return (id, term),
            }
        }
    }

    fn cause(&self, origin: NodeId, fault: Fault, (row, col): (usize, usize)) -> String {
        let node = self.plan.graph.node(origin);
        let value = brief(self.at(origin, row, col));
        let operand = |position: usize| brief(self.at(node.operands[position], row, col));
        let named = |family: &Family, first: usize| -> Vec<String> {
            family.parameters().iter().zip(first..).map(|((name, _), i)| format!("{name} = {}", operand(i))).collect()
        };
        match &node.action {
            Action::Parameter(name, _) => format!("the parameter `{name}` is {value}"),
            Action::Environment(slots) => {
                let slot =
                    self.plan.slots.iter().find(|slot| slot.positions == *slots).and_then(|slot| slot.path.last());
                format!("`{}` in the environment is {value}", slot.map_or("a value", |name| name))
            }
            Action::Pick(length) => format!("element {} of a vector of {length} is {value}", operand(1)),
            Action::Population(_) => format!("the population is {value}, so it has overflowed or died out"),
            Action::Apply(op @ (Op::Density { family, .. } | Op::Cdf { family, .. } | Op::Quantile { family, .. })) => {
                format!("`{}({}, {})` is {value}", op.function_name(), operand(0), named(family, 1).join(", "))
            }
            Action::Apply(Op::Mass { family }) => {
                format!("`d{}()` with {} is {value}", family.name(), named(family, 2).join(" and "))
            }
            Action::Apply(Op::Binary(op))
                if fault != Fault::Negative && !op.name().starts_with(char::is_alphabetic) =>
            {
                format!("`{} {} {}` is {value}", operand(0), op.name(), operand(1))
            }
            Action::Apply(op) if fault != Fault::Negative => {
                format!(
                    "`{}({})` is {value}",
                    op.function_name(),
                    (0..op.arity()).map(operand).collect::<Vec<_>>().join(", ")
                )
            }
            _ => format!("it reaches {value}"),
        }
    }

    /// The sizes at which the fault shows, along the axes on which its origin varies.
    fn sizes(&self, kernel: usize, origin: NodeId, fault: Fault, entries: &[f64]) -> String {
        let (layout, shape) = (&self.plan.layout, self.shape_of(&[origin]));
        let kernel = &layout.kernels[kernel];
        let faulty =
            || entries.iter().enumerate().filter(|(_, entry)| Fault::of(**entry) == Some(fault)).map(|(cell, _)| cell);
        let span = |trait_index: usize, suffix: u8, position: &dyn Fn(usize) -> usize| {
            layout.traits[trait_index].span(suffix, &faulty().map(position).collect::<Vec<_>>())
        };
        let now = span(kernel.start_trait, 1, &|cell| cell / kernel.rows)
            .filter(|_| matches!(shape, Shape::Source | Shape::Cell));
        let next = span(kernel.end_trait, 2, &|cell| cell % kernel.rows).filter(|_| shape == Shape::Target);
        now.or(next).map_or(String::new(), |span| format!(" where {span}"))
    }
}
