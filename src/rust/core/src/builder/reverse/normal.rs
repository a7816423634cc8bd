//! The reverse pass through a core that is a normal density, without visiting its cells.
//!
//! With `d = y − mean`, the density's derivatives by its mean and its spread are the density times `d / sd²` and
//! `(d² − sd²) / sd³`. So a column needs only the sums of `v`, `v y` and `v y²` under the density, and each of those is
//! one product with the transposed core.

use super::Reverse;
use crate::builder::factor::Role;
use crate::builder::weighted;
use crate::field::Field;
use crate::graph::{Action, NodeId};
use crate::kernel::Core;
use crate::ops::{Binary, Op};
use crate::simd::sums;
use crate::stats::Family;

/// The sums cancel by the square of the distance over the spread, so this loses at most five digits.
const MOST_SPREADS: f64 = 300.0;

/// `dnorm(grid - shift, mean, sd)`.
pub(super) struct Normal {
    /// The grid, less its `middle`.
    distances: Vec<f64>,
    middle: f64,
    shift: Option<NodeId>,
    mean: NodeId,
    sd: NodeId,
}

impl Reverse<'_> {
    /// `None` unless these factors of a core are such a density, over a grid that has no derivative.
    pub(super) fn normal_of(&self, factors: &[(NodeId, Role)]) -> Option<Normal> {
        let (graph, &[(density, Role::Times)]) = (&self.builder.plan.graph, factors) else { return None };
        let (Action::Apply(Op::Density { family: Family::Normal, log: false }), &[variate, mean, sd]) =
            (&graph.node(density).action, &graph.node(density).operands[..])
        else {
            return None;
        };
        let (grid, shift) = match (&graph.node(variate).action, &graph.node(variate).operands[..]) {
            (Action::Apply(Op::Binary(Binary::Subtract)), &[grid, shift]) => (grid, Some(shift)),
            _ => (variate, None),
        };
        let is_by_column = |node: NodeId| matches!(self.builder.field(node), Some(Field::Scalar(_) | Field::Source(_)));
        let Field::Target(points) = self.builder.field(grid)? else { return None };
        (!self.adjoints.is_active[grid.0] && [mean, sd].into_iter().chain(shift).all(is_by_column)).then_some(())?;
        let middle = 0.5 * (points[0] + points[points.len() - 1]);
        let distances: Vec<f64> = points.iter().map(|point| point - middle).collect();
        let least_sd = self.field(sd).values().iter().copied().fold(f64::INFINITY, f64::min);
        let is_accurate = distances.iter().all(|distance| distance.abs() < MOST_SPREADS * least_sd);
        is_accurate.then_some(Normal { distances, middle, shift, mean, sd })
    }

    /// Gives the core the adjoint `v w'`. `totals` are the transposed core times `v`.
    pub(super) fn pull_normal(&mut self, normal: &Normal, core: &Core, v: &[f64], w: &[f64], totals: &[f64]) {
        let (set, mut weights) = (self.builder.set, v.to_vec());
        let mut next_moment = || {
            sums::multiply_each(set, &mut weights, &normal.distances);
            weighted::product(set, core, true, &weights, w.len())
        };
        let by_column = |node: NodeId| {
            let mut values = vec![0.0; w.len()];
            self.field(node).operand().copy_to(&mut values);
            values
        };
        let (mut means, sds, firsts) = (by_column(normal.mean), by_column(normal.sd), next_moment());
        if let Some(shift) = normal.shift {
            means.iter_mut().zip(by_column(shift)).for_each(|(mean, shift)| *mean += shift);
        }
        let seconds = if self.adjoints.is_active[normal.sd.0] { next_moment() } else { vec![0.0; w.len()] };
        let (mut by_mean, mut by_sd) = (vec![0.0; w.len()], vec![0.0; w.len()]);
        for col in 0..w.len() {
            let (mean, precision) = (means[col] - normal.middle, 1.0 / sds[col]);
            let first = firsts[col] - mean * totals[col];
            let second = seconds[col] - mean * (firsts[col] + first);
            by_mean[col] = w[col] * first * precision * precision;
            by_sd[col] = w[col] * (second * precision * precision - totals[col]) * precision;
        }
        let shifted = normal.shift.map(|shift| (shift, &by_mean));
        for (node, adjoint) in [(normal.mean, &by_mean), (normal.sd, &by_sd)].into_iter().chain(shifted) {
            if self.adjoints.is_active[node.0] {
                self.add(node, 0, adjoint);
            }
        }
    }
}
