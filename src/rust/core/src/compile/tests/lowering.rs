//! From expressions to the graph: what is shared, how each term varies, what is inlined and what is left to R.

use super::*;
use crate::field::Shape;
use crate::graph::Needs;
use crate::plan::Method;

#[test]
fn equal_terms_are_one_node_however_they_are_named() {
    let plan = model(&["s * z_2; s = plogis(a * z_1)", "p; p = (plogis(eta)); eta = a * z_1", "s; s = plogis(z_1)"]);
    let plan = plan.given("a", numbers(&[2.0])).compiled();
    assert_eq!(plan.node_of(0, "s"), plan.node_of(1, "p"));
    assert_ne!(plan.node_of(0, "s"), plan.node_of(2, "s"));
}

#[test]
fn kernels_share_a_parameter_only_where_its_values_are_equal() {
    let mut model = model(&["s; s = a * z_1"; 3]);
    for (kernel, value) in model.kernels.iter_mut().zip([2.0, 3.0, 2.0]) {
        Arc::make_mut(&mut kernel.data).insert("a".into(), numbers(&[value]));
    }
    let plan = model.compiled();
    assert_eq!([1, 2].map(|kernel| plan.node_of(kernel, "s") == plan.node_of(0, "s")), [false, true]);
}

#[test]
fn each_term_has_the_smallest_shape_that_it_can() {
    let plan = model(&["k * s * r * g; k = exp(1); s = z_1 + k; r = z_2^2; g = s - z_2"]).compiled();
    let shapes = [Shape::Scalar, Shape::Source, Shape::Target, Shape::Cell];
    assert_eq!(["k", "s", "r", "g"].map(|term| plan.facts_of(term).shape), shapes.map(Some));
    assert_eq!(["k", "s"].map(|term| plan.facts_of(term).known), [Some(1f64.exp()), None]);
}

#[test]
fn each_term_needs_only_what_it_reads() {
    let mut model = model(&["s * e * c * both; s = z_1; e = rain * t; c = sum(n_z_t); both = e * c"]);
    (model.rebuilds, model.density_dependent) = (true, true);
    model.environment.push(("rain".into(), numbers(&[1.0])));
    let plan = model.compiled();
    let needs = [Needs::MESH, Needs::STEP, Needs::POPULATION, Needs::STEP | Needs::POPULATION];
    assert_eq!(["s", "e", "c", "both"].map(|term| plan.facts_of(term).needs), needs);
    assert_eq!(plan.slots[0].path, [Name::from("rain")]);
}

#[test]
fn a_known_test_lowers_only_its_own_branch() {
    let branching = |k: f64| model(&["if (k > 0) z_1 else undefined"]).given("k", numbers(&[k]));
    assert_entries(&mut branching(1.0).builder(), 0, |now, _| now);
    assert_eq!(branching(0.0).error_class(), "unknown_name");
}

#[test]
fn a_short_vector_is_recycled_along_the_rows_as_in_r() {
    let model = model(&["v * z_2"]).given("v", numbers(&[1.0, 10.0]));
    assert_entries(&mut model.builder(), 0, |now, next| next * if now % 1.0 == 0.25 { 1.0 } else { 10.0 });
}

#[test]
fn a_function_becomes_the_nodes_of_its_body() {
    let body = "{ y <- x * by; if (by > 1) return(exp(y)); y }";
    let model = model(&["a + b; a = f(z_1); b = f(by = 1, z_2)", "a + b; a = exp(z_1 * 2); b = z_2 * 1"]);
    let plan = model.given("f", function("f(x, by = 2)", body)).compiled();
    assert!(plan.calls.is_empty());
    assert_eq!(plan.kernels[0].root, plan.kernels[1].root);
}

#[test]
fn a_function_does_not_see_the_kernels_data() {
    let model = model(&["f(z_1)"]).given("f", function("f(x)", "x * a")).given("a", numbers(&[2.0]));
    let plan = model.compiled_with(|question| question.as_call()?.is(".find").then(|| numbers(&[5.0]))).unwrap();
    assert_entries(&mut Builder::new(Arc::new(plan), InstructionSet::fastest()), 0, |now, _| 5.0 * now);
}

#[test]
fn a_constant_call_is_asked_of_r_once() {
    let (model, mut asked) = (model(&["median(v) * z_1", "median(v)"]).given("v", numbers(&[1.0, 7.0, 9.0])), 0);
    let answer = |_: &Expr| {
        asked += 1;
        Some(numbers(&[7.0]))
    };
    let plan = model.compiled_with(answer).unwrap();
    assert_eq!((asked, plan.calls.len(), plan.graph.facts(plan.kernels[1].root).known), (1, 0, Some(7.0)));
}

#[test]
fn only_the_unknown_call_is_left_to_r() {
    let plan = model(&["s * z_2; s = 2 * cumsum(z_1)"]).compiled();
    let [call] = &plan.calls[..] else { panic!("there is one call") };
    let Method::Whole(binding) = &call.method else { panic!("R evaluates it whole") };
    assert_eq!((&*call.term, plan.code_of(0, binding)), ("s", &parse("cumsum(z_1)")));
    assert_eq!(*plan.code_of(0, "s"), parse(&format!("2 * {binding}")));
    assert!(!plan.needs().any(Needs::IMPURE));
}

#[test]
fn a_call_that_may_be_random_is_never_shared() {
    let plan = model(&["f(1) + f(1)", "rnorm(1)"]).given("f", opaque_function()).compiled();
    assert_eq!(plan.calls.len(), 3);
    assert!(plan.kernels.iter().all(|kernel| plan.graph.needs(kernel.root).any(Needs::IMPURE)));
}

#[test]
fn the_oracle_leaves_the_whole_formula_to_r() {
    let mut model = model(&["s * z_2; s = z_1"]);
    model.compile = false;
    assert_eq!(model.compiled().calls.iter().map(|call| &*call.term).collect::<Vec<_>>(), [FORMULA]);
}
