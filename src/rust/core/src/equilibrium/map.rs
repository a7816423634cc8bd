//! One step of a deterministic, density-dependent model, from any population.
//!
//! A population is cut into components: sets of states that exchange individuals. Two sexes are one component, and two
//! competing species are two. The solvers hold the components of some parameter sets, end to end.

use super::sums::{is_felt_through_many_sums, is_felt_through_one_sum};
use crate::builder::{Builder, Halt, Inputs, Past, Stepper};
use crate::error::Result;
use crate::graph::{Needs, NodeId};
use crate::layout::{Layout, Link, kernels_of};
use crate::projection::{Block, Direction, Projection, Workspace};
use crate::simd::{InstructionSet, sums};
use crate::solve::{Eigenpair, dominant, reached_from};
use crate::threads::Threads;
use std::ops::Range;
use std::rc::Rc;

/// Gets the answer to the call at which a build halted, and gives it to the builder.
pub type Ask<'a> = &'a mut dyn FnMut(&mut Builder, NodeId, Inputs) -> Result<()>;

pub struct Component {
    pub set: usize,
    /// Its place in the solvers' vector, and that of each of its states.
    pub cells: Range<usize>,
    pub states: Vec<Range<usize>>,
    /// Where each of those states starts in the whole population.
    offsets: Vec<usize>,
    kernels: Vec<usize>,
    /// Between cells that are counted from its own first.
    links: Vec<Link>,
}

pub struct Map<'a> {
    pub builder: &'a mut Builder,
    ask: Ask<'a>,
    /// The populations of all parameter sets, in the layout's order. Kernels read this.
    pub whole: Vec<f64>,
    pub components: Rc<[Component]>,
    /// Whether the cells that a population never reaches are left out of its eigenvector.
    pub keeps_empty: bool,
    /// Whether only the shares of the population matter, so that each component is scaled to one.
    pub is_scaled: bool,
    /// Whether the kernels in focus read the population through one weighted sum alone.
    pub has_one_sum: bool,
    /// Whether they read many, as where each patch crowds itself. Their eigenvectors are then too sensitive to follow.
    pub has_many_sums: bool,
    /// Those of all components, between cells of the solvers' vector.
    links: Vec<Link>,
    builds: usize,
    stepper: Option<Stepper>,
    workspace: Workspace,
}

/// The states of one parameter set, grouped by component.
pub fn joined_states(layout: &Layout, set: usize) -> Vec<Vec<usize>> {
    let mut leaders: Vec<usize> = (0..layout.states.len()).collect();
    let leader = |leaders: &mut [usize], mut state: usize| {
        while leaders[state] != state {
            leaders[state] = leaders[leaders[state]];
            state = leaders[state];
        }
        state
    };
    for link in &layout.levels[set].links {
        let (from, to) = (leader(&mut leaders, link.from), leader(&mut leaders, link.to));
        leaders[from.max(to)] = from.min(to);
    }
    let mut groups = vec![Vec::new(); leaders.len()];
    (0..leaders.len()).for_each(|state| groups[leader(&mut leaders, state)].push(state));
    groups.retain(|group| !group.is_empty());
    groups
}

impl Component {
    fn new(builder: &Builder, set: usize, members: &[usize], first: usize) -> Self {
        let layout = &builder.plan.layout;
        let (mut places, mut states, mut end) = (vec![None; layout.states.len()], Vec::new(), first);
        for &state in members {
            places[state] = Some(end - first);
            states.push(end..end + layout.states[state].cells);
            end += layout.states[state].cells;
        }
        let own = |link: &Link| Some(Link { kernel: link.kernel, from: places[link.from]?, to: places[link.to]? });
        let links: Vec<Link> = builder.links_of(set).iter().filter_map(own).collect();
        let kernels = kernels_of(&links);
        let offsets = members.iter().map(|&state| set * layout.size() + layout.states[state].offset).collect();
        Self { set, cells: first..end, states, offsets, kernels, links }
    }

    /// Its cells in the whole population.
    pub fn places(&self) -> impl Iterator<Item = usize> {
        self.states.iter().zip(&self.offsets).flat_map(|(state, &offset)| offset..offset + state.len())
    }

    pub fn size(&self, x: &[f64]) -> f64 {
        x[self.cells.clone()].iter().sum()
    }

    pub fn resize(&self, x: &mut [f64], size: f64) {
        let ratio = size / self.size(x);
        x[self.cells.clone()].iter_mut().for_each(|count| *count *= ratio);
    }
}

impl<'a> Map<'a> {
    /// Nothing is in focus yet.
    pub fn new(builder: &'a mut Builder, ask: Ask<'a>, whole: Vec<f64>) -> Self {
        let (components, workspace) = (Rc::from([]), Workspace::default());
        let (keeps_empty, is_scaled, has_one_sum, has_many_sums) = (false, false, false, false);
        Self {
            builder,
            ask,
            whole,
            components,
            keeps_empty,
            is_scaled,
            has_one_sum,
            has_many_sums,
            links: Vec::new(),
            builds: 0,
            stepper: None,
            workspace,
        }
    }

