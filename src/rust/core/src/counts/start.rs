//! The population at time zero, and its derivatives.
//!
//! A stable structure and an equilibrium are both fixed points, `n = F(n, θ)`. By the implicit function theorem, the
//! gradient of `weights · n` is that of `u · F` at a fixed `n`, where `(I − ∂F/∂n)' u = weights`.

use super::study::{Cells, Series, Shape};
use super::trajectory::Trajectory;
use crate::builder::{Builder, Inputs};
use crate::equilibrium::{self, Detail, Goal, gmres};
use crate::error::{Problem, Result};
use crate::projection::Direction;
use crate::solve::dominant;

/// A population of this share of the model's own start does not feel crowding, and still has its frequencies.
const SPARSE: f64 = 1e-30;

const MOST_VECTORS: usize = 600;

/// How a series began.
pub(super) struct Start {
    /// For each part, its shares and the individuals that one unit of its input stands for.
    parts: Vec<(Cells, f64)>,
    /// The fixed point, if the shape is one, and the growth rate of each population's stable structure.
    fixed_point: Vec<f64>,
    rates: Vec<f64>,
}

fn no_shape(what: &str) -> Problem {
    Problem::new("bad_start", format!("The model has no {what} at these values of its parameters."))
        .hint("Give other values in `start`, or another `from`.")
}

fn sparse(series: &Series) -> Vec<f64> {
    let mut population = series.start.clone();
    series.parts.iter().for_each(|part| part.shares.add_to(&mut population, SPARSE));
    population
}

impl Trajectory {
    /// The populations of all parameter sets at equilibrium, if the study begins there.
    pub(super) fn equilibrium(&mut self) -> Result<Option<Vec<f64>>> {
        if self.study.shape != Shape::Equilibrium {
            return Ok(None);
        }
        let find = |start: &[f64], goal: Goal| {
            let mut ask = |_: &mut Builder, _, _: Inputs| unreachable!("R finds the equilibria that need its help");
            equilibrium::find(&mut self.step.builder.clone(), &mut ask, start, &goal, Detail::Population)
        };
        let moved = self.learned.equilibrium.as_ref().and_then(|first| {
            find(&first.population, Goal::Moved { is_alive: first.is_alive.clone(), is_scaled: false }).ok()
        });
        let layout = &self.step.builder.plan.layout;
        let found = moved.map_or_else(|| find(&vec![1.0; layout.size() * layout.levels.len()], Goal::Largest), Ok)?;
        let population = found.living.clone();
        if let Some(learned) = self.learning() {
            learned.equilibrium = Some(found);
        }
        Ok(Some(population))
    }

    pub(super) fn start(
        &mut self,
        series: &Series,
        detection: &[f64],
        equilibrium: Option<&[f64]>,
    ) -> Result<(Start, Vec<f64>)> {
        let (size, mut rates) = (self.step.builder.plan.layout.size(), Vec::new());
        let mut fixed_point = Vec::new();
        if let Some(all) = equilibrium {
            fixed_point = all[series.level(0).unwrap_or(0) * size..][..series.start.len()].to_vec();
        } else if self.study.shape == Shape::Stable {
            self.prepare_step(series, 0, &sparse(series), None)?;
            for own in 0..series.start.len() / size {
                let pair = dominant(self.step.projection(own), Direction::Right)?;
                fixed_point.extend(Some(pair.vector).filter(|_| pair.value > 0.0).ok_or(no_shape("stable structure"))?);
                rates.push(pair.value);
            }
        }
        let (mut population, mut parts) = (series.start.clone(), Vec::new());
        for part in &series.parts {
            let mut shares = part.shares.clone();
            if let Some(counts) = fixed_point.get(shares.range()) {
                let total = Some(self.size_of(&fixed_point, &shares)).filter(|&total| total > 0.0);
                let total = total.ok_or_else(|| no_shape("equilibrium but extinction"))?;
                shares.weights = counts.iter().map(|count| count / total).collect();
            }
            let seen = part.effort.map_or(1.0, |effort| effort * shares.dot(detection));
            // Where none can be seen, a count of zero says nothing.
            let scale = if seen == 0.0 && self.inputs[part.input] == 0.0 { 0.0 } else { 1.0 / seen };
            shares.add_to(&mut population, scale * self.inputs[part.input]);
            parts.push((shares, scale));
        }
        Ok((Start { parts, fixed_point, rates }, population))
    }

