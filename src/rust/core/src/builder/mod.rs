//! Builds a plan's kernels. From one step to the next, only what varies is computed again, and
//! from one θ to the next, only what depends on the free parameters.

mod diagnose;
mod evaluate;
mod external;
mod factor;
mod kept;
mod past;
mod reverse;
mod seasons;
mod shifted;
mod stepper;
mod watch;
mod weighted;

pub use external::Request;
pub use kept::Varying;
pub use past::Past;
pub use reverse::{Adjoints, Inexact, Reverse};
pub use stepper::Stepper;

use crate::error::{Problem, Result};
use crate::field::Field;
use crate::graph::{Action, Needs, NodeId};
use crate::kernel::{Core, Kernel};
use crate::memory::reserve;
use crate::plan::Plan;
use crate::simd::InstructionSet;
use crate::threads::Threads;
use rand_chacha::ChaCha8Rng;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// Negative entries closer to zero than this are rounding, and become zero.
const NEGLIGIBLE: f64 = 1e-10;

/// What the kernels of one step may read.
#[derive(Clone, Copy, Debug, Default)]
pub struct Inputs<'a> {
    /// From one.
    pub step: usize,
    /// The environment's slots.
    pub environment: &'a [f64],
    /// Every population, end to end.
    pub population: &'a [f64],
    /// The parameter set that the one population takes. Without one, each keeps to its own.
    pub level: Option<usize>,
    /// Without it, lagged terms have their present values.
    pub past: Option<&'a Past>,
}

impl Inputs<'_> {
    /// All that a model needs if it has no environment and does not read the population.
    pub const FIRST_STEP: Self = Self { step: 1, environment: &[], population: &[], level: None, past: None };
}

/// Why a build stopped short.
#[derive(Debug)]
pub enum Halt {
    /// R must evaluate the call of this node.
    Call(NodeId),
    Problem(Box<Problem>),
}

impl From<Problem> for Halt {
    fn from(problem: Problem) -> Self {
        Self::Problem(Box::new(problem))
    }
}

pub type Built<T> = std::result::Result<T, Halt>;

#[derive(Clone, Debug)]
enum Held {
    Field(Field),
    /// An element-wise operation that varies along both axes. Its cells are computed when needed.
    Cells,
}

#[derive(Clone)]
pub struct Builder {
    pub plan: Arc<Plan>,
    pub set: InstructionSet,
    pub warnings: Vec<Problem>,
    /// The stream that draws come from, while a replicate lends it.
    pub random: Option<Box<ChaCha8Rng>>,
    /// Whether the seasons of a step pass on at once what a delay would hold back.
    pub skips_delays: bool,
    seasons_begun: Vec<f64>,
    /// θ, and how many times it has been set.
    parameters: Vec<f64>,
    times_set: usize,
    values: Vec<Option<Held>>,
    kernels: Vec<Option<Arc<Kernel>>>,
    cores: FxHashMap<factor::CoreKey, Arc<Core>>,
    answers: external::Answers,
    /// The varying nodes that hold a value.
    stale: Vec<NodeId>,
    /// The other nodes that hold a value, and depend on a free parameter.
    stale_when_set: Vec<NodeId>,
    is_watched: Vec<bool>,
    /// Whether a kernel or a core has been made since `forget()` last looked through them.
    has_built: bool,
}

impl Builder {
    pub fn new(plan: Arc<Plan>, set: InstructionSet) -> Self {
        Self {
            set,
            warnings: Vec::new(),
            random: None,
            skips_delays: false,
            seasons_begun: Vec::new(),
            parameters: plan.graph.parameters().values().to_vec(),
            times_set: 0,
            values: vec![None; plan.graph.count()],
            kernels: vec![None; plan.kernels.len()],
            cores: FxHashMap::default(),
            answers: external::Answers::new(plan.calls.len()),
            stale: Vec::new(),
            stale_when_set: Vec::new(),
            is_watched: vec![false; plan.kernels.len()],
            has_built: false,
            plan,
        }
    }

    /// Drops all that varies, ready for another step.
    pub fn forget(&mut self) {
        self.seasons_begun.clear();
        self.stale.drain(..).for_each(|node| self.values[node.0] = None);
        if std::mem::take(&mut self.has_built) {
            self.drop_kernels(Needs::VARYING);
        }
    }

    /// Takes a value for each free parameter, in the order of θ. The plan must be settable.
    pub fn set_parameters(&mut self, values: &[f64]) {
        self.write_parameters(values);
        self.times_set += 1;
        self.seasons_begun.clear();
        self.stale.drain(..).chain(self.stale_when_set.drain(..)).for_each(|node| self.values[node.0] = None);
        self.drop_kernels(Needs::VARYING | Needs::FREE);
    }

