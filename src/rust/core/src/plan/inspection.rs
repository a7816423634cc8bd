//! What the compiler finds when it inspects a model: the material of `facts`.

use crate::graph::NodeId;
use crate::layout::Domain;
use crate::syntax::{Expr, Handle, Name};
use rustc_hash::{FxHashMap, FxHashSet};

/// Its nodes are in the plan's graph, but are never built. A call that the engine cannot compute is an `External`
/// node whose operands are all that it reads.
#[derive(Debug, Default)]
pub struct Inspection {
    pub kernels: Vec<InspectedKernel>,
    pub sizes: Vec<SizeVariable>,
    /// R code that gives a node's value. Its only free variables are sizes and populations.
    pub code: FxHashMap<NodeId, Expr>,
    ties: Vec<Tie>,
    seen_ties: FxHashSet<Tie>,
}

impl Inspection {
    /// Each once, in the order in which they were met.
    pub fn ties(&self) -> &[Tie] {
        &self.ties
    }

    pub fn add_ties(&mut self, ties: impl IntoIterator<Item = Tie>) {
        self.ties.extend(ties.into_iter().filter(|tie| self.seen_ties.insert(tie.clone())));
    }
}

#[derive(Debug)]
pub struct InspectedKernel {
    /// Its position in the layout.
    pub position: usize,
    /// The formula at the mesh points.
    pub root: NodeId,
    pub breeding: Option<NodeId>,
    /// The value of each vital rate that is used.
    pub rates: Vec<NodeId>,
    /// Every comparison, rounding and other step function, in the order in which they were met.
    pub switches: Vec<NodeId>,
    /// The code of the fit and of the new data, for each call to `predict()`.
    pub predictions: Vec<[Expr; 2]>,
}

/// A variable such as `z_1`.
#[derive(Debug)]
pub struct SizeVariable {
    pub name: Name,
    pub trait_name: Name,
    pub is_next: bool,
    pub domain: Domain,
    pub node: NodeId,
}

/// Something that may have been made for one mesh.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Tie {
    /// A vector of this length that is used whole, and its name if it is data.
    Vector(Option<Name>, usize),
    /// The same for a matrix or a list, whose dimensions only R can see.
    Object(Option<Name>, Handle),
    /// A function such as `rep()`, and the count by which it lays values out.
    Count(Name, usize),
    /// A discrete density, and the trait whose next size it takes for a count.
    Density(Name, Name),
}
