//! Equilibria of deterministic, density-dependent models, their stability, and the growth of mutants among them.
//!
//! Newton's method starts from the end of a short projection. A wide search over sizes finds what no projection leads
//! to, such as the threshold of an Allee effect, and is left out where it could not change the answer.

mod anderson;
mod choice;
mod community;
mod conditions;
mod delays;
mod dialogue;
mod gradient;
mod invasion;
mod jacobian;
mod lags;
mod map;
mod newton;
mod profile;
mod projected;
mod sizes;
mod stability;
mod sums;

pub use dialogue::converse;
pub use gradient::gradients;
pub use invasion::{free_resident, mutant_rates, set_traits};
pub use map::{Ask, joined_states};
pub use newton::gmres;
pub use profile::Profile;
pub use sizes::Sizes;

use crate::builder::Builder;
use crate::error::{Problem, Result};
use choice::{Choice, choose, no_equilibrium};
use conditions::solve_near;
use delays::{focus_without_delays, with_waiting};
use faer::c64;
use map::{Map, irregular, is_near, times};
use newton::Effort;
use profile::{VANISHING, searched_sizes};
use stability::{State, is_saddle, is_stable, leading_eigenvalue};
use std::ops::Range;

/// Which equilibrium is wanted.
#[derive(Clone)]
pub enum Goal {
    /// The largest. A component that the start leaves empty gets one individual.
    Largest,
    /// The nearest to the start. What that leaves empty, and nothing feeds, stays empty.
    Nearest,
    /// The start is an equilibrium of a slightly different model, and this is what has become of it.
    Moved { is_alive: Vec<bool>, is_scaled: bool },
}

/// How much is worked out. Each includes those before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Detail {
    Population,
    Rates,
    Stability,
    Profiles,
}

#[derive(Default)]
pub struct Equilibrium {
    /// The populations of all parameter sets, end to end. A component that is not alive may have a trace left.
    pub population: Vec<f64>,
    /// The same, and then those as each later season begins.
    pub by_season: Vec<f64>,
    /// The same without those traces.
    pub living: Vec<f64>,
    /// The total of the living in each parameter set.
    pub sizes: Vec<f64>,
    /// Whether the model depends on frequencies alone. Each component then sums to one.
    pub is_scaled: bool,
    /// For each component, its parameter set, whether it is alive, and its profile if it has one.
    pub sets: Vec<usize>,
    pub is_alive: Vec<bool>,
    pub profiles: Vec<Profile>,
    /// For each parameter set, its growth rate and the Jacobian's leading eigenvalue.
    pub rates: Vec<f64>,
    pub eigenvalues: Vec<c64>,
}

/// `start` has the populations of all parameter sets, end to end.
pub fn find(builder: &mut Builder, ask: Ask, start: &[f64], goal: &Goal, detail: Detail) -> Result<Equilibrium> {
    let mut map = opened(builder, ask, start, goal)?;
    let known = map.builder.warnings.len();
    map.step_in_place();
    let found = solve_all(&mut map, goal, detail);
    // What goes wrong at the sizes that are searched says nothing of the model.
    map.builder.warnings.truncate(known);
    found
}

fn solve_all(map: &mut Map, goal: &Goal, detail: Detail) -> Result<Equilibrium> {
    map.is_scaled = match goal {
        Goal::Moved { is_scaled, .. } => *is_scaled,
        _ => depends_on_shares(map),
    };
    let (start, sets) = (map.whole.clone(), map.sets());
    // Sets are solved apart if none reads another's population, at the start or at what they find.
    if sets > 1 && are_independent(map) {
        match solve(map, (0..sets).map(|set| set..set + 1), goal, detail) {
            Ok(found) if !are_independent_at(map, &found.population, &start) => {}
            outcome => return outcome,
        }
    }
    map.whole = start;
    solve(map, std::iter::once(0..sets), goal, detail)
}

