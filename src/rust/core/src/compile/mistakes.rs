//! Warnings about kernels that run, but are probably not what their author meant.

use super::cells::Variable;
use super::describe;
use super::lower::Lowering;
use super::names::Axis;
use super::value::{Extent, Numbers};
use super::widths::Width;
use crate::error::Problem;
use crate::field::Shape;
use crate::graph::{Action, Needs, NodeId};
use crate::layout::Rule;
use crate::ops::{Binary, Op, Unary};
use crate::plan::Watch;
use crate::stats::Family;
use crate::syntax::Name;

/// A normal density whose sd is this share of a cell gains or loses 0.5% of its mass on the mesh.
pub(super) const NARROWEST: f64 = 0.55;

/// A spread that depends on size may be too narrow in this share of the columns without a warning.
const TOLERATED_COLUMNS: f64 = 0.1;

/// A node that is a mistake, unless what is done with it makes up for that.
pub(super) struct Suspect {
    node: NodeId,
    kind: Suspicion,
    warning: Problem,
}

enum Suspicion {
    /// A prediction on the link scale is right inside an inverse link.
    LinkScale,
    /// A sum over the grid is right once it is divided by this number of repeats.
    RepeatedSum(f64),
}

impl Lowering<'_, '_> {
    pub(super) fn warning(&self, class: &'static str, term: &Name, fault: &str, hint: impl Into<String>) -> Problem {
        let kernel = &self.compiler.layout.kernels[self.kernel].name;
        Problem::new(class, format!("{} {fault}.", describe(kernel, term))).hint(hint).in_kernel(kernel).in_term(term)
    }

    pub(super) fn warn_of_dropped_offset(&mut self, model: &str) {
        let fault =
            format!("takes `predict()` of `{model}`, which leaves out the offset that was given as an argument");
        let hint = "Use `predict_rate()`, or write `offset()` in the formula of the fit.";
        let warning = self.warning("dropped_offset", &self.term(), &fault, hint);
        self.compiler.warnings.push(warning);
    }

    pub(super) fn suspect_link_scale(&mut self, node: NodeId, model: &str, link: &str) {
        let fault = format!("takes `predict()` of `{model}` on the scale of its {link} link");
        let warning = self.warning(
            "link_scale",
            &self.term(),
            &fault,
            "Add `type = \"response\"`, or `type = \"link\"` if that is meant.",
        );
        self.suspects.push(Suspect { node, kind: Suspicion::LinkScale, warning });
    }

    /// `sum(n_z_t * z_1)` counts the population once for each row of the grid.
    pub(super) fn suspect_sum(&mut self, sum: NodeId, operand: &Numbers) {
        let facts = self.compiler.graph.facts(operand.node);
        if let Extent::Grid((rows, _)) = operand.extent
            && facts.needs.any(Needs::POPULATION)
            && facts.shape == Some(Shape::Source)
        {
            let fault = format!("sums the population over the whole grid, which counts each individual {rows} times");
            let hint = "Put the mesh variable in a vital rate, as in `size = z_1` and `sum(n_z_t * size)`, which counts each once.";
            let warning = self.warning("repeated_sum", &self.term(), &fault, hint);
            self.suspects.push(Suspect { node: sum, kind: Suspicion::RepeatedSum(rows as f64), warning });
        }
    }

    /// `max(0, s)` and `ifelse(<one test>, s, 0)` give one number, though `s` varies with size.
    pub(super) fn warn_of_collapse(&mut self, operands: &[Numbers], function: &str, hint: &str) {
        let varies = |operand: &Numbers| {
            matches!(operand.extent, Extent::Grid(_))
                && self.compiler.graph.facts(operand.node).shape != Some(Shape::Scalar)
        };
        if self.setting == super::lower::Setting::Kernel && operands.iter().any(varies) {
            let fault = format!("calls `{function}()`, which gives one number here, so the dependence on size is lost");
            self.compiler.warnings.push(self.warning("lost_size_dependence", &self.term(), &fault, hint));
        }
    }

    /// Looks over the finished kernel, as it is at the mesh points.
    pub(super) fn find_mistakes(&mut self, root: NodeId, widths: &[Width]) -> Vec<Watch> {
        let factors = self.factors(root);
        for Suspect { node, kind, warning } in std::mem::take(&mut self.suspects) {
            let is_mistake = match kind {
                Suspicion::LinkScale => factors.contains(&node),
                Suspicion::RepeatedSum(repeats) => !self.is_divided_by(root, repeats),
            };
            self.compiler.warnings.extend(is_mistake.then_some(warning));
        }
        self.check_kept_traits(root);
        let traits: Vec<Variable> = self.axis_variables(Axis::Target).collect();
        traits
            .into_iter()
            .zip(widths)
            .flat_map(|(next, &width)| self.check_densities(root, &factors, next, width))
            .collect()
    }

