//! Gathers the sub-kernels of reproduction into the broods of each cell.

use super::individual::{Brood, Individual, Law};
use crate::builder::Builder;
use crate::field::Shape;
use crate::graph::NodeId;
use crate::kernel::Kernel;
use crate::projection::{Direction, Placed, Projection};
use crate::simd::InstructionSet;
use rustc_hash::FxHashMap;

/// How the offspring of a sub-kernel come.
#[derive(Clone, Copy)]
pub struct Habit {
    pub law: Law,
    pub needs_survival: bool,
    /// Sub-kernels that leave one state with the same number give one brood.
    pub event: usize,
}

/// What a life cycle names for each column of a sub-kernel. It is NaN if it varies down a column.
#[derive(Clone, Default)]
pub struct NamedRates {
    pub chance: Option<Vec<f64>>,
    pub dispersion: Option<Vec<f64>>,
}

impl NamedRates {
    /// The sub-kernel must have been built.
    pub fn of(builder: &Builder, kernel: usize) -> Self {
        let (plan, cols) = (&builder.plan.kernels[kernel], builder.plan.layout.kernels[kernel].cols);
        let columns = |node: NodeId| {
            let field = builder.field(node).filter(|field| matches!(field.shape(), Shape::Scalar | Shape::Source));
            (0..cols).map(|col| field.map_or(f64::NAN, |field| field.at(0, col))).collect()
        };
        Self { chance: plan.breeding.map(columns), dispersion: plan.dispersion.map(columns) }
    }

    /// Two kernels may each have their own rate under one name.
    fn has_chance_of(&self, other: &Self) -> bool {
        let mut pairs = self.chance.iter().flatten().zip(other.chance.iter().flatten());
        !pairs.any(|(a, b)| (a - b).abs() > 1e-9 * a.abs())
    }
}

/// At most one brood of each state. Most models have one layer, and those with clones two.
pub struct Layer {
    pub offspring: Projection,
    /// The positions of its sub-kernels among those that were placed.
    pub links: Vec<usize>,
    /// Those of them that give a chance of breeding to the cells of their state.
    pub chance_links: Vec<usize>,
}

pub struct Broods {
    pub layers: Vec<Layer>,
    /// Cell by cell, a brood for each layer.
    broods: Vec<Brood>,
}

impl Broods {
    /// `describe` gives what is known of a sub-kernel that reproduces.
    pub fn new<'a>(
        (set, size): (InstructionSet, usize),
        placed: &[Placed],
        kernel: impl Fn(usize) -> &'a Kernel,
        describe: impl Fn(usize) -> Option<(Habit, NamedRates)>,
    ) -> Self {
        Self::counting(set, &vec![1.0; size], placed, kernel, describe)
    }

    /// The same, where an offspring in each cell is counted with some chance. That thins a brood, and keeps its law.
    pub(super) fn counting<'a>(
        set: InstructionSet,
        chances: &[f64],
        placed: &[Placed],
        kernel: impl Fn(usize) -> &'a Kernel,
        describe: impl Fn(usize) -> Option<(Habit, NamedRates)>,
    ) -> Self {
        let size = chances.len();
        let mut by_state: FxHashMap<usize, Vec<(Habit, NamedRates, usize)>> = FxHashMap::default();
        let mut links: Vec<Vec<usize>> = Vec::new();
        for (link, own) in placed.iter().enumerate() {
            let Some((habit, named)) = describe(own.kernel) else { continue };
            let known = by_state.entry(own.from).or_default();
            let same = known.iter().position(|other| other.0.event == habit.event && other.1.has_chance_of(&named));
            let layer = same.unwrap_or(known.len());
            known.extend(same.is_none().then_some((habit, named, link)));
            links.resize(links.len().max(layer + 1), Vec::new());
            links[layer].push(link);
        }
        let block = |&link: &usize| placed[link].block(&kernel).1;
        let layer = |links: Vec<usize>| Layer {
            offspring: Projection::new(set, size, links.iter().map(block)),
            links,
            chance_links: Vec::new(),
        };
        let mut layers: Vec<Layer> = links.into_iter().map(layer).collect();
        let means: Vec<_> = layers.iter().map(|own| own.offspring.product(Direction::Left, chances)).collect();
        let none =
            Brood { law: Law::Poisson, needs_survival: false, mean: 0.0, chance: None, dispersion: f64::INFINITY };
        let mut broods = vec![none; size * layers.len()];
        for (from, known) in by_state {
            for (layer, (Habit { law, needs_survival, .. }, named, link)) in known.into_iter().enumerate() {
                layers[layer].chance_links.extend(named.chance.is_some().then_some(link));
                for col in 0..kernel(placed[link].kernel).cols {
                    let mean = means[layer][from + col];
                    let chance = named.chance.as_ref().map(|chances| chances[col]);
                    let dispersion = named.dispersion.as_ref().filter(|_| mean > 0.0).map(|own| own[col]);
                    broods[(from + col) * means.len() + layer] =
                        Brood { law, needs_survival, mean, chance, dispersion: dispersion.unwrap_or(f64::INFINITY) };
                }
            }
        }
        Self { layers, broods }
    }

    pub fn individual(&self, cell: usize, survival: f64) -> Individual<'_> {
        Individual { survival, broods: &self.broods[cell * self.layers.len()..][..self.layers.len()] }
    }
}
