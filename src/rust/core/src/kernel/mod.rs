//! A sub-kernel as an operator: a sum of terms `diag(target) · core · diag(source)`. Rows are the
//! next size and columns the size now.

mod band;
mod cells;
mod core;
mod geometric;
mod lookup;
mod normal;
mod product;
#[cfg(test)]
pub(crate) mod tests;

pub use self::core::{Core, FULL_DEPTH};
pub use cells::{CellProgram, Instruction};
pub use lookup::Lookup;

use crate::data::Vector;
use crate::error::Result;
use crate::field::Field;
use crate::interrupt;
use crate::simd::{InstructionSet, sums};
use std::sync::Arc;

/// Columns are applied this many at a time.
const PANEL: usize = 4;

/// A larger factor could raise entries that its core leaves out for being nearly subnormal.
const LARGEST_FACTOR: f64 = 1e130;

#[derive(Clone, Debug)]
pub struct Kernel {
    pub rows: usize,
    pub cols: usize,
    pub terms: Vec<Term>,
}

/// A missing target or core is all ones, so a term without a core has rank one.
#[derive(Clone, Debug)]
pub struct Term {
    pub target: Option<Vector>,
    pub core: Option<Arc<Core>>,
    pub source: Vector,
}

/// Whether a source or a target can be used in projection.
pub fn is_regular_factor(set: InstructionSet, factor: &[f64]) -> bool {
    sums::largest_if_regular(set, factor).is_some_and(|largest| largest <= LARGEST_FACTOR)
}

impl Kernel {
    /// A matrix given column by column.
    pub fn dense(values: Vector, rows: usize, cols: usize) -> Self {
        let ones = || Arc::new(vec![1.0; cols]);
        let term = match (rows, cols) {
            (1, _) => Term { target: None, core: None, source: values },
            (_, 1) => Term { target: Some(values), core: None, source: ones() },
            _ => {
                let program = CellProgram::new(vec![Instruction::Load(Field::Cell { values, rows })]);
                Term { target: None, core: Some(Arc::new(Core::new(program, rows, cols, FULL_DEPTH))), source: ones() }
            }
        };
        Self { rows, cols, terms: vec![term] }
    }

    pub fn times(&self, factor: f64) -> Self {
        let scaled =
            |term: &Term| Term { source: Arc::new(term.source.iter().map(|x| x * factor).collect()), ..term.clone() };
        Self { terms: self.terms.iter().map(scaled).collect(), ..*self }
    }

    pub fn cores(&self) -> impl Iterator<Item = &Arc<Core>> {
        self.terms.iter().filter_map(|term| term.core.as_ref())
    }

    /// Readies the kernel for projection. False if a factor has an entry that is negative or not finite.
    pub fn prepare(&self, set: InstructionSet) -> Result<bool> {
        let mut factors = self.terms.iter().flat_map(|term| term.target.iter().chain([&term.source]));
        if !factors.all(|factor| is_regular_factor(set, factor)) {
            return Ok(false);
        }
        self.cores().try_fold(true, |is_regular, core| Ok(is_regular && core.prepare(set)?))
    }

    /// Writes every entry, column by column, with the true values in the tails.
    pub fn fill(&self, set: InstructionSet, out: &mut [f64]) {
        let mut runners: Vec<_> =
            self.terms.iter().map(|term| term.core.as_ref().map(|core| core.program.runner(set))).collect();
        let mut values = vec![0.0; self.rows];
        for (col, column) in out.chunks_exact_mut(self.rows).enumerate() {
            interrupt::count_work(self.rows);
            column.fill(0.0);
            for (term, runner) in self.terms.iter().zip(&mut runners) {
                match runner {
                    Some(runner) => runner.column(col, 0..self.rows, &mut values),
                    None => values.fill(1.0),
                }
                if let Some(target) = &term.target {
                    values.iter_mut().zip(target.iter()).for_each(|(value, factor)| *value *= factor);
                }
                sums::add_scaled(set, column, term.source[col], &values);
            }
        }
    }
}
