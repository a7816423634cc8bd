//! `step(θ, environment, n)`, and the derivatives of `weights · step` by all three in one pass.

use crate::builder::{Adjoints, Builder, Built, Halt, Inexact, Inputs, Past, Reverse, Varying};
use crate::error::Result;
use crate::graph::{Needs, NodeId};
use crate::projection::{Direction, Projection, Workspace};
use crate::simd::sums;
use crate::threads::Threads;

/// A model's step. `prepare()` places it at an environment and a population, and `apply()` and `adjoint()` may then be
/// called any number of times.
///
/// Vectors hold every population, end to end: one for each parameter set of a deterministic model, or else one.
pub struct Step {
    /// Takes R's answers, when `prepare()` halts.
    pub builder: Builder,
    direction: Direction,
    adjoints: Adjoints,
    /// The sub-kernels of each parameter set.
    members: Vec<Vec<usize>>,
    projections: Vec<Option<Projection>>,
    /// The parameter set of each population, and their numbers, where the step was last prepared.
    levels: Vec<usize>,
    population: Vec<f64>,
    /// Whether the kernels have read that population.
    is_read: bool,
    /// The step at which it was last prepared, from one.
    time: usize,
    /// Whether the kernels are built anew at each step.
    pub varies: bool,
    is_halted: bool,
    workspace: Workspace,
}

/// A prepared step that has been set aside.
pub struct Kept {
    pub varying: Varying,
    projections: Vec<(usize, Projection)>,
    time: usize,
}

impl Step {
    pub fn new(builder: Builder, direction: Direction) -> Self {
        let levels = &builder.plan.layout.levels;
        Self {
            direction,
            adjoints: Adjoints::new(&builder.plan),
            members: levels.iter().map(|level| level.kernels()).collect(),
            projections: levels.iter().map(|_| None).collect(),
            levels: Vec::new(),
            population: Vec::new(),
            is_read: true,
            time: 1,
            varies: builder.plan.rebuilds && builder.plan.needs().any(Needs::VARYING),
            is_halted: false,
            workspace: Workspace::default(),
            builder,
        }
    }

    /// The derivatives that `adjoint()` and `take_gradient()` cannot give in full.
    pub fn inexact(&self) -> &Inexact {
        &self.adjoints.inexact
    }

    /// As `Builder::set_parameters()`. A gradient that has not been taken is lost.
    pub fn set_parameters(&mut self, values: &[f64]) {
        self.builder.set_parameters(values);
        self.adjoints.reset();
        self.projections.fill_with(|| None);
    }

    /// Builds the kernels for these inputs. After a halt for R's answer, call it again with the same.
    pub fn prepare(&mut self, inputs: Inputs) -> Built<()> {
        let plan = self.builder.plan.clone();
        if !self.is_halted && self.varies {
            self.forget();
        }
        self.levels.clear();
        self.levels.extend(inputs.level.map_or(0..plan.layout.populations.len(), |level| level..level + 1));
        for &level in &self.levels {
            if self.projections[level].is_none() {
                let built = self.builder.build_step(&self.members[level], inputs, Threads::ONE);
                self.is_halted = matches!(built, Err(Halt::Call(_)));
                built?;
                let kernel = |kernel| &**self.builder.kernel(kernel);
                self.projections[level] = Some(Projection::of_level(self.builder.set, &plan.layout, level, kernel));
            }
        }
        self.place(inputs.population, inputs.step);
        Ok(())
    }

    fn place(&mut self, population: &[f64], time: usize) {
        self.act_on(population);
        (self.is_read, self.time) = (true, time);
    }

    /// The past that the step after the prepared one has.
    pub fn past_after(&self, past: &Past) -> Past {
        let mut past = past.clone();
        self.builder.remember(&mut past);
        past
    }

    fn forget(&mut self) {
        self.projections.fill_with(|| None);
        self.adjoints.forget();
        self.builder.forget_steps();
    }

    /// Lets the prepared kernels move another population than the one that they read.
    pub fn act_on(&mut self, population: &[f64]) {
        self.is_read &= self.population == population;
        self.population.clear();
        self.population.extend_from_slice(population);
    }

    /// Sets aside a prepared step that `varies`, so that a backward pass need not build it again.
    pub fn keep(&mut self) -> Kept {
        let take = |&level: &usize| (level, self.projections[level].take().expect("a step is prepared first"));
        let projections = self.levels.iter().map(take).collect();
        Kept { projections, varying: self.builder.take_varying(), time: self.time }
    }

    /// As `prepare()`, for a step that was kept at this `population` and at the present parameters.
    pub fn restore(&mut self, kept: Kept, population: &[f64]) {
        self.forget();
        self.builder.restore_varying(kept.varying);
        self.levels.clear();
        for (level, projection) in kept.projections {
            self.levels.push(level);
            self.projections[level] = Some(projection);
        }
        self.place(population, kept.time);
    }

    /// The kernels by which one of the populations moves.
    pub fn projection(&self, population: usize) -> &Projection {
        self.projections[self.levels[population]].as_ref().expect("a step is prepared first")
    }

