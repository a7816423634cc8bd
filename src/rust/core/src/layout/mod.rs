//! The structure of a model without its expressions: which kernels and states exist once indices
//! and ages are expanded, and which kernel leads from which state to which.

mod delays;
pub mod indices;
mod mesh;
mod patches;
mod seasons;
mod species;
mod spelling;
mod states;
mod traits;

pub use delays::Wait;
pub use indices::{Assignment, Index};
pub use mesh::{Domain, Mesh, Rule, gauss_legendre};
pub use patches::{Route, Share};
pub use seasons::{Season, name_in_season};
pub use species::Species;
pub use spelling::{Spellings, folded_states, is_state_of};
pub use states::State;
pub use traits::{Coordinate, Trait};

use crate::error::{Problem, Result};
use crate::limits::MAX_KERNELS;
use crate::memory::check_room;
use crate::syntax::Name;
use indices::{combinations, find_part, has_part, label, level_of, substitute};
use patches::Joined;
use rustc_hash::{FxHashMap, FxHashSet};
use seasons::{in_each_season, with_seasonal_names};
use states::{AgeRef, StateTable};
use std::sync::Arc;

/// About the memory that a sub-kernel takes whatever its size, in the engine and in R.
const NUMBERS_IN_A_SUB_KERNEL: usize = 512;

#[derive(Clone, Debug)]
pub struct Outline {
    pub kernels: Vec<KernelOutline>,
    /// The states of `define_pop_state()`, unexpanded. If there are none, the kernels' ends serve.
    pub states: Vec<Name>,
    pub general: bool,
    /// The nodes of quadrature in a cell or a panel.
    pub nodes: usize,
    /// Deterministic models run a population for each parameter set; stochastic ones run one.
    pub population_per_level: bool,
    /// The index whose parameter sets are the patches of one population.
    pub patches: Option<Index>,
    pub species: Species,
    /// The index whose parameter sets follow one another within a step.
    pub seasons: Option<Index>,
}

impl Outline {
    /// The indices whose parameter sets live together, as one population.
    fn joined(&self) -> impl Iterator<Item = (&Index, Joined)> {
        let indices = [(&self.species.index, Joined::Species), (&self.patches, Joined::Patches)];
        indices.into_iter().filter_map(|(index, role)| Some((index.as_ref()?, role)))
    }
}

#[derive(Clone, Debug)]
pub struct KernelOutline {
    pub name: Name,
    pub family: Name,
    pub rule: Rule,
    /// The start and the end, each with the domain of each of its traits that has one.
    pub ends: [(Name, Vec<Option<Domain>>); 2],
    pub indices: Vec<Index>,
    pub dropped: Vec<Name>,
    /// Every age of the kernel, `max_age` included.
    pub ages: Vec<Name>,
    pub max_age: Option<Name>,
    /// Empty unless the kernel moves individuals between patches.
    pub routes: Vec<Route>,
    /// The steps by which its output arrives late.
    pub delay: usize,
}

#[derive(Debug)]
pub struct Layout {
    pub traits: Vec<Trait>,
    /// The states of one population, in the order of its vector.
    pub states: Vec<State>,
    /// Their names without any index, such as `z` or `z_3` for an age.
    pub state_names: Vec<Name>,
    pub kernels: Vec<SubKernel>,
    /// The parameter sets. A model without indices has one, with an empty label.
    pub levels: Vec<Level>,
    /// For each population, the name of each state.
    pub populations: Vec<Vec<Name>>,
    pub seasons: Option<Index>,
    pub warnings: Vec<Problem>,
}

#[derive(Clone, Debug)]
pub struct SubKernel {
    pub name: Name,
    /// Its position in the outline. That of a wait is beyond the end.
    pub definition: usize,
    pub assignment: Assignment,
    pub start_trait: usize,
    pub end_trait: usize,
    pub rows: usize,
    pub cols: usize,
    pub share: Option<Share>,
    pub season: Season,
    /// Whether it only carries individuals through a delay.
    pub is_wait: bool,
    pub spellings: Arc<Spellings>,
}

#[derive(Debug)]
pub struct Level {
    pub label: Name,
    pub assignment: Assignment,
    pub links: Vec<Link>,
}

impl Level {
    /// Its sub-kernels, in the model's order.
    pub fn kernels(&self) -> Vec<usize> {
        kernels_of(&self.links)
    }
}

/// The sub-kernels of some links, in the model's order.
pub fn kernels_of<'a>(links: impl IntoIterator<Item = &'a Link>) -> Vec<usize> {
    let mut kernels: Vec<usize> = links.into_iter().map(|link| link.kernel).collect();
    kernels.sort_unstable();
    kernels.dedup();
    kernels
}

/// A sub-kernel moves individuals from one state to another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub kernel: usize,
    pub from: usize,
    pub to: usize,
}

