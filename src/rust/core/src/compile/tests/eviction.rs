//! The corrections for mass that leaves the domain.

use super::*;
use crate::model::{Eviction, EvictionMethod};

fn corrected(text: &str, method: EvictionMethod) -> Model {
    let mut model = model(&[text]);
    model.kernels[0].evictions.push(Eviction { target: "g".into(), method });
    model
}

fn truncated(text: &str, distribution: &str) -> Model {
    corrected(text, EvictionMethod::Truncate(distribution.into()))
}

/// The logistic density and its integral, with a scale of one.
fn density(x: f64) -> f64 {
    below(x) * below(-x)
}

fn below(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

#[test]
fn truncation_divides_by_the_mass_inside_the_domain() {
    let expected = |now: f64, next: f64| density(next - now) / (below(2.0 - now) - below(-now)) / 2.0;
    for text in ["g * d_z; g = dlogis(z_2, z_1)", "g * d_z; g = dlogis(gain); gain = z_2 - z_1"] {
        assert_entries(&mut truncated(text, "logis").builder(), 0, expected);
    }
}

#[test]
fn rescaling_makes_each_column_sum_to_one_with_or_without_the_width() {
    let expected = |now: f64, next: f64| density(next - now) / POINTS.iter().map(|z| density(z - now)).sum::<f64>();
    for text in ["g * d_z; g = dlogis(z_2, z_1)", "g; g = dlogis(z_2, z_1)"] {
        assert_entries(&mut corrected(text, EvictionMethod::Rescale).builder(), 0, expected);
    }
}

#[test]
fn lost_mass_goes_to_the_end_cells_alone() {
    let model = corrected("g; g = dlogis(z_2, z_1)", EvictionMethod::Extrema { by_side: false });
    for (column, now) in columns(&mut model.builder(), 0).into_iter().zip(POINTS) {
        assert_close(column.iter().sum(), 1.0);
        (1..3).for_each(|row| assert_close(column[row], density(POINTS[row] - now) / 2.0));
    }
}

#[test]
fn moments_are_preserved() {
    let model = corrected("g; g = dnorm(z_2, 0.8 + 0.2 * z_1, 0.1)", EvictionMethod::PreserveMoments);
    for (column, now) in columns(&mut model.builder(), 0).into_iter().zip(POINTS) {
        let mean: f64 = column.iter().zip(POINTS).map(|(share, next)| share * next).sum();
        assert!((column.iter().sum::<f64>() - 1.0).abs() < 1e-9 && (mean - 0.8 - 0.2 * now).abs() < 1e-6);
    }
}

#[test]
fn a_random_argument_of_a_truncated_density_is_drawn_once() {
    let plan = truncated("g * d_z; g = dnorm(z_2, z_1 + rnorm(1))", "norm").compiled();
    assert_eq!(plan.calls.len(), 1);
}

#[test]
fn a_correction_that_does_not_fit_its_rate_is_refused() {
    assert_eq!(truncated("h; h = dnorm(z_2)", "norm").error_class(), "bad_eviction");
    assert_eq!(truncated("g; g = exp(z_2)", "norm").error_class(), "bad_eviction");
    assert_eq!(truncated("g; g = dlogis(z_2)", "norm").error_class(), "eviction_mismatch");
}
