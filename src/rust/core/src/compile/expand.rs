//! Puts a sub-kernel's levels in place of the indices in its expressions.

use super::names::ModelNames;
use super::{BREEDING, FORMULA, Source};
use crate::layout::SubKernel;
use crate::layout::indices::{level_of, substitute};
use crate::model::Model;
use crate::syntax::{Argument, Expr, Name};

pub(super) fn expand(model: &Model, model_names: &ModelNames, sub_kernel: &SubKernel) -> Source {
    let (definition, assignment) = (&model.kernels[sub_kernel.definition], &sub_kernel.assignment);
    let names: Vec<Name> = definition.rates.iter().map(|(name, _)| substitute(name, assignment)).collect();
    let is_defined = |name: &Name| {
        names.contains(name)
            || definition.data.contains_key(name)
            || model_names.get(name).is_some()
            || model.shared.contains_key(name)
    };
    let expansion = Expansion { assignment, is_defined: &is_defined };
    let expand = |expr: &Expr| if assignment.is_empty() { expr.clone() } else { expansion.expr(expr) };
    let rates = names.iter().cloned().zip(definition.rates.iter().map(|(_, expr)| expand(expr)));
    let formula = (FORMULA.into(), expand(&definition.formula));
    let breeding = definition.breeding.iter().map(|expr| (BREEDING.into(), expand(expr)));
    Source { rates: std::iter::once(formula).chain(rates).chain(breeding).collect(), watches: Vec::new() }
}

struct Expansion<'a> {
    assignment: &'a [(Name, Name)],
    is_defined: &'a dyn Fn(&Name) -> bool,
}

impl Expansion<'_> {
    fn expr(&self, expr: &Expr) -> Expr {
        match expr {
            Expr::Symbol(name) => self.symbol(name),
            Expr::Text(text) => Expr::Text(substitute(text, self.assignment)),
            Expr::Call(call) if call.is("::") => expr.clone(),
            Expr::Call(call) => {
                let operands = call.operands().len();
                let arguments = call.arguments.iter().enumerate().map(|(position, argument)| Argument {
                    name: argument.name.as_ref().map(|name| self.label(name)),
                    value: match &argument.value {
                        Expr::Symbol(element) if position >= operands => {
                            Expr::Symbol(substitute(element, self.assignment))
                        }
                        value => self.expr(value),
                    },
                });
                let function = match &call.function {
                    Expr::Symbol(name) => Expr::Symbol(self.label(name)),
                    other => self.expr(other),
                };
                Expr::call_to(function, arguments.collect())
            }
            _ => expr.clone(),
        }
    }

    /// The name of an argument or a function. `data.frame(yr = yr)` keeps its column's name.
    fn label(&self, name: &Name) -> Name {
        if level_of(self.assignment, name).is_some() { name.clone() } else { substitute(name, self.assignment) }
    }

    fn symbol(&self, name: &Name) -> Expr {
        if let Some(level) = level_of(self.assignment, name) {
            let is_numeral = level.starts_with(|first: char| !first.is_alphabetic());
            return match level.parse() {
                Ok(number) if is_numeral => Expr::number(number),
                _ if (self.is_defined)(level) => Expr::Symbol(level.clone()),
                _ => Expr::Text(level.clone()),
            };
        }
        let expanded = substitute(name, self.assignment);
        let has_index = || self.assignment.iter().any(|(index, _)| name.contains(&**index));
        if !has_index() || (self.is_defined)(&expanded) {
            return Expr::Symbol(expanded);
        }
        // ipmr replaces an index anywhere in a name, and some models rely on `syr` meaning `s2004`.
        let replace = |name: String, (index, level): &(Name, Name)| name.replace(&**index, level);
        let textual: Name = self.assignment.iter().fold(name.to_string(), replace).into();
        Expr::Symbol(if (self.is_defined)(&textual) { textual } else { expanded })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_index_becomes_a_number_a_string_or_part_of_a_name() {
        let assignment = [("yr".into(), "7".into()), ("site".into(), "Fen".into())];
        let expansion =
            Expansion { assignment: &assignment, is_defined: &|name| ["nyr", "n7", "s7"].contains(&&**name) };
        let expand = |name: &str| expansion.expr(&Expr::symbol(name));
        assert_eq!(expand("yr"), Expr::number(7.0));
        assert_eq!(expand("site"), Expr::Text("Fen".into()));
        assert_eq!([expand("g_yr"), expand("nyr"), expand("syr")], ["g_7", "nyr", "s7"].map(Expr::symbol));
    }
}
