//! Each solver against closed forms, and against the others on life cycles that are hard for one.

use super::*;
use crate::kernel::tests::density_kernel;
use crate::kernel::{Kernel, Term};
use crate::projection::{Block, Workspace};
use crate::simd::InstructionSet;
use crate::stats::Family;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn projection_of(kernel: &Kernel) -> Projection {
    let set = InstructionSet::fastest();
    assert!(kernel.prepare(set).unwrap());
    Projection::new(set, kernel.rows, [Block { kernel, from: 0, to: 0 }])
}

pub fn matrix(size: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Projection {
    let values: Vec<f64> = (0..size * size).map(|cell| entry(cell % size, cell / size)).collect();
    projection_of(&Kernel::dense(values.into(), size, size))
}

/// The eigenvalue, once both eigenvectors are seen to be positive and to multiply back.
fn checked_value(projection: &Projection) -> f64 {
    let [right, left] = [Direction::Right, Direction::Left].map(|direction| {
        let Eigenpair { value, vector } = dominant(projection, direction).unwrap();
        let mut image = vector.clone();
        projection.apply(direction, &vector, &mut image, &mut Workspace::default());
        let residual: f64 = image.iter().zip(&vector).map(|(image, x)| (image - value * x).abs()).sum();
        assert!(residual <= 1e-12 * value.max(1.0) && vector.iter().all(|&x| x >= 0.0), "residual {residual:e}");
        value
    });
    assert!((right - left).abs() <= 1e-12 * right, "{right} and {left}");
    right
}

#[test]
fn a_strict_cycle_grows_by_the_root_of_its_product() {
    for period in [2, 3, 17] {
        let cycle = matrix(period, |row, col| {
            if row != (col + 1) % period {
                0.0
            } else if row == 0 {
                40.0
            } else {
                0.5
            }
        });
        let expected = (40.0 * 0.5f64.powi(period as i32 - 1)).powf(1.0 / period as f64);
        assert!((checked_value(&cycle) / expected - 1.0).abs() < 1e-13);
    }
}

#[test]
fn a_triangular_matrix_gives_its_largest_diagonal_entry() {
    let defective = matrix(60, |row, col| {
        if row == col {
            0.9
        } else if row == col + 1 {
            0.08
        } else {
            0.0
        }
    });
    assert!((checked_value(&defective) - 0.9).abs() < 1e-12);
    let nilpotent = matrix(100, |row, col| if row == col + 1 { 0.9 } else { 0.0 });
    assert_eq!(checked_value(&nilpotent), 0.0);
}

#[test]
fn random_sparse_life_cycles_have_small_residuals() {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    for _ in 0..300 {
        let (size, share) = (rng.random_range(2..25), rng.random_range(0.03..0.4));
        checked_value(&matrix(
            size,
            |_, _| if rng.random_bool(share) { rng.random_range(-6.0f64..4.0).exp() } else { 0.0 },
        ));
    }
}

#[test]
fn krylov_and_shift_and_invert_agree_on_a_slow_tree() {
    let (cells, width) = (400, 0.25);
    let sizes: Vec<f64> = (0..cells).map(|i| (i as f64 + 0.5) * width).collect();
    let means: Vec<f64> = sizes.iter().map(|z| 0.45 + 0.99 * z).collect();
    let (mut kernel, _) = density_kernel(Family::Normal, &sizes, &means, 0.3, &vec![0.97 * width; cells]);
    let recruits = sizes.iter().map(|&z| width * Family::Normal.density(z, &[2.0, 0.4], false)).collect::<Vec<_>>();
    let seeds = sizes.iter().map(|&z| if z > 25.0 { 0.5 } else { 0.0 }).collect::<Vec<_>>();
    kernel.terms.push(Term { target: Some(recruits.into()), core: None, source: seeds.into() });
    let tree = projection_of(&kernel);
    let (step, flat) = (Step::new(&tree, Direction::Right), Eigenpair { value: 1.0, vector: vec![1.0; cells] });
    let Outcome::Proven(by_krylov) = krylov::solve(&step, flat.clone(), f64::INFINITY).unwrap() else {
        panic!("Arnoldi's method gave up")
    };
    let by_inversion = invert::solve(&step, flat).unwrap();
    assert!(
        (by_krylov.value - by_inversion.value).abs() < 1e-12 && (checked_value(&tree) - by_krylov.value).abs() < 1e-12
    );
    assert!(by_krylov.vector.iter().zip(&by_inversion.vector).all(|(a, b)| (a - b).abs() <= 1e-9 * b + 1e-190));
}

/// Ages of one cell each, out of order. The last keeps a share of its members.
fn leslie(ages: usize, survival: f64, fertility: impl Fn(usize) -> f64, stay: f64) -> Projection {
    let (set, cell) = (InstructionSet::fastest(), |age: usize| (7 * age + 3) % ages);
    let links = (0..ages).flat_map(|age| {
        let onward = if age + 1 < ages { (age, age + 1, survival) } else { (age, age, stay) };
        [onward, (age, 0, fertility(age))]
    });
    let kernels: Vec<_> = links.map(|(from, to, rate)| (from, to, Kernel::dense(vec![rate].into(), 1, 1))).collect();
    Projection::new(
        set,
        ages,
        kernels.iter().map(|(from, to, kernel)| Block { kernel, from: cell(*from), to: cell(*to) }),
    )
}

#[test]
fn a_long_line_of_ages_starts_from_the_euler_lotka_equation() {
    // With the same rates at every age, the growth rate is survival plus fertility.
    let lines = [0.001, 0.3, 50.0].map(|fertility| (leslie(500, 0.9, |_| fertility, 0.9), 0.9 + fertility));
    let cicada = leslie(500, 0.5, |age| if age == 16 { 1e6 } else { 0.0 }, 0.0);
    for (line, rate) in lines.into_iter().chain([(cicada, (1e6 * 0.5f64.powi(16)).powf(1.0 / 17.0))]) {
        assert!((checked_value(&line) / rate - 1.0).abs() < 1e-12);
        assert!(renewal::stable_vector(&line, Direction::Right).is_some(), "{rate}");
    }
    // The last age outlasts the rest, and never breeds.
    assert!((checked_value(&leslie(50, 0.5, |age| f64::from(age == 0) / 10.0, 0.8)) - 0.8).abs() < 1e-12);
}

#[test]
fn a_guess_cannot_hide_the_part_that_grows_fastest() {
    let apart = matrix(2, |row, col| if row == col { [0.5, 0.6][row] } else { 0.0 });
    for guess in [&[1.0, 0.0][..], &[f64::NAN, 1.0], &[0.0, 0.0], &[]] {
        assert!((dominant_value(&apart, guess).unwrap() - 0.6).abs() < 1e-14);
    }
}

#[test]
fn alternating_generations_have_a_rate() {
    let survival = matrix(2, |row, col| if row == col { 0.5 } else { 0.0 });
    let reproduction = matrix(2, |row, col| if row == col { 0.0 } else { [4.0, 1.0][row] });
    assert!((net_reproductive_rate(&survival, &reproduction).unwrap() - 4.0).abs() < 1e-13);
}

#[test]
fn knows_the_damping_of_plain_periodic_and_instant_life_cycles() {
    let ratio = |projection: Projection| damping_ratio(&projection).unwrap().unwrap();
    assert!((ratio(matrix(2, |row, col| if row == col { 2.0 } else { 1.0 })) - 3.0).abs() < 1e-13);
    for period in [3, 100] {
        assert!((ratio(matrix(period, |row, col| f64::from(row == (col + 1) % period))) - 1.0).abs() < 1e-12);
    }
    assert_eq!(ratio(matrix(2, |row, col| ((1 + row) * (1 + col)) as f64)), f64::INFINITY);
}

#[test]
fn a_long_line_of_patches_has_the_damping_of_its_closed_form() {
    let patches = 600;
    let line = matrix(patches, |row, col| [0.8, 0.1].get(row.abs_diff(col)).copied().unwrap_or(0.0));
    let eigenvalue = |k: f64| 0.8 + 0.2 * (k * std::f64::consts::PI / (patches + 1) as f64).cos();
    assert!((checked_value(&line) / eigenvalue(1.0) - 1.0).abs() < 1e-13);
    assert!((damping_ratio(&line).unwrap().unwrap() - eigenvalue(1.0) / eigenvalue(2.0)).abs() < 1e-12);
}

/// A smooth kernel of growth, of which the share `stay` survive, with tails that fall through many orders.
fn smooth_survival(size: usize, stay: f64) -> Vec<f64> {
    let z = |cell: usize| 12.0 * (cell as f64 + 0.5) / size as f64 - 4.0;
    let column = |from: usize| {
        let density: Vec<f64> = (0..size).map(|to| (-2.0 * (z(to) - 1.0 - 0.6 * z(from)).powi(2)).exp()).collect();
        let total: f64 = density.iter().sum();
        density.into_iter().map(move |x| stay * x / total)
    };
    (0..size).flat_map(column).collect()
}

#[test]
fn lives_are_right_in_every_cell_however_long_they_are() {
    for stay in [0.3, 0.9, 0.99, 0.9999] {
        let survival = crate::analysis::tests::matrix(&smooth_survival(60, stay));
        let start: Vec<f64> = (0..60).map(|cell| (-0.2 * f64::from(cell - 15).powi(2)).exp()).collect();
        let exact = Shifted::new(&survival, 1.0).unwrap().unwrap();
        for direction in [Direction::Right, Direction::Left] {
            let found = with_fundamental(&survival, None, |lives| lives.times(direction, &start)).unwrap();
            assert!(
                found.iter().zip(exact.solve(direction, &start)).all(|(a, b)| (a / b - 1.0).abs() < 1e-11),
                "{stay}"
            );
        }
    }
    for stay in [1.0 - 1e-9, 1.0, 1.02] {
        let survival = crate::analysis::tests::matrix(&smooth_survival(60, stay));
        let lives = with_fundamental(&survival, None, |lives| lives.times(Direction::Left, &[1.0; 60]));
        assert_eq!(lives.unwrap_err().class, "immortal");
    }
}

#[test]
fn a_subspace_does_not_lose_a_rare_part_that_grows_faster() {
    let smooth = smooth_survival(40, 0.9);
    let entry = |cell: usize| match (cell % 41, cell / 41) {
        (40, 40) => 0.9001,
        (40, _) | (_, 40) => 0.0,
        (row, col) => smooth[40 * col + row],
    };
    let whole = crate::analysis::tests::matrix(&(0..41 * 41).map(entry).collect::<Vec<_>>());
    for rare in [0.0, 1e-100, 1e-10, 1.0] {
        let guess: Vec<f64> = (0..41).map(|cell| if cell < 40 { 1.0 } else { rare }).collect();
        assert!((dominant_value(&whole, &guess).unwrap() - 0.9001).abs() < 1e-10);
    }
}
