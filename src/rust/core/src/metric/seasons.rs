//! Breeding in a step with seasons. What an individual does in one season bears on the next, so the step is not one
//! fate and its broods. The lives are followed through a chain that has a cell for each size in each season instead,
//! and are read off at the census.

use super::{Broods, Chain, LifeCycle, NamedRates, Years};
use crate::kernel::Kernel;
use crate::projection::{Direction, Part, Placed, Projection};

pub(super) struct Seasons {
    /// Its broods are those of the offspring that live to the census. With years, it has all cells for each.
    pub recruiting: Chain,
    /// Its broods are whole, and join the population as the next season begins. It is absent where years change.
    pub branching: Option<Chain>,
    pub count: usize,
    /// The cells of one season.
    size: usize,
    /// The share of each year, if they are independent, so that a population is counted by size alone.
    shares: Option<Vec<f64>>,
}

impl Seasons {
    /// `survival` has that of each season.
    pub fn new<'a>(
        cycle: &LifeCycle,
        survival: &[Projection],
        placed: &[Placed],
        kernel: impl Fn(usize) -> &'a Kernel,
        named: impl Fn(usize) -> NamedRates,
    ) -> Self {
        let (set, size, count) = (survival[0].set, survival[0].size, survival.len());
        let in_cycle = |own: &Placed| Placed {
            from: own.from + own.season.position * size,
            to: own.to + (own.season.position + 1) % count * size,
            ..*own
        };
        let placed: Vec<Placed> = placed.iter().map(in_cycle).collect();
        let [moves, births] = [false, true].map(|wanted| {
            let own = placed.iter().filter(|own| cycle.reproduces(own.kernel) == wanted);
            Projection::new(set, size * count, own.map(|own| own.block(&kernel).1))
        });
        // From the end of each season, the chance of living to the census.
        let mut lasting = Projection::in_sequence(survival.to_vec()).in_each_season(Direction::Left, &vec![1.0; size]);
        lasting.rotate_right(1);
        let chain = |worth: &[f64]| {
            let describe = |kernel: usize| Some((cycle.habit(kernel)?, named(kernel)));
            let broods = Some(Broods::counting(set, worth, &placed, &kernel, describe));
            let (survival, reproduction) = (moves.clone(), births.clone());
            Chain { survival, reproduction, broods, years: Vec::new(), chances: None, seasons: None }
        };
        Self {
            recruiting: chain(&lasting.concat()),
            branching: Some(chain(&vec![1.0; size * count])),
            count,
            size,
            shares: None,
        }
    }

    /// The year changes only at the census.
    pub fn through(years: &Years, each: Vec<Self>) -> Self {
        let Self { count, size, .. } = each[0];
        let (set, cells, sets) = (each[0].recruiting.survival.set, size * count, each.len());
        let chances = years.chances.clone().unwrap_or_else(|| years.shares.repeat(sets));
        let is_last: Vec<f64> = (0..cells).map(|cell| f64::from(cell >= cells - size)).collect();
        let is_earlier: Vec<f64> = is_last.iter().map(|is_last| 1.0 - is_last).collect();
        let [last, earlier] = [is_last, is_earlier]
            .map(|kept| each.iter().map(|own| own.recruiting.survival.thinned(&kept)).collect::<Vec<_>>());
        let within = earlier.iter().zip(0..).map(|(projection, now)| Part {
            projection,
            weight: 1.0,
            from: now * cells,
            to: now * cells,
        });
        let between = chances.iter().enumerate().filter(|(_, chance)| **chance > 0.0).map(|(entry, &weight)| {
            let (now, next) = (entry / sets, entry % sets);
            Part { projection: &last[now], weight, from: now * cells, to: next * cells }
        });
        let recruiting = Chain {
            survival: Projection::sum(set, cells * sets, within.chain(between)),
            // The analyses of this chain read the broods alone.
            reproduction: Projection { set, size: cells * sets, groups: Vec::new() },
            broods: None,
            years: years.shares.iter().copied().zip(each.into_iter().map(|own| own.recruiting)).collect(),
            chances: Some(chances),
            seasons: None,
        };
        Self { recruiting, branching: None, count, size, shares: years.chances.is_none().then(|| years.shares.clone()) }
    }

    /// A population at the census, in the cells of the chain.
    pub fn spread(&self, counts: &[f64]) -> Vec<f64> {
        let by_year: Vec<f64> = match &self.shares {
            Some(shares) => shares.iter().flat_map(|share| counts.iter().map(move |count| count * share)).collect(),
            None => counts.to_vec(),
        };
        let later = vec![0.0; self.size * (self.count - 1)];
        by_year.chunks(self.size).flat_map(|own| own.iter().chain(&later)).copied().collect()
    }

    pub fn is_at_census(&self, cell: usize) -> bool {
        (cell / self.size).is_multiple_of(self.count)
    }

    /// From a value for each cell of the chain, those at the census of each year.
    pub fn at_census(&self, values: &[f64]) -> Vec<f64> {
        values.chunks(self.size).step_by(self.count).flatten().copied().collect()
    }

    /// The reverse of `spread()`, for counts.
    pub fn counted(&self, counts: &[f64]) -> Vec<f64> {
        let by_year = self.at_census(counts);
        match self.shares {
            Some(_) => (0..self.size).map(|cell| by_year.iter().skip(cell).step_by(self.size).sum()).collect(),
            None => by_year,
        }
    }

    /// For each size in each year, whether it is marked in any season.
    pub fn in_any_season(&self, is_marked: &[bool]) -> Vec<bool> {
        let of_year = |own: &[bool]| {
            (0..self.size).map(|cell| own.iter().skip(cell).step_by(self.size).any(|&is| is)).collect::<Vec<_>>()
        };
        is_marked.chunks(self.size * self.count).flat_map(of_year).collect()
    }
}
