//! The derivatives of a projection's eigenvalues and dominant eigenvectors.

use super::not_exact;
use crate::error::Result;
use crate::projection::{Direction, Projection};
use crate::simd::sums;
use crate::solve::{Shifted, damping_ratio, dominant, largest_eigenvalue};
use faer::c64;
use std::cell::OnceCell;

/// Singular solves are shifted by this share of the eigenvalue, and then refined.
const SHIFT_MARGIN: f64 = 1e-4;
const MAX_REFINEMENTS: usize = 200;

/// The most vectors with which Arnoldi's method looks for the second eigenvalue.
const MAX_DIMENSION: usize = 240;

/// A `v` and a `w`. A number changes by the sum of `v' dK w` over its pairs.
pub type Pair = (Vec<f64>, Vec<f64>);

pub struct Spectrum {
    projection: Projection,
    pub lambda: f64,
    /// The dominant eigenvectors, each summing to one.
    pub right: Vec<f64>,
    pub left: Vec<f64>,
    overlap: f64,
    shifted: OnceCell<Result<Option<Shifted>>>,
}

pub fn scaled(values: &[f64], factor: f64) -> Vec<f64> {
    values.iter().map(|value| value * factor).collect()
}

pub fn opposite(direction: Direction) -> Direction {
    if direction == Direction::Right { Direction::Left } else { Direction::Right }
}

impl Spectrum {
    pub fn new(projection: Projection) -> Result<Self> {
        let (right, left) = (dominant(&projection, Direction::Right)?, dominant(&projection, Direction::Left)?.vector);
        let overlap = sums::dot(projection.set, &left, &right.vector);
        if !(right.value.is_normal() && overlap.is_normal()) {
            return Err(not_exact());
        }
        Ok(Self { projection, lambda: right.value, right: right.vector, left, overlap, shifted: OnceCell::new() })
    }

    pub fn vector(&self, side: Direction) -> &[f64] {
        if side == Direction::Right { &self.right } else { &self.left }
    }

    pub fn lambda_pair(&self) -> Pair {
        (scaled(&self.left, 1.0 / self.overlap), self.right.clone())
    }

    /// Takes the dominant part out of `x`, which the projection moves from this `side`.
    fn deflate(&self, side: Direction, x: &mut [f64]) {
        let part = sums::dot(self.projection.set, self.vector(opposite(side)), x) / self.overlap;
        sums::add_scaled(self.projection.set, x, -part, self.vector(side));
    }

    /// The pair for `weights · vector`. For the right vector w, it has the y with `(λ − K') y = weights − weights · w`.
    pub fn vector_pair(&self, side: Direction, weights: &[f64]) -> Result<Pair> {
        let (set, back) = (self.projection.set, opposite(side));
        let factorise = || Shifted::new(&self.projection, self.lambda * (1.0 + SHIFT_MARGIN));
        let shifted = self.shifted.get_or_init(factorise).as_ref().map_err(Clone::clone)?;
        let shifted = shifted.as_ref().ok_or_else(not_exact)?;
        let mean = sums::dot(set, weights, self.vector(side));
        let mut solution = vec![0.0; weights.len()];
        for _ in 0..MAX_REFINEMENTS {
            let terms = weights.iter().zip(&solution);
            let rest: Vec<f64> = terms.map(|(weight, y)| weight - mean + SHIFT_MARGIN * self.lambda * y).collect();
            let mut refined = shifted.solve(back, &rest);
            self.deflate(back, &mut refined);
            let largest = refined.iter().chain([&(mean / self.lambda)]).fold(0.0, |most, y| y.abs().max(most));
            let is_settled = refined.iter().zip(&solution).all(|(new, old)| (new - old).abs() <= 1e-10 * largest);
            solution = refined;
            if is_settled {
                let own = self.vector(side).to_vec();
                return Ok(if side == Direction::Right { (solution, own) } else { (own, solution) });
            }
        }
        Err(not_exact())
    }

    /// The modulus of the second eigenvalue μ, and its pairs. With μ's vectors u and z, its log changes by the real part
    /// of `u' dK z / (μ u' z)`.
    pub fn second_modulus(&self) -> Result<(f64, Vec<Pair>)> {
        let modulus = self.lambda / damping_ratio(&self.projection)?.ok_or_else(not_exact)?;
        let (value, z) = self.second_vector(Direction::Right, modulus)?;
        let (left_value, u) = self.second_vector(Direction::Left, modulus)?;
        if (value - left_value).norm() > 1e-8 * modulus {
            return Err(not_exact());
        }
        let overlap: c64 = u.iter().zip(&z).map(|(u, z)| u * z).sum();
        let factor = modulus / (value * overlap);
        let real = (u.iter().map(|u| (u * factor).re).collect(), z.iter().map(|z| z.re).collect());
        let imaginary = (u.iter().map(|u| -(u * factor).im).collect(), z.iter().map(|z| z.im).collect());
        Ok((modulus, vec![real, imaginary]))
    }

    /// The second eigenvalue, whose `modulus` is known, and its vector. Of a complex pair, it is the upper one.
    fn second_vector(&self, side: Direction, modulus: f64) -> Result<(c64, Vec<c64>)> {
        // These scales bring the kernel as near to symmetric as it can be, so that rounding matters least.
        let ratios = self.vector(side).iter().zip(self.vector(opposite(side)));
        let scales: Vec<f64> = ratios.map(|(own, other)| ((own + 1e-16) / (other + 1e-16)).sqrt()).collect();
        let counts = |x: &[f64]| x.iter().zip(&scales).map(|(x, scale)| x * scale).collect::<Vec<f64>>();
        let apply = |x: &[f64], image: &mut [f64]| {
            let mut moved = self.projection.product(side, &counts(x));
            self.deflate(side, &mut moved);
            image.iter_mut().zip(moved.iter().zip(&scales)).for_each(|(image, (x, scale))| *image = x / scale);
            Ok(())
        };
        let irregular = |i: usize| 0.1 + ((i as f64).powi(2) * 0.618_033_988_749_895).fract();
        let start: Vec<f64> = (1..=scales.len()).map(irregular).collect();
        let ritz = largest_eigenvalue(self.projection.set, &start, MAX_DIMENSION, apply)?;
        let first = *ritz.values.first().ok_or_else(not_exact)?;
        let is_real = first.im.abs() <= 1e-12 * modulus;
        // Where another eigenvalue has the same modulus, the ratio has a corner.
        let is_tied = |rival: &c64| rival.norm() > (1.0 - 1e-6) * modulus;
        let is_alone = modulus < (1.0 - 1e-6) * self.lambda;
        let is_found = ritz.is_converged && (first.norm() - modulus).abs() <= 1e-8 * modulus;
        if !(is_found && is_alone) || ritz.values.get(if is_real { 1 } else { 2 }).is_some_and(is_tied) {
            return Err(not_exact());
        }
        let (value, real) = (c64::new(first.re, if is_real { 0.0 } else { first.im.abs() }), counts(&ritz.vector));
        // The real part of `K z = μ z` gives the imaginary part of z.
        let entry =
            |(&x, image): (&f64, f64)| c64::new(x, if is_real { 0.0 } else { (value.re * x - image) / value.im });
        Ok((value, real.iter().zip(self.projection.product(side, &real)).map(entry).collect()))
    }
}
