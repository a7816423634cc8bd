//! The reverse pass: the derivatives of `v' K w` with respect to every input at once.
//!
//! The adjoint of a kernel is `v w'`, which is never formed. It goes through the kernel's factors
//! to the terms that are stored, and from those down the graph, each node after all that use it.
//!
//! In a run, only what varies is gone through at each step. The other terms add up their adjoints
//! over the steps, and are gone through once.

mod cells;
mod normal;
mod reach;
mod sums_by_size;

pub use reach::Inexact;

use super::Builder;
use super::factor::{Product, Role};
use super::weighted;
use crate::error::Result;
use crate::field::{Field, Shape};
use crate::graph::{Action, Needs, NodeId, Reduction, Size};
use crate::kernel::{Kernel, Term};
use crate::ops::{Binary, Op, Operand};
use crate::plan::Plan;
use crate::simd::sums;
use cells::{CoreAdjoint, Tape};
use normal::Normal;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BinaryHeap;
use std::sync::Arc;

/// One term of a node that is written as a sum of products.
struct Part {
    term: Term,
    targets: Product,
    /// The factors that vary with the size now, or not at all.
    sources: Product,
    /// `None` unless some derivative goes through the core.
    core: Option<ThroughCore>,
}

enum ThroughCore {
    Normal(Normal),
    /// By the table that it is a lookup in.
    Lookup(NodeId),
    /// By its cells, with its stage and its position there.
    Cells((usize, usize)),
}

#[derive(Clone)]
enum Form {
    Parts(Arc<[Part]>),
    Cells(Arc<Tape>),
}

/// The positions of the two stages: what lasts through a run, and what varies from step to step.
const LASTING: usize = 0;
const VARYING: usize = 1;

#[derive(Default)]
struct Stage {
    forms: FxHashMap<(NodeId, Size), Form>,
    cores: Vec<CoreAdjoint>,
    /// The position of each core, by its address.
    positions: FxHashMap<usize, usize>,
    /// The cores, and the nodes, whose adjoints have not been passed on.
    waiting_cores: Vec<usize>,
    waiting_nodes: BinaryHeap<NodeId>,
    /// How many numbers those cores hold.
    held: usize,
}

/// What a reverse pass keeps while its builder goes from step to step.
pub struct Adjoints {
    /// Whether a derivative can flow from each node to some input.
    is_active: Vec<bool>,
    by_node: Vec<Vec<f64>>,
    stages: [Stage; 2],
    pub inexact: Inexact,
    /// For each position of the parameter table that is set at each step, the derivative in the last step finished.
    pub by_stepwise: Vec<f64>,
    /// The step in hand, from one, and the adjoints that lagged terms have left for earlier ones.
    time: usize,
    earlier: FxHashMap<(NodeId, usize), Vec<f64>>,
}

impl Adjoints {
    pub fn new(plan: &Plan) -> Self {
        let (is_active, inexact) = reach::reach(plan);
        let positions = 0..inexact.parameters.len();
        let stepwise = if plan.graph.parameters().any_is_stepwise(&positions) { positions.len() } else { 0 };
        let (by_node, by_stepwise) = (vec![Vec::new(); plan.graph.count()], vec![0.0; stepwise]);
        Self {
            is_active,
            by_node,
            stages: Default::default(),
            inexact,
            by_stepwise,
            time: 1,
            earlier: FxHashMap::default(),
        }
    }

    /// Goes with `Builder::forget()`.
    pub fn forget(&mut self) {
        self.stages[VARYING] = Stage::default();
    }

    /// Goes with `Builder::set_parameters()`, and drops whatever was seeded.
    pub fn reset(&mut self) {
        self.stages = Default::default();
        self.earlier.clear();
        self.clear();
    }

    /// Drops what the last gradient left, ready for other seeds.
    pub fn clear(&mut self) {
        self.by_node.iter_mut().for_each(Vec::clear);
    }
}

