//! The Markov chain that an individual follows, either in one parameter set, or through size and environment together.
//!
//! Where years are independent, an individual's size says nothing about the year that it is about to meet. A population
//! is then counted by size alone, and moved by the mean kernel. What lies ahead of an individual still depends on the
//! present year, so the chain has a cell for each size in each year, and takes one step by that year's own kernels.

use super::seasons::Seasons;
use super::{Broods, Habit, Individual, NamedRates};
use crate::kernel::Kernel;
use crate::projection::{Direction, Part, Placed, Projection};
use crate::simd::{InstructionSet, sums};

/// How the parameter sets follow one another.
pub struct Years {
    /// Of the time, in the long run.
    pub shares: Vec<f64>,
    /// Of each set after each, column by column. `None` if years are independent.
    pub chances: Option<Vec<f64>>,
    /// Whether they are the steps of a run, over which results by size are averaged.
    pub are_steps: bool,
}

pub struct LifeCycle {
    /// For each sub-kernel.
    pub is_reproduction: Vec<bool>,
    /// For each sub-kernel, or empty if the laws of breeding are not needed.
    pub habits: Vec<Habit>,
    /// `None` if each parameter set has its own chain.
    pub years: Option<Years>,
    /// The last cells of the population, whose individuals are under way and not counted in its size.
    pub waiting: usize,
}

pub struct Chain {
    pub(super) survival: Projection,
    pub(super) reproduction: Projection,
    /// Only where the laws of breeding are known, and there are no years.
    pub(super) broods: Option<Broods>,
    /// The share and the chain of each year.
    pub(super) years: Vec<(f64, Chain)>,
    /// Of each year after each, unless they are independent.
    pub(super) chances: Option<Vec<f64>>,
    /// In place of the broods, where a step has seasons.
    pub(super) seasons: Option<Box<Seasons>>,
}

impl LifeCycle {
    /// How a sub-kernel's offspring come, if it has any.
    pub fn habit(&self, kernel: usize) -> Option<Habit> {
        self.habits.get(kernel).copied().filter(|_| self.reproduces(kernel))
    }

    pub(super) fn reproduces(&self, kernel: usize) -> bool {
        self.is_reproduction.get(kernel) == Some(&true)
    }

    /// `sets` has the sub-kernels of each parameter set.
    pub fn chains<'a>(
        &self,
        (set, size): (InstructionSet, usize),
        sets: &[Vec<Placed>],
        kernel: impl Fn(usize) -> &'a Kernel,
        named: impl Fn(usize) -> NamedRates,
    ) -> Vec<Chain> {
        let chain = |placed: &Vec<Placed>| {
            let count = placed.first().map_or(1, |own| own.season.count);
            let [survival, reproduction] = [false, true].map(|wanted| {
                let own = placed.iter().filter(|own| self.reproduces(own.kernel) == wanted);
                Projection::of_seasons(set, size, count, own.map(|own| own.block(&kernel)))
            });
            let describe = |kernel: usize| Some((self.habit(kernel)?, named(kernel)));
            let has_laws = !self.habits.is_empty();
            let broods = (has_laws && count == 1).then(|| Broods::new((set, size), placed, &kernel, describe));
            // The steps of a run are too many to be told apart through the seasons.
            let has_steps = self.years.as_ref().is_some_and(|years| years.are_steps);
            let seasons = (has_laws && count > 1 && !has_steps)
                .then(|| Seasons::new(self, &survival, placed, &kernel, &named).into());
            let reproduction = Projection::births_over(&survival, &reproduction);
            Chain {
                survival: Projection::in_sequence(survival),
                reproduction,
                broods,
                years: Vec::new(),
                chances: None,
                seasons,
            }
        };
        let chains = sets.iter().map(chain).collect();
        match &self.years {
            Some(years) => vec![years.joined(chains)],
            None => chains,
        }
    }
}