    pub fn set(&self) -> InstructionSet {
        self.builder.set
    }

    pub fn sets(&self) -> usize {
        self.builder.plan.layout.levels.len()
    }

    /// Turns to these parameter sets, and gives their population. The others stay as they are.
    pub fn focus(&mut self, sets: Range<usize>) -> Vec<f64> {
        let plan = &self.builder.plan;
        let mut components = Vec::<Component>::new();
        for set in sets {
            for mut members in joined_states(&plan.layout, set) {
                members.retain(|&state| !self.builder.skips_delays || plan.layout.states[state].wait.is_none());
                let first = components.last().map_or(0, |last| last.cells.end);
                components.push(Component::new(self.builder, set, &members, first));
            }
        }
        // A sum over the population of a later season is not linear in that of the census.
        self.has_one_sum =
            !plan.reads_seasons && matches!(&components[..], [only] if is_felt_through_one_sum(plan, &only.kernels));
        self.has_many_sums =
            matches!(&components[..], [only] if !self.has_one_sum && is_felt_through_many_sums(plan, &only.kernels));
        let placed = |own: &Component, link: &Link| Link {
            from: own.cells.start + link.from,
            to: own.cells.start + link.to,
            ..*link
        };
        self.links = components.iter().flat_map(|own| own.links.iter().map(move |link| placed(own, link))).collect();
        self.components = components.into();
        self.gathered(&self.whole)
    }

    /// Says whether the next `focus()` has the waiting states, or passes on at once what they would hold back.
    pub fn set_delays(&mut self, has_delays: bool) {
        self.builder.skips_delays = !has_delays;
        if self.stepper.is_some() {
            self.step_in_place();
        }
    }

    /// The cells in focus, from a vector in the layout's order.
    pub fn gathered(&self, whole: &[f64]) -> Vec<f64> {
        let states = self.components.iter().flat_map(|own| own.states.iter().zip(&own.offsets));
        states.flat_map(|(state, &offset)| &whole[offset..][..state.len()]).copied().collect()
    }

    /// Writes the cells in focus to the whole population.
    pub fn place(&mut self, x: &[f64]) {
        for (state, &offset) in self.components.iter().flat_map(|own| own.states.iter().zip(&own.offsets)) {
            self.whole[offset..][..state.len()].copy_from_slice(&x[state.clone()]);
        }
    }

    pub fn all(&self) -> Vec<usize> {
        (0..self.components.len()).collect()
    }

    /// The kernel of each of some components, at the population `x`.
    pub fn projections(&mut self, x: &[f64], which: &[usize]) -> Result<Vec<Projection>> {
        self.projections_after(None, x, which)
    }

    fn projections_after(&mut self, past: Option<&Past>, x: &[f64], which: &[usize]) -> Result<Vec<Projection>> {
        self.place(x);
        self.builder.forget();
        // R's answers are kept by step, so each build is a step of its own.
        self.builds += 1;
        let inputs = Inputs { step: self.builds, population: &self.whole, past, ..Inputs::default() };
        let kernels: Vec<usize> = which.iter().flat_map(|&own| &self.components[own].kernels).copied().collect();
        let build = if past.is_some() { Builder::build_step } else { Builder::build };
        while let Err(halt) = build(self.builder, &kernels, inputs, Threads::ONE) {
            match halt {
                Halt::Problem(problem) => return Err(*problem),
                Halt::Call(node) => (self.ask)(self.builder, node, inputs)?,
            }
        }
        let builder = &*self.builder;
        let block = |&Link { kernel, from, to }: &Link| {
            (builder.plan.layout.kernels[kernel].season, Block { kernel: builder.kernel(kernel), from, to })
        };
        let projection =
            |own: &Component| Projection::of_step(builder.set, own.cells.len(), own.links.iter().map(block));
        Ok(which.iter().map(|&own| projection(&self.components[own])).collect())
    }

    /// From now on, products overwrite their kernels in place. Every kernel must have been built once.
    pub fn step_in_place(&mut self) {
        self.stepper = Some(Stepper::new(self.builder, Needs::VARYING));
    }

    fn product_in_place(&mut self, at: &[f64], x: &[f64], which: &[usize], image: &mut [f64]) -> Option<()> {
        self.place(at);
        let inputs = Inputs { population: &self.whole, ..Inputs::FIRST_STEP };
        if which.len() > 1 && which.len() == self.components.len() {
            // Together they compute once what they share, such as shade. No component has this key.
            let key = self.components[0].offsets[0] + self.whole.len() * which.len();
            let part = self.stepper.as_mut()?.part(key, x.len(), &self.links, inputs)?;
            part.apply(Direction::Right, x, image, &mut self.workspace);
            return Some(());
        }
        for Component { cells, offsets, links, .. } in which.iter().map(|&own| &self.components[own]) {
            let part = self.stepper.as_mut()?.part(offsets[0], cells.len(), links, inputs)?;
            part.apply(Direction::Right, &x[cells.clone()], &mut image[cells.clone()], &mut self.workspace);
        }
        Some(())
    }

