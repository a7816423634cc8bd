//! The damping ratio: the dominant eigenvalue over the next largest modulus.
//!
//! No bounds prove that modulus, and a kernel is far from symmetric, so that even a tiny residual may belong to no
//! eigenvalue. The kernel is therefore scaled to be as near to symmetric as it can be, and the modulus is found twice:
//! from the kernel and from its transpose. An artefact of rounding differs between the two, and is refused.

use super::arnoldi::{NOISE, Ritz, largest_eigenvalue, length};
use super::bounds::NEGLIGIBLE;
use super::operator::{Operator, Step, occupied};
use super::{Eigenpair, dominant};
use crate::error::{Problem, Result};
use crate::projection::{Direction, Projection};
use crate::simd::sums;

/// Most life cycles are settled within this dimension.
const USUAL_DIMENSION: usize = 40;

/// The dense eigenvalues of a larger subspace would hold up an interrupt.
const MAX_DIMENSION: usize = 640;

/// The two moduli must agree this well.
const AGREEMENT: f64 = 2e-9;

/// Plain steps that come before Arnoldi's method. They are cheaper, and clear away the small eigenvalues.
const FIRST_STEPS: usize = 24;

/// The shift is this share above the dominant eigenvalue.
const SHIFT_MARGIN: f64 = 1e-8;

const BALANCING_SWEEPS: usize = 20;

/// `None` if the dominant eigenvalue is zero.
pub fn damping_ratio(projection: &Projection) -> Result<Option<f64>> {
    let Eigenpair { value: lambda, vector: w } = dominant(projection, Direction::Right)?;
    if lambda == 0.0 {
        return Ok(None);
    }
    let v = dominant(projection, Direction::Left)?.vector;
    // Cells that the stable population never reaches, or never returns from, have eigenvalues of their own. The
    // largest of those is a dominant one, which can be proven.
    let [reached, returning] = [(Direction::Right, &w), (Direction::Left, &v)]
        .map(|(direction, vector)| closed_support(projection, direction, vector));
    let inside: Vec<f64> = reached.iter().zip(&returning).map(|(a, b)| a * b).collect();
    let outside: Vec<f64> = inside.iter().map(|is_inside| 1.0 - is_inside).collect();
    let share_outside =
        if outside.contains(&1.0) { dominant(&projection.thinned(&outside), Direction::Right)?.value } else { 0.0 }
            / lambda;
    if share_outside >= 1.0 - AGREEMENT {
        return Ok(Some(1.0));
    }
    let life_cycle = LifeCycle { projection: &projection.thinned(&inside), inside: &inside, lambda, w: &w, v: &v };
    Ok(Some((1.0 / life_cycle.second_modulus(share_outside)?).max(1.0)))
}

/// One in the cells where an eigenvector is positive. If it has other zeros through underflow, one in every cell.
fn closed_support(projection: &Projection, direction: Direction, vector: &[f64]) -> Vec<f64> {
    let support = occupied(vector);
    let later = occupied(&projection.product(direction, &support));
    if later.iter().zip(&support).all(|(later, now)| later <= now) { support } else { vec![1.0; vector.len()] }
}

/// The cells that can all be reached from one another, with the dominant eigenvalue and its vectors.
struct LifeCycle<'a> {
    projection: &'a Projection,
    inside: &'a [f64],
    lambda: f64,
    w: &'a [f64],
    v: &'a [f64],
}