impl Layout {
    pub fn new(outline: &Outline) -> Result<Self> {
        let outline = &*with_seasonal_names(outline)?;
        let mut indices = model_indices(outline)?;
        indices.retain(|index| outline.seasons.as_ref().is_none_or(|seasons| seasons.name != index.name));
        let table = StateTable::new(outline, &indices)?;
        let mut levels = levels(outline, &indices)?;
        let kernels = sub_kernels(outline, &levels, &table)?;
        let by_name: FxHashMap<&Name, usize> =
            kernels.iter().enumerate().map(|(k, kernel)| (&kernel.name, k)).collect();
        for level in &mut levels {
            for (position, definition) in outline.kernels.iter().enumerate() {
                for (age, assignment) in seasonal_instances(outline, definition, &level.assignment, &table) {
                    let kernel = by_name[&substitute(&definition.name, &assignment)];
                    if kernels[kernel].definition == position
                        && let Some((from, to)) = table.link(position, age, definition.max_age.is_some())
                    {
                        level.links.push(Link { kernel, from, to });
                    }
                }
            }
        }
        let populations = if outline.population_per_level {
            levels.iter().map(|level| table.names(&level.assignment)).collect()
        } else {
            vec![table.names(&[])]
        };
        let state_names = table.names(&[]);
        // The levels end a state's name in the order that its start has the indices.
        let mut joined: Vec<_> = outline.joined().collect();
        joined.sort_by_cached_key(|(index, _)| find_part(&table.templates()[0], &index.name));
        let mut layout = Self {
            state_names,
            traits: table.traits,
            states: table.states,
            kernels,
            levels,
            populations,
            seasons: outline.seasons.clone(),
            warnings: table.warnings,
        };
        for (index, role) in joined {
            layout = layout.joined(index, role, outline)?;
        }
        layout.name_species(&outline.species.traits)?;
        let layout = layout.with_delays(outline)?;
        Ok(match &outline.species.only {
            Some(species) => layout.cut_to(species),
            None => layout,
        })
    }

    /// One if the model has none.
    pub fn season_count(&self) -> usize {
        self.seasons.as_ref().map_or(1, |seasons| seasons.levels.len())
    }

    /// The length of one population's vector.
    pub fn size(&self) -> usize {
        self.states.last().map_or(0, |state| state.offset + state.cells)
    }

    /// The rows and columns of the grid on which a kernel's expressions are evaluated. A kernel with
    /// one discrete end is evaluated on the square grid of the other, and keeps one row or column.
    pub fn grid(&self, kernel: usize) -> (usize, usize) {
        let SubKernel { rows, cols, .. } = self.kernels[kernel];
        (if rows == 1 { cols } else { rows }, if cols == 1 { rows } else { cols })
    }

    /// The trait whose mesh runs down the rows of a kernel's grid, if it has one.
    pub fn destination(&self, kernel: usize) -> Option<&Trait> {
        let kernel = &self.kernels[kernel];
        [kernel.end_trait, kernel.start_trait].map(|t| &self.traits[t]).into_iter().find(|t| t.mesh.is_some())
    }
}

/// Every index of the model, in the order of the kernel that has most.
fn model_indices(outline: &Outline) -> Result<Vec<Index>> {
    let mut kernels: Vec<&KernelOutline> = outline.kernels.iter().collect();
    kernels.sort_by_key(|kernel| std::cmp::Reverse(kernel.indices.len()));
    let mut merged: Vec<Index> = Vec::new();
    for index in kernels.iter().flat_map(|kernel| &kernel.indices) {
        match merged.iter_mut().find(|known| known.name == index.name) {
            Some(known) if known.levels == index.levels => {}
            Some(known) => {
                let old: FxHashSet<&Name> = known.levels.iter().collect();
                let extra: Vec<Name> = index.levels.iter().filter(|level| !old.contains(level)).cloned().collect();
                known.levels.extend(extra);
            }
            None => merged.push(index.clone()),
        }
    }
    let sets: f64 = merged.iter().map(|index| index.levels.len() as f64).product();
    let count: f64 = outline.kernels.iter().map(|kernel| sets * kernel.ages.len().max(1) as f64).sum();
    if count > MAX_KERNELS as f64 {
        let largest = &kernels[0].name;
        let message = format!(
            "Over all indices and ages, `{largest}` and the other kernels give {count} sub-kernels. \
             The limit is {MAX_KERNELS}."
        );
        let hint = "Use fewer levels in `par_set_indices` or `age_indices`.";
        return Err(Problem::new("too_large", message).hint(hint).in_kernel(largest));
    }
    check_room(NUMBERS_IN_A_SUB_KERNEL * count as usize, "the sub-kernels")?;
    Ok(merged)
}

