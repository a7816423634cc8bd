//! The rules that integrate over whole cells, as rewritings of the graph.
//!
//! A density of the next size becomes the difference of its distribution function at the cell's
//! edges. Whatever else varies with the next size is averaged by Gauss-Legendre quadrature, and so
//! is the whole kernel over the size now.

use super::lower::Lowering;
use super::names::Axis;
use super::widths;
use crate::error::{Problem, Result};
use crate::field::Field;
use crate::graph::{Action, Graph, Needs, Node, NodeId};
use crate::layout::{Coordinate, Mesh, Rule, gauss_legendre};
use crate::ops::{Binary, Op, Unary};
use crate::plan::{ExternalCall, Method};
use crate::stats::Family;
use crate::syntax::{Expr, Name};
use rustc_hash::{FxHashMap, FxHashSet};

/// One axis of a kernel.
pub(super) struct Variable<'m> {
    pub axis: Axis,
    pub name: &'m Name,
    pub mesh: &'m Mesh,
    pub node: NodeId,
    coordinate: Coordinate<'m>,
    depends: FxHashMap<NodeId, bool>,
}

/// Another value for a variable, and how far that is from its own.
#[derive(Clone, Copy)]
struct Moved {
    node: NodeId,
    by: f64,
}

/// Nodes that already stand for whole cells of the next size.
pub(super) type Averaged = FxHashSet<NodeId>;