    /// `y_2 == z_1` keeps a trait only where the two meshes have the very same points.
    fn check_kept_traits(&mut self, root: NodeId) {
        let (layout, graph) = (self.compiler.layout, &self.compiler.graph);
        let kernel = &layout.kernels[self.kernel];
        let is_test = |id: &NodeId| graph.node(*id).action == Action::Apply(Binary::Equal.into());
        if kernel.start_trait == kernel.end_trait || kernel.rows.min(kernel.cols) == 1 {
            return;
        }
        let tests: Vec<NodeId> = graph.below([root]).into_iter().filter(is_test).collect();
        let [nows, nexts] = [Axis::Source, Axis::Target].map(|axis| self.axis_variables(axis).collect::<Vec<_>>());
        for (now, next) in nows.iter().flat_map(|now| nexts.iter().map(move |next| (now, next))) {
            let compares = |id: &&NodeId| {
                [now.node, next.node].iter().all(|own| self.compiler.graph.node(**id).operands.contains(own))
            };
            let Some(&test) = tests.iter().find(compares) else { continue };
            let is_lost = |point: &&f64| next.mesh.points.binary_search_by(|own| own.total_cmp(point)).is_err();
            let lost = now.mesh.points.iter().filter(is_lost).count();
            let (from, to, cells) = (now.name, next.name, now.mesh.domain.cells);
            let fault = format!(
                "tests `{to}_2 == {from}_1`, but {lost} of the {cells} points of `{from}` are not on the mesh of \
                 `{to}`, so the individuals there are lost"
            );
            let hint = "Give the two the same domain and cells. For a breeding value, see `define_inheritance()`.";
            let warning = self.warning("unmatched_meshes", &self.term_of(test), &fault, hint);
            self.compiler.warnings.extend((lost > 0).then_some(warning));
        }
    }

    fn check_densities(&mut self, root: NodeId, factors: &[NodeId], mut next: Variable, width: Width) -> Vec<Watch> {
        let graph = &self.compiler.graph;
        let density = |&id: &NodeId| match graph.node(id).action {
            Action::Apply(Op::Density { family, log: false }) if !family.is_discrete() => {
                Some((id, family, graph.node(id).operands.clone()))
            }
            _ => None,
        };
        let mut watches = Vec::new();
        for (id, family, mut operands) in factors.iter().filter_map(density).collect::<Vec<_>>() {
            let is_symmetric = matches!(family, Family::Normal | Family::Logistic | Family::Cauchy);
            if is_symmetric && !self.depends(operands[0], &mut next) && self.is_next_size(operands[1], &mut next) {
                operands.swap(0, 1);
            }
            if !self.depends(operands[0], &mut next) {
                self.check_swap(root, id, &operands, &mut next);
                continue;
            }
            if width == Width::Missing && !self.has_own_width(root, factors, next.mesh.width) {
                let state = next.name;
                let fault = format!("is a density in `{state}_2`, but the formula lacks `d_{state}`");
                self.compiler.warnings.push(self.warning(
                    "missing_width",
                    &self.term_of(id),
                    &fault,
                    format!("Multiply the formula by `d_{state}`."),
                ));
            }
            watches.extend(self.watch_spread(id, family, &operands, &mut next));
        }
        watches
    }

    /// The nodes that reach the kernel's entries through sums and products alone.
    fn factors(&self, root: NodeId) -> Vec<NodeId> {
        let mut found = vec![root];
        let mut position = 0;
        while let Some(&id) = found.get(position) {
            let node = self.compiler.graph.node(id);
            let operands = match node.action {
                Action::Apply(Op::Binary(Binary::Multiply | Binary::Add | Binary::Subtract)) => &node.operands[..],
                Action::Apply(Op::Binary(Binary::Divide)) => &node.operands[..1],
                Action::Apply(Op::Select) => &node.operands[1..],
                _ => &[],
            };
            operands.iter().for_each(|operand| found.extend((!found.contains(operand)).then_some(operand)));
            position += 1;
        }
        found
    }

    fn is_divided_by(&self, root: NodeId, repeats: f64) -> bool {
        let graph = &self.compiler.graph;
        graph.below([root]).into_iter().any(|id| match (&graph.node(id).action, &graph.node(id).operands[..]) {
            (Action::Apply(Op::Binary(Binary::Divide)), &[_, divisor]) => {
                graph.facts(divisor).known == Some(repeats) && graph.needs(id).any(Needs::POPULATION)
            }
            _ => false,
        })
    }

