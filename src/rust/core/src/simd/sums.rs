//! Sums and products over whole vectors.

use super::{multiply_add, vectorised};

/// Independent partial sums, enough to keep any processor's adders busy.
const WAYS: usize = 16;

vectorised! {
    /// A sum that carries its rounding errors along, so that a normalised population sums to one in R.
    pub fn total[_](values: &'a [f64]) -> f64 {
        #[inline(always)]
        fn add(sum: &mut f64, error: &mut f64, x: f64) {
            let next = *sum + x;
            let absorbed = next - *sum;
            *error += (*sum - (next - absorbed)) + (x - absorbed);
            *sum = next;
        }
        let (mut sums, mut errors) = ([0.0; super::BLOCK], [0.0; super::BLOCK]);
        let (blocks, rest) = values.as_chunks::<{ super::BLOCK }>();
        for block in blocks {
            for i in 0..super::BLOCK {
                add(&mut sums[i], &mut errors[i], block[i]);
            }
        }
        // The lanes are added in pairs, so that few additions wait for another.
        let (mut sum, mut error) = (0.0, 0.0);
        for &x in rest {
            add(&mut sum, &mut error, x);
        }
        for half in [4, 2, 1] {
            for i in 0..half {
                let (other, its_error) = (sums[i + half], errors[i + half]);
                errors[i] += its_error;
                add(&mut sums[i], &mut errors[i], other);
            }
        }
        add(&mut sum, &mut error, sums[0]);
        error += errors[0];
        if sum.is_finite() { sum + error } else { sum }
    }
}

vectorised! {
    /// A quicker sum, for numbers of one sign whose last digit does not matter.
    pub fn rough_total[simd](values: &'a [f64]) -> f64 {
        let (vectors, rest) = S::as_simd_f64s(values);
        let (blocks, others) = vectors.as_chunks::<4>();
        let mut sums = [simd.splat_f64s(0.0); 4];
        for block in blocks {
            for i in 0..4 {
                sums[i] = simd.add_f64s(sums[i], block[i]);
            }
        }
        let mut sum = simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
        for &vector in others {
            sum = simd.add_f64s(sum, vector);
        }
        simd.reduce_sum_f64s(sum) + rest.iter().sum::<f64>()
    }
}

vectorised! {
    pub fn dot[_](a: &'a [f64], b: &'a [f64]) -> f64 {
        let mut sums = [0.0; WAYS];
        let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<WAYS>(), b.as_chunks::<WAYS>());
        for (a, b) in a_blocks.iter().zip(b_blocks) {
            for i in 0..WAYS {
                sums[i] = multiply_add::<S>(a[i], b[i], sums[i]);
            }
        }
        let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
        let quarter = |i: usize| (sums[i] + sums[i + 4]) + (sums[i + 8] + sums[i + 12]);
        (quarter(0) + quarter(1)) + (quarter(2) + quarter(3)) + rest
    }
}

vectorised! {
    /// Adds `scale` times `values` to `sum`.
    pub fn add_scaled[_](sum: &'a mut [f64], scale: f64, values: &'a [f64]) {
        for (sum, &value) in sum.iter_mut().zip(values) {
            *sum = multiply_add::<S>(scale, value, *sum);
        }
    }
}

vectorised! {
    /// Adds the element-wise product of `a` and `b` to `sum`.
    pub fn add_product[_](sum: &'a mut [f64], a: &'a [f64], b: &'a [f64]) {
        for ((sum, &a), &b) in sum.iter_mut().zip(a).zip(b) {
            *sum = multiply_add::<S>(a, b, *sum);
        }
    }
}

vectorised! {
    pub fn divide[_](values: &'a mut [f64], divisor: f64) {
        for value in values {
            *value /= divisor;
        }
    }
}

vectorised! {
    pub fn write_scaled[_](out: &'a mut [f64], scale: f64, values: &'a [f64]) {
        for (out, value) in out.iter_mut().zip(values) {
            *out = scale * value;
        }
    }
}

vectorised! {
    pub fn multiply_each[_](values: &'a mut [f64], factors: &'a [f64]) {
        for (value, factor) in values.iter_mut().zip(factors) {
            *value *= factor;
        }
    }
}

vectorised! {
    pub fn divide_each[_](values: &'a mut [f64], divisors: &'a [f64]) {
        for (value, divisor) in values.iter_mut().zip(divisors) {
            *value /= divisor;
        }
    }
}

vectorised! {
    /// The largest value, or `None` if any is negative, infinite or NaN.
    pub fn largest_if_regular[_](values: &'a [f64]) -> Option<f64> {
        // As integers, all of those are larger than any other. Adding zero turns −0 into 0.
        let largest = values.iter().fold(0, |largest: u64, value| largest.max((value + 0.0).to_bits()));
        (largest < f64::INFINITY.to_bits()).then(|| f64::from_bits(largest))
    }
}

/// From the first value that is above `least`, to the last.
pub fn span_above(values: &[f64], least: f64) -> std::ops::Range<usize> {
    let ends = values.iter().position(|&value| value > least).zip(values.iter().rposition(|&value| value > least));
    ends.map_or(0..0, |(first, last)| first..last + 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::InstructionSet;

    #[test]
    fn total_keeps_what_a_plain_sum_loses() {
        let values: Vec<f64> = [1.0].into_iter().chain([1e-17; 1000]).collect();
        for (_, set) in InstructionSet::available() {
            assert!((total(set, &values) - (1.0 + 1e-14)).abs() < 3e-16);
        }
    }

    #[test]
    fn irregular_values_are_seen() {
        for (_, set) in InstructionSet::available() {
            assert_eq!(largest_if_regular(set, &[0.5, -0.0, 2.0]), Some(2.0));
            for bad in [-1e-300, f64::NAN, f64::INFINITY] {
                assert_eq!(largest_if_regular(set, &[0.5, bad]), None);
            }
        }
    }
}
