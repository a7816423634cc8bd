//! From a model's expressions to a plan.
//!
//! Each sub-kernel's expressions are expanded, corrected for eviction, have their sums rewritten, are
//! joined by what they read from other models, and are then lowered into the graph. What the compiler cannot
//! see, such as a package's function or a fitted model's coefficients, it asks of R, and is run again with the
//! answers.

mod builtins;
mod by_size;
mod cells;
mod companions;
mod crowding;
mod delegate;
mod eviction;
mod expand;
mod extras;
mod inheritance;
mod inline;
mod inspect;
mod lagged;
mod lower;
mod mistakes;
mod names;
mod nesting;
mod parameters;
mod predict;
mod questions;
pub mod reads;
mod recipe;
mod resident;
mod sums;
#[cfg(test)]
mod tests;
mod value;
mod waiting;
mod widths;

pub use builtins::known_functions;
pub use names::named_populations;
pub use questions::{Answers, Assumption};

use crate::data::Bindings;
use crate::error::{Problem, Result};
use crate::field::Shape;
use crate::graph::{Action, Graph, NodeId};
use crate::layout::{Layout, Share, SubKernel};
use crate::memory::check_room;
use crate::model::Model;
use crate::ops::Binary;
use crate::plan::{ExternalCall, FORMULA, KernelPlan, Plan, Slot, Trace, Watch, check_length, describe};
use crate::syntax::{Expr, Handle, Name};
use lower::Lowering;
use names::ModelNames;
use questions::Inquiry;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::sync::Arc;
use value::{Extent, Numbers, Stop, Value};

/// The hidden rates that a life cycle adds to a kernel of reproduction.
const BREEDING: &str = ".breeding";
const DISPERSION: &str = ".dispersion";

/// The graph grows by doubling, so there must always be room for as much again.
const KERNELS_BETWEEN_CHECKS: usize = 1024;
const NUMBERS_IN_A_NODE: usize = 64;

pub enum Outcome {
    /// The plan holds if R confirms the assumptions.
    Plan(Box<Plan>, Vec<Assumption>),
    /// Expressions for R to evaluate.
    Questions(Vec<Expr>),
}

/// The expressions of one sub-kernel, as the passes rewrite them. The formula is among the rates.
struct Source {
    rates: Vec<(Name, Expr)>,
    /// A rate to watch, its limit, and the warning.
    watches: Vec<(Name, f64, Problem)>,
}

impl Source {
    fn position(&self, name: &str) -> Option<usize> {
        self.rates.iter().position(|(known, _)| &**known == name)
    }

    fn rate(&self, name: &str) -> Option<&Expr> {
        self.position(name).map(|position| &self.rates[position].1)
    }
}

/// What all kernels share while they are compiled.
struct Compiler<'a> {
    model: &'a Model,
    layout: &'a Layout,
    /// One sub-kernel of each kernel as it was defined.
    representatives: Vec<&'a SubKernel>,
    names: ModelNames,
    /// The data that the sub-kernel in hand takes from the model's companions, under their prefixes.
    borrowed: Bindings,
    inquiry: Inquiry<'a>,
    graph: Graph,
    calls: Vec<ExternalCall>,
    /// The call that gives a row-wise function of some operands, so that kernels share it.
    row_calls: FxHashMap<(Handle, Vec<NodeId>), usize>,
    /// The lower and upper edges of the cells of each mesh, by the address of its points.
    edges: FxHashMap<usize, [NodeId; 2]>,
    /// The state of each node that is a population vector.
    populations: FxHashMap<NodeId, usize>,
    /// What inheritance needs of each sub-kernel that has been lowered.
    parents: FxHashMap<usize, inheritance::Parent>,
    slots: Vec<Slot>,
    warnings: Vec<Problem>,
    trace: RefCell<Trace>,
}

