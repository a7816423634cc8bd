//! Rebuilds a step's projection in place, for runs of many small steps.
//!
//! From one step to the next, the shapes of the nodes and the factors of each term seldom change. So they are found
//! once, and a step only overwrites the numbers that vary. It agrees with `Builder::build()` to rounding, and leaves
//! to it any step that is unusual.

use super::factor::{CoreKey, Product};
use super::shifted::ShiftedLink;
use super::{Builder, Held, Inputs, Past};
use crate::data::{Vector, overwrite};
use crate::error::Problem;
use crate::field::{Field, Shape};
use crate::graph::{Action, Needs, NodeId};
use crate::kernel::{Core, Kernel, is_regular_factor};
use crate::layout::{Link, kernels_of};
use crate::ops::{MAX_OPERANDS, Op, Operand};
use crate::projection::{Block, Direction, Group, Projection, Workspace};
use crate::simd::sums;
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;
use std::sync::Arc;

/// Cores that take longer than this to prepare gain more from threads.
const MOST_NANOSECONDS: f64 = 300_000.0;

pub struct Stepper {
    /// Its varying nodes always hold a value, which is that of the last step to need it.
    builder: Builder,
    changing: Needs,
    /// For each parameter set or part that has been met, its tape if it can have one.
    tapes: FxHashMap<usize, Option<Tape>>,
    /// The population as each season of the step in hand began.
    seasons_begun: Vec<f64>,
    workspace: Workspace,
}

pub struct Tape {
    /// What to compute again, operands first.
    updates: Vec<Update>,
    /// The kernels with warnings that any step may give.
    watched: Vec<usize>,
    projection: Projection,
    /// Each with the position of its group.
    vectors: Vec<(usize, Place, Recipe)>,
    cores: Vec<(usize, CoreKey)>,
    changing_groups: Vec<usize>,
    /// Cells that only move on unchanged, as through a delay, and where they go. Their groups are left empty.
    shifts: Vec<(Range<usize>, usize)>,
}

enum Update {
    Node(NodeId),
    Link(ShiftedLink),
}

#[derive(Clone, Copy)]
enum Place {
    Source(usize),
    Target,
}

#[derive(Clone)]
enum Recipe {
    Product {
        scalars: Product,
        vectors: Product,
    },
    /// The entries of a kernel that is one row or one column, and its size.
    Entries(NodeId, (usize, usize)),
}

/// How to make again those parts of a term that change.
#[derive(Clone, Default)]
struct Recipes {
    source: Option<Recipe>,
    target: Option<Recipe>,
    core: Option<CoreKey>,
}

impl Stepper {
    /// `builder` has built every kernel once. What has the `changing` needs differs between steps.
    pub fn new(builder: &Builder, changing: Needs) -> Self {
        Self {
            builder: Builder { warnings: Vec::new(), ..builder.clone() },
            changing,
            tapes: FxHashMap::default(),
            seasons_begun: Vec::new(),
            workspace: Workspace::default(),
        }
    }

    /// As `Builder::set_parameters()`. The parameters that differ must be among what is changing.
    pub fn set_parameters(&mut self, values: &[f64]) {
        self.builder.write_parameters(values);
    }

    /// As `Builder::remember()`, after a step.
    pub fn remember(&self, past: &mut Past) {
        self.builder.remember(past);
    }

    /// Moves one population from `now` to `next` by a parameter set. `None` if a builder must take the step.
    pub fn step(
        &mut self,
        (level, direction): (usize, Direction),
        inputs: Inputs,
        (now, next): (&[f64], &mut [f64]),
        warnings: &mut Vec<Problem>,
    ) -> Option<()> {
        let (count, reads_seasons) = (self.builder.plan.layout.season_count(), self.builder.plan.reads_seasons);
        if count == 1 {
            return self.take_season((level, 0, direction), inputs, (now, next), warnings);
        }
        // The seasons move the very population that they read.
        (direction == Direction::Right && (!reads_seasons || now == inputs.population)).then_some(())?;
        let mut begun = std::mem::take(&mut self.seasons_begun);
        begun.clear();
        for season in 0..count {
            begun.extend_from_slice(if season == 0 { now } else { next });
            let inputs = Inputs { population: &begun, ..inputs };
            self.take_season((level, season, direction), inputs, (&begun[season * now.len()..], next), warnings)?;
        }
        self.seasons_begun = begun;
        Some(())
    }

