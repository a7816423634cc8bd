//! Inheritance of a breeding value by the infinitesimal model (Bulmer 1980; Barton, Etheridge and Véber 2017).
//!
//! The kernels say nothing of the trait's next value. Once all are lowered, each is multiplied by the chance of each
//! next cell: the same cell for a survivor, and for an offspring a distribution that depends on the possible mates.

mod offspring;

use super::cells::add_up;
use super::lower::Lowering;
use super::value::Lowered;
use super::{Compiler, Source, widths};
use crate::equilibrium::joined_states;
use crate::error::Problem;
use crate::field::{Field, Shape};
use crate::graph::{Action, Graph, Needs, NodeId, Size};
use crate::layout::{Coordinate, Link, SubKernel, name_in_season};
use crate::ops::{Binary, Ranking, Side, Unary};
use crate::plan::{FORMULA, KernelPlan, Watch};
use crate::syntax::{Expr, Name};
use offspring::{Pool, Tables};
use std::collections::BTreeMap;

/// The hidden rates that R gives the kernels: the segregation variance, and an individual's weight as a mate.
const VARIANCE: &str = ".segregation";
const MATES: &str = ".mates";

/// Where nobody has any weight as a mate, all who are there count alike. Otherwise this share is lost in rounding.
const LAST_RESORT: f64 = 1e-40;

/// What inheritance needs of a sub-kernel as it was written.
#[derive(Clone, Copy)]
pub(super) struct Parent {
    root: NodeId,
    variance: Option<NodeId>,
    mates: Option<NodeId>,
}

fn refusal(class: &'static str, kernel: &SubKernel, fault: &str, hint: &str) -> Problem {
    Problem::new(class, format!("Kernel `{}` {fault}.", kernel.name)).hint(hint).in_kernel(&kernel.name)
}

impl Lowering<'_, '_> {
    /// Keeps what inheritance needs of this sub-kernel, whose entries are `root`.
    pub(super) fn note_parent(&mut self, root: NodeId) -> Lowered<()> {
        if self.compiler.model.inheritance.is_some() {
            let parent = Parent { root, variance: self.in_cells(VARIANCE)?, mates: self.in_cells(MATES)? };
            self.compiler.parents.insert(self.kernel, parent);
        }
        Ok(())
    }
}

