//! The population's structure and its reproductive value along a sequence of projections. A constant
//! environment is a cycle of one step.
//!
//! With these, a small change in the projection A of step t changes the log of the final population
//! by `v[t]' dA w[t]`.

use crate::error::{Problem, Result};
use crate::interrupt;
use crate::kernel::Kernel;
use crate::memory::reserve;
use crate::projection::{Direction, Projection};
use crate::simd::{InstructionSet, sums};
use crate::solve;
use crate::threads::Threads;

/// About how many times the search for a path applies each of its steps.
const USUAL_ROUNDS: f64 = 100.0;

/// The reproductive value of an empty cell is kept below this. In a source that the population never reaches it grows
/// without bound, and infinity times that cell's zero would spoil every sum.
const LARGEST_VALUE: f64 = 1e200;

#[derive(Default)]
pub struct Path {
    /// The structure before each step, end to end. Each sums to one.
    pub w: Vec<f64>,
    /// The reproductive value after each step, scaled so that `v' A w` is one.
    pub v: Vec<f64>,
    pub growth: Vec<f64>,
}

pub fn dies_out() -> Problem {
    Problem::new("dies_out", "The population dies out altogether, so it has no long-run structure.")
        .hint("Check that the life cycle is closed: some offspring must be able to become parents.")
}

/// Scales a vector to sum to one, and gives the sum that it had.
pub fn normalise(set: InstructionSet, x: &mut [f64]) -> Result<f64> {
    let total = sums::total(set, x);
    sums::divide(set, x, total);
    if total.is_normal() { Ok(total) } else { Err(dies_out()) }
}

/// The reproductive value of a whole population.
pub fn worth(set: InstructionSet, values: &[f64], w: &[f64]) -> Result<f64> {
    Some(sums::dot(set, values, w)).filter(|worth| worth.is_normal()).ok_or_else(|| {
        Problem::new("not_simple", "The dominant eigenvalue is repeated, so it has no sensitivities.")
            .hint("Check that every stage can lead to reproduction.")
    })
}

/// Keeps the reproductive values of empty cells finite.
pub fn cap_values(values: &mut [f64], w: &[f64]) {
    values.iter_mut().zip(w).filter(|(_, w)| **w == 0.0).for_each(|(value, _)| *value = value.min(LARGEST_VALUE));
}

impl Path {
    /// From the structure `first`, to a population whose individuals have the values `last`.
    pub fn along(steps: &[&Projection], first: &[f64], last: &[f64]) -> Result<Self> {
        let (set, size) = (steps[0].set, steps[0].size);
        let [mut w, mut v] = [reserve(size * steps.len(), "the steps")?, reserve(size * steps.len(), "the steps")?];
        let (mut now, mut growth) = (first.to_vec(), Vec::new());
        normalise(set, &mut now)?;
        for step in steps {
            w.extend_from_slice(&now);
            now = step.product(Direction::Right, &now);
            growth.push(normalise(set, &mut now)?);
        }
        v.resize(w.len(), 0.0);
        let mut value = last.to_vec();
        for ((step, w), v) in steps.iter().zip(w.chunks(size)).zip(v.chunks_mut(size)).rev() {
            v.copy_from_slice(&value);
            value = step.product(Direction::Left, v);
            let worth = worth(set, &value, w)?;
            sums::divide(set, v, worth);
            sums::divide(set, &mut value, worth);
            cap_values(&mut value, w);
        }
        Ok(Self { w, v, growth })
    }

    /// The steps repeated for ever.
    pub fn of_cycle(steps: &[&Projection]) -> Result<Self> {
        let vector = |direction| solve::cycle_vector(steps, direction)?.ok_or_else(dies_out);
        Self::along(steps, &vector(Direction::Right)?, &vector(Direction::Left)?)
    }

    /// The paths of several sequences, end to end: each from `start`, or without one as a cycle.
    pub fn of_each(sequences: Vec<Vec<&Projection>>, start: Option<&[f64]>, threads: Threads) -> Result<Self> {
        let nanoseconds = USUAL_ROUNDS * sequences.iter().flatten().map(|step| step.nanoseconds()).sum::<f64>();
        let paths = threads.map(sequences, nanoseconds, |steps| match start {
            Some(start) => Self::along(&steps, start, &vec![1.0; start.len()]),
            None => Self::of_cycle(&steps),
        });
        let mut whole = Self::default();
        for path in paths {
            let path = path?;
            whole.w.extend(path.w);
            whole.v.extend(path.v);
            whole.growth.extend(path.growth);
        }
        Ok(whole)
    }
}