    fn take_season(
        &mut self,
        (level, season, direction): (usize, usize, Direction),
        inputs: Inputs,
        (now, next): (&[f64], &mut [f64]),
        warnings: &mut Vec<Problem>,
    ) -> Option<()> {
        let Self { builder, changing, tapes, workspace, .. } = self;
        let count = builder.plan.layout.season_count();
        let record = || {
            let layout = builder.plan.layout.clone();
            let offset = |state: usize| layout.states[state].offset;
            let placed = |link: &Link| Link { kernel: link.kernel, from: offset(link.from), to: offset(link.to) };
            let is_in_season = |link: &&Link| layout.kernels[link.kernel].season.position == season;
            let links: Vec<Link> = layout.levels[level].links.iter().filter(is_in_season).map(placed).collect();
            let remembered = builder.plan.remembered.iter().filter(|_| season + 1 == count).map(|&(node, _)| node);
            builder.record(layout.size(), &links, remembered.collect(), *changing, inputs)
        };
        let tape = tapes.entry(level * count + season).or_insert_with(record).as_mut()?;
        builder.replay(tape, *changing, inputs)?;
        for &kernel in &tape.watched {
            builder.watch_step(kernel, inputs);
        }
        while let Some(warning) = builder.warnings.pop() {
            if !warnings.iter().any(|known| known.class == warning.class) {
                warnings.push(warning);
            }
        }
        tape.apply(direction, now, next, workspace);
        Some(())
    }

    /// The step of a part of a population, of `size` cells, whose `links` join cells. It looks for no warnings, and
    /// knows no seasons. A stepper serves either sets or parts, and each part needs its own `key`.
    pub fn part(&mut self, key: usize, size: usize, links: &[Link], inputs: Inputs) -> Option<&Tape> {
        let Self { builder, changing, tapes, .. } = self;
        (builder.plan.layout.season_count() == 1).then_some(())?;
        let tape =
            tapes.entry(key).or_insert_with(|| builder.record(size, links, Vec::new(), *changing, inputs)).as_mut()?;
        builder.replay(tape, *changing, inputs)?;
        Some(tape)
    }
}

impl Builder {
    /// The tape keeps some further `roots` up to date, beside the kernels.
    fn record(
        &mut self,
        size: usize,
        links: &[Link],
        mut roots: Vec<NodeId>,
        changing: Needs,
        inputs: Inputs,
    ) -> Option<Tape> {
        let (plan, members) = (self.plan.clone(), kernels_of(links));
        let changes = |node: &NodeId| plan.graph.needs(*node).any(changing);
        let watches = |kernel: usize| self.step_watches(kernel, inputs).map(|watch| watch.node);
        let watched = members.iter().copied().filter(|&kernel| watches(kernel).any(|node| changes(&node))).collect();
        roots.extend(members.iter().flat_map(|&kernel| plan.kernels[kernel].roots().chain(watches(kernel))));
        let mut nodes = plan.graph.below(roots.iter().copied());
        nodes.retain(changes);
        for &node in &nodes {
            // The shapes of these depend on their values.
            if matches!(plan.graph.node(node).action, Action::External { .. } | Action::Recycle(..)) {
                return None;
            }
            self.evaluate(node, inputs).ok()?;
            self.refresh(node, changing, inputs)?;
        }
        // A test that is one number chooses the factors of a kernel.
        let chooses_factors = |node: &NodeId| {
            let own = plan.graph.node(*node);
            let is_choice = own.action == Action::Apply(Op::Select) && self.field(*node).is_none();
            is_choice && changes(&own.operands[0]) && self.shape_of(&own.operands[..1]) == Shape::Scalar
        };
        if nodes.iter().any(chooses_factors) {
            return None;
        }
        let updates = self.updates(&nodes, &roots, changing);
        self.drop_cores(changing);
        let kernels: FxHashMap<_, _> = members
            .iter()
            .map(|&kernel| Some((kernel, self.with_recipes(kernel, changing)?)))
            .collect::<Option<_>>()?;
        let cores = || kernels.values().flat_map(|(kernel, _)| kernel.cores());
        let distinct: FxHashMap<_, _> =
            cores().map(|core| (Arc::as_ptr(core), core.nanoseconds_to_prepare())).collect();
        if distinct.len() > 1 && distinct.values().sum::<f64>() > MOST_NANOSECONDS
            || !kernels.values().all(|(kernel, _)| kernel.prepare(self.set) == Ok(true))
        {
            return None;
        }
        let block = |link: &Link| Block { kernel: &kernels[&link.kernel].0, from: link.from, to: link.to };
        let projection = Projection::new(self.set, size, links.iter().map(block));
        let mut tape = Tape {
            updates,
            watched,
            projection,
            vectors: Vec::new(),
            cores: Vec::new(),
            changing_groups: Vec::new(),
            shifts: Vec::new(),
        };
        tape.place(links.iter().map(|link| {
            let (kernel, recipes) = &kernels[&link.kernel];
            (link.to, &**kernel, &recipes[..])
        }));
        tape.take_shifts();
        Some(tape)
    }

