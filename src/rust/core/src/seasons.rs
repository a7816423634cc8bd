//! A step that is the product of its seasons. The product is one core, which is never assembled, so every solver takes
//! it as it would any other projection.

use crate::kernel::Core;
use crate::layout::Season;
use crate::projection::{Block, Direction, Group, Projection, Workspace};
use crate::simd::{InstructionSet, sums};
use std::sync::Arc;

impl Projection {
    /// The step that these sub-kernels make up, each in its season.
    pub fn of_step<'a>(
        set: InstructionSet,
        size: usize,
        blocks: impl IntoIterator<Item = (Season, Block<'a>)>,
    ) -> Self {
        let mut blocks = blocks.into_iter().peekable();
        match blocks.peek().map_or(1, |(season, _)| season.count) {
            1 => Self::new(set, size, blocks.map(|(_, block)| block)),
            count => Self::in_sequence(Self::of_seasons(set, size, count, blocks)),
        }
    }

    /// A projection for each of `count` seasons.
    pub fn of_seasons<'a>(
        set: InstructionSet,
        size: usize,
        count: usize,
        blocks: impl IntoIterator<Item = (Season, Block<'a>)>,
    ) -> Vec<Self> {
        let mut by_season: Vec<Vec<Block>> = (0..count).map(|_| Vec::new()).collect();
        blocks.into_iter().for_each(|(season, block)| by_season[season.position].push(block));
        by_season.into_iter().map(|blocks| Self::new(set, size, blocks)).collect()
    }

    /// The product in which the first acts first.
    pub fn in_sequence(mut seasons: Vec<Self>) -> Self {
        let Self { set, size, .. } = seasons[0];
        if seasons.len() == 1 {
            return seasons.remove(0);
        }
        let core = Some(Arc::new(Core::of_seasons(seasons)));
        Self {
            set,
            size,
            groups: vec![Group { core, target: None, to: 0..size, sources: vec![(0, vec![1.0; size].into())] }],
        }
    }

    /// The seasons of a step that `in_sequence()` made, or else the step itself.
    pub fn seasons(&self) -> &[Self] {
        let core = self.groups.first().and_then(|group| group.core.as_ref());
        core.and_then(|core| core.seasons()).unwrap_or(std::slice::from_ref(self))
    }

    /// The part of a step that involves a birth: the whole step less that of survival, without the subtraction. It is
    /// summed over the season of the first birth.
    pub fn births_over(survival: &[Self], reproduction: &[Self]) -> Self {
        let Self { set, size, .. } = survival[0];
        let first_born_in = |season: usize| {
            let later = (season + 1..survival.len()).map(|own| survival[own].plus(&reproduction[own]));
            let earlier = survival[..season].iter().chain([&reproduction[season]]).cloned();
            Self::in_sequence(earlier.chain(later).collect()).groups
        };
        let seasons = (0..survival.len()).filter(|&season| !reproduction[season].groups.is_empty());
        Self { set, size, groups: seasons.flat_map(first_born_in).collect() }
    }

    /// The vector that each season meets on its way through the step: the population before it or, going `Left`, the
    /// values after it. They are in the order of the seasons.
    pub fn in_each_season(&self, direction: Direction, vector: &[f64]) -> Vec<Vec<f64>> {
        let mut vectors = vec![vector.to_vec()];
        for season in in_order(self.seasons(), direction).take(self.seasons().len() - 1) {
            vectors.push(season.product(direction, &vectors[vectors.len() - 1]));
        }
        if direction == Direction::Left {
            vectors.reverse();
        }
        vectors
    }
}

/// The order in which seasons act on a vector.
fn in_order(seasons: &[Projection], direction: Direction) -> impl Iterator<Item = &Projection> {
    let last = seasons.len() - 1;
    (0..=last).map(move |own| &seasons[if direction == Direction::Right { own } else { last - own }])
}

/// Adds the product of the seasons, or its transpose, times `weights` to `out`. Either may be longer than the product.
pub fn apply(seasons: &[Projection], direction: Direction, weights: &[f64], out: &mut [f64]) {
    let Projection { set, size, .. } = seasons[0];
    let (mut now, mut next, mut workspace) = (weights[..size].to_vec(), vec![0.0; size], Workspace::default());
    for season in in_order(seasons, direction) {
        season.apply(direction, &now, &mut next, &mut workspace);
        std::mem::swap(&mut now, &mut next);
    }
    sums::add_scaled(set, &mut out[..size], 1.0, &now);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::tests::matrix;

    #[test]
    fn seasons_act_in_order_and_births_are_the_rest_of_the_step() {
        let survival = [matrix(&[0.5, 0.25, 0.0, 0.5]), matrix(&[0.5, 0.0, 0.0, 0.75])];
        let reproduction = [matrix(&[0.0, 0.0, 2.0, 0.0]), matrix(&[0.0, 0.0, 4.0, 0.0])];
        let whole = Projection::in_sequence(survival.iter().zip(&reproduction).map(|(p, f)| p.plus(f)).collect());
        assert_eq!(whole.product(Direction::Right, &[4.0, 0.0]), [5.0, 0.75]);
        assert_eq!(whole.product(Direction::Left, &[1.0, 0.0]), [1.25, 3.0]);
        let births = Projection::births_over(&survival, &reproduction);
        let parts = births.plus(&Projection::in_sequence(survival.to_vec()));
        assert_eq!(parts.product(Direction::Right, &[4.0, 8.0]), whole.product(Direction::Right, &[4.0, 8.0]));
    }
}
