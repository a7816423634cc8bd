//! The Collatz–Wielandt bounds. If K has no negative entry and x is positive, the dominant eigenvalue lies between the
//! least and the greatest growth `(K x)[i] / x[i]` of any cell.
//!
//! Their spread is the residual, taken cell by cell. So it does not depend on the units of a stage, and when it is
//! small even the rarest cells are right, which matters where their fecundity is vast.

use crate::error::{Problem, Result};
use crate::simd::{InstructionSet, sums, vectorised};

/// A cell with a smaller share of the population counts as empty.
pub const NEGLIGIBLE: f64 = 1e-200;

/// A smaller share becomes zero, since its products would be subnormal, which is slow.
const SMALLEST: f64 = 1e-280;

/// Bounds this close are as close as rounding lets them be.
pub const ROUNDING: f64 = 1.5e-14;

/// Long sums may stop them this far apart.
pub const ROUNDING_OF_LONG_SUMS: f64 = 1e-12;

/// What one step did to a vector.
#[derive(Clone, Copy, Debug)]
pub struct Growth {
    pub total: f64,
    pub least: f64,
    pub greatest: f64,
}

impl Growth {
    /// Between zero and one.
    pub fn spread(self) -> f64 {
        if self.total == 0.0 { 0.0 } else { 1.0 - self.least / self.greatest }
    }
}

/// A vector that sums to one, as it is multiplied again and again.
#[derive(Clone)]
pub struct Iterate {
    set: InstructionSet,
    pub vector: Vec<f64>,
    before: Vec<f64>,
}

impl Iterate {
    pub fn new(set: InstructionSet, mut vector: Vec<f64>) -> Self {
        let total = sums::total(set, &vector);
        sums::divide(set, &mut vector, total);
        Self { set, before: vector.clone(), vector }
    }

    /// If nothing is left after the step, the vector stays as it was.
    pub fn step(&mut self, apply: impl FnOnce(&[f64], &mut [f64]) -> Result<()>) -> Result<Growth> {
        apply(&self.vector, &mut self.before)?;
        let total = sums::total(self.set, &self.before);
        if !total.is_finite() {
            return Err(Problem::new("overflow", "The kernel's entries are too large to add up.")
                .hint("Check the scale of the vital rates."));
        }
        if total < f64::MIN_POSITIVE {
            return Ok(Growth { total: 0.0, least: 0.0, greatest: 0.0 });
        }
        std::mem::swap(&mut self.vector, &mut self.before);
        let [least, greatest] = normalise_and_compare(self.set, &mut self.vector, total, &self.before);
        Ok(Growth { total, least: least * total, greatest: greatest * total })
    }

    /// Empties the cells that grew by less than `least` in the last step, which was `growth`.
    pub fn without_slower(&self, growth: Growth, least: f64) -> Self {
        let kept = |(&now, before): (&f64, &f64)| if now * growth.total >= least * before { now } else { 0.0 };
        Self::new(self.set, self.vector.iter().zip(&self.before).map(kept).collect())
    }
}

vectorised! {
    /// Divides `now` by its `total`, and gives its least and greatest ratio to `before`.
    fn normalise_and_compare[_](now: &'a mut [f64], total: f64, before: &'a [f64]) -> [f64; 2] {
        let scale = 1.0 / total;
        // Positive numbers are ordered as their bits are, and those can be compared in vectors.
        let (mut least, mut greatest) = (u64::MAX, 0);
        for (now, before) in now.iter_mut().zip(before) {
            let share = *now * scale;
            let ratio = ((share + NEGLIGIBLE) / (before + NEGLIGIBLE)).to_bits();
            (least, greatest) = (least.min(ratio), greatest.max(ratio));
            *now = if share < SMALLEST { 0.0 } else { share };
        }
        [least, greatest].map(f64::from_bits)
    }
}

/// Watches the spread of the bounds from step to step.
pub struct Convergence {
    least: f64,
    steps_without_gain: usize,
}

impl Convergence {
    pub fn new() -> Self {
        Self { least: f64::INFINITY, steps_without_gain: 0 }
    }

    /// True at the limit of rounding, or once rounding has stopped progress just short of it.
    pub fn is_reached(&mut self, spread: f64) -> bool {
        self.steps_without_gain = if spread < self.least { 0 } else { self.steps_without_gain + 1 };
        self.least = self.least.min(spread);
        spread <= ROUNDING || (spread <= ROUNDING_OF_LONG_SUMS && self.steps_without_gain >= 4)
    }
}
