//! Two ways to state an equilibrium to Newton's method. Extinction solves neither, so it is nothing to fall into.

use super::map::Map;
use super::newton::{Effort, zero};

/// Through more states than this, as with ages, a disturbance travels too slowly for few steps to resolve it.
const MANY_STATES: usize = 12;

/// No state is measured against less than this share of its component.
const LEAST_SCALE: f64 = 1e-9;

/// The equilibrium of some components that is near `x`, by whichever conditions lead to it.
pub fn solve_near(map: &mut Map, x: &[f64], which: &[usize], effort: Effort) -> Option<Vec<f64>> {
    let is_sized = !map.is_scaled;
    if map.has_one_sum && map.components[0].states.len() > MANY_STATES {
        solve_structure(map, x, which, is_sized, effort).or_else(|| solve_step(map, x, which, true, effort))
    } else if map.has_many_sums {
        solve_step(map, x, which, true, effort)
    } else {
        solve_step(map, x, which, true, effort).or_else(|| solve_structure(map, x, which, is_sized, effort))
    }
}

/// Solves `K(n) n = n`, per head. Unless it `is_sized`, each step is scaled back to the size of the start. An empty
/// cell that nothing feeds stays empty.
pub fn solve_step(map: &mut Map, start: &[f64], which: &[usize], is_sized: bool, effort: Effort) -> Option<Vec<f64>> {
    let components = map.components.clone();
    // Each state is measured against its own total, so that seeds do not hide adults.
    let mut scales = vec![1.0; start.len()];
    for own in which.iter().map(|&own| &components[own]) {
        let least = LEAST_SCALE * own.size(start);
        for state in &own.states {
            scales[state.clone()].fill(start[state.clone()].iter().sum::<f64>().max(least));
        }
    }
    let counts = |y: &[f64]| -> Vec<f64> { y.iter().zip(&scales).map(|(y, scale)| y * scale).collect() };
    let clipped = |x: &[f64]| -> Vec<f64> { x.iter().map(|count| count.max(0.0)).collect() };
    let sizes: Vec<f64> = components.iter().map(|own| own.size(start)).collect();
    let set = map.set();
    let residual = |y: &[f64]| {
        let x = counts(y);
        let at = clipped(&x);
        let mut gaps = map.step_at(&at, &x, which)?;
        which.iter().filter(|_| !is_sized).for_each(|&own| components[own].resize(&mut gaps, sizes[own]));
        gaps.iter_mut().zip(&x).zip(&scales).for_each(|((gap, count), scale)| *gap = (*gap - count) / scale);
        for &own in which {
            let per_head = sizes[own] / components[own].size(&at);
            gaps[components[own].cells.clone()].iter_mut().for_each(|gap| *gap *= per_head);
        }
        Some(gaps)
    };
    let states: usize = which.iter().map(|&own| components[own].states.len()).sum();
    let effort = Effort { tolerance: effort.tolerance * states as f64, ..effort };
    let found = zero(set, residual, start.iter().zip(&scales).map(|(count, scale)| count / scale).collect(), effort)?;
    if found.iter().map(|y| y.min(0.0)).sum::<f64>() < -1e-10 {
        return None;
    }
    let found = clipped(&counts(&found));
    // What is left of a state that has died out is rounding.
    let mut emptied = found.clone();
    for state in which.iter().flat_map(|&own| &components[own].states) {
        if emptied[state.clone()].iter().sum::<f64>() < 1e-10 * scales[state.start] {
            emptied[state.clone()].fill(0.0);
        }
    }
    let stays_empty = |after: Vec<f64>| after.iter().zip(&emptied).all(|(&after, &now)| now > 0.0 || after == 0.0);
    Some(if emptied != found && map.step(&emptied, which).is_some_and(stays_empty) { emptied } else { found })
}

/// Makes each component the dominant eigenvector of its kernel and, if it `is_sized`, the eigenvalue one. The Jacobian
/// is then the identity but for one rank for each sum over the population, however slow the life cycle.
pub fn solve_structure(
    map: &mut Map,
    start: &[f64],
    which: &[usize],
    is_sized: bool,
    effort: Effort,
) -> Option<Vec<f64>> {
    let components = map.components.clone();
    let solved = || which.iter().map(|&own| &components[own]);
    let sizes: Vec<f64> = solved().map(|own| own.size(start)).collect();
    // The unknowns are the shares of all cells, and then the log of the change in each size.
    let shares = solved().zip(&sizes).flat_map(|(own, size)| own.cells.clone().map(move |cell| start[cell] / size));
    let mut unknowns: Vec<f64> = shares.collect();
    let cells = unknowns.len();
    unknowns.resize(cells + if is_sized { which.len() } else { 0 }, 0.0);
    let population = |y: &[f64]| {
        let (mut x, mut shares) = (start.to_vec(), y.iter());
        for (position, own) in solved().enumerate() {
            let size = sizes[position] * y.get(cells + position).map_or(1.0, |change| change.exp());
            x[own.cells.clone()].iter_mut().zip(&mut shares).for_each(|(count, share)| *count = share.max(0.0) * size);
        }
        x
    };
    let set = map.set();
    let residual = |y: &[f64]| {
        let pairs = map.pairs(&population(y), which).filter(|pairs| pairs.iter().all(|pair| pair.value > 0.0))?;
        let gaps = pairs.iter().flat_map(|pair| &pair.vector).zip(y).map(|(stable, share)| stable - share);
        Some(gaps.chain(pairs.iter().filter(|_| is_sized).map(|pair| pair.value.ln())).collect())
    };
    zero(set, residual, unknowns, effort).map(|y| population(&y))
}
