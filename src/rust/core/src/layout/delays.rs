//! Delays, as lines of waiting states. A delayed sub-kernel leads into a copy of its destination, from which identity
//! sub-kernels carry its output one place nearer in each step. The waiting states come last in the population, and
//! are not counted in its size.

use super::{Layout, Link, Outline, Season, State, SubKernel};
use crate::error::{Problem, Result, brief};
use crate::limits::MAX_KERNELS;
use crate::memory::check_room;
use crate::syntax::Name;
use std::collections::{BTreeMap, BTreeSet};

/// What those in a waiting state wait for.
#[derive(Clone, Copy, Debug)]
pub struct Wait {
    pub destination: usize,
    /// Until they are there.
    pub steps: usize,
}

/// The states that wait for one destination, after leaving in one season.
struct Line {
    destination: usize,
    season: usize,
    /// The position of the state with one step to go. Those with more follow it.
    first: usize,
    length: usize,
}

fn check_distinct<'a>(mut names: impl Iterator<Item = &'a Name>) -> Result<()> {
    let mut seen = BTreeSet::new();
    names.find(|&name| !seen.insert(name)).map_or(Ok(()), |name| {
        let message = format!("A delay needs the name `{name}`, which the model already uses.");
        Err(Problem::new("bad_delay", message).hint("Give that state or kernel another name."))
    })
}

impl Layout {
    pub(super) fn with_delays(mut self, outline: &Outline) -> Result<Self> {
        let delay = |kernel: &SubKernel| outline.kernels[kernel.definition].delay;
        let mut lengths: BTreeMap<(usize, usize), usize> = BTreeMap::new();
        if outline.kernels.iter().all(|kernel| kernel.delay == 0) {
            return Ok(self);
        }
        for link in self.levels.iter().flat_map(|level| &level.links) {
            let kernel = &self.kernels[link.kernel];
            let length = lengths.entry((link.to, kernel.season.position)).or_default();
            *length = delay(kernel).max(*length);
        }
        lengths.retain(|_, length| *length > 0);
        self.check_waiting_room(&lengths)?;
        let lines: BTreeMap<_, _> =
            lengths.into_iter().map(|(key, length)| (key, self.add_line(key, length))).collect();
        for link in self.levels.iter_mut().flat_map(|level| &mut level.links) {
            let kernel = &self.kernels[link.kernel];
            if delay(kernel) > 0 {
                link.to = lines[&(link.to, kernel.season.position)].first + delay(kernel) - 1;
            }
        }
        let waits = self.waiting_links(lines.values(), outline.kernels.len());
        self.levels.iter_mut().for_each(|level| level.links.extend(&waits));
        check_distinct(self.state_names.iter())?;
        check_distinct(self.kernels.iter().map(|kernel| &kernel.name))?;
        Ok(self)
    }

    fn check_waiting_room(&self, lengths: &BTreeMap<(usize, usize), usize>) -> Result<()> {
        let states: f64 = lengths.values().map(|&length| length as f64).sum();
        if states * (self.levels.len() * self.season_count()) as f64 > MAX_KERNELS as f64 {
            let message = format!("The delays need {} waiting states in each parameter set.", brief(states));
            return Err(
                Problem::new("too_large", message).hint("Shorten them in `define_delay()`, or use a longer step.")
            );
        }
        let cells = lengths.iter().map(|((state, _), length)| self.states[*state].cells * length);
        check_room(4 * cells.sum::<usize>(), "the waiting states")
    }

    fn add_line(&mut self, (destination, season): (usize, usize), length: usize) -> Line {
        let first = self.states.len();
        let after = self.seasons.as_ref().map(|seasons| format!("_{}", seasons.levels[season])).unwrap_or_default();
        for steps in 1..=length {
            let wait = Some(Wait { destination, steps });
            self.states.push(State { offset: self.size(), wait, ..self.states[destination].clone() });
            for names in self.populations.iter_mut().chain([&mut self.state_names]) {
                names.push(format!("{}{after}_wait_{steps}", names[destination]).into());
            }
        }
        Line { destination, season, first, length }
    }

    /// A line moves up in its own season, and stands still in the others.
    fn waiting_links<'a>(&mut self, lines: impl Iterator<Item = &'a Line>, definition: usize) -> Vec<Link> {
        let (mut links, mut kernels) = (Vec::new(), BTreeMap::new());
        for (line, season) in
            lines.flat_map(|line| (0..self.season_count()).map(move |own| (line, own))).collect::<Vec<_>>()
        {
            let own = self.states[line.destination].trait_index;
            let kernel = *kernels.entry((own, season)).or_insert_with(|| self.add_identity(own, season, definition));
            links.extend((line.first..line.first + line.length).map(|from| match from {
                _ if season != line.season => Link { kernel, from, to: from },
                _ if from == line.first => Link { kernel, from, to: line.destination },
                _ => Link { kernel, from, to: from - 1 },
            }));
        }
        links
    }

    fn add_identity(&mut self, trait_index: usize, season: usize, definition: usize) -> usize {
        let season = Season { position: season, count: self.season_count() };
        let assignment: Vec<(Name, Name)> =
            self.seasons.iter().map(|index| (index.name.clone(), index.levels[season.position].clone())).collect();
        let (own, suffix) = (&self.traits[trait_index], assignment.first().map(|(_, level)| format!("_{level}")));
        self.kernels.push(SubKernel {
            name: format!("wait_{}{}", own.name, suffix.unwrap_or_default()).into(),
            definition,
            assignment,
            start_trait: trait_index,
            end_trait: trait_index,
            rows: own.cells(),
            cols: own.cells(),
            share: None,
            season,
            is_wait: true,
            ..self.kernels[0].clone()
        });
        self.kernels.len() - 1
    }

    /// The cells that count towards the size of one population. They come first in its vector.
    pub fn counted(&self) -> usize {
        self.states.iter().find(|state| state.wait.is_some()).map_or(self.size(), |state| state.offset)
    }

    /// Whether a cell among those of all populations is counted.
    pub fn is_counted(&self) -> impl Fn(usize) -> bool + use<> {
        let (size, counted) = (self.size(), self.counted());
        move |cell| cell % size < counted
    }

    /// The sub-kernels that the user wrote. Those of waiting follow them.
    pub fn written_kernels(&self) -> &[SubKernel] {
        &self.kernels[..self.kernels.partition_point(|kernel| !kernel.is_wait)]
    }

    /// A link as it would be in the model without delays, which has no waiting.
    pub fn undelayed(&self, link: &Link) -> Option<Link> {
        let to = self.states[link.to].wait.map_or(link.to, |wait| wait.destination);
        (!self.kernels[link.kernel].is_wait).then_some(Link { to, ..*link })
    }
}