impl<'m> Compiler<'m> {
    /// The breeding value of a state variable, if it has one.
    pub(super) fn inherited(&self, trait_index: usize) -> Option<Coordinate<'m>> {
        let names = &self.model.inheritance.as_ref()?.traits;
        self.layout.traits[trait_index].coordinates().find(|own| names.contains(own.name))
    }

    /// Refuses a sub-kernel that cannot pass the trait on.
    pub(super) fn check_inheritance(&self, kernel: usize, source: &Source) -> Result<(), Problem> {
        let own = &self.layout.kernels[kernel];
        let Some(Coordinate { name, mesh, .. }) = self.inherited(own.end_trait) else { return Ok(()) };
        let (class, fault, hint) = match self.inherited(own.start_trait) {
            _ if !self.model.companions.is_empty() => (
                "not_built",
                format!("passes on `{name}`, and mutants and contributions by vital rate are not built for that"),
                "Follow the trait itself with `trait_moments()`, or compare models with `by = \"kernel\"`.",
            ),
            _ if mesh.widths.is_some() => (
                "not_built",
                format!("passes on `{name}`, which is not built for the uneven cells of \"gauss_legendre\""),
                "Use the rule \"midpoint\", \"cdf\" or \"b2b\".",
            ),
            None => (
                "bad_inheritance",
                format!("gives individuals the trait `{name}`, but starts from a state that has no breeding value"),
                "Give that state a trait with the same domain, and name both in `define_inheritance()`.",
            ),
            Some(now) if now.mesh.domain != mesh.domain => (
                "bad_inheritance",
                format!("passes `{}` on as `{name}`, but their meshes differ", now.name),
                "Give the two the same domain and cells.",
            ),
            _ if widths::uses(source, &source.rates[0].1, &format!("{name}_2")) => (
                "bad_inheritance",
                format!("reads `{name}_2`, but `define_inheritance()` gives the next value of `{name}`"),
                "Take that term out. Rates that read an offspring's own value in its first step are not built.",
            ),
            _ => return Ok(()),
        };
        Err(refusal(class, own, &fault, hint))
    }

    /// Multiplies each kernel by the chances of the trait's next value.
    pub(super) fn inherit(&mut self, plans: &mut [KernelPlan]) -> Lowered<()> {
        let (model, layout) = (self.model, self.layout);
        let Some(inheritance) = &model.inheritance else { return Ok(()) };
        let (mut tables, mut is_done) = (Tables::default(), vec![false; plans.len()]);
        for level in 0..layout.levels.len() {
            for links in self.mating_groups(level) {
                let mut pool = None;
                for link in &links {
                    let kernel = &layout.kernels[link.kernel];
                    let (Some(now), Some(next)) =
                        (self.inherited(kernel.start_trait), self.inherited(kernel.end_trait))
                    else {
                        continue;
                    };
                    let Some(parent) = self.whole_kernel(link.kernel).filter(|_| !is_done[link.kernel]) else {
                        continue;
                    };
                    is_done[link.kernel] = true;
                    let plan = &mut plans[link.kernel];
                    let chances = if inheritance.is_sexual[kernel.definition] {
                        let pool = match pool {
                            Some(known) => known,
                            None => *pool.insert(self.pool(level, &links, &mut plan.watches)?),
                        };
                        let variance = self.variance(kernel, self.parents[&parent])?;
                        tables.offspring(&mut self.graph, [now, next], pool, variance, kernel, &mut plan.watches)
                    } else {
                        let fields = [Field::Target(next.values.clone()), Field::Source(now.values.clone())];
                        let sizes = fields.map(|field| self.graph.add_table(field, Needs::MESH));
                        self.graph.apply(Binary::Equal, &sizes)
                    };
                    plan.root = self.graph.apply(Binary::Multiply, &[plan.root, chances]);
                }
            }
        }
        Ok(())
    }

    /// The sub-kernel that was lowered for this one. The routes of a kernel that moves share their first.
    fn whole_kernel(&self, kernel: usize) -> Option<usize> {
        let is_first = |&own: &usize| self.layout.kernels[own].share.is_none_or(|share| !share.is_repeat);
        (0..=kernel).rfind(is_first).filter(|own| self.parents.contains_key(own))
    }

    /// The links of a parameter set, grouped by who can mate with whom: those that kernels join, in one patch and season.
    fn mating_groups(&self, level: usize) -> Vec<Vec<Link>> {
        let mut components = vec![0; self.layout.states.len()];
        for (component, states) in joined_states(self.layout, level).into_iter().enumerate() {
            states.into_iter().for_each(|state| components[state] = component);
        }
        let mut groups: BTreeMap<_, Vec<Link>> = BTreeMap::new();
        for link in &self.layout.levels[level].links {
            let (state, season) = (&self.layout.states[link.from], self.layout.kernels[link.kernel].season.position);
            groups.entry((components[link.from], &state.patch, season)).or_default().push(*link);
        }
        groups.into_values().collect()
    }

    fn variance(&mut self, kernel: &SubKernel, parent: Parent) -> Result<NodeId, Problem> {
        let node = parent.variance.expect("a kernel of offspring has its variance");
        match self.graph.facts(node).shape {
            Some(Shape::Scalar) => Ok(node),
            None => Ok(self.graph.add(Action::Gather([0].into(), (1, 1)), vec![node])),
            Some(_) => {
                let hint = "Make it one number. A variance that depends on the parents is not built.";
                Err(refusal("bad_inheritance", kernel, "has several values of the segregation variance", hint))
            }
        }
    }

    /// The parents and the mates of a group, by breeding value.
    fn pool(&mut self, level: usize, links: &[Link], watches: &mut Vec<Watch>) -> Lowered<Pool> {
        let (model, layout) = (self.model, self.layout);
        let mut by_state: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for link in links.iter().filter(|link| self.inherited(layout.states[link.from].trait_index).is_some()) {
            by_state.entry(link.from).or_default().extend(self.whole_kernel(link.kernel));
        }
        let sexual = &model.inheritance.as_ref().expect("the model has inheritance").is_sexual;
        let (mut parents, mut mates, mut present) = (Vec::new(), Vec::new(), Vec::new());
        for (state, mut kernels) in by_state.into_iter().filter(|(_, kernels)| !kernels.is_empty()) {
            let is_sexual = |kernel: usize| sexual[layout.kernels[kernel].definition];
            // A kernel of reproduction has the first say on the weight of a mate.
            kernels.sort_by_key(|&kernel| (!is_sexual(kernel), kernel));
            kernels.dedup();
            let (counts, own) = (self.counts(level, state, kernels[0])?, layout.states[state].trait_index);
            for &kernel in kernels.iter().filter(|&&kernel| is_sexual(kernel)) {
                let Some(next) = self.inherited(layout.kernels[kernel].end_trait) else { continue };
                let SubKernel { rows, cols, .. } = layout.kernels[kernel];
                let fecundity = self.column_sums(self.parents[&kernel].root, (rows, cols), next.mesh.domain.cells);
                parents.push((own, self.graph.apply(Binary::Multiply, &[fecundity, counts])));
            }
            if let Some((kernel, rate)) = kernels.iter().find_map(|&own| Some((own, self.parents[&own].mates?))) {
                let weight = self.mating_weight(kernel, rate, watches)?;
                mates.push((own, self.graph.apply(Binary::Multiply, &[weight, counts])));
            }
            present.push((own, counts));
        }
        let parents = self.by_breeding_value(&parents);
        if mates.is_empty() {
            return Ok(Pool { parents, mates: parents });
        }
        let (mates, present) = (self.by_breeding_value(&mates), self.by_breeding_value(&present));
        let share = self.graph.constant(LAST_RESORT);
        let others = self.graph.apply(Binary::Multiply, &[share, present]);
        Ok(Pool { parents, mates: self.graph.apply(Binary::Add, &[mates, others]) })
    }

    /// The population of a state as a sub-kernel reads it, be it the model's own or held.
    fn counts(&mut self, level: usize, state: usize, kernel: usize) -> Lowered<NodeId> {
        let populations = &self.layout.populations;
        let name: Name = format!("n_{}_t", populations[level.min(populations.len() - 1)][state]).into();
        let name = match (&self.layout.seasons, self.layout.kernels[kernel].season.position) {
            (Some(seasons), season @ 1..) => name_in_season(&name, &seasons.levels[season]),
            _ => name,
        };
        let source = Source { rates: vec![(FORMULA.into(), Expr::Null)], watches: Vec::new() };
        Ok(Lowering::new(self, kernel, &source).lower_numbers(&Expr::Symbol(name), None)?.node)
    }

    fn mating_weight(&mut self, kernel: usize, rate: NodeId, watches: &mut Vec<Watch>) -> Result<NodeId, Problem> {
        let (own, grid) = (&self.layout.kernels[kernel], self.layout.grid(kernel));
        if matches!(self.graph.facts(rate).shape, Some(Shape::Target | Shape::Cell)) {
            let hint = "Name a vital rate of the traits now.";
            return Err(refusal("bad_inheritance", own, "has a weight of mates that reads a next size", hint));
        }
        let weight = self.column_sums(rate, grid, grid.0);
        let warning = refusal("negative_mates", own, "has a negative weight of mates", "Bound it with `pmax()`.");
        watches.push(Watch { node: self.graph.apply(Unary::Negate, &[weight]), limit: 0.0, tolerated: 0.0, warning });
        Ok(weight)
    }

    /// The sums down the columns of a node, each of whose values comes so many times.
    fn column_sums(&mut self, node: NodeId, size: Size, repeats: usize) -> NodeId {
        let (sums, scale) = match self.graph.facts(node).shape {
            Some(Shape::Source | Shape::Scalar) => (node, size.0 as f64 / repeats as f64),
            _ => (self.graph.add(Action::WeightedSums(size), vec![node]), 1.0 / repeats as f64),
        };
        if scale == 1.0 {
            return sums;
        }
        let scale = self.graph.constant(scale);
        self.graph.apply(Binary::Multiply, &[sums, scale])
    }

    /// The total at each breeding value of some vectors, each given with its state variable.
    fn by_breeding_value(&mut self, vectors: &[(usize, NodeId)]) -> NodeId {
        let mut totals = Vec::new();
        for same in vectors.chunk_by(|a, b| a.0 == b.0) {
            let total = add_up(&mut self.graph, &same.iter().map(|(_, node)| *node).collect::<Vec<_>>());
            let own = self.inherited(same[0].0).expect("only states with the trait are counted");
            totals.push(regrouped(&mut self.graph, total, own, own.values, &own.mesh.points));
        }
        add_up(&mut self.graph, &totals)
    }
}

/// For each of the values `to`, the sum of a vector over those of its cells, `from`, that have that value of a trait.
fn regrouped(graph: &mut Graph, node: NodeId, own: Coordinate, from: &[f64], to: &[f64]) -> NodeId {
    if from.len() == to.len() {
        return node;
    }
    let (ranking, whole) = (Ranking::new(Side::Neither, &own.mesh.points, from, to), graph.constant(1.0));
    graph.add(Action::RankedSums(ranking.into()), vec![node, whole])
}
