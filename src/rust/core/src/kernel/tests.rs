//! Operators against plain matrices built cell by cell from the scalar functions.

use super::*;
use crate::ops::Op;
use crate::projection::{Block, Direction, Projection, Workspace};
use crate::stats::Family;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// `family(grid, first, second)` with each column scaled, and the same as a plain matrix.
pub fn density_kernel(family: Family, grid: &[f64], first: &[f64], second: f64, source: &[f64]) -> (Kernel, Vec<f64>) {
    let (rows, cols) = (grid.len(), first.len());
    let program = CellProgram::new(vec![
        Instruction::Load(Field::Target(grid.to_vec().into())),
        Instruction::Load(Field::Source(first.to_vec().into())),
        Instruction::Load(Field::Scalar(second)),
        Instruction::Apply(Op::Density { family, log: false }, vec![0, 1, 2]),
    ]);
    let core = Arc::new(Core::new(program, rows, cols, Core::depth_under(None)));
    let term = Term { target: None, core: Some(core), source: source.to_vec().into() };
    let entry =
        |cell: usize| source[cell / rows] * family.density(grid[cell % rows], &[first[cell / rows], second], false);
    (Kernel { rows, cols, terms: vec![term] }, (0..rows * cols).map(entry).collect())
}

fn random_kernel(seed: u64) -> (Kernel, Vec<f64>) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let (rows, cols) = (rng.random_range(2..400), rng.random_range(2..60));
    let grid: Vec<f64> = (0..rows).map(|i| 1.0 + 9.0 * (f64::from(i) + 0.5) / f64::from(rows)).collect();
    let (intercept, slope) = (rng.random_range(-3.0..12.0), rng.random_range(-0.1..0.2));
    let centres: Vec<f64> = (0..cols).map(|j| intercept + slope * f64::from(j)).collect();
    let source: Vec<f64> = (0..cols).map(|_| rng.random_range(-3.0f64..3.0).powi(5).exp()).collect();
    let spread = rng.random_range(-5.0f64..2.0).exp();
    if seed.is_multiple_of(4) {
        let shapes: Vec<f64> = centres.iter().map(|centre| 1.0 + centre.abs() * 5.0).collect();
        density_kernel(Family::Gamma, &grid, &shapes, 0.2, &source)
    } else {
        density_kernel(Family::Normal, &grid, &centres, spread, &source)
    }
}

#[test]
fn every_instruction_set_applies_and_fills_as_the_plain_matrix() {
    for seed in 0..120 {
        for (name, set) in InstructionSet::available() {
            let (kernel, plain) = random_kernel(seed);
            let (rows, cols) = (kernel.rows, kernel.cols);
            assert!(kernel.prepare(set).unwrap());
            let mut filled = vec![0.0; rows * cols];
            kernel.fill(set, &mut filled);
            assert!(filled.iter().zip(&plain).all(|(got, want)| (got - want).abs() <= 2e-12 * want + 1e-190));

            let projection = Projection::new(set, rows + cols, [Block { kernel: &kernel, from: 0, to: cols }]);
            let mut workspace = Workspace::default();
            let mut out = vec![0.0; rows + cols];
            for col in [0, cols / 2, cols - 1] {
                let mut unit = vec![0.0; rows + cols];
                unit[col] = 1.0;
                projection.apply(Direction::Right, &unit, &mut out, &mut workspace);
                let column = &plain[col * rows..][..rows];
                let largest = column.iter().fold(0.0f64, |a, &b| a.max(b));
                let is_close =
                    |(got, want): (&f64, &f64)| (got - want).abs() <= 1e-11 * want + 1e-19 * largest + 1e-180;
                assert!(out[cols..].iter().zip(column).all(is_close), "{name}, seed {seed}, column {col}");
            }
            projection.apply(Direction::Left, &vec![1.0; rows + cols], &mut out, &mut workspace);
            for (got, column) in out.iter().zip(plain.chunks(rows)) {
                let want: f64 = column.iter().sum();
                assert!((got - want).abs() <= 1e-12 * want + 1e-180, "{name}, seed {seed}: {got:e}, not {want:e}");
            }
        }
    }
}

#[test]
fn a_normal_core_takes_weights_of_any_size_and_either_kind_of_spread() {
    let grid: Vec<f64> = (0..150).map(|i| 0.1 * f64::from(i)).collect();
    let means: Vec<f64> = (0..37).map(|j| 0.5 * f64::from(j) - 2.0).collect();
    for (slope, (_, set)) in
        [0.0, 0.01].into_iter().flat_map(|slope| InstructionSet::available().map(move |set| (slope, set)))
    {
        let sds: Vec<f64> = (0..37).map(|j| 0.55 + slope * f64::from(j)).collect();
        let program = CellProgram::new(vec![
            Instruction::Load(Field::Target(grid.clone().into())),
            Instruction::Load(Field::Source(means.clone().into())),
            Instruction::Load(Field::Source(sds.clone().into())),
            Instruction::Apply(Op::Density { family: Family::Normal, log: false }, vec![0, 1, 2]),
        ]);
        let core = Core::new(program, 150, 37, Core::depth_under(None));
        assert!(core.prepare(set).unwrap());
        for weight in [1e-250, -1e-30, 1.0, 1e149, 1e290] {
            let mut out = crate::simd::Aligned::zeros(152);
            core.apply(set, false, &[weight; 40], &mut out);
            for (&y, got) in grid.iter().zip(&out[..]) {
                let want: f64 =
                    means.iter().zip(&sds).map(|(&mean, &sd)| Family::Normal.density(y, &[mean, sd], false)).sum();
                assert!((got / weight - want).abs() < 1e-13 * want, "weight {weight:e}: {got:e}, not {want:e}");
            }
        }
    }
}

#[test]
fn a_negative_spread_makes_a_kernel_irregular() {
    let (kernel, _) = density_kernel(Family::Normal, &[1.0, 2.0], &[1.0, 2.0], -1.0, &[1.0, 1.0]);
    assert!(!kernel.prepare(InstructionSet::fastest()).unwrap());
}
