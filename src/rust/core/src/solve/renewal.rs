//! A start for power iteration in a long line of states, such as ages, from the Euler–Lotka equation.
//!
//! Power iteration moves individuals on by one state a step, so it needs as many steps as there are ages. Write the
//! kernel as L + B, where L leads onward along the line and B leads back, as births do. One sweep down the line then
//! applies `(λ − L)⁻¹`, and λ is the rate at which `B (λ − L)⁻¹` exactly replaces each generation.

use super::bounds::{Convergence, Iterate, NEGLIGIBLE};
use super::with_fundamental;
use crate::error::Result;
use crate::interrupt;
use crate::projection::{Direction, Group, Projection, Workspace};
use crate::simd::sums;
use std::collections::BTreeMap;
use std::ops::Range;

/// Power iteration is as fast along a shorter line.
const SHORTEST_LINE: usize = 12;

/// At most this share of the states may keep individuals from step to step, since each such state needs a solve.
const MOST_STAYING: f64 = 0.2;

const MAX_GENERATIONS: usize = 200;

/// Progress is judged over this many generations.
const WINDOW: usize = 12;

struct State {
    cells: Range<usize>,
    /// From earlier states.
    arrivals: Vec<Group>,
    /// Within the state, whose cells it counts from zero.
    stays: Projection,
}

struct Line {
    states: Vec<State>,
    births: Projection,
    direction: Direction,
}

/// A vector near the dominant eigenvector, if the projection is such a line.
pub(super) fn stable_vector(projection: &Projection, direction: Direction) -> Option<Vec<f64>> {
    let line = Line::new(projection, direction)?;
    let births = line.births.product(direction, &vec![1.0; projection.size]);
    let mut births = sums::total(projection.set, &births).is_normal().then(|| Iterate::new(projection.set, births))?;
    let (mut rate, mut last_good, mut generation_length) = (1.0f64, None, 1.0);
    let (mut convergence, mut error, mut earlier_error) = (Convergence::new(), f64::INFINITY, f64::INFINITY);
    let mut population = Vec::new();
    for generation in 1..=MAX_GENERATIONS {
        let replace = |born: &[f64], next: &mut [f64]| {
            let alive = line.sweep(rate, born)?;
            next.copy_from_slice(&line.births.product(direction, &alive));
            if error > 1e-2 {
                let parents_ages = line.births.product(direction, &line.sweep(rate, &alive)?);
                generation_length =
                    rate * sums::total(projection.set, &parents_ages) / sums::total(projection.set, next);
            }
            population = alive;
            Ok(())
        };
        match births.step(replace) {
            Ok(growth) if growth.total > 0.0 && generation_length.is_normal() => {
                // Newton's method, for the log of the growth in a generation against the log of the rate.
                let step = growth.total.ln() / generation_length;
                (last_good, error) = (Some(rate), growth.spread().max(growth.total.ln().abs()));
                rate *= step.exp();
                if convergence.is_reached(growth.spread().max(4.0 * step.abs())) {
                    break;
                }
            }
            // Below the rate at which the last age keeps its members, the sweep has no end.
            _ => rate = last_good.map_or(4.0 * rate, |good: f64| (good * rate).sqrt()),
        }
        if generation % WINDOW == 0 && error >= 0.1 * std::mem::replace(&mut earlier_error, error) {
            break;
        }
    }
    // A cruder vector may be all but empty where the eigenvector is not.
    (error < 1e-6 && !line.has_lasting_state(rate, &population)).then_some(population)
}

impl Line {
    fn new(projection: &Projection, direction: Direction) -> Option<Self> {
        if projection.groups.len() < SHORTEST_LINE {
            return None;
        }
        let (set, ranges) = (projection.set, states_in_order(projection));
        let places: BTreeMap<usize, usize> = ranges.iter().map(|cells| cells.start).zip(0..).collect();
        let state = |cells: Range<usize>| State {
            arrivals: Vec::new(),
            stays: Projection { set, size: cells.len(), groups: Vec::new() },
            cells,
        };
        let mut states: Vec<State> = ranges.into_iter().map(state).collect();
        let mut births = Projection { set, size: projection.size, groups: Vec::new() };
        for group in &projection.groups {
            let to = places[&group.to.start];
            let part = |is_chosen: &dyn Fn(usize) -> bool| {
                let sources: Vec<_> =
                    group.sources.iter().filter(|(from, _)| is_chosen(places[from])).cloned().collect();
                let (core, target) = (group.core.clone(), group.target.clone());
                (!sources.is_empty()).then(|| Group { core, target, to: group.to.clone(), sources })
            };
            births.groups.extend(part(&|from| from > to || to == 0));
            states[to].arrivals.extend(part(&|from| from < to));
            states[to].stays.groups.extend(part(&|from| from == to && to > 0).map(|mut group| {
                group.to = 0..group.to.len();
                group.sources.iter_mut().for_each(|(from, _)| *from = 0);
                group
            }));
        }
        let staying = states.iter().filter(|state| !state.stays.groups.is_empty()).count();
        let is_line = states.len() >= SHORTEST_LINE && staying as f64 <= MOST_STAYING * states.len() as f64;
        is_line.then_some(Self { states, births, direction })
    }