    /// Whether the user has passed the width in as a number, or normalises the density by a sum.
    fn has_own_width(&self, root: NodeId, factors: &[NodeId], width: f64) -> bool {
        let graph = &self.compiler.graph;
        let is_width = |value: f64| (value / width - 1.0).abs() < 1e-2;
        let is_unseen = |id: NodeId| {
            graph.facts(id).shape.is_none() || matches!(graph.node(id).action, Action::Reduce(..) | Action::Gather(..))
        };
        is_width(1.0)
            || factors.iter().any(|&id| graph.facts(id).known.is_some_and(is_width))
            || graph.below([root]).into_iter().any(|id| is_unseen(id) && !graph.needs(id).any(Needs::VARYING))
    }

    /// Whether a node is the next size, on some scale or as an increment. A regression on it has coefficients.
    fn is_next_size(&self, node: NodeId, next: &mut Variable) -> bool {
        let graph = &self.compiler.graph;
        self.depends(node, next) && graph.below([node]).into_iter().all(|id| graph.needs(id).any(Needs::MESH))
    }

    fn check_swap(&mut self, root: NodeId, density: NodeId, operands: &[NodeId], next: &mut Variable) {
        let is_of_now = self.compiler.graph.facts(operands[0]).shape == Some(Shape::Source)
            && self.compiler.graph.needs(operands[0]).any(Needs::MESH);
        let is_swapped = operands[1..].iter().any(|&operand| self.depends(operand, next));
        // Where the trait is kept or inherited, a density over its value now is a curve of fitness.
        let is_inherited = self.compiler.model.inheritance.iter().any(|all| all.traits.contains(next.name));
        if is_of_now && (is_swapped || !is_inherited && !self.compiler.graph.below([root]).contains(&next.node)) {
            let state = next.name;
            let fault = format!("is a density over the size now, `{state}_1`, and not over the next size");
            let hint = format!("Give `{state}_2` as its first argument, and compute its mean from `{state}_1`.");
            self.compiler.warnings.push(self.warning("swapped_sizes", &self.term_of(density), &fault, hint));
        }
    }

    /// Watches how many cells it would take for each to be no wider than the density's spread.
    fn watch_spread(
        &mut self,
        density: NodeId,
        family: Family,
        operands: &[NodeId],
        next: &mut Variable,
    ) -> Option<Watch> {
        if matches!(self.rule(), Rule::Cdf | Rule::BinToBin)
            || operands[1..].iter().any(|&operand| self.depends(operand, next))
        {
            return None;
        }
        let (slope, spread) = (self.slope(operands[0], next)?, self.spread_of(family, &operands[1..])?);
        let cells = next.mesh.domain.cells as f64;
        let graph = &mut self.compiler.graph;
        let (span, steepness) =
            (graph.constant(cells * next.mesh.width.midpoint(next.mesh.widest())), graph.apply(Unary::Abs, &[slope]));
        let span = graph.apply(Binary::Multiply, &[span, steepness]);
        let (node, limit) = (graph.apply(Binary::Divide, &[span, spread]), cells / NARROWEST);
        if graph.facts(node).known.is_some_and(|needed| needed <= limit) {
            return None;
        }
        let fault = format!(
            "is narrower than the {cells} cells of `{}` can resolve, so its columns do not sum to one",
            next.name
        );
        let advice = "Use at least {} cells, or the integration rule \"b2b\".";
        let warning = self.warning("coarse_mesh", &self.term_of(density), &fault, advice);
        Some(Watch { node, limit, tolerated: TOLERATED_COLUMNS, warning })
    }

    /// About the standard deviation of a distribution.
    fn spread_of(&mut self, family: Family, parameters: &[NodeId]) -> Option<NodeId> {
        let graph = &mut self.compiler.graph;
        let (factor, scale) = match (family, parameters) {
            (Family::Normal | Family::Cauchy, &[_, scale]) => return Some(scale),
            (Family::StudentT, _) => return Some(graph.constant(1.0)),
            (Family::SkewNormal, _) => return Some(graph.constant(0.7)),
            (Family::Shash, &[_, tail]) => {
                let one = graph.constant(1.0);
                return Some(graph.apply(Binary::Divide, &[one, tail]));
            }
            (Family::Logistic, &[_, scale]) => (graph.constant(1.8), scale),
            (Family::LogNormal, &[mean, sd]) => (graph.apply(Unary::Exp, &[mean]), sd),
            (Family::Gamma, &[shape, scale]) => (graph.apply(Unary::Sqrt, &[shape]), scale),
            (Family::Weibull, &[shape, scale]) => return Some(graph.apply(Binary::Divide, &[scale, shape])),
            _ => return None,
        };
        Some(graph.apply(Binary::Multiply, &[factor, scale]))
    }
}
