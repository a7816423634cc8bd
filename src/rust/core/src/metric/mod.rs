//! The named metrics of a model whose kernels never change.

use crate::builder::{Builder, Built, Inputs};
use crate::projection::{Direction, Projection};
use crate::solve::dominant;
use crate::sweep::Metric;
use crate::threads::Threads;

/// The dominant eigenvalue of each parameter set.
pub struct Eigenvalues;

impl Metric for Eigenvalues {
    fn measure(&self, builder: &mut Builder, row: usize) -> Built<Vec<f64>> {
        self.watch(builder, row)?;
        let layout = &builder.plan.layout;
        let solve = |level: usize| {
            let projection = Projection::of_level(builder.set, layout, level, |kernel| builder.kernel(kernel));
            Ok(dominant(&projection, Direction::Right)?.value)
        };
        (0..layout.levels.len()).map(solve).collect()
    }

    fn watch(&self, builder: &mut Builder, _row: usize) -> Built<()> {
        builder.build(&(0..builder.plan.kernels.len()).collect::<Vec<_>>(), Inputs::FIRST_STEP, Threads::ONE)
    }
}
