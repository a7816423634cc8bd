//! The distribution of an offspring's breeding value.
//!
//! On an even mesh, an offspring in cell `i` of parents in cells `j` and `k` is `2i − j − k` half cells from their
//! mean. So one convolution of the mates with the segregation gives a table, in which the chance is at `2i − j`.

use super::{refusal, regrouped};
use crate::compile::mistakes::NARROWEST;
use crate::field::Field;
use crate::graph::{Action, Graph, Needs, NodeId, Reduction};
use crate::layout::{Coordinate, Mesh, SubKernel};
use crate::ops::{Binary, Unary};
use crate::plan::Watch;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// It stands for nobody, so that an empty population has shares, and for a variance of zero.
const NEXT_TO_NOTHING: f64 = 1e-280;

/// More than this share of a step's offspring beyond the domain gives a warning.
const MOST_BEYOND: f64 = 1e-3;

/// The weight at each breeding value of those that have offspring, and of their mates.
#[derive(Clone, Copy)]
pub(super) struct Pool {
    pub parents: NodeId,
    pub mates: NodeId,
}

/// The fixed vectors that have been made, by their role and the address of the sizes that they come from. Kernels that
/// share these share the convolution too.
#[derive(Default)]
pub(super) struct Tables(FxHashMap<(&'static str, usize), NodeId>);

impl Tables {
    /// The chance of each next cell, given the parent's. What falls beyond the domain is shared among the cells within.
    pub fn offspring(
        &mut self,
        graph: &mut Graph,
        [now, next]: [Coordinate; 2],
        pool: Pool,
        variance: NodeId,
        kernel: &SubKernel,
        watches: &mut Vec<Watch>,
    ) -> NodeId {
        let (mesh, cells) = (next.mesh, next.mesh.domain.cells);
        let sd = graph.apply(Unary::Sqrt, &[variance]);
        let (segregation, [nobody, one]) =
            (self.segregation(graph, mesh, sd), [NEXT_TO_NOTHING, 1.0].map(|x| graph.constant(x)));
        let mates = graph.apply(Binary::Add, &[pool.mates, nobody]);
        let mates = shares(graph, mates, mates, cells);
        let table = graph.add(Action::Convolution, vec![mates, segregation]);
        let by_value = self.chances(graph, table, mesh, [&mesh.points, &mesh.points]);
        let within = graph.add(Action::WeightedSums((cells, cells)), vec![by_value]);

        let all_parents = graph.apply(Binary::Add, &[pool.parents, nobody]);
        let (parents, beyond) =
            (shares(graph, pool.parents, all_parents, cells), graph.apply(Binary::Subtract, &[one, within]));
        let beyond = graph.apply(Binary::Multiply, &[parents, beyond]);
        watches.push(bounds_watch(total(graph, beyond, cells), next, kernel));
        watches.push(mesh_watch(graph, sd, next, kernel));

        let chances = self.chances(graph, table, mesh, [now.values, next.values]);
        let within = regrouped(graph, within, now, &mesh.points, now.values);
        graph.apply(Binary::Divide, &[chances, within])
    }

    fn table(&mut self, graph: &mut Graph, role: &'static str, of: &[f64], make: impl FnOnce() -> Field) -> NodeId {
        *self.0.entry((role, of.as_ptr() as usize)).or_insert_with(|| graph.add_table(make(), Needs::MESH))
    }

    /// The table's element for each pair of the values now and next.
    fn chances(&mut self, graph: &mut Graph, table: NodeId, mesh: &Mesh, [now, next]: [&[f64]; 2]) -> NodeId {
        let cell = |value: &f64| ((value - mesh.points[0]) / mesh.width).round();
        let middle = 2.0 * (mesh.domain.cells - 1) as f64;
        let rows = || Field::Target(Arc::new(next.iter().map(|value| 2.0 * cell(value)).collect()));
        let cols = || Field::Source(Arc::new(now.iter().map(|value| middle - cell(value)).collect()));
        let offsets = [self.table(graph, "rows", next, rows), self.table(graph, "columns", now, cols)];
        let index = graph.apply(Binary::Add, &offsets);
        graph.add(Action::Lookup, vec![table, index])
    }

    /// The chance of each distance from the parents' mean, in half cells. That mean is at a midpoint or at an edge, so
    /// the even distances sum to one, and so do the odd. Then no mesh, however coarse, loses offspring or moves their
    /// mean.
    fn segregation(&mut self, graph: &mut Graph, mesh: &Mesh, sd: NodeId) -> NodeId {
        let farthest = 2 * (mesh.domain.cells as i64 - 1);
        let length = 2 * farthest as usize + 1;
        let mut along = |role, value: &dyn Fn(f64, f64) -> f64| {
            let values = || (-farthest..=farthest).map(|k| value(k as f64, k.rem_euclid(2) as f64)).collect();
            self.table(graph, role, &mesh.points, || Field::Source(Arc::new(values())))
        };
        // Measured from the nearest cell, so that a narrow density does not underflow.
        let exponents = along("exponents", &|k, odd| -(k * k - odd) * mesh.width * mesh.width / 8.0);
        let parities = [along("even", &|_, odd| 1.0 - odd), along("odd", &|_, odd| odd)];
        let (variance, least) = (graph.apply(Binary::Multiply, &[sd, sd]), graph.constant(NEXT_TO_NOTHING));
        let variance = graph.apply(Binary::Add, &[variance, least]);
        let exponents = graph.apply(Binary::Divide, &[exponents, variance]);
        let density = graph.apply(Unary::Exp, &[exponents]);
        let halves = parities.map(|parity| {
            let half = graph.apply(Binary::Multiply, &[density, parity]);
            shares(graph, half, half, length)
        });
        graph.apply(Binary::Add, &halves)
    }
}

fn total(graph: &mut Graph, vector: NodeId, length: usize) -> NodeId {
    graph.add(Action::Reduce(Reduction::Sum, (1, length)), vec![vector])
}

/// A vector over the total of `whole`.
fn shares(graph: &mut Graph, vector: NodeId, whole: NodeId, length: usize) -> NodeId {
    let total = total(graph, whole, length);
    graph.apply(Binary::Divide, &[vector, total])
}

fn bounds_watch(beyond: NodeId, own: Coordinate, kernel: &SubKernel) -> Watch {
    let fault = format!("has a share of {{}} of its offspring beyond the domain of `{}`", own.name);
    let hint = "They are kept within it, which holds the trait back. Widen the domain.";
    Watch {
        node: beyond,
        limit: MOST_BEYOND,
        tolerated: 0.0,
        warning: refusal("trait_at_bounds", kernel, &fault, hint),
    }
}

fn mesh_watch(graph: &mut Graph, sd: NodeId, own: Coordinate, kernel: &SubKernel) -> Watch {
    let cells = own.mesh.domain.cells;
    let span = graph.constant(cells as f64 * own.mesh.width);
    let fault = format!(
        "has a segregation variance that the {cells} cells of `{}` cannot resolve. No offspring are lost, but their \
         variance is wrong",
        own.name
    );
    let warning = refusal("coarse_mesh", kernel, &fault, "Use at least {} cells.");
    Watch { node: graph.apply(Binary::Divide, &[span, sd]), limit: cells as f64 / NARROWEST, tolerated: 0.0, warning }
}
