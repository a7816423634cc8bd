//! The eigenvalue of largest modulus of a large map whose eigenvalues crowd together, as in a slow life cycle.
//!
//! The cost of Arnoldi's method grows with the square of its vectors. A power of the map spreads the eigenvalues apart,
//! so that it needs far fewer, for a few more products.

use super::arnoldi::{largest_within, length};
use crate::error::Result;
use crate::simd::{InstructionSet, sums};
use faer::c64;
use std::f64::consts::TAU;

/// A prime, so that the eigenvalues of a life cycle with a short period do not fall together.
const STRIDE: usize = 7;

/// A quick life cycle needs no more than these.
const FEW_VECTORS: usize = 17;

const TOLERANCE: f64 = 1e-9;

/// A root that leaves more than this share of the vector is not its eigenvalue.
const MISFIT: f64 = 1e-5;

/// To about seven digits, or `None`. The arguments are those of `largest_eigenvalue()`.
pub fn leading_value(
    set: InstructionSet,
    start: &[f64],
    dimension: usize,
    mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
) -> Result<Option<c64>> {
    let first = largest_within(set, start, FEW_VECTORS, TOLERANCE, &mut apply)?;
    if first.is_converged {
        return Ok(first.values.first().copied());
    }
    let mut before = start.to_vec();
    let power = largest_within(set, start, dimension / STRIDE, TOLERANCE, |x, image| {
        image.copy_from_slice(x);
        (0..STRIDE).try_for_each(|_| {
            before.copy_from_slice(image);
            apply(&before, image)
        })
    })?;
    power
        .values
        .first()
        .filter(|_| power.is_converged)
        .map_or(Ok(None), |&value| own_root(set, value, &power.vector, apply))
}

/// The root of an eigenvalue of the power that belongs to the map `A` itself. For that one, the real part `x` of the
/// eigenvector has `(A − λ)(A − λ̄) x = 0`.
fn own_root(
    set: InstructionSet,
    power: c64,
    x: &[f64],
    mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
) -> Result<Option<c64>> {
    let (mut once, mut twice) = (x.to_vec(), x.to_vec());
    apply(x, &mut once)?;
    apply(&once, &mut twice)?;
    let modulus = power.norm().powf(1.0 / STRIDE as f64);
    let misfit = |root: &c64| {
        let mut rest = twice.clone();
        sums::add_scaled(set, &mut rest, -2.0 * root.re, &once);
        sums::add_scaled(set, &mut rest, modulus * modulus, x);
        length(set, &rest) / (modulus * modulus * length(set, x))
    };
    let roots = (0..STRIDE).map(|turn| c64::from_polar(modulus, (power.arg() + TAU * turn as f64) / STRIDE as f64));
    Ok(roots.min_by(|a, b| misfit(a).total_cmp(&misfit(b))).filter(|root| misfit(root) < MISFIT))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The map turns its first two cells by `leading`, and has many real eigenvalues just below.
    fn found(leading: c64) -> c64 {
        let apply = |x: &[f64], image: &mut [f64]| {
            image.iter_mut().zip(x).zip(0..).for_each(|((image, x), i)| *image = x * f64::from(i % 200) / 205.0);
            (image[0], image[1]) = (leading.re * x[0] - leading.im * x[1], leading.im * x[0] + leading.re * x[1]);
            Ok(())
        };
        leading_value(InstructionSet::fastest(), &vec![1.0; 1200], 1000, apply).unwrap().unwrap()
    }

    #[test]
    fn the_root_is_the_one_that_belongs_to_the_map() {
        for angle in [0.0, 0.05, TAU / 7.0, 2.0, TAU / 2.0] {
            let (leading, value) = (c64::from_polar(0.99, angle), found(c64::from_polar(0.99, angle)));
            assert!((value.re - leading.re).abs() + (value.im.abs() - leading.im).abs() < 1e-7, "{angle}");
        }
    }
}
