//! Newton's method for a function of which only values are known. Each step is solved by GMRES, from difference
//! quotients.

use crate::interrupt;
use crate::simd::{InstructionSet, sums};

/// Rounding may stop progress short of the tolerance, but not of this.
const ROUGHEST: f64 = 1e-10;

const NUDGE: f64 = 1e-7;

#[derive(Clone, Copy)]
pub struct Effort {
    /// For the sum of the residual's absolute values.
    pub tolerance: f64,
    pub iterations: usize,
    /// The most vectors that GMRES may use.
    pub dimension: usize,
}

impl Effort {
    pub const FULL: Self = Self { tolerance: 1e-13, iterations: 50, dimension: 100 };
}

fn error_of(residual: &[f64]) -> f64 {
    residual.iter().map(|value| value.abs()).sum()
}

fn moved(x: &[f64], share: f64, step: &[f64]) -> Vec<f64> {
    x.iter().zip(step).map(|(x, step)| x + share * step).collect()
}

/// A zero of `residual` near `x`, whose elements are of order one. `residual` gives `None` where it has no value.
pub fn zero(
    set: InstructionSet,
    mut residual: impl FnMut(&[f64]) -> Option<Vec<f64>>,
    mut x: Vec<f64>,
    effort: Effort,
) -> Option<Vec<f64>> {
    let mut value = residual(&x)?;
    for _ in 0..effort.iterations {
        let error = error_of(&value);
        if error <= effort.tolerance || !error.is_finite() {
            break;
        }
        let slope = |direction: &[f64]| {
            let mut beside = residual(&moved(&x, NUDGE, direction))?;
            beside.iter_mut().zip(&value).for_each(|(beside, value)| *beside = (value - *beside) / NUDGE);
            Some(beside)
        };
        // Far from the zero a rough step does as well, and near it no step need overshoot the tolerance.
        let accuracy = error.clamp(1e-6, 1e-3).max(0.1 * effort.tolerance / error);
        let Some((step, _)) = gmres(set, slope, &value, accuracy, effort.dimension) else { break };
        let longest = (2.0 / step.iter().fold(0.0, |most: f64, step| most.max(step.abs()))).min(1.0);
        let mut shares = (0..if error > ROUGHEST { 13 } else { 1 }).map(|halvings| longest / f64::from(1 << halvings));
        let Some(better) = shares.find_map(|share| {
            let x = moved(&x, share, &step);
            residual(&x).filter(|value| error_of(value) < error * (1.0 - share / 10.0)).map(|value| (x, value))
        }) else {
            break;
        };
        (x, value) = better;
    }
    (error_of(&value) <= effort.tolerance.max(ROUGHEST)).then_some(x)
}

/// The best solution of `A x = right` within `dimension` products, and whether its relative residual is within
/// `accuracy`. `None` if a product has no value.
pub fn gmres(
    set: InstructionSet,
    mut product: impl FnMut(&[f64]) -> Option<Vec<f64>>,
    right: &[f64],
    accuracy: f64,
    dimension: usize,
) -> Option<(Vec<f64>, bool)> {
    let length = |x: &[f64]| sums::dot(set, x, x).sqrt();
    let (mut next, mut rest) = (right.to_vec(), length(right));
    let (mut basis, mut triangle) = (Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new());
    let (mut rotations, mut rotated, goal) = (Vec::<(f64, f64)>::new(), vec![rest], accuracy * rest);
    while basis.len() < dimension.min(right.len()) && rotated[basis.len()].abs() > goal {
        sums::divide(set, &mut next, rest);
        let image = product(&next)?;
        basis.push(std::mem::replace(&mut next, image));
        interrupt::count_work(basis.len() * right.len());
        let take_out = |direction: &Vec<f64>| {
            let overlap = sums::dot(set, direction, &next);
            sums::add_scaled(set, &mut next, -overlap, direction);
            overlap
        };
        let mut column: Vec<f64> = basis.iter().map(take_out).collect();
        rest = length(&next);
        for (i, &(cos, sin)) in rotations.iter().enumerate() {
            (column[i], column[i + 1]) = (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
        }
        let last = rotations.len();
        let pivot = column[last].hypot(rest);
        if !pivot.is_normal() {
            break;
        }
        let (cos, sin) = (column[last] / pivot, rest / pivot);
        column[last] = pivot;
        rotated.push(-sin * rotated[last]);
        rotated[last] *= cos;
        rotations.push((cos, sin));
        triangle.push(column);
    }
    let mut solution = vec![0.0; right.len()];
    for (i, column) in triangle.iter().enumerate().rev() {
        let coordinate = rotated[i] / column[i];
        sums::add_scaled(set, &mut rotated[..i], -coordinate, &column[..i]);
        sums::add_scaled(set, &mut solution, coordinate, &basis[i]);
    }
    solution.iter().all(|x| x.is_finite()).then_some((solution, rotated[triangle.len()].abs() <= goal))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_a_zero_or_says_that_it_has_not() {
        let set = InstructionSet::fastest();
        let circle = |x: &[f64]| Some(vec![x[0] * x[0] + x[1] * x[1] - 1.0, x[0] - 0.75 * x[1]]);
        let found = zero(set, circle, vec![2.0, 1.0], Effort::FULL).unwrap();
        assert!((found[0] - 0.6).abs() + (found[1] - 0.8).abs() < 1e-12);
        assert!(zero(set, |x| Some(vec![x[0] * x[0] + 1.0]), vec![1.0], Effort::FULL).is_none());
    }

    #[test]
    fn a_change_of_rank_one_is_solved_in_two_products() {
        let product = |x: &[f64]| Some(x.iter().map(|own| own + x.iter().sum::<f64>()).collect());
        let (solution, is_solved) = gmres(InstructionSet::fastest(), product, &[7.0, 8.0, 9.0], 1e-12, 2).unwrap();
        assert!(is_solved && solution.iter().zip([1.0, 2.0, 3.0]).all(|(x, exact)| (x - exact).abs() < 1e-12));
    }
}
