//! `lagged(x, steps)`: the value that a term had in an earlier step.

use super::Compiler;
use super::lower::{Frame, Lowering, Setting};
use super::value::{Lowered, Numbers, Stop};
use crate::data::Data;
use crate::error::{Problem, Result};
use crate::graph::{Action, Needs, NodeId};
use crate::layout::indices::level_of;
use crate::layout::{Assignment, SubKernel};
use crate::plan::KernelPlan;
use crate::syntax::{Call, Expr, match_arguments};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// The stability of an equilibrium has a dimension for each step of a lag.
const LONGEST_LAG: f64 = 10_000.0;

impl Lowering<'_, '_> {
    /// `None` unless the function is ipmrs's own, and is called in a kernel.
    pub(super) fn lagged(&mut self, function: &Data, call: &Call, frame: Option<&Frame>) -> Option<Lowered> {
        let is_own = call.name() == Some("lagged") && function.as_function()?.package.as_deref() == Some("ipmrs");
        (is_own && self.setting == Setting::Kernel).then(|| {
            match match_arguments(&["x", "steps"], &call.arguments).as_deref() {
                Some(&[Some(term), Some(steps)]) => self.lag(term, steps, frame),
                _ => Err(self.bad_lag("needs a term and a number of steps")),
            }
        })
    }

    fn lag(&mut self, term: &Expr, steps: &Expr, frame: Option<&Frame>) -> Lowered {
        let (term, steps) = (self.lower_numbers(term, frame), self.lower_numbers(steps, frame));
        let (term, steps) = (term?, steps?);
        let Some(steps) =
            self.fixed_number(&steps).filter(|steps| (0.0..=LONGEST_LAG).contains(steps) && steps.fract() == 0.0)
        else {
            return Err(self.bad_lag(&format!("needs one fixed whole number of steps, from 0 to {LONGEST_LAG}")));
        };
        if steps == 0.0 {
            return Ok(term.into());
        }
        let graph = &mut self.compiler.graph;
        let node =
            graph.add_with(Action::Lagged(steps as usize), vec![term.node], Needs::PAST, graph.facts(term.node).shape);
        Ok(Numbers { node, ..term }.into())
    }

    /// A parameter that is free is taken at its value, and the trace then says that the model must be compiled again
    /// for another.
    fn fixed_number(&self, numbers: &Numbers) -> Option<f64> {
        let graph = &self.compiler.graph;
        self.known(numbers).or_else(|| match &graph.node(numbers.node).action {
            Action::Parameter(_, positions) if positions.len() == 1 => {
                self.compiler.trace.borrow_mut().inspected.push(numbers.node);
                Some(graph.parameters().values()[positions.start])
            }
            _ => None,
        })
    }

    fn bad_lag(&self, fault: &str) -> Stop {
        let message = format!("{} calls `lagged()`, which {fault}.", self.place());
        Problem::new("bad_lag", message).hint("Write it like `lagged(sum(n_z_t), 2)`.").in_term(&self.term()).into()
    }
}

impl Compiler<'_> {
    /// Each term that the kernels read from earlier steps, with the most steps by which it lags.
    pub(super) fn remembered(&self, kernels: &[KernelPlan]) -> Result<Vec<(NodeId, usize)>> {
        let mut longest = BTreeMap::new();
        let mut by_role: FxHashMap<(usize, Assignment), Vec<NodeId>> = FxHashMap::default();
        for (plan, kernel) in kernels.iter().zip(&self.layout.kernels) {
            if !plan.roots().any(|root| self.graph.needs(root).any(Needs::PAST)) {
                continue;
            }
            let mut terms = Vec::new();
            for node in self.graph.below(plan.roots()).into_iter().map(|id| self.graph.node(id)) {
                if let Action::Lagged(steps) = node.action {
                    longest.entry(node.operands[0]).and_modify(|most| *most = steps.max(*most)).or_insert(steps);
                    terms.push(node.operands[0]);
                }
            }
            terms.sort_unstable();
            if self.shares_one_population() && *by_role.entry(self.role(kernel)).or_insert(terms.clone()) != terms {
                return Err(differs_by_set(kernel));
            }
        }
        Ok(longest.into_iter().filter(|_| self.model.rebuilds).collect())
    }

    fn shares_one_population(&self) -> bool {
        self.model.has_one_population() || self.layout.populations.len() == 1
    }

    /// What the sub-kernels have in common that take one another's place from step to step.
    fn role(&self, kernel: &SubKernel) -> (usize, Assignment) {
        let mut own = kernel.assignment.clone();
        own.retain(|(index, _)| level_of(&self.layout.levels[0].assignment, index).is_none());
        (kernel.definition, own)
    }
}

fn differs_by_set(kernel: &SubKernel) -> Problem {
    let message = format!(
        "Kernel `{}` lags a term that differs among the parameter sets. That is not built where the sets follow one \
         another.",
        kernel.name
    );
    Problem::new("not_built", message)
        .hint("Draw the value in `define_env_state()`, or lag only what the sets share, such as the population.")
        .in_kernel(&kernel.name)
}