/// Where the derivatives by the inputs are added.
struct ByInput<'a> {
    parameters: &'a mut [f64],
    environment: &'a mut [f64],
    population: &'a mut [f64],
}

pub struct Reverse<'a> {
    builder: &'a mut Builder,
    adjoints: &'a mut Adjoints,
}

impl<'a> Reverse<'a> {
    /// The builder must hold every kernel that is to be seeded.
    pub fn new(builder: &'a mut Builder, adjoints: &'a mut Adjoints) -> Self {
        Self { builder, adjoints }
    }

    /// Adds `v' K w` for one kernel to what is differentiated, and gives its value.
    pub fn seed(&mut self, kernel: usize, v: &[f64], w: &[f64]) -> Result<f64> {
        self.pull(self.builder.plan.kernels[kernel].root, v, w)
    }

    /// Adds `w` times the chance of breeding in each column of a kernel that knows it.
    pub fn seed_breeding(&mut self, kernel: usize, w: &[f64]) -> Result<()> {
        let chance = self.builder.plan.kernels[kernel].breeding.expect("the kernel knows its chance of breeding");
        self.pull(chance, &[1.0], w).map(|_| ())
    }

    /// Adds `weights` times the values of an evaluated node, which is one number or a plain vector.
    pub fn seed_node(&mut self, node: NodeId, weights: &[f64]) {
        self.pull_along(node, weights, &[1.0]);
    }

    /// Turns to a step of a run, counted from one, and seeds what later steps have read from it.
    pub fn begin_step(&mut self, time: usize) {
        self.adjoints.time = time;
        self.adjoints.by_stepwise.fill(0.0);
        for position in 0..self.builder.plan.remembered.len() {
            let (node, _) = self.builder.plan.remembered[position];
            self.adjoints.earlier.remove(&(node, time)).inspect(|adjoint| self.add(node, 0, adjoint));
        }
    }

    fn step_back_in_time(&mut self, node: NodeId, steps: usize, adjoint: &[f64]) {
        let time = self.adjoints.time;
        if time == 1 || self.stage_of(node) == LASTING {
            return self.add(node, 0, adjoint);
        }
        let sum = self.adjoints.earlier.entry((node, time.saturating_sub(steps).max(1))).or_default();
        sum.resize(adjoint.len(), 0.0);
        sums::add_scaled(self.builder.set, sum, 1.0, adjoint);
    }

    /// Carries what was seeded in this step through the terms that vary, and adds the derivatives by the environment
    /// and by the population. Either may be empty, if it is not wanted.
    pub fn finish_step(&mut self, environment: &mut [f64], population: &mut [f64]) -> Result<()> {
        let mut parameters = std::mem::take(&mut self.adjoints.by_stepwise);
        let outcome = self.pass(VARYING, &mut ByInput { parameters: &mut parameters, environment, population });
        self.adjoints.by_stepwise = parameters;
        outcome
    }

    /// Carries what was seeded down to θ, and gives the derivative by each position of the parameter table.
    pub fn gradient(&mut self) -> Result<Vec<f64>> {
        self.finish_step(&mut [], &mut [])?;
        let mut gradient = vec![0.0; self.adjoints.inexact.parameters.len()];
        self.pass(LASTING, &mut ByInput { parameters: &mut gradient, environment: &mut [], population: &mut [] })?;
        Ok(gradient)
    }

    fn pass(&mut self, stage: usize, by_input: &mut ByInput) -> Result<()> {
        loop {
            self.sweep_cores(stage);
            let Some(id) = self.adjoints.stages[stage].waiting_nodes.pop() else { return Ok(()) };
            let mut adjoint = std::mem::take(&mut self.adjoints.by_node[id.0]);
            self.step_back(id, &adjoint, by_input)?;
            if stage == VARYING {
                adjoint.clear();
            }
            self.adjoints.by_node[id.0] = adjoint;
        }
    }

