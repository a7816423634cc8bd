//! A model's arithmetic as a graph in which equal terms are one node. Operands come before the
//! nodes that use them.

use crate::field::{Field, Shape};
use crate::ops::{MAX_OPERANDS, Op, Ranking};
use crate::parameters::Parameters;
use crate::stats::Family;
use crate::syntax::Name;
use rustc_hash::FxHashMap;
use std::ops::{BitOr, Range};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub usize);

/// The rows and columns of a grid. A plain vector is a grid of one row.
pub type Size = (usize, usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reduction {
    Sum,
    Min,
    Max,
}

/// What a node does with its operands. Numbers are held as bits, so that nodes can be hashed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Constant(u64),
    /// Some numbers of θ, and the label by which the user reached them, such as `a`, `b[2]` or `p$a`.
    Parameter(Name, Range<usize>),
    /// A mesh or a vector that holds no parameters, by its position among the graph's tables.
    Table(usize),
    /// The number of the step, from one.
    Step,
    /// Some numbers of this step's environment.
    Environment(Range<usize>),
    /// Some cells of the population.
    Population(Range<usize>),
    /// One column of the answer to a call that R evaluates.
    External {
        call: usize,
        column: usize,
    },
    /// A random number in the environment of a simulation. The serial number keeps draws apart.
    Draw {
        family: Family,
        serial: usize,
    },
    /// The value that the operand had so many steps ago.
    Lagged(usize),
    Apply(Op),
    Reduce(Reduction, Size),
    ColumnSums(Size),
    /// The same, taken through the operand's factors, and so without the entries that a projection leaves out.
    WeightedSums(Size),
    /// The sums of a vector over larger or smaller cells. The second operand is the share of those of equal size.
    RankedSums(Arc<Ranking>),
    /// A plain vector, laid down the rows.
    DownRows,
    /// The convolution of two vectors.
    Convolution,
    /// For each cell, the element of a vector whose position, from zero, is the second operand.
    Lookup,
    /// The elements at these positions of a grid, counted along its rows.
    Gather(Arc<[usize]>, Size),
    /// The element of a vector of this length whose position, from one, is the second operand.
    Pick(usize),
    /// Vectors of these lengths, end to end.
    Join(Arc<[usize]>),
    /// A vector of this length, repeated along the rows of a grid.
    Recycle(usize, Size),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    pub action: Action,
    pub operands: Vec<NodeId>,
}

/// What a value depends on, beyond the parameters that are not free.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Needs(u8);

impl Needs {
    pub const NOTHING: Self = Self(0);
    pub const MESH: Self = Self(1);
    pub const STEP: Self = Self(2);
    pub const POPULATION: Self = Self(4);
    /// R code that may draw random numbers, and so runs at every build.
    pub const IMPURE: Self = Self(8);
    /// R code that must run again when its inputs change.
    pub const R_EACH_STEP: Self = Self(16);
    /// R evaluates it at each step, and it may fail at a step where R itself would have passed it over.
    pub const MAY_FAIL: Self = Self(32);
    /// A parameter that can be set without compiling again. It stays the same through the steps of a run.
    pub const FREE: Self = Self(64);
    /// A value from an earlier step, so that steps cannot be worked out ahead.
    pub const PAST: Self = Self(128);
    pub const VARYING: Self = Self(Self::STEP.0 | Self::POPULATION.0 | Self::IMPURE.0);

    pub fn any(self, of: Self) -> bool {
        self.0 & of.0 != 0
    }
}

