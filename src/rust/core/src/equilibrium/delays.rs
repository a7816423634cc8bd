//! A delay does not move an equilibrium, since as many arrive in each step as set out. So the equilibrium is found
//! without the waiting states, which are then filled. Only its stability needs them.

use super::map::Map;
use super::stability::State;
use crate::error::Result;
use crate::projection::Direction;
use std::ops::Range;

/// As `Map::focus()`. The shares of a population that depends on frequencies alone do move with a delay.
pub fn focus_without_delays(map: &mut Map, sets: Range<usize>) -> Vec<f64> {
    let layout = &map.builder.plan.layout;
    if layout.counted() < layout.size() && !map.is_scaled {
        map.set_delays(false);
    }
    map.focus(sets)
}

/// Takes a `state` of these parameter sets that was found without delays, and turns the map to the same with them.
pub fn with_waiting(map: &mut Map, sets: Range<usize>, state: State) -> Result<State> {
    if !map.builder.skips_delays {
        return Ok(state);
    }
    let is_counted = map.builder.plan.layout.is_counted();
    map.place(&state.population);
    map.set_delays(true);
    let (mut x, all) = (map.focus(sets), map.all());
    let is_waiting: Vec<bool> =
        map.components.iter().flat_map(|own| own.places()).map(|cell| !is_counted(cell)).collect();
    // With seasons, the kernels must see the arrivals within a step, and nobody is under way yet.
    map.builder.skips_delays = true;
    let projections = map.projections(&x, &all);
    map.builder.skips_delays = false;
    for (projection, own) in projections?.iter().zip(map.components.iter()) {
        let (counts, is_waiting) = (&mut x[own.cells.clone()], &is_waiting[own.cells.clone()]);
        for _ in &own.states {
            let (after, before) = (projection.product(Direction::Right, counts), counts.to_vec());
            (0..counts.len()).filter(|&cell| is_waiting[cell]).for_each(|cell| counts[cell] = after[cell]);
            if counts == before {
                break;
            }
        }
    }
    Ok(State { population: x, ..state })
}
