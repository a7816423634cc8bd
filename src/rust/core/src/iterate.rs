//! Projects a model's populations step by step, and keeps every vector.

use crate::builder::{Builder, Halt, Inputs, Past, Request, Stepper};
use crate::error::Result;
use crate::graph::Needs;
use crate::kernel::Kernel;
use crate::projection::{Direction, Projection, Workspace};
use crate::simd::{InstructionSet, sums};
use crate::threads::Threads;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The engine returns to R this often, so that R can show progress and be interrupted.
pub const TIME_SLICE: Duration = Duration::from_millis(100);

pub struct Settings {
    pub steps: usize,
    pub direction: Direction,
    pub normalise: bool,
    /// Whether kernels are built at each step. If not, the builder already holds them all.
    pub rebuilds: bool,
    pub keep_kernels: bool,
    /// The parameter set of each step. Without one, each population keeps to its own.
    pub sequence: Option<Vec<usize>>,
    pub has_environment: bool,
    pub threads: Threads,
}

pub enum Progress {
    Done,
    /// The time slice is over.
    Paused,
    NeedsEnvironment,
    NeedsCall(Request),
}

/// Where one population's past is written: a matrix for each state, with a column a step.
pub struct History<'a> {
    pub states: Vec<&'a mut [f64]>,
    pub rates: &'a mut [f64],
}

/// The environment's slots for some consecutive steps.
#[derive(Default)]
pub struct Environments {
    /// Counted from zero.
    pub steps: Range<usize>,
    pub values: Vec<f64>,
}

impl Environments {
    pub fn inputs<'a>(&'a self, step: usize, population: &'a [f64]) -> Inputs<'a> {
        let width = self.values.len() / self.steps.len().max(1);
        let environment = if width == 0 { &[] } else { &self.values[(step - self.steps.start) * width..][..width] };
        Inputs { step: step + 1, environment, population, ..Inputs::default() }
    }
}

/// One population as it moves through time.
#[derive(Default)]
pub struct Cohort {
    pub now: Vec<f64>,
    next: Vec<f64>,
    /// The cells that make up its total. Those under way follow them.
    counted: usize,
    workspace: Workspace,
}

impl Cohort {
    pub fn new(start: Vec<f64>) -> Self {
        Self { next: vec![0.0; start.len()], counted: start.len(), now: start, workspace: Workspace::default() }
    }

    /// Takes one step, and gives the new total, before any scaling to one.
    pub fn step(&mut self, projection: &Projection, direction: Direction, normalise: bool) -> f64 {
        projection.apply(direction, &self.now, &mut self.next, &mut self.workspace);
        std::mem::swap(&mut self.now, &mut self.next);
        self.count(projection.set, normalise)
    }

    /// Gives the total, and may scale it to one.
    fn count(&mut self, set: InstructionSet, normalise: bool) -> f64 {
        let total = sums::total(set, &self.now[..self.counted]);
        if self.is_scaled(total, normalise) {
            sums::divide(set, &mut self.now, total);
        }
        total
    }

    /// A population of which nobody has arrived yet cannot be scaled.
    fn is_scaled(&self, total: f64, normalise: bool) -> bool {
        normalise && (total != 0.0 || self.counted == self.now.len())
    }

    /// What is left of a `total` that `count()` gave.
    fn left_of(&self, total: f64, normalise: bool) -> f64 {
        if self.is_scaled(total, normalise) { 1.0 } else { total }
    }

    /// Whether the last step changed no cell by more than its own rounding. A matrix without negative
    /// entries cannot widen the ratios between two vectors, so no later step changes them by more.
    fn has_converged(&self) -> bool {
        self.now.iter().zip(&self.next).all(|(now, before)| (now - before).abs() <= 4.0 * f64::EPSILON * now)
    }
}