    /// How to bring the `roots` up to date, from the changing `nodes` below them. A shifted link has no need of its
    /// linear predictor.
    fn updates(&self, nodes: &[NodeId], roots: &[NodeId], changing: Needs) -> Vec<Update> {
        let (mut needed, mut updates) = (roots.iter().copied().collect::<FxHashSet<_>>(), Vec::new());
        for &node in nodes.iter().rev() {
            if !needed.contains(&node) {
                continue;
            }
            if let Some(link) = self.shifted_link(node, changing) {
                needed.extend(link.shifts.iter().map(|(shift, _)| shift));
                updates.push(Update::Link(link));
            } else {
                needed.extend(&self.plan.graph.node(node).operands);
                updates.extend(self.field(node).map(|_| Update::Node(node)));
            }
        }
        updates.reverse();
        updates
    }

    /// An evaluated kernel, and the recipes of its terms if it changes.
    fn with_recipes(&mut self, kernel: usize, changing: Needs) -> Option<(Arc<Kernel>, Vec<Recipes>)> {
        let plan = self.plan.clone();
        let (root, own) = (plan.kernels[kernel].root, &plan.layout.kernels[kernel]);
        if !plan.graph.needs(root).any(changing) {
            return self.kernels[kernel].clone().map(|built| (built, Vec::new()));
        }
        let size = (own.rows, own.cols);
        let Some(factored) = self.factor(kernel) else {
            let entries = Some(Recipe::Entries(root, size));
            let (source, target) = if own.rows == 1 { (entries, None) } else { (None, entries) };
            let dense = Kernel::dense(Arc::new(self.entries(root, size).ok()?), own.rows, own.cols);
            return Some((Arc::new(dense), vec![Recipes { source, target, core: None }]));
        };
        let changes = |product: &Product| product.iter().any(|&(node, _)| plan.graph.needs(node).any(changing));
        let shape = plan.layout.traits[own.end_trait].shape();
        let recipes = |product: &Product| {
            let [scalars, sources, targets, cells] = self.by_shape(product);
            let has_new_core = !cells.is_empty() && (changes(&cells) || changes(&targets));
            Recipes {
                source: (changes(&scalars) || changes(&sources))
                    .then_some(Recipe::Product { scalars, vectors: sources }),
                target: changes(&targets).then_some(Recipe::Product { scalars: Vec::new(), vectors: targets }),
                core: has_new_core.then(|| CoreKey { factors: cells, size, shape: shape.clone(), depth: 0 }),
            }
        };
        Some((Arc::new(factored), self.products(root, 0).iter().map(recipes).collect()))
    }

    fn replay(&mut self, tape: &mut Tape, changing: Needs, inputs: Inputs) -> Option<()> {
        let groups = &mut tape.projection.groups;
        if !tape.cores.is_empty() {
            // Cores share the vectors that are about to be overwritten.
            tape.cores.iter().for_each(|(group, _)| groups[*group].core = None);
            self.drop_cores(changing);
        }
        tape.updates.iter().try_for_each(|update| match update {
            Update::Node(node) => self.refresh(*node, changing, inputs),
            Update::Link(link) => self.refresh_link(link),
        })?;
        for (group, place, recipe) in &tape.vectors {
            let vector = overwrite(match *place {
                Place::Source(position) => &mut groups[*group].sources[position].1,
                Place::Target => groups[*group].target.as_mut()?,
            });
            match recipe {
                Recipe::Product { scalars, vectors } => self.multiply_into(vectors, self.scale(scalars), vector),
                &Recipe::Entries(root, (rows, cols)) => match self.field(root) {
                    Some(field) if rows == 1 => (0..cols).for_each(|col| vector[col] = field.at(0, col)),
                    Some(field) => field.in_column(0, 0, rows).copy_to(vector),
                    None => vector.copy_from_slice(&self.entries(root, (rows, cols)).ok()?),
                },
            }
            is_regular_factor(self.set, vector).then_some(())?;
        }
        for (group, key) in &mut tape.cores {
            key.depth = Core::depth_under(groups[*group].target.as_deref().map(Vec::as_slice));
            let core = groups[*group].core.insert(self.core(key));
            core.prepare(self.set).ok().filter(|&is_regular| is_regular)?;
        }
        Some(())
    }

