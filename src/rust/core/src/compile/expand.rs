//! Puts a sub-kernel's levels in place of the indices in its expressions.

use super::names::{ModelName, ModelNames};
use super::{BREEDING, DISPERSION, FORMULA, Source};
use crate::layout::indices::{level_of, substitute, without_parts};
use crate::layout::{Spellings, SubKernel, name_in_season};
use crate::model::{KernelSource, Model};
use crate::syntax::{Argument, Expr, Name};

pub(super) fn expand(model: &Model, model_names: &ModelNames, sub_kernel: &SubKernel) -> Source {
    let expansion = Expansion::new(model, model_names, sub_kernel);
    let definition = expansion.definition;
    let expand = |expr: &Expr| if sub_kernel.assignment.is_empty() { expr.clone() } else { expansion.expr(expr) };
    let rates = expansion.rate_names.iter().cloned().zip(definition.rates.iter().map(|(_, expr)| expand(expr)));
    let formula = (FORMULA.into(), expand(&definition.formula));
    let named = [(BREEDING, &definition.breeding), (DISPERSION, &definition.dispersion)];
    let breeding = named.into_iter().filter_map(|(name, expr)| Some((name.into(), expand(expr.as_ref()?))));
    Source { rates: std::iter::once(formula).chain(rates).chain(breeding).collect(), watches: Vec::new() }
}

pub(super) struct Expansion<'a> {
    model: &'a Model,
    model_names: &'a ModelNames,
    definition: &'a KernelSource,
    assignment: &'a [(Name, Name)],
    spellings: &'a Spellings,
    pub rate_names: Vec<Name>,
}

impl<'a> Expansion<'a> {
    pub fn new(model: &'a Model, model_names: &'a ModelNames, sub_kernel: &'a SubKernel) -> Self {
        let (definition, assignment) = (&model.kernels[sub_kernel.definition], &sub_kernel.assignment);
        let rate_names = definition.rates.iter().map(|(name, _)| substitute(name, assignment)).collect();
        Self { model, model_names, definition, assignment, spellings: &sub_kernel.spellings, rate_names }
    }

    fn is_own(&self, name: &Name) -> bool {
        self.rate_names.contains(name) || self.definition.data.contains_key(name)
    }

    fn is_defined(&self, name: &Name) -> bool {
        self.is_own(name) || self.model_names.get(name).is_some() || self.model.shared.contains_key(name)
    }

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
    pub fn label(&self, name: &Name) -> Name {
        if level_of(self.assignment, name).is_some() { name.clone() } else { substitute(name, self.assignment) }
    }

    pub fn symbol(&self, name: &Name) -> Expr {
        self.population_in_season(name).map_or_else(|| self.with_levels(name), Expr::Symbol)
    }

    /// With seasons, both `n_z_t` and `n_z_season_t` are the population as the sub-kernel's own season begins.
    fn population_in_season(&self, name: &Name) -> Option<Name> {
        let seasons = self.model.outline.seasons.as_ref()?;
        let bare = without_parts(name, std::slice::from_ref(&seasons.name));
        let Expr::Symbol(own) = self.with_levels(&bare.into()) else { return None };
        let is_population = matches!(self.model_names.get(&own), Some(ModelName::Population(..)));
        ((is_population || self.model.held.contains_key(&own)) && !self.is_own(&own)).then_some(())?;
        let season = level_of(self.assignment, &seasons.name)?;
        Some(if *season == seasons.levels[0] { own } else { name_in_season(&own, season) })
    }

    fn with_levels(&self, name: &Name) -> Expr {
        if let Some(level) = level_of(self.assignment, name) {
            let is_numeral = level.starts_with(|first: char| !first.is_alphabetic());
            return match level.parse() {
                Ok(number) if is_numeral => Expr::number(number),
                _ if self.is_defined(level) => Expr::Symbol(level.clone()),
                _ => Expr::Text(level.clone()),
            };
        }
        let expanded = substitute(name, self.assignment);
        if let Some(population) = self.spellings.population_meant(name, self.assignment)
            && !self.is_own(&expanded)
        {
            return Expr::Symbol(population);
        }
        let has_index = || self.assignment.iter().any(|(index, _)| name.contains(&**index));
        if !has_index() || self.is_defined(&expanded) {
            return Expr::Symbol(expanded);
        }
        // ipmr replaces an index anywhere in a name, and some models rely on `syr` meaning `s2004`.
        let replace = |name: String, (index, level): &(Name, Name)| name.replace(&**index, level);
        let textual: Name = self.assignment.iter().fold(name.to_string(), replace).into();
        Expr::Symbol(if self.is_defined(&textual) { textual } else { expanded })
    }
}
