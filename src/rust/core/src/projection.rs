//! One time step of a whole population: sub-kernels placed between its states, never assembled.

use crate::data::Vector;
use crate::interrupt;
use crate::kernel::{Core, Kernel};
use crate::layout::{Layout, Link, Season};
use crate::simd::{Aligned, BLOCK, InstructionSet, prefetch, sums};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

/// With more groups than this, as with hundreds of patches, a step waits on memory unless it asks ahead.
const GROUPS_IN_CACHE: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Right,
    /// With the transposed kernel, as for reproductive values.
    Left,
}

impl Direction {
    pub fn reversed(self) -> Self {
        if self == Self::Right { Self::Left } else { Self::Right }
    }
}

/// A prepared sub-kernel, and where its columns and its rows start in the population vector.
pub struct Block<'a> {
    pub kernel: &'a Kernel,
    pub from: usize,
    pub to: usize,
}

/// The same, with the sub-kernel given by its position.
pub struct Placed {
    pub kernel: usize,
    pub from: usize,
    pub to: usize,
    pub season: Season,
}

impl Placed {
    /// The sub-kernels of one parameter set, in the order of its links.
    pub fn of_level(layout: &Layout, level: usize) -> Vec<Self> {
        layout.levels[level].links.iter().map(|link| Self::of_link(layout, link)).collect()
    }

    fn of_link(layout: &Layout, &Link { kernel, from, to }: &Link) -> Self {
        let [from, to] = [from, to].map(|state| layout.states[state].offset);
        Self { kernel, from, to, season: layout.kernels[kernel].season }
    }

    /// `kernel` gives a prepared sub-kernel by its position.
    pub fn block<'a>(&self, kernel: impl Fn(usize) -> &'a Kernel) -> (Season, Block<'a>) {
        (self.season, Block { kernel: kernel(self.kernel), from: self.from, to: self.to })
    }
}

/// A projection times a weight, and where its columns and its rows start in a larger one.
pub struct Part<'a> {
    pub projection: &'a Projection,
    pub weight: f64,
    pub from: usize,
    pub to: usize,
}

/// Terms that share a core, a target and a destination. Their sources are added up first, so that
/// recruitment from twenty ages applies its core once.
#[derive(Clone, Debug)]
pub struct Group {
    pub core: Option<Arc<Core>>,
    pub target: Option<Vector>,
    pub to: Range<usize>,
    /// Each source factor, and where the state that it weighs starts.
    pub sources: Vec<(usize, Vector)>,
}

#[derive(Clone, Debug)]
pub struct Projection {
    pub set: InstructionSet,
    pub size: usize,
    pub groups: Vec<Group>,
}

/// Buffers that `apply()` reuses.
#[derive(Debug, Default)]
pub struct Workspace {
    input: Aligned,
    output: Aligned,
}

impl Workspace {
    fn zeroed(&mut self, inputs: usize, outputs: usize) -> (&mut [f64], &mut [f64]) {
        fn zeroed(buffer: &mut Aligned, count: usize) -> &mut [f64] {
            let padded = count.next_multiple_of(BLOCK);
            if buffer.len() < padded {
                *buffer = Aligned::zeros(padded);
            }
            buffer[..padded].fill(0.0);
            &mut buffer[..padded]
        }
        (zeroed(&mut self.input, inputs), zeroed(&mut self.output, outputs))
    }
}