    /// Writes the populations after the step to `next`.
    pub fn apply(&mut self, next: &mut [f64]) {
        let (size, mut workspace) = (self.builder.plan.layout.size(), std::mem::take(&mut self.workspace));
        for (own, (now, next)) in self.population.chunks(size).zip(next.chunks_mut(size)).enumerate() {
            self.projection(own).apply(self.direction, now, next, &mut workspace);
        }
        self.workspace = workspace;
    }

    /// Adds the derivatives of `weights · step` to `by_environment`, which may be empty, and to `by_population`. Those
    /// by θ add up within, over any number of steps, until `take_gradient()`.
    pub fn adjoint(&mut self, weights: &[f64], by_environment: &mut [f64], by_population: &mut [f64]) -> Result<()> {
        Reverse::new(&mut self.builder, &mut self.adjoints).begin_step(self.time);
        if self.builder.plan.layout.season_count() > 1 {
            return self.adjoint_by_season(weights, by_environment, by_population);
        }
        self.add_transposed(weights, by_population);
        let population = std::mem::take(&mut self.population);
        let outcome = self.seed_season(0, [weights, &population], by_environment, by_population);
        self.population = population;
        outcome
    }

    /// Goes back through the seasons as a run goes back through its steps.
    fn adjoint_by_season(
        &mut self,
        weights: &[f64],
        by_environment: &mut [f64],
        by_population: &mut [f64],
    ) -> Result<()> {
        let (layout, length) = (self.builder.plan.layout.clone(), weights.len());
        let of_population = |(own, now): (usize, &[f64])| self.projection(own).in_each_season(self.direction, now);
        let met: Vec<_> = self.population.chunks(layout.size()).enumerate().map(of_population).collect();
        let (mut after, mut by_reading) = (weights.to_vec(), vec![0.0; length * layout.season_count()]);
        let mut seasons: Vec<usize> = (0..layout.season_count()).collect();
        if self.direction == Direction::Right {
            seasons.reverse();
        }
        for season in seasons {
            let now: Vec<f64> = met.iter().flat_map(|own| &own[season]).copied().collect();
            self.seed_season(season, [&after, &now], by_environment, &mut by_reading)?;
            let back = |(own, after)| self.projection(own).seasons()[season].product(self.direction.reversed(), after);
            after = after.chunks(layout.size()).enumerate().flat_map(back).collect();
            if self.is_read {
                sums::add_scaled(self.builder.set, &mut after, 1.0, &by_reading[season * length..][..length]);
            }
        }
        sums::add_scaled(self.builder.set, by_population, 1.0, &after);
        Ok(())
    }

    /// Adds the derivatives of `weights · K now` that go through the kernels `K` of one season.
    fn seed_season(
        &mut self,
        season: usize,
        [weights, now]: [&[f64]; 2],
        by_environment: &mut [f64],
        by_population: &mut [f64],
    ) -> Result<()> {
        let layout = self.builder.plan.layout.clone();
        let mut reverse = Reverse::new(&mut self.builder, &mut self.adjoints);
        for (&level, (weights, now)) in
            self.levels.iter().zip(weights.chunks(layout.size()).zip(now.chunks(layout.size())))
        {
            let (v, w) = if self.direction == Direction::Right { (weights, now) } else { (now, weights) };
            for link in
                layout.levels[level].links.iter().filter(|link| layout.kernels[link.kernel].season.position == season)
            {
                let (to, from) = (&layout.states[link.to], &layout.states[link.from]);
                let (v, w) = (&v[to.offset..][..to.cells], &w[from.offset..][..from.cells]);
                if !layout.kernels[link.kernel].is_wait && v.iter().any(|&x| x != 0.0) && w.iter().any(|&x| x != 0.0) {
                    reverse.seed(link.kernel, v, w)?;
                }
            }
        }
        reverse.finish_step(by_environment, by_population)
    }

    /// The derivatives in the last `adjoint()` by each position of the parameter table that is set at each step.
    /// `take_gradient()` leaves those out. Empty if there are none.
    pub fn stepwise_gradient(&self) -> &[f64] {
        &self.adjoints.by_stepwise
    }

    /// Adds `weights` times the values of an evaluated node that does not vary to what `take_gradient()`
    /// differentiates.
    pub fn seed_node(&mut self, node: NodeId, weights: &[f64]) {
        Reverse::new(&mut self.builder, &mut self.adjoints).seed_node(node, weights);
    }

    /// Adds only that part of the derivative by the population which holds the kernels fixed.
    pub fn add_transposed(&mut self, weights: &[f64], by_population: &mut [f64]) {
        let (size, mut workspace) = (self.builder.plan.layout.size(), std::mem::take(&mut self.workspace));
        let mut image = vec![0.0; size];
        for (own, (weights, sum)) in weights.chunks(size).zip(by_population.chunks_mut(size)).enumerate() {
            if weights.iter().any(|&weight| weight != 0.0) {
                self.projection(own).apply(self.direction.reversed(), weights, &mut image, &mut workspace);
                sums::add_scaled(self.builder.set, sum, 1.0, &image);
            }
        }
        self.workspace = workspace;
    }

    /// The derivatives by each position of the parameter table, summed over the calls to `adjoint()` since they were
    /// last taken.
    pub fn take_gradient(&mut self) -> Result<Vec<f64>> {
        let gradient = Reverse::new(&mut self.builder, &mut self.adjoints).gradient()?;
        self.adjoints.clear();
        Ok(gradient)
    }
}