    fn stage_of(&self, id: NodeId) -> usize {
        let plan = &self.builder.plan;
        if plan.rebuilds && plan.graph.needs(id).any(Needs::VARYING) { VARYING } else { LASTING }
    }

    /// After `gradient()`, the derivatives with respect to the values of each node that a term of
    /// this name stands for.
    pub fn adjoints_of(&self, term: &str) -> Vec<Vec<f64>> {
        let terms = self.builder.plan.kernels.iter().flat_map(|kernel| &kernel.terms);
        let nodes: FxHashSet<NodeId> =
            terms.filter(|known| *known.name == *term).filter_map(|known| known.node).collect();
        nodes.iter().map(|node| self.adjoints.by_node[node.0].clone()).filter(|adjoint| !adjoint.is_empty()).collect()
    }

    fn field(&self, id: NodeId) -> &Field {
        self.builder.field(id).expect("only stored terms have adjoints")
    }

    /// Adds to the adjoint of a stored node, from position `first`. A single number takes the sum.
    fn add(&mut self, id: NodeId, first: usize, values: &[f64]) {
        let (set, length) = (self.builder.set, self.field(id).values().len());
        let stage = self.stage_of(id);
        let adjoint = &mut self.adjoints.by_node[id.0];
        if adjoint.is_empty() {
            adjoint.resize(length, 0.0);
            self.adjoints.stages[stage].waiting_nodes.push(id);
        }
        if length == 1 {
            adjoint[0] += sums::total(set, values);
        } else {
            sums::add_scaled(set, &mut adjoint[first..], 1.0, values);
        }
    }

    /// Adds to the adjoint of one cell of any node.
    fn add_at(&mut self, id: NodeId, (row, col): (usize, usize), value: f64) {
        match self.builder.field(id).map(Field::shape) {
            _ if !self.adjoints.is_active[id.0] => {}
            Some(shape) => self.add(id, if shape == Shape::Target { row } else { col }, &[value]),
            None => {
                let tape = self.tape(&[(id, Role::Times)]);
                self.run_column(&tape, &mut tape.room(1), col, row..row + 1, &[1.0], value);
            }
        }
    }

    fn step_back(&mut self, id: NodeId, adjoint: &[f64], by_input: &mut ByInput) -> Result<()> {
        let plan = self.builder.plan.clone();
        let operands = &plan.graph.node(id).operands;
        let add_to = |sums: Option<&mut [f64]>| {
            sums.unwrap_or_default().iter_mut().zip(adjoint).for_each(|(sum, value)| *sum += value);
        };
        match &plan.graph.node(id).action {
            Action::Apply(op) => self.step_back_through(*op, id, operands, adjoint),
            &Action::Reduce(Reduction::Sum, (rows, cols)) => {
                self.pull(operands[0], &vec![1.0; rows], &vec![adjoint[0]; cols])?;
            }
            &Action::ColumnSums((rows, _)) => {
                self.pull(operands[0], &vec![1.0; rows], adjoint)?;
            }
            &Action::WeightedSums(size) => self.pull_weighted(operands[0], size, adjoint)?,
            Action::RankedSums(ranking) => self.pull_ranked(ranking, [operands[0], operands[1]], adjoint),
            Action::Convolution => self.pull_convolution([operands[0], operands[1]], adjoint),
            Action::DownRows => self.add(operands[0], 0, adjoint),
            Action::Gather(positions, (_, cols)) => {
                for (position, &value) in positions.iter().zip(adjoint).filter(|(_, value)| **value != 0.0) {
                    self.add_at(operands[0], (position / cols, position % cols), value);
                }
            }
            &Action::Pick(length) => {
                let position = self.builder.at(operands[1], 0, 0) as usize;
                if (1..=length).contains(&position) {
                    self.add_at(operands[0], (0, position - 1), adjoint[0]);
                }
            }
            Action::Join(lengths) => {
                let places =
                    operands.iter().zip(lengths.iter()).flat_map(|(&id, &length)| (0..length).map(move |i| (id, i)));
                places.zip(adjoint).for_each(|((id, col), &value)| self.add_at(id, (0, col), value));
            }
            &Action::Lagged(steps) => self.step_back_in_time(operands[0], steps, adjoint),
            Action::Parameter(_, positions) => add_to(by_input.parameters.get_mut(positions.clone())),
            Action::Environment(slots) => add_to(by_input.environment.get_mut(slots.clone())),
            Action::Population(cells) => add_to(by_input.population.get_mut(cells.clone())),
            Action::External { .. } | Action::Draw { .. } | Action::Recycle(..) | Action::Reduce(..) => {
                unreachable!("these are opaque")
            }
            Action::Lookup => unreachable!("its cells are not stored"),
            Action::Constant(_) | Action::Table(_) | Action::Step => unreachable!("these hold no input"),
        }
        Ok(())
    }

