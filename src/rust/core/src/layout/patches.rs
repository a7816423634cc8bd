//! Joins the parameter sets of one index into one population. Each patch has its own copy of every
//! state. A kernel that moves becomes one sub-kernel for each route that it takes, which carries the
//! route's share, so that nothing further on needs to know of patches. Species are joined like patches
//! that no route connects.

use super::indices::{Index, level_of};
use super::{Assignment, Layout, Level, Link, Outline, State, SubKernel};
use crate::error::{Problem, Result};
use crate::limits::MAX_KERNELS;
use crate::syntax::Name;
use rustc_hash::FxHashMap;

/// The share of a kernel's output in one patch that arrives in another, or stays.
#[derive(Clone, Copy, Debug)]
pub struct Route {
    pub from: usize,
    pub to: usize,
    pub share: f64,
}

/// What a sub-kernel of a route is of the kernel as it was written.
#[derive(Clone, Copy, Debug)]
pub struct Share {
    pub value: f64,
    /// Whether the sub-kernel before it is a share of the same one.
    pub is_repeat: bool,
}

/// What the levels of a joined index are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Joined {
    Patches,
    Species,
}

struct Patches<'a> {
    role: Joined,
    index: &'a Index,
    positions: FxHashMap<&'a Name, usize>,
}

/// For an original sub-kernel that moves and a patch, the new sub-kernels and where they lead.
type Exits = FxHashMap<(usize, usize), Vec<(usize, usize)>>;

impl Patches<'_> {
    fn of(&self, assignment: &Assignment) -> Option<usize> {
        self.positions.get(level_of(assignment, &self.index.name)?).copied()
    }

    fn mismatch(&self) -> Problem {
        let (class, one, all) = match self.role {
            Joined::Patches => ("bad_patches", "patch", "patches"),
            Joined::Species => ("bad_species", "species", "species"),
        };
        Problem::new(class, format!("The parameter sets do not match the {all} of `{}`.", self.index.name))
            .hint(format!("Call `define_{all}()` after the last kernel, and keep every {one} out of `drop_levels`."))
    }

    /// For each combination of the other indices, the parameter set of each patch.
    fn groups(&self, levels: &[Level]) -> Result<Vec<(Assignment, Vec<usize>)>> {
        let mut groups: Vec<(Assignment, Vec<Option<usize>>)> = Vec::new();
        let mut known: FxHashMap<Assignment, usize> = FxHashMap::default();
        for (position, level) in levels.iter().enumerate() {
            let patch = self.of(&level.assignment).ok_or_else(|| self.mismatch())?;
            let rest: Assignment =
                level.assignment.iter().filter(|(index, _)| *index != self.index.name).cloned().collect();
            let group = *known.entry(rest.clone()).or_insert_with(|| {
                groups.push((rest, vec![None; self.index.levels.len()]));
                groups.len() - 1
            });
            groups[group].1[patch] = Some(position);
        }
        let complete = |(rest, members): (_, Vec<_>)| Some((rest, members.into_iter().collect::<Option<_>>()?));
        groups.into_iter().map(complete).collect::<Option<_>>().ok_or_else(|| self.mismatch())
    }

    /// The new sub-kernels, the new position of each that stays, and the exits of each that moves.
    fn split(&self, old: &[SubKernel], routes: &[&[Route]]) -> Result<(Vec<SubKernel>, Vec<usize>, Exits)> {
        let (mut kernels, mut positions, mut exits) = (Vec::new(), Vec::new(), Exits::default());
        for (original, kernel) in old.iter().enumerate() {
            let (first, all, home) = (kernels.len(), routes[kernel.definition], self.of(&kernel.assignment));
            positions.push(first);
            kernels.extend(all.is_empty().then(|| kernel.clone()));
            let before = |patch: usize| all.partition_point(|route| route.from < patch);
            for route in home.map_or(all, |home| &all[before(home)..before(home + 1)]) {
                let [Some(from), Some(to)] = [route.from, route.to].map(|patch| self.index.levels.get(patch)) else {
                    return Err(self.mismatch());
                };
                let start = if home.is_some() { String::new() } else { format!("_{from}") };
                exits.entry((original, route.from)).or_default().push((kernels.len(), route.to));
                kernels.push(SubKernel {
                    name: format!("{}{start}_to_{to}", kernel.name).into(),
                    share: Some(Share { value: route.share, is_repeat: kernels.len() > first }),
                    ..kernel.clone()
                });
            }
            if kernels.len() > MAX_KERNELS {
                let message = format!("The routes between patches give more than {MAX_KERNELS} sub-kernels.");
                return Err(Problem::new("too_large", message).hint("Set negligible shares in `dispersal` to zero."));
            }
        }
        Ok((kernels, positions, exits))
    }
}

impl Layout {
    pub(super) fn joined(self, index: &Index, role: Joined, outline: &Outline) -> Result<Self> {
        // Those of each kernel of the outline, in the order of the patches that they leave.
        let routes: Vec<&[Route]> = outline
            .kernels
            .iter()
            .map(|kernel| if role == Joined::Patches { &kernel.routes[..] } else { &[] })
            .collect();
        let patches = Patches { role, index, positions: index.levels.iter().zip(0..).collect() };
        let groups = patches.groups(&self.levels)?;
        let (kernels, positions, exits) = patches.split(&self.kernels, &routes)?;
        let (size, count) = (self.size(), self.states.len());
        let join = |(rest, members): &(Assignment, Vec<usize>)| {
            let mut links = Vec::new();
            for (patch, &member) in members.iter().enumerate() {
                for link in &self.levels[member].links {
                    let stays = routes[self.kernels[link.kernel].definition].is_empty();
                    let ways = exits.get(&(link.kernel, patch)).into_iter().flatten().copied();
                    links.extend(ways.chain(stays.then_some((positions[link.kernel], patch))).map(|(kernel, to)| {
                        Link { kernel, from: patch * count + link.from, to: to * count + link.to }
                    }));
                }
            }
            let label = rest.iter().map(|(_, level)| &**level).collect::<Vec<_>>().join("_").into();
            Level { label, assignment: rest.clone(), links }
        };
        let (mut states, mut state_names) = (Vec::new(), Vec::<Name>::new());
        for (position, patch) in index.levels.iter().enumerate() {
            for (state, name) in self.states.iter().zip(&self.state_names) {
                let mut copy = State { offset: position * size + state.offset, ..state.clone() };
                match role {
                    Joined::Patches => copy.patch = Some(patch.clone()),
                    Joined::Species => copy.species = Some(patch.clone()),
                }
                states.push(copy);
                state_names.push(format!("{name}_{patch}").into());
            }
        }
        let names =
            |(_, members): &(_, Vec<usize>)| members.iter().flat_map(|&m| self.populations[m].clone()).collect();
        let populations =
            if outline.population_per_level { groups.iter().map(names).collect() } else { vec![state_names.clone()] };
        let levels = groups.iter().map(join).collect();
        Ok(Self { kernels, levels, states, state_names, populations, ..self })
    }
}
