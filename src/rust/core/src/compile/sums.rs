//! Decides what `sum()` means. A vital rate has a value in every cell of the grid, so its plain sum
//! would count each mesh point many times. Where the argument names a rate and varies along one
//! axis, it is wrapped in `.once()`, which divides those repeats out.

use super::names::{Axis, ModelName};
use super::{Compiler, Source};
use crate::syntax::{Argument, Call, Expr};

/// Functions whose value does not vary along an axis of their argument.
const SUMMARIES: [&str; 9] = ["sum", "max", "min", "mean", "length", "prod", "sd", "var", "median"];

pub(super) fn is_summary(call: &Call) -> bool {
    call.name().is_some_and(|name| SUMMARIES.contains(&name))
}

pub(super) fn rewrite_sums(compiler: &Compiler, kernel: usize, source: &mut Source) {
    for position in 0..source.rates.len() {
        if source.rates[position].1.any_call(&mut |call| call.name() == Some("sum")) {
            source.rates[position].1 = Sums { compiler, kernel, source }.rewrite(&source.rates[position].1);
        }
    }
}

struct Sums<'a> {
    compiler: &'a Compiler<'a>,
    kernel: usize,
    source: &'a Source,
}

impl Sums<'_> {
    fn rewrite(&self, expr: &Expr) -> Expr {
        if expr.as_call().is_some_and(|call| call.is("function")) {
            return expr.clone();
        }
        let rewritten = expr.map_operands(|operand| self.rewrite(operand));
        match rewritten.as_call() {
            Some(call) if call.name() == Some("sum") => {
                let once =
                    |argument: &Argument| Argument { name: argument.name.clone(), value: self.once(&argument.value) };
                Expr::call_to(call.function.clone(), call.arguments.iter().map(once).collect())
            }
            _ => rewritten,
        }
    }

    fn once(&self, argument: &Expr) -> Expr {
        let mut axes = Vec::new();
        if argument.any_symbol(&mut |name| self.source.rate(name).is_some())
            || argument.any_call(&mut |call| self.compiler.is_crowding(self.kernel, call))
        {
            self.find_axes(argument, &mut vec![false; self.source.rates.len()], &mut axes);
        }
        let Some(&(trait_index, axis)) = axes.first().filter(|first| axes.iter().all(|other| other.1 == first.1))
        else {
            return argument.clone();
        };
        let (rows, cols) = self.compiler.grid_of(self.kernel, trait_index, axis);
        let repeats = if axis == Axis::Source { rows } else { cols };
        Expr::call(".once", [argument.clone(), Expr::number((rows * cols) as f64), Expr::number(repeats as f64)])
    }

    fn find_axes(&self, expr: &Expr, visited: &mut [bool], axes: &mut Vec<(usize, Axis)>) {
        match expr {
            Expr::Symbol(name) => match (self.source.position(name), self.compiler.names.get(name)) {
                (Some(position), _) if !visited[position] => {
                    visited[position] = true;
                    self.find_axes(&self.source.rates[position].1, visited, axes);
                }
                (None, Some(&ModelName::Mesh(trait_index, axis, _))) => axes.push((trait_index, axis)),
                (None, _) => {
                    let has_mesh = |&trait_index: &usize| self.compiler.layout.traits[trait_index].cells() > 1;
                    axes.extend(self.compiler.population_trait(name).filter(has_mesh).map(|own| (own, Axis::Source)));
                }
                _ => {}
            },
            Expr::Call(call) if self.compiler.is_crowding(self.kernel, call) => {
                axes.push((self.compiler.layout.kernels[self.kernel].start_trait, Axis::Source));
            }
            Expr::Call(call) if !is_summary(call) => {
                call.operands().iter().for_each(|operand| self.find_axes(&operand.value, visited, axes));
            }
            _ => {}
        }
    }
}
