//! The dominant eigenpair by Arnoldi's method: a first try for any model, and a long search for those that
//! are too large to factorise at ease.
//!
//! Arnoldi's method gets only the large entries of a vector right. So each round scales the operator by the last
//! round's vector, which makes every entry of the eigenvector about as large as any other.

use super::arnoldi::largest_eigenvalue;
use super::bounds::{Growth, Iterate, NEGLIGIBLE};
use super::operator::Operator;
use super::subspace::{LEAST_CORRECTION, better_eigenvector};
use super::{Eigenpair, Outcome, power};
use crate::error::Result;
use crate::simd::sums;

const DIMENSION: usize = 48;
const MAX_ROUNDS: usize = 60;
const MAX_POWER: usize = 256;

/// A small subspace is tried within so many steps.
const FIRST_STEPS: usize = 14;

/// It waits for so many more after the first, which gain nearly as much as its own first steps and cost less.
const PLAIN_STEPS: usize = 3;

/// It is of no use while some cell grows by more than this many times as much as the whole.
const MOST_UNEVEN: f64 = 4.0;

/// A quick first try, by plain steps and small subspaces. It gives a pair once the spread of the bounds is within
/// `proof`, and otherwise leaves `iterate` no worse than it was.
pub(super) fn first_try(operator: &impl Operator, iterate: &mut Iterate, proof: f64) -> Result<Option<Eigenpair>> {
    let (set, apply) = (operator.set(), |x: &[f64], image: &mut [f64]| operator.apply(x, image));
    let mut growth = iterate.step(apply)?;
    for step in 0..FIRST_STEPS {
        if growth.spread() <= proof {
            return Ok(Some(Eigenpair { value: growth.total, vector: std::mem::take(&mut iterate.vector) }));
        }
        if step < PLAIN_STEPS || growth.spread() <= 8.0 * proof || growth.greatest > MOST_UNEVEN * growth.total {
            growth = iterate.step(apply)?;
            continue;
        }
        let Some(vector) = better_eigenvector(set, (&iterate.vector, growth.total), 0.1 * proof, apply)? else { break };
        let mut better = Iterate::new(set, vector);
        let later = better.step(apply)?;
        let excess = |growth: Growth| growth.greatest / growth.total - 1.0;
        let has_closed_in = later.spread() <= 0.1 * growth.spread();
        // A stage that nothing feeds holds the lower bound down.
        if has_closed_in || excess(later) <= 0.1 * excess(growth) {
            (*iterate, growth) = (better, later);
        }
        if !has_closed_in {
            break;
        }
    }
    Ok(None)
}

/// It gives up when it has taken about so many `nanoseconds`.
pub(super) fn solve(operator: &impl Operator, mut rough: Eigenpair, mut nanoseconds: f64) -> Result<Outcome> {
    // A slow life cycle crowds the eigenvalues together, and a power of the operator parts them.
    let mut power = 4;
    for round in 0..MAX_ROUNDS {
        let cost = DIMENSION as f64 * (power as f64 * operator.nanoseconds() + (DIMENSION * operator.size()) as f64);
        nanoseconds -= cost;
        // One round is seldom enough.
        if nanoseconds < if round == 0 { 5.0 * cost } else { 0.0 } {
            break;
        }
        let Some((vector, is_converged)) = corrected(operator, &rough, power)? else { break };
        power = if is_converged { power } else { MAX_POWER.min(2 * power) };
        match power::iterate(Iterate::new(operator.set(), vector), |x, image| operator.apply(x, image), || 0.0)? {
            Outcome::Rough(better) => rough = better,
            proven => return Ok(proven),
        }
    }
    Ok(Outcome::Rough(rough))
}

/// A better vector, and whether Arnoldi's method converged.
fn corrected(operator: &impl Operator, rough: &Eigenpair, power: usize) -> Result<Option<(Vec<f64>, bool)>> {
    let (set, size) = (operator.set(), operator.size());
    let scales: Vec<f64> = rough.vector.iter().map(|share| share + 1e-20 * NEGLIGIBLE).collect();
    let (mut now, mut next) = (vec![0.0; size], vec![0.0; size]);
    // Half stay behind at each step, which parts the dominant eigenvalue from others of equal modulus.
    let lazy_steps = |x: &[f64], image: &mut [f64]| {
        now.iter_mut().zip(x.iter().zip(&scales)).for_each(|(now, (x, scale))| *now = x * scale);
        for _ in 0..power {
            operator.apply(&now, &mut next)?;
            now.iter_mut().zip(&next).for_each(|(now, next)| *now = 0.5 * (*now + next / rough.value));
        }
        image.iter_mut().zip(now.iter().zip(&scales)).for_each(|(image, (now, scale))| *image = now / scale);
        Ok(())
    };
    let ritz = largest_eigenvalue(set, &vec![1.0; size], DIMENSION, lazy_steps)?;
    let largest = ritz.vector.iter().fold(0.0, |largest: f64, &x| if x.abs() > largest.abs() { x } else { largest });
    let correct = |(scale, x): (&f64, &f64)| scale * (x / largest).abs().max(LEAST_CORRECTION);
    let vector: Vec<f64> = scales.iter().zip(&ritz.vector).map(correct).collect();
    Ok((largest.is_normal() && sums::total(set, &vector).is_normal()).then_some((vector, ritz.is_converged)))
}