pub struct Iteration {
    pub settings: Settings,
    /// The steps that have been taken.
    pub step: usize,
    pub environments: Environments,
    /// Every sub-kernel of each step since they were last taken, if they are to be kept.
    pub kept: Vec<Arc<Kernel>>,
    /// Each population, and its total.
    cohorts: Vec<(Cohort, f64)>,
    projections: Vec<Option<Projection>>,
    /// The sub-kernels of each parameter set.
    members: Vec<Vec<usize>>,
    stepper: Option<Stepper>,
    past: Past,
}

impl History<'_> {
    fn record_step(&mut self, step: usize, population: &[f64], rate: f64) {
        self.rates[step] = rate;
        self.record(step + 1, population);
    }

    fn record(&mut self, column: usize, mut population: &[f64]) {
        let columns = self.rates.len() + 1;
        for matrix in &mut self.states {
            let cells = matrix.len() / columns;
            matrix[column * cells..][..cells]
                .copy_from_slice(population.split_off(..cells).expect("the states fill the vector"));
        }
    }
}

impl Iteration {
    /// `starts` has a vector for each population.
    pub fn new(builder: &Builder, settings: Settings, starts: Vec<Vec<f64>>) -> Self {
        let cohort = |start: Vec<f64>| {
            let mut cohort = Cohort { counted: builder.plan.layout.counted(), ..Cohort::new(start) };
            let total = cohort.count(builder.set, settings.normalise);
            let total = cohort.left_of(total, settings.normalise);
            (cohort, total)
        };
        let levels = &builder.plan.layout.levels;
        Self {
            step: 0,
            environments: Environments {
                steps: 0..if settings.has_environment { 0 } else { settings.steps },
                values: Vec::new(),
            },
            kept: Vec::new(),
            cohorts: starts.into_iter().map(cohort).collect(),
            projections: levels.iter().map(|_| None).collect(),
            members: levels.iter().map(|level| level.kernels()).collect(),
            stepper: None,
            past: Past::default(),
            settings,
        }
    }

    pub fn populations(&self) -> impl Iterator<Item = &[f64]> {
        self.cohorts.iter().map(|(cohort, _)| &cohort.now[..])
    }

    pub fn advance(&mut self, builder: &mut Builder, histories: &mut [History]) -> Result<Progress> {
        let (began, needs) = (Instant::now(), builder.plan.needs());
        let varies = self.settings.rebuilds && needs.any(Needs::VARYING);
        if self.step == 0 {
            histories.iter_mut().zip(self.populations()).for_each(|(history, start)| history.record(0, start));
        }
        while self.step < self.settings.steps {
            if began.elapsed() > TIME_SLICE {
                return Ok(Progress::Paused);
            }
            if self.step >= self.environments.steps.end {
                return Ok(Progress::NeedsEnvironment);
            }
            if varies && self.step_in_place(builder, histories, needs) {
                continue;
            }
            if let Some(request) = self.build(builder, varies)? {
                return Ok(Progress::NeedsCall(request));
            }
            self.project(histories, varies);
            if varies {
                builder.remember(&mut self.past);
                builder.forget();
                self.projections.fill_with(|| None);
            }
        }
        Ok(Progress::Done)
    }

    /// Takes a step of a lone population with a stepper, if that can be done.
    fn step_in_place(&mut self, builder: &mut Builder, histories: &mut [History], needs: Needs) -> bool {
        let Self { settings, step, .. } = self;
        let ([(cohort, total)], [history]) = (&mut self.cohorts[..], histories) else { return false };
        if *step == 0 || settings.keep_kernels || needs.any(Needs::IMPURE) {
            return false;
        }
        let level = settings.sequence.as_ref().map_or(0, |sequence| sequence[*step]);
        let inputs = self.environments.inputs(*step, if needs.any(Needs::POPULATION) { &cohort.now } else { &[] });
        let stepper = self.stepper.get_or_insert_with(|| Stepper::new(builder, Needs::VARYING));
        let (inputs, vectors) = (Inputs { past: Some(&self.past), ..inputs }, (&cohort.now[..], &mut cohort.next[..]));
        if stepper.step((level, settings.direction), inputs, vectors, &mut builder.warnings).is_none() {
            return false;
        }
        stepper.remember(&mut self.past);
        std::mem::swap(&mut cohort.now, &mut cohort.next);
        let new_total = cohort.count(builder.set, settings.normalise);
        history.record_step(*step, &cohort.now, new_total / *total);
        *total = cohort.left_of(new_total, settings.normalise);
        *step += 1;
        true
    }

