//! Whether the chance of breeding has survival among its factors.

use super::{Along, Terms};
use crate::graph::{Action, NodeId};
use crate::layout::Link;
use crate::ops::{Binary, Op};
use crate::plan::InspectedKernel;
use rustc_hash::{FxHashMap, FxHashSet};

/// Two functions of size are the same if they agree at these shares of the way along the domain.
const SHARES: [f64; 9] = [0.03, 0.14, 0.26, 0.37, 0.51, 0.62, 0.73, 0.85, 0.97];

/// A node that multiplies a term, or that divides it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Factor {
    node: NodeId,
    divides: bool,
}

/// The summands of a kernel that have some factor.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Summands {
    None,
    Some,
    All,
}

impl Summands {
    fn and(self, other: Self) -> Self {
        if self == other { self } else { Self::Some }
    }
}

impl Terms<'_> {
    /// Whether a chance of breeding is a product like `s * flowering`, where `s` is a factor of survival too.
    pub fn breeding_includes_survival(&self) -> bool {
        let kernels: FxHashMap<usize, &InspectedKernel> =
            self.inspection.kernels.iter().map(|kernel| (kernel.position, kernel)).collect();
        let mut values = [(); SHARES.len()].map(|()| vec![f64::NAN; self.graph.count()]);
        for (values, share) in values.iter_mut().zip(SHARES) {
            for id in (0..self.graph.count()).map(NodeId) {
                self.evaluate(&[id], values, self.along[id.0], share);
            }
        }
        let includes_survival = |links: &[Link], link: &Link| {
            let breeding = kernels.get(&link.kernel)?.breeding?;
            let others = links.iter().filter(|own| own.from == link.from && self.plan.kernels[own.kernel].is_survival);
            let survival: Vec<_> = others.filter_map(|own| kernels.get(&own.kernel).copied()).collect();
            Some(self.includes_survival(breeding, &survival, &values))
        };
        let mut sets = self.plan.layout.levels.iter().map(|level| &level.links);
        sets.any(|links| links.iter().any(|link| includes_survival(links, link) == Some(true)))
    }

    /// A factor that only some survivors have may be the whole chance, as `fl` is beside `s * fl` and `s * (1 - fl)`.
    /// It is taken for survival only if the chance has a factor of its own too.
    fn includes_survival(&self, breeding: NodeId, survival: &[&InspectedKernel], values: &[Vec<f64>]) -> bool {
        crate::interrupt::check();
        let (mut waiting, mut seen) = (vec![(Factor { node: breeding, divides: false }, false)], FxHashSet::default());
        let (mut has_shared, mut has_own) = (false, false);
        while let Some((factor, is_part_of_shared)) = waiting.pop() {
            let is_constant_chance = factor.node == breeding && self.along[breeding.0] == Along::Nothing;
            let each = survival.iter().map(|kernel| self.summands_with(factor, kernel, values));
            let is_shared = match each.reduce(Summands::and).filter(|_| !is_constant_chance) {
                Some(Summands::All) => return true,
                summands => is_part_of_shared || summands == Some(Summands::Some),
            };
            let parts = self.factors_of(factor);
            let is_literal = matches!(self.graph.node(factor.node).action, Action::Constant(_));
            has_shared |= is_shared;
            has_own |= !is_shared && !is_literal && parts.is_empty();
            waiting.extend(parts.into_iter().map(|part| (part, is_shared)).filter(|&part| seen.insert(part)));
        }
        has_shared && has_own
    }

    /// The two parts of a product or a quotient.
    fn factors_of(&self, Factor { node, divides }: Factor) -> Vec<Factor> {
        match (&self.graph.node(node).action, &self.graph.node(node).operands[..]) {
            (&Action::Apply(Op::Binary(op @ (Binary::Multiply | Binary::Divide))), &[left, right]) if !divides => {
                vec![Factor { node: left, divides }, Factor { node: right, divides: op == Binary::Divide }]
            }
            _ => Vec::new(),
        }
    }

    /// A sum that varies with the size now alone, such as `1 - fl`, is one factor.
    fn summands_with(&self, factor: Factor, kernel: &InspectedKernel, values: &[Vec<f64>]) -> Summands {
        let mut found: FxHashMap<NodeId, Summands> = FxHashMap::default();
        for id in self.graph.below([kernel.root]) {
            let (node, whole) = (self.graph.node(id), Factor { node: id, divides: false });
            let is_same = |other: Factor| self.is_same(factor, other, kernel, values);
            let has_next_size = match self.along[id.0] {
                Along::One(size) => self.inspection.sizes[size].is_next,
                along => along == Along::Several,
            };
            let of_part = |part: Factor| match part.divides {
                true if is_same(part) => Summands::All,
                true => Summands::None,
                false => found[&part.node],
            };
            let summands = match (&node.action, &node.operands[..]) {
                _ if is_same(whole) => Summands::All,
                (Action::Apply(Op::Binary(Binary::Add | Binary::Subtract) | Op::Select), [.., left, right])
                    if has_next_size =>
                {
                    found[left].and(found[right])
                }
                _ => self.factors_of(whole).into_iter().map(of_part).max().unwrap_or(Summands::None),
            };
            found.insert(id, summands);
        }
        found[&kernel.root]
    }

    /// Functions of size are compared by their values. Single numbers can be equal by chance, so they must come from
    /// the same parameters, or be a whole vital rate of the `kernel`.
    fn is_same(&self, a: Factor, b: Factor, kernel: &InspectedKernel, values: &[Vec<f64>]) -> bool {
        if let Action::Constant(bits) = self.graph.node(a.node).action {
            return a == b && f64::from_bits(bits) != 1.0 && kernel.rates.contains(&a.node);
        }
        let agree = |values: &Vec<f64>| {
            let [a, b] = [a, b].map(|own| if own.divides { 1.0 / values[own.node.0] } else { values[own.node.0] });
            (a - b).abs() <= 1e-9 * a.abs()
        };
        let code = |factor: Factor| self.inspection.code.get(&factor.node).map(|code| (code, factor.divides));
        let is_opaque = matches!(self.graph.node(a.node).action, Action::External { .. });
        let is_flat = || values.iter().all(|own| own[a.node.0] == values[0][a.node.0]);
        let is_comparable = self.along[a.node.0] == self.along[b.node.0] && !is_flat();
        a == b || (is_comparable && values.iter().all(agree)) || (is_opaque && code(a).is_some() && code(a) == code(b))
    }

    /// The nodes that `breeding_includes_survival()` may compare.
    pub(super) fn compared_factors(&self) -> Vec<NodeId> {
        let kernels = &self.inspection.kernels;
        if kernels.iter().all(|kernel| kernel.breeding.is_none()) {
            return Vec::new();
        }
        let mut waiting: Vec<NodeId> =
            kernels.iter().flat_map(|own| own.breeding.into_iter().chain([own.root])).collect();
        let mut seen: FxHashSet<NodeId> = waiting.iter().copied().collect();
        while let Some(id) = waiting.pop() {
            let node = self.graph.node(id);
            if let Action::Apply(Op::Binary(Binary::Multiply | Binary::Divide | Binary::Add) | Op::Select) = node.action
            {
                waiting.extend(node.operands.iter().filter(|&&operand| seen.insert(operand)));
            }
        }
        seen.into_iter().collect()
    }
}
