//! Finds the equilibria of the components in focus, and chooses one.

use super::conditions::solve_structure;
use super::map::{Map, is_near};
use super::newton::Effort;
use super::profile::{Fate, Profile, SMALLEST, Search, VANISHING, at_size, search};
use super::projected::Run;
use super::stability::{State, is_saddle, is_stable, leading_eigenvalue};
use super::sums::{always_shrinks, is_largest};
use crate::error::{Problem, Result};

const MOST_ROUNDS: usize = 25;

pub struct Choice {
    pub state: State,
    /// One for each component, if they were searched.
    pub profiles: Vec<Profile>,
}

/// `takes_nearest` asks for the equilibrium nearest to `start`, in place of the largest. The choice is the same whether
/// or not it `wants_profiles`.
pub fn choose(map: &mut Map, start: &State, takes_nearest: bool, wants_profiles: bool) -> Result<Choice> {
    match start.living()[..] {
        [] => {
            // It stays empty, and its profiles show what else there is.
            let profile = |own: usize| {
                let mut filled = start.population.clone();
                filled[map.components[own].cells.clone()].fill(1.0);
                search(map, &filled, own, f64::INFINITY).profile
            };
            let profiles = (0..start.is_alive.len()).filter(|_| wants_profiles).map(profile).collect();
            Ok(Choice { state: start.clone(), profiles })
        }
        [_] if start.is_alive.len() == 1 && !map.is_scaled => choose_alone(map, start, takes_nearest, wants_profiles),
        _ => choose_together(map, start, takes_nearest),
    }
}

fn choose_alone(map: &mut Map, start: &State, takes_nearest: bool, wants_profiles: bool) -> Result<Choice> {
    let mut run = Run::new(start);
    let first = run.advance(map).and_then(|()| run.solve(map));
    let extinct = |population: Vec<f64>| State { population, is_alive: vec![false] };
    let plain = match &first {
        Some(found) => (!takes_nearest && is_largest(map, &found.population)).then(|| found.clone()),
        None => always_shrinks(map, &start.population)
            .then(|| extinct(at_size(map, &start.population, 0, VANISHING).population)),
    };
    if let Some(state) = plain.clone().filter(|_| !wants_profiles) {
        return Ok(Choice { state, profiles: Vec::new() });
    }
    let projected = if plain.is_some() { first } else { run.settle(map, first) };
    // Above one that is plainly the largest, the profile is wanted only as far as it is drawn.
    let largest = plain.as_ref().filter(|state| state.is_alive[0]);
    let ceiling = largest.map_or(f64::INFINITY, |state| 100.0 * map.components[0].size(&state.population));
    let Search { mut profile, mut populations, fate, rare } = search(map, &start.population, 0, ceiling);
    if let Some(State { population, .. }) = &projected
        && !populations.iter().any(|found| is_near(found, population, 1e-7))
    {
        let size = map.components[0].size(population);
        let position = profile.equilibria.partition_point(|&smaller| smaller < size);
        profile.equilibria.insert(position, size);
        populations.insert(position, population.clone());
    }
    let position =
        chosen_position(&profile.equilibria, takes_nearest.then(|| map.components[0].size(&start.population)));
    let state = match (plain, position) {
        (Some(state), _) => state,
        (_, Some(position)) => {
            let chosen = State { population: populations.swap_remove(position), is_alive: vec![true] };
            projected.filter(|projected| gives_way(map, &chosen, projected, takes_nearest)).unwrap_or(chosen)
        }
        _ if fate == Fate::Dies => extinct(rare),
        _ => return Err(no_equilibrium(&[fate])),
    };
    let size = map.components[0].size(&state.population);
    if let Some(position) = chosen_position(&profile.equilibria, Some(size)).filter(|_| state.is_alive[0]) {
        profile.equilibria[position] = size;
    }
    Ok(Choice { state, profiles: vec![profile] })
}

/// That of the largest size, or of the nearest to `near`.
fn chosen_position(sizes: &[f64], near: Option<f64>) -> Option<usize> {
    let distance = |&position: &usize| near.map_or(-sizes[position], |near| (sizes[position] / near).ln().abs());
    (0..sizes.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)))
}

/// Whether the `chosen` equilibrium is unstable and lacks a state that the `projected` one has, as hosts without their
/// parasite do. The largest also gives way if it is a saddle, and the other is stable.
fn gives_way(map: &mut Map, chosen: &State, projected: &State, takes_nearest: bool) -> bool {
    if is_near(&chosen.population, &projected.population, 1e-7) {
        return false;
    }
    let lacks_a_state = map.components[0].states.iter().any(|state| {
        let [own, other] = [chosen, projected].map(|found| found.population[state.clone()].iter().sum::<f64>());
        own < 1e-8 * other
    });
    let eigenvalue = leading_eigenvalue(map, chosen);
    (lacks_a_state && !is_stable(eigenvalue))
        || (!takes_nearest && is_saddle(eigenvalue) && is_stable(leading_eigenvalue(map, projected)))
}

