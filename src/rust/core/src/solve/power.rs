//! Power iteration, which gives up as soon as it sees that it will be slow.

use super::bounds::{Convergence, Growth, Iterate, ROUNDING, ROUNDING_OF_LONG_SUMS};
use super::{Eigenpair, Outcome};
use crate::error::Result;

/// Progress is judged over this many steps.
const WINDOW: usize = 30;

/// A cell that grows more slowly than the fastest, by this share, is dying out of the population.
const LAG: f64 = 1e-6;

/// `most_steps` is asked only if the first steps do not settle it.
pub(super) fn iterate(
    mut iterate: Iterate,
    mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    most_steps: impl Fn() -> f64,
) -> Result<Outcome> {
    let Run { growth, is_settled, mean_growth } = run(&mut iterate, &mut apply, &most_steps)?;
    if is_settled {
        return Ok(Outcome::Proven(Eigenpair { value: growth.total, vector: iterate.vector }));
    }
    // A stage that nothing feeds declines for ever at its own rate, which holds the lower bound down. Without it, the
    // rest prove the eigenvalue if they still grow as fast as the upper bound of the whole.
    if growth.total >= growth.greatest * (1.0 - ROUNDING_OF_LONG_SUMS) {
        let mut rest = iterate.without_slower(growth, growth.greatest * (1.0 - LAG));
        let later = run(&mut rest, &mut apply, &most_steps)?;
        if later.is_settled && later.growth.least >= growth.greatest * (1.0 - ROUNDING_OF_LONG_SUMS) {
            return Ok(Outcome::Proven(Eigenpair { value: later.growth.total, vector: rest.vector }));
        }
    }
    Ok(Outcome::Rough(Eigenpair { value: mean_growth, vector: iterate.vector }))
}

struct Run {
    /// In the last step.
    growth: Growth,
    is_settled: bool,
    /// The geometric mean of the last steps, which is near the eigenvalue even in a periodic life cycle.
    mean_growth: f64,
}

/// Goes on while the bounds close fast enough, or while the total closes on the upper one.
fn run(
    iterate: &mut Iterate,
    apply: &mut impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    most_steps: impl Fn() -> f64,
) -> Result<Run> {
    let (mut convergence, mut earlier_gaps, mut log_growth) = (Convergence::new(), [f64::INFINITY; 2], 0.0);
    let mut steps = 0;
    loop {
        let growth = iterate.step(&mut *apply)?;
        if convergence.is_reached(growth.spread()) {
            return Ok(Run { growth, is_settled: true, mean_growth: growth.total });
        }
        (steps, log_growth) = (steps + 1, log_growth + growth.total.ln());
        if steps % WINDOW != 0 {
            continue;
        }
        let gaps = [growth.least, growth.total].map(|lower| (growth.greatest / lower).ln());
        let is_promising = |(&gap, earlier): (&f64, f64)| {
            let steps_left = WINDOW as f64 * (ROUNDING / gap).ln() / (gap / earlier).ln();
            gap > ROUNDING && gap < earlier && (steps_left < WINDOW as f64 || steps as f64 + steps_left < most_steps())
        };
        if !gaps.iter().zip(earlier_gaps).any(is_promising) {
            return Ok(Run { growth, is_settled: false, mean_growth: (log_growth / WINDOW as f64).exp() });
        }
        (earlier_gaps, log_growth) = (gaps, 0.0);
    }
}
