//! Products with the fundamental matrix `N = (I − P)⁻¹` of a survival kernel, which is never formed.
//!
//! Where lives are short, the series `I + P + P² + …` is soon over, and a small Krylov subspace usually finds the rest
//! of it after a few terms. Once series have cost a good part of a factorisation, that takes over. Each is checked cell
//! by cell, so small entries keep their digits, and the units of a stage do not matter.

use super::bounds::NEGLIGIBLE;
use super::not_converged;
use super::operator::occupied;
use super::skyline::{Profile, Skyline};
use super::subspace;
use crate::error::{Problem, Result};
use crate::projection::{Direction, Projection, Workspace};
use crate::simd::sums;
use std::cell::{Cell, OnceCell};
use std::rc::Rc;

/// A longer life, in steps, measures only how far a column's sum falls short of one.
const LONGEST_LIFE: f64 = 1e6;

/// The residual that a solve may have in any cell, relative to its value there.
const TOLERANCE: f64 = 1e-10;

/// The same for a subspace, whose residuals have either sign.
const TOLERANCE_OF_SUBSPACE: f64 = 5e-14;

/// A subspace is tried once no cell owes more than this share of its sum to the last term.
const MOST_UNEVEN: f64 = 0.8;

/// A long chain of ages, or many patches, has too many slow modes for a small subspace.
const MOST_GROUPS: usize = 48;

/// So many terms are taken before asking what a factorisation would cost.
const FIRST_TERMS: usize = 16;

/// A series of this many terms is usual.
const USUAL_TERMS: f64 = 150.0;

pub struct Fundamental<'a> {
    pub survival: &'a Projection,
    profile: OnceCell<Rc<Profile>>,
    /// How many terms all series have taken.
    terms: Cell<usize>,
    has_subspace_failed: Cell<bool>,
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
        let (terms, has_subspace_failed) = Default::default();
        Self { survival, profile: OnceCell::new(), terms, has_subspace_failed, factors: OnceCell::new() }
    }

    fn profile(&self) -> &Rc<Profile> {
        self.profile.get_or_init(|| Rc::new(Profile::new(self.survival)))
    }

    /// A rough cost of `times()`.
    pub(super) fn nanoseconds(&self) -> f64 {
        let step = self.survival.nanoseconds();
        if self.factors.get().is_some() { step + self.profile().nanoseconds_to_solve() } else { USUAL_TERMS * step }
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
            Err(not_converged("The time spent at each size in a lifetime"))
        }
    }

    /// `None` if it does not converge in time. The residual of a sum is its next term, so the test that ends a
    /// series also checks it.
    fn series(&self, direction: Direction, x: &[f64]) -> Option<Vec<f64>> {
        let (mut sum, mut term, mut next) = (x.to_vec(), x.to_vec(), x.to_vec());
        let (set, mut workspace) = (self.survival.set, Workspace::default());
        let (floor, mut most_terms) = (floor_under(x), None);
        let mut may_jump = self.survival.groups.len() <= MOST_GROUPS
            && !self.has_subspace_failed.get()
            && sums::largest_if_regular(set, x).is_some();
        for count in 1.. {
            if count > FIRST_TERMS {
                let affordable = || 0.3 * self.profile().nanoseconds() / self.survival.nanoseconds();
                if self.terms.replace(self.terms.get() + 1) as f64
                    >= most_terms.get_or_insert_with(affordable).min(LONGEST_LIFE)
                {
                    break;
                }
            }
            self.survival.apply(direction, &term, &mut next, &mut workspace);
            std::mem::swap(&mut term, &mut next);
            sums::add_scaled(set, &mut sum, 1.0, &term);
            let exceeds =
                |share: f64| term.iter().zip(&sum).any(|(term, sum)| term.abs() > share * (sum.abs() + floor));
            if !exceeds(1e-17) {
                return sum.iter().all(|sum| sum.is_finite()).then_some(sum);
            }
            if may_jump && !exceeds(MOST_UNEVEN) {
                if let Some(whole) = self.completed(direction, x, sum.clone(), &mut workspace) {
                    return Some(whole);
                }
                may_jump = false;
                self.has_subspace_failed.set(true);
            }
        }
        None
    }

    /// The whole of a series from the `sum` of its first terms, by a few rounds in a subspace.
    fn completed(
        &self,
        direction: Direction,
        x: &[f64],
        mut sum: Vec<f64>,
        workspace: &mut Workspace,
    ) -> Option<Vec<f64>> {
        let (set, floor, mut residual) = (self.survival.set, floor_under(x), x.to_vec());
        let mut apply = |x: &[f64], image: &mut [f64]| {
            self.survival.apply(direction, x, image, workspace);
            Ok(())
        };
        for _ in 0..4 {
            sums::largest_if_regular(set, &sum)?;
            apply(&sum, &mut residual).ok()?;
            residual.iter_mut().zip(x.iter().zip(&sum)).for_each(|(later, (x, sum))| *later += x - sum);
            let scales: Vec<f64> = sum.iter().map(|sum| sum + floor).collect();
            if residual.iter().zip(&scales).all(|(residual, scale)| residual.abs() <= TOLERANCE_OF_SUBSPACE * scale) {
                sums::add_scaled(set, &mut sum, 1.0, &residual);
                return Some(sum.into_iter().map(|sum| sum.max(0.0)).collect());
            }
            let rest = subspace::solution(set, (&residual, scales), 0.5 * TOLERANCE_OF_SUBSPACE, &mut apply).ok()??;
            // What is left of a cell that is all but empty is rounding, of either sign.
            sum.iter_mut()
                .zip(rest)
                .for_each(|(sum, rest)| *sum = if *sum + rest < -floor { f64::NAN } else { (*sum + rest).max(0.0) });
        }
        None
    }

    fn factorise(&self) -> Result<Skyline> {
        let immortal = || Problem::new("immortal", "Some individuals never die.");
        let factors = Skyline::assemble(self.survival, self.profile())?.factorise(1.0).ok_or_else(immortal)?;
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
    fn the_series_the_subspace_and_the_factors_agree() {
        let survival = matrix(&[0.2, 0.3, 0.1, 0.6]);
        let (fresh, without_subspace) = (Fundamental::new(&survival), Fundamental::new(&survival));
        without_subspace.has_subspace_failed.set(true);
        for (fundamental, is_factorised) in [(fresh, false), (without_subspace, true)] {
            let found = fundamental.times(Direction::Left, &[1.0, 1.0]).unwrap();
            assert_eq!(fundamental.factors.get().is_some(), is_factorised);
            assert!((found[0] - 0.7 / 0.29).abs() < 1e-14 && (found[1] - 0.9 / 0.29).abs() < 1e-14);
        }
        let brief = matrix(&[0.02, 0.0, 0.01, 0.0]);
        let series = Fundamental { has_subspace_failed: true.into(), ..Fundamental::new(&brief) };
        assert!((series.series(Direction::Left, &[1.0, 1.0]).unwrap()[1] - 1.0 - 0.01 / 0.98).abs() < 1e-15);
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
