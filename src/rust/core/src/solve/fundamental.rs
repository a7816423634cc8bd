//! Products with the fundamental matrix `N = (I − P)⁻¹` of a survival kernel, which is never formed.
//!
//! Where lives are short, the series `I + P + P² + …` is soon over. Once series have cost a good part of a
//! factorisation, that takes over. Both only add positive numbers, so small entries keep their digits, and both are
//! checked cell by cell, so the units of a stage do not matter.

use super::bounds::NEGLIGIBLE;
use super::not_converged;
use super::operator::occupied;
use super::skyline::{Profile, Skyline};
use crate::error::{Problem, Result};
use crate::projection::{Direction, Projection, Workspace};
use crate::simd::sums;
use std::cell::{Cell, OnceCell};
use std::rc::Rc;

/// A longer life, in steps, measures only how far a column's sum falls short of one.
const LONGEST_LIFE: f64 = 1e6;

/// The residual that a solve may have in any cell, relative to its value there.
const TOLERANCE: f64 = 1e-10;

/// A series of this many terms is usual.
const USUAL_TERMS: f64 = 150.0;

pub struct Fundamental<'a> {
    pub survival: &'a Projection,
    profile: Rc<Profile>,
    /// What series may still take, before a factorisation would have been cheaper.
    terms_left: Cell<f64>,
    factors: OnceCell<Result<Skyline>>,
}

/// Runs `work` with the fundamental matrix, unless some individuals never die. Given a `cohort`, only the cells that
/// it can reach count, and `work` may find the lives from other cells cut short.
pub fn with_fundamental<T>(
    survival: &Projection,
    cohort: Option<&[f64]>,
    work: impl Fn(&Fundamental) -> Result<T>,
) -> Result<T> {
    match (work(&Fundamental::new(survival)), cohort) {
        (Err(problem), Some(cohort)) if problem.class == "immortal" => {
            let reached = reached_from(survival, cohort);
            if reached.contains(&0.0) { work(&Fundamental::new(&survival.thinned(&reached))) } else { Err(problem) }
        }
        (outcome, _) => outcome,
    }
}

/// One in each cell that the cohort ever has members in.
pub fn reached_from(survival: &Projection, cohort: &[f64]) -> Vec<f64> {
    let mut reached = occupied(cohort);
    loop {
        let mut later = survival.product(Direction::Right, &reached);
        sums::add_scaled(survival.set, &mut later, 1.0, &reached);
        let later = occupied(&later);
        // It gains a cell at each step until then.
        if later == reached {
            return reached;
        }
        reached = later;
    }
}

impl<'a> Fundamental<'a> {
    fn new(survival: &'a Projection) -> Self {
        let profile = Rc::new(Profile::new(survival));
        let terms_left = Cell::new(0.3 * profile.nanoseconds() / survival.nanoseconds());
        Self { survival, profile, terms_left, factors: OnceCell::new() }
    }

    /// A rough cost of `times()`.
    pub(super) fn nanoseconds(&self) -> f64 {
        let step = self.survival.nanoseconds();
        if self.factors.get().is_some() { step + self.profile.nanoseconds_to_solve() } else { USUAL_TERMS * step }
    }

    /// `N x`, or `N' x`.
    pub fn times(&self, direction: Direction, x: &[f64]) -> Result<Vec<f64>> {
        if self.factors.get().is_none()
            && let Some(sum) = self.series(direction, x)
        {
            return Ok(sum);
        }
        let factors = self.factors.get_or_init(|| self.factorise()).as_ref().map_err(Clone::clone)?;
        let solution = solved(factors, direction, x);
        if self.is_solution(direction, x, &solution) {
            Ok(solution)
        } else {
            Err(not_converged("The course of a life"))
        }
    }

    /// `None` if it does not converge in time. The residual of a sum is its next term, so the test that ends a
    /// series also checks it.
    fn series(&self, direction: Direction, x: &[f64]) -> Option<Vec<f64>> {
        let (mut sum, mut term, mut next) = (x.to_vec(), x.to_vec(), x.to_vec());
        let (set, mut workspace) = (self.survival.set, Workspace::default());
        let floor = floor_under(x);
        for _ in 0..self.terms_left.get().min(LONGEST_LIFE) as usize {
            self.terms_left.set(self.terms_left.get() - 1.0);
            self.survival.apply(direction, &term, &mut next, &mut workspace);
            std::mem::swap(&mut term, &mut next);
            sums::add_scaled(set, &mut sum, 1.0, &term);
            if !term.iter().zip(&sum).any(|(term, sum)| term.abs() > 1e-17 * (sum.abs() + floor)) {
                return sum.iter().all(|sum| sum.is_finite()).then_some(sum);
            }
        }
        None
    }