impl BitOr for Needs {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Facts {
    pub needs: Needs,
    /// `None` where only R's answer will tell.
    pub shape: Option<Shape>,
    /// The value, if it is one number that is known when the model is compiled.
    pub known: Option<f64>,
    /// The longest chain of operands below the node.
    pub height: usize,
    /// Whether the value leads to a comparison or a rounding, so that its last digit matters.
    pub exact: bool,
}

#[derive(Debug, Default)]
pub struct Graph {
    nodes: Vec<(Node, Facts)>,
    ids: FxHashMap<Node, NodeId>,
    tables: Vec<Field>,
    table_ids: FxHashMap<(bool, usize), usize>,
    parameters: Parameters,
}

impl Graph {
    pub fn new(parameters: Parameters) -> Self {
        Self { parameters, ..Self::default() }
    }

    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    pub fn count(&self) -> usize {
        self.nodes.len()
    }

    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id.0].0
    }

    pub fn facts(&self, id: NodeId) -> Facts {
        self.nodes[id.0].1
    }

    pub fn needs(&self, id: NodeId) -> Needs {
        self.nodes[id.0].1.needs
    }

    pub fn table(&self, position: usize) -> &Field {
        &self.tables[position]
    }

    /// The numbers of a node that is a single known number, a table, or parameters that are not free.
    pub fn known_values(&self, id: NodeId) -> Option<&[f64]> {
        match &self.nodes[id.0] {
            (_, Facts { known: Some(value), .. }) => Some(std::slice::from_ref(value)),
            (Node { action: Action::Table(position), .. }, _) => Some(self.tables[*position].values()),
            (Node { action: Action::Parameter(_, positions), .. }, facts) if !facts.needs.any(Needs::FREE) => {
                Some(&self.parameters.values()[positions.clone()])
            }
            _ => None,
        }
    }

    pub fn constant(&mut self, value: f64) -> NodeId {
        self.add(Action::Constant(value.to_bits()), Vec::new())
    }

    pub fn apply(&mut self, op: impl Into<Op>, operands: &[NodeId]) -> NodeId {
        self.add(Action::Apply(op.into()), operands.to_vec())
    }

    /// Parameters that the model's table does not lay out.
    pub fn add_parameter(&mut self, label: &Name, values: &[f64]) -> NodeId {
        let positions = self.parameters.append(label, values);
        self.add(Action::Parameter(label.clone(), positions), Vec::new())
    }

    /// A fixed vector. The same vector in memory, along the same axis, is one node.
    pub fn add_table(&mut self, field: Field, needs: Needs) -> NodeId {
        let key = (field.shape() == Shape::Target, field.values().as_ptr() as usize);
        let position = *self.table_ids.entry(key).or_insert(self.tables.len());
        if position == self.tables.len() {
            self.tables.push(field);
        }
        let shape = Some(self.tables[position].shape());
        self.add_with(Action::Table(position), Vec::new(), needs, shape)
    }

    pub fn add(&mut self, action: Action, operands: Vec<NodeId>) -> NodeId {
        let along = |count: usize| Some(if count == 1 { Shape::Scalar } else { Shape::Source });
        let (needs, shape) = match &action {
            Action::Parameter(_, positions) if self.parameters.any_is_stepwise(positions) => {
                (Needs::FREE | Needs::STEP, along(positions.len()))
            }
            Action::Parameter(_, positions) => {
                let needs = if self.parameters.any_is_free(positions) { Needs::FREE } else { Needs::NOTHING };
                (needs, along(positions.len()))
            }
            Action::Step | Action::Draw { .. } => (Needs::STEP, along(1)),
            Action::Environment(slots) => (Needs::STEP, along(slots.len())),
            Action::Population(cells) => (Needs::POPULATION, along(cells.len())),
            Action::Apply(_) => (Needs::NOTHING, self.joint_shape(&operands)),
            Action::ColumnSums(_) | Action::Join(_) => (Needs::NOTHING, Some(Shape::Source)),
            Action::WeightedSums((_, cols)) => (Needs::MESH, along(*cols)),
            Action::RankedSums(_) => (Needs::MESH, Some(Shape::Source)),
            Action::Convolution => (Needs::NOTHING, Some(Shape::Source)),
            Action::Lookup => (Needs::NOTHING, Some(Shape::Cell)),
            Action::DownRows => (Needs::NOTHING, Some(Shape::Target)),
            Action::Gather(positions, _) => (Needs::NOTHING, along(positions.len())),
            Action::Recycle(..) => (Needs::MESH, None),
            _ => (Needs::NOTHING, along(1)),
        };
        self.add_with(action, operands, needs, shape)
    }

    pub fn joint_shape(&self, operands: &[NodeId]) -> Option<Shape> {
        operands.iter().try_fold(Shape::Scalar, |shape, &operand| Some(shape.join(self.facts(operand).shape?)))
    }

    /// A node whose own needs and shape the caller knows.
    pub fn add_with(&mut self, action: Action, operands: Vec<NodeId>, needs: Needs, shape: Option<Shape>) -> NodeId {
        let node = Node { action, operands };
        if let Some(&id) = self.ids.get(&node) {
            return id;
        }
        let below = || node.operands.iter().map(|&operand| self.facts(operand));
        let facts = Facts {
            needs: below().fold(needs, |needs, facts| needs | facts.needs),
            shape,
            known: self.fold(&node),
            height: below().map(|facts| facts.height + 1).max().unwrap_or(0),
            exact: false,
        };
        if matches!(node.action, Action::Apply(op) if op.can_jump()) {
            node.operands.iter().for_each(|&operand| self.make_exact(operand));
        }
        let id = NodeId(self.nodes.len());
        self.ids.insert(node.clone(), id);
        self.nodes.push((node, facts));
        id
    }

    fn fold(&self, node: &Node) -> Option<f64> {
        match node.action {
            Action::Constant(bits) => Some(f64::from_bits(bits)),
            Action::Parameter(_, ref positions) if positions.len() == 1 && !self.parameters.any_is_free(positions) => {
                Some(self.parameters.values()[positions.start])
            }
            Action::Apply(op) => {
                let mut values = [0.0; MAX_OPERANDS];
                for (value, &operand) in values.iter_mut().zip(&node.operands) {
                    *value = self.facts(operand).known?;
                }
                Some(op.scalar(&values[..node.operands.len()]))
            }
            _ => None,
        }
    }

    fn make_exact(&mut self, id: NodeId) {
        let mut waiting = vec![id];
        while let Some(id) = waiting.pop() {
            let (node, facts) = &mut self.nodes[id.0];
            if !std::mem::replace(&mut facts.exact, true) {
                waiting.extend(&node.operands);
            }
        }
    }

    /// Every node that `roots` are computed from, themselves included, operands first.
    pub fn below(&self, roots: impl IntoIterator<Item = NodeId>) -> Vec<NodeId> {
        let mut seen = rustc_hash::FxHashSet::default();
        let mut waiting: Vec<NodeId> = roots.into_iter().collect();
        while let Some(id) = waiting.pop() {
            if seen.insert(id) {
                waiting.extend(&self.node(id).operands);
            }
        }
        let mut nodes: Vec<NodeId> = seen.into_iter().collect();
        nodes.sort_unstable();
        nodes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ops::{Binary, Unary};

    #[test]
    fn shares_equal_nodes_and_folds_known_ones() {
        let mut graph = Graph::default();
        let two = graph.constant(2.0);
        let four = graph.apply(Binary::Add, &[two, two]);
        assert_eq!(graph.apply(Binary::Add, &[two, two]), four);
        assert_eq!(graph.facts(four).known, Some(4.0));
    }

    #[test]
    fn what_leads_to_a_comparison_is_exact() {
        let mut graph = Graph::default();
        let step = graph.add(Action::Step, Vec::new());
        let [compared, free] = [Unary::Exp, Unary::Log].map(|op| graph.apply(op, &[step]));
        let test = graph.apply(Binary::Less, &[compared, step]);
        assert!(graph.facts(compared).exact && !graph.facts(free).exact);
        assert!(graph.needs(test).any(Needs::STEP));
    }
}
