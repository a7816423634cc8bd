//! The values that lagged terms had in earlier steps.

use super::{Builder, Built, Inputs};
use crate::error::Problem;
use crate::field::Field;
use crate::graph::NodeId;
use crate::threads::Threads;
use std::collections::{BTreeMap, VecDeque};

/// For each term that is remembered, its values from the last step backward. It is empty at the start of a run.
#[derive(Clone, Debug, Default)]
pub struct Past(pub BTreeMap<NodeId, VecDeque<Field>>);

impl Past {
    /// Before the start of a run, a term has the value that it had then.
    fn value(&self, node: NodeId, steps: usize) -> Option<&Field> {
        let values = self.0.get(&node)?;
        values.get(steps - 1).or(values.back())
    }
}

impl Builder {
    /// As `build()`, and evaluates what `remember()` needs.
    pub fn build_step(&mut self, kernels: &[usize], inputs: Inputs, threads: Threads) -> Built<()> {
        self.build(kernels, inputs, threads)?;
        if self.plan.remembered.is_empty() {
            return Ok(());
        }
        let plan = self.plan.clone();
        let evaluate = |builder: &mut Self, inputs: Inputs| {
            plan.remembered.iter().try_for_each(|&(node, _)| builder.evaluate(node, inputs))
        };
        match plan.reads_seasons {
            true => self.in_season(plan.layout.season_count() - 1, inputs, evaluate),
            false => evaluate(self, inputs),
        }
    }

    /// Adds the step that was just built to the `past`.
    pub fn remember(&self, past: &mut Past) {
        for &(node, steps) in &self.plan.remembered {
            let values = past.0.entry(node).or_default();
            values.truncate(steps - 1);
            self.field(node).inspect(|&field| values.push_front(field.clone()));
        }
    }

    /// With no past, as at an equilibrium, it is the present value.
    pub(super) fn lagged(&self, node: NodeId, steps: usize, inputs: Inputs) -> Built<Field> {
        let present = self.field(node).ok_or_else(|| {
            Problem::new("not_built", "`lagged()` of a term that varies with both sizes is not built.")
                .hint("Lag the numbers that it is computed from, such as its mean.")
        })?;
        Ok(inputs.past.and_then(|past| past.value(node, steps)).unwrap_or(present).clone())
    }
}