    fn factorise(&self) -> Result<Skyline> {
        let immortal = || Problem::new("immortal", "Some individuals never die.");
        let factors = Skyline::assemble(self.survival, &self.profile)?.factorise(1.0).ok_or_else(immortal)?;
        // The mean wait until a census at which an individual is alive. Unlike their number, it has no units.
        let censuses = solved(&factors, Direction::Left, &vec![1.0; self.survival.size]);
        let waits = solved(&factors, Direction::Left, &censuses);
        let is_mortal = waits.iter().zip(&censuses).all(|(wait, censuses)| wait / censuses <= LONGEST_LIFE);
        if is_mortal { Ok(factors) } else { Err(immortal()) }
    }

    fn is_solution(&self, direction: Direction, x: &[f64], solution: &[f64]) -> bool {
        let (later, floor) = (self.survival.product(direction, solution), floor_under(solution));
        let is_close = |((x, later), whole): ((&f64, f64), &f64)| {
            whole.is_finite() && (x + later - whole).abs() <= TOLERANCE * (x.abs() + later.abs() + floor)
        };
        x.iter().zip(later).zip(solution).all(is_close)
    }
}

fn solved(factors: &Skyline, direction: Direction, x: &[f64]) -> Vec<f64> {
    let mut solution = x.to_vec();
    let multiple = factors.solve(direction, &mut solution);
    solution.iter().map(|value| value / multiple).collect()
}

/// An entry that is smaller than this may have lost its digits to underflow.
fn floor_under(x: &[f64]) -> f64 {
    (NEGLIGIBLE * x.iter().fold(0.0, |largest, x| x.abs().max(largest))).max(1e-260)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::tests::matrix;

    fn lives(entries: &[f64], cohort: Option<&[f64]>) -> Result<Vec<f64>> {
        with_fundamental(&matrix(entries), cohort, |lives| lives.times(Direction::Left, &[1.0, 1.0]))
    }

    #[test]
    fn the_series_and_the_factors_agree() {
        let survival = matrix(&[0.2, 0.3, 0.1, 0.6]);
        for terms in [0.0, 1000.0] {
            let fundamental = Fundamental { terms_left: Cell::new(terms), ..Fundamental::new(&survival) };
            let found = fundamental.times(Direction::Left, &[1.0, 1.0]).unwrap();
            assert_eq!(fundamental.factors.get().is_some(), terms == 0.0);
            assert!((found[0] - 0.7 / 0.29).abs() < 1e-14 && (found[1] - 0.9 / 0.29).abs() < 1e-14);
        }
    }

    #[test]
    fn refuses_the_immortal_and_the_nearly_so() {
        for stay in [1.0 - 1e-12, 1.0, 1.1] {
            assert_eq!(lives(&[0.2, 0.3, 0.0, stay], None).unwrap_err().class, "immortal");
            assert_eq!(lives(&[0.2, 0.3, 0.0, stay], Some(&[1.0, 0.0])).unwrap_err().class, "immortal");
        }
    }

    #[test]
    fn a_stage_in_small_units_is_not_immortal() {
        assert!((lives(&[0.0, 1e12, 0.0, 0.5], None).unwrap()[0] / 2e12 - 1.0).abs() < 1e-11);
    }

    #[test]
    fn the_immortal_do_not_count_where_the_cohort_never_goes() {
        assert!((lives(&[0.75, 0.0, 0.0, 1.0], Some(&[1.0, 0.0])).unwrap()[0] - 4.0).abs() < 1e-14);
    }

    #[test]
    fn a_wrong_solution_is_seen_in_a_cell_of_any_size() {
        let survival = matrix(&[0.5, 1e-30, 0.0, 0.0]);
        let is_solution = |rare| Fundamental::new(&survival).is_solution(Direction::Right, &[1.0, 0.0], &[2.0, rare]);
        assert!(is_solution(2e-30) && !is_solution(2.001e-30));
    }
}
