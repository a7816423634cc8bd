//! What one individual does in one step. Life histories, their derivatives, generating functions and simulations all
//! read this description.
//!
//! It first meets a fate: it survives, dies by breeding, or dies otherwise. Given that, it has each of its broods or
//! not, independently, and a brood that it has is of a random size.

use super::real::Real;

/// A mesh may take survival plus the chance of fatal breeding this far above one.
const FATAL_SLACK: f64 = 0.01;

/// The same for a mean number of offspring that is to be a chance.
const BERNOULLI_SLACK: f64 = 1.001;

/// The tail of a brood's distribution is cut where its chances fall below this share of the largest.
const NEGLIGIBLE_TAIL: f64 = 1e-20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Law {
    Poisson,
    /// A survivor has one offspring or none.
    Bernoulli,
    /// A parent that breeds dies.
    Fatal,
}

/// The offspring that one event of breeding gives.
#[derive(Clone, Copy, Debug)]
pub struct Brood<T = f64> {
    pub law: Law,
    /// Whether the chance of breeding has survival among its factors.
    pub needs_survival: bool,
    /// Over all individuals, whether or not they breed.
    pub mean: T,
    /// The chance of breeding that the life cycle names.
    pub chance: Option<T>,
    /// The size parameter of a breeder's negative binomial. It is infinite for a Poisson number.
    pub dispersion: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Survives,
    /// It dies by having the brood at this position.
    DiesBreeding(usize),
    Dies,
}

/// The ways in which a life cycle can contradict the kernels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Contradiction {
    BadChance,
    BadDispersion,
    SeveralOffspring,
    SurvivingParents,
}

impl Contradiction {
    pub const ALL: [Self; 4] = [Self::BadChance, Self::BadDispersion, Self::SeveralOffspring, Self::SurvivingParents];

    pub fn in_words(self) -> &'static str {
        match self {
            Self::BadChance => "The chance of breeding is not a probability that depends on the present size alone",
            Self::BadDispersion => "The dispersion is not a positive number that depends on the present size alone",
            Self::SeveralOffspring => "The law allows one offspring, but the mean number is greater",
            Self::SurvivingParents => "Breeding is fatal, but parents survive",
        }
    }
}

#[derive(Clone, Copy)]
pub struct Individual<'a, T = f64> {
    pub survival: T,
    pub broods: &'a [Brood<T>],
}

/// The chance of either of two independent events. Small chances keep their digits.
fn either<T: Real>(a: T, b: T) -> T {
    a + b - a * b
}

fn per<T: Real>(total: T, count: T) -> T {
    if count.value() > 0.0 { total / count } else { 0.0.into() }
}

impl<T: Real> Brood<T> {
    /// The chance of having this brood, which may then be empty.
    pub fn event(&self) -> T {
        match (self.chance, self.law) {
            (Some(_), _) if self.mean.value() <= 0.0 => 0.0.into(),
            (Some(chance), _) => chance.at_most(1.0),
            (None, Law::Bernoulli) => self.mean,
            (None, _) => 1.0.into(),
        }
    }

    /// The mean number of a breeder's offspring.
    pub fn size(&self) -> T {
        if self.chance.is_none() && self.law == Law::Bernoulli { 1.0.into() } else { per(self.mean, self.event()) }
    }

    /// The chance that a breeder has any offspring of some kind, of which it expects `mean`.
    fn any_of(&self, mean: T) -> T {
        if self.law == Law::Bernoulli {
            return mean;
        }
        let crowding = mean.value() / self.dispersion;
        let log_none = if self.dispersion.is_finite() { -self.dispersion * crowding.ln_1p() } else { -mean.value() };
        mean.through(-log_none.exp_m1(), || log_none.exp() / (1.0 + crowding))
    }

    /// The first three factorial moments, where the brood is had with this `chance`.
    fn factorial_moments(&self, chance: T) -> [T; 3] {
        let size = self.size();
        let rise = |order: f64| T::from(if self.law == Law::Bernoulli { 0.0 } else { 1.0 + order / self.dispersion });
        let first = chance * size;
        let second = first * size * rise(1.0);
        [first, second, second * size * rise(2.0)]
    }
}

