//! Column sums that are taken through a term's factors. What varies along both axes is a core, as in a kernel, so it
//! is prepared once and applied again for as long as it does not change.

use super::Builder;
use super::factor::{CoreKey, Product};
use crate::error::Result;
use crate::field::{Field, Shape};
use crate::graph::{Needs, NodeId, Size};
use crate::kernel::{Core, Term};
use crate::simd::{Aligned, BLOCK, InstructionSet, sums};
use std::sync::Arc;

/// The first `length` numbers of a prepared core, or its transpose, times `weights`.
pub(super) fn product(set: InstructionSet, core: &Core, transposed: bool, weights: &[f64], length: usize) -> Vec<f64> {
    let [mut padded, mut out] = [weights.len(), length].map(|count| Aligned::zeros(count.next_multiple_of(BLOCK)));
    padded[..weights.len()].copy_from_slice(weights);
    core.apply(set, transposed, &padded, &mut out);
    out[..length].to_vec()
}

impl Builder {
    /// The sums of an evaluated node. Cores that have any of the `unkept` needs are not kept.
    pub(super) fn weighted_sums(&mut self, node: NodeId, size @ (rows, cols): Size, unkept: Needs) -> Result<Field> {
        let mut totals = vec![0.0; cols];
        let terms = self.summed_terms(node, size, unkept)?;
        for (_, Term { target, core, source }) in terms.iter().flatten() {
            let target = target.clone().unwrap_or_else(|| Arc::new(vec![1.0; rows]));
            match core {
                Some(core) => {
                    sums::add_product(self.set, &mut totals, source, &product(self.set, core, true, &target, cols));
                }
                None => sums::add_scaled(self.set, &mut totals, sums::total(self.set, &target), source),
            }
        }
        // A factor that is not finite may belong to a branch that is not taken.
        if terms.is_none() || !sums::rough_total(self.set, &totals).is_finite() {
            totals = self.by_column(node, size, |column| sums::total(self.set, column));
        }
        Ok(Field::along(if cols == 1 { Shape::Scalar } else { Shape::Source }, totals))
    }

    /// `None` if a core has an entry that is negative or not finite. A core's depth ignores the factors of the rows,
    /// which hold the population, and would ask for another core at every step.
    pub(super) fn summed_terms(
        &mut self,
        node: NodeId,
        size @ (rows, cols): Size,
        unkept: Needs,
    ) -> Result<Option<Vec<(Product, Term)>>> {
        let mut terms = Vec::new();
        for product in self.products(node, 0) {
            let [scalars, sources, targets, factors] = self.by_shape(&product);
            let source = self.multiply(&sources, self.scale(&scalars), cols);
            let target = (!targets.is_empty()).then(|| self.multiply(&targets, 1.0, rows));
            let is_kept = !factors.iter().any(|(factor, _)| self.plan.graph.needs(*factor).any(unkept));
            let core = (!factors.is_empty()).then(|| {
                let key = CoreKey { factors, size, shape: self.shape_of_rows(rows), depth: Core::depth_under(None) };
                if is_kept { self.core(&key) } else { self.new_core(&key) }
            });
            if !core.as_ref().map_or(Ok(true), |core| core.prepare(self.set))? {
                return Ok(None);
            }
            terms.push((product, Term { target, core, source }));
        }
        Ok(Some(terms))
    }

    /// The cells of each trait of a state that has so many rows and several traits. A core checks that it is a product
    /// over the traits, so another state's shape would only cost time.
    pub(super) fn shape_of_rows(&self, rows: usize) -> Vec<usize> {
        let state = self.plan.layout.traits.iter().find(|state| state.has_several() && state.cells() == rows);
        state.map(|state| state.shape()).unwrap_or_default()
    }
}