    fn step_back_through(&mut self, op: Op, id: NodeId, nodes: &[NodeId], adjoint: &[f64]) {
        let (value, mut out) = (self.field(id).clone(), vec![0.0; adjoint.len()]);
        let fields: Vec<Field> = nodes.iter().map(|&node| self.field(node).clone()).collect();
        let operands: Vec<Operand> = fields.iter().map(Field::operand).collect();
        for (which, &node) in nodes.iter().enumerate() {
            if self.adjoints.is_active[node.0] {
                op.pull(self.builder.set, which, &operands, value.values(), adjoint, &mut out);
                self.add(node, 0, &out);
            }
        }
    }

    /// Gives a node the adjoint `v w'`, and returns `v' node w`.
    fn pull(&mut self, id: NodeId, v: &[f64], w: &[f64]) -> Result<f64> {
        match self.builder.field(id).map(Field::shape) {
            Some(Shape::Scalar | Shape::Source) => Ok(self.pull_along(id, w, v)),
            Some(Shape::Target) => Ok(self.pull_along(id, v, w)),
            _ => Ok(match self.form_of(id, (v.len(), w.len()))? {
                Form::Parts(parts) => parts.iter().map(|part| self.pull_part(part, v, w)).sum(),
                Form::Cells(tape) => self.sweep(&tape, v, w),
            }),
        }
    }

    /// The same for a node that varies `along` one axis at most.
    fn pull_along(&mut self, id: NodeId, along: &[f64], across: &[f64]) -> f64 {
        let total = sums::total(self.builder.set, across);
        let adjoint: Vec<f64> = along.iter().map(|weight| weight * total).collect();
        if self.adjoints.is_active[id.0] {
            self.add(id, 0, &adjoint);
        }
        let values = self.field(id).operand();
        adjoint.iter().enumerate().map(|(i, weight)| weight * values.at(i)).sum()
    }

    fn form_of(&mut self, id: NodeId, size @ (rows, cols): Size) -> Result<Form> {
        let stage = self.stage_of(id);
        if let Some(form) = self.adjoints.stages[stage].forms.get(&(id, size)) {
            return Ok(form.clone());
        }
        let products = if rows > 1 && cols > 1 { self.builder.products(id, 0) } else { Vec::new() };
        let shape = self.builder.shape_of_rows(rows);
        let terms = products.iter().map(|product| self.builder.term(product, rows, cols, &shape)).collect();
        let factored = Kernel { rows, cols, terms };
        // As in a build, factors that are negative or not finite are of no use.
        let form = if !products.is_empty() && factored.prepare(self.builder.set)? {
            Form::Parts(products.iter().zip(factored.terms).map(|(product, term)| self.part(product, term)).collect())
        } else {
            Form::Cells(Arc::new(self.tape(&[(id, Role::Times)])))
        };
        self.adjoints.stages[stage].forms.insert((id, size), form.clone());
        Ok(form)
    }

