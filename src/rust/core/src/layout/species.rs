//! Which species each state belongs to, and the part of a layout that is one species' own.

use super::{Index, Layout, Link, State};
use crate::error::{Problem, Result};
use crate::syntax::Name;

/// What `define_species()` declares: an index, or the species of some traits.
#[derive(Clone, Debug, Default)]
pub struct Species {
    pub index: Option<Index>,
    /// A trait, and its species.
    pub traits: Vec<(Name, Name)>,
    /// The one species that is kept, where an analysis takes each in turn.
    pub only: Option<Name>,
}

impl Layout {
    /// Gives each state the species of its trait. One that was not named, such as a seed bank, has that of the states
    /// that it is linked with.
    pub(super) fn name_species(&mut self, traits: &[(Name, Name)]) -> Result<()> {
        if traits.is_empty() {
            return Ok(());
        }
        for (name, species) in traits {
            let mut own =
                self.states.iter_mut().filter(|state| self.traits[state.trait_index].name == *name).peekable();
            if own.peek().is_none() {
                let message = format!("Species `{species}` has the state `{name}`, which the model does not have.");
                return Err(Problem::new("bad_species", message).hint("Call `define_species()` again."));
            }
            own.for_each(|state| state.species = Some(species.clone()));
        }
        let is_named: Vec<bool> = self.states.iter().map(|state| state.species.is_some()).collect();
        let ends: Vec<(usize, usize)> = (self.levels.iter().flat_map(|level| &level.links))
            .flat_map(|link| [(link.from, link.to), (link.to, link.from)])
            .filter(|&(_, other)| !is_named[other])
            .collect();
        while let Some(&(known, other)) = (ends.iter())
            .find(|&&(known, other)| self.states[known].species.is_some() && self.states[other].species.is_none())
        {
            self.states[other].species = self.states[known].species.clone();
        }
        let is_shared = |&&(known, other): &&(usize, usize)| self.states[known].species != self.states[other].species;
        let unclear = (self.states.iter().position(|state| state.species.is_none()).map(|state| (state, "no species")))
            .or(ends.iter().find(is_shared).map(|&(_, state)| (state, "several species")));
        let Some((state, reason)) = unclear else { return Ok(()) };
        let name = &self.traits[self.states[state].trait_index].name;
        Err(Problem::new(
            "bad_species",
            format!("State `{name}` was given no species, and kernels link it with {reason}."),
        )
        .hint("Name it in `define_species()`, under a species of its own if need be."))
    }

    /// The layout with one species' states, and the links among those. Every sub-kernel keeps its position.
    pub(super) fn cut_to(mut self, species: &Name) -> Self {
        let is_kept: Vec<bool> = self.states.iter().map(|state| state.species.as_ref() == Some(species)).collect();
        let positions: Vec<usize> =
            is_kept.iter().scan(0, |count, &kept| Some(std::mem::replace(count, *count + usize::from(kept)))).collect();
        keep(&mut self.states, &is_kept);
        keep(&mut self.state_names, &is_kept);
        self.populations.iter_mut().for_each(|names| keep(names, &is_kept));
        let mut size = 0;
        for State { offset, cells, species, wait, .. } in &mut self.states {
            wait.iter_mut().for_each(|wait| wait.destination = positions[wait.destination]);
            (*offset, *species) = (size, None);
            size += *cells;
        }
        for level in &mut self.levels {
            level.links.retain(|link| is_kept[link.from] && is_kept[link.to]);
            for Link { from, to, .. } in &mut level.links {
                (*from, *to) = (positions[*from], positions[*to]);
            }
        }
        self
    }
}

fn keep<T>(of_states: &mut Vec<T>, is_kept: &[bool]) {
    let mut is_kept = is_kept.iter();
    of_states.retain(|_| is_kept.next() == Some(&true));
}
