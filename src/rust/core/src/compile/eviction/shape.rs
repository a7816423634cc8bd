//! Truncation takes its mass from a distribution function. That is right only if the rate has the shape of that
//! function's slope, which a density that was written by hand need not have.

use super::{Correction, is_log_density, op, replace_calls};
use crate::error::Problem;
use crate::stats::Family;
use crate::syntax::{Call, Expr};

/// The slope is a central difference over twice this share of a cell.
const STEP: f64 = 1e-4;

/// A rate whose shape misplaces more of a column's mass than this is reported.
const MOST_MISPLACED: f64 = 1e-3;

impl Correction<'_> {
    pub(super) fn watch_shape(&mut self, rate: &Expr, distribution: &str) {
        let Some(family) = Family::from_stats_name(distribution).filter(|family| !family.is_discrete()) else { return };
        let is_named = |call: &Call| call.name().and_then(|name| name.strip_prefix('d')) == Some(distribution);
        let mut densities = Vec::new();
        rate.any_call(&mut |call| {
            densities.extend((is_named(call) && !densities.contains(call)).then(|| call.clone()));
            false
        });
        let is_plain = self.is_mixture(rate) && densities.iter().all(|call| self.has_fixed_parameters(call));
        if is_plain || densities.iter().any(is_log_density) {
            return;
        }
        if densities.is_empty() {
            // The user's own density, whose further arguments the distribution does not have.
            densities.extend(rate.without_parentheses().as_call().cloned());
            densities.iter_mut().for_each(|own| own.arguments.truncate(1 + family.parameters().len()));
        }
        for density in &densities {
            let term = if densities.len() == 1 {
                Expr::Symbol(self.target.clone())
            } else {
                replace_calls(rate, &|_, call| (is_named(call) && call != density).then(|| Expr::number(0.0)))
            };
            self.compare_shapes(&term, density, distribution);
        }
    }

    fn has_fixed_parameters(&self, density: &Call) -> bool {
        let is_fixed = |value: &Expr| !super::widths::uses(self.source, value, &self.next);
        let variate = Self::variate_position(density);
        density.arguments.iter().enumerate().all(|(position, own)| Some(position) == variate || is_fixed(&own.value))
    }

    fn compare_shapes(&mut self, term: &Expr, density: &Call, distribution: &str) {
        let (step, serial) = (STEP * self.mesh.width, self.source.rates.len());
        let [above, below] = [step, -step]
            .map(|by| self.cdf(density, distribution, &op("+", &Expr::Symbol(self.next.clone()), &Expr::number(by))));
        let slope = op("/", &Expr::call("abs", [op("-", &above, &below)]), &Expr::number(2.0 * step));
        let named = self.define(&format!("named{serial}"), op("*", &slope, &self.widths));
        let own = self.define(&format!("own{serial}"), op("*", term, &self.widths));
        let scale = op(
            "/",
            &self.column_sums(&format!("named_total{serial}"), &named),
            &self.column_sums(&format!("own_total{serial}"), &own),
        );
        let gaps = Expr::call("abs", [op("-", &op("*", &own, &scale), &named)]);
        let misplaced = op("/", &self.column_sums(&format!("gaps{serial}"), &gaps), &Expr::number(2.0));
        let (kernel, target) = (self.kernel, &self.target);
        let message = format!(
            "`{target}` of kernel `{kernel}` is divided by the mass of `d{distribution}()`, but has another shape. So \
             it still gains or loses individuals at the bounds."
        );
        let hint = "Use `rescale_columns()`, which takes any density. A chance that depends on the next size belongs \
                    in a vital rate of its own.";
        let warning = Problem::new("truncated_as_another", message).hint(hint);
        self.watch(&format!("misplaced{serial}"), misplaced, MOST_MISPLACED, warning);
    }
}
