//! The states of a population, and the state that each end of a kernel refers to.

use super::indices::{Index, has_part, substitute, without_parts};
use super::traits::check_distinct;
use super::{KernelOutline, Outline, Rule, Spellings, Trait, Wait};
use crate::error::{Problem, Result, nearest};
use crate::limits::MAX_PAIRED_NODES;
use crate::syntax::Name;
use rustc_hash::FxHashMap;

/// A stretch of the population vector: one trait at one age.
#[derive(Clone, Debug)]
pub struct State {
    /// Its position among the states of `define_pop_state()`.
    pub definition: usize,
    pub trait_index: usize,
    pub age: Option<Name>,
    pub patch: Option<Name>,
    pub species: Option<Name>,
    /// Present if it holds those who are under way.
    pub wait: Option<Wait>,
    pub offset: usize,
    pub cells: usize,
}

/// The age that a state's name refers to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum AgeRef {
    None,
    /// `z_age`: the kernel's own age at its start, and the next at its end.
    Each,
    /// `z_0` or `z_max_age`, as a position among the ages.
    Fixed(usize),
}

pub(super) struct StateTable {
    pub ages: Vec<Name>,
    pub traits: Vec<Trait>,
    pub states: Vec<State>,
    /// For each kernel of the outline, the trait and age of its start and its end.
    pub ends: Vec<[(usize, AgeRef); 2]>,
    pub warnings: Vec<Problem>,
    /// Each index of the model, and how many levels it has.
    indices: Vec<Name>,
    level_counts: Vec<usize>,
    aged_traits: Vec<String>,
    /// The states as the user wrote them.
    written: Vec<Name>,
    /// The position of the state with each trait and age.
    positions: FxHashMap<(usize, Option<usize>), usize>,
}

impl StateTable {
    pub fn new(outline: &Outline, indices: &[Index]) -> Result<Self> {
        let mut ages: Vec<Name> = outline.kernels.iter().flat_map(|kernel| kernel.ages.iter().cloned()).collect();
        ages.sort_by(|a, b| a.parse::<f64>().unwrap_or(0.0).total_cmp(&b.parse().unwrap_or(0.0)));
        ages.dedup();
        let mut table = Self {
            ages,
            traits: Vec::new(),
            states: Vec::new(),
            ends: Vec::new(),
            warnings: Vec::new(),
            indices: indices.iter().map(|index| index.name.clone()).collect(),
            level_counts: indices.iter().map(|index| index.levels.len()).collect(),
            aged_traits: Vec::new(),
            written: outline.states.clone(),
            positions: FxHashMap::default(),
        };
        if !table.ages.is_empty() {
            let names =
                outline.kernels.iter().flat_map(|kernel| &kernel.ends).map(|(name, _)| name).chain(&outline.states);
            table.aged_traits =
                names.filter_map(|name| Some(table.bare(name).strip_suffix("_age")?.to_owned())).collect();
        }
        for kernel in &outline.kernels {
            table.add_ends(kernel).map_err(|problem| problem.in_kernel(&kernel.name))?;
        }
        check_distinct(&table.traits)?;
        for (kernel, ends) in outline.kernels.iter().zip(&table.ends) {
            let ends = ends.map(|(index, _)| &table.traits[index]);
            check_family(outline, kernel, ends)?;
            check_rule(kernel, ends, outline.nodes)?;
        }
        table.place_nodes(outline)?;
        table.add_states()?;
        table.check_ends(outline)?;
        Ok(table)
    }

    fn bare(&self, name: &str) -> String {
        without_parts(name, &self.indices)
    }

    /// Whether a kernel's index has all the levels that the model's has, so that none need be looked for.
    pub fn has_every_level(&self, index: &Index) -> bool {
        self.indices
            .iter()
            .zip(&self.level_counts)
            .any(|(name, count)| *name == index.name && *count == index.levels.len())
    }

    fn split(&self, name: &str) -> (String, AgeRef) {
        let bare = self.bare(name);
        for aged in &self.aged_traits {
            let age = match bare.strip_prefix(aged).and_then(|rest| rest.strip_prefix('_')) {
                Some("age" | "age_plus_1") => Some(AgeRef::Each),
                Some("max_age") => Some(AgeRef::Fixed(self.ages.len() - 1)),
                Some(age) => self.ages.iter().position(|known| &**known == age).map(AgeRef::Fixed),
                None => None,
            };
            if let Some(age) = age {
                return (aged.clone(), age);
            }
        }
        (bare, AgeRef::None)
    }

    pub fn age_of(&self, name: &str) -> AgeRef {
        self.split(name).1
    }