impl<'m> Lowering<'_, 'm> {
    /// One for each continuous trait at that end.
    pub(super) fn axis_variables(&mut self, axis: Axis) -> impl Iterator<Item = Variable<'m>> {
        let layout = self.compiler.layout;
        let kernel = &layout.kernels[self.kernel];
        let state = &layout.traits[if axis == Axis::Source { kernel.start_trait } else { kernel.end_trait }];
        state.coordinates().map(move |coordinate @ Coordinate { name, mesh, values }| {
            let node = self.compiler.graph.add_table(axis.field(values.clone()), Needs::MESH);
            Variable { axis, name, mesh, node, coordinate, depends: FxHashMap::default() }
        })
    }

    pub(super) fn rule(&self) -> Rule {
        self.compiler.model.outline.kernels[self.compiler.layout.kernels[self.kernel].definition].rule
    }

    /// The mean of a node over each cell of the next size, if the kernel's rule asks for it.
    pub(super) fn over_next_cells(&mut self, node: NodeId) -> NodeId {
        if !matches!(self.rule(), Rule::Cdf | Rule::BinToBin) {
            return node;
        }
        let variables: Vec<_> = self.axis_variables(Axis::Target).collect();
        let mean = variables.into_iter().fold(node, |node, mut next| {
            let edges = self.edge_nodes(next.coordinate);
            self.cell_mean(node, &mut next, edges, &mut FxHashMap::default())
        });
        self.averaged.insert(mean);
        mean
    }

    /// The same over the size now. The nodes of an uneven mesh are a quadrature already.
    pub(super) fn over_present_cells(&mut self, node: NodeId) -> NodeId {
        if self.rule() != Rule::BinToBin {
            return node;
        }
        let variables: Vec<_> = self.axis_variables(Axis::Source).filter(|now| now.mesh.widths.is_none()).collect();
        variables.into_iter().fold(node, |node, mut now| self.quadrature(node, &mut now))
    }

    /// R is told of one shift along each axis, so it cannot move one of several traits within a cell.
    pub(super) fn check_calls_in_cells(&self) -> Result<()> {
        let (layout, rule) = (self.compiler.layout, self.rule());
        let kernel = &layout.kernels[self.kernel];
        let ends = [(kernel.start_trait, 1, rule == Rule::BinToBin), (kernel.end_trait, 2, rule != Rule::Midpoint)];
        let moved = ends.into_iter().filter(|&(state, _, is_moved)| is_moved && layout.traits[state].has_several());
        let mut names = moved.filter(|_| rule != Rule::GaussLegendre).flat_map(|(state, end, _)| {
            layout.traits[state].coordinates().map(move |own| format!("{}_{end}", own.name))
        });
        let is_left_to_r = |name: &String| {
            self.delegated.iter().any(|(call, ..)| widths::uses(self.source, &Expr::Call(call.clone()), name))
        };
        let Some(name) = names.find(is_left_to_r) else { return Ok(()) };
        let message = format!(
            "Kernel `{}` leaves a call with `{name}` to R, which its rule cannot integrate over cells of several traits.",
            kernel.name
        );
        Err(Problem::new("several_traits", message).hint("Use the rule \"gauss_legendre\", or see `by_size()`."))
    }

    fn edge_nodes(&mut self, coordinate: Coordinate) -> [NodeId; 2] {
        let graph = &mut self.compiler.graph;
        *self.compiler.edges.entry(coordinate.mesh.points.as_ptr() as usize).or_insert_with(|| {
            let edges = coordinate.mesh.edges();
            [&edges[..edges.len() - 1], &edges[1..]]
                .map(|edges| graph.add_table(Field::Target(coordinate.in_state(edges)), Needs::MESH))
        })
    }

    /// Whether a node would change if the variable moved within its cell. A test of equality, a
    /// discrete distribution and a summary of the mesh are about the cells themselves, so they stay.
    pub(super) fn depends(&self, id: NodeId, variable: &mut Variable) -> bool {
        let graph = &self.compiler.graph;
        if id == variable.node || !graph.needs(id).any(Needs::MESH) {
            return id == variable.node;
        }
        if let Some(&known) = variable.depends.get(&id) {
            return known;
        }
        let (Node { action, operands }, is_source) = (graph.node(id), variable.axis == Axis::Source);
        let follows = match action {
            _ if !is_source && self.averaged.contains(&id) => false,
            Action::Apply(Op::Binary(Binary::Equal | Binary::NotEqual)) => false,
            Action::Apply(Op::Density { family, .. }) => is_source || !family.is_discrete(),
            Action::Apply(_) | Action::External { .. } => true,
            Action::ColumnSums(_) => is_source,
            Action::Gather(positions, (_, cols)) => {
                is_source && positions.iter().map(|position| position % cols).eq(0..*cols)
            }
            _ => false,
        };
        let is_named =
            matches!(action, Action::External { call, .. } if self.compiler.calls[*call].axes[variable.axis as usize]);
        let depends = follows && (is_named || operands.iter().any(|&operand| self.depends(operand, variable)));
        variable.depends.insert(id, depends);
        depends
    }

    fn cell_mean(
        &mut self,
        id: NodeId,
        next: &mut Variable,
        edges: [NodeId; 2],
        done: &mut FxHashMap<NodeId, NodeId>,
    ) -> NodeId {
        if let Some(&mean) = done.get(&id).or((!self.depends(id, next)).then_some(&id)) {
            return mean;
        }
        let Node { action, operands } = self.compiler.graph.node(id).clone();
        let varies: Vec<bool> = operands.iter().map(|&operand| self.depends(operand, next)).collect();
        let mean = match (action, &varies[..]) {
            (Action::Apply(op @ (Op::Binary(Binary::Add | Binary::Subtract) | Op::Unary(Unary::Negate))), _)
            | (Action::Apply(op @ Op::Binary(Binary::Multiply)), [false, true] | [true, false])
            | (Action::Apply(op @ Op::Binary(Binary::Divide)), [true, false])
            | (Action::Apply(op @ Op::Select), [false, ..]) => {
                let means: Vec<NodeId> =
                    operands.iter().map(|&operand| self.cell_mean(operand, next, edges, done)).collect();
                Some(self.compiler.graph.apply(op, &means))
            }
            (Action::Apply(Op::Density { family, log: false }), [true, others @ ..]) if !others.contains(&true) => {
                self.mean_density(family, &operands, next, edges)
            }
            _ => None,
        };
        let mean = mean.unwrap_or_else(|| self.quadrature(id, next));
        done.insert(id, mean);
        mean
    }

    /// `None` unless the variate is a straight line in the next size.
    fn mean_density(
        &mut self,
        family: Family,
        operands: &[NodeId],
        next: &mut Variable,
        edges: [NodeId; 2],
    ) -> Option<NodeId> {
        let slope = self.slope(operands[0], next)?;
        let bounds =
            edges.map(|node| self.moved(operands[0], next, Moved { node, by: 0.0 }, &mut FxHashMap::default()));
        let graph = &mut self.compiler.graph;
        let mass = graph.apply(Op::Mass { family }, &[&bounds, &operands[1..]].concat());
        let (steepness, width) = (graph.apply(Unary::Abs, &[slope]), graph.constant(next.mesh.width));
        let span = graph.apply(Binary::Multiply, &[steepness, width]);
        Some(graph.apply(Binary::Divide, &[mass, span]))
    }

    /// The slope of a node that is a straight line in the variable.
    pub(super) fn slope(&mut self, id: NodeId, variable: &mut Variable) -> Option<NodeId> {
        if id == variable.node {
            return Some(self.compiler.graph.constant(1.0));
        }
        let Node { action: Action::Apply(Op::Binary(op)), operands } = self.compiler.graph.node(id).clone() else {
            return None;
        };
        let (left, right) = (operands[0], operands[1]);
        let (line, other) = match [left, right].map(|operand| self.depends(operand, variable)) {
            [true, false] => (left, right),
            [false, true] if op != Binary::Divide => (right, left),
            _ => return None,
        };
        let slope = self.slope(line, variable)?;
        match op {
            Binary::Subtract if line == right => Some(self.compiler.graph.apply(Unary::Negate, &[slope])),
            Binary::Add | Binary::Subtract => Some(slope),
            Binary::Multiply | Binary::Divide => Some(self.compiler.graph.apply(op, &[slope, other])),
            _ => None,
        }
    }

    fn quadrature(&mut self, id: NodeId, variable: &mut Variable) -> NodeId {
        if !self.depends(id, variable) {
            return id;
        }
        let nodes = gauss_legendre(self.compiler.model.outline.nodes);
        let term = |(offset, weight): (f64, f64)| {
            let by = offset * variable.mesh.width;
            let shift = self.compiler.graph.constant(by);
            let node = self.compiler.graph.apply(Binary::Add, &[variable.node, shift]);
            let value = self.moved(id, variable, Moved { node, by }, &mut FxHashMap::default());
            let weight = self.compiler.graph.constant(weight);
            self.compiler.graph.apply(Binary::Multiply, &[weight, value])
        };
        let terms: Vec<NodeId> = nodes.into_iter().map(term).collect();
        add_up(&mut self.compiler.graph, &terms)
    }

    /// A node as it is where the variable has another value.
    fn moved(
        &mut self,
        id: NodeId,
        variable: &mut Variable,
        to: Moved,
        done: &mut FxHashMap<NodeId, NodeId>,
    ) -> NodeId {
        if id == variable.node {
            return to.node;
        }
        if let Some(&moved) = done.get(&id).or((!self.depends(id, variable)).then_some(&id)) {
            return moved;
        }
        let Node { mut action, operands } = self.compiler.graph.node(id).clone();
        let operands: Vec<NodeId> = operands.iter().map(|&operand| self.moved(operand, variable, to, done)).collect();
        if let Action::External { call, .. } = &mut action {
            *call = self.moved_call(*call, &operands, variable.axis, to.by);
        }
        let facts = self.compiler.graph.facts(id);
        let moved = self.compiler.graph.add_with(action, operands, facts.needs, facts.shape);
        done.insert(id, moved);
        moved
    }

    fn moved_call(&mut self, call: usize, operands: &[NodeId], axis: Axis, by: f64) -> usize {
        let calls = &mut self.compiler.calls;
        let mut moved = ExternalCall { kernel: self.kernel, ..calls[call].clone() };
        moved.shifts[axis as usize] += by;
        let position = match moved.method {
            Method::Rows { function, .. } => {
                *self.compiler.row_calls.entry((function, operands.to_vec())).or_insert(calls.len())
            }
            Method::Whole(_) => calls.len(),
        };
        calls.extend((position == calls.len()).then_some(moved));
        position
    }
}

/// Adding in halves keeps the graph shallow.
pub(super) fn add_up(graph: &mut Graph, terms: &[NodeId]) -> NodeId {
    if let [only] = terms {
        return *only;
    }
    let (first, second) = terms.split_at(terms.len() / 2);
    let halves = [add_up(graph, first), add_up(graph, second)];
    graph.apply(Binary::Add, &halves)
}