    /// The part of `K(at) x` that depends on `at`, for a lone component. `None` where only `product()` will do.
    pub fn changing_product(&mut self, at: &[f64], x: &[f64]) -> Option<Vec<f64>> {
        self.place(at);
        let (own, inputs) = (&self.components[0], Inputs { population: &self.whole, ..Inputs::FIRST_STEP });
        let part = self.stepper.as_mut()?.part(own.offsets[0], x.len(), &own.links, inputs)?;
        let mut image = vec![0.0; x.len()];
        part.apply_changing(x, &mut image, &mut self.workspace);
        Some(image)
    }

    /// `K(at) x` in some components, and `x` in the rest.
    pub fn product(&mut self, at: &[f64], x: &[f64], which: &[usize]) -> Result<Vec<f64>> {
        let mut image = x.to_vec();
        if self.product_in_place(at, x, which, &mut image).is_some() {
            return Ok(image);
        }
        let projections = self.projections(at, which)?;
        Ok(self.moved_by(&projections, x, which))
    }

    fn moved_by(&mut self, projections: &[Projection], x: &[f64], which: &[usize]) -> Vec<f64> {
        let mut image = x.to_vec();
        for (projection, &own) in projections.iter().zip(which) {
            let cells = &self.components[own].cells;
            projection.apply(Direction::Right, &x[cells.clone()], &mut image[cells.clone()], &mut self.workspace);
        }
        image
    }

    /// The same, scaled if the model is. `None` where the model cannot be built, as a rate that is linear in density
    /// cannot be at every size.
    pub fn step_at(&mut self, at: &[f64], x: &[f64], which: &[usize]) -> Option<Vec<f64>> {
        let image = self.product(at, x, which).ok()?;
        self.scaled(image, which)
    }

    /// As `step()`, where lagged terms have a `past`, which the step then joins.
    pub fn step_with_past(&mut self, x: &[f64], which: &[usize], past: &mut Past) -> Option<Vec<f64>> {
        let projections = self.projections_after(Some(past), x, which).ok()?;
        self.builder.remember(past);
        let image = self.moved_by(&projections, x, which);
        self.scaled(image, which)
    }

    fn scaled(&self, mut image: Vec<f64>, which: &[usize]) -> Option<Vec<f64>> {
        if self.is_scaled {
            which.iter().for_each(|&own| self.components[own].resize(&mut image, 1.0));
        }
        sums::rough_total(self.set(), &image).is_finite().then_some(image)
    }

    pub fn step(&mut self, x: &[f64], which: &[usize]) -> Option<Vec<f64>> {
        self.step_at(x, x, which)
    }

    /// The growth rate and the stable structure of some components' kernels at `x`.
    pub fn pairs(&mut self, x: &[f64], which: &[usize]) -> Option<Vec<Eigenpair>> {
        let projections = self.projections(x, which).ok()?;
        let pair = |(projection, &own): (&Projection, &usize)| {
            let counts = &x[self.components[own].cells.clone()];
            if self.keeps_empty && counts.contains(&0.0) && counts.iter().any(|&count| count > 0.0) {
                return dominant(&projection.thinned(&reached_from(projection, counts)), Direction::Right).ok();
            }
            dominant(projection, Direction::Right).ok()
        };
        projections.iter().zip(which).map(pair).collect()
    }

    /// As `rate()`. Where every cell is filled and stays as it is, the rate is plain without an eigenvector.
    pub fn resting_rate(&mut self, x: &[f64], own: usize) -> f64 {
        let component = &self.components.clone()[own];
        let rests = |after: &Vec<f64>| component.cells.clone().all(|cell| (after[cell] / x[cell] - 1.0).abs() < 1e-9);
        match self.product(x, x, &[own]).ok().filter(rests) {
            Some(after) => component.size(&after) / component.size(x),
            None => self.rate(x, own),
        }
    }

    /// The growth rate of one component at `x`, or NaN.
    pub fn rate(&mut self, x: &[f64], own: usize) -> f64 {
        self.pairs(x, &[own]).map_or(f64::NAN, |pairs| pairs[0].value)
    }
}

pub fn is_near(values: &[f64], reference: &[f64], tolerance: f64) -> bool {
    let gap: f64 = values.iter().zip(reference).map(|(value, reference)| (value - reference).abs()).sum();
    gap <= tolerance * reference.iter().map(|value| value.abs()).sum::<f64>()
}

pub fn times(x: &[f64], factor: f64) -> Vec<f64> {
    x.iter().map(|value| value * factor).collect()
}

/// Positive numbers without a pattern, so that no symmetry of a model hides anything from them.
pub fn irregular(count: usize) -> Vec<f64> {
    (1..=count).map(|i| 0.1 + ((i as f64).powi(2) * 0.618_033_988_749_895).fract()).collect()
}
