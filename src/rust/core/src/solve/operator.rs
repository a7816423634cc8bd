//! What the eigenvalue methods ask of a matrix without negative entries.

use super::skyline::{Profile, Skyline};
use crate::error::Result;
use crate::projection::{Direction, Projection, Workspace};
use crate::simd::InstructionSet;
use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

/// Replaces a vector by a multiple of `(shift · I − K)⁻¹` times it, and gives that multiple.
pub trait Resolvent: Fn(&mut [f64]) -> f64 {}

impl<F: Fn(&mut [f64]) -> f64> Resolvent for F {}

pub trait Operator {
    fn set(&self) -> InstructionSet;

    fn size(&self) -> usize;

    fn apply(&self, x: &[f64], image: &mut [f64]) -> Result<()>;

    /// A rough cost of `apply()`.
    fn nanoseconds(&self) -> f64;

    /// That of the matrix which `resolvent()` factorises.
    fn profile(&self) -> &Rc<Profile>;

    /// `None` if the shift does not exceed the dominant eigenvalue.
    fn resolvent(&self, shift: f64) -> Result<Option<impl Resolvent>>;
}

/// A projection, or its transpose.
pub struct Step<'a> {
    projection: &'a Projection,
    direction: Direction,
    workspace: RefCell<Workspace>,
    profile: OnceCell<Rc<Profile>>,
    matrix: OnceCell<Result<Skyline>>,
}

impl<'a> Step<'a> {
    pub fn new(projection: &'a Projection, direction: Direction) -> Self {
        Self { projection, direction, workspace: RefCell::default(), profile: OnceCell::new(), matrix: OnceCell::new() }
    }
}

impl Operator for Step<'_> {
    fn set(&self) -> InstructionSet {
        self.projection.set
    }

    fn size(&self) -> usize {
        self.projection.size
    }

    fn apply(&self, x: &[f64], image: &mut [f64]) -> Result<()> {
        self.projection.apply(self.direction, x, image, &mut self.workspace.borrow_mut());
        Ok(())
    }

    fn nanoseconds(&self) -> f64 {
        self.projection.nanoseconds()
    }

    fn profile(&self) -> &Rc<Profile> {
        self.profile.get_or_init(|| Rc::new(Profile::new(self.projection)))
    }

    fn resolvent(&self, shift: f64) -> Result<Option<impl Resolvent>> {
        let matrix = self.matrix.get_or_init(|| Skyline::assemble(self.projection, self.profile()));
        let factors = matrix.as_ref().map_err(Clone::clone)?.try_clone()?.factorise(shift);
        Ok(factors.map(|factors| move |x: &mut [f64]| factors.solve(self.direction, x)))
    }
}

/// One in each cell that has any individuals, and zero in the rest.
pub fn occupied(counts: &[f64]) -> Vec<f64> {
    counts.iter().map(|&count| f64::from(count > 0.0)).collect()
}

/// If every population dies out within finitely many steps, the cells that are the last to be emptied.
pub fn last_occupied(operator: &impl Operator) -> Result<Option<Vec<f64>>> {
    let (mut cells, mut image) = (vec![1.0; operator.size()], vec![0.0; operator.size()]);
    // Each step leaves fewer cells, or the same ones for ever.
    for _ in 0..operator.size() {
        operator.apply(&cells, &mut image)?;
        match occupied(&image) {
            later if !later.contains(&1.0) => return Ok(Some(cells)),
            later if later == cells => break,
            later => cells = later,
        }
    }
    Ok(None)
}