    /// Whether cells that the `population` leaves empty keep their members at `rate` or more, as a last age that never
    /// breeds may. The dominant eigenvalue is then theirs.
    fn has_lasting_state(&self, rate: f64, population: &[f64]) -> bool {
        let least = 1e30 * NEGLIGIBLE * sums::total(self.births.set, population);
        self.states.iter().filter(|state| !state.stays.groups.is_empty()).any(|State { cells, stays, .. }| {
            let (ones, stays) = (vec![1.0; cells.len()], stays.thinned(&vec![1.0 / rate; cells.len()]));
            population[cells.clone()].iter().any(|&count| count < least)
                && with_fundamental(&stays, None, |lives| lives.times(Direction::Left, &ones)).is_err()
        })
    }

    /// `(rate − L)⁻¹ born`, or the same with the transpose of L.
    fn sweep(&self, rate: f64, born: &[f64]) -> Result<Vec<f64>> {
        interrupt::count_work(born.len());
        let (set, is_right) = (self.births.set, self.direction == Direction::Right);
        let (mut alive, mut own, mut workspace) = (born.to_vec(), Vec::new(), Workspace::default());
        for place in 0..self.states.len() {
            let state = &self.states[if is_right { place } else { self.states.len() - 1 - place }];
            alive[state.cells.clone()].clone_into(&mut own);
            if is_right {
                state.arrivals.iter().for_each(|group| group.apply(set, &alive, &mut own, &mut workspace));
            }
            // Products of smaller numbers would be subnormal, which is slow.
            own.iter_mut().for_each(|count| *count = if *count < 1e-280 { 0.0 } else { *count / rate });
            if !state.stays.groups.is_empty() {
                let stays = state.stays.thinned(&vec![1.0 / rate; own.len()]);
                own = with_fundamental(&stays, None, |lives| lives.times(self.direction, &own))?;
            }
            alive[state.cells.clone()].copy_from_slice(&own);
            if !is_right {
                state.arrivals.iter().for_each(|group| group.apply_transposed(set, &own, &mut alive, &mut workspace));
            }
        }
        Ok(alive)
    }
}

/// The cells of each state, in an order in which few links lead back: the reverse of that in which a depth-first
/// search leaves them. It sets out from the state with the most links into it, which is where births arrive.
fn states_in_order(projection: &Projection) -> Vec<Range<usize>> {
    #[derive(Default)]
    struct Node {
        cells: Range<usize>,
        links_in: usize,
        unfollowed: Vec<usize>,
        is_seen: bool,
    }
    let mut nodes = BTreeMap::<usize, Node>::new();
    for group in &projection.groups {
        let node = nodes.entry(group.to.start).or_default();
        (node.cells, node.links_in) = (group.to.clone(), node.links_in + group.sources.len());
        for (from, source) in &group.sources {
            let node = nodes.entry(*from).or_default();
            node.cells = *from..from + source.len();
            node.unfollowed.push(group.to.start);
        }
    }
    let first = nodes.iter().rev().max_by_key(|(_, node)| node.links_in).map(|(start, _)| *start);
    let mut order = Vec::new();
    for root in first.into_iter().chain(nodes.keys().copied()).collect::<Vec<_>>() {
        let mut path = Vec::from_iter((!nodes[&root].is_seen).then_some(root));
        while let Some(start) = path.last() {
            let node = nodes.get_mut(start).expect("every link ends in a node");
            node.is_seen = true;
            match node.unfollowed.pop() {
                Some(next) => path.extend((!nodes[&next].is_seen).then_some(next)),
                None => {
                    order.push(node.cells.clone());
                    path.pop();
                }
            }
        }
    }
    order.reverse();
    order
}