    fn part(&mut self, product: &Product, term: Term) -> Part {
        let of_shapes = |shapes: &[Shape]| -> Product {
            product.iter().copied().filter(|(node, _)| shapes.contains(&self.builder.shape_of(&[*node]))).collect()
        };
        let (targets, sources) = (of_shapes(&[Shape::Target]), of_shapes(&[Shape::Source, Shape::Scalar]));
        let cells = of_shapes(&[Shape::Cell]);
        let core = term.core.as_ref().filter(|_| self.any_is_active(&cells)).map(|core| match self.normal_of(&cells) {
            Some(normal) => ThroughCore::Normal(normal),
            None if core.as_lookup().is_some() => {
                ThroughCore::Lookup(self.builder.plan.graph.node(cells[0].0).operands[0])
            }
            None => ThroughCore::Cells(self.core_place(core, &cells)),
        });
        Part { term, targets, sources, core }
    }

    fn any_is_active(&self, factors: &[(NodeId, Role)]) -> bool {
        factors.iter().any(|(node, _)| self.adjoints.is_active[node.0])
    }

    fn pull_part(&mut self, part: &Part, v: &[f64], w: &[f64]) -> f64 {
        let (set, term) = (self.builder.set, &part.term);
        let times = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).collect::<Vec<f64>>();
        let rows = term.target.as_ref().map_or_else(|| v.to_vec(), |target| times(v, target));
        let cols = times(w, &term.source);
        let through = |transposed: bool, weights: &[f64], length: usize| match &term.core {
            Some(core) => weighted::product(set, core, transposed, weights, length),
            None => vec![sums::total(set, weights); length],
        };
        if self.any_is_active(&part.targets) {
            self.share_out(&part.targets, &times(v, &through(false, &cols, v.len())));
        }
        let by_col = through(true, &rows, w.len());
        self.share_out(&part.sources, &times(w, &by_col));
        match (&part.core, &term.core) {
            (Some(ThroughCore::Normal(normal)), Some(core)) => self.pull_normal(normal, core, &rows, &cols, &by_col),
            (&Some(ThroughCore::Lookup(table)), Some(core)) => {
                self.add(table, 0, &core.as_lookup().expect("it was found to be one").pull(set, &rows, &cols));
            }
            (&Some(ThroughCore::Cells(place)), _) => self.add_to_core(place, &rows, &cols),
            _ => {}
        }
        sums::dot(set, &cols, &by_col)
    }

    /// Gives each factor along one axis its share of the adjoint of their product.
    fn share_out(&mut self, factors: &[(NodeId, Role)], adjoint: &[f64]) {
        for (own, &(id, role)) in factors.iter().enumerate() {
            if !self.adjoints.is_active[id.0] || matches!(role, Role::When | Role::Unless) {
                continue;
            }
            let mut share = adjoint.to_vec();
            for (position, &(other, role)) in factors.iter().enumerate() {
                let values = self.field(other).operand();
                let shares = share.iter_mut().enumerate().filter(|(_, share)| **share != 0.0);
                match (position == own, role) {
                    (false, _) => shares.for_each(|(i, share)| *share = role.enter(*share, values.at(i))),
                    (true, Role::Over) => shares.for_each(|(i, share)| *share = -*share / values.at(i) / values.at(i)),
                    (true, _) => {}
                }
            }
            self.add(id, 0, &share);
        }
    }

    /// Whether a node's derivatives are negligible wherever the node itself is. That is so for a
    /// density, but not for something that is zero only at the present parameters.
    fn fades(&self, id: NodeId) -> bool {
        let graph = &self.builder.plan.graph;
        let is_cdf = |&id: &NodeId| matches!(graph.node(id).action, Action::Apply(Op::Cdf { log: false, .. }));
        match graph.node(id).action {
            Action::Apply(Op::Density { log: false, .. } | Op::Mass { .. }) => true,
            Action::Apply(Op::Binary(Binary::Subtract)) => graph.node(id).operands.iter().all(is_cdf),
            _ => !self.adjoints.is_active[id.0],
        }
    }
}
