//! What a compiled model says about itself. These facts come from the graph of its inspection, so they do not depend
//! on how the model is spelled.

mod factors;
mod jumps;

pub use factors::BreedingFacts;
pub use jumps::Switch;

use crate::graph::{Action, Graph, NodeId};
use crate::plan::{Inspection, Plan, SizeVariable};
use crate::syntax::{Expr, Name};
use rustc_hash::FxHashMap;

/// Terms are looked at on a line of this many equal steps along a domain.
const LINE_STEPS: usize = 2000;

/// The sizes that a node varies with, by their position in the inspection.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Along {
    Nothing,
    One(usize),
    Several,
}

impl Along {
    fn join(self, other: Self) -> Self {
        match (self, other) {
            (Self::Nothing, along) | (along, Self::Nothing) => along,
            _ if self == other => self,
            _ => Self::Several,
        }
    }
}

/// An inspected model whose terms can be evaluated at any size, on the mesh or off it.
pub struct Terms<'a> {
    plan: &'a Plan,
    graph: &'a Graph,
    inspection: &'a Inspection,
    along: Vec<Along>,
    /// The nodes whose values are needed, and that only R can evaluate.
    opaque: Vec<NodeId>,
    /// R's values for those: one number, or one for each point of the line.
    samples: FxHashMap<NodeId, Vec<f64>>,
}

impl<'a> Terms<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let (graph, inspection) = (&plan.graph, &plan.trace.inspection);
        let (mut along, mut is_computed) = (Vec::<Along>::new(), Vec::<bool>::new());
        for id in (0..graph.count()).map(NodeId) {
            let (node, size) = (graph.node(id), inspection.sizes.iter().position(|size| size.node == id));
            along.push(match (size, &node.action) {
                (Some(size), _) => Along::One(size),
                (_, Action::Reduce(..) | Action::Gather(..) | Action::Pick(_)) => Along::Nothing,
                (_, Action::RankedSums(_) | Action::WeightedSums(_)) => {
                    inspection.sizes.iter().position(|size| !size.is_next).map_or(Along::Nothing, Along::One)
                }
                _ => node.operands.iter().fold(Along::Nothing, |joint, operand| joint.join(along[operand.0])),
            });
            let is_arithmetic =
                matches!(node.action, Action::Apply(_)) && node.operands.iter().all(|operand| is_computed[operand.0]);
            is_computed.push(size.is_some() || graph.facts(id).known.is_some() || is_arithmetic);
        }
        let mut terms = Self { plan, graph, inspection, along, opaque: Vec::new(), samples: FxHashMap::default() };
        let switches = inspection.kernels.iter().flat_map(|kernel| &kernel.switches);
        let mut opaque: Vec<NodeId> = switches.flat_map(|&switch| graph.node(switch).operands.clone()).collect();
        opaque.extend(terms.compared_factors());
        opaque
            .retain(|id| !is_computed[id.0] && terms.along[id.0] != Along::Several && inspection.code.contains_key(id));
        opaque.sort_unstable();
        opaque.dedup();
        terms.opaque = opaque;
        terms
    }

    /// The code that R must evaluate, with each size on its line.
    pub fn opaque_code(&self) -> impl Iterator<Item = &Expr> {
        self.opaque.iter().map(|id| &self.inspection.code[id])
    }

    /// The name of each size variable, and the points of its line.
    pub fn lines(&self) -> impl Iterator<Item = (&Name, Vec<f64>)> {
        let line = |size| (0..=LINE_STEPS).map(|step| size_at(size, step as f64 / LINE_STEPS as f64)).collect();
        self.inspection.sizes.iter().map(move |size| (&size.name, line(size)))
    }

    /// Takes R's value for each piece of `opaque_code()`. One of another length stays unknown.
    pub fn with_samples(mut self, samples: impl IntoIterator<Item = Vec<f64>>) -> Self {
        let fits = |(_, values): &(NodeId, Vec<f64>)| values.len() == 1 || values.len() == LINE_STEPS + 1;
        self.samples = self.opaque.iter().copied().zip(samples).filter(fits).collect();
        self
    }

    /// The value of a node, given those of its operands, where one `size` is at a `share` of the way along its domain.
    /// It is NaN if that does not settle it.
    fn value(&self, id: NodeId, values: &[f64], size: Along, share: f64) -> f64 {
        let node = self.graph.node(id);
        match (self.graph.facts(id).known, &node.action, size) {
            (Some(known), ..) => known,
            (_, Action::Apply(op), _) => {
                let mut operands = [0.0; crate::ops::MAX_OPERANDS];
                operands.iter_mut().zip(&node.operands).for_each(|(value, operand)| *value = values[operand.0]);
                op.scalar(&operands[..node.operands.len()])
            }
            (.., Along::One(size)) if self.inspection.sizes[size].node == id => {
                size_at(&self.inspection.sizes[size], share)
            }
            _ => f64::NAN,
        }
    }

    /// R's value for a node, by linear interpolation.
    fn sample(&self, id: NodeId, size: Along, share: f64) -> f64 {
        match self.samples.get(&id).map(|values| &values[..]) {
            Some(&[value]) => value,
            Some(values) if self.along[id.0] == size => {
                let place = share * LINE_STEPS as f64;
                let step = (place as usize).min(LINE_STEPS - 1);
                values[step] + (place - step as f64) * (values[step + 1] - values[step])
            }
            _ => f64::NAN,
        }
    }

    /// Evaluates `nodes`, operands first, into their places in `values`.
    fn evaluate(&self, nodes: &[NodeId], values: &mut [f64], size: Along, share: f64) {
        for &id in nodes {
            let value = self.value(id, values, size, share);
            values[id.0] = if value.is_nan() { self.sample(id, size, share) } else { value };
        }
    }
}

fn size_at(size: &SizeVariable, share: f64) -> f64 {
    size.domain.lower + share * (size.domain.upper - size.domain.lower)
}