impl LifeCycle<'_> {
    /// As a share of the dominant eigenvalue, or `least` if that is larger.
    fn second_modulus(&self, least: f64) -> Result<f64> {
        // Scaled by sqrt(w / v), the kernel's norm is its dominant eigenvalue, the least that any scaling can give.
        let scale = |(w, v): (&f64, &f64)| (w + NEGLIGIBLE).sqrt() / (v + NEGLIGIBLE).sqrt();
        let symmetric: Vec<f64> = self.w.iter().zip(self.v).map(scale).collect();
        let first = Search::begin(self, symmetric, Direction::Right, None)?;
        // That scaling suits eigenvalues near the dominant one. Along a long line of ages, balancing suits the smaller
        // ones better. Rounding errs outward, so the search that sees the smaller modulus goes first.
        let balanced = || Search::begin(self, self.balancing(), Direction::Right, None);
        let (first, second) = if first.ritz.is_converged || first.is_real() {
            (first, None)
        } else {
            let other = balanced()?;
            if other.ritz.modulus() < first.ritz.modulus() { (other, Some(first)) } else { (first, Some(other)) }
        };
        if let Some(modulus) = self.confirmed(&first, least)? {
            return Ok(modulus);
        }
        if let Some(modulus) = self.confirmed(&second.map_or_else(balanced, Ok)?, least)? {
            return Ok(modulus);
        }
        Err(Problem::new("not_converged", "The second largest eigenvalue is too sensitive to rounding to be found.")
            .hint("Use fewer ages or a narrower domain, or see how fast transients fade with `transient_indices()`."))
    }

    /// What a search ends with, if the transpose gives the same.
    fn confirmed(&self, search: &Search, least: f64) -> Result<Option<f64>> {
        let Some(right) = search.finish()?.map(|modulus| modulus.max(least)) else { return Ok(None) };
        let scales = search.map.scales.iter().map(|scale| 1.0 / scale).collect();
        let rough = (!search.ritz.is_converged).then(|| search.ritz.clone());
        let left = Search::begin(self, scales, Direction::Left, rough)?.finish()?;
        Ok(left.is_some_and(|left| (left.max(least) - right).abs() <= AGREEMENT * right).then_some(right))
    }

    /// Scales that bring the sum of each row near to that of its column (Osborne 1960).
    fn balancing(&self) -> Vec<f64> {
        let mut scales = vec![1.0; self.projection.size];
        for _ in 0..BALANCING_SWEEPS {
            let inverses: Vec<f64> = scales.iter().zip(self.inside).map(|(scale, inside)| inside / scale).collect();
            let rows = self.projection.product(Direction::Right, &scales);
            let columns = self.projection.product(Direction::Left, &inverses);
            for ((scale, row), column) in scales.iter_mut().zip(rows).zip(columns) {
                // Every cell moves at once, so each goes half way.
                let moved = (*scale * (row / column).sqrt()).sqrt();
                *scale = if moved.is_normal() { moved.clamp(1e-100, 1e100) } else { *scale };
            }
        }
        scales
    }
}

/// `D⁻¹ K D / λ` without its dominant eigenvalue, where K is the kernel or its transpose.
struct Deflated<'a> {
    step: Step<'a>,
    lambda: f64,
    inside: &'a [f64],
    /// The diagonal of D.
    scales: Vec<f64>,
    /// The dominant eigenvectors of the scaled matrix, whose product is one.
    right: Vec<f64>,
    left: Vec<f64>,
}

impl<'a> Deflated<'a> {
    fn new(cycle: &LifeCycle<'a>, scales: Vec<f64>, direction: Direction) -> Self {
        let (right, left) = if direction == Direction::Right { (cycle.w, cycle.v) } else { (cycle.v, cycle.w) };
        let cells = || scales.iter().zip(cycle.inside);
        let right: Vec<f64> = right.iter().zip(cells()).map(|(x, (scale, inside))| x / scale * inside).collect();
        let mut left: Vec<f64> = left.iter().zip(cells()).map(|(x, (scale, inside))| x * scale * inside).collect();
        let overlap = sums::dot(cycle.projection.set, &left, &right);
        sums::divide(cycle.projection.set, &mut left, overlap);
        let step = Step::new(cycle.projection, direction);
        Self { step, lambda: cycle.lambda, inside: cycle.inside, scales, right, left }
    }

    fn deflate(&self, x: &mut [f64]) {
        let dominant_part = sums::dot(self.step.set(), &self.left, x);
        sums::add_scaled(self.step.set(), x, -dominant_part, &self.right);
    }

    /// Applies a function of the kernel in these scales. `map` gives what its image must be divided by.
    fn through(&self, x: &[f64], image: &mut [f64], map: impl Fn(&[f64], &mut [f64]) -> Result<f64>) -> Result<()> {
        let counts: Vec<f64> = x.iter().zip(&self.scales).map(|(x, scale)| x * scale).collect();
        let factor = 1.0 / map(&counts, image)?;
        for ((image, scale), inside) in image.iter_mut().zip(&self.scales).zip(self.inside) {
            *image = *image * inside * factor / scale;
        }
        self.deflate(image);
        Ok(())
    }

    fn apply(&self, x: &[f64], image: &mut [f64]) -> Result<()> {
        self.through(x, image, |counts, image| self.step.apply(counts, image).map(|()| self.lambda))
    }
}

/// The search for one matrix's second eigenvalue, after a first look with a small subspace.
struct Search<'a> {
    map: Deflated<'a>,
    start: Vec<f64>,
    ritz: Ritz,
}

