//! The sets of one index as the seasons of a step. Each kernel becomes a sub-kernel for each season in which it acts,
//! and all seasons share the states.

use super::Outline;
use super::indices::{Assignment, Index, has_part, level_of, without_parts};
use crate::error::{Problem, Result};
use crate::syntax::Name;
use std::borrow::Cow;

/// The part of a step in which a sub-kernel acts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Season {
    pub position: usize,
    /// Of the seasons in a step.
    pub count: usize,
}

impl Season {
    pub const WHOLE_STEP: Self = Self { position: 0, count: 1 };

    pub(super) fn of(assignment: &Assignment, seasons: Option<&Index>) -> Self {
        let place = |index: &Index| {
            let level = level_of(assignment, &index.name)?;
            Some(Self { position: index.levels.iter().position(|own| own == level)?, count: index.levels.len() })
        };
        seasons.and_then(place).unwrap_or(Self::WHOLE_STEP)
    }
}

/// The name under which a population such as `n_z_t` is known as a later season begins.
pub fn name_in_season(name: &str, season: &str) -> Name {
    format!("{name}[{season}]").into()
}

/// The outline in which every kernel has the season in its name, and no state has.
pub(super) fn with_seasonal_names(outline: &Outline) -> Result<Cow<'_, Outline>> {
    let Some(seasons) = &outline.seasons else { return Ok(Cow::Borrowed(outline)) };
    let bare = |name: &Name| Name::from(without_parts(name, std::slice::from_ref(&seasons.name)));
    let mut seasonal = outline.clone();
    seasonal.states.iter_mut().for_each(|state| *state = bare(state));
    for kernel in &mut seasonal.kernels {
        match kernel.indices.iter().find(|index| index.name == seasons.name) {
            None => kernel.indices.push(seasons.clone()),
            Some(own) if own.levels.iter().all(|level| seasons.levels.contains(level)) => {}
            Some(_) => {
                let message =
                    format!("Kernel `{}` has a level of `{}` that is not a season.", kernel.name, seasons.name);
                let hint = "Call `define_seasons()` after the last kernel.";
                return Err(Problem::new("bad_seasons", message).hint(hint).in_kernel(&kernel.name));
            }
        }
        if !has_part(&kernel.name, &seasons.name) {
            kernel.name = format!("{}_{}", kernel.name, seasons.name).into();
        }
        kernel.ends.iter_mut().for_each(|(state, _)| *state = bare(state));
    }
    Ok(Cow::Owned(seasonal))
}

pub(super) fn in_each_season(set: &Assignment, seasons: &Index) -> impl Iterator<Item = Assignment> {
    seasons.levels.iter().map(move |level| [&set[..], &[(seasons.name.clone(), level.clone())]].concat())
}
