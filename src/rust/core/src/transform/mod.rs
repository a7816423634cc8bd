//! Transforms take a model and give a model. So they combine, and every analysis works on the result.

mod blend;
mod probe;
mod rename;

pub use blend::blend;
pub use probe::probe;
pub(crate) use rename::renamed;

use crate::model::{Companion, Model, Resident, Role};
use crate::syntax::Name;

/// The model with one parameter set, given as the level of each index. An index keeps all its levels if some
/// kernel lacks the chosen one, since that kernel must stay absent from the set.
pub fn select_set(mut model: Model, set: &[(Name, Name)]) -> Model {
    for (name, level) in set {
        let all = model.outline.kernels.iter_mut().flat_map(|kernel| &mut kernel.indices);
        let indices: Vec<_> = all.filter(|index| index.name == *name).collect();
        if indices.iter().all(|index| index.levels.contains(level)) {
            indices.into_iter().for_each(|index| index.levels = vec![level.clone()]);
        }
    }
    model
}

/// The model whose kernels read a given population in place of their own. `names` are those such as `n_z_t`, each with
/// the trait of its state. Their values come from the shared data, or from the environment at each step.
pub fn hold(mut model: Model, names: Vec<(Name, Name)>) -> Model {
    model.density_dependent = false;
    model.held.extend(names);
    model
}

/// The model of a rare mutant, which has its own data everywhere but inside sums over the population.
pub fn mutant(mut model: Model, resident: Resident) -> Model {
    model.companions.push(Companion { prefix: model.next_prefix("resident"), role: Role::Resident(resident) });
    model
}
