//! The reverse pass: the derivatives of `v' K w` with respect to every parameter at once.
//!
//! The adjoint of a kernel is `v w'`, which is never formed. It goes through the kernel's factors
//! to the terms that are stored, and from those down the graph, each node after all that use it.

mod cells;

use super::Builder;
use super::factor::{Product, Role};
use crate::error::Result;
use crate::field::{Field, Shape};
use crate::graph::{Action, Node, NodeId, Reduction, Size};
use crate::kernel::{Kernel, Term};
use crate::ops::{Binary, Op, Operand};
use crate::simd::sums;
use cells::Tape;
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

/// One term of a node that is written as a sum of products.
struct Part {
    /// The factors that vary along one axis or none.
    factors: Product,
    term: Option<Term>,
    tape: Option<Tape>,
}

pub struct Reverse<'a> {
    builder: &'a mut Builder,
    /// Whether a derivative can flow from each node to some parameter.
    is_active: Vec<bool>,
    adjoints: Vec<Vec<f64>>,
    parts: FxHashMap<(NodeId, Size), Rc<[Part]>>,
    /// For each position of the parameter table, whether its derivative would be incomplete.
    pub is_inexact: Vec<bool>,
}

/// Whether derivatives stop at a node. The parameters below it are then inexact.
fn is_opaque(action: &Action) -> bool {
    matches!(
        action,
        Action::External { .. }
            | Action::Draw { .. }
            | Action::Recycle(..)
            | Action::Reduce(Reduction::Min | Reduction::Max, _)
    )
}

impl<'a> Reverse<'a> {
    /// The builder must hold every kernel.
    pub fn new(builder: &'a mut Builder) -> Self {
        let plan = builder.plan.clone();
        let graph = &plan.graph;
        let used = graph.below(plan.kernels.iter().map(|kernel| kernel.root));
        let (mut is_active, mut hidden) = (vec![false; graph.count()], Vec::new());
        for &id in &used {
            let Node { action, operands } = graph.node(id);
            is_active[id.0] = match action {
                Action::Parameter(_, positions) => positions.start < graph.parameters().table_length(),
                _ => !is_opaque(action) && operands.iter().any(|operand| is_active[operand.0]),
            };
            match action {
                Action::Pick(_) => hidden.push(operands[1]),
                _ if is_opaque(action) => hidden.push(id),
                _ => {}
            }
        }
        let adjoints = vec![Vec::new(); graph.count()];
        Self { builder, is_active, adjoints, parts: FxHashMap::default(), is_inexact: plan.fixed_parameters(hidden) }
    }

    /// Adds `v' K w` for one kernel to what is differentiated, and gives its value.
    pub fn seed(&mut self, kernel: usize, v: &[f64], w: &[f64]) -> Result<f64> {
        self.pull(self.builder.plan.kernels[kernel].root, v, w)
    }

    /// Carries what was seeded down to θ, and gives the derivative by each position of the parameter table.
    pub fn gradient(&mut self) -> Result<Vec<f64>> {
        let mut gradient = vec![0.0; self.is_inexact.len()];
        for id in (0..self.adjoints.len()).rev() {
            if !self.adjoints[id].is_empty() {
                let adjoint = std::mem::take(&mut self.adjoints[id]);
                self.step_back(NodeId(id), &adjoint, &mut gradient)?;
                self.adjoints[id] = adjoint;
            }
        }
        Ok(gradient)
    }

    /// After `gradient()`, the derivatives with respect to the values of each node that a term of
    /// this name stands for.
    pub fn adjoints_of(&self, term: &str) -> Vec<Vec<f64>> {
        let terms = self.builder.plan.kernels.iter().flat_map(|kernel| &kernel.terms);
        let nodes: FxHashSet<NodeId> =
            terms.filter(|known| *known.name == *term).filter_map(|known| known.node).collect();
        nodes.iter().map(|node| self.adjoints[node.0].clone()).filter(|adjoint| !adjoint.is_empty()).collect()
    }

    pub fn clear(&mut self) {
        self.adjoints.iter_mut().for_each(Vec::clear);
    }

