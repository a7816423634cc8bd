//! Many replicates of one model. Each has random streams of its own, and they run in blocks whose
//! size does not depend on the threads, so that results are the same however the work is shared.

mod block;
mod individuals;
mod population;
mod rare;
mod replicate;
mod rows;
mod step;

pub use block::{Block, Columns, Need};
pub use rare::Rare;
pub use rows::{Replicates, Summary};

use crate::builder::Builder;
use crate::error::Result;
use crate::graph::Needs;
use crate::iterate::TIME_SLICE;
use crate::memory::check_room;
use crate::metric::LifeCycle;
use crate::threads::Threads;
use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;
use step::Step;

/// How each step's parameter set is chosen.
pub enum Sequence {
    Equal,
    Fixed(Vec<usize>),
    /// The cumulative chances after each set, and last those of the first step.
    Markov(Vec<Vec<f64>>),
}

pub struct Settings {
    pub steps: usize,
    pub seed: u64,
    pub start: Vec<f64>,
    pub sequence: Sequence,
    /// The state to which each of the first extras is added. The other extras are recorded.
    pub added_states: Vec<usize>,
    /// Present if whole individuals are followed.
    pub life_cycle: Option<LifeCycle>,
    /// The free parameters of each step, end to end. It is empty unless they change with the steps.
    pub schedule: Vec<f64>,
    /// If some species are kept rare, the log size is theirs.
    pub rare: Option<Rare>,
}

impl Settings {
    /// The needs of what differs from step to step.
    fn changing(&self) -> Needs {
        if self.schedule.is_empty() { Needs::VARYING } else { Needs::VARYING | Needs::FREE }
    }

    /// The free parameters of a step, counted from zero, if there is a schedule. After the last step they are NA.
    fn scheduled(&self, step: usize) -> Option<Cow<'_, [f64]>> {
        let width = (!self.schedule.is_empty()).then(|| self.schedule.len() / self.steps)?;
        Some(
            self.schedule.get(step * width..(step + 1) * width).map_or_else(|| vec![f64::NAN; width].into(), Cow::from),
        )
    }
}

pub struct Simulation {
    settings: Arc<Settings>,
    /// What any kernel depends on.
    needs: Needs,
    /// It holds all that is constant. Each block works on a copy.
    builder: Builder,
    /// The step of each parameter set, unless kernels change from step to step.
    shared: Option<Vec<Step>>,
}

impl Simulation {
    /// `builder` has built every kernel once.
    pub fn new(mut builder: Builder, settings: Arc<Settings>) -> Self {
        let plan = builder.plan.clone();
        let needs = plan.needs();
        let varies = plan.rebuilds && needs.any(settings.changing());
        let step = |level: usize| Step::new(&builder, level, settings.life_cycle.as_ref());
        let shared = (!varies).then(|| (0..plan.layout.levels.len()).map(step).collect());
        builder.forget_steps();
        Self { settings, needs, builder, shared }
    }

    /// Whether R must be called as the steps are taken, which it does for one replicate at a time.
    pub fn calls_r(&self) -> bool {
        let plan = &self.builder.plan;
        (self.shared.is_none() && plan.needs().any(Needs::R_EACH_STEP)) || plan.simulation.extras.contains(&None)
    }

    /// Whether R must draw the environment: because only it can, or because its own code reads that by name.
    pub fn r_draws(&self) -> bool {
        let plan = &self.builder.plan;
        let runs_at_each_step = plan.runs_r_code() && plan.needs().any(Needs::R_EACH_STEP);
        plan.simulation.draws.is_none()
            || (self.calls_r() && (runs_at_each_step || plan.simulation.extras.contains(&None)))
    }

    /// Replicates that share their kernels go faster in larger blocks.
    pub fn block_size(&self, replicates: usize) -> usize {
        match (self.calls_r(), &self.shared, &self.settings.life_cycle) {
            (true, ..) => 1,
            (_, Some(_), None) => replicates.div_ceil(2 * replicates.div_ceil(2 * block::LARGEST)),
            _ => (replicates / 256).clamp(1, 16),
        }
    }

    /// `environments` has the slots of every step of each replicate, if R has drawn them.
    pub fn blocks(
        &self,
        replicates: Range<usize>,
        size: usize,
        mut environments: Option<Vec<Vec<f64>>>,
    ) -> Result<Vec<Block>> {
        check_room(replicates.len().saturating_mul(self.builder.plan.layout.size()), "the replicates' populations")?;
        let mut block = |first: usize| {
            let numbers = first..replicates.end.min(first + size);
            let own = environments.as_mut().map(|environments| environments.drain(..numbers.len()).collect());
            Block::new(self, numbers, own)
        };
        Ok(replicates.clone().step_by(size).map(&mut block).collect())
    }

    /// Runs the blocks for one time slice. `columns` has the output of each of their replicates.
    pub fn advance(&self, blocks: &mut [Block], mut columns: &mut [Columns], threads: Threads) -> Result<Option<Need>> {
        let deadline = Instant::now() + TIME_SLICE;
        let mut jobs = Vec::new();
        for block in blocks {
            let own = columns.split_off_mut(..block.size()).expect("each replicate has its columns");
            jobs.extend((!block.is_done()).then_some((block, own)));
        }
        let cells =
            self.settings.start.len() * self.settings.steps * jobs.iter().map(|(block, _)| block.size()).sum::<usize>();
        let outcomes =
            threads.map(jobs, 10.0 * cells as f64, |(block, columns)| block.advance(self, columns, deadline));
        outcomes.into_iter().try_fold(None, |need, outcome| Ok(need.or(outcome?)))
    }
}
