//! One step of one parameter set, for one replicate or for many at once.

use super::individuals::Fates;
use crate::builder::Builder;
use crate::metric::LifeCycle;
use crate::projection::{Direction, Projection, Workspace};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use std::sync::OnceLock;

/// With fewer replicates than this, reading a stored matrix costs more than it saves.
const WORTH_A_PRODUCT: usize = 4;

/// What a matrix product costs for each entry and replicate.
const PRODUCT_NANOSECONDS: f64 = 0.04;

/// The numbers that the stored matrices of all parameter sets may hold.
const MAX_STORED: usize = 1 << 24;

pub struct Step {
    projection: Projection,
    /// For each season, if individuals are followed.
    pub fates: Option<Vec<Fates>>,
    /// The whole matrix, where a product with it is faster than the operators.
    matrix: Option<OnceLock<Mat<f64>>>,
}

/// Buffers that steps reuse.
#[derive(Default)]
pub struct Scratch {
    pub workspace: Workspace,
    before: Vec<f64>,
    after: Vec<f64>,
}

impl Scratch {
    /// Room for the population after a step.
    pub fn after(&mut self, size: usize) -> &mut Vec<f64> {
        self.after.resize(size, 0.0);
        &mut self.after
    }

    fn project(&mut self, projection: &Projection, counts: &mut Vec<f64>) {
        self.after.resize(projection.size, 0.0);
        projection.apply(Direction::Right, counts, &mut self.after, &mut self.workspace);
        std::mem::swap(counts, &mut self.after);
    }
}

impl Step {
    pub fn new(builder: &Builder, level: usize, life_cycle: Option<&LifeCycle>) -> Self {
        let layout = &builder.plan.layout;
        let projection = Projection::of_level(builder.set, layout, level, |kernel| builder.kernel(kernel));
        let entries = projection.size.saturating_mul(projection.size);
        let is_worthwhile = entries <= MAX_STORED / layout.levels.len()
            && PRODUCT_NANOSECONDS * (entries as f64) < projection.nanoseconds();
        Self {
            projection,
            fates: life_cycle
                .map(|cycle| (0..layout.season_count()).map(|own| Fates::new(builder, (level, own), cycle)).collect()),
            matrix: is_worthwhile.then(OnceLock::new),
        }
    }

    pub fn project(&self, populations: &mut [&mut Vec<f64>], scratch: &mut Scratch) {
        let (size, count) = (self.projection.size, populations.len());
        let Some(matrix) = self.matrix.as_ref().filter(|_| count >= WORTH_A_PRODUCT) else {
            populations.iter_mut().for_each(|counts| scratch.project(&self.projection, counts));
            return;
        };
        scratch.before.clear();
        populations.iter().for_each(|counts| scratch.before.extend_from_slice(counts));
        scratch.after.resize(size * count, 0.0);
        let before = MatRef::from_column_major_slice(&scratch.before, size, count);
        let after = MatMut::from_column_major_slice_mut(&mut scratch.after, size, count);
        matmul(after, Accum::Replace, matrix.get_or_init(|| self.assemble()), before, 1.0, Par::Seq);
        populations
            .iter_mut()
            .zip(scratch.after.chunks(size))
            .for_each(|(counts, after)| counts.copy_from_slice(after));
    }

    fn assemble(&self) -> Mat<f64> {
        // Products with smaller entries would be subnormal, which is slow.
        const SMALLEST: f64 = 1e-150;
        let mut matrix = Mat::zeros(self.projection.size, self.projection.size);
        for col in 0..self.projection.size {
            self.projection
                .visit_column(col, |row, entry| matrix[(row, col)] += if entry > SMALLEST { entry } else { 0.0 });
        }
        matrix
    }
}