    /// Readies the projections of this step, or of all steps if nothing varies.
    fn build(&mut self, builder: &mut Builder, varies: bool) -> Result<Option<Request>> {
        let plan = builder.plan.clone();
        let level = self.settings.sequence.as_ref().map(|sequence| sequence[self.step]).filter(|_| varies);
        // Random draws in the sets that are not chosen must still be made, to keep to R's stream.
        let is_all_needed = self.settings.keep_kernels || plan.needs().any(Needs::IMPURE) || self.step == 0;
        let all: Vec<usize>;
        let kernels = match level.filter(|_| !is_all_needed) {
            Some(level) => &self.members[level],
            None => {
                all = (0..plan.kernels.len()).collect();
                &all
            }
        };
        let population = if plan.needs().any(Needs::POPULATION) {
            self.populations().collect::<Vec<_>>().concat()
        } else {
            Vec::new()
        };
        let inputs = Inputs { level, past: Some(&self.past), ..self.environments.inputs(self.step, &population) };
        match builder.build_step(kernels, inputs, self.settings.threads) {
            Ok(()) => {}
            Err(Halt::Problem(problem)) => return Err(if varies { problem.at_step(self.step + 1) } else { *problem }),
            Err(Halt::Call(node)) => {
                let later =
                    (self.step + 1..self.environments.steps.end).map(|step| self.environments.inputs(step, &[]));
                return builder.request(node, self.step + 1, later).map(Some);
            }
        }
        if self.settings.keep_kernels {
            self.kept.extend(kernels.iter().map(|&kernel| builder.kernel(kernel).clone()));
        }
        for level in level.map_or(0..plan.layout.levels.len(), |level| level..level + 1) {
            self.projections[level].get_or_insert_with(|| {
                Projection::of_level(builder.set, &plan.layout, level, |kernel| builder.kernel(kernel))
            });
        }
        Ok(None)
    }

    /// Takes as many steps as the projections and the time slice allow.
    fn project(&mut self, histories: &mut [History], varies: bool) {
        let Self { settings, projections, .. } = self;
        let a_step =
            projections.iter().flatten().next().map_or(1.0, Projection::nanoseconds) * self.cohorts.len() as f64;
        let count = if varies || settings.keep_kernels {
            1
        } else {
            (TIME_SLICE.as_nanos() as f64 / 4.0 / a_step).ceil() as usize
        };
        let steps = self.step..self.environments.steps.end.min(settings.steps).min(self.step + count);
        let jobs: Vec<_> = self.cohorts.iter_mut().zip(histories).enumerate().collect();
        settings.threads.map(jobs, a_step * steps.len() as f64, |(own, ((cohort, total), history))| {
            let can_converge = settings.normalise && settings.sequence.is_none();
            let mut converged_rate = None;
            for step in steps.clone() {
                let level = settings.sequence.as_ref().map_or(own, |sequence| sequence[step]);
                let projection = projections[level].as_ref().expect("`build()` readies it");
                let new_total =
                    converged_rate.unwrap_or_else(|| cohort.step(projection, settings.direction, settings.normalise));
                converged_rate =
                    converged_rate.or_else(|| (can_converge && cohort.has_converged()).then_some(new_total));
                history.record_step(step, &cohort.now, new_total / *total);
                *total = cohort.left_of(new_total, settings.normalise);
            }
        });
        self.step = steps.end;
    }
}
