//! Products with the Jacobian of a step at an equilibrium, by differences.

use super::lags::Lags;
use super::map::Map;
use crate::error::{Problem, Result};
use crate::projection::{Direction, Projection};
use crate::simd::sums;
use crate::solve::dominant;
use std::ops::Range;

const MANY_CELLS: usize = 400;
const ROUGH_STEPS: usize = 50;

/// That of the differences. The first takes one step for a product, and the second two.
#[derive(Clone, Copy)]
pub enum Order {
    First,
    Second,
}

pub struct Jacobian {
    which: Vec<usize>,
    /// The equilibrium with the past of its lagged terms, and the same after a step.
    state: Vec<f64>,
    after: Vec<f64>,
    lags: Lags,
    /// The stretches of the state that can be disturbed, each with its size.
    stretches: Vec<(Range<usize>, f64)>,
    /// The unit of each cell of the state, and its inverse.
    scales: Vec<f64>,
    inverses: Vec<f64>,
}

impl Jacobian {
    /// That of some components, at the population `x`.
    pub fn at(map: &mut Map, x: &[f64], which: &[usize]) -> Option<Self> {
        let (mut scales, lags) = (balanced_scales(map, x, which)?, Lags::at(map, x)?);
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
        let (after, inverses) = (lags.step(map, &state, which)?, scales.iter().map(|scale| scale.recip()).collect());
        Some(Self { which: which.to_vec(), state, after, lags, stretches, scales, inverses })
    }

    pub fn size(&self) -> usize {
        self.stretches.iter().map(|(cells, _)| cells.len()).sum()
    }

    /// Each stretch, and where it starts in the vectors that the Jacobian takes.
    fn places(&self) -> impl Iterator<Item = (Range<usize>, usize)> {
        self.stretches.iter().scan(0, |end, (own, _)| Some((own.clone(), std::mem::replace(end, *end + own.len()))))
    }

    pub fn apply(&self, map: &mut Map, order: Order, direction: &[f64], image: &mut [f64]) -> Result<()> {
        let (set, mut change) = (map.set(), vec![0.0; self.state.len()]);
        for (own, first) in self.places() {
            sums::add_product(set, &mut change[own.clone()], &self.scales[own], &direction[first..]);
        }
        let slopes = self.slopes_along(map, order, &change).ok_or_else(|| Problem::new("not_converged", ""))?;
        image.fill(0.0);
        for (own, first) in self.places() {
            sums::add_product(set, &mut image[first..], &self.inverses[own.clone()], &slopes[own]);
        }
        Ok(())
    }

    /// The derivative of the step along `change`.
    fn slopes_along(&self, map: &mut Map, order: Order, change: &[f64]) -> Option<Vec<f64>> {
        let (set, sizes) = (map.set(), change.iter().map(|by| by.abs()).collect::<Vec<_>>());
        let share = |(cells, size): &(Range<usize>, f64)| sums::rough_total(set, &sizes[cells.clone()]) / size;
        let share: f64 = self.stretches.iter().map(share).sum();
        // Each term has its weight, and the disturbance as a share of its component.
        let mut combined = |terms: &[(f64, f64, &[f64])]| {
            let mut slopes = vec![0.0; change.len()];
            for &(weight, nudge, part) in terms {
                let mut moved = self.state.clone();
                sums::add_scaled(set, &mut moved, nudge / share, part);
                let mut after = self.lags.step(map, &moved, &self.which)?;
                sums::add_scaled(set, &mut after, -1.0, &self.after);
                sums::add_scaled(set, &mut slopes, weight * share / nudge, &after);
            }
            Some(slopes)
        };
        let slopes = match order {
            Order::First => combined(&[(1.0, 3e-8, change)]),
            Order::Second => combined(&[(0.5, 1e-5, change), (0.5, -1e-5, change)]),
        };
        slopes.or_else(|| {
            // A model may have no value where a count is negative. Gains and losses are then each added.
            let [gains, losses] =
                [1.0, -1.0].map(|sign| change.iter().map(|by| (sign * by).max(0.0)).collect::<Vec<_>>());
            combined(&[(2.0, 1e-5, &gains), (-1.0, 2e-5, &gains), (-2.0, 1e-5, &losses), (1.0, 2e-5, &losses)])
        })
    }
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
        let (own, values) = (&map.components[own], floored(&reproductive_values(projection)?));
        let (size, counts) = (own.size(x), floored(&x[own.cells.clone()]));
        for (scale, (count, value)) in scales[own.cells.clone()].iter_mut().zip(counts.iter().zip(values)) {
            *scale = (size * count / value).sqrt();
        }
    }
    Some(scales)
}

/// Units need only their orders of magnitude, which a large kernel gives sooner by some damped steps.
fn reproductive_values(projection: &Projection) -> Option<Vec<f64>> {
    if projection.size < MANY_CELLS {
        return Some(dominant(projection, Direction::Left).ok()?.vector);
    }
    let mut values = vec![1.0; projection.size];
    for _ in 0..ROUGH_STEPS {
        let next = projection.product(Direction::Left, &values);
        sums::add_scaled(projection.set, &mut values, 1.0, &next);
        let total = Some(sums::rough_total(projection.set, &values)).filter(|total| total.is_normal())?;
        sums::divide(projection.set, &mut values, total);
    }
    Some(values)
}