impl Projection {
    pub fn new<'a>(set: InstructionSet, size: usize, blocks: impl IntoIterator<Item = Block<'a>>) -> Self {
        let terms = blocks.into_iter().flat_map(|Block { kernel, from, to }| {
            kernel.terms.iter().map(move |term| Group {
                core: term.core.clone(),
                target: term.target.clone(),
                to: to..to + kernel.rows,
                sources: vec![(from, term.source.clone())],
            })
        });
        Self::joining(set, size, terms)
    }

    pub fn times(&self, weight: f64) -> Part<'_> {
        Part { projection: self, weight, from: 0, to: 0 }
    }

    pub fn sum<'a>(set: InstructionSet, size: usize, parts: impl IntoIterator<Item = Part<'a>>) -> Self {
        let groups = parts.into_iter().flat_map(|Part { projection, weight, from, to }| {
            let weighted = move |(start, source): &(usize, Vector)| {
                let scaled = || Arc::new(source.iter().map(|x| x * weight).collect());
                (start + from, if weight == 1.0 { source.clone() } else { scaled() })
            };
            projection.groups.iter().map(move |group| Group {
                core: group.core.clone(),
                target: group.target.clone(),
                to: group.to.start + to..group.to.end + to,
                sources: group.sources.iter().map(weighted).collect(),
            })
        });
        Self::joining(set, size, groups)
    }

    fn joining(set: InstructionSet, size: usize, parts: impl Iterator<Item = Group>) -> Self {
        let (mut groups, mut positions) = (Vec::<Group>::new(), FxHashMap::default());
        for part in parts {
            let key = (part.to.start, part.core.as_ref().map(Arc::as_ptr), part.target.as_ref().map(Arc::as_ptr));
            let position = *positions.entry(key).or_insert(groups.len());
            match groups.get_mut(position) {
                Some(group) => group.sources.extend(part.sources),
                None => groups.push(part),
            }
        }
        Self { set, size, groups }
    }

    /// The step of one parameter set, from the model's prepared sub-kernels.
    pub fn of_level<'a>(
        set: InstructionSet,
        layout: &Layout,
        level: usize,
        kernel: impl Fn(usize) -> &'a Kernel,
    ) -> Self {
        let blocks = layout.levels[level].links.iter().map(|link| Placed::of_link(layout, link).block(&kernel));
        Self::of_step(set, layout.size(), blocks)
    }

    /// The sum of some sub-kernels, whatever their seasons.
    pub fn of_links<'a, 'l>(
        set: InstructionSet,
        layout: &Layout,
        links: impl Iterator<Item = &'l Link>,
        kernel: impl Fn(usize) -> &'a Kernel,
    ) -> Self {
        Self::new(set, layout.size(), links.map(|link| Placed::of_link(layout, link).block(&kernel).1))
    }

    /// One projection that holds a population in each phase of a cycle, and moves each to the next.
    pub fn through_phases(steps: &[&Self]) -> Self {
        let size = steps[0].size;
        let parts = steps.iter().enumerate().map(|(phase, &projection)| Part {
            projection,
            weight: 1.0,
            from: phase * size,
            to: (phase + 1) % steps.len() * size,
        });
        Self::sum(steps[0].set, size * steps.len(), parts)
    }

    /// The same step, which only the share `kept` of the individuals in each cell take.
    pub fn thinned(&self, kept: &[f64]) -> Self {
        let mut groups = self.groups.clone();
        for (from, source) in groups.iter_mut().flat_map(|group| &mut group.sources) {
            *source = Arc::new(source.iter().zip(&kept[*from..]).map(|(weight, kept)| weight * kept).collect());
        }
        Self { groups, ..*self }
    }

    pub fn plus(&self, other: &Self) -> Self {
        Self { groups: [&self.groups[..], &other.groups].concat(), ..*self }
    }

    /// Gives `visit` the rows and entries of one column. A row may come once for each term.
    pub fn visit_column(&self, col: usize, mut visit: impl FnMut(usize, f64)) {
        for group in &self.groups {
            for (own, weight) in group
                .sources
                .iter()
                .filter_map(|(from, source)| col.checked_sub(*from).and_then(|own| Some((own, *source.get(own)?))))
            {
                let rows = group.core.as_ref().map_or(0..group.to.len(), |core| core.reach(own));
                let mut values = vec![1.0; rows.len()];
                group.core.iter().for_each(|core| core.column(&mut core.program.runner(self.set), own, &mut values));
                for (row, value) in rows.zip(values) {
                    visit(
                        group.to.start + row,
                        weight * value * group.target.as_ref().map_or(1.0, |target| target[row]),
                    );
                }
            }
        }
    }

    /// A rough cost of one `apply()`, for deciding on threads and methods.
    pub fn nanoseconds(&self) -> f64 {
        let cost = |group: &Group| {
            let cells = group.core.as_ref().map_or(0, |core| core.cells());
            let sources: usize = group.sources.iter().map(|(_, source)| source.len()).sum();
            30.0 + 0.1 * cells as f64 + 0.5 * (sources + group.to.len()) as f64
        };
        self.groups.iter().map(cost).sum::<f64>() + self.size as f64
    }

    /// About how many entries one `apply()` reads.
    pub fn cells(&self) -> usize {
        self.groups.iter().map(|group| group.core.as_ref().map_or(group.to.len(), |core| core.cells())).sum()
    }

    /// `K n`, or `K' n`.
    pub fn product(&self, direction: Direction, n: &[f64]) -> Vec<f64> {
        let mut next = vec![0.0; self.size];
        self.apply(direction, n, &mut next, &mut Workspace::default());
        next
    }

    /// Writes `K n`, or `K' n`, to `next`.
    pub fn apply(&self, direction: Direction, n: &[f64], next: &mut [f64], workspace: &mut Workspace) {
        interrupt::count_work(self.size);
        next.fill(0.0);
        for (position, group) in self.groups.iter().enumerate() {
            if self.groups.len() > GROUPS_IN_CACHE {
                self.prefetch_after(position);
            }
            match direction {
                _ if group.sources.is_empty() => {}
                Direction::Right => group.apply(self.set, n, &mut next[group.to.clone()], workspace),
                Direction::Left => group.apply_transposed(self.set, &n[group.to.clone()], next, workspace),
            }
        }
    }

    /// Each pointer on the way to a group's numbers is fetched a little before what it leads to.
    fn prefetch_after(&self, position: usize) {
        let [next, second, _, fourth, ..] = &self.groups[position + 1..] else { return };
        prefetch(&fourth.sources[..]);
        fourth.core.as_deref().inspect(|&core| prefetch(core));
        second.sources.iter().for_each(|(_, source)| prefetch::<Vec<f64>>(source));
        next.sources.iter().for_each(|(_, source)| prefetch(&source[..]));
        next.core.as_deref().inspect(|core| core.prefetch());
    }
}