/// Whether the kernels depend on the shares of the population, and not on its size.
pub fn is_frequency_dependent(builder: &mut Builder, ask: Ask, start: &[f64]) -> Result<bool> {
    Ok(depends_on_shares(&mut opened(builder, ask, start, &Goal::Largest)?))
}

/// The map of all parameter sets at their start, where the model must have a value.
fn opened<'a>(builder: &'a mut Builder, ask: Ask<'a>, start: &[f64], goal: &Goal) -> Result<Map<'a>> {
    let mut map = Map::new(builder, ask, start.to_vec());
    map.keeps_empty = !matches!(goal, Goal::Largest);
    let (mut x, all, components) = (map.focus(0..map.sets()), map.all(), map.components.clone());
    let empty: Vec<_> = components.iter().filter(|own| own.size(&x) == 0.0).collect();
    let fill = |x: &mut [f64], size: f64| {
        empty.iter().for_each(|own| x[own.cells.clone()].fill(size / own.cells.len() as f64));
    };
    if !map.keeps_empty {
        fill(&mut x, 1.0);
    } else if !empty.is_empty() && map.step(&x, &all).is_none() {
        fill(&mut x, VANISHING);
    }
    let first = map.product(&x, &x, &all)?;
    if !map.builder.plan.calls.is_empty() && !is_same(&first, &map.product(&x, &x, &all)?) {
        return Err(Problem::new("not_reproducible", "The kernels differ from one build to the next.")
            .hint("Move random draws out of them, into `data_list`."));
    }
    Ok(map)
}

fn is_same(x: &[f64], y: &[f64]) -> bool {
    x.iter().map(|x| x.to_bits()).eq(y.iter().map(|y| y.to_bits()))
}

/// Every size is tried, since crowding may act at only a few, and every cell is filled, since it may come from any.
fn depends_on_shares(map: &mut Map) -> bool {
    let (start, all) = (map.gathered(&map.whole), map.all());
    let total = start.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    let filled = |(count, extra): (&f64, f64)| count / total + 1e-3 * extra / start.len() as f64;
    let x: Vec<f64> = start.iter().zip(irregular(start.len())).map(filled).collect();
    let answer = map.step(&x, &all).is_some_and(|after| {
        let mut is_same_at =
            |size: f64| map.step_at(&times(&x, size), &x, &all).is_some_and(|other| is_near(&other, &after, 1e-12));
        is_same_at(1e3) && searched_sizes(10).into_iter().all(is_same_at)
    });
    map.place(&start);
    answer
}

fn are_independent(map: &mut Map) -> bool {
    let own = map.whole.clone();
    let others: Vec<f64> = own.iter().zip(irregular(own.len())).map(|(count, by)| count * (1.0 - by / 4.0)).collect();
    let answer = steps_alike(map, &own, &others);
    map.whole = own;
    answer
}

fn are_independent_at(map: &mut Map, found: &[f64], start: &[f64]) -> bool {
    map.whole = found.to_vec();
    are_independent(map) && steps_alike(map, found, start)
}

/// Whether each set steps from its `own` population in the same way, when the rest are changed to the `others`.
fn steps_alike(map: &mut Map, own: &[f64], others: &[f64]) -> bool {
    (0..map.sets()).all(|set| {
        map.focus(set..set + 1);
        let (x, all) = (map.gathered(own), map.all());
        let [among_own, among_others] = [own, others].map(|whole| {
            map.whole.copy_from_slice(whole);
            map.product(&x, &x, &all).unwrap_or_default()
        });
        is_same(&among_own, &among_others)
    })
}

