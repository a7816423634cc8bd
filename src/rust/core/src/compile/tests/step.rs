//! The adjoint of a step against differences, on models that read the population and an environment.

use super::parameters::with_table;
use super::*;
use crate::dynamics::Step;
use crate::projection::Direction;

/// The four parameters, the environment's one value, and the population.
const POINT: [f64; 9] = [0.7, 1.0, 0.5, 0.25, 0.3, 0.4, 1.1, 0.2, 0.8];
const WEIGHTS: [f64; 4] = [1.0, -2.0, 0.5, 3.0];

fn step_of(texts: &[&str], direction: Direction) -> Step {
    let mut model = with_table(texts, &[0, 1, 2, 3]);
    (model.rebuilds, model.density_dependent) = (true, true);
    model.environment.push(("rain".into(), numbers(&[0.3])));
    Step::new(model.builder(), direction)
}

fn prepare(step: &mut Step, point: &[f64]) {
    step.prepare(Inputs { step: 1, environment: &point[4..5], population: &point[5..], ..Inputs::default() }).unwrap();
}

fn value(step: &mut Step, point: &[f64]) -> f64 {
    let mut next = [0.0; 4];
    step.set_parameters(&point[..4]);
    prepare(step, point);
    step.apply(&mut next);
    next.iter().zip(WEIGHTS).map(|(next, weight)| next * weight).sum()
}

#[test]
fn the_adjoint_agrees_with_differences() {
    let texts = [
        "plogis(a * z_1 - v[1] * sum(n_z_t)) * dnorm(z_2, v[2] * z_1, a)",
        "exp(rain * z_2) * dnorm(z_2, z_1 - sum(n_z_t * z_1) / 9, v[3] + rain)",
        "a * n_z_t[2] / (1 + n_z_t) + (z_1 - z_2 * rain)^2",
    ];
    for direction in [Direction::Right, Direction::Left] {
        let mut step = step_of(&texts, direction);
        let (mut by_environment, mut by_population) = ([0.0], [0.0; 4]);
        step.set_parameters(&POINT[..4]);
        // The derivatives add up, also where the step is prepared again.
        for _ in 0..2 {
            prepare(&mut step, &POINT);
            step.adjoint(&WEIGHTS, &mut by_environment, &mut by_population).unwrap();
        }
        let found = [&step.take_gradient().unwrap()[..], &by_environment, &by_population].concat();
        for (input, found) in found.into_iter().enumerate() {
            let [below, above] = [-1e-6, 1e-6].map(|change| {
                let mut point = POINT;
                point[input] += change;
                value(&mut step, &point)
            });
            assert!((found / 2.0 - (above - below) / 2e-6).abs() < 1e-6, "input {input}: {found}");
        }
        assert_eq!(step.take_gradient().unwrap(), [0.0; 4]);
    }
}

#[test]
fn what_r_reads_is_inexact() {
    let inexact = |text: &str| {
        let step = step_of(&[text], Direction::Right);
        [step.inexact().environment, step.inexact().population]
    };
    assert_eq!(inexact("rain * sum(n_z_t) * cumsum(z_1)"), [false, false]);
    assert_eq!(inexact("rain * cumsum(n_z_t)"), [false, true]);
    assert_eq!(inexact("cumsum(rain * z_1) * sum(n_z_t)"), [true, false]);
}