impl Group {
    /// Adds what the population `n` sends to `arrivals`, which are the cells of the destination.
    pub fn apply(&self, set: InstructionSet, n: &[f64], arrivals: &mut [f64], workspace: &mut Workspace) {
        if self.is_diagonal() {
            return self
                .sources
                .iter()
                .for_each(|(from, source)| sums::add_product(set, arrivals, source, &n[*from..]));
        }
        let Some(core) = &self.core else {
            let total =
                self.sources.iter().map(|(from, source)| sums::dot(set, source, &n[*from..][..source.len()])).sum();
            match &self.target {
                Some(target) => sums::add_scaled(set, arrivals, total, target),
                None => arrivals.iter_mut().for_each(|count| *count += total),
            }
            return;
        };
        let (weights, moved) = workspace.zeroed(core.cols, core.rows);
        for (from, source) in &self.sources {
            sums::add_product(set, weights, source, &n[*from..]);
        }
        core.apply(set, false, weights, moved);
        self.add_weighted_by_target(set, arrivals, moved);
    }

    /// Adds to `next` what each source expects of the `values` of the destination's cells.
    pub fn apply_transposed(&self, set: InstructionSet, values: &[f64], next: &mut [f64], workspace: &mut Workspace) {
        if self.is_diagonal() {
            return self
                .sources
                .iter()
                .for_each(|(from, source)| sums::add_product(set, &mut next[*from..], source, values));
        }
        let Some(core) = &self.core else {
            let total =
                self.target.as_ref().map_or_else(|| sums::total(set, values), |target| sums::dot(set, target, values));
            self.sources.iter().for_each(|(from, source)| sums::add_scaled(set, &mut next[*from..], total, source));
            return;
        };
        let (weights, expected) = workspace.zeroed(core.rows, core.cols);
        self.add_weighted_by_target(set, weights, values);
        core.apply(set, true, weights, expected);
        for (from, source) in &self.sources {
            sums::add_product(set, &mut next[*from..], source, expected);
        }
    }

    /// Such a group, as in each step of a delay, needs no buffers.
    pub fn is_diagonal(&self) -> bool {
        self.target.is_none() && self.core.as_ref().is_some_and(|core| core.is_identity())
    }

    fn add_weighted_by_target(&self, set: InstructionSet, sum: &mut [f64], values: &[f64]) {
        match &self.target {
            Some(target) => sums::add_product(set, sum, target, values),
            None => sums::add_scaled(set, sum, 1.0, values),
        }
    }
}
