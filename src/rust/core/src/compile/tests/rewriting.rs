//! The passes over syntax trees: indices, nesting, the cell width and sums.

use super::*;
use crate::limits::MAX_NESTING;

#[test]
fn each_level_gets_its_own_names_and_number() {
    let years = model(&["s_yr * z_2; s_yr = a_yr + yr"]).by_year();
    let years = years.given("a_1", numbers(&[10.0])).given("a_2", numbers(&[20.0]));
    let plan = years.compiled();
    assert_eq!(*plan.code_of(1, FORMULA), parse("s_2 * z_2"));
    assert_eq!(*plan.code_of(0, "s_1"), parse("a_1 + 1"));
    assert_entries(&mut years.builder(), 1, |_, next| 22.0 * next);
}

#[test]
fn an_index_inside_a_longer_word_is_left_where_that_word_is_defined() {
    let years = model(&["lyric * p$b_yr"]).by_year().given("lyric", numbers(&[2.0]));
    let list = Content::List(vec![("b_1".into(), numbers(&[3.0])), ("b_2".into(), numbers(&[4.0]))]);
    assert_eq!(*years.given("p", data(list)).compiled().code_of(1, FORMULA), parse("lyric * p$b_2"));
}

#[test]
fn a_level_without_its_parameter_is_named() {
    let years = model(&["a_yr"]).by_year().given("a_1", numbers(&[1.0]));
    let problem = years.compiled_with(|_| None).unwrap_err();
    assert_eq!((problem.class, problem.kernel.as_deref()), ("unknown_name", Some("K_2")));
    assert!(problem.message.contains("`a_2`"));
}

#[test]
fn nesting_is_counted_along_a_chain_of_rates_and_not_across_them() {
    let check = |code: &dyn Fn(usize) -> String| {
        let rate = |i: usize| (Name::from(format!("r{i}")), parse(&code(i)));
        let source = super::super::Source { rates: (0..MAX_NESTING).map(rate).collect(), watches: Vec::new() };
        super::super::nesting::check(&"K".into(), &source).map_err(|problem| problem.class)
    };
    assert_eq!(check(&|i| format!("r{} + 1", i + 1)), Err("too_large"));
    assert_eq!(check(&|_| "exp(z_1) + 1".into()), Ok(()));
}

#[test]
fn a_cycle_of_rates_is_reported_as_one() {
    assert_eq!(model(&["a; a = b + 1; b = 2 * a"]).error_class(), "cycle");
}

fn simple(text: &str) -> Model {
    let mut model = model(&[text]);
    model.outline.general = false;
    model
}

#[test]
fn only_a_simple_model_that_integrates_gains_the_cell_width() {
    assert_entries(&mut simple("z_1 + z_2").builder(), 0, |now, next| (now + next) / 2.0);
    assert_entries(&mut model(&["z_1 + z_2"]).builder(), 0, |now, next| now + next);
    let mut unintegrated = simple("z_1 + z_2");
    unintegrated.kernels[0].integrate = false;
    assert_entries(&mut unintegrated.builder(), 0, |now, next| now + next);
}

#[test]
fn the_power_of_the_width_is_followed_through_rates() {
    assert_eq!(simple("g; g = z_2 * d_z").warning_classes(), ["doubled_width"]);
    assert_eq!(model(&["g * d_z; g = (z_1 * d_z + z_2 * d_z)"]).warning_classes(), ["doubled_width"]);
    assert_eq!(model(&["dnorm(z_2, z_1)"]).warning_classes(), ["missing_width"]);
    for text in ["g * d_z; g = z_2 * d_z / d_z", "g; g = dnorm(z_2, z_1) * d_z"] {
        assert!(model(&[text]).warning_classes().is_empty());
    }
}

#[test]
fn uneven_cells_need_the_width_in_every_term() {
    let uneven = |text: &str| {
        let mut model = model(&[text]);
        model.outline.kernels[0].rule = Rule::GaussLegendre;
        model
    };
    assert_eq!(uneven("z_2 * d_z + z_1").error_class(), "needs_even_cells");
    // Four nodes integrate a cubic exactly.
    assert_close(columns(&mut uneven("z_2^3 * d_z").builder(), 0)[0].iter().sum(), 4.0);
}

#[test]
fn a_sum_of_a_rate_counts_each_mesh_point_once() {
    let total: f64 = POINTS.iter().sum();
    for text in ["sum(s); s = z_1", "sum(s); s = z_2", "sum(s * max(z_2) / 1.75); s = z_1"] {
        assert_entries(&mut model(&[text]).builder(), 0, |_, _| total);
    }
    assert_eq!(*model(&["sum(s); s = z_1"]).compiled().code_of(0, FORMULA), parse("sum(.once(s, 16, 4))"));
}

#[test]
fn any_other_sum_runs_over_the_whole_grid() {
    let total: f64 = POINTS.iter().sum();
    assert_entries(&mut model(&["sum(z_1)"]).builder(), 0, |_, _| 4.0 * total);
    assert_entries(&mut model(&["sum(s); s = z_1 * z_2"]).builder(), 0, |_, _| total * total);
}
