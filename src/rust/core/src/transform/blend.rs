//! Models that lie between two others, term by term.

use super::{renamed, select_set};
use crate::error::Result;
use crate::free_names::Use;
use crate::layout::{Assignment, Layout};
use crate::model::{Companion, Counterpart, KernelSource, Model, Role};
use crate::syntax::{Expr, Name};

/// The model in which some terms of the formulas are weighted means of their own values, and those in one `set` of
/// `other`. The two have the same kernels. `shares` gives, for each, the weight of the other side in each term.
pub fn blend(mut model: Model, other: Model, set: Assignment, shares: &[Vec<(Name, f64)>]) -> Result<Model> {
    let prefix = model.next_prefix("other");
    let mut other = select_set(other, &set);
    let kernels = model.kernels.iter_mut().zip(&mut other.kernels).zip(shares);
    let is_read = kernels.map(|((own, other), shares)| blend_formula(own, other, shares, &prefix)).collect();
    let counterpart = Counterpart { layout: Layout::new(&other.outline)?, model: other, set, is_read };
    model.companions.push(Companion { prefix, role: Role::Counterpart(Box::new(counterpart)) });
    Ok(model)
}

/// The other kernel gets a numbered rate for each term, which the formula can name whatever the indices are. False
/// if there is no term.
fn blend_formula(own: &mut KernelSource, other: &mut KernelSource, shares: &[(Name, f64)], prefix: &str) -> bool {
    let mut means = Vec::new();
    for (term, share) in shares {
        if may_be_numbers(own, term) && may_be_numbers(other, term) {
            let numbered = format!(".{}", other.rates.len());
            let weighted = |weight: f64, name: &str| Expr::call("*", [Expr::number(weight), Expr::symbol(name)]);
            let sides = [weighted(1.0 - share, term), weighted(*share, &format!("{prefix}{numbered}"))];
            means.push((term, Expr::call("+", sides)));
            other.rates.push((numbered.into(), Expr::symbol(term)));
        }
    }
    own.formula = renamed(&own.formula, &|name, usage| {
        means.iter().find(|(term, _)| *term == name && usage == Use::Variable).map(|(_, mean)| mean.clone())
    });
    !means.is_empty()
}

fn may_be_numbers(kernel: &KernelSource, term: &Name) -> bool {
    let call = kernel.rates.iter().find(|(name, _)| name == term).and_then(|(_, expr)| expr.as_call());
    !matches!(call.and_then(|call| call.name()), Some("data.frame" | "list" | "function"))
}
