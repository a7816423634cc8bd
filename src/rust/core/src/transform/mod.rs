//! Transforms take a model and give a model. So they combine, and every analysis works on the result.

mod probe;

pub use probe::probe;

use crate::model::Model;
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
