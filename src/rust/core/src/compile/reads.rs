//! The names that a model's expressions read, and what each means once its indices are expanded.
//! It needs no values, so it also serves a model that lacks some and cannot yet be compiled.

use super::FORMULA;
use super::crowding::other_trait;
use super::expand::Expansion;
use super::names::{ModelName, ModelNames};
use crate::free_names::{Use, free_names};
use crate::interrupt;
use crate::layout::Layout;
use crate::layout::indices::level_of;
use crate::model::{KernelSource, Model};
use crate::syntax::{Expr, Name};

#[derive(Debug, PartialEq)]
pub struct Read {
    pub kernel: usize,
    /// The term as it was written.
    pub term: Name,
    pub written: Name,
    pub name: Name,
    pub kind: &'static str,
}

pub fn reads(model: &Model, layout: &Layout) -> Vec<Read> {
    let model_names = ModelNames::new(model, layout);
    let written: Vec<_> = model.kernels.iter().map(written_names).collect();
    let mut reads = Vec::new();
    for (kernel, sub_kernel) in layout.written_kernels().iter().enumerate() {
        interrupt::check();
        let expansion = Expansion::new(model, &model_names, sub_kernel);
        let kind_of = |name: &Name, usage: Use| match model_names.get(name) {
            _ if usage == Use::Function => "function",
            _ if expansion.rate_names.contains(name) => "rate",
            _ if model.kernels[sub_kernel.definition].data.contains_key(name) => "data",
            Some(ModelName::Population(..)) => "population",
            Some(ModelName::Step) => "time",
            Some(_) => "mesh",
            None if model.shared.contains_key(name) => "shared",
            None if other_trait(layout, name).is_some() => "mesh",
            None if usage == Use::Quoted => "quoted",
            None => "unknown",
        };
        for (term, written, usage) in &written[sub_kernel.definition] {
            let (name, kind) = match (usage, expansion.symbol(written)) {
                (Use::Function, _) => (expansion.label(written), None),
                (_, Expr::Symbol(name)) => (name, None),
                _ => (level_of(&sub_kernel.assignment, written).unwrap_or(written).clone(), Some("index")),
            };
            let kind = kind.unwrap_or_else(|| kind_of(&name, *usage));
            reads.push(Read { kernel, term: term.clone(), written: written.clone(), name, kind });
        }
    }
    reads
}

/// Each term, a name in it, and how that is used. Operators and braces are left out.
fn written_names(kernel: &KernelSource) -> Vec<(Name, Name, Use)> {
    let formula = (FORMULA.into(), kernel.formula.clone());
    let is_word = |name: &Name| name.starts_with(|first: char| first.is_alphabetic() || first == '.');
    let of_term = |(term, expr): &(Name, Expr)| {
        let names = free_names([expr]).into_iter().filter(|(name, usage)| *usage != Use::Function || is_word(name));
        names.map(|(name, usage)| (term.clone(), name, usage)).collect::<Vec<_>>()
    };
    std::iter::once(&formula).chain(&kernel.rates).flat_map(of_term).collect()
}
