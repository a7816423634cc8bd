//! The ways in which data reach a kernel other than as `Action::Parameter` nodes. Whatever takes
//! one of them cannot be differentiated, or changed, through the graph alone.

use crate::graph::{Action, NodeId};
use crate::plan::{Method, Plan};
use crate::syntax::{Expr, Name};
use rustc_hash::FxHashSet;

#[derive(Debug, Default)]
pub struct Trace {
    /// Nodes whose values the compiler read, to settle a branch, an index or an option.
    pub settled: Vec<NodeId>,
    /// Whole vectors of data, and their names.
    pub tables: Vec<(NodeId, Name)>,
    /// Data that R was given while the model was compiled.
    pub given_to_r: Vec<Name>,
}

impl Plan {
    /// Names of parameters, or of the lists, vectors and fits that hold them, whose values are fixed
    /// in the plan or are read by R. Names of other things may be among them.
    pub fn fixed_names(&self) -> FxHashSet<Name> {
        let (graph, trace) = (&self.graph, &self.trace);
        let settled = graph.below(trace.settled.iter().copied());
        let used = if trace.tables.is_empty() { Vec::new() } else { graph.below(self.kernels.iter().map(|k| k.root)) };
        let is_read = |node: &NodeId| settled.binary_search(node).is_ok() || used.binary_search(node).is_ok();
        let mut names: FxHashSet<Name> = trace.given_to_r.iter().cloned().collect();
        names.extend(trace.tables.iter().filter(|(node, _)| is_read(node)).map(|(_, name)| name.clone()));
        names.extend(settled.iter().filter_map(|&node| match &graph.node(node).action {
            Action::Parameter(name, _) => Some(name.clone()),
            _ => None,
        }));
        for call in &self.calls {
            if let Method::Whole(binding) = &call.method {
                names.extend(names_read(binding, &self.kernels[call.kernel].bindings));
            }
        }
        names
    }
}

/// Every name that R may look up when it evaluates a binding.
fn names_read(first: &Name, bindings: &[(Name, Expr)]) -> FxHashSet<Name> {
    let (start, mut names) = (Expr::Symbol(first.clone()), FxHashSet::default());
    let mut waiting = vec![&start];
    while let Some(expr) = waiting.pop() {
        match expr {
            // A string may be a name too, as in `get("a")`.
            Expr::Symbol(name) | Expr::Text(name) if names.insert(name.clone()) => {
                waiting.extend(bindings.iter().filter(|(bound, _)| bound == name).map(|(_, expr)| expr));
            }
            Expr::Call(call) => {
                waiting.extend(call.arguments.iter().map(|argument| &argument.value).chain([&call.function]));
            }
            Expr::Formals(formals) => waiting.extend(formals.iter().map(|formal| &formal.value)),
            _ => {}
        }
    }
    names
}
