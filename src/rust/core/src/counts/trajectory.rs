//! The expected counts of a compiled model, and their exact derivatives by one pass back through the steps.

use super::expectation::Expectation;
use super::start::Start;
use super::study::{Series, Study};
use crate::builder::{Builder, Halt, Inputs, Past, Stepper};
use crate::dialogue::{Asker, Call};
use crate::dynamics::{Kept, Step};
use crate::equilibrium::Equilibrium;
use crate::error::{Problem, Result};
use crate::graph::Needs;
use crate::projection::Direction;
use crate::simd::sums;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The steps of a forward pass are kept for the backward one while they hold fewer numbers than this.
const MOST_KEPT: usize = 1 << 24;

/// What the first projection found, which serves at all other inputs.
#[derive(Default)]
pub(super) struct Learned {
    /// R's answer to each call at each time.
    answers: FxHashMap<(usize, usize), Vec<f64>>,
    pub equilibrium: Option<Equilibrium>,
}

pub struct Trajectory {
    pub(super) study: Arc<Study>,
    pub(super) step: Step,
    pub(super) learned: Arc<Learned>,
    /// Only the first projection has this.
    asker: Option<Asker<Call>>,
    builds: usize,
    /// The position in the parameter table of each of the study's settings.
    positions: Vec<usize>,
    pub(super) inputs: Vec<f64>,
    /// The free parameters before any step changes them.
    pub(super) parameters: Vec<f64>,
    runs: Vec<Run>,
    kept_numbers: usize,
}

/// What a series went through.
struct Run {
    /// The chance of detection in each cell.
    detection: Vec<f64>,
    start: Start,
    /// At each time, end to end.
    populations: Vec<f64>,
    /// The past of each step.
    pasts: Vec<Past>,
    /// The first of the steps.
    kept: Vec<Kept>,
}

/// A projection for the user to see.
pub struct Projected {
    pub values: Vec<f64>,
    /// For each series, its first and its last population.
    pub ends: Vec<[Vec<f64>; 2]>,
    pub warnings: Vec<Problem>,
    pub trajectory: Trajectory,
}

impl Trajectory {
    fn new(builder: Builder, study: Arc<Study>, learned: Arc<Learned>) -> Self {
        Self {
            positions: builder.plan.graph.parameters().free_positions().collect(),
            step: Step::new(builder, Direction::Right),
            study,
            learned,
            asker: None,
            builds: 0,
            inputs: Vec::new(),
            parameters: Vec::new(),
            runs: Vec::new(),
            kept_numbers: 0,
        }
    }

    /// Projects once, with R's help. The trajectory that this gives remembers R's answers, and so holds at other inputs
    /// only if those answers depend neither on the inputs nor on the population.
    pub fn project(builder: Builder, study: Arc<Study>, inputs: &[f64], asker: Asker<Call>) -> Result<Projected> {
        let mut trajectory = Self { asker: Some(asker), ..Self::new(builder, study, Arc::default()) };
        let values = trajectory.run(inputs, false)?;
        let ends = |run: &Run| {
            let width = run.detection.len();
            [0, run.populations.len() - width].map(|first| run.populations[first..][..width].to_vec())
        };
        trajectory.asker = None;
        let warnings = std::mem::take(&mut trajectory.step.builder.warnings);
        Ok(Projected { values, ends: trajectory.runs.iter().map(ends).collect(), warnings, trajectory })
    }

    /// `None` after the first projection.
    pub(super) fn learning(&mut self) -> Option<&mut Learned> {
        Arc::get_mut(&mut self.learned).filter(|_| self.asker.is_some())
    }

    fn run(&mut self, inputs: &[f64], keeps_steps: bool) -> Result<Vec<f64>> {
        let (study, compiled) = (self.study.clone(), self.step.builder.plan.graph.parameters().values());
        let settings = study.settings.iter().zip(&self.positions);
        self.parameters =
            settings.map(|(own, &position)| own.input.map_or(compiled[position], |i| inputs[i])).collect();
        self.step.set_parameters(&self.parameters);
        (self.inputs, self.kept_numbers) = (inputs.to_vec(), if keeps_steps { 0 } else { MOST_KEPT });
        self.runs.clear();
        let (terms, equilibrium) = (self.terms()?, self.equilibrium()?);
        let mut values = vec![0.0; study.surveys.len()];
        for series in &study.series {
            let detection = self.detection(series, &terms)?;
            let (start, populations) = self.start(series, &detection, equilibrium.as_deref())?;
            let mut run = Run { detection, start, populations, pasts: vec![Past::default()], kept: Vec::new() };
            self.take_steps(series, &mut run)?;
            self.count(series, &run, &mut values);
            self.runs.push(run);
        }
        values.push(terms[study.priors.clone()].iter().flatten().sum());
        Ok(values)
    }