impl Years {
    fn joined(&self, mut chains: Vec<Chain>) -> Chain {
        let seasons: Option<Vec<Seasons>> = chains.iter_mut().map(|own| Some(*own.seasons.take()?)).collect();
        let seasons = seasons.map(|each| Seasons::through(self, each).into());
        let (set, size, count) = (chains[0].survival.set, chains[0].survival.size, chains.len());
        let join = |part: fn(&Chain) -> &Projection| match &self.chances {
            // Individuals move by this year's kernels, and then the year changes.
            Some(chances) => {
                let moves = chances.iter().enumerate().filter(|(_, chance)| **chance > 0.0).map(|(entry, &weight)| {
                    let (now, next) = (entry / count, entry % count);
                    Part { projection: part(&chains[now]), weight, from: now * size, to: next * size }
                });
                Projection::sum(set, size * count, moves)
            }
            None => Projection::sum(set, size, chains.iter().zip(&self.shares).map(|(own, &by)| part(own).times(by))),
        };
        let (survival, reproduction) = (join(|chain| &chain.survival), join(|chain| &chain.reproduction));
        let years = self.shares.iter().copied().zip(chains).collect();
        Chain { survival, reproduction, broods: None, years, chances: self.chances.clone(), seasons }
    }
}

impl Chain {
    /// The cells in which a population is counted.
    pub(super) fn size(&self) -> usize {
        self.survival.size
    }

    pub(super) fn has_independent_years(&self) -> bool {
        !self.years.is_empty() && self.chances.is_none()
    }

    pub(super) fn cells_in_a_year(&self) -> usize {
        self.years.first().map_or(self, |(_, year)| year).size()
    }

    /// The cells of the chain: one for each size in each year.
    pub(super) fn cells(&self) -> usize {
        self.cells_in_a_year() * self.years.len().max(1)
    }

    /// Whether a step is one fate and its broods.
    pub(super) fn has_individuals(&self) -> bool {
        self.years.first().map_or(self, |(_, year)| year).broods.is_some()
    }

    /// What an individual does in each cell of the chain.
    pub(super) fn individuals(&self) -> Vec<Individual<'_>> {
        let Some(broods) = &self.broods else {
            return self.years.iter().flat_map(|(_, year)| year.individuals()).collect();
        };
        self.survival_chances().into_iter().enumerate().map(|(cell, alive)| broods.individual(cell, alive)).collect()
    }

    pub(super) fn whole(&self) -> Projection {
        Projection::sum(self.survival.set, self.size(), [self.survival.times(1.0), self.reproduction.times(1.0)])
    }

    /// From a value for each cell of the chain, one for each cell in which its population is counted.
    pub(super) fn mean_over_years(&self, values: &[f64]) -> Vec<f64> {
        if !self.has_independent_years() {
            return values.to_vec();
        }
        let mut mean = vec![0.0; self.size()];
        for ((share, _), own) in self.years.iter().zip(values.chunks(self.size())) {
            sums::add_scaled(self.survival.set, &mut mean, *share, own);
        }
        mean
    }

    /// From each cell of the chain, the total worth of what a part gives in one step.
    fn expected(&self, part: fn(&Self) -> &Projection, worth: &[f64]) -> Vec<f64> {
        if !self.has_independent_years() {
            return part(self).product(Direction::Left, worth);
        }
        self.years.iter().flat_map(|(_, year)| part(year).product(Direction::Left, worth)).collect()
    }

    /// From each cell of the chain, the mean `worth` of an individual at the next census. The dead have none.
    pub(super) fn next_worth(&self, worth: &[f64]) -> Vec<f64> {
        self.expected(|chain| &chain.survival, worth)
    }

    pub(super) fn survival_chances(&self) -> Vec<f64> {
        self.next_worth(&vec![1.0; self.size()])
    }

    pub(super) fn fertility(&self) -> Vec<f64> {
        self.expected(|chain| &chain.reproduction, &vec![1.0; self.size()])
    }

    /// Survival, where only the share `kept` in each cell of the chain is followed any further.
    pub(super) fn thinned_survival(&self, kept: &[f64]) -> Projection {
        if !self.has_independent_years() {
            return self.survival.thinned(kept);
        }
        let thinned = self.years.iter().zip(kept.chunks(self.size()));
        let thinned: Vec<_> = thinned.map(|((share, year), kept)| (*share, year.survival.thinned(kept))).collect();
        Projection::sum(self.survival.set, self.size(), thinned.iter().map(|(share, own)| own.times(*share)))
    }
}