    fn add_ends(&mut self, kernel: &KernelOutline) -> Result<()> {
        let [start, end] = kernel.ends.each_ref().map(|(name, domains)| {
            let (name, age) = self.split(name);
            let index = self.traits.iter().position(|known| *known.name == name).unwrap_or(self.traits.len());
            if index == self.traits.len() {
                self.traits.push(Trait::new(&name, domains)?);
            }
            Result::Ok((index, age))
        });
        self.ends.push([start?, end?]);
        Ok(())
    }

    /// Gauss-Legendre nodes are a state's mesh, so every kernel that ends there must have that rule.
    fn place_nodes(&mut self, outline: &Outline) -> Result<()> {
        for (index, known) in self.traits.iter_mut().enumerate() {
            let arriving = || {
                outline.kernels.iter().zip(&self.ends).filter(|(_, [_, end])| end.0 == index).map(|(kernel, _)| kernel)
            };
            let has_nodes = |kernel: &&KernelOutline| kernel.rule == Rule::GaussLegendre;
            let (Some(_), Some(first)) = (&known.mesh, arriving().find(has_nodes)) else { continue };
            if let Some(other) = arriving().find(|kernel| !has_nodes(kernel)) {
                let message = format!(
                    "Kernels `{}` and `{}` both end in `{}`, but only the first has the rule \"gauss_legendre\".",
                    first.name, other.name, known.name
                );
                return Err(Problem::new("mixed_rules", message)
                    .hint("That rule sets the state's mesh, so give it to both.")
                    .in_kernel(&other.name));
            }
            known.place_nodes(outline.nodes);
        }
        Ok(())
    }

    fn add_states(&mut self) -> Result<()> {
        if self.written.is_empty() {
            let is_aged = |name: &str| self.aged_traits.iter().any(|aged| aged == name);
            let written = |name: &Name| if is_aged(name) { format!("{name}_age").into() } else { name.clone() };
            self.written = self.traits.iter().map(|known| written(&known.name)).collect();
        }
        let mut offset = 0;
        for (definition, written) in self.written.iter().enumerate() {
            let (name, age) = self.split(written);
            let Some(trait_index) = self.traits.iter().position(|known| *known.name == name) else {
                let hint = match nearest(&name, self.traits.iter().map(|known| &*known.name)) {
                    Some(close) => format!("Did you mean `n_{close}`?"),
                    None => "Name each vector `n_` and then a state of `define_impl()`.".into(),
                };
                return Err(Problem::new(
                    "unknown_state",
                    format!("No kernel starts or ends in the state of `n_{written}`."),
                )
                .hint(hint));
            };
            let cells = self.traits[trait_index].cells();
            for age in self.ages_meant(age) {
                if self.positions.insert((trait_index, age), self.states.len()).is_some() {
                    return Err(Problem::new("bad_pop_state", format!("The state of `n_{written}` is defined twice."))
                        .hint("Give each state one vector in `define_pop_state()`."));
                }
                let age = age.map(|age| self.ages[age].clone());
                self.states.push(State {
                    definition,
                    trait_index,
                    age,
                    patch: None,
                    species: None,
                    wait: None,
                    offset,
                    cells,
                });
                offset += cells;
            }
        }
        Ok(())
    }

    /// Every end needs a population vector, but for a discrete dead end, which published models have.
    fn check_ends(&mut self, outline: &Outline) -> Result<()> {
        for (kernel, ends) in outline.kernels.iter().zip(&self.ends) {
            for (&(index, age), (written, _)) in ends.iter().zip(&kernel.ends) {
                if self.ages_meant(age).into_iter().all(|age| self.state(index, age).is_some()) {
                    continue;
                }
                let message =
                    format!("Kernel `{}` uses the state `{written}`, which has no population vector", kernel.name);
                let hint =
                    format!("Add `n_{written}` to `define_pop_state()`, or correct the state in `define_impl()`.");
                if self.traits[index].mesh.is_some() || self.ends.iter().any(|[start, _]| start.0 == index) {
                    return Err(Problem::new("missing_pop_state", message + ".").hint(hint).in_kernel(&kernel.name));
                }
                let warning = Problem::new("unused_kernel", message + ", so it is left out of the projection.");
                self.warnings.push(warning.hint(hint).in_kernel(&kernel.name));
            }
        }
        Ok(())
    }

    fn state(&self, trait_index: usize, age: Option<usize>) -> Option<usize> {
        self.positions.get(&(trait_index, age)).copied()
    }

    fn ages_meant(&self, age: AgeRef) -> Vec<Option<usize>> {
        match age {
            AgeRef::None => vec![None],
            AgeRef::Each => (0..self.ages.len()).map(Some).collect(),
            AgeRef::Fixed(age) => vec![Some(age)],
        }
    }

