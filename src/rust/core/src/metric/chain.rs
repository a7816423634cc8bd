//! The Markov chain that an individual follows, either in one parameter set, or through size and environment together.
//!
//! Where years are independent, an individual's size says nothing about the year that it is about to meet. A population
//! is then counted by size alone, and moved by the mean kernel. What lies ahead of an individual still depends on the
//! present year, so the chain has a cell for each size in each year, and takes one step by that year's own kernels.

use crate::kernel::Kernel;
use crate::projection::{Block, Direction, Part, Placed, Projection};
use crate::simd::{InstructionSet, sums};
use crate::simulate::Law;

/// How the parameter sets follow one another.
pub struct Years {
    /// Of the time, in the long run.
    pub shares: Vec<f64>,
    /// Of each set after each, column by column. `None` if years are independent.
    pub chances: Option<Vec<f64>>,
}

pub struct LifeCycle {
    /// For each sub-kernel.
    pub is_reproduction: Vec<bool>,
    pub law: Law,
    /// Whether the chance of breeding has survival among its factors.
    pub includes_survival: bool,
    /// `None` if each parameter set has its own chain.
    pub years: Option<Years>,
}

pub struct Chain {
    pub(super) survival: Projection,
    pub(super) reproduction: Projection,
    /// The chance of breeding in each cell of the chain, or NaN where no kernel defines it.
    pub(super) breeding: Vec<f64>,
    /// Where years are independent, the share and the chain of each.
    years: Vec<(f64, Chain)>,
}

impl LifeCycle {
    /// `sets` has the sub-kernels of each parameter set, and `breeding` the chance in each column of those that have one.
    pub fn chains<'a>(
        &self,
        (set, size): (InstructionSet, usize),
        sets: &[Vec<Placed>],
        kernel: impl Fn(usize) -> &'a Kernel,
        breeding: &[Option<Vec<f64>>],
    ) -> Vec<Chain> {
        let chain = |placed: &Vec<Placed>| {
            let part = |is_reproduction: bool| {
                let own = placed
                    .iter()
                    .filter(|own| (self.is_reproduction.get(own.kernel) == Some(&true)) == is_reproduction);
                Projection::new(
                    set,
                    size,
                    own.map(|own| Block { kernel: kernel(own.kernel), from: own.from, to: own.to }),
                )
            };
            let mut chances = vec![f64::NAN; size];
            for (from, own) in placed.iter().filter_map(|own| Some((own.from, breeding.get(own.kernel)?.as_ref()?))) {
                chances[from..].iter_mut().zip(own).for_each(|(chance, own)| *chance = *own);
            }
            Chain { survival: part(false), reproduction: part(true), breeding: chances, years: Vec::new() }
        };
        let chains = sets.iter().map(chain).collect();
        match &self.years {
            Some(years) => vec![years.joined(chains)],
            None => chains,
        }
    }
}

impl Years {
    fn joined(&self, chains: Vec<Chain>) -> Chain {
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
        let breeding = chains.iter().flat_map(|chain| chain.breeding.iter().copied()).collect();
        let years = self.shares.iter().copied().zip(chains).filter(|_| self.chances.is_none()).collect();
        Chain { survival, reproduction, breeding, years }
    }
}

impl Chain {
    /// The cells in which a population is counted.
    pub(super) fn size(&self) -> usize {
        self.survival.size
    }

    pub(super) fn has_independent_years(&self) -> bool {
        !self.years.is_empty()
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
