//! The warnings that depend on the values of a build. Most are looked for in the first build only.

use super::{Builder, Inputs};
use crate::error::{Problem, brief};
use crate::graph::Needs;
use crate::limits::MAX_CELLS;
use crate::plan::Watch;
use crate::projection::{Block, Direction, Projection, Workspace};

/// A column of survival may exceed one by this much, through the mesh, without a warning.
const MOST_SURVIVAL: f64 = 1.005;

/// One extreme draw is enough to cause the first, and the second comes as a trait evolves. So they are looked for at
/// every step.
const AT_ANY_STEP: [&str; 2] = ["inexact_truncation", "trait_at_bounds"];

impl Builder {
    pub(super) fn watch(&mut self, kernel: usize, inputs: Inputs) {
        if std::mem::replace(&mut self.is_watched[kernel], true) {
            return self.watch_step(kernel, inputs);
        }
        let plan = self.plan.clone();
        let warnings: Vec<Problem> =
            plan.kernels[kernel].watches.iter().filter_map(|watch| self.warning_of(watch, inputs)).collect();
        // A mesh that is too coarse explains its own column sums.
        if plan.kernels[kernel].is_survival && !warnings.iter().any(|warning| warning.class == "coarse_mesh") {
            self.warnings.extend(self.excess_survival(kernel));
        }
        self.warnings.extend(warnings);
    }

    /// Those of a kernel's watches that are kept at every step.
    pub(super) fn step_watches(&self, kernel: usize, inputs: Inputs) -> impl Iterator<Item = &Watch> {
        let watches = self.plan.kernels[kernel].watches.iter();
        watches.filter(move |watch| AT_ANY_STEP.contains(&watch.warning.class) && self.can_watch(watch, inputs))
    }

    pub(super) fn watch_step(&mut self, kernel: usize, inputs: Inputs) {
        let is_calm = |watch: &Watch| {
            self.field(watch.node).is_some_and(|field| field.values().iter().all(|&x| x <= watch.limit))
        };
        let is_known =
            |builder: &Self, watch: &Watch| builder.warnings.iter().any(|own| own.class == watch.warning.class);
        if self.step_watches(kernel, inputs).all(|watch| is_calm(watch) || is_known(self, watch)) {
            return;
        }
        let plan = self.plan.clone();
        for watch in plan.kernels[kernel].watches.iter().filter(|watch| AT_ANY_STEP.contains(&watch.warning.class)) {
            let warning = if is_known(self, watch) { None } else { self.warning_of(watch, inputs) };
            self.warnings.extend(warning);
        }
    }

    /// A rate that no kernel uses may read the population, which is then not given.
    fn can_watch(&self, watch: &Watch, inputs: Inputs) -> bool {
        !inputs.population.is_empty() || !self.plan.graph.needs(watch.node).any(Needs::POPULATION)
    }

    fn warning_of(&mut self, watch: &Watch, inputs: Inputs) -> Option<Problem> {
        self.can_watch(watch, inputs).then_some(())?;
        self.evaluate(watch.node, inputs).ok()?;
        let mut values: Vec<f64> =
            self.field(watch.node)?.values().iter().copied().filter(|&value| value > watch.limit).collect();
        let tolerated = (watch.tolerated * self.field(watch.node)?.values().len() as f64) as usize;
        let value =
            *(tolerated < values.len()).then(|| values.select_nth_unstable_by(tolerated, |a, b| b.total_cmp(a)).1)?;
        let fill = |text: &str| text.replace("{}", &brief(if value > 1.0 { value.ceil() } else { value }));
        let Problem { message, hint, .. } = &watch.warning;
        let cure = "Its spread is about zero, so no mesh is fine enough. Check it, or use the rule \"cdf\".";
        let is_hopeless = watch.warning.class == "coarse_mesh" && value > MAX_CELLS as f64;
        let hint = if is_hopeless { Some(cure) } else { hint.as_deref() };
        Some(Problem { message: fill(message), hint: hint.map(fill), ..watch.warning.clone() })
    }

    fn excess_survival(&self, position: usize) -> Option<Problem> {
        let (kernel, layout) = (self.kernel(position), &self.plan.layout);
        let size = kernel.rows.max(kernel.cols);
        let mut sums = vec![0.0; size];
        let projection = Projection::new(self.set, size, [Block { kernel, from: 0, to: 0 }]);
        projection.apply(Direction::Left, &vec![1.0; size], &mut sums, &mut Workspace::default());
        let (col, &largest) =
            sums.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1)).filter(|(_, sum)| **sum > MOST_SURVIVAL)?;
        let (name, start) = (&layout.kernels[position].name, &layout.traits[layout.kernels[position].start_trait]);
        let place = start.span(1, &[col]).map_or(String::new(), |span| format!(" where {span}"));
        let message = format!("Survival exceeds one in kernel `{name}`: a column sums to {}{place}.", brief(largest));
        let hint = "Bound survival, with a logit link or `pmin()`, or use more cells if a density is narrow. \
                    If the kernel also reproduces, say so in `define_life_cycle()`.";
        Some(Problem::new("excess_survival", message).hint(hint).in_kernel(name))
    }
}
