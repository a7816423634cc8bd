//! The ways in which users write the name of a state, with its indices and its age.

use super::indices::{Index, has_part, label, substitute, without_parts};
use super::{Outline, levels, model_indices};
use crate::error::Result;
use crate::syntax::Name;
use rustc_hash::FxHashMap;

/// Whether `state` is the trait `name`, perhaps with indices or an age after it.
pub fn is_state_of(state: &str, name: &str, indices: &[Name], ages: &[Name]) -> bool {
    let is_age = |part: &str| ["age", "max", "plus", "1"].contains(&part) || ages.iter().any(|age| &**age == part);
    let is_index = |part: &str| indices.iter().any(|index| index.split('_').any(|own| own == part));
    let suffix = state.strip_prefix(name).and_then(|rest| rest.strip_prefix('_'));
    state == name
        || suffix.is_some_and(|parts| parts.split('_').all(|part| is_index(part) || (!ages.is_empty() && is_age(part))))
}

/// The states of the outline, with the indices put back into those that end in the label of a
/// parameter set, so that `z_2004` and `z_2005` both give `z_yr`.
pub fn folded_states(outline: &Outline) -> Result<Vec<Name>> {
    let all = model_indices(outline)?;
    // A stochastic model has one population, whose states differ only by patch and species.
    let is_joined = |index: &&Index| outline.joined().any(|(joined, _)| joined.name == index.name);
    let indices: Vec<Index> =
        all.iter().filter(|index| outline.population_per_level || is_joined(index)).cloned().collect();
    let is_open = |state: &Name| {
        let is_end = outline.kernels.iter().flat_map(|kernel| &kernel.ends).any(|(end, _)| end == state);
        !is_end && !all.iter().any(|index| has_part(state, &index.name))
    };
    let has_ages = outline.kernels.iter().any(|kernel| !kernel.ages.is_empty());
    if indices.is_empty() || has_ages || !outline.states.iter().any(is_open) {
        return Ok(outline.states.clone());
    }
    let labels: rustc_hash::FxHashSet<Name> =
        levels(outline, &all)?.iter().map(|level| label(&level.assignment, &indices)).collect();
    let suffix = indices.iter().map(|index| &*index.name).collect::<Vec<_>>().join("_");
    let fold = |state: &Name| {
        let longest = state.match_indices('_').find(|(at, _)| labels.contains(&state[at + 1..]));
        longest.filter(|_| is_open(state)).map_or(state.clone(), |(at, _)| format!("{}_{suffix}", &state[..at]).into())
    };
    Ok(outline.states.iter().map(fold).collect())
}

/// How `define_pop_state()` orders the indices in the names of a deterministic model's populations.
#[derive(Debug, Default)]
pub struct Spellings {
    pub(super) indices: Vec<Name>,
    /// For the name of each state without indices, the name with them.
    pub(super) templates: FxHashMap<Name, Name>,
}

impl Spellings {
    /// The population that a name such as `n_z_site_yr_t` means in a sub-kernel. Populations are named
    /// as their start is, which may have the indices in another order, and labels alone do not tell.
    pub fn population_meant(&self, name: &str, assignment: &[(Name, Name)]) -> Option<Name> {
        let Spellings { indices, templates } = self;
        let state = name.strip_prefix("n_")?.strip_suffix("_t")?;
        let is_given = |index: &Name| has_part(state, index) && assignment.iter().any(|(own, _)| own == index);
        let template = templates.get(&substitute(&without_parts(state, indices).into(), assignment))?;
        indices.iter().all(is_given).then(|| format!("n_{}_t", substitute(template, assignment)).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_state_is_its_trait_with_indices_and_ages_only() {
        let (indices, ages) = (["site".into(), "burn_yr".into()], ["0".into(), "12".into()]);
        for state in ["z", "z_site", "z_site_burn_yr", "z_age", "z_max_age", "z_12_site"] {
            assert!(is_state_of(state, "z", &indices, &ages), "{state}");
        }
        for state in ["zz", "z_seed", "z_3", "y_site"] {
            assert!(!is_state_of(state, "z", &indices, &ages), "{state}");
        }
        assert!(!is_state_of("z_age", "z", &indices, &[]));
    }
}
