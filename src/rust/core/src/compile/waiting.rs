//! The sub-kernels that carry individuals through a delay unchanged.

use super::Compiler;
use crate::field::Field;
use crate::graph::Needs;
use crate::layout::SubKernel;
use crate::ops::Binary;
use crate::plan::KernelPlan;
use std::sync::Arc;

impl Compiler<'_> {
    /// The identity. A core knows it by its form, and applies it without its cells.
    pub(super) fn waiting(&mut self, kernel: &SubKernel) -> KernelPlan {
        let cells = Arc::new((0..kernel.rows).map(|cell| cell as f64).collect::<Vec<_>>());
        let root = if kernel.rows == 1 {
            self.graph.constant(1.0)
        } else {
            let ends = [Field::Target(cells.clone()), Field::Source(cells)];
            let ends = ends.map(|cells| self.graph.add_table(cells, Needs::MESH));
            self.graph.apply(Binary::Equal, &ends)
        };
        KernelPlan {
            root,
            breeding: None,
            dispersion: None,
            terms: Vec::new(),
            bindings: Vec::new(),
            is_survival: false,
            watches: Vec::new(),
        }
    }
}
