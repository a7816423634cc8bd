//! The dominant eigenvalue of a projection, its eigenvectors, and solves with `I − P`.
//!
//! Several methods look for an eigenpair, from the cheapest to the surest. Each gives up once it promises to cost more
//! than the next, and hands on its vector. A small Krylov subspace settles most life cycles in some fifteen products,
//! and power iteration follows. A longer search by Arnoldi's method serves slow or periodic ones that are costly to
//! factorise, and shift-and-invert all the rest. Whichever finds it, a pair is returned only when the bounds of
//! `bounds.rs` prove it.

mod arnoldi;
mod bounds;
mod damping;
mod fundamental;
mod generation;
mod invert;
mod krylov;
mod operator;
mod power;
#[cfg(test)]
mod properties;
mod renewal;
mod shifted;
mod skyline;
mod strided;
mod subspace;
#[cfg(test)]
mod tests;

pub use arnoldi::{Ritz, largest_eigenvalue};
pub use damping::damping_ratio;
pub use fundamental::{Fundamental, reached_from, with_fundamental};
pub use generation::net_reproductive_rate;
pub use shifted::Shifted;
pub use strided::leading_value;

use crate::error::{Problem, Result};
use crate::projection::{Direction, Projection, Workspace};
use crate::simd::sums;
use bounds::{Iterate, NEGLIGIBLE, ROUNDING};
use operator::{Operator, Step};

/// Shift-and-invert usually needs about this many factorisations.
const FACTORISATIONS: f64 = 4.0;

/// Beyond this many steps of power iteration, Arnoldi's method is faster.
const MAX_POWER_STEPS: f64 = 3000.0;

/// A cycle that would take more rounds than this to settle is solved as one large projection.
const MAX_CYCLE_ROUNDS: f64 = 500.0;

/// Bounds this close prove an eigenvalue whose vector is not wanted. The value lies far within them.
const PROOF_OF_VALUE: f64 = 2e-13;

#[derive(Clone, Debug)]
pub struct Eigenpair {
    pub value: f64,
    /// Not negative, and sums to one.
    pub vector: Vec<f64>,
}

/// What a method ends with.
enum Outcome {
    Proven(Eigenpair),
    /// The best that it reached, whose vector is positive wherever the eigenvector may be.
    Rough(Eigenpair),
}

pub fn dominant(projection: &Projection, direction: Direction) -> Result<Eigenpair> {
    dominant_from(projection, direction, vec![1.0; projection.size], ROUNDING)
}

/// The dominant eigenvalue, sooner if `guess` is near the right eigenvector. Any guess will do.
pub fn dominant_value(projection: &Projection, guess: &[f64]) -> Result<f64> {
    let total = sums::total(projection.set, guess);
    let is_usable = guess.len() == projection.size && sums::largest_if_regular(projection.set, guess).is_some();
    // A part of the life cycle that the guess leaves empty may be the one that grows fastest.
    let seeded = |&count: &f64| (count / total).max(1e30 * NEGLIGIBLE);
    let start =
        if is_usable && total.is_normal() { guess.iter().map(seeded).collect() } else { vec![1.0; projection.size] };
    Ok(dominant_from(projection, Direction::Right, start, PROOF_OF_VALUE)?.value)
}

fn dominant_from(projection: &Projection, direction: Direction, start: Vec<f64>, proof: f64) -> Result<Eigenpair> {
    let start = renewal::stable_vector(projection, direction).unwrap_or(start);
    perron_pair(&Step::new(projection, direction), start, proof)
}

/// The dominant eigenvector of the product of a cycle's steps, or `None` if its eigenvalue is zero.
pub fn cycle_vector(steps: &[&Projection], direction: Direction) -> Result<Option<Vec<f64>>> {
    let (set, size) = (steps[0].set, steps[0].size);
    let first_phase = |pair: Eigenpair| (pair.value > 0.0).then(|| pair.vector[..size].to_vec());
    if let [only] = steps {
        return dominant(only, direction).map(first_phase);
    }
    // A long product would overflow, so each step is divided by its growth in the first round.
    let (mut divisors, mut before, mut workspace) = (Vec::new(), vec![0.0; size], Workspace::default());
    let round = |x: &[f64], image: &mut [f64]| {
        image.copy_from_slice(x);
        for phase in 0..steps.len() {
            let step = steps[if direction == Direction::Right { phase } else { steps.len() - 1 - phase }];
            before.copy_from_slice(image);
            step.apply(direction, &before, image, &mut workspace);
            if phase == divisors.len() {
                divisors.push(sums::total(set, image).max(f64::MIN_POSITIVE));
            }
            sums::divide(set, image, divisors[phase]);
        }
        Ok(())
    };
    match power::iterate(Iterate::new(set, vec![1.0; size]), round, || MAX_CYCLE_ROUNDS) {
        Ok(Outcome::Proven(pair)) if pair.value > 0.0 => Ok(Some(pair.vector)),
        _ => dominant(&Projection::through_phases(steps), direction).map(first_phase),
    }
}

/// `start` is positive wherever the eigenvector may be.
fn perron_pair(operator: &impl Operator, start: Vec<f64>, proof: f64) -> Result<Eigenpair> {
    let mut iterate = Iterate::new(operator.set(), start);
    if let Some(pair) = krylov::first_try(operator, &mut iterate, proof)? {
        return Ok(pair);
    }
    let cost_of_inverting = || FACTORISATIONS * operator.profile().nanoseconds();
    let most_steps = || (cost_of_inverting() / operator.nanoseconds()).min(MAX_POWER_STEPS);
    let rough = match power::iterate(iterate, |x, y| operator.apply(x, y), most_steps)? {
        Outcome::Proven(pair) => return Ok(pair),
        Outcome::Rough(rough) => rough,
    };
    if let Some(vector) = operator::last_occupied(operator)? {
        return Ok(Eigenpair { value: 0.0, vector: Iterate::new(operator.set(), vector).vector });
    }
    match krylov::solve(operator, rough, cost_of_inverting())? {
        Outcome::Proven(pair) => Ok(pair),
        Outcome::Rough(rough) => invert::solve(operator, rough),
    }
}

/// `what` begins the sentence.
fn not_converged(what: &str) -> Problem {
    Problem::new("not_converged", format!("{what} could not be found accurately."))
        .hint("Check the kernels for extreme entries, and narrow the domain to the sizes that individuals reach.")
}
