//! A small Krylov subspace, which takes the place of many steps of a power iteration or of a series.
//!
//! The eigenvalues of a smooth kernel fall away fast, so a dozen products settle what would take a hundred steps. The
//! operator is scaled by a rough answer, so that small entries come out as well as large ones. Nothing here is proven:
//! each caller checks what it gets, cell by cell.

use super::bounds::NEGLIGIBLE;
use crate::error::Result;
use crate::interrupt;
use crate::memory::reserve;
use crate::simd::{Aligned, BLOCK, InstructionSet, sums, vectorised};

const DIMENSION: usize = 32;

/// No entry of an eigenvector is lowered by more than this, since a smaller one is noise.
pub const LEAST_CORRECTION: f64 = 1e-11;

const NEWTON_STEPS: usize = 12;

/// With a longer mean wait until a census, in steps, a small residual no longer means a small error.
const LONGEST_WAIT: f64 = 300.0;

type Coordinates = [f64; DIMENSION + 1];

/// Arnoldi's relation for `D⁻¹ K D`, where D has the `scales` on its diagonal.
struct Subspace {
    set: InstructionSet,
    scales: Vec<f64>,
    inverses: Vec<f64>,
    /// One more vector than there are columns, end to end, each padded to whole blocks.
    basis: Aligned,
    /// Of the Hessenberg matrix.
    columns: Vec<Coordinates>,
    /// The length of the start.
    first: f64,
    work: [Vec<f64>; 2],
}

vectorised! {
    fn multiply[_](values: &'a mut [f64], a: &'a [f64], b: &'a [f64]) {
        values.iter_mut().zip(a).zip(b).for_each(|((value, a), b)| *value = a * b);
    }
}

vectorised! {
    /// The modified Gram–Schmidt method. It writes the coordinates of `vector` to `column`, and then the length of what
    /// is left, which it scales to one. One pass takes a direction out and finds the overlap with the next.
    fn orthonormalise[simd](basis: &'a [f64], vector: &'a mut [f64], column: &'a mut [f64]) {
        let vector = S::as_mut_simd_f64s(vector).0;
        let zero = simd.splat_f64s(0.0);
        let (mut taken, mut count) = (None::<(&[S::f64s], S::f64s)>, 0);
        for direction in S::as_simd_f64s(basis).0.chunks_exact(vector.len()) {
            let ((before, by), mut overlap) = (taken.unwrap_or((direction, zero)), zero);
            for ((x, &before), &direction) in vector.iter_mut().zip(before).zip(direction) {
                *x = simd.mul_add_e_f64s(before, by, *x);
                overlap = simd.add_f64s(overlap, simd.mul_f64s(*x, direction));
            }
            column[count] = simd.reduce_sum_f64s(overlap);
            (taken, count) = (Some((direction, simd.splat_f64s(-column[count]))), count + 1);
        }
        if let Some((before, by)) = taken {
            for (x, &before) in vector.iter_mut().zip(before) {
                *x = simd.mul_add_e_f64s(before, by, *x);
            }
        }
        let mut squares = zero;
        for &x in &*vector {
            squares = simd.add_f64s(squares, simd.mul_f64s(x, x));
        }
        column[count] = simd.reduce_sum_f64s(squares).sqrt();
        let factor = simd.splat_f64s(1.0 / column[count]);
        for x in vector {
            *x = simd.mul_f64s(*x, factor);
        }
    }
}

impl Subspace {
    /// `None` if there is no memory for it, which the plain methods may do without.
    fn new(set: InstructionSet, start: &[f64], scales: Vec<f64>) -> Option<Self> {
        let inverses = scales.iter().map(|scale| 1.0 / scale).collect();
        let room = (DIMENSION + 1) * start.len().next_multiple_of(BLOCK) + BLOCK;
        let basis = Aligned::within(reserve(room, "a subspace").ok()?);
        let (columns, work) = (Vec::with_capacity(DIMENSION), [start.to_vec(), start.to_vec()]);
        let mut space = Self { set, scales, inverses, basis, columns, first: 0.0, work };
        space.first = space.take_image()[0];
        space.first.is_normal().then_some(space)
    }

    fn padded(&self) -> usize {
        self.scales.len().next_multiple_of(BLOCK)
    }

    /// Adds to the basis what is new in the second work vector, and gives its coordinates.
    fn take_image(&mut self) -> Coordinates {
        let (known, mut column) = (self.basis.len(), [0.0; DIMENSION + 1]);
        interrupt::count_work(known);
        self.basis.grow(self.padded());
        let (basis, vector) = self.basis.split_at_mut(known);
        multiply(self.set, vector, &self.work[1], &self.inverses);
        orthonormalise(self.set, basis, vector, &mut column);
        column
    }

    /// Adds a column, and gives its entry below the diagonal.
    fn extend(&mut self, apply: &mut impl FnMut(&[f64], &mut [f64]) -> Result<()>) -> Result<f64> {
        let (last, [x, image]) = (self.columns.len() * self.padded(), &mut self.work);
        multiply(self.set, x, &self.basis[last..], &self.scales);
        apply(x, image)?;
        let column = self.take_image();
        self.columns.push(column);
        Ok(column[self.columns.len()])
    }

    fn is_full(&self) -> bool {
        self.columns.len() == DIMENSION.min(self.scales.len())
    }

