//! Arnoldi's method, for the eigenvalue of largest modulus of any linear map (Saad 2011, chapter 6).
//!
//! Its subspace grows to a bound and is never restarted here. If the subspace closes first, as it does for a kernel of
//! low rank, its eigenvalues are exact and the method ends. It proves nothing: each caller checks what it gets.

use crate::error::Result;
use crate::interrupt;
use crate::memory::reserve;
use crate::simd::{InstructionSet, sums};
use faer::{Mat, c64};

/// A part of a vector that is this much smaller than the terms that made it is rounding.
pub const NOISE: f64 = 1e-14;

/// The residual of a pair that has converged, relative to its value.
const TOLERANCE: f64 = 1e-13;

/// An eigenvalue that has not converged could still overtake the largest, from this share of its modulus.
const RIVAL: f64 = 0.95;

#[derive(Clone)]
pub struct Ritz {
    /// The approximate eigenvalues, from the largest modulus down. Empty if the map gave no finite numbers.
    pub values: Vec<c64>,
    /// The real part of the first one's vector.
    pub vector: Vec<f64>,
    pub is_converged: bool,
}

impl Ritz {
    pub fn modulus(&self) -> f64 {
        self.values.first().map_or(f64::NAN, |value| value.norm())
    }
}

pub fn length(set: InstructionSet, x: &[f64]) -> f64 {
    sums::dot(set, x, x).sqrt()
}

/// `start` must have a part along the eigenvector. The subspace has at most `dimension` vectors.
pub fn largest_eigenvalue(
    set: InstructionSet,
    start: &[f64],
    dimension: usize,
    apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
) -> Result<Ritz> {
    largest_within(set, start, dimension, TOLERANCE, apply)
}

/// The same for a map that is known only to within some `tolerance`.
pub fn largest_within(
    set: InstructionSet,
    start: &[f64],
    dimension: usize,
    tolerance: f64,
    mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
) -> Result<Ritz> {
    let (mut basis, mut hessenberg) = (Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new());
    let (mut next, mut rest) = (start.to_vec(), length(set, start));
    let (mut next_check, mut norm) = (6, 0.0f64);
    loop {
        let mut direction = reserve(start.len(), "an eigenvalue")?;
        direction.extend(next.iter().map(|x| x / rest));
        apply(&direction, &mut next)?;
        basis.push(direction);
        norm = norm.max(length(set, &next));
        let mut column = orthogonalise(set, &basis, &mut next);
        rest = length(set, &next);
        let is_closed = basis.len() == start.len() || rest <= NOISE * norm;
        column.push(if is_closed { 0.0 } else { rest });
        hessenberg.push(column);
        let is_last = is_closed || basis.len() >= dimension || !rest.is_finite();
        if is_last || basis.len() == next_check {
            let (mut ritz, coordinates) = ritz_pair(&hessenberg, tolerance).unwrap_or((no_pair(), Vec::new()));
            if is_last || ritz.is_converged {
                ritz.vector = vec![0.0; start.len()];
                basis.iter().zip(coordinates).for_each(|(x, by)| sums::add_scaled(set, &mut ritz.vector, by, x));
                return Ok(ritz);
            }
            // Beside long vectors, the small eigenproblem costs little.
            next_check += next_check / if start.len() > 100 * next_check && next_check > 16 { 12 } else { 3 };
        }
    }
}

fn no_pair() -> Ritz {
    Ritz { values: Vec::new(), vector: Vec::new(), is_converged: false }
}

/// Takes the basis out of `vector`, twice over against rounding, and gives its coordinates.
fn orthogonalise(set: InstructionSet, basis: &[Vec<f64>], vector: &mut [f64]) -> Vec<f64> {
    let mut coordinates = vec![0.0; basis.len()];
    for _ in 0..2 {
        for (coordinate, direction) in coordinates.iter_mut().zip(basis) {
            interrupt::count_work(vector.len());
            let overlap = sums::dot(set, direction, vector);
            sums::add_scaled(set, vector, -overlap, direction);
            *coordinate += overlap;
        }
    }
    coordinates
}

/// The eigenvalues of a Hessenberg matrix, given by its columns, and the coordinates of the largest one's vector.
fn ritz_pair(columns: &[Vec<f64>], tolerance: f64) -> Option<(Ritz, Vec<f64>)> {
    let size = columns.len();
    let largest = columns.iter().flatten().try_fold(0.0, |most, x| x.is_finite().then(|| x.abs().max(most)))?;
    if largest == 0.0 {
        return Some((Ritz { values: vec![c64::default()], vector: Vec::new(), is_converged: true }, vec![1.0]));
    }
    let entry = |row: usize, col: usize| columns[col].get(row).map_or(0.0, |entry| entry / largest);
    let found = Mat::from_fn(size, size, entry).eigen().ok()?;
    let value = |position: usize| found.S()[position] * largest;
    let residual = |position: usize| {
        let (vector, rest) = (found.U().col(position), columns[size - 1][size]);
        if rest == 0.0 { 0.0 } else { rest * vector[size - 1].norm() / vector.norm_l2() }
    };
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by(|&a, &b| value(b).norm().total_cmp(&value(a).norm()));
    let modulus = value(order[0]).norm();
    let is_converged = residual(order[0]) <= tolerance * modulus
        && (order.iter().take_while(|&&rival| value(rival).norm() > RIVAL * modulus))
            .all(|&rival| value(rival).norm() + residual(rival) <= modulus * (1.0 + 1e3 * tolerance));
    let coordinates = found.U().col(order[0]).iter().map(|coordinate| coordinate.re).collect();
    let ritz = Ritz { values: order.into_iter().map(value).collect(), vector: Vec::new(), is_converged };
    modulus.is_finite().then_some((ritz, coordinates))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of_diagonal(diagonal: &[f64], dimension: usize) -> (Ritz, usize) {
        let mut products = 0;
        let apply = |x: &[f64], image: &mut [f64]| {
            products += 1;
            image.iter_mut().zip(x.iter().zip(diagonal)).for_each(|(image, (x, entry))| *image = x * entry);
            Ok(())
        };
        let ritz = largest_eigenvalue(InstructionSet::fastest(), &vec![1.0; diagonal.len()], dimension, apply);
        (ritz.unwrap(), products)
    }

    #[test]
    fn a_subspace_that_closes_ends_the_method_with_exact_values() {
        let (ritz, products) = of_diagonal(&[[0.5, -2.0, 0.0, 1.0]; 250].concat(), 100);
        assert!(ritz.is_converged && products == 4 && (ritz.values[0].re + 2.0).abs() < 1e-14);
        let (ritz, products) = of_diagonal(&[0.0; 10], 100);
        assert!(ritz.is_converged && products == 1 && ritz.modulus() == 0.0);
    }

    #[test]
    fn says_when_it_has_not_converged() {
        let crowded: Vec<f64> = (0..1000).map(|i| f64::from(i) / 1000.0).collect();
        assert!(!of_diagonal(&crowded, 20).0.is_converged);
        assert!(!of_diagonal(&[1.0, f64::NAN], 20).0.is_converged);
    }

    #[test]
    fn a_lone_eigenvalue_does_not_hide_a_larger_one_in_a_crowd() {
        let diagonal: Vec<f64> = (0..=2000).map(|i| f64::from(i) / 2000.0).chain([-0.9995]).collect();
        let (ritz, _) = of_diagonal(&diagonal, 30);
        assert!(!ritz.is_converged);
    }
}
