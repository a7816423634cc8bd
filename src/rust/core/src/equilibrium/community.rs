//! The short way to the equilibrium of several species. A search of each one's sizes among the others takes hundreds of
//! eigenvectors. Most communities need none: an accelerated projection comes to rest, nobody can invade, and no species
//! would grow at a larger size.

use super::anderson::{Pace, accelerated};
use super::conditions::solve_near;
use super::map::{Map, is_near};
use super::newton::Effort;
use super::profile::{LARGEST, SMALLEST, VANISHING, at_size};
use super::projected::Run;
use super::stability::State;

/// It is tried from the end of so many ever longer runs.
const ATTEMPTS: usize = 3;

/// A species that has fallen below this share of its size in the run is dying out.
const DYING: f64 = 1e-7;

/// An equilibrium of which that is so. Its stability is not yet known.
pub fn plain_equilibrium(map: &mut Map, start: &State) -> Option<State> {
    let mut run = Run::new(start);
    run.advance(map)?;
    for _ in 0..ATTEMPTS {
        run.advance(map)?;
        if let Some(state) = resting(map, run.state()).filter(|state| is_closed(map, state)) {
            return Some(state);
        }
    }
    None
}

fn resting(map: &mut Map, now: &State) -> Option<State> {
    let mut state = State { population: accelerated(map, &now.population, &now.living(), Pace::SLOW), ..now.clone() };
    for own in now.living() {
        let component = &map.components[own];
        if component.size(&state.population) < SMALLEST.max(DYING * component.size(&now.population)) {
            state.is_alive[own] = false;
            state.population[component.cells.clone()].copy_from_slice(&now.population[component.cells.clone()]);
            component.resize(&mut state.population, VANISHING);
        }
    }
    let living = Some(state.living()).filter(|living| !living.is_empty())?;
    let population = solve_near(map, &state.population, &living, Effort { iterations: 10, ..Effort::FULL })?;
    let is_searched = |&own: &usize| (SMALLEST..=LARGEST).contains(&map.components[own].size(&population));
    living.iter().all(is_searched).then_some(State { population, ..state })
}

fn is_closed(map: &mut Map, state: &State) -> bool {
    (0..state.is_alive.len()).all(|own| {
        if state.is_alive[own] {
            return shrinks_above(map, &state.population, own);
        }
        let rare = at_size(map, &state.population, own, SMALLEST);
        rare.log_rate < 0.0 && shrinks_above(map, &rare.population, own)
    })
}

/// Whether one species shrinks at every larger size, among the others as they are. Where none of its cells gains from
/// the crowding, that bounds its growth rate, and no eigenvector is needed.
fn shrinks_above(map: &mut Map, x: &[f64], own: usize) -> bool {
    let component = &map.components.clone()[own];
    let Ok(now) = map.product(x, x, &[own]) else { return false };
    let (cells, mut at) = (component.cells.clone(), x.to_vec());
    let sizes = std::iter::successors(Some(1.5 * component.size(x)), |size| Some(size * 10f64.sqrt()));
    sizes.take_while(|&size| size < LARGEST).all(|size| {
        component.resize(&mut at, size);
        // Where the model cannot be built, it has no equilibrium.
        let Ok(after) = map.product(&at, x, &[own]) else { return true };
        cells.clone().all(|cell| after[cell] <= x[cell].max(now[cell]) * (1.0 + 1e-11))
            || is_near(&after[cells.clone()], &now[cells.clone()], 1e-9)
            || at_size(map, x, own, size).log_rate < 0.0
    })
}
