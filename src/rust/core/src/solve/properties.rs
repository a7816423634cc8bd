//! Every solver on random life cycles whose stages have absurd units, against dense algebra on the well-scaled twin.

use super::tests::matrix;
use super::*;
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const CASES: u64 = 600;

struct Twins {
    survival: Mat<f64>,
    reproduction: Mat<f64>,
    /// How many of the scaled twin's individuals make one of the other's, in each cell.
    units: Vec<f64>,
}

/// A block whose columns sum to one at most: of rank one, of rank two, a density, or full.
fn random_block(rng: &mut ChaCha8Rng, rows: usize, cols: usize) -> Mat<f64> {
    let (kind, slope, sd) = (rng.random_range(0..4), rng.random_range(0.0..0.8), rng.random_range(0.1..0.3));
    let mut uniform = |rows, cols| Mat::from_fn(rows, cols, |_, _| rng.random_range(0.05..1.0));
    let density = |row: usize, col: usize| {
        let distance: f64 = (row as f64 / rows as f64 - 0.1 - slope * col as f64 / cols as f64) / sd;
        (-0.5 * distance * distance).exp()
    };
    let block = match kind {
        0 | 1 => uniform(rows, kind + 1) * uniform(kind + 1, cols),
        2 => Mat::from_fn(rows, cols, density),
        _ => uniform(rows, cols),
    };
    let largest = block.col_iter().map(|column| column.sum()).fold(0.0, f64::max);
    block / largest
}

/// The stages form a ring, which alone is periodic. Other links, or a gap in the ring, make it primitive or reducible.
fn random_twins(rng: &mut ChaCha8Rng) -> Twins {
    let cells: Vec<usize> = (0..rng.random_range(1..=5)).map(|_| [1, 1, 4, 15][rng.random_range(0..4)]).collect();
    let (stages, size) = (cells.len(), cells.iter().sum());
    let offset = |stage: usize| cells[..stage].iter().sum();
    let (other_links, has_gap) = ([0.0, 0.15, 0.5][rng.random_range(0..3)], rng.random_bool(0.3));
    let [mut survival, mut reproduction] = [Mat::zeros(size, size), Mat::zeros(size, size)];
    for (to, from) in (0..stages).flat_map(|to| (0..stages).map(move |from| (to, from))) {
        let is_in_ring = to == (from + 1) % stages && !(has_gap && to == 0);
        if is_in_ring || rng.random_bool(other_links) || (has_gap && to == from) {
            let is_birth = (is_in_ring && to == 0) || rng.random_bool(0.3);
            let weight =
                if is_birth { rng.random_range(0.2..5.0) } else { rng.random_range(0.3..0.95) / stages as f64 };
            let part = if is_birth { &mut reproduction } else { &mut survival };
            let block = random_block(rng, cells[to], cells[from]) * weight;
            part.submatrix_mut(offset(to), offset(from), cells[to], cells[from]).copy_from(block);
        }
    }
    let units = cells.iter().flat_map(|&cells| vec![10f64.powf(rng.random_range(-12.0..12.0)); cells]).collect();
    Twins { survival, reproduction, units }
}

impl Twins {
    fn scaled(&self, twin: &Mat<f64>) -> Projection {
        matrix(self.units.len(), |row, col| twin[(row, col)] * self.units[row] / self.units[col])
    }

    /// A vector of the scaled twin, in the units of the other.
    fn unscaled(&self, direction: Direction, x: &[f64]) -> Vec<f64> {
        let power = if direction == Direction::Right { -1 } else { 1 };
        x.iter().zip(&self.units).map(|(x, unit)| x * unit.powi(power)).collect()
    }
}

/// From the largest down. Rounding blurs eigenvalues that are zero, so small ones are not to be trusted.
fn moduli(twin: &Mat<f64>) -> Vec<f64> {
    let mut moduli: Vec<f64> = twin.eigenvalues().unwrap().iter().map(|value| value.norm()).chain([0.0]).collect();
    moduli.sort_by(|a, b| b.total_cmp(a));
    moduli
}

fn assert_near(found: f64, dense: f64, scale: f64, what: &str) {
    let is_blurred = found < 0.01 * scale && dense < 0.01 * scale && (found - dense).abs() < 0.01 * scale;
    assert!((found - dense).abs() <= 1e-9 * dense || is_blurred, "{what}: {found} and {dense}");
}

fn for_each_case(check: impl Fn(&Twins, &str)) {
    (0..CASES).for_each(|seed| check(&random_twins(&mut ChaCha8Rng::seed_from_u64(seed)), &format!("seed {seed}")));
}

#[test]
fn eigenpairs_do_not_depend_on_units() {
    for_each_case(|twins, case| {
        let whole = &twins.survival + &twins.reproduction;
        for direction in [Direction::Right, Direction::Left] {
            let pair = dominant(&twins.scaled(&whole), direction).expect(case);
            assert_near(pair.value, moduli(&whole)[0], 1e-6, case);
            let vector = faer::Col::from_iter(twins.unscaled(direction, &pair.vector));
            let image = if direction == Direction::Right { &whole * &vector } else { whole.transpose() * &vector };
            assert!((image - &vector * pair.value).norm_l1() <= 1e-11 * pair.value * vector.norm_l1(), "{case}");
        }
    });
}

#[test]
fn lives_do_not_depend_on_units() {
    for_each_case(|twins, case| {
        let size = twins.units.len();
        let fundamental = (Mat::<f64>::identity(size, size) - &twins.survival).partial_piv_lu().inverse();
        let survival = twins.scaled(&twins.survival);
        let rate = net_reproductive_rate(&survival, &twins.scaled(&twins.reproduction)).expect(case);
        assert_near(rate, moduli(&(&twins.reproduction * &fundamental))[0], 0.1, case);
        let ones = twins.unscaled(Direction::Right, &vec![1.0; size]);
        let lives = with_fundamental(&survival, None, |lives| lives.times(Direction::Left, &ones)).expect(case);
        for (life, column) in twins.unscaled(Direction::Left, &lives).iter().zip(fundamental.col_iter()) {
            assert_near(*life, column.sum(), 0.0, case);
        }
    });
}

#[test]
fn damping_does_not_depend_on_units() {
    for_each_case(|twins, case| {
        let whole = &twins.survival + &twins.reproduction;
        let moduli = moduli(&whole);
        match damping_ratio(&twins.scaled(&whole)).expect(case) {
            Some(ratio) => assert_near(1.0 / ratio, moduli[1] / moduli[0], 1.0, case),
            None => assert_eq!(moduli[0], 0.0, "{case}"),
        }
    });
}