pub fn compile(model: &Model, layout: &Arc<Layout>, answers: &Answers) -> Result<Outcome> {
    let mut compiler = Compiler {
        model,
        layout,
        representatives: layout
            .written_kernels()
            .chunk_by(|a, b| a.definition == b.definition)
            .map(|own| &own[0])
            .collect(),
        names: ModelNames::new(model, layout),
        borrowed: Bindings::default(),
        inquiry: Inquiry::new(answers),
        graph: Graph::new(model.parameters.clone()),
        calls: Vec::new(),
        row_calls: FxHashMap::default(),
        edges: FxHashMap::default(),
        populations: FxHashMap::default(),
        parents: FxHashMap::default(),
        slots: Vec::new(),
        warnings: layout.warnings.clone(),
        trace: RefCell::default(),
    };
    let (mut kernels, mut whole, mut bytes, mut waiting) = (Vec::new(), None, 0.0, None);
    for (position, kernel) in layout.kernels.iter().enumerate() {
        crate::interrupt::check();
        // The sets of one kernel mostly ask alike, so one of them asks the first questions for all.
        if answers.values.is_empty() && waiting == Some(kernel.definition) {
            continue;
        }
        let first_node = compiler.graph.count();
        if (position + 1) % KERNELS_BETWEEN_CHECKS == 0 {
            check_room(NUMBERS_IN_A_NODE * first_node, "the formulas of the sub-kernels")?;
        }
        let plan = match kernel.share {
            _ if kernel.is_wait => Ok(compiler.waiting(kernel)),
            Some(share) => compiler.route(position, share, &mut whole),
            None => compiler.kernel(position),
        };
        let is_vector = |node: &usize| compiler.graph.facts(NodeId(*node)).shape.is_some_and(Shape::is_vector);
        let vectors = 1 + (first_node..compiler.graph.count()).filter(is_vector).count();
        bytes += 8.0 * vectors as f64 * kernel.rows.max(kernel.cols) as f64;
        match plan {
            Ok(plan) => kernels.push(plan),
            Err(Stop::Pending) => waiting = Some(kernel.definition),
            Err(Stop::Problem(problem)) => return Err(problem.in_kernel(&kernel.name)),
            Err(Stop::Unsupported(reason)) => unreachable!("a formula can always be left to R: {reason}"),
        }
    }
    let simulation = model.simulated.as_ref().map(|simulated| compiler.simulation(simulated)).unwrap_or_default();
    let observed = model.observed.as_ref().map(|observed| compiler.observed(observed)).unwrap_or_default();
    if !compiler.inquiry.questions.is_empty() {
        return Ok(Outcome::Questions(compiler.inquiry.questions));
    }
    match compiler.inherit(&mut kernels) {
        Err(Stop::Problem(problem)) => return Err(*problem),
        outcome => outcome.expect("the population is known, and needs no question"),
    }
    compiler.trace_whole_calls(&kernels);
    let remembered = compiler.remembered(&kernels)?;
    let Compiler { inquiry, graph, calls, slots, warnings, trace, .. } = compiler;
    let plan = Plan {
        layout: layout.clone(),
        graph,
        kernels,
        calls,
        slots,
        simulation,
        observed,
        rebuilds: model.rebuilds,
        reads_seasons: model.density_dependent && layout.season_count() > 1,
        remembered,
        bytes,
        warnings,
        trace: trace.into_inner(),
    };
    Ok(Outcome::Plan(Box::new(plan), inquiry.assumptions))
}