impl<T: Real> Individual<'_, T> {
    /// Each fate with its chance. Survival comes first.
    pub fn fates(&self) -> impl Iterator<Item = (Fate, T)> {
        let fatal = self.broods.iter().enumerate().filter(|(_, brood)| brood.law == Law::Fatal);
        let fatal = fatal.map(|(position, brood)| (Fate::DiesBreeding(position), brood.event()));
        let rest = fatal.clone().fold(T::from(1.0) - self.survival, |rest, (_, chance)| rest - chance);
        std::iter::once((Fate::Survives, self.survival)).chain(fatal).chain([(Fate::Dies, rest)])
    }

    /// Each brood, with the chance of having it for those that meet this fate. Eviction may leave fewer survivors than
    /// there are parents that must survive. The rest of those are among the dead, so that the mean is the kernel's.
    pub fn broods_given(&self, fate: Fate) -> impl Iterator<Item = (&Brood<T>, T)> {
        self.broods.iter().enumerate().map(move |(position, brood)| {
            let (event, survival) = (brood.event(), self.survival);
            let chance = match brood.law {
                Law::Fatal => f64::from(fate == Fate::DiesBreeding(position)).into(),
                Law::Poisson if !brood.needs_survival => event,
                _ if fate == Fate::Survives => per(event, survival).at_most(1.0),
                _ if event.value() > survival.value() => per(event - survival, T::from(1.0) - survival),
                _ => 0.0.into(),
            };
            (brood, chance)
        })
    }

    /// The first three raw moments of the number of offspring, for those that meet this fate.
    pub fn moments_given(&self, fate: Fate) -> [T; 3] {
        let [two, three] = [2.0, 3.0].map(T::from);
        let each = self.broods_given(fate).map(|(brood, chance)| brood.factorial_moments(chance));
        let [first, second, third] = each.fold([T::from(0.0); 3], |a, b| {
            [a[0] + b[0], a[1] + b[1] + two * a[0] * b[0], a[2] + b[2] + three * (a[1] * b[0] + a[0] * b[1])]
        });
        [first, second + first, third + three * second + first]
    }

    /// The first three raw moments of the number of offspring, and then the first two among survivors.
    pub fn moments(&self) -> [T; 5] {
        let mut moments = [T::from(0.0); 5];
        moments[0] = self.broods.iter().fold(moments[0], |mean, brood| mean + brood.mean);
        for (fate, chance) in self.fates() {
            let [first, second, third] = self.moments_given(fate);
            (moments[1], moments[2]) = (moments[1] + chance * second, moments[2] + chance * third);
            if fate == Fate::Survives {
                (moments[3], moments[4]) = (first, second);
            }
        }
        moments
    }

    /// The chance of breeding, and the share of survivors that have not bred. Where the life cycle names a chance, only
    /// that counts, so a clone is no first flowering. Elsewhere to breed is to have any offspring.
    pub fn breeding(&self) -> [T; 2] {
        let is_named = self.broods.iter().any(|brood| brood.chance.is_some());
        let given = |fate| {
            self.broods_given(fate).fold(T::from(0.0), |any, (brood, chance)| match brood.chance {
                Some(_) => either(any, chance),
                None if is_named => any,
                None => either(any, chance * brood.any_of(brood.size())),
            })
        };
        let chance = self.fates().fold(T::from(0.0), |total, (fate, chance)| total + chance * given(fate));
        [chance.at_most(1.0), T::from(1.0) - given(Fate::Survives)]
    }
}

