//! A population whose size can neither overflow nor underflow.

use crate::simd::{InstructionSet, sums};
use std::borrow::Cow;
use std::ops::Range;

/// While the total is in this range, the counts are left as they are.
const COMFORTABLE: Range<f64> = 1e-12..1e30;

/// The true counts are `counts` times two to the power `exponent`. Scaling by two loses no digits.
#[derive(Clone)]
pub struct Population {
    pub counts: Vec<f64>,
    exponent: i64,
    total: f64,
    /// The last cells, whose individuals are under way and not counted in the size.
    waiting: usize,
}

fn scaled(value: f64, exponent: i64) -> f64 {
    libm::scalbn(value, exponent.clamp(-4000, 4000) as i32)
}

impl Population {
    pub fn new(set: InstructionSet, counts: Vec<f64>, waiting: usize) -> Self {
        let mut population = Self { counts, exponent: 0, total: 0.0, waiting };
        population.recount(set);
        population
    }

    /// To be called whenever the counts have changed.
    pub fn recount(&mut self, set: InstructionSet) {
        self.total = sums::rough_total(set, &self.counts);
        if self.exponent != 0 && (self.total == 0.0 || COMFORTABLE.contains(&self.size())) {
            self.shift(-self.exponent);
        } else if self.total != 0.0 && !COMFORTABLE.contains(&self.total) {
            self.shift(i64::from(libm::ilogb(self.total)));
        }
    }

    fn shift(&mut self, by: i64) {
        self.counts.iter_mut().chain([&mut self.total]).for_each(|count| *count = scaled(*count, -by));
        self.exponent += by;
    }

    pub fn size(&self) -> f64 {
        scaled(self.total, self.exponent)
    }

    pub fn log_size(&self, set: InstructionSet) -> f64 {
        let arrived = &self.counts[..self.counts.len() - self.waiting];
        let total = if self.waiting == 0 { self.total } else { sums::rough_total(set, arrived) };
        total.ln() + self.exponent as f64 * std::f64::consts::LN_2
    }

    pub fn is_extinct(&self) -> bool {
        self.total == 0.0
    }

    /// The log of the number of individuals that a count of one stands for.
    pub fn log_unit(&self) -> f64 {
        self.exponent as f64 * std::f64::consts::LN_2
    }

    pub fn true_counts(&self) -> Cow<'_, [f64]> {
        match self.exponent {
            0 => Cow::Borrowed(&self.counts),
            exponent => self.counts.iter().map(|&count| scaled(count, exponent)).collect(),
        }
    }

    /// Adds true counts, which may be negative. No cell falls below zero.
    pub fn add(&mut self, set: InstructionSet, added: &[f64]) {
        if self.exponent < 0 && added.iter().any(|&count| count > 0.0) {
            self.shift(-self.exponent);
        }
        for (count, &added) in self.counts.iter_mut().zip(added) {
            *count = (*count + if self.exponent == 0 { added } else { scaled(added, -self.exponent) }).max(0.0);
        }
        self.recount(set);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_log_of_sizes_that_no_double_holds() {
        let set = InstructionSet::fastest();
        let mut population = Population::new(set, vec![1.0, 3.0], 0);
        for (factor, power) in [(1e10, 1000.0), (1e-10, 0.0), (1e-10, -1000.0)] {
            for _ in 0..100 {
                population.counts.iter_mut().for_each(|count| *count *= factor);
                population.recount(set);
            }
            assert!((population.log_size(set) - (4f64.ln() + power * 10f64.ln())).abs() < 1e-9);
        }
        population.add(set, &[2.0, -5.0]);
        assert_eq!(population.true_counts()[..], [2.0, 0.0]);
    }
}
