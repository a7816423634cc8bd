//! The convolution of two distributions on even meshes, and its derivatives.

use crate::interrupt;
use crate::simd::{InstructionSet, sums};
use std::ops::Range;

/// As in a kernel's band, the tails below this share of the largest value are left out.
const NEGLIGIBLE: f64 = 1e-20;

fn bulk(set: InstructionSet, values: &[f64]) -> Range<usize> {
    sums::largest_if_regular(set, values).map_or(0..values.len(), |most| sums::span_above(values, NEGLIGIBLE * most))
}

/// Element `k` is the sum of `a[i] * b[k - i]`.
pub fn convolve(set: InstructionSet, a: &[f64], b: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; a.len() + b.len() - 1];
    let mut sides = [(a, bulk(set, a)), (b, bulk(set, b))];
    sides.sort_by_key(|(_, bulk)| bulk.len());
    let [(short, steps), (long, within)] = sides;
    interrupt::count_work(steps.len() * within.len());
    for i in steps {
        sums::add_scaled(set, &mut out[i..][within.clone()], short[i], &long[within.clone()]);
    }
    out
}

/// The derivative of `weights` times a convolution by one of its two vectors, given the `other`.
pub fn pull_convolution(set: InstructionSet, other: &[f64], weights: &[f64]) -> Vec<f64> {
    let within = bulk(set, other);
    interrupt::count_work(weights.len() * within.len());
    let at = |i: usize| sums::dot(set, &other[within.clone()], &weights[i..][within.clone()]);
    (0..=weights.len() - other.len()).map(at).collect()
}
