//! R's own sums of a vital rate and a population vector. The rate has a value in every cell of the grid, so they run
//! over each size many times. R evaluates these calls, so they are looked for in the expressions.

use crate::compile::names::ModelName;
use crate::compile::sums::is_summary;
use crate::compile::{Compiler, Source, describe};
use crate::error::Problem;
use crate::syntax::{Call, Expr};

/// Each function, and what to write in its place.
const FUNCTIONS: [(&str, &str); 4] = [
    ("cumsum", "Use `sum_above()` or `sum_below()`, as in `sum_above(area * n_z_t, own = 1)`."),
    ("weighted.mean", "Use `sum()`, as in `sum(area * n_z_t) / sum(n_z_t)`."),
    ("%*%", FOR_PRODUCTS),
    ("crossprod", FOR_PRODUCTS),
];

const FOR_PRODUCTS: &str = "Use `sum(area * n_z_t)`, or `sum_over()` for a weight of two sizes.";

/// With these, the user has taken the grid in hand.
const RESHAPERS: &str =
    "[ [[ matrix array dim<- unique head tail outer tapply rowsum rowSums colSums rowMeans colMeans";

fn is_reshaper(call: &Call) -> bool {
    call.name().is_some_and(|name| RESHAPERS.split(' ').any(|known| known == name))
}

pub(in crate::compile) fn warn_of_repeats(compiler: &mut Compiler, kernel: usize, source: &Source) {
    if !compiler.model.density_dependent && compiler.model.held.is_empty() {
        return;
    }
    let name = &compiler.layout.kernels[kernel].name;
    for (term, expr) in &source.rates {
        let mut found = None;
        expr.any_call(&mut |call| {
            found = summing_function(compiler, kernel, call).filter(|_| meets_grid(compiler, source, call));
            found.is_some()
        });
        if let Some((function, hint)) = found {
            let function = if function == "%*%" { function.into() } else { format!("{function}()") };
            let message = format!(
                "{} takes `{function}` of the population and a term of size, which has a value in every cell of the \
                 kernel's grid. So it does not count each individual once.",
                describe(name, term)
            );
            compiler.warnings.push(Problem::new("repeated_sum", message).hint(hint).in_kernel(name).in_term(term));
        }
    }
}

/// The one of those functions that a call is, or that the user's function calls.
fn summing_function(compiler: &Compiler, kernel: usize, call: &Call) -> Option<(&'static str, &'static str)> {
    let (name, model) = (call.name()?, compiler.model);
    let own = model.kernels[compiler.layout.kernels[kernel].definition].data.get(name).or(model.shared.get(name));
    match own.and_then(|own| own.as_function()).filter(|own| own.package.is_none()) {
        Some(function) => {
            let (_, body) = function.source.as_ref().filter(|(_, body)| !body.any_call(&mut |own| is_reshaper(own)))?;
            FUNCTIONS.into_iter().find(|(known, _)| body.any_call(&mut |own| own.name() == Some(known)))
        }
        None => FUNCTIONS.into_iter().find(|(known, _)| *known == name),
    }
}

fn meets_grid(compiler: &Compiler, source: &Source, call: &Call) -> bool {
    let whole = Expr::call_to(Expr::Null, call.arguments.clone());
    let is_passed = |own: &Call| is_summary(own) || is_reshaper(own);
    let has_cells = |state: usize| compiler.layout.traits[state].cells() > 1;
    source.reads(&whole, &is_passed, &mut |name| compiler.population_trait(name).is_some_and(has_cells))
        && source.reads(&whole, &is_passed, &mut |name| matches!(compiler.names.get(name), Some(ModelName::Mesh(..))))
}