    fn field(&self, id: NodeId) -> &Field {
        self.builder.field(id).expect("only stored terms have adjoints")
    }

    /// Adds to the adjoint of a stored node, from position `first`. A single number takes the sum.
    fn add(&mut self, id: NodeId, first: usize, values: &[f64]) {
        let (set, length) = (self.builder.set, self.field(id).values().len());
        let adjoint = &mut self.adjoints[id.0];
        adjoint.resize(length, 0.0);
        if length == 1 {
            adjoint[0] += sums::total(set, values);
        } else {
            sums::add_scaled(set, &mut adjoint[first..], 1.0, values);
        }
    }

    /// Adds to the adjoint of one cell of any node.
    fn add_at(&mut self, id: NodeId, (row, col): (usize, usize), value: f64) {
        match self.builder.field(id).map(Field::shape) {
            _ if !self.is_active[id.0] => {}
            Some(shape) => self.add(id, if shape == Shape::Target { row } else { col }, &[value]),
            None => {
                let tape = self.tape(&[(id, Role::Times)]);
                self.run_column(&tape, &mut tape.room(1), col, row..row + 1, &[1.0], value);
            }
        }
    }

    fn step_back(&mut self, id: NodeId, adjoint: &[f64], gradient: &mut [f64]) -> Result<()> {
        let plan = self.builder.plan.clone();
        let operands = &plan.graph.node(id).operands;
        match &plan.graph.node(id).action {
            Action::Apply(op) => self.step_back_through(*op, id, operands, adjoint),
            &Action::Reduce(Reduction::Sum, (rows, cols)) => {
                self.pull(operands[0], &vec![1.0; rows], &vec![adjoint[0]; cols])?;
            }
            &Action::ColumnSums((rows, _)) => {
                self.pull(operands[0], &vec![1.0; rows], adjoint)?;
            }
            Action::Gather(positions, (_, cols)) => {
                for (position, &value) in positions.iter().zip(adjoint).filter(|(_, value)| **value != 0.0) {
                    self.add_at(operands[0], (position / cols, position % cols), value);
                }
            }
            &Action::Pick(length) => {
                let position = self.builder.at(operands[1], 0, 0) as usize;
                if (1..=length).contains(&position) {
                    self.add_at(operands[0], (0, position - 1), adjoint[0]);
                }
            }
            Action::Join(lengths) => {
                let places =
                    operands.iter().zip(lengths.iter()).flat_map(|(&id, &length)| (0..length).map(move |i| (id, i)));
                places.zip(adjoint).for_each(|((id, col), &value)| self.add_at(id, (0, col), value));
            }
            Action::Parameter(_, positions) => {
                gradient[positions.clone()].iter_mut().zip(adjoint).for_each(|(sum, value)| *sum += value);
            }
            Action::External { .. } | Action::Draw { .. } | Action::Recycle(..) | Action::Reduce(..) => {
                unreachable!("these are opaque")
            }
            Action::Constant(_) | Action::Table(_) | Action::Step | Action::Environment(_) | Action::Population(_) => {
                unreachable!("these hold no parameter")
            }
        }
        Ok(())
    }

    fn step_back_through(&mut self, op: Op, id: NodeId, nodes: &[NodeId], adjoint: &[f64]) {
        let (value, mut out) = (self.field(id).clone(), vec![0.0; adjoint.len()]);
        let fields: Vec<Field> = nodes.iter().map(|&node| self.field(node).clone()).collect();
        let operands: Vec<Operand> = fields.iter().map(Field::operand).collect();
        for (which, &node) in nodes.iter().enumerate() {
            if self.is_active[node.0] {
                op.pull(self.builder.set, which, &operands, value.values(), adjoint, &mut out);
                self.add(node, 0, &out);
            }
        }
    }

    /// Gives a node the adjoint `v w'`, and returns `v' node w`.
    fn pull(&mut self, id: NodeId, v: &[f64], w: &[f64]) -> Result<f64> {
        let parts = self.parts_of(id, (v.len(), w.len()))?;
        Ok(parts.iter().map(|part| self.pull_part(part, v, w)).sum())
    }

