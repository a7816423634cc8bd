//! Makes a vital rate adjustable, so that a derivative by the adjustment is one by the rate.

use crate::model::{KernelSource, Model};
use crate::syntax::{Expr, Name};

/// Each probe is a number among the model's data, and a hidden rate that spreads it along the mesh.
const PROBES: [(&str, &str); 2] = [(".shift", ".shifts"), (".scale", ".scales")];

/// The model with `rate * (1 + .scale) + .shift` in place of each of these rates. A kernel that has a mesh
/// variable in `along` spreads the probes over it, so that the reverse pass keeps the derivative of each cell.
pub fn probe(mut model: Model, rates: &[Name], along: &[Option<Name>]) -> Model {
    for (position, kernel) in model.kernels.iter_mut().enumerate() {
        probe_kernel(kernel, rates, along.get(position).and_then(Option::as_ref));
    }
    model
}

fn probe_kernel(kernel: &mut KernelSource, rates: &[Name], along: Option<&Name>) {
    let [shifts, scales] = PROBES.map(|(_, spread)| Expr::symbol(spread));
    let factor = Expr::call("+", [Expr::number(1.0), scales]);
    let mut added = Vec::new();
    for (name, expr) in kernel.rates.iter_mut().filter(|(name, _)| rates.contains(name)) {
        let unchanged: Name = format!("unchanged {name}").into();
        let scaled = Expr::call("*", [Expr::Symbol(unchanged.clone()), factor.clone()]);
        // A correction for eviction would otherwise undo the change.
        for eviction in kernel.evictions.iter_mut().filter(|eviction| eviction.target == *name) {
            eviction.target = unchanged.clone();
        }
        added.push((unchanged, std::mem::replace(expr, Expr::call("+", [scaled, shifts.clone()]))));
    }
    // A test of equality is about whole cells, so integration rules leave it as it is.
    let zero = along.map_or(Expr::number(0.0), |size| Expr::call("!=", [Expr::symbol(size), Expr::symbol(size)]));
    added.extend(PROBES.map(|(probe, spread)| (spread.into(), Expr::call("+", [Expr::symbol(probe), zero.clone()]))));
    kernel.rates.extend(added);
}
