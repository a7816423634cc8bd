//! What becomes of a small disturbance of an equilibrium.

use super::jacobian::{Jacobian, Order};
use super::map::{Map, irregular};
use crate::solve::{largest_eigenvalue, leading_value};
use faer::c64;

const MOST_VECTORS: usize = 1000;

/// With so many cells, seven digits of the eigenvalue will do, unless its modulus is this near to one.
const LARGE: usize = 1000;
const NEAR_ONE: f64 = 1e-5;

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

fn jacobian_eigenvalue(map: &mut Map, x: &[f64], which: &[usize]) -> Option<c64> {
    let (jacobian, set) = (Jacobian::at(map, x, which)?, map.set());
    let start = irregular(jacobian.size());
    let rough = (start.len() >= LARGE).then(|| {
        leading_value(set, &start, MOST_VECTORS, |by, image| jacobian.apply(map, Order::First, by, image)).ok()?
    });
    let value = rough.flatten().filter(|value| (value.norm() - 1.0).abs() > NEAR_ONE).or_else(|| {
        let product = |by: &[f64], image: &mut [f64]| jacobian.apply(map, Order::Second, by, image);
        let ritz = largest_eigenvalue(set, &start, MOST_VECTORS, product).ok()?;
        ritz.values.first().copied().filter(|_| ritz.is_converged)
    })?;
    Some(c64::new(value.re, value.im.abs()))
}
