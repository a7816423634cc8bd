//! What becomes of a small disturbance of an equilibrium.

use super::lags::Lags;
use super::map::{Map, irregular};
use crate::error::Problem;
use crate::projection::Direction;
use crate::solve::{dominant, largest_eigenvalue};
use faer::c64;
use std::ops::Range;

const MOST_VECTORS: usize = 1000;

/// The size of a disturbance, as a share of its component.
const NUDGE: f64 = 1e-5;

/// What is taken of the change in a cell.
type Part = fn(f64) -> f64;

/// A population at equilibrium. A component that is not alive is empty, or has all but vanished.
#[derive(Clone)]
pub struct State {
    pub population: Vec<f64>,
    pub is_alive: Vec<bool>,
}

impl State {
    pub fn living(&self) -> Vec<usize> {
        (0..self.is_alive.len()).filter(|&own| self.is_alive[own]).collect()
    }
}

pub fn is_stable(eigenvalue: c64) -> bool {
    eigenvalue.norm() < 1.0 - 1e-8
}

/// Whether a disturbance grows without oscillating, so that no projection stays near.
pub fn is_saddle(eigenvalue: c64) -> bool {
    eigenvalue.re > 1.0 && eigenvalue.im < 1e-6
}

/// The Jacobian's eigenvalue of largest modulus, or NaN. What is extinct is disturbed by a few arrivals, which grow at
/// their own rate.
pub fn leading_eigenvalue(map: &mut Map, state: &State) -> c64 {
    let (living, unknown) = (state.living(), c64::new(f64::NAN, f64::NAN));
    let mut leading = c64::default();
    if !living.is_empty() {
        leading = jacobian_eigenvalue(map, &state.population, &living).unwrap_or(unknown);
    }
    for own in (0..state.is_alive.len()).filter(|&own| !state.is_alive[own]) {
        let rate = map.rate(&state.population, own);
        if rate.is_nan() || rate > leading.norm() {
            leading = c64::new(rate, 0.0);
        }
    }
    leading
}

/// The units in which each cell is disturbed. As for the damping ratio, they keep the eigenvalues from being sensitive
/// to rounding.
fn balanced_scales(map: &mut Map, x: &[f64], which: &[usize]) -> Option<Vec<f64>> {
    let floored = |values: &[f64]| -> Vec<f64> {
        let least = 1e-8 * values.iter().fold(0.0, |most: f64, &value| most.max(value));
        values.iter().map(|value| value.max(least)).collect()
    };
    let mut scales = vec![0.0; x.len()];
    for (projection, &own) in map.projections(x, which).ok()?.iter().zip(which) {
        let (own, values) = (&map.components[own], floored(&dominant(projection, Direction::Left).ok()?.vector));
        let (size, counts) = (own.size(x), floored(&x[own.cells.clone()]));
        for (scale, (count, value)) in scales[own.cells.clone()].iter_mut().zip(counts.iter().zip(values)) {
            *scale = (size * count / value).sqrt();
        }
    }
    Some(scales)
}

/// An equilibrium with the past of its lagged terms, and the stretches of that which can be disturbed, each with its
/// size.
struct Resting {
    state: Vec<f64>,
    lags: Lags,
    stretches: Vec<(Range<usize>, f64)>,
}

fn jacobian_eigenvalue(map: &mut Map, x: &[f64], which: &[usize]) -> Option<c64> {
    let (mut scales, lags, set) = (balanced_scales(map, x, which)?, Lags::at(map, x)?, map.set());
    let state = [x, &lags.values()].concat();
    let mut stretches: Vec<_> =
        which.iter().map(|&own| &map.components[own]).map(|own| (own.cells.clone(), own.size(x))).collect();
    for term in lags.terms().map(|term| x.len() + term.start..x.len() + term.end) {
        // A term that rests at zero, as the log of a size of one does, has no unit of its own.
        let largest = state[term.clone()].iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let unit = if largest > 1e-8 { largest } else { 1.0 };
        scales.resize(term.end, unit);
        stretches.push((term, unit));
    }
    let cells: Vec<usize> = stretches.iter().flat_map(|(cells, _)| cells.clone()).collect();
    let resting = Resting { state, lags, stretches };
    let product = |direction: &[f64], image: &mut [f64]| {
        let mut change = vec![0.0; scales.len()];
        cells.iter().zip(direction).for_each(|(&cell, by)| change[cell] = by * scales[cell]);
        let slopes = slopes_along(map, &resting, &change, which).ok_or_else(|| Problem::new("not_converged", ""))?;
        cells.iter().zip(image).for_each(|(&cell, image)| *image = slopes[cell] / scales[cell]);
        Ok(())
    };
    let ritz = largest_eigenvalue(set, &irregular(cells.len()), MOST_VECTORS, product).ok()?;
    ritz.values.first().filter(|_| ritz.is_converged).map(|value| c64::new(value.re, value.im.abs()))
}

/// The derivative of the step along `change`, by differences of second order.
fn slopes_along(map: &mut Map, resting: &Resting, change: &[f64], which: &[usize]) -> Option<Vec<f64>> {
    let Resting { state: x, lags, stretches } = resting;
    let share =
        |(cells, size): &(Range<usize>, f64)| change[cells.clone()].iter().map(|by| by.abs()).sum::<f64>() / size;
    let nudge = NUDGE / stretches.iter().map(share).sum::<f64>();
    let mut combined = |terms: &[(f64, f64, Part)]| {
        let mut slopes = vec![0.0; x.len()];
        for &(weight, steps, part) in terms {
            let moved: Vec<f64> = x.iter().zip(change).map(|(count, &by)| count + steps * nudge * part(by)).collect();
            slopes
                .iter_mut()
                .zip(lags.step(map, &moved, which)?)
                .for_each(|(slope, after)| *slope += weight * after / nudge);
        }
        Some(slopes)
    };
    // A model may have no value where a count is negative. Gains and losses are then each added.
    let (gains, losses): (Part, Part) = (|by| by.max(0.0), |by| (-by).max(0.0));
    combined(&[(0.5, 1.0, |by| by), (-0.5, -1.0, |by| by)])
        .or_else(|| combined(&[(2.0, 1.0, gains), (-0.5, 2.0, gains), (-2.0, 1.0, losses), (0.5, 2.0, losses)]))
}