fn levels(outline: &Outline, indices: &[Index]) -> Result<Vec<Level>> {
    let is_dropped = |level: &Level| {
        outline.kernels.iter().filter(|kernel| !kernel.dropped.is_empty()).any(|kernel| {
            kernel.dropped.contains(&level.label) || kernel.dropped.contains(&label(&level.assignment, &kernel.indices))
        })
    };
    let levels: Vec<Level> = combinations(indices)
        .into_iter()
        .map(|assignment| Level { label: label(&assignment, indices), assignment, links: Vec::new() })
        .filter(|level| !is_dropped(level))
        .collect();
    if levels.is_empty() {
        return Err(Problem::new("bad_indices", "No parameter set is left.")
            .hint("Give each index in `par_set_indices` a level, and keep one out of `drop_levels`."));
    }
    Ok(levels)
}

fn seasonal_instances(
    outline: &Outline,
    kernel: &KernelOutline,
    set: &Assignment,
    table: &StateTable,
) -> Vec<(Option<usize>, Assignment)> {
    match &outline.seasons {
        Some(seasons) => in_each_season(set, seasons).flat_map(|set| instances(kernel, &set, table)).collect(),
        None => instances(kernel, set, table),
    }
}

/// The ages at which a kernel acts in one parameter set, each with the indices that its name carries.
fn instances(kernel: &KernelOutline, set: &Assignment, table: &StateTable) -> Vec<(Option<usize>, Assignment)> {
    let mut own = Assignment::new();
    for index in kernel.indices.iter().filter(|index| has_part(&kernel.name, &index.name)) {
        match level_of(set, &index.name) {
            Some(level) if table.has_every_level(index) || index.levels.contains(level) => {
                own.push((index.name.clone(), level.clone()))
            }
            _ => return Vec::new(),
        }
    }
    own.extend(kernel.max_age.iter().map(|age| ("max_age".into(), age.clone())));
    let is_oldest_only = kernel.max_age.is_some() && has_part(&kernel.name, "max_age");
    let names_age = !kernel.ages.is_empty() && has_part(&kernel.name, "age");
    if !names_age && table.age_of(&kernel.ends[0].0) != AgeRef::Each {
        return vec![(None, own)];
    }
    let own_ages: FxHashSet<&Name> = kernel.ages.iter().collect();
    let acts_at = |age: &Name| match is_oldest_only {
        true => Some(age) == kernel.max_age.as_ref(),
        false => own_ages.is_empty() || own_ages.contains(age),
    };
    let at_age = |age: &Name| own.iter().cloned().chain(names_age.then(|| ("age".into(), age.clone()))).collect();
    table.ages.iter().enumerate().filter(|(_, age)| acts_at(age)).map(|(a, age)| (Some(a), at_age(age))).collect()
}

/// Sub-kernels in ipmr's order: those without indices, those with, then those of the oldest age.
fn sub_kernels(outline: &Outline, levels: &[Level], table: &StateTable) -> Result<Vec<SubKernel>> {
    let rank = |kernel: &KernelOutline| match kernel.max_age.is_some() && has_part(&kernel.name, "max_age") {
        true => 2,
        false => usize::from(!kernel.indices.is_empty() || (!kernel.ages.is_empty() && has_part(&kernel.name, "age"))),
    };
    let mut order: Vec<usize> = (0..outline.kernels.len()).collect();
    order.sort_by_key(|&position| rank(&outline.kernels[position]));

    let spellings = Arc::new(if outline.population_per_level { table.spellings() } else { Spellings::default() });
    let mut kernels: Vec<SubKernel> = Vec::new();
    let mut owners: FxHashMap<Name, usize> = FxHashMap::default();
    for position in order {
        let definition = &outline.kernels[position];
        let [start_trait, end_trait] = table.ends[position].map(|(index, _)| index);
        let (rows, cols) = (table.traits[end_trait].cells(), table.traits[start_trait].cells());
        let mut own: Vec<_> =
            levels.iter().flat_map(|level| seasonal_instances(outline, definition, &level.assignment, table)).collect();
        // The parameter set varies faster than the age.
        own.sort_by_key(|(age, _)| *age);
        for (_, assignment) in own {
            let name = substitute(&definition.name, &assignment);
            match owners.insert(name.clone(), position) {
                Some(owner) if owner == position => continue,
                Some(owner) if rank(definition) == 2 && rank(&outline.kernels[owner]) == 1 => {
                    kernels.retain(|kernel| kernel.name != name);
                }
                Some(_) => {
                    return Err(Problem::new("duplicate_kernel", format!("Two kernels are named `{name}`."))
                        .hint("Give each kernel its own name in `define_kernel()`.")
                        .in_kernel(&name));
                }
                None => {}
            }
            kernels.push(SubKernel {
                name,
                definition: position,
                season: Season::of(&assignment, outline.seasons.as_ref()),
                is_wait: false,
                assignment,
                start_trait,
                end_trait,
                rows,
                cols,
                share: None,
                spellings: spellings.clone(),
            });
        }
    }
    Ok(kernels)
}
