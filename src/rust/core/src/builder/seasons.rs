//! The kernels of a season read the population as that season begins. So they are built in turn, and each season
//! moves the population on for the next.

use super::{Builder, Built, Inputs};
use crate::layout::Link;
use crate::projection::{Direction, Projection};
use crate::threads::Threads;

impl Builder {
    /// The population as each season began, end to end, as far as this step has been built.
    pub fn seasons_begun(&self) -> &[f64] {
        &self.seasons_begun
    }

    /// Gives a season the population that it meets, where that is not what the earlier kernels lead one to expect.
    pub fn begin_season(&mut self, season: usize, population: &[f64]) {
        self.seasons_begun.resize(season * population.len(), 0.0);
        self.seasons_begun.extend_from_slice(population);
    }

    /// Does some `work` with inputs that have the population of every season up to the `last`.
    pub(super) fn in_season(
        &mut self,
        last: usize,
        inputs: Inputs,
        work: impl FnOnce(&mut Self, Inputs) -> Built<()>,
    ) -> Built<()> {
        let length = inputs.population.len();
        if self.seasons_begun.is_empty() {
            self.begin_season(0, inputs.population);
        }
        for season in self.seasons_begun.len() / length - 1..last {
            let begun = self.seasons_begun.clone();
            let next = self.take_season(season, Inputs { population: &begun, ..inputs })?;
            self.seasons_begun.extend(next);
        }
        let begun = self.seasons_begun.clone();
        work(self, Inputs { population: &begun, ..inputs })
    }

    /// The populations after a season. They are the last of those in the `inputs` as it begins.
    fn take_season(&mut self, season: usize, inputs: Inputs) -> Built<Vec<f64>> {
        let layout = self.plan.layout.clone();
        let (length, mut next) = (inputs.population.len() / (season + 1), Vec::new());
        for (own, now) in inputs.population[season * length..].chunks(layout.size()).enumerate() {
            let links: Vec<Link> = self.links_of(inputs.level.unwrap_or(own));
            let links = || links.iter().filter(|link| layout.kernels[link.kernel].season.position == season);
            self.build_kernels(&crate::layout::kernels_of(links()), inputs, Threads::ONE)?;
            let projection = Projection::of_links(self.set, &layout, links(), |kernel| self.kernel(kernel));
            next.extend(projection.product(Direction::Right, now));
        }
        Ok(next)
    }

    /// Those of a parameter set, without its delays if they are skipped.
    pub fn links_of(&self, level: usize) -> Vec<Link> {
        let layout = &self.plan.layout;
        let links = layout.levels[level].links.iter();
        links.filter_map(|link| if self.skips_delays { layout.undelayed(link) } else { Some(*link) }).collect()
    }
}