    fn terms(&mut self) -> Result<Vec<Vec<f64>>> {
        if let Some(given) = &self.study.given_terms {
            return Ok(given.clone());
        }
        let (plan, builder) = (self.step.builder.plan.clone(), &mut self.step.builder);
        let mut values = Vec::new();
        for &node in plan.observed.iter().flatten() {
            match builder.evaluate(node, Inputs::FIRST_STEP) {
                Ok(()) => values.push(builder.field(node).map(|field| field.values().to_vec()).unwrap_or_default()),
                Err(Halt::Problem(problem)) => return Err(*problem),
                Err(Halt::Call(_)) => unreachable!("a compiled term needs nothing of R"),
            }
        }
        Ok(values)
    }

    fn detection(&self, series: &Series, terms: &[Vec<f64>]) -> Result<Vec<f64>> {
        let states = self.step.builder.plan.layout.states.iter().cycle();
        let each = |(&term, cells): (&usize, usize)| terms[term].iter().copied().cycle().take(cells);
        let mut chances: Vec<f64> =
            series.detection.iter().zip(states.map(|state| state.cells)).flat_map(each).collect();
        chances.resize(series.start.len(), 1.0);
        sums::largest_if_regular(self.step.builder.set, &chances).map(|_| chances).ok_or_else(|| {
            Problem::new("bad_detection", "`detection` is negative or not finite at some sizes.")
                .hint("Write it with a link, such as `plogis()`.")
        })
    }

    /// The free parameters in a step that is counted from one. Time zero has them as they are between steps.
    fn parameters_at(&self, time: usize) -> Vec<f64> {
        let mut values = self.parameters.clone();
        for (value, own) in values.iter_mut().zip(&self.study.settings).filter(|_| time > 0) {
            *value = own.schedule.get(time - 1).copied().unwrap_or(*value);
            *value += own.deviations.map_or(0.0, |first| self.inputs[first + time - 1]);
        }
        values
    }

    pub(super) fn prepare_step(
        &mut self,
        series: &Series,
        time: usize,
        population: &[f64],
        past: Option<&Past>,
    ) -> Result<()> {
        let study = self.study.clone();
        let inputs =
            Inputs { level: series.level(time), past, ..study.environments.inputs(time.max(1) - 1, population) };
        self.step.builder.write_parameters(&self.parameters_at(time));
        self.builds += 1;
        loop {
            let request = match self.step.prepare(inputs) {
                Ok(()) => return Ok(()),
                Err(Halt::Problem(problem)) => return Err(if time > 1 { problem.at_step(time) } else { *problem }),
                Err(Halt::Call(node)) => self.step.builder.request(node, inputs.step, std::iter::empty())?,
            };
            if let Some(asker) = &mut self.asker {
                let (step, population) = (inputs.step, population.to_vec());
                let values = Call { request: request.clone(), step, population, build: self.builds }.ask(asker)?;
                self.learning().expect("it has an asker").answers.insert((request.call, time), values);
            }
            self.step.builder.supply(&request, &self.learned.answers[&(request.call, time)])?;
        }
    }

    fn take_steps(&mut self, series: &Series, run: &mut Run) -> Result<()> {
        let (width, mut stepper) = (series.start.len(), None::<Stepper>);
        let keeps_steps = self.kept_numbers < MOST_KEPT;
        run.populations.resize((self.study.steps + 1) * width, 0.0);
        for time in 1..=self.study.steps {
            let (now, next) = run.populations[(time - 1) * width..][..2 * width].split_at_mut(width);
            let mut past = run.pasts[time - 1].clone();
            let in_place = |stepper| self.step_in_place(stepper, series, time, (now, next), &mut past);
            if stepper.as_mut().and_then(in_place).is_some() {
                run.pasts.push(past);
                continue;
            }
            self.prepare_step(series, time, now, Some(&past))?;
            self.step.apply(next);
            run.pasts.push(self.step.past_after(&past));
            if self.step.varies && self.kept_numbers < MOST_KEPT {
                let kept = self.step.keep();
                self.kept_numbers = self.kept_numbers.saturating_add(kept.varying.numbers());
                run.kept.push(kept);
            } else if self.step.varies && !keeps_steps && time == 1 && series.keeps_its_level() {
                stepper = Some(Stepper::new(&self.step.builder, Needs::VARYING));
            }
        }
        Ok(())
    }

    fn step_in_place(
        &self,
        stepper: &mut Stepper,
        series: &Series,
        time: usize,
        (now, next): (&[f64], &mut [f64]),
        past: &mut Past,
    ) -> Option<()> {
        let inputs = Inputs { past: Some(past), ..self.study.environments.inputs(time - 1, now) };
        let size = self.step.builder.plan.layout.size();
        stepper.set_parameters(&self.parameters_at(time));
        for (own, vectors) in now.chunks(size).zip(next.chunks_mut(size)).enumerate() {
            stepper.step((series.level(time).unwrap_or(own), Direction::Right), inputs, vectors, &mut Vec::new())?;
        }
        stepper.remember(past);
        Some(())
    }