    fn parts_of(&mut self, id: NodeId, size @ (rows, cols): Size) -> Result<Rc<[Part]>> {
        if let Some(parts) = self.parts.get(&(id, size)) {
            return Ok(parts.clone());
        }
        let products = if rows > 1 && cols > 1 { self.builder.products(id, 0) } else { Vec::new() };
        // A core checks that it is a product over the traits, so another state's shape would only cost time.
        let state = self.builder.plan.layout.traits.iter().find(|state| state.has_several() && state.cells() == rows);
        let shape = state.map(|state| state.shape()).unwrap_or_default();
        let terms = products.iter().map(|product| self.builder.term(product, rows, cols, &shape)).collect();
        let factored = Kernel { rows, cols, terms };
        let part = |(product, term): (Product, Term)| {
            let (cells, factors): (Product, Product) =
                product.into_iter().partition(|(node, _)| self.builder.shape_of(&[*node]) == Shape::Cell);
            Part { factors, term: Some(term), tape: (!cells.is_empty()).then(|| self.tape(&cells)) }
        };
        // As in a build, factors that are negative or not finite are of no use.
        let parts: Rc<[Part]> = if !products.is_empty() && factored.prepare(self.builder.set)? {
            products.into_iter().zip(factored.terms).map(part).collect()
        } else {
            Rc::new([Part { factors: Vec::new(), term: None, tape: Some(self.tape(&[(id, Role::Times)])) }])
        };
        self.parts.insert((id, size), parts.clone());
        Ok(parts)
    }

    fn pull_part(&mut self, part: &Part, v: &[f64], w: &[f64]) -> f64 {
        let set = self.builder.set;
        let times = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).collect::<Vec<f64>>();
        let term = part.term.as_ref();
        let rows = term.and_then(|term| term.target.as_ref()).map_or_else(|| v.to_vec(), |target| times(v, target));
        let cols = term.map_or_else(|| w.to_vec(), |term| times(w, &term.source));
        let (by_row, by_col) = match &part.tape {
            Some(tape) => self.sweep(tape, term.and_then(|term| term.core.as_deref()), &rows, &cols),
            None => (vec![sums::total(set, &cols); v.len()], vec![sums::total(set, &rows); w.len()]),
        };
        let (targets, sources): (Product, Product) =
            part.factors.iter().partition(|(node, _)| self.field(*node).shape() == Shape::Target);
        self.share_out(&targets, &times(v, &by_row));
        self.share_out(&sources, &times(w, &by_col));
        sums::dot(set, &cols, &by_col)
    }

    /// Gives each factor along one axis its share of the adjoint of their product.
    fn share_out(&mut self, factors: &[(NodeId, Role)], adjoint: &[f64]) {
        for (own, &(id, role)) in factors.iter().enumerate() {
            if !self.is_active[id.0] || matches!(role, Role::When | Role::Unless) {
                continue;
            }
            let mut share = adjoint.to_vec();
            for (position, &(other, role)) in factors.iter().enumerate() {
                let values = self.field(other).operand();
                let shares = share.iter_mut().enumerate().filter(|(_, share)| **share != 0.0);
                match (position == own, role) {
                    (false, _) => shares.for_each(|(i, share)| *share = role.enter(*share, values.at(i))),
                    (true, Role::Over) => shares.for_each(|(i, share)| *share = -*share / values.at(i) / values.at(i)),
                    (true, _) => {}
                }
            }
            self.add(id, 0, &share);
        }
    }

    /// Whether a node's derivatives are negligible wherever the node itself is. That is so for a
    /// density, but not for something that is zero only at the present parameters.
    fn fades(&self, id: NodeId) -> bool {
        let graph = &self.builder.plan.graph;
        let is_cdf = |&id: &NodeId| matches!(graph.node(id).action, Action::Apply(Op::Cdf { log: false, .. }));
        match graph.node(id).action {
            Action::Apply(Op::Density { log: false, .. } | Op::Mass { .. }) => true,
            Action::Apply(Op::Binary(Binary::Subtract)) => graph.node(id).operands.iter().all(is_cdf),
            _ => !self.is_active[id.0],
        }
    }
}
