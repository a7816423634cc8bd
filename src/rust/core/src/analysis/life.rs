//! The lives of individuals, as a Markov chain that ends in death.

use crate::error::Result;
use crate::projection::{Direction, Projection};
use crate::simd::sums;
use crate::solve::Fundamental;

/// What an individual gains in one step, by its state.
pub struct Reward<'a> {
    pub mean: &'a [f64],
    pub square: &'a [f64],
    /// The mean among those that survive the step.
    pub of_survivors: &'a [f64],
}

/// The first two moments of the rewards over the rest of a life.
pub fn lifetime_moments(lives: &Fundamental, reward: &Reward) -> Result<[Vec<f64>; 2]> {
    let first = lives.times(Direction::Left, reward.mean)?;
    let later = lives.survival.product(Direction::Left, &first);
    let terms = reward.square.iter().zip(reward.of_survivors).zip(later);
    let step: Vec<f64> = terms.map(|((square, now), later)| square + 2.0 * now * later).collect();
    let second = lives.times(Direction::Left, &step)?;
    Ok([first, second])
}

/// At each age, the share of a cohort that is alive, and the mean of `fertility` among those.
pub fn life_table(survival: &Projection, fertility: &[f64], cohort: &[f64], ages: usize) -> [Vec<f64>; 2] {
    let (mut lx, mut mx) = (vec![0.0; ages], vec![0.0; ages]);
    let (mut cohort, mut alive) = (cohort.to_vec(), 1.0);
    for (lx, mx) in lx.iter_mut().zip(&mut mx) {
        let total = sums::total(survival.set, &cohort);
        if total == 0.0 {
            break;
        }
        sums::divide(survival.set, &mut cohort, total);
        alive *= total;
        (*lx, *mx) = (alive, sums::dot(survival.set, fertility, &cohort));
        cohort = survival.product(Direction::Right, &cohort);
    }
    [lx, mx]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::tests::matrix;
    use crate::solve::with_fundamental;

    #[test]
    fn a_constant_hazard_gives_a_geometric_life() {
        let reward = Reward { mean: &[1.0], square: &[1.0], of_survivors: &[1.0] };
        let [first, second] =
            with_fundamental(&matrix(&[0.75]), None, |lives| lifetime_moments(lives, &reward)).unwrap();
        assert!((first[0] - 4.0).abs() < 1e-13 && (second[0] - 16.0 - 12.0).abs() < 1e-12);
    }
}