impl Individual<'_> {
    pub fn contradiction(&self) -> Option<Contradiction> {
        let has_bad_chance = |brood: &Brood| {
            let is_bad = |chance: f64| !(0.0..=1.0 + 1e-9).contains(&chance) || (chance == 0.0 && brood.mean >= 1e-100);
            brood.chance.is_some_and(is_bad)
        };
        let broods = || self.broods.iter().filter(|brood| brood.mean > 0.0);
        let fatal: f64 = broods().filter(|brood| brood.law == Law::Fatal).map(Brood::event).sum();
        if broods().any(has_bad_chance) {
            Some(Contradiction::BadChance)
        } else if !broods().all(|brood| brood.dispersion > 0.0) {
            Some(Contradiction::BadDispersion)
        } else if broods()
            .any(|own| own.law == Law::Bernoulli && own.mean > BERNOULLI_SLACK * own.chance.unwrap_or(1.0))
        {
            Some(Contradiction::SeveralOffspring)
        } else {
            (self.survival + fatal > self.survival.max(1.0) + FATAL_SLACK).then_some(Contradiction::SurvivingParents)
        }
    }

    /// One less the generating function: the chance that the individual leaves anyone of some kind. `survivor` is the
    /// chance that it survives as one, and `offspring` gives the mean number of them in each brood.
    pub fn leaves_any(&self, survivor: f64, offspring: impl Fn(usize) -> f64) -> f64 {
        let given = |fate| {
            let itself = if fate == Fate::Survives { per(survivor, self.survival) } else { 0.0 };
            self.broods_given(fate).enumerate().fold(itself, |any, (position, (brood, chance))| {
                either(any, chance * brood.any_of(per(offspring(position), brood.event())))
            })
        };
        self.fates().map(|(fate, chance)| chance * given(fate)).sum::<f64>().clamp(0.0, 1.0)
    }

    /// The chances of 0, 1, ... offspring, up to `most`: among survivors, and then together with death.
    pub fn distributions(&self, most: usize) -> [Vec<f64>; 2] {
        let sizes: Vec<Vec<f64>> = self.broods.iter().map(|brood| brood.distribution(most)).collect();
        let [mut of_survivors, mut with_death] = [Vec::new(), Vec::new()];
        for (fate, fate_chance) in self.fates() {
            let mut given = vec![1.0];
            for ((_, chance), sizes) in self.broods_given(fate).zip(&sizes).filter(|((_, chance), _)| *chance > 0.0) {
                let mut own: Vec<f64> = sizes.iter().map(|size| chance * size).collect();
                own[0] += (1.0 - chance).max(0.0);
                given = convolved(&given, &own, most);
            }
            if fate == Fate::Survives {
                of_survivors = given;
            } else {
                with_death.resize(with_death.len().max(given.len()), 0.0);
                with_death.iter_mut().zip(given).for_each(|(total, own)| *total += fate_chance.max(0.0) * own);
            }
        }
        [of_survivors, with_death]
    }
}

impl Brood {
    /// The chances that a breeder has 0, 1, ... offspring, up to `most`.
    fn distribution(&self, most: usize) -> Vec<f64> {
        let (mean, dispersion) = (self.size(), self.dispersion);
        if self.law == Law::Bernoulli {
            return vec![(1.0 - mean).max(0.0), mean.min(1.0)];
        }
        let crowding = mean / dispersion;
        // In logs, since the chance of none underflows in a large brood.
        let mut log_chance = if dispersion.is_finite() { -dispersion * crowding.ln_1p() } else { -mean };
        let (mut chances, mut largest) = (Vec::new(), log_chance);
        while chances.len() <= most && (chances.is_empty() || log_chance > largest + NEGLIGIBLE_TAIL.ln()) {
            let count = chances.len() as f64;
            chances.push(log_chance.exp());
            log_chance += (mean * (1.0 + count / dispersion) / ((count + 1.0) * (1.0 + crowding))).ln();
            largest = largest.max(log_chance);
        }
        chances
    }
}

fn convolved(a: &[f64], b: &[f64], most: usize) -> Vec<f64> {
    let mut sums = vec![0.0; (a.len() + b.len() - 1).min(most + 1)];
    for (shift, a) in a.iter().enumerate().take(sums.len()) {
        crate::interrupt::count_work(b.len());
        sums[shift..].iter_mut().zip(b).for_each(|(sum, b)| *sum += a * b);
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moments_and_generating_function_are_those_of_the_distribution() {
        let brood =
            |law, needs_survival, mean, chance, dispersion| Brood { law, needs_survival, mean, chance, dispersion };
        let broods = [
            brood(Law::Fatal, false, 2.0, Some(0.2), 1.5),
            brood(Law::Poisson, true, 0.9, Some(0.3), f64::INFINITY),
            brood(Law::Poisson, true, 0.9, Some(0.7), f64::INFINITY),
            brood(Law::Poisson, false, 0.4, None, 3.0),
            brood(Law::Bernoulli, false, 0.1, None, f64::INFINITY),
        ];
        let individual = Individual { survival: 0.5, broods: &broods };
        let [alive, dead] = individual.distributions(2000);
        let sum = |chances: &[f64], of: &dyn Fn(f64) -> f64| -> f64 {
            chances.iter().enumerate().map(|(count, chance)| chance * of(count as f64)).sum()
        };
        let mean = |of: &dyn Fn(f64) -> f64| 0.5 * sum(&alive, of) + sum(&dead, of);
        for (power, moment) in (1..).zip(&individual.moments()[..3]) {
            assert!((mean(&|count| count.powi(power)) / moment - 1.0).abs() < 1e-10);
        }
        let leaves = individual.leaves_any(0.0, |position| 0.25 * broods[position].mean);
        assert!((1.0 - mean(&|count| 0.75f64.powf(count)) - leaves).abs() < 1e-12);
    }
}