impl<'a> Search<'a> {
    /// `rough` stands in for the first look.
    fn begin(cycle: &LifeCycle<'a>, scales: Vec<f64>, direction: Direction, rough: Option<Ritz>) -> Result<Self> {
        let (set, map) = (cycle.projection.set, Deflated::new(cycle, scales, direction));
        // An irregular start, so that no symmetry of the model hides an eigenvector.
        let irregular = |i: usize| 0.1 + ((i as f64).powi(2) * 0.618_033_988_749_895).fract();
        let mut start: Vec<f64> = cycle.inside.iter().zip(1..).map(|(inside, i)| inside * irregular(i)).collect();
        let mut image = start.clone();
        for _ in 0..FIRST_STEPS {
            map.apply(&start, &mut image)?;
            let (before, after) = (length(set, &start), length(set, &image));
            if after <= 10.0 * NOISE * before {
                // Every other eigenvalue is zero.
                let ritz = Ritz { values: vec![0.0.into()], vector: Vec::new(), is_converged: true };
                return Ok(Self { map, start, ritz });
            }
            start.iter_mut().zip(&image).for_each(|(start, image)| *start = image / after);
        }
        let look = || largest_eigenvalue(set, &start, USUAL_DIMENSION, |x, image| map.apply(x, image));
        let ritz = rough.map_or_else(look, Ok)?;
        Ok(Self { map, start, ritz })
    }

    /// Whether the large eigenvalues seem all to be real and positive, as those of a line of patches are.
    fn is_real(&self) -> bool {
        let mut large = self.ritz.values.iter().take_while(|value| value.norm() > 0.9 * self.ritz.modulus());
        large.all(|value| value.re > 0.0 && value.im.abs() < 1e-3 * value.re)
    }

    fn finish(&self) -> Result<Option<f64>> {
        if self.ritz.is_converged || !self.ritz.modulus().is_normal() {
            return Ok(self.ritz.is_converged.then(|| self.ritz.modulus()));
        }
        let cost_of_powers = (USUAL_DIMENSION * self.power()) as f64 * self.map.step.nanoseconds();
        if self.is_real()
            && self.map.step.profile().nanoseconds() < 10.0 * cost_of_powers
            && let Some(modulus) = self.nearest_to_dominant()?
        {
            return Ok(Some(modulus));
        }
        self.by_powers()
    }

    /// Where the large eigenvalues are real and positive, the second is the nearest to the first. Shift-and-invert
    /// finds that at a cost that does not depend on how near it is.
    fn nearest_to_dominant(&self) -> Result<Option<f64>> {
        let Deflated { step, lambda, .. } = &self.map;
        let Some(resolvent) = step.resolvent(lambda * (1.0 + SHIFT_MARGIN))? else { return Ok(None) };
        let solve = |x: &[f64], image: &mut [f64]| {
            let mut x = x.to_vec();
            self.map.deflate(&mut x);
            self.map.through(&x, image, |counts, image| {
                image.copy_from_slice(counts);
                Ok(resolvent(image) / lambda)
            })
        };
        let ritz = largest_eigenvalue(step.set(), &self.start, 2 * USUAL_DIMENSION, solve)?;
        let nearest = ritz.values.first().filter(|value| ritz.is_converged && value.im == 0.0);
        let share = nearest.map(|value| 1.0 + SHIFT_MARGIN - 1.0 / value.re);
        // The first look cannot have seen much beyond the true modulus.
        Ok(share.filter(|&share| share >= 0.99 * self.ritz.modulus()))
    }

    /// A power of the matrix in which the large eigenvalues stand apart from the rest.
    fn power(&self) -> usize {
        (-3.0 / self.ritz.modulus().min(0.99).ln()).ceil() as usize
    }

    fn by_powers(&self) -> Result<Option<f64>> {
        let (set, power, rough) = (self.map.step.set(), self.power(), self.ritz.modulus());
        let mut before = self.start.clone();
        let steps = |x: &[f64], image: &mut [f64]| {
            image.copy_from_slice(x);
            for _ in 0..power {
                before.iter_mut().zip(&*image).for_each(|(before, x)| *before = x / rough);
                self.map.apply(&before, image)?;
            }
            Ok(())
        };
        let ritz = largest_eigenvalue(set, &self.start, MAX_DIMENSION, steps)?;
        Ok(ritz.is_converged.then(|| rough * ritz.modulus().powf(1.0 / power as f64)))
    }
}
