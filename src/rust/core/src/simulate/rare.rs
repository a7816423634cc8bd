//! Keeps some species rare among the others, so that each step acts on them as its Jacobian at their absence does.
//!
//! The product of the Jacobian with their vector is a directional derivative of the whole step. So it includes the
//! individuals that they draw from other species, as an infection does.

use super::population::Population;
use crate::simd::{InstructionSet, sums};
use std::ops::Range;

/// A resident that dies out is kept at this size, at which a rate such as its sex ratio still has a value.
const TRACE: f64 = 1e-100;

pub struct Rare {
    /// The cells of their states.
    pub states: Vec<Range<usize>>,
    /// The same for each of the other species.
    pub residents: Vec<Vec<Range<usize>>>,
    /// Their total as each step begins, as a share of the others', or of one individual if there are no others.
    pub share: f64,
    /// Among more individuals than this, that share is no longer few.
    pub most_residents: f64,
    /// They are scaled only at the start, which shows whether later scalings change their growth.
    pub is_left_alone: bool,
}

fn total(set: InstructionSet, counts: &[f64], states: &[Range<usize>]) -> f64 {
    states.iter().map(|cells| sums::total(set, &counts[cells.clone()])).sum()
}

fn change(counts: &mut [f64], states: &[Range<usize>], by: impl Fn(f64) -> f64) {
    states.iter().for_each(|cells| counts[cells.clone()].iter_mut().for_each(|count| *count = by(*count)));
}

impl Rare {
    /// Scales them back to their share, and gives the log of the size that they would have without all such scalings,
    /// whose logs add up in `removed`. It is NaN among too many residents.
    pub(super) fn hold(&self, set: InstructionSet, step: usize, population: &mut Population, removed: &mut f64) -> f64 {
        let (log_unit, counts) = (population.log_unit(), &mut population.counts);
        let individual = (-log_unit).exp();
        let (trace, mut residents) = (TRACE * individual, 0.0);
        for states in &self.residents {
            let size = total(set, counts, states);
            if size < trace {
                change(counts, states, |count| if size > 0.0 { count / size * trace } else { trace });
            }
            residents += size.max(trace);
        }
        let own = total(set, counts, &self.states);
        let log_size = own.ln() + log_unit + *removed;
        let wanted = self.share * if self.residents.is_empty() { individual } else { residents };
        if step == 0 || !self.is_left_alone || own == 0.0 {
            // Those that have died out are put back too, so that a rate per head has a value. Their log stays at −∞.
            change(counts, &self.states, |count| if own > 0.0 { count * (wanted / own) } else { wanted });
            *removed += (own / wanted).ln();
        }
        population.recount(set);
        if residents > self.most_residents * individual { f64::NAN } else { log_size }
    }
}