impl Compiler<'_> {
    /// The routes of one kernel scale one `whole` plan, so that they share its work and its random draws.
    fn route(
        &mut self,
        kernel: usize,
        share: Share,
        whole: &mut Option<KernelPlan>,
    ) -> std::result::Result<KernelPlan, Stop> {
        if !share.is_repeat {
            whole.take();
            *whole = Some(self.kernel(kernel)?);
        }
        let plan = whole.clone().ok_or(Stop::Pending)?;
        let scale = self.graph.constant(share.value);
        Ok(KernelPlan { root: self.graph.apply(Binary::Multiply, &[plan.root, scale]), ..plan })
    }

    /// A sub-kernel's expressions, complete but for the cell width, and the traits whose widths a correction has
    /// brought in.
    fn rewritten(&mut self, kernel: usize) -> std::result::Result<(Source, Vec<Name>), Stop> {
        let mut source = expand::expand(self.model, &self.names, &self.layout.kernels[kernel]);
        nesting::check(&self.layout.kernels[kernel].name, &source)?;
        self.check_inheritance(kernel, &source)?;
        let widths_in_rates = eviction::correct(self, kernel, &mut source)?;
        crowding::warn_of_repeats(self, kernel, &source);
        sums::rewrite_sums(self, kernel, &mut source);
        self.borrowed.clear();
        companions::bring_in(self, kernel, &mut source)?;
        Ok((source, widths_in_rates))
    }

    fn kernel(&mut self, kernel: usize) -> std::result::Result<KernelPlan, Stop> {
        let (mut source, widths_in_rates) = self.rewritten(kernel)?;
        // A formula that is one of those asks for its values in every step of a run, and is no density.
        let shows_rate = source.rates[0].1.as_name().is_some_and(|name| [BREEDING, DISPERSION].contains(&&**name));
        let widths =
            if shows_rate { Vec::new() } else { widths::integrate(self, kernel, &mut source, widths_in_rates)? };
        let is_survival = self.model.kernels[self.layout.kernels[kernel].definition].is_survival;
        let mut lowering = Lowering::new(self, kernel, &source);
        let at_points = lowering.entries()?;
        lowering.check_calls_in_cells()?;
        lowering.inspect();
        let mut watches = if shows_rate { Vec::new() } else { lowering.find_mistakes(at_points, &widths) };
        let root = lowering.over_next_cells(at_points);
        let root = lowering.over_present_cells(root);
        let (breeding, dispersion) = (lowering.in_cells(BREEDING)?, lowering.in_cells(DISPERSION)?);
        if !shows_rate {
            lowering.note_parent(root)?;
        }
        watches.extend(lowering.watches());
        let (terms, bindings) = lowering.finish();
        Ok(KernelPlan { root, breeding, dispersion, terms, bindings, is_survival, watches })
    }
}

impl Lowering<'_, '_> {
    /// The formula's value on the kernel's grid.
    fn entries(&mut self) -> std::result::Result<NodeId, Stop> {
        let value = self.rate(0)?;
        let numbers = self.entries_of(&value)?;
        let name = &self.compiler.layout.kernels[self.kernel].name;
        match numbers.extent {
            Extent::Length(_) | Extent::Grid(_) if self.grid == (1, 1) => {
                let message =
                    format!("Kernel `{name}` is a single number, but its formula gives several. The first is used.");
                let warning = Problem::new("extra_values", message).hint("Check the formula and its `family`.");
                self.compiler.warnings.push(warning.in_kernel(name));
                Ok(self.first(&numbers)?.node)
            }
            Extent::Grid(size) if size != self.grid => {
                let message = format!("Kernel `{name}` varies over a mesh that is neither its start's nor its end's.");
                Err(Problem::new("wrong_mesh", message)
                    .hint("Use `_1` of the state where it starts, and `_2` of that where it ends.")
                    .into())
            }
            Extent::Length(length) if length != self.grid.1 => {
                self.compiler.warnings.extend(check_length(length, self.grid, name, &FORMULA.into())?);
                Ok(self.compiler.graph.add(Action::Recycle(length, self.grid), vec![numbers.node]))
            }
            _ => Ok(numbers.node),
        }
    }

    /// A hidden rate in each cell of the size now, by the kernel's own rule. `None` if the kernel lacks it.
    fn in_cells(&mut self, name: &str) -> std::result::Result<Option<NodeId>, Stop> {
        let Some(position) = self.source.position(name) else { return Ok(None) };
        let value = match self.rate(position) {
            Err(Stop::Unsupported(reason)) => self.leave_whole(&self.source.rates[position].1, reason),
            value => value,
        }?;
        let node = self.entries_of(&value)?.node;
        Ok(Some(self.over_present_cells(node)))
    }

    fn entries_of(&mut self, value: &Value) -> std::result::Result<Numbers, Stop> {
        self.numbers(value).map_err(|_| self.not_numeric(value).in_term(&FORMULA.into()).into())
    }

    /// A watch that would need R's answer to a further call is dropped at the build.
    fn watches(&mut self) -> Vec<Watch> {
        let source = self.source;
        let watch = |(name, limit, warning): &(Name, f64, Problem)| {
            let node = self.rate(source.position(name)?).and_then(|value| self.numbers(&value)).ok()?.node;
            Some(Watch { node, limit: *limit, tolerated: 0.0, warning: warning.clone() })
        };
        source.watches.iter().filter_map(watch).collect()
    }
}