    /// The size of a population within the range of some cells.
    fn size_of(&self, population: &[f64], cells: &Cells) -> f64 {
        let is_counted = self.step.builder.plan.layout.is_counted();
        cells.range().filter(|&cell| is_counted(cell)).map(|cell| population[cell]).sum()
    }

    /// From the derivatives by the start, adds those by its inputs and by detection. Gives those by its fixed point.
    pub(super) fn start_back(
        &self,
        series: &Series,
        start: &Start,
        by_start: &[f64],
        by_detection: &mut [f64],
        gradient: &mut [f64],
    ) -> Vec<f64> {
        let mut by_fixed_point = vec![0.0; start.fixed_point.len()];
        for (part, (shares, scale)) in series.parts.iter().zip(&start.parts) {
            let (count, mean) = (self.inputs[part.input], shares.dot(by_start));
            gradient[part.input] += scale * mean;
            if let Some(effort) = part.effort {
                shares.add_to(by_detection, -count * mean * scale * scale * effort);
            }
            if !start.fixed_point.is_empty() {
                let (total, is_counted) =
                    (self.size_of(&start.fixed_point, shares), self.step.builder.plan.layout.is_counted());
                let share = |cell: usize| by_start[cell] - if is_counted(cell) { mean } else { 0.0 };
                shares.range().for_each(|cell| by_fixed_point[cell] = count * share(cell) / total);
            }
        }
        by_fixed_point
    }

    /// Adds the derivatives of `weights` times the fixed point. No other adjoint may be waiting to be collected.
    pub(super) fn shape_back(
        &mut self,
        series: &Series,
        start: &Start,
        weights: Vec<f64>,
        gradient: &mut [f64],
    ) -> Result<()> {
        let Start { fixed_point, rates, .. } = start;
        if weights.iter().all(|&weight| weight == 0.0) {
            return Ok(());
        }
        let is_stable = self.study.shape == Shape::Stable;
        self.prepare_step(series, 0, &if is_stable { sparse(series) } else { fixed_point.clone() }, None)?;
        self.step.act_on(fixed_point);
        let (set, size) = (self.step.builder.set, self.step.builder.plan.layout.size());
        // For a stable structure, F is the step and then a scaling to one. This is the adjoint of that scaling.
        let unscaled = |u: &[f64]| {
            let mut after = u.to_vec();
            for ((after, shares), rate) in after.chunks_mut(size).zip(fixed_point.chunks(size)).zip(rates) {
                let mean: f64 = after.iter().zip(shares).map(|(value, share)| value * share).sum();
                after.iter_mut().for_each(|value| *value = (*value - mean) / rate);
            }
            after
        };
        let product = |u: &[f64]| {
            let mut back = vec![0.0; u.len()];
            if is_stable {
                self.step.add_transposed(&unscaled(u), &mut back);
            } else {
                self.step.adjoint(u, &mut [], &mut back).ok()?;
            }
            Some(u.iter().zip(back).map(|(own, back)| own - back).collect())
        };
        let solved = gmres(set, product, &weights, 1e-12, MOST_VECTORS).filter(|(_, is_solved)| *is_solved);
        let (u, _) = solved.ok_or_else(|| no_shape("start that changes smoothly"))?;
        self.step.take_gradient()?;
        self.step_back(0, &unscaled(&u), &mut vec![0.0; u.len()], gradient)?;
        self.collect(gradient)
    }
}
