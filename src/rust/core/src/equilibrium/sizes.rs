//! The size at equilibrium, as a metric to sweep.

use super::{Detail, Goal, find, opened};
use crate::builder::{Builder, Built, Halt, Inputs};
use crate::error::{Problem, Result};
use crate::graph::{Action, Needs, NodeId};
use crate::plan::Plan;
use crate::sweep::{DECLINED, Metric};

/// One for each parameter set, and for each species in turn if there are any.
pub struct Sizes {
    start: Vec<f64>,
    /// The cells that make up each species' size in one population.
    species: Vec<Vec<usize>>,
}

impl Sizes {
    /// `None` if the kernels change with time, or if R would have to answer at each population that is tried.
    pub fn new(plan: &Plan, start: Vec<f64>, species: Vec<Vec<usize>>) -> Option<Self> {
        let varies_in_r = |id: NodeId| {
            matches!(plan.graph.node(id).action, Action::External { .. }) && plan.graph.needs(id).any(Needs::VARYING)
        };
        let is_suited = !plan.needs().any(Needs::STEP) && !(0..plan.graph.count()).map(NodeId).any(varies_in_r);
        is_suited.then_some(Self { start, species })
    }
}

/// R's answers hold for a whole row, so `work` can need one only in its first build, and then begins again.
fn halting<T>(work: impl FnOnce(super::Ask) -> Result<T>) -> Built<T> {
    let mut wanted = None;
    let outcome = work(&mut |_: &mut Builder, node, _: Inputs| {
        wanted = Some(node);
        Err(Problem::new(DECLINED, ""))
    });
    wanted.map_or(outcome.map_err(Halt::from), |node| Err(Halt::Call(node)))
}

impl Metric for Sizes {
    fn measure(&self, builder: &mut Builder, _row: usize) -> Built<Vec<f64>> {
        let found = halting(|ask| find(builder, ask, &self.start, &Goal::Largest, Detail::Population))?;
        if found.is_scaled {
            return Err(Problem::new(DECLINED, "A frequency-dependent model has no size.").into());
        }
        if self.species.is_empty() {
            return Ok(found.sizes);
        }
        let sets = found.living.chunks(builder.plan.layout.size());
        let size = |cells: &[usize], set: &[f64]| cells.iter().map(|&cell| set[cell]).sum::<f64>();
        Ok(self.species.iter().flat_map(|cells| sets.clone().map(move |set| size(cells, set))).collect())
    }

    fn watch(&self, builder: &mut Builder, _row: usize) -> Built<()> {
        halting(|ask| opened(builder, ask, &self.start, &Goal::Largest).map(drop))
    }
}
