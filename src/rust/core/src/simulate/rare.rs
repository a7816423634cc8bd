//! Keeps some species rare among the others, so that each step acts on them as its Jacobian at their absence does.
//!
//! The product of the Jacobian with their vector is a directional derivative of the whole step. So it includes the
//! individuals that they draw from other species, as an infection does.

use super::population::Population;
use crate::simd::InstructionSet;

pub struct Rare {
    /// For each cell of the population, whether it is one of theirs.
    pub is_rare: Vec<bool>,
    /// Their total as each step begins, as a share of the others', or of one individual if there are no others.
    pub share: f64,
    /// Among more individuals than this, that share is no longer few.
    pub most_residents: f64,
}

impl Rare {
    /// Scales them back to their share, and gives the log of the size that they would have without all such scalings,
    /// whose logs add up in `removed`. It is NaN among too many residents.
    pub(super) fn hold(&self, set: InstructionSet, population: &mut Population, removed: &mut f64) -> f64 {
        let (mut own, mut residents) = (0.0, 0.0);
        for (&count, &is_rare) in population.counts.iter().zip(&self.is_rare) {
            own += if is_rare { count } else { 0.0 };
            residents += if is_rare { 0.0 } else { count };
        }
        let log_unit = population.log_unit();
        let log_size = own.ln() + log_unit + *removed;
        if own > 0.0 {
            let factor = self.share * if residents > 0.0 { residents } else { (-log_unit).exp() } / own;
            for (count, &is_rare) in population.counts.iter_mut().zip(&self.is_rare) {
                *count *= if is_rare { factor } else { 1.0 };
            }
            *removed -= factor.ln();
            population.recount(set);
        }
        if residents.ln() + log_unit > self.most_residents.ln() { f64::NAN } else { log_size }
    }
}
