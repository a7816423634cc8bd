//! The reverse pass through sums that have a value for each size.

use super::Reverse;
use crate::builder::factor::Role;
use crate::error::Result;
use crate::graph::{Needs, NodeId, Size};
use crate::ops::{Ranking, pull_convolution};

impl Reverse<'_> {
    pub(super) fn pull_ranked(&mut self, ranking: &Ranking, [x, own]: [NodeId; 2], adjoint: &[f64]) {
        let (by_x, by_own) = ranking.pull(self.field(x).operand(), self.builder.at(own, 0, 0), adjoint);
        for (node, share) in [(x, &by_x[..]), (own, &[by_own])] {
            if self.adjoints.is_active[node.0] {
                self.add(node, 0, share);
            }
        }
    }

    pub(super) fn pull_convolution(&mut self, [a, b]: [NodeId; 2], adjoint: &[f64]) {
        for (node, other) in [(a, b), (b, a)] {
            if self.adjoints.is_active[node.0] {
                self.add(node, 0, &pull_convolution(self.builder.set, self.field(other).values(), adjoint));
            }
        }
    }

    pub(super) fn pull_weighted(&mut self, node: NodeId, size: Size, adjoint: &[f64]) -> Result<()> {
        let ones = vec![1.0; size.0];
        let is_finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
        let terms = self.builder.summed_terms(node, size, Needs::NOTHING)?.filter(|terms| {
            terms.iter().all(|(_, term)| term.target.iter().chain([&term.source]).all(|factor| is_finite(factor)))
        });
        let Some(terms) = terms else {
            self.sweep(&self.tape(&[(node, Role::Times)]), &ones, adjoint);
            return Ok(());
        };
        for (product, term) in terms {
            let part = self.part(&product, term);
            self.pull_part(&part, &ones, adjoint);
        }
        Ok(())
    }
}
