//! What the compiler makes of a model.

mod inspection;
mod terms;
mod trace;

pub use inspection::{InspectedKernel, Inspection, SizeVariable, Tie};
pub use terms::{FORMULA, check_length, describe};
pub use trace::Trace;

use crate::error::Problem;
use crate::graph::{Graph, Needs, NodeId, Size};
use crate::layout::Layout;
use crate::syntax::{Expr, Handle, Name};
use std::ops::Range;
use std::sync::Arc;

#[derive(Debug)]
pub struct Plan {
    pub layout: Arc<Layout>,
    pub graph: Graph,
    /// One for each sub-kernel of the layout.
    pub kernels: Vec<KernelPlan>,
    pub calls: Vec<ExternalCall>,
    /// The values of the environment that the graph reads, in the order of a step's row.
    pub slots: Vec<Slot>,
    pub simulation: SimulationPlan,
    /// The terms that a fit to counts adds. `None` for one that needs R, or that changes from step to step.
    pub observed: Vec<Option<NodeId>>,
    /// Whether kernels are built anew at each step.
    pub rebuilds: bool,
    /// Whether they read the population as each season begins.
    pub reads_seasons: bool,
    /// The terms that they read from earlier steps, each with the most steps by which it lags.
    pub remembered: Vec<(NodeId, usize)>,
    /// About what a build holds in vectors, which are not reserved one by one as cores are.
    pub bytes: f64,
    pub warnings: Vec<Problem>,
    pub trace: Trace,
}

#[derive(Debug, Default)]
pub struct SimulationPlan {
    /// What is added and what is recorded, each with its length. `None` where R evaluates it.
    pub extras: Vec<Option<(NodeId, usize)>>,
    /// Records find the values of those that have nodes after the cells of the population, end to end.
    pub readings: Vec<Reading>,
    /// A node that draws each slot, unless R must draw them.
    pub draws: Option<Vec<NodeId>>,
}

/// A name in a record that only the kernels can give a meaning: a vital rate, or a parameter with an index or with
/// several values.
#[derive(Debug)]
pub struct Reading {
    pub name: Name,
    /// For each parameter set, the sub-kernels that define it, each with its own name for it.
    pub holders: Vec<Vec<(usize, Name)>>,
    /// Its node in each parameter set, and its length. Otherwise R evaluates it, and sees whether the holders agree.
    pub nodes: Option<(Vec<NodeId>, usize)>,
}

#[derive(Clone, Debug)]
pub struct KernelPlan {
    /// The kernel's entries on its grid.
    pub root: NodeId,
    pub breeding: Option<NodeId>,
    pub dispersion: Option<NodeId>,
    /// The vital rates that are used, each after those that it uses, and then the formula.
    pub terms: Vec<TermPlan>,
    /// What R needs to evaluate any part of the kernel: every rate, and every call left to it.
    pub bindings: Vec<(Name, Expr)>,
    /// Whether its columns must not sum to more than one.
    pub is_survival: bool,
    /// Warnings that depend on the values of a build.
    pub watches: Vec<Watch>,
}

#[derive(Clone, Debug)]
pub struct TermPlan {
    pub name: Name,
    /// `None` for a term that is not numeric.
    pub node: Option<NodeId>,
}

/// A warning that is given if more than the `tolerated` share of a node's values exceed a limit. `{}`
/// in its text stands for the largest of the others.
#[derive(Clone, Debug)]
pub struct Watch {
    pub node: NodeId,
    pub limit: f64,
    pub tolerated: f64,
    pub warning: Problem,
}

/// A call that R evaluates.
#[derive(Clone, Debug)]
pub struct ExternalCall {
    pub kernel: usize,
    pub term: Name,
    /// Why the engine does not.
    pub reason: String,
    pub grid: Size,
    pub method: Method,
    /// Whether its code names the size now, and the next size.
    pub axes: [bool; 2],
    /// How far those two are moved from the mesh points, for quadrature.
    pub shifts: [f64; 2],
}

#[derive(Clone, Debug)]
pub enum Method {
    /// R gives the value of this name among the kernel's bindings, as ipmr would compute it.
    Whole(Name),
    /// R calls a function that works row by row on the node's operands, and gives this many columns.
    Rows { function: Handle, columns: usize },
}

#[derive(Debug)]
pub struct Slot {
    /// The name in the environment, then the names that lead into a list.
    pub path: Vec<Name>,
    pub positions: Range<usize>,
    /// The names of its first draw, if an element is taken by name. Every draw must then have them.
    pub names: Option<std::sync::Arc<[Name]>>,
}

impl KernelPlan {
    /// The nodes that a build evaluates.
    pub fn roots(&self) -> impl Iterator<Item = NodeId> + use<> {
        std::iter::once(self.root).chain(self.breeding).chain(self.dispersion)
    }
}

impl Plan {
    pub fn slot_count(&self) -> usize {
        self.slots.last().map_or(0, |slot| slot.positions.end)
    }

    /// What any kernel depends on.
    pub fn needs(&self) -> Needs {
        // R's own code may read the population, and only the engine has that of a later season.
        let least = if self.reads_seasons { Needs::POPULATION } else { Needs::NOTHING };
        self.kernels.iter().flat_map(KernelPlan::roots).fold(least, |needs, root| needs | self.graph.needs(root))
    }
}