/// Solves each group of parameter sets in turn.
fn solve(
    map: &mut Map,
    groups: impl Iterator<Item = Range<usize>>,
    goal: &Goal,
    detail: Detail,
) -> Result<Equilibrium> {
    let mut found = Equilibrium { is_scaled: map.is_scaled, ..Equilibrium::default() };
    let layout = map.builder.plan.layout.clone();
    for sets in groups {
        let population = focus_without_delays(map, sets.clone());
        let components = map.components.clone();
        let is_alive = components.iter().map(|own| own.size(&population) > 10.0 * VANISHING).collect();
        let mut start = State { population, is_alive };
        let is_community = components.windows(2).any(|pair| pair[0].set == pair[1].set) && !map.is_scaled;
        let settled =
            (is_community && matches!(goal, Goal::Largest)).then(|| settled(map, sets.clone(), &start)).flatten();
        let (state, eigenvalue, profiles) = match (settled, goal) {
            (Some((state, eigenvalue)), _) => (state, Some(eigenvalue), Vec::new()),
            (_, Goal::Moved { is_alive, .. }) => {
                start.is_alive = is_alive[found.sets.len()..][..components.len()].to_vec();
                let state = moved(map, start)?;
                (with_waiting(map, sets.clone(), state)?, None, Vec::new())
            }
            _ => {
                let wants_profiles = detail == Detail::Profiles && !map.is_scaled;
                let Choice { state, profiles } = choose(map, &start, matches!(goal, Goal::Nearest), wants_profiles)?;
                (with_waiting(map, sets.clone(), state)?, None, profiles)
            }
        };
        if detail >= Detail::Rates {
            found.rates.extend(sets.clone().map(|set| growth_rate(map, &state, set)));
        }
        if detail >= Detail::Stability {
            let eigenvalue = eigenvalue.unwrap_or_else(|| leading_eigenvalue(map, &state));
            found.eigenvalues.extend(std::iter::repeat_n(eigenvalue, sets.len()));
        }
        map.place(&state.population);
        found.sets.extend(components.iter().map(|own| own.set));
        found.is_alive.extend(state.is_alive);
        found.profiles.extend(profiles.into_iter().filter(|_| !found.is_scaled));
    }
    found.population = map.whole.clone();
    let mut living = map.focus(0..map.sets());
    found.by_season = found.population.clone();
    if map.builder.plan.reads_seasons {
        map.projections(&living, &map.all())?;
        found.by_season = map.builder.seasons_begun().to_vec();
    }
    let dead = map.components.iter().zip(&found.is_alive).filter(|(_, is_alive)| !**is_alive);
    dead.for_each(|(own, _)| living[own.cells.clone()].fill(0.0));
    map.place(&living);
    found.living = map.whole.clone();
    found.sizes = found.living.chunks(layout.size()).map(|own| own[..layout.counted()].iter().sum()).collect();
    Ok(found)
}

/// A community's equilibrium by the short way, with its leading eigenvalue. It must be stable, unless it is circled
/// because effects come late.
fn settled(map: &mut Map, sets: Range<usize>, start: &State) -> Option<(State, c64)> {
    let is_late = map.builder.skips_delays || !map.builder.plan.remembered.is_empty();
    let state = community::plain_equilibrium(map, start)?;
    let found = with_waiting(map, sets.clone(), state).ok().map(|state| {
        let eigenvalue = leading_eigenvalue(map, &state);
        (state, eigenvalue)
    });
    let found = found.filter(|&(_, value)| is_stable(value) || (is_late && value.re.is_finite() && !is_saddle(value)));
    if found.is_none() {
        focus_without_delays(map, sets);
    }
    found
}

fn moved(map: &mut Map, old: State) -> Result<State> {
    if !old.is_alive.contains(&true) {
        return Ok(old);
    }
    let population = solve_near(map, &old.population, &old.living(), Effort::FULL);
    Ok(State { population: population.ok_or_else(|| no_equilibrium(&[]))?, ..old })
}

/// The greatest among the living components of a set, or among all if none lives.
fn growth_rate(map: &mut Map, state: &State, set: usize) -> f64 {
    let mut counted: Vec<usize> = map.all().into_iter().filter(|&own| map.components[own].set == set).collect();
    if counted.iter().any(|&own| state.is_alive[own]) {
        counted.retain(|&own| state.is_alive[own]);
    }
    counted.into_iter().map(|own| map.resting_rate(&state.population, own)).fold(f64::NAN, f64::max)
}
