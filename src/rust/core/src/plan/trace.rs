//! Decides which parameters a plan really reads from θ. Any other is fixed in it: to change one, the model must be
//! compiled again, and its derivative needs finite differences.

use crate::data::Data;
use crate::graph::{Action, NodeId};
use crate::plan::{Inspection, Method, Plan};

/// The ways in which parameters reach a kernel, an environment or an extra other than through the graph.
#[derive(Debug, Default)]
pub struct Trace {
    /// Nodes whose values the compiler read, to choose a branch, an index or an option.
    pub inspected: Vec<NodeId>,
    /// Data from which R computes something.
    pub given_to_r: Vec<Data>,
    /// Empty unless the model asks to be inspected.
    pub inspection: Inspection,
}

impl Plan {
    /// For each position of the parameter table, whether it is fixed in the plan or lies below one of the nodes `also`.
    pub fn fixed_parameters(&self, also: impl IntoIterator<Item = NodeId>) -> Vec<bool> {
        let below = self.graph.below(self.trace.inspected.iter().copied().chain(also));
        let read = below.into_iter().filter_map(|node| match &self.graph.node(node).action {
            Action::Parameter(_, positions) => Some(positions),
            _ => None,
        });
        let given = self.trace.given_to_r.iter().flat_map(Data::blocks).map(|block| &block.positions);
        let mut is_fixed = vec![false; self.graph.parameters().table_length()];
        for positions in read.chain(given) {
            is_fixed.get_mut(positions.clone()).unwrap_or_default().fill(true);
        }
        is_fixed
    }

    /// Whether R evaluates a call among a kernel's data. Such code can reach a parameter without naming it, as
    /// `get(paste0("b", i))` does, and the trace then misses it.
    pub fn runs_r_code(&self) -> bool {
        self.calls.iter().any(|call| matches!(call.method, Method::Whole(_)))
    }

    /// Whether the kernels, and all that a simulation adds to them, follow every free parameter when it is set.
    pub fn is_settable(&self) -> bool {
        let is_fixed = self.fixed_parameters([]);
        !self.runs_r_code() && !self.graph.parameters().free_positions().any(|position| is_fixed[position])
    }
}