    /// The same, where only those have changed that are set at each step.
    pub fn write_parameters(&mut self, values: &[f64]) {
        for (position, &value) in self.plan.graph.parameters().free_positions().zip(values) {
            self.parameters[position] = value;
        }
    }

    fn drop_cores(&mut self, needs: Needs) {
        self.cores.retain(|key, _| !key.factors.iter().any(|(node, _)| self.plan.graph.needs(*node).any(needs)));
    }

    fn drop_kernels(&mut self, needs: Needs) {
        self.drop_cores(needs);
        let is_stale = |node: NodeId| self.plan.graph.needs(node).any(needs);
        for (kernel, plan) in self.kernels.iter_mut().zip(&self.plan.kernels) {
            kernel.take_if(|_| plan.roots().any(is_stale));
        }
    }

    /// Drops R's answers for particular steps too, ready for another run from the first step.
    pub fn forget_steps(&mut self) {
        for node in &self.stale {
            if let Action::External { call, .. } = self.plan.graph.node(*node).action {
                self.answers.clear(call);
            }
        }
        self.forget();
    }

    /// A kernel that `build()` has made.
    pub fn kernel(&self, kernel: usize) -> &Arc<Kernel> {
        self.kernels[kernel].as_ref().expect("a kernel is built before it is used")
    }

    /// Makes these kernels ready for projection. After a halt, it goes on from where it stopped.
    pub fn build(&mut self, kernels: &[usize], inputs: Inputs, threads: Threads) -> Built<()> {
        if !self.plan.reads_seasons {
            return self.build_kernels(kernels, inputs, threads);
        }
        let last = kernels.iter().map(|&kernel| self.plan.layout.kernels[kernel].season.position).max();
        self.in_season(last.unwrap_or(0), inputs, |builder, inputs| builder.build_kernels(kernels, inputs, threads))
    }

    fn build_kernels(&mut self, kernels: &[usize], inputs: Inputs, threads: Threads) -> Built<()> {
        let missing: Vec<usize> = kernels.iter().copied().filter(|&kernel| self.kernels[kernel].is_none()).collect();
        for &kernel in &missing {
            for root in self.plan.kernels[kernel].roots() {
                self.evaluate(root, inputs).map_err(|halt| self.place(halt, kernel))?;
            }
        }
        let factored: Vec<Option<Kernel>> = missing.iter().map(|&kernel| self.factor(kernel)).collect();
        if threads.0 > 1 && self.cores.len() > 1 {
            let cores: Vec<&Arc<Core>> = factored.iter().flatten().flat_map(Kernel::cores).collect();
            let nanoseconds = cores.iter().map(|core| core.nanoseconds_to_prepare()).sum();
            threads.map(cores, nanoseconds, |core| core.prepare(self.set).is_ok());
        }
        for (&kernel, factored) in missing.iter().zip(factored) {
            let built = self.finish(kernel, factored).map_err(|problem| self.place(problem.into(), kernel))?;
            self.kernels[kernel] = Some(Arc::new(built));
            self.has_built = true;
            self.watch(kernel, inputs);
        }
        Ok(())
    }

    fn place(&self, halt: Halt, kernel: usize) -> Halt {
        match halt {
            Halt::Problem(problem) => problem.in_kernel(&self.plan.layout.kernels[kernel].name).into(),
            call => call,
        }
    }

    /// Factors that are negative or not finite may still multiply to good entries, so such a
    /// kernel is computed cell by cell, exactly as it is written.
    fn finish(&self, kernel: usize, factored: Option<Kernel>) -> Result<Kernel> {
        if let Some(factored) = factored
            && factored.prepare(self.set)?
        {
            return Ok(factored);
        }
        let (rows, cols) = (self.plan.layout.kernels[kernel].rows, self.plan.layout.kernels[kernel].cols);
        let mut entries = self.entries(self.plan.kernels[kernel].root, (rows, cols))?;
        if let Some(problem) = self.diagnose(kernel, &entries) {
            return Err(problem);
        }
        entries.iter_mut().for_each(|entry| *entry = entry.max(0.0));
        let dense = Kernel::dense(Arc::new(entries), rows, cols);
        dense.prepare(self.set)?;
        Ok(dense)
    }

    /// The first rows and columns of an evaluated node, column by column.
    fn entries(&self, node: NodeId, (rows, cols): (usize, usize)) -> Result<Vec<f64>> {
        let program = self.program(&[(node, factor::Role::Times)]);
        if rows == 1 {
            return Ok(program.row(self.set, 0, cols));
        }
        let mut entries = reserve(rows.saturating_mul(cols), "a kernel")?;
        entries.resize(rows * cols, 0.0);
        let mut runner = program.runner(self.set);
        entries.chunks_mut(rows).enumerate().for_each(|(col, column)| runner.column(col, 0..rows, column));
        Ok(entries)
    }
}