    fn count(&self, series: &Series, run: &Run, expected: &mut [f64]) {
        let mut seen = vec![0.0; series.start.len()];
        for (rows, population) in series.surveys.iter().zip(run.populations.chunks(seen.len())) {
            seen.copy_from_slice(population);
            sums::multiply_each(self.step.builder.set, &mut seen, &run.detection);
            for &row in rows {
                let survey = &self.study.surveys[row];
                expected[row] = survey.effort * self.study.bins[survey.bin].dot(&seen);
            }
        }
    }

    /// Goes back over a series. Gives the derivatives by its start and by its chances of detection.
    fn go_back(&mut self, series: &Series, run: &mut Run, weights: &[f64], sum: &mut [f64]) -> Result<[Vec<f64>; 2]> {
        let (set, width) = (self.step.builder.set, series.start.len());
        let [mut after, mut before, mut by_seen, mut by_detection] = std::array::from_fn(|_| vec![0.0; width]);
        for time in (0..=self.study.steps).rev() {
            by_seen.fill(0.0);
            for &row in &series.surveys[time] {
                let survey = &self.study.surveys[row];
                self.study.bins[survey.bin].add_to(&mut by_seen, survey.effort * weights[row]);
            }
            sums::add_product(set, &mut after, &by_seen, &run.detection);
            sums::add_product(set, &mut by_detection, &by_seen, &run.populations[time * width..]);
            if time == 0 {
                break;
            }
            let now = &run.populations[(time - 1) * width..][..width];
            match (run.kept.len() == time).then(|| run.kept.pop()).flatten() {
                Some(kept) => self.step.restore(kept, now),
                None => self.prepare_step(series, time, now, Some(&run.pasts[time - 1]))?,
            }
            before.fill(0.0);
            self.step_back(time, &after, &mut before, sum)?;
            std::mem::swap(&mut after, &mut before);
        }
        Ok([after, by_detection])
    }

    /// The adjoint of the prepared step. It adds the derivatives by what is set at each step to the `gradient`.
    pub(super) fn step_back(
        &mut self,
        time: usize,
        after: &[f64],
        before: &mut [f64],
        gradient: &mut [f64],
    ) -> Result<()> {
        self.step.adjoint(after, &mut [], before)?;
        let slopes = self.step.stepwise_gradient();
        for (own, &position) in self.study.settings.iter().zip(&self.positions).filter(|_| !slopes.is_empty()) {
            let deviation = own.deviations.filter(|_| time > 0).map(|first| first + time - 1);
            own.input.into_iter().chain(deviation).for_each(|input| gradient[input] += slopes[position]);
        }
        Ok(())
    }

    /// Adds what the adjoints have gathered for the parameters that last through a run.
    pub(super) fn collect(&mut self, gradient: &mut [f64]) -> Result<()> {
        let slopes = self.step.take_gradient()?;
        for (own, &position) in self.study.settings.iter().zip(&self.positions) {
            own.input.inspect(|&input| gradient[input] += slopes[position]);
        }
        Ok(())
    }

    fn differentiate(&mut self, weights: &[f64], gradient: &mut [f64]) -> Result<()> {
        let (study, plan) = (self.study.clone(), self.step.builder.plan.clone());
        let node = |term: usize| plan.observed[term].expect("only compiled terms have derivatives");
        let mut by_shapes = Vec::new();
        for (series, mut run) in study.series.iter().zip(std::mem::take(&mut self.runs)) {
            let [by_start, mut by_detection] = self.go_back(series, &mut run, weights, gradient)?;
            let by_shape = self.start_back(series, &run.start, &by_start, &mut by_detection, gradient);
            by_shapes.push((run.start, by_shape));
            let mut first = 0;
            for (&term, state) in series.detection.iter().zip(plan.layout.states.iter().cycle()) {
                self.step.seed_node(node(term), &by_detection[first..first + state.cells]);
                first += state.cells;
            }
        }
        study.priors.clone().for_each(|term| self.step.seed_node(node(term), &weights[study.surveys.len()..]));
        self.collect(gradient)?;
        study
            .series
            .iter()
            .zip(by_shapes)
            .try_for_each(|(series, (start, by))| self.shape_back(series, &start, by, gradient))
    }
}

fn if_finite(values: Result<Vec<f64>>) -> Option<Vec<f64>> {
    values.ok().filter(|values| values.iter().all(|value| value.is_finite()))
}

impl Expectation for Trajectory {
    fn values(&mut self, inputs: &[f64]) -> Option<Vec<f64>> {
        if_finite(self.run(inputs, false))
    }

    fn prepare(&mut self, inputs: &[f64]) -> Option<Vec<f64>> {
        if_finite(self.run(inputs, true))
    }

    fn add_gradient(&mut self, weights: &[f64], gradient: &mut [f64]) -> Option<()> {
        self.differentiate(weights, gradient).ok()
    }

    fn fork(&self) -> Option<Box<dyn Expectation>> {
        Some(Box::new(Self::new(self.step.builder.clone(), self.study.clone(), self.learned.clone())))
    }
}