    /// The vector with these coordinates, in the scaled units.
    fn combination(&self, coordinates: &Coordinates) -> Vec<f64> {
        let mut sum = vec![0.0; self.scales.len()];
        let vectors = self.basis.chunks_exact(self.padded()).take(self.columns.len());
        vectors.zip(coordinates).for_each(|(x, &by)| sums::add_scaled(self.set, &mut sum, by, x));
        sum
    }

    /// Hyman's method. The coordinates y, of which the last is one, for which `(shift − H) y` is zero but in its first
    /// entry; that entry; and the derivatives of both by the shift.
    fn null_vector(&self, shift: f64) -> ([Coordinates; 2], [f64; 2]) {
        let last = self.columns.len() - 1;
        let ([mut y, mut slope], [mut rows, mut row_slopes]) = ([[0.0; DIMENSION + 1]; 2], [[0.0; DIMENSION + 1]; 2]);
        y[last] = 1.0;
        for (j, column) in self.columns.iter().enumerate().rev() {
            for i in 0..=j {
                rows[i] -= column[i] * y[j];
                row_slopes[i] -= column[i] * slope[j];
            }
            rows[j] += shift * y[j];
            row_slopes[j] += shift * slope[j] + y[j];
            if j > 0 {
                let inverse = 1.0 / self.columns[j - 1][j];
                (y[j - 1], slope[j - 1]) = (rows[j] * inverse, row_slopes[j] * inverse);
            }
        }
        ([y, slope], [rows[0], row_slopes[0]])
    }

    /// The eigenvalue of H that Newton's method finds from `value`, and its coordinates.
    fn eigenpair(&self, mut value: f64) -> Option<(f64, Coordinates)> {
        for _ in 0..NEWTON_STEPS {
            let ([mut y, slope], [gap, gap_slope]) = self.null_vector(value);
            let step = gap / gap_slope;
            value -= step;
            if step.abs() <= 1e-9 * value {
                y.iter_mut().zip(slope).for_each(|(y, slope)| *y -= step * slope);
                return Some((value, y));
            }
        }
        None
    }
}

/// A vector nearer to the dominant eigenvector than `rough`, whose growth is about `value`.
pub(super) fn better_eigenvector(
    set: InstructionSet,
    (rough, mut value): (&[f64], f64),
    tolerance: f64,
    mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
) -> Result<Option<Vec<f64>>> {
    let scales = rough.iter().map(|share| share + 1e-20 * NEGLIGIBLE).collect();
    let Some(mut space) = Subspace::new(set, rough, scales) else { return Ok(None) };
    // The residual is about the product of the entries below the diagonal, each as a share of the eigenvalue.
    let mut residual = 1.0;
    loop {
        let below = space.extend(&mut apply)?;
        residual *= below / value;
        if residual > tolerance && !space.is_full() {
            continue;
        }
        let Some((found, y)) = space.eigenpair(value) else { return Ok(None) };
        (value, residual) = (found, (below / (found * y[0])).abs());
        if residual > tolerance && !space.is_full() {
            continue;
        }
        let corrections = space.combination(&y.map(|coordinate| coordinate * space.first / y[0]));
        // Any other eigenvector has entries of both signs.
        let is_positive = corrections.iter().all(|&by| by > -0.1 && by < 1.0 / LEAST_CORRECTION);
        // A cell must stay in sight of the bounds, since it may belong to a part of the life cycle that grows faster.
        let correct =
            |(share, by): (&f64, f64)| (share * by.abs().max(LEAST_CORRECTION)).max(share.min(1e20 * NEGLIGIBLE));
        let corrected = rough.iter().zip(corrections).map(correct);
        return Ok(is_positive.then(|| corrected.collect()));
    }
}

/// The solution of `(I − K) y = x`, to within `tolerance` times the `scales`. `None` if that takes too large a
/// subspace, or if lives are so long that the error could be far greater.
pub(super) fn solution(
    set: InstructionSet,
    (x, scales): (&[f64], Vec<f64>),
    tolerance: f64,
    mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
) -> Result<Option<Vec<f64>>> {
    let Some(mut space) = Subspace::new(set, x, scales) else { return Ok(None) };
    // The residual is the length of the start over the last of these, which make a left null vector of `I − H`.
    let mut weights = [0.0; DIMENSION + 1];
    weights[0] = 1.0;
    for count in 1.. {
        let below = space.extend(&mut apply)?;
        let kept: f64 = weights.iter().zip(&space.columns[count - 1][..count]).map(|(a, b)| a * b).sum();
        weights[count] = (weights[count - 1] - kept) / below;
        if space.first <= tolerance * weights[count].abs() {
            break;
        }
        if space.is_full() || weights[count].is_nan() {
            return Ok(None);
        }
    }
    // y / gap solves the system, and minus its derivative by the shift is the same solved again.
    let ([y, slope], [gap, gap_slope]) = space.null_vector(1.0);
    let is_short = (gap_slope / gap - slope[0] / y[0]).abs() <= LONGEST_WAIT;
    let mut solution = space.combination(&y.map(|coordinate| coordinate * space.first / gap));
    solution.iter_mut().zip(&space.scales).for_each(|(x, scale)| *x *= scale);
    Ok(is_short.then_some(solution))
}