/// Several components, or shares alone. What the search finds stands, unless a projection settles on something that
/// is nearer to the start or, if that is not asked, on something stable while the search's is not.
fn choose_together(map: &mut Map, start: &State, takes_nearest: bool) -> Result<Choice> {
    let mut profiles = Vec::new();
    let searched = if map.is_scaled {
        stable_shares(map, start).ok_or_else(|| no_equilibrium(&[]))
    } else {
        search_in_turn(map, start, takes_nearest, &mut profiles)
    };
    if let Ok(state) = &searched
        && !takes_nearest
        && state.is_alive.contains(&true)
        && is_stable(leading_eigenvalue(map, state))
    {
        return Ok(Choice { state: state.clone(), profiles });
    }
    let state = match (searched, Run::new(start).settle(map, None)) {
        (Ok(searched), Some(projected)) => {
            let is_better = !searched.is_alive.contains(&true)
                || if takes_nearest {
                    distance(map, &projected, start) < distance(map, &searched, start)
                } else {
                    is_stable(leading_eigenvalue(map, &projected))
                };
            if is_better { projected } else { searched }
        }
        (searched, projected) => projected.map_or(searched, Ok)?,
    };
    for (own, profile) in profiles.iter_mut().enumerate().filter(|(own, _)| state.is_alive[*own]) {
        if profile.equilibria.len() < 2 {
            profile.equilibria = vec![map.components[own].size(&state.population)];
        }
    }
    Ok(Choice { state, profiles })
}

/// In the log of each component's size, or in shares where there are no sizes.
fn distance(map: &Map, state: &State, start: &State) -> f64 {
    let (x, y) = (&state.population, &start.population);
    let of_component = |own: usize| {
        let own = &map.components[own];
        let (size, other) = (own.size(x), own.size(y));
        let shares = || own.cells.clone().map(|cell| (x[cell] / size - y[cell] / other).abs()).sum();
        if map.is_scaled { shares() } else { (size / other).ln().abs() }
    };
    start.living().into_iter().map(of_component).sum()
}

/// The stable structure of a model that depends on frequencies alone, each component summing to one.
fn stable_shares(map: &mut Map, start: &State) -> Option<State> {
    let living = start.living();
    let rough = living.iter().fold(start.population.clone(), |x, &own| at_size(map, &x, own, 1.0).population);
    Some(State { population: solve_structure(map, &rough, &living, false, Effort::FULL)?, ..start.clone() })
}

/// Each component in turn finds its equilibrium among the others, and then all that live are solved together.
fn search_in_turn(map: &mut Map, start: &State, takes_nearest: bool, profiles: &mut Vec<Profile>) -> Result<State> {
    let (mut state, present, mut fates) = (start.clone(), start.living(), Vec::new());
    *profiles = vec![Profile::default(); start.is_alive.len()];
    for round in 0..if present.len() == 1 { 1 } else { MOST_ROUNDS } {
        fates.clear();
        for &own in &present {
            let Search { profile, mut populations, fate, rare } = search(map, &state.population, own, f64::INFINITY);
            let near = takes_nearest.then(|| map.components[own].size(&start.population));
            let position = chosen_position(&profile.equilibria, near);
            match position {
                Some(position) => state.population = populations.swap_remove(position),
                None if fate == Fate::Dies => state.population = rare,
                None => {}
            }
            fates.extend(position.is_none().then_some(fate));
            (state.is_alive[own], profiles[own]) = (position.is_some(), profile);
        }
        // A predator has no equilibrium among fixed prey, though the two have one together.
        let together = if round == 0 { coexistence(map, &state, start) } else { None };
        let all_die = fates.iter().all(|&fate| fate == Fate::Dies);
        if let Some(found) = together.or_else(|| all_die.then(|| uninvadable(map, &state, &present)).flatten()) {
            return Ok(found);
        }
    }
    Err(no_equilibrium(&fates))
}

fn coexistence(map: &mut Map, state: &State, start: &State) -> Option<State> {
    let (mut restocked, present) = (state.population.clone(), start.living());
    for cells in present.iter().filter(|&&own| !state.is_alive[own]).map(|&own| map.components[own].cells.clone()) {
        restocked[cells.clone()].copy_from_slice(&start.population[cells]);
    }
    let population = solve_structure(map, &restocked, &present, true, Effort::FULL)?;
    let is_alive = present.iter().all(|&own| map.components[own].size(&population) > SMALLEST);
    is_alive.then(|| State { population, ..start.clone() })
}

/// The living at equilibrium, unless another of those `present` could invade them.
fn uninvadable(map: &mut Map, state: &State, present: &[usize]) -> Option<State> {
    if !state.is_alive.contains(&true) {
        return Some(state.clone());
    }
    let population = solve_structure(map, &state.population, &state.living(), true, Effort::FULL)?;
    let is_closed = present.iter().all(|&own| state.is_alive[own] || map.rate(&population, own) <= 1.0);
    is_closed.then(|| State { population, ..state.clone() })
}

/// `fates` are those of the components that have none.
pub fn no_equilibrium(fates: &[Fate]) -> Problem {
    if fates.contains(&Fate::Grows) && !fates.contains(&Fate::Unknown) {
        let message =
            "There is no equilibrium: the population grows at every size, up to 1e15, at which the model can be built.";
        return Problem::new("no_equilibrium", message)
            .hint("Check that crowding lowers a vital rate enough to stop the population's growth.");
    }
    Problem::new("not_converged", "Newton's method found no equilibrium.")
        .hint("A vital rate that jumps with density may allow none. Try another start in `from`, or `simulate()`.")
}
