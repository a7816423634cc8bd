//! Where a kernel jumps as size changes.
//!
//! A switch is a comparison, a rounding or another step function. It need not make the kernel jump: `ifelse(z > k, k,
//! z)` is as continuous as `pmin(z, k)`. So each step of a switch is followed up the graph, to see if it dies out.

use super::{Along, LINE_STEPS, Terms};
use crate::graph::{Action, NodeId};
use crate::ops::{Binary, Op};
use crate::syntax::Name;
use rustc_hash::{FxHashMap, FxHasher};
use std::hash::{Hash, Hasher};

/// A term is compared across a narrow gap and a wide one. If it is continuous, its change shrinks with the gap.
const GAPS: [f64; 4] = [-1e-9, 1e-9, -1e-6, 1e-6];

#[derive(Debug)]
pub struct Switch {
    /// Whether it makes its kernel jump at some size.
    pub is_jump: bool,
    /// If those sizes are known, their trait and their shares of the way along its domain.
    pub places: Option<(Name, Vec<f64>)>,
    /// A hash of what it compares. A parameter is one of its thresholds if changing that changes this.
    pub fingerprint: u64,
}

impl Terms<'_> {
    /// The switches of every kernel.
    pub fn switches(&self) -> Vec<Switch> {
        let fingerprints = self.fingerprints();
        let mut values = [(); 4].map(|()| vec![f64::NAN; self.graph.count()]);
        let (mut found, mut steps) = (Vec::new(), FxHashMap::default());
        for kernel in &self.inspection.kernels {
            let nodes = self.graph.below([kernel.root]);
            for &id in &kernel.switches {
                let steps = steps.entry(id).or_insert_with(|| self.steps(id, &mut values[0]));
                let mut switch = Switch { is_jump: false, places: None, fingerprint: fingerprints[id.0] };
                match (self.along[id.0], &*steps) {
                    (Along::Nothing, _) => {}
                    (Along::One(size), Some(steps)) => {
                        let mut places = steps.clone();
                        places.retain(|&place| self.reaches_root(id, &nodes, &mut values, Some(place)));
                        switch.is_jump = !places.is_empty();
                        switch.places = Some((self.inspection.sizes[size].trait_name.clone(), places));
                    }
                    _ => switch.is_jump = self.reaches_root(id, &nodes, &mut values, None),
                }
                found.push(switch);
            }
        }
        found
    }

    /// The places inside the domain at which a switch steps, by bisection. `None` if it cannot be evaluated on a line.
    fn steps(&self, switch: NodeId, values: &mut [f64]) -> Option<Vec<f64>> {
        let size @ Along::One(_) = self.along[switch.0] else { return None };
        crate::interrupt::check();
        let nodes = self.graph.below([switch]);
        let mut piece = |share: f64| {
            self.evaluate(&nodes, values, size, share);
            self.piece(switch, values)
        };
        let share = |step: usize| step as f64 / LINE_STEPS as f64;
        let pieces: Vec<f64> = (0..=LINE_STEPS).map(|step| piece(share(step))).collect();
        let bisect = |step: usize| {
            let mut ends = [share(step), share(step + 1)];
            for _ in 0..45 {
                let middle = ends[0].midpoint(ends[1]);
                ends[usize::from(piece(middle) != pieces[step])] = middle;
            }
            ends[1]
        };
        let changes = (0..LINE_STEPS).filter(|&step| (pieces[step] - pieces[step + 1]).abs() > 0.0);
        let places = changes.map(bisect).filter(|place| (1e-9..1.0 - 1e-9).contains(place)).collect();
        pieces.iter().any(|piece| !piece.is_nan()).then_some(places)
    }

    /// A number that stays the same between two steps of a switch.
    fn piece(&self, switch: NodeId, values: &[f64]) -> f64 {
        let node = self.graph.node(switch);
        let operand = |position: usize| values[node.operands[position].0];
        match node.action {
            Action::Apply(Op::Binary(Binary::Modulo)) => (operand(0) / operand(1)).floor(),
            Action::Apply(Op::Density { .. }) => {
                (operand(0) - operand(1)).signum() + (operand(0) - operand(2)).signum()
            }
            Action::Apply(op) => op.scalar(&node.operands.iter().map(|own| values[own.0]).collect::<Vec<_>>()),
            _ => f64::NAN,
        }
    }

    /// Whether a step of `switch` makes the last of `nodes` jump. Without its `place`, the two sides of a comparison
    /// are set equal instead. A node whose value is not known passes a jump on.
    fn reaches_root(&self, switch: NodeId, nodes: &[NodeId], values: &mut [Vec<f64>; 4], place: Option<f64>) -> bool {
        crate::interrupt::check();
        let Ok(start) = nodes.binary_search(&switch) else { return false };
        let (before, after) = nodes.split_at(start + 1);
        let size = if place.is_some() { self.along[switch.0] } else { Along::Nothing };
        for (values, gap) in values.iter_mut().zip(GAPS) {
            let share = place.unwrap_or(f64::NAN) + gap;
            self.evaluate(before, values, size, share);
            if place.is_none() && !self.set_equal(switch, before, values, gap) {
                return true;
            }
            after.iter().for_each(|&id| values[id.0] = self.value(id, values, size, share));
        }
        let mut jumping = vec![switch];
        for &id in after {
            let [narrow, wide] = [0, 2].map(|gap| (values[gap + 1][id.0] - values[gap][id.0]).abs());
            let is_continuous = narrow <= (0.5 * wide).max(1e-13 * values[0][id.0].abs());
            if !is_continuous && self.graph.node(id).operands.iter().any(|own| jumping.binary_search(own).is_ok()) {
                jumping.push(id);
            }
        }
        jumping.last() == nodes.last()
    }

    /// Evaluates `nodes` again with the two sides of a comparison a `gap` apart. False for any other switch.
    fn set_equal(&self, switch: NodeId, nodes: &[NodeId], values: &mut [f64], gap: f64) -> bool {
        let node = self.graph.node(switch);
        let (Action::Apply(Op::Binary(op)), &[left, right]) = (&node.action, &node.operands[..]) else { return false };
        let [moved, held] = if values[left.0].is_nan() { [left, right] } else { [right, left] };
        let level = if values[held.0].is_nan() { 1.0 } else { values[held.0] };
        for &id in nodes {
            values[id.0] = match id {
                _ if id == moved => level + gap * level.abs().max(1.0),
                _ if id == held => level,
                _ => self.value(id, values, Along::Nothing, f64::NAN),
            };
        }
        op.is_comparison()
    }

    /// For each node, a hash of the numbers that it is computed from.
    fn fingerprints(&self) -> Vec<u64> {
        let mut hashes: Vec<u64> = Vec::new();
        for id in (0..self.graph.count()).map(NodeId) {
            let (mut hasher, operands) = (FxHasher::default(), &self.graph.node(id).operands);
            let own = self.graph.known_values(id).filter(|_| operands.is_empty());
            match self.samples.get(&id).map(|values| &values[..]).or(own) {
                Some(values) => values.iter().for_each(|value| value.to_bits().hash(&mut hasher)),
                None => operands.iter().for_each(|operand| hashes[operand.0].hash(&mut hasher)),
            }
            hashes.push(hasher.finish());
        }
        hashes
    }
}