    /// The states that a kernel joins when it acts at `age`. Survivors of the oldest age stay there
    /// if the model has a `max_age`, and otherwise go nowhere.
    pub fn link(&self, kernel: usize, age: Option<usize>, has_max_age: bool) -> Option<(usize, usize)> {
        let [(start, start_age), (end, end_age)] = self.ends[kernel];
        let from_age = match start_age {
            AgeRef::None => None,
            AgeRef::Each => age,
            AgeRef::Fixed(age) => Some(age),
        };
        let to_age = match end_age {
            AgeRef::None => None,
            AgeRef::Fixed(age) => Some(age),
            AgeRef::Each => match from_age {
                Some(age) if age + 1 < self.ages.len() => Some(age + 1),
                Some(age) => Some(has_max_age.then_some(age)?),
                // From a state without ages, a kernel of one age leads to that age, any other to the first.
                None => Some(age.unwrap_or(0)),
            },
        };
        Some((self.state(start, from_age)?, self.state(end, to_age)?))
    }

    /// The name of each state in the population of one parameter set. An index that the user left
    /// out of the name is added, and one without a level is removed.
    pub fn names(&self, set: &[(Name, Name)]) -> Vec<Name> {
        let name = |state: &State| {
            let written = &self.written[state.definition];
            let mut name = if set.is_empty() { self.bare(written) } else { written.to_string() };
            for (index, _) in set.iter().filter(|(index, _)| !has_part(written, index)) {
                name = format!("{name}_{index}");
            }
            let ages = state.age.iter().flat_map(|age| [("age".into(), age.clone()), ("max_age".into(), age.clone())]);
            substitute(&name.into(), &set.iter().cloned().chain(ages).collect::<Vec<_>>())
        };
        self.states.iter().map(name).collect()
    }

    /// The name of each state with every index in it.
    pub fn templates(&self) -> Vec<Name> {
        self.names(&self.indices.iter().map(|index| (index.clone(), index.clone())).collect::<Vec<_>>())
    }

    pub fn spellings(&self) -> Spellings {
        if self.indices.is_empty() {
            return Spellings::default();
        }
        let templates = self.names(&[]).into_iter().zip(self.templates()).collect();
        Spellings { indices: self.indices.clone(), templates }
    }
}

fn check_rule(kernel: &KernelOutline, ends: [&Trait; 2], nodes: usize) -> Result<()> {
    // The kernel is evaluated at every combination of the nodes of the traits now.
    let nodes = nodes.saturating_pow(ends[0].shape().len().max(1) as u32);
    if kernel.rule == Rule::BinToBin && nodes > MAX_PAIRED_NODES {
        let message = format!(
            "Kernel `{}` has the rule \"b2b\" with {nodes} nodes in a cell. The limit is {MAX_PAIRED_NODES}.",
            kernel.name
        );
        return Err(Problem::new("too_large", message)
            .hint("Lower `nodes`, and use more cells.")
            .in_kernel(&kernel.name));
    }
    Ok(())
}

/// A kernel's family must say what its ends are: C for a state with a domain, D for one without.
fn check_family(outline: &Outline, kernel: &KernelOutline, ends: [&Trait; 2]) -> Result<()> {
    let actual: String = ends.iter().map(|end| if end.mesh.is_some() { 'C' } else { 'D' }).collect();
    if actual == if outline.general { &*kernel.family } else { "CC" } {
        return Ok(());
    }
    let is_ever_discrete = |state: &Name| {
        let mut uses = outline.kernels.iter().flat_map(|other| other.ends.iter().zip(other.family.chars()));
        outline.general && uses.any(|((name, _), letter)| name == state && letter == 'D')
    };
    let unmeshed =
        ends.iter().zip(&kernel.ends).find(|(end, (written, _))| end.mesh.is_none() && !is_ever_discrete(written));
    let swapped = actual.chars().rev().eq(kernel.family.chars());
    let problem = match unmeshed {
        Some((end, _)) if !(swapped && outline.general) => {
            Problem::new("missing_domain", format!("State `{}` of kernel `{}` has no domain.", end.name, kernel.name))
                .hint(format!("Add `{} = c(lower, upper, cells)` to `define_domains()`.", end.name))
        }
        _ => Problem::new(
            "wrong_family",
            format!("Kernel `{}` from `{}` to `{}` is {actual}, not {}.", kernel.name, ends[0].name, ends[1].name, kernel.family),
        )
        .hint("The first letter of `family` is the start and the second the end: C for a state with a domain, D for one without."),
    };
    Err(problem.in_kernel(&kernel.name))
}