/// `v' A w` for each step. With a `side`, its terms by the cell at one end: the source for `Direction::Left`.
pub fn flows(steps: &[&Projection], v: &[f64], w: &[f64], side: Option<Direction>) -> Vec<f64> {
    let (size, mut flows) = (steps.first().map_or(1, |step| step.size), Vec::new());
    for ((step, w), v) in steps.iter().zip(w.chunks(size)).zip(v.chunks(size)) {
        let (moved, other) = if side == Some(Direction::Left) { (v, w) } else { (w, v) };
        let image = step.product(side.unwrap_or(Direction::Right), moved);
        match side {
            Some(_) => flows.extend(image.iter().zip(other).map(|(a, b)| a * b)),
            None => flows.push(sums::dot(step.set, &image, other)),
        }
    }
    flows
}

/// From the vectors on one side of each step, those on that side of each of its seasons, end to end.
pub fn by_season(steps: &[&Projection], direction: Direction, vectors: &[f64]) -> Result<Vec<f64>> {
    let mut all = reserve(vectors.len() * steps.first().map_or(0, |step| step.seasons().len()), "the seasons")?;
    for (step, vector) in steps.iter().zip(vectors.chunks(steps.first().map_or(1, |step| step.size))) {
        all.extend(step.in_each_season(direction, vector).into_iter().flatten());
    }
    Ok(all)
}

/// One use of a sub-kernel in one step, with the parts of that step's vectors that it joins.
pub struct Visit<'a> {
    pub kernel: usize,
    pub v: &'a [f64],
    pub w: &'a [f64],
}

/// Sums over visits to kernels of one size, each a matrix given column by column.
pub struct Surfaces {
    /// Of `v w'`.
    pub sensitivity: Vec<f64>,
    /// Of that times the kernel, entry by entry.
    pub elasticity: Vec<f64>,
    /// Of the kernel.
    pub kernel: Vec<f64>,
}

/// The surfaces of each group of visits.
pub fn surfaces(
    set: InstructionSet,
    kernels: &[Kernel],
    groups: Vec<Vec<Visit>>,
    threads: Threads,
) -> Result<Vec<Surfaces>> {
    let nanoseconds = groups.iter().flatten().map(|visit| (visit.v.len() * visit.w.len()) as f64).sum();
    threads.map(groups, nanoseconds, |visits| summed_surfaces(set, kernels, &visits)).into_iter().collect()
}

fn summed_surfaces(set: InstructionSet, kernels: &[Kernel], visits: &[Visit]) -> Result<Surfaces> {
    let (rows, cols) = (visits[0].v.len(), visits[0].w.len());
    let zeros = || {
        let mut matrix = reserve(rows * cols, "a surface")?;
        for col in 1..=cols {
            interrupt::count_work(rows);
            matrix.resize(rows * col, 0.0);
        }
        Ok(matrix)
    };
    let mut total = Surfaces { sensitivity: zeros()?, elasticity: zeros()?, kernel: zeros()? };
    let (mut entries, mut outer) = (zeros()?, vec![0.0; rows]);
    for same in visits.chunk_by(|a, b| a.kernel == b.kernel) {
        kernels[same[0].kernel].fill(set, &mut entries);
        for (col, entries) in entries.chunks_exact(rows).enumerate() {
            interrupt::count_work(rows * same.len());
            outer.fill(0.0);
            same.iter().for_each(|visit| sums::add_scaled(set, &mut outer, visit.w[col], visit.v));
            let own = col * rows..(col + 1) * rows;
            sums::add_scaled(set, &mut total.sensitivity[own.clone()], 1.0, &outer);
            sums::add_product(set, &mut total.elasticity[own.clone()], &outer, entries);
            sums::add_scaled(set, &mut total.kernel[own], same.len() as f64, entries);
        }
    }
    Ok(total)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::tests::matrix;

    #[test]
    fn a_cycle_that_never_converges_is_still_solved() {
        let (swap, stay) = (matrix(&[0.0, 0.5, 8.0, 0.0]), matrix(&[1.0, 0.0, 0.0, 4.0]));
        let path = Path::of_cycle(&[&swap, &stay]).unwrap();
        assert!((path.growth.iter().product::<f64>() - 4.0).abs() < 1e-12);
    }

    #[test]
    fn a_source_that_is_never_reached_does_not_overflow() {
        let step = matrix(&[3.0, 0.1, 0.0, 0.5]);
        let path = Path::along(&vec![&step; 1000], &[0.0, 1.0], &[1.0, 1.0]).unwrap();
        assert!(path.v[0].is_finite() && path.v[1] == 2.0);
    }

    #[test]
    fn flows_are_shared_out_by_either_end() {
        let flows = |side| flows(&[&matrix(&[1.0, 2.0, 3.0, 4.0])], &[1.0, 10.0], &[1.0, 2.0], side);
        assert_eq!(flows(None), [107.0]);
        assert_eq!([Direction::Left, Direction::Right].map(|side| flows(Some(side))), [[21.0, 86.0], [7.0, 100.0]]);
    }

    #[test]
    fn a_life_cycle_that_is_not_closed_has_no_path() {
        assert_eq!(Path::of_cycle(&[&matrix(&[0.0, 0.5, 0.0, 0.0])]).err().unwrap().class, "dies_out");
    }
}
