//! How an individual breeds in one step, from the life cycle and the kernels.

use crate::simulate::Law;

/// What is known of one cell.
#[derive(Clone, Copy)]
pub(super) struct Rates {
    survival: f64,
    /// The mean number of offspring.
    mean: f64,
    /// The chance of breeding that the life cycle names.
    named: Option<f64>,
}

/// What happens in one step, from one cell.
pub(super) struct Breeding {
    /// Of the number of offspring, as are the next two.
    pub mean: f64,
    pub square: f64,
    /// The mean among those that survive the step.
    pub of_survivors: f64,
    pub chance: f64,
    /// The share of survivors that have not bred.
    pub barren: f64,
}

impl Rates {
    pub fn new(survival: f64, mean: f64, named: f64) -> Self {
        Self { survival, mean, named: if mean > 0.0 { Some(named).filter(|named| !named.is_nan()) } else { Some(0.0) } }
    }

    pub fn has_bad_chance(self) -> bool {
        self.named.is_some_and(|named| !(0.0..=1.0 + 1e-9).contains(&named) || (named == 0.0 && self.mean >= 1e-100))
    }

    pub fn breaks(self, law: Law) -> bool {
        match law {
            Law::Poisson => false,
            Law::Bernoulli => self.mean > 1.001,
            Law::Fatal => self.named.is_some_and(|named| self.survival + named > self.survival.max(1.0) + 0.01),
        }
    }

    pub fn breeding(self, law: Law, includes_survival: bool) -> Breeding {
        let Self { survival, mean, named } = self;
        let per_survivor = |chance: f64| if survival > 0.0 { (chance / survival).min(1.0) } else { 0.0 };
        if law == Law::Bernoulli {
            let chance = named.unwrap_or(mean.min(1.0));
            return Breeding {
                mean,
                square: mean,
                of_survivors: per_survivor(mean),
                chance,
                barren: 1.0 - per_survivor(chance),
            };
        }
        let chance = named.map_or_else(|| -(-mean).exp_m1(), |named| named.min(1.0));
        if let Some(named) = named.filter(|_| law == Law::Fatal) {
            let of_breeders = if named > 0.0 { mean / named } else { mean };
            return Breeding { mean, square: mean + mean * of_breeders, of_survivors: 0.0, chance, barren: 1.0 };
        }
        let among_survivors = if includes_survival && named.is_some() { per_survivor(chance) } else { chance };
        Breeding { mean, square: mean + mean * mean, of_survivors: mean, chance, barren: 1.0 - among_survivors }
    }
}
