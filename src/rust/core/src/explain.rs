//! How each term of a plan is computed.

use crate::field::Shape;
use crate::graph::{Action, Needs, NodeId};
use crate::plan::{FORMULA, Method, Plan, TermPlan};
use crate::syntax::Name;

pub struct Explanation {
    pub kernel: Name,
    pub term: Name,
    /// `None` where only R's answer tells.
    pub shape: Option<Shape>,
    pub stage: &'static str,
    /// Why R is called, if it is.
    pub reasons: Vec<String>,
    /// The most values that R is given in one evaluation of the term.
    pub points_in_r: usize,
}

pub fn explain(plan: &Plan) -> Vec<Explanation> {
    let mut rows = Vec::new();
    for (kernel, compiled) in plan.kernels.iter().enumerate() {
        let is_users = |term: &&TermPlan| !term.name.starts_with('.') || &*term.name == FORMULA;
        for (position, term) in compiled.terms.iter().enumerate().filter(|(_, term)| is_users(term)) {
            let Some(node) = term.node else { continue };
            let inherited =
                plan.graph.below(compiled.terms[..position].iter().filter(is_users).filter_map(|term| term.node));
            let own = plan.graph.below([node]).into_iter().filter(|node| inherited.binary_search(node).is_err());
            let calls: Vec<(String, usize)> = own.filter_map(|node| external(plan, node)).collect();
            rows.push(Explanation {
                kernel: plan.layout.kernels[kernel].name.clone(),
                term: if &*term.name == FORMULA { "(formula)".into() } else { term.name.clone() },
                shape: plan.graph.facts(node).shape,
                stage: stage(plan, kernel, node),
                points_in_r: calls.iter().map(|(_, points)| *points).max().unwrap_or(0),
                reasons: calls.into_iter().map(|(reason, _)| reason).collect(),
            });
        }
    }
    rows
}

fn external(plan: &Plan, node: NodeId) -> Option<(String, usize)> {
    let Action::External { call, column: 0 } = plan.graph.node(node).action else { return None };
    let (call, (rows, cols)) = (&plan.calls[call], plan.calls[call].grid);
    Some(match (&call.method, plan.graph.facts(node).shape) {
        (Method::Whole(_), _) => (call.reason.clone(), rows * cols),
        (_, Some(Shape::Scalar)) => (format!("{} on one row", call.reason), 1),
        (_, Some(Shape::Source)) => (format!("{} on the mesh points", call.reason), cols),
        (_, Some(Shape::Target)) => (format!("{} on the mesh points", call.reason), rows),
        _ => (format!("{} on every cell", call.reason), rows * cols),
    })
}

fn stage(plan: &Plan, kernel: usize, node: NodeId) -> &'static str {
    let needs = plan.graph.needs(node);
    let definition = plan.layout.kernels[kernel].definition;
    let mut siblings =
        plan.kernels.iter().zip(&plan.layout.kernels).filter(|(_, other)| other.definition == definition);
    if needs.any(Needs::POPULATION) {
        "population"
    } else if needs.any(Needs::STEP) || (needs.any(Needs::IMPURE) && plan.rebuilds) {
        "step"
    } else if siblings.all(|(other, _)| other.terms.iter().any(|term| term.node == Some(node))) {
        "constant"
    } else {
        "parameter set"
    }
}