    /// Computes an evaluated node again from its operands, into the vector that it has.
    fn refresh(&mut self, id: NodeId, changing: Needs, inputs: Inputs) -> Option<()> {
        let node = self.plan.graph.node(id);
        if let Action::WeightedSums(size) = node.action {
            self.values[id.0] = Some(Held::Field(self.weighted_sums(node.operands[0], size, changing).ok()?));
            return Some(());
        }
        let (earlier, own) = self.values.split_at_mut(id.0);
        let Some(Held::Field(field)) = &mut own[0] else { return Some(()) };
        match (&node.action, field) {
            (Action::Apply(op), field) => {
                let (mut operands, count) = ([Operand::Same(0.0); MAX_OPERANDS], node.operands.len());
                for (operand, source) in operands.iter_mut().zip(&node.operands) {
                    let Some(Held::Field(field)) = &earlier[source.0] else { return None };
                    *operand = field.operand();
                }
                match field {
                    Field::Scalar(value) => *value = op.scalar(&operands.map(|operand| operand.at(0))[..count]),
                    Field::Source(values) | Field::Target(values) | Field::Cell { values, .. } => {
                        let exact = self.plan.graph.facts(id).exact;
                        op.apply(self.set, &operands[..count], exact, overwrite(values));
                    }
                }
            }
            (Action::Population(cells), Field::Source(values)) => {
                overwrite(values).copy_from_slice(&inputs.population[cells.clone()]);
            }
            _ => self.values[id.0] = Some(Held::Field(self.compute(node, inputs).ok()?)),
        }
        Some(())
    }
}

impl Tape {
    pub fn apply(&self, direction: Direction, now: &[f64], next: &mut [f64], workspace: &mut Workspace) {
        self.projection.apply(direction, now, next, workspace);
        for (cells, to) in &self.shifts {
            let (from, to) = if direction == Direction::Right { (cells.start, *to) } else { (*to, cells.start) };
            sums::add_scaled(self.projection.set, &mut next[to..], 1.0, &now[from..][..cells.len()]);
        }
    }

    /// Adds to `next` only the part of the step that changes.
    pub fn apply_changing(&self, now: &[f64], next: &mut [f64], workspace: &mut Workspace) {
        for group in self.changing_groups.iter().map(|&group| &self.projection.groups[group]) {
            group.apply(self.projection.set, now, &mut next[group.to.clone()], workspace);
        }
    }

    /// The steps of a delay lie end to end, so one shift takes them all.
    fn take_shifts(&mut self) {
        for (position, group) in self.projection.groups.iter_mut().enumerate() {
            let is_unchanged = |(_, source): &(usize, Vector)| source.iter().all(|&share| share == 1.0);
            if !group.is_diagonal()
                || self.changing_groups.contains(&position)
                || !group.sources.iter().all(is_unchanged)
            {
                continue;
            }
            for (from, _) in group.sources.drain(..) {
                match self.shifts.last_mut() {
                    Some((cells, to)) if cells.end == from && *to + cells.len() == group.to.start => {
                        cells.end += group.to.len()
                    }
                    _ => self.shifts.push((from..from + group.to.len(), group.to.start)),
                }
            }
        }
    }

    /// Finds where each term went in the projection. `links` have the start of their rows, in the projection's order.
    fn place<'a>(&mut self, links: impl Iterator<Item = (usize, &'a Kernel, &'a [Recipes])>) {
        let address = |to: usize, core: &Option<Arc<Core>>, target: &Option<Vector>| {
            (to, core.as_ref().map(Arc::as_ptr), target.as_ref().map(Arc::as_ptr))
        };
        let key = |group: &Group| address(group.to.start, &group.core, &group.target);
        let mut filled: FxHashMap<_, _> =
            self.projection.groups.iter().enumerate().map(|(position, group)| (key(group), (position, 0))).collect();
        for (to, kernel, recipes) in links {
            for (position, term) in kernel.terms.iter().enumerate() {
                let (group, sources) =
                    filled.get_mut(&address(to, &term.core, &term.target)).expect("each term is in a group");
                let Recipes { source, target, core } = recipes.get(position).cloned().unwrap_or_default();
                if source.is_some() || target.is_some() || core.is_some() {
                    self.changing_groups.push(*group);
                }
                self.vectors.extend(source.map(|recipe| (*group, Place::Source(*sources), recipe)));
                if *sources == 0 {
                    self.vectors.extend(target.map(|recipe| (*group, Place::Target, recipe)));
                    self.cores.extend(core.map(|key| (*group, key)));
                }
                *sources += 1;
            }
        }
        self.changing_groups.sort_unstable();
        self.changing_groups.dedup();
    }
}
