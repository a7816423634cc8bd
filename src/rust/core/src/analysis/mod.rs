//! Analyses of projections: their eigenvalues, and how growth responds to change.

pub mod gradient;
pub mod operators;
pub mod path;

#[cfg(test)]
pub(crate) mod tests {
    use crate::kernel::Kernel;
    use crate::projection::{Block, Projection};
    use crate::simd::InstructionSet;

    /// A square matrix, given column by column.
    pub fn matrix(entries: &[f64]) -> Projection {
        let (set, size) = (InstructionSet::fastest(), entries.len().isqrt());
        let kernel = Kernel::dense(entries.to_vec().into(), size, size);
        assert!(kernel.prepare(set).unwrap());
        Projection::new(set, size, [Block { kernel: &kernel, from: 0, to: 0 }])
    }
}
