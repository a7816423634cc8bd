//! The analyses of breeding where a step has seasons, through the chain of `metric/seasons.rs`.

use super::{Found, Life, Stop, columns_of, zipped};
use crate::error::Problem;
use crate::metric::seasons::Seasons;
use crate::metric::{Chain, Fault, Individual, Kind, Start};

pub(super) fn not_built() -> Problem {
    Problem::new("not_built", "With seasons, this analysis of breeding is not built for this kind of model.").hint(
        "`life_table()` and `net_reproductive_rate()` work, and `simulate(demographic = TRUE)` follows individuals.",
    )
}

impl<'a> Life<'a> {
    /// Follows the same cohort through one of the chains of the seasons.
    fn through<T>(
        &mut self,
        seasons: &Seasons,
        chain: &'a Chain,
        work: impl FnOnce(&mut Self) -> Found<T>,
    ) -> Found<T> {
        let cohort = self.cohort.as_deref().map(|cohort| seasons.spread(cohort));
        let mut life = Life { chain, cycle: self.cycle, cohort, warnings: Vec::new() };
        let found = work(&mut life);
        let in_step = |fault: Fault| Fault { cells: seasons.in_any_season(&fault.cells), ..fault };
        self.warnings.extend(life.warnings.into_iter().map(in_step));
        found.map_err(|stop| if let Stop::Fault(fault) = stop { Stop::Fault(in_step(fault)) } else { stop })
    }

    pub(super) fn offspring_by_season(&mut self, seasons: &'a Seasons, kind: &Kind) -> Found<Vec<Vec<f64>>> {
        let columns = self.through(seasons, &seasons.recruiting, |life| life.analyse_cohort(kind, &Start::EachCell))?;
        Ok(if self.cohort.is_some() { columns } else { columns.iter().map(|own| seasons.at_census(own)).collect() })
    }

    pub(super) fn extinction_by_season(
        &mut self,
        seasons: &'a Seasons,
        start: &Start,
        steps: usize,
    ) -> Found<Vec<Vec<f64>>> {
        let counts = if let Start::Given(counts) = start { counts } else { self.cohort()? };
        let (start, kind) = (Start::Given(seasons.spread(counts)), Kind::Extinction { steps: steps * seasons.count });
        let chain = seasons.branching.as_ref().ok_or_else(not_built)?;
        let columns = self.through(seasons, chain, |life| life.analyse_cohort(&kind, &start))?;
        Ok(vec![columns[0].iter().step_by(seasons.count).copied().collect()])
    }

    /// As `first_breeders()`, at the census before the season in which they breed.
    pub(super) fn first_breeders_by_season(&mut self, seasons: &'a Seasons) -> Found<[Vec<f64>; 2]> {
        self.through(seasons, &seasons.recruiting, |life| {
            let [now, kept] = &columns_of(life.individuals()?.iter().map(Individual::breeding))[..] else {
                unreachable!("`breeding()` gives two chances")
            };
            // The chance of breeding before the next census, found backward from the last season.
            let mut chance = now.clone();
            for _ in 1..seasons.count {
                let mut later = chance;
                later
                    .iter_mut()
                    .enumerate()
                    .filter(|(cell, _)| seasons.is_at_census(*cell))
                    .for_each(|(_, own)| *own = 0.0);
                chance =
                    zipped(now, &zipped(&life.chain.next_worth(&later), kept, |later, kept| later * kept), |a, b| {
                        a + b
                    });
            }
            let [visits, by_season] = life.visits(life.cohort()?, Some(kept))?;
            let by_step =
                zipped(&visits, &by_season, |visits, by_age| visits + (by_age - visits) / seasons.count as f64);
            Ok([visits, by_step]
                .map(|visits| seasons.counted(&zipped(&chance, &visits, |chance, visits| chance * visits))))
        })
    }
}
