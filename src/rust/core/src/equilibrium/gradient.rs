//! How an equilibrium moves with the parameters, by the implicit function theorem.
//!
//! Let `y` be the change in the population after a step, and `P y` the change that this leaves in the equilibrium. Then
//! `y = J P y + ∂step/∂θ`. So the gradient of `weights · y` is that of `u · step`, where `(I − P' J') u = weights`.

use super::map::{Map, is_near};
use super::newton::gmres;
use crate::builder::{Builder, Inputs};
use crate::dynamics::Step;
use crate::projection::Direction;

const MOST_VECTORS: usize = 600;

/// What a solution may leave of the weight of any cell.
const RESIDUAL: f64 = 1e-9;

struct Linearised<'a> {
    step: Step,
    population: &'a [f64],
    /// The cells of each living component, in the layout's order, with its parameter set and its growth rate.
    living: Vec<(Vec<usize>, usize, f64)>,
    is_scaled: bool,
}

impl Linearised<'_> {
    /// `(I − P' J') u`. `P` drops what is extinct and, if the model is scaled, takes each component back to one.
    fn product(&mut self, u: &[f64]) -> Option<Vec<f64>> {
        let (mut back, mut image) = (vec![0.0; u.len()], u.to_vec());
        self.step.adjoint(u, &mut [], &mut back).ok()?;
        for (cells, _, rate) in &self.living {
            let mean: f64 = cells.iter().map(|&cell| back[cell] * self.population[cell]).sum();
            let (mean, rate) = if self.is_scaled { (mean, *rate) } else { (0.0, 1.0) };
            cells.iter().for_each(|&cell| image[cell] -= (back[cell] - mean) / rate);
        }
        Some(image)
    }

    fn solve(&mut self, weights: &[f64]) -> Option<Vec<f64>> {
        let set = self.step.builder.set;
        let (mut u, _) = gmres(set, |u| self.product(u), weights, 1e-13, MOST_VECTORS)?;
        // Where values span many orders of magnitude, a second solve takes out the rounding of the first.
        let rest: Vec<f64> = weights.iter().zip(self.product(&u)?).map(|(weight, image)| weight - image).collect();
        if rest.iter().any(|rest| rest.abs() >= RESIDUAL) {
            let (correction, _) = gmres(set, |u| self.product(u), &rest, 1e-6, MOST_VECTORS)?;
            u.iter_mut().zip(correction).for_each(|(u, correction)| *u += correction);
        }
        self.step.take_gradient().ok().map(|_| u)
    }

    /// The gradient that `u` gives, if it does solve the equations.
    fn gradient(&mut self, u: &[f64], weights: &[f64]) -> Option<Vec<f64>> {
        let (image, gradient) = (self.product(u), self.step.take_gradient());
        let is_solved = image?.iter().zip(weights).all(|(image, weight)| (image - weight).abs() < RESIDUAL);
        gradient.ok().filter(|_| is_solved)
    }

    /// One in the cells that make up a set's size, or its growth rate if the model is scaled.
    fn weights(&self, set: usize) -> Vec<f64> {
        let own = || self.living.iter().filter(|(_, own, _)| *own == set);
        let fastest = own().max_by(|a, b| a.2.total_cmp(&b.2));
        let counted: Vec<_> = if self.is_scaled { fastest.into_iter().collect() } else { own().collect() };
        let mut weights = vec![0.0; self.population.len()];
        let is_counted = self.step.builder.plan.layout.is_counted();
        let has_arrived = |&&cell: &&usize| self.is_scaled || is_counted(cell);
        counted.into_iter().flat_map(|(cells, ..)| cells).filter(has_arrived).for_each(|&cell| weights[cell] = 1.0);
        weights
    }
}

/// For each parameter set in turn, the derivatives of its size by each position of the parameter table, or those of
/// its growth rate if the model `is_scaled`. One that is not exact is NaN. `None` if none is. With the cells of some
/// `species` in one population, those of each species' size follow one another.
pub fn gradients(
    builder: &mut Builder,
    population: &[f64],
    is_alive: &[bool],
    is_scaled: bool,
    species: &[Vec<usize>],
) -> Option<Vec<f64>> {
    let mut step = Step::new(builder.clone(), Direction::Right);
    if !builder.plan.calls.is_empty() || step.inexact().population {
        return None;
    }
    step.prepare(Inputs { population, ..Inputs::FIRST_STEP }).ok()?;
    let mut after = vec![0.0; population.len()];
    step.apply(&mut after);
    let mut ask = |_: &mut Builder, _, _: Inputs| unreachable!("the plan has no call");
    let mut map = Map::new(builder, &mut ask, population.to_vec());
    let sets = map.sets();
    map.focus(0..sets);
    let (components, mut living) = (map.components, Vec::new());
    for (own, _) in components.iter().zip(is_alive).filter(|(_, is_alive)| **is_alive) {
        let cells: Vec<usize> = own.places().collect();
        let rate = if is_scaled { cells.iter().map(|&cell| after[cell]).sum() } else { 1.0 };
        let (now, next): (Vec<f64>, Vec<f64>) =
            cells.iter().map(|&cell| (population[cell], after[cell] / rate)).unzip();
        // The model's functions may have changed since the equilibrium was found.
        is_near(&next, &now, 1e-9).then_some(())?;
        living.push((cells, own.set, rate));
    }
    let is_inexact = step.inexact().parameters.clone();
    let mut linearised = Linearised { step, population, living, is_scaled };
    let weights: Vec<Vec<f64>> = (0..sets).map(|set| linearised.weights(set)).collect();
    let size = population.len() / sets;
    // One solve serves all sets, unless they read one another.
    let together =
        linearised.solve(&(0..population.len()).map(|cell| weights[cell / size][cell]).collect::<Vec<_>>())?;
    let mut slopes = Vec::new();
    let of_species = |cells: &[usize], set: usize| {
        let mut own = vec![0.0; population.len()];
        cells.iter().map(|cell| set * size + cell).for_each(|cell| own[cell] = weights[set][cell]);
        (set, own)
    };
    let wanted: Vec<_> = match species {
        [] => weights.iter().cloned().enumerate().collect(),
        _ => species.iter().flat_map(|cells| (0..sets).map(|set| of_species(cells, set))).collect(),
    };
    for &(set, ref weights) in &wanted {
        let own: Vec<f64> =
            together.iter().enumerate().map(|(cell, &u)| if cell / size == set { u } else { 0.0 }).collect();
        let gradient = linearised.gradient(&own, weights).or_else(|| {
            let alone = linearised.solve(weights)?;
            linearised.gradient(&alone, weights)
        })?;
        slopes.extend(
            gradient.iter().zip(&is_inexact).map(|(&slope, &is_inexact)| if is_inexact { f64::NAN } else { slope }),
        );
    }
    Some(slopes)
}
