//! Inverse iteration with a shift that closes in on the dominant eigenvalue from above. No other
//! eigenvalue is as near to such a shift, whatever the life cycle, so this always finds the right one.

use super::bounds::{Convergence, Iterate, NEGLIGIBLE, ROUNDING};
use super::operator::{Operator, Resolvent};
use super::{Eigenpair, not_converged};
use crate::error::Result;

const MAX_FACTORISATIONS: usize = 300;
const MAX_SOLVES_FOR_EACH: usize = 40;

/// Each new shift is this much closer to the estimate than the last.
const APPROACH: f64 = 0.001;

/// The spread of the bounds that proves a pair. A factorised matrix and its operator round their entries differently,
/// so this is wider than the error.
const PROOF: f64 = 1e-10;

/// The eigenvalue is known to lie between these.
struct Bracket {
    below: f64,
    above: f64,
}

impl Bracket {
    /// Its ends may be any number of orders apart.
    fn middle(&self) -> f64 {
        if self.below > 0.0 { self.below.sqrt() * self.above.sqrt() } else { 1e-3 * self.above }
    }

    fn width(&self) -> f64 {
        (self.above / self.below).ln()
    }
}

pub(super) fn solve(operator: &impl Operator, rough: Eigenpair) -> Result<Eigenpair> {
    let mut iterate = Iterate::new(operator.set(), rough.vector);
    let mut bracket = Bracket { below: 0.0, above: f64::INFINITY };
    let (mut estimate, mut margin) = (rough.value, 0.01 * rough.value);
    let mut earlier_width = f64::INFINITY;
    for attempt in 1..=MAX_FACTORISATIONS {
        // Near a repeated eigenvalue the estimates creep, and bisection is faster.
        let is_creeping = attempt % 2 == 0 && attempt > 6 && bracket.above.is_finite() && {
            let width = bracket.width();
            width >= 0.5 * std::mem::replace(&mut earlier_width, width)
        };
        let wanted = estimate.max(bracket.below) + margin;
        let shift = if wanted < bracket.above && !is_creeping { wanted } else { bracket.middle() };
        let Some(resolvent) = operator.resolvent(shift)? else {
            (bracket.below, margin) = (shift, (10.0 * margin).min(1e3 * shift));
            if bracket.width() <= 4.0 * f64::EPSILON {
                // Rounding has closed the bracket, and its upper end is the one that can be factorised.
                bracket.above *= 1.0 + 16.0 * f64::EPSILON;
            }
            continue;
        };
        bracket.above = shift;
        let found = apply_resolvent(&mut iterate, shift, resolvent)?;
        estimate = found.value;
        margin = (APPROACH * (shift - estimate)).max(4.0 * f64::EPSILON * shift);
        if found.is_settled
            && let Some(pair) = proven(operator, &iterate, shift)?
        {
            return Ok(pair);
        }
        if found.is_settled {
            // The vector may have lost the part of the life cycle that grows fastest.
            iterate = Iterate::new(operator.set(), vec![1.0; operator.size()]);
        }
    }
    Err(not_converged("The dominant eigenvalue"))
}

struct Estimate {
    value: f64,
    is_settled: bool,
}

/// Goes on until the vector has settled, or for as long as it closes in fast.
fn apply_resolvent(iterate: &mut Iterate, shift: f64, resolvent: impl Resolvent) -> Result<Estimate> {
    let (mut convergence, mut earlier_spread) = (Convergence::new(), f64::INFINITY);
    let mut estimate = Estimate { value: shift, is_settled: false };
    for solves in 1..=MAX_SOLVES_FOR_EACH {
        let mut multiple = 1.0;
        let growth = iterate.step(|x, image| {
            image.copy_from_slice(x);
            multiple = resolvent(image);
            Ok(())
        })?;
        // A cell that the resolvent multiplies by g is one that the operator multiplies by shift − 1 / g.
        let [distance, farthest] = [growth.total, growth.least].map(|growth| multiple / growth);
        // At a repeated eigenvalue the resolvent's own bounds never meet, though the operator's do.
        estimate = Estimate { value: (shift - distance).max(0.0), is_settled: farthest <= ROUNDING * shift };
        if convergence.is_reached(growth.spread()) {
            return Ok(Estimate { is_settled: true, ..estimate });
        }
        let is_stalled =
            solves % 8 == 0 && growth.spread() > 0.01 * std::mem::replace(&mut earlier_spread, growth.spread());
        // So close a shift cannot be bettered, and is still draining the cells that the eigenvector leaves empty.
        if is_stalled && distance > 1e-9 * shift {
            break;
        }
    }
    Ok(estimate)
}

/// The pair, if the operator itself bears it out. `above` exceeds the eigenvalue.
fn proven(operator: &impl Operator, iterate: &Iterate, above: f64) -> Result<Option<Eigenpair>> {
    let mut checked = iterate.clone();
    let growth = checked.step(|x, image| operator.apply(x, image))?;
    // The bounds say nothing of empty cells, and a solve can empty any by underflow.
    let limit = growth.total * (1.0 + PROOF);
    let is_dominant = || -> Result<bool> {
        let is_positive = iterate.vector.iter().all(|&share| share > NEGLIGIBLE);
        Ok(is_positive || above <= limit || operator.resolvent(limit)?.is_some())
    };
    let is_proven = growth.total > 0.0 && growth.spread() <= PROOF && is_dominant()?;
    Ok(is_proven.then_some(Eigenpair { value: growth.total, vector: checked.vector }))
}
