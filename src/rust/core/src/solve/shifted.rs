//! Solves with `shift · I − K`, for a projection `K`.

use super::skyline::{Profile, Skyline};
use crate::error::Result;
use crate::projection::{Direction, Projection};
use std::rc::Rc;

/// The factors of `shift · I − K`. They prove nothing: each caller checks what it gets.
pub struct Shifted(Skyline);

impl Shifted {
    /// `None` if the shift does not exceed the dominant eigenvalue.
    pub fn new(projection: &Projection, shift: f64) -> Result<Option<Self>> {
        Ok(Skyline::assemble(projection, &Rc::new(Profile::new(projection)))?.factorise(shift).map(Self))
    }

    /// `(shift · I − K)⁻¹ x`, or the same with the transpose. `x` may have either sign.
    pub fn solve(&self, direction: Direction, x: &[f64]) -> Vec<f64> {
        let mut solution = x.to_vec();
        let multiple = self.0.solve(direction, &mut solution);
        solution.iter().map(|value| value / multiple).collect()
    }
}
