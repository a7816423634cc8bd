//! One replicate: its population, its random streams, and how far it has come.

use super::individuals::make_whole;
use super::population::Population;
use super::{Sequence, Simulation};
use crate::builder::{Builder, Built, Inputs, Past};
use crate::error::Problem;
use crate::graph::Needs;
use crate::iterate::Environments;
use crate::plan::Plan;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::borrow::Cow;

/// The environment is drawn this many steps ahead, so that `predict()` can take them together.
const STEPS_AHEAD: usize = 512;

/// What a replicate does next. Between two moves it works out each extra in turn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Phase {
    Extra(usize),
    Move,
    Done,
}

pub struct Replicate {
    pub number: usize,
    /// The steps that have been taken.
    pub step: usize,
    pub phase: Phase,
    /// The parameter set of the next step.
    pub level: usize,
    /// The steps whose parameter sets have been chosen.
    chosen: usize,
    pub population: Population,
    /// The seasons of the next step that its individuals have been through.
    pub season: usize,
    pub past: Past,
    /// What is to be added after this step.
    pub added: Vec<f64>,
    pub environments: Environments,
    /// The streams are apart, so that a change to the model leaves the same years and the same environments.
    years: ChaCha8Rng,
    model_draws: ChaCha8Rng,
    pub fates: ChaCha8Rng,
}

impl Replicate {
    pub fn new(simulation: &Simulation, number: usize, drawn: Option<Vec<f64>>) -> Self {
        let Simulation { settings, builder, .. } = simulation;
        let [years, model_draws, mut fates] = [0, 1, 2].map(|purpose| {
            let mut rng = ChaCha8Rng::seed_from_u64(settings.seed);
            rng.set_stream(3 * number as u64 + purpose);
            rng
        });
        let mut start = settings.start.clone();
        if settings.life_cycle.is_some() {
            make_whole(&mut start, &mut fates);
        }
        let known = if drawn.is_some() || builder.plan.slots.is_empty() { settings.steps } else { 0 };
        Self {
            number,
            step: 0,
            phase: Phase::Extra(settings.added_states.len()),
            level: builder.plan.layout.levels.len(),
            chosen: 0,
            population: Population::new(builder.set, start, builder.plan.layout.size() - builder.plan.layout.counted()),
            season: 0,
            past: Past::default(),
            added: Vec::new(),
            environments: Environments { steps: 0..known, values: drawn.unwrap_or_default() },
            years,
            model_draws,
            fates,
        }
    }

    pub fn choose_level(&mut self, sequence: &Sequence, levels: usize) {
        if std::mem::replace(&mut self.chosen, self.step + 1) > self.step {
            return;
        }
        self.level = match sequence {
            _ if levels == 1 => 0,
            Sequence::Equal => self.years.random_range(0..levels),
            Sequence::Fixed(sequence) => sequence[self.step],
            Sequence::Markov(chances) => {
                let cumulative = &chances[self.level];
                let point = self.years.random::<f64>() * cumulative[levels - 1];
                cumulative[..levels - 1].partition_point(|&sum| sum <= point)
            }
        };
    }

    /// Draws further environments, if that of the next step is not yet known.
    pub fn draw_ahead(&mut self, builder: &mut Builder, steps: usize) -> Built<()> {
        if self.step < self.environments.steps.end || self.step == steps {
            return Ok(());
        }
        let plan = builder.plan.clone();
        let nodes = plan.simulation.draws.as_ref().expect("R draws what the engine cannot");
        self.environments.steps = self.step..steps.min(self.step + STEPS_AHEAD);
        self.environments.values.clear();
        builder.random = Some(Box::new(self.model_draws.clone()));
        for step in self.environments.steps.clone() {
            for (&node, slot) in nodes.iter().zip(&plan.slots) {
                builder.evaluate(node, Inputs { step: step + 1, ..Inputs::default() })?;
                self.environments.values.extend((0..slot.positions.len()).map(|i| builder.at(node, 0, i)));
            }
            builder.forget();
        }
        self.model_draws = *builder.random.take().expect("it was lent above");
        Ok(())
    }

    /// The slots of a step, counted from zero. After the last step they are NA.
    pub fn environment(&self, step: usize, plan: &Plan) -> Cow<'_, [f64]> {
        match self.environments.steps.contains(&step) {
            true => self.environments.inputs(step, &[]).environment.into(),
            false => vec![f64::NAN; plan.slot_count()].into(),
        }
    }

    /// Those of the next step, with this population.
    pub fn inputs<'a>(&'a self, population: &'a [f64]) -> Inputs<'a> {
        Inputs { level: Some(self.level), past: Some(&self.past), ..self.environments.inputs(self.step, population) }
    }

    /// The true counts, if kernels with these needs read them.
    pub fn counts_for(&self, needs: Needs) -> Cow<'_, [f64]> {
        if needs.any(Needs::POPULATION) { self.population.true_counts() } else { Cow::default() }
    }

    pub fn place(&self, mut problem: Problem) -> Problem {
        problem.message =
            format!("{} This was in replicate {}, after {} steps.", problem.message, self.number + 1, self.step);
        problem
    }
}
