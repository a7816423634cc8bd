//! The cell width in a kernel's formula: how often it is there, and what is to be added.

use super::{Compiler, FORMULA, Source, crowding, describe};
use crate::error::{Problem, Result};
use crate::layout::{Coordinate, Mesh, Trait};
use crate::syntax::{Expr, Name};
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;

/// What a formula says of the width of its cells.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Width {
    /// It is there, or the user has taken it in hand in some way that cannot be followed.
    Given,
    Missing,
}

/// The expressions of a kernel, and the name of its cell width.
struct Formula<'a> {
    rates: &'a [(Name, Expr)],
    width: &'a str,
}

impl Formula<'_> {
    fn position(&self, name: &str) -> Option<usize> {
        self.rates.iter().position(|(known, _)| &**known == name)
    }

    /// Whether `test` holds for `expr` or for any rate that it uses.
    fn anywhere(&self, expr: &Expr, test: &impl Fn(&Expr) -> bool, seen: &mut Vec<usize>) -> bool {
        test(expr)
            || expr.any_symbol(&mut |name| {
                self.position(name).filter(|position| !seen.contains(position)).is_some_and(|position| {
                    seen.push(position);
                    self.anywhere(&self.rates[position].1, test, seen)
                })
            })
    }

    fn mentions(&self, expr: &Expr, test: impl Fn(&str) -> bool) -> bool {
        self.anywhere(expr, &|expr| expr.any_symbol(&mut |name| test(name)), &mut Vec::new())
    }

    fn mentions_width(&self, expr: &Expr) -> bool {
        self.mentions(expr, |name| name == self.width)
    }

    /// The power of the width in `expr`, if all its terms agree. A width beside a sum belongs to that sum.
    fn power(&self, expr: &Expr) -> Option<i32> {
        self.power_given(expr, &mut FxHashMap::default())
    }

    /// `known` has the power of each rate that has been met, by its position.
    fn power_given(&self, expr: &Expr, known: &mut FxHashMap<usize, Option<i32>>) -> Option<i32> {
        let call = match expr {
            Expr::Call(call) if call.name().is_some_and(|name| crowding::FUNCTIONS.contains(&name)) => return None,
            Expr::Symbol(name) if &**name == self.width => return Some(1),
            Expr::Symbol(name) => {
                let Some(position) = self.position(name) else { return Some(0) };
                if let Entry::Vacant(entry) = known.entry(position) {
                    // This ends a cycle, which lowering reports.
                    entry.insert(Some(0));
                    let power = self.power_given(&self.rates[position].1, known);
                    known.insert(position, power);
                }
                return known[&position];
            }
            Expr::Call(call) if self.mentions_width(expr) => call,
            Expr::Call(call) if call.is("sum") => return None,
            _ => return Some(0),
        };
        let mut power = |position: usize| self.power_given(&call.arguments.get(position)?.value, known);
        let terms = |first: usize| {
            (first..call.arguments.len()).filter(|&position| call.arguments[position].value != Expr::number(0.0))
        };
        let agreed = |a: Option<i32>, b| a.filter(|_| a == b);
        match call.name()? {
            "*" => power(0)?.checked_add(power(1)?),
            "/" => power(0)?.checked_sub(power(1)?),
            "(" | "+" | "-" => terms(0).map(power).reduce(agreed)?,
            "ifelse" | "if" => terms(1).map(power).reduce(agreed)?,
            _ => Some(0),
        }
    }
}

/// Multiplies the formula by the cell width of each trait, where the model's class or its mesh asks for that.
/// `in_rates` has the traits whose widths a correction for eviction has brought in.
pub(super) fn integrate(
    compiler: &mut Compiler,
    kernel: usize,
    source: &mut Source,
    in_rates: Vec<Name>,
) -> Result<Vec<Width>> {
    let traits = compiler.layout.destination(kernel).into_iter().flat_map(Trait::coordinates);
    traits.map(|own| integrate_over(compiler, kernel, source, in_rates.contains(own.name), own)).collect()
}

fn integrate_over(
    compiler: &mut Compiler,
    kernel: usize,
    source: &mut Source,
    is_in_rate: bool,
    Coordinate { name: state, mesh, .. }: Coordinate,
) -> Result<Width> {
    let (model, layout) = (compiler.model, compiler.layout);
    let sub_kernel = &layout.kernels[kernel];
    let width = format!("d_{state}");
    let formula = Formula { rates: &source.rates, width: &width };
    let expr = &source.rates[0].1;
    if compiler.inherited(sub_kernel.end_trait).is_some_and(|own| own.name == state) {
        // Inheritance gives the chance of a whole cell, so a width that was written is taken out again.
        source.rates[0].1 = match formula.power(expr).filter(|_| !is_in_rate) {
            _ if !is_in_rate && !formula.mentions_width(expr) => return Ok(Width::Given),
            Some(0) => return Ok(Width::Given),
            Some(1) => Expr::call("/", [expr.clone(), Expr::symbol(&width)]),
            _ => return Err(unclear_width(&sub_kernel.name, state)),
        };
        return Ok(Width::Given);
    }
    let is_added = !model.outline.general && model.kernels[sub_kernel.definition].integrate && !is_in_rate;
    let is_upstream = sub_kernel.cols == 1 && has_width_upstream(compiler, sub_kernel.start_trait, 0);
    let is_written = formula.mentions_width(expr);
    let written = if is_written { formula.power(expr) } else { Some(0) };
    let power = written.map(|power| power + i32::from(is_added || is_in_rate));
    if sub_kernel.rows > 1 && power.is_some_and(|power| power + i32::from(is_upstream) > 1) {
        compiler.warnings.push(doubled(
            &sub_kernel.name,
            &width,
            is_added,
            is_in_rate,
            is_upstream && power == Some(1),
        ));
    }
    let mut factors = vec![expr.clone()];
    factors.extend(is_added.then(|| Expr::symbol(&width)));
    if mesh.widths.is_some() {
        let sums_mesh = |expr: &Expr| {
            expr.any_call(&mut |call| {
                call.is("sum")
                    && !call
                        .arguments
                        .iter()
                        .any(|argument| formula.mentions(&argument.value, |name| name.ends_with("_t")))
                    && call.arguments.iter().any(|argument| {
                        formula.mentions(&argument.value, |name| {
                            name.strip_prefix(&**state).is_some_and(|end| matches!(end, "_1" | "_2"))
                        })
                    })
            })
        };
        let is_zero = *expr == Expr::number(0.0);
        let is_weighted =
            sub_kernel.rows == 1 || is_zero || power.is_some_and(|power| power + i32::from(is_upstream) == 1);
        if !is_weighted || formula.anywhere(expr, &sums_mesh, &mut Vec::new()) {
            return Err(needs_even_cells(&sub_kernel.name, &width));
        }
        let weights = Expr::call("/", [Expr::Symbol(Mesh::widths_name(state)), Expr::number(mesh.width)]);
        factors.extend((sub_kernel.rows > 1 && !is_in_rate).then_some(weights));
    }
    source.rates[0].1 =
        factors.into_iter().reduce(|product, factor| Expr::call("*", [product, factor])).expect("the formula is one");
    Ok(if is_written || is_added || is_in_rate || is_upstream || sub_kernel.rows == 1 {
        Width::Given
    } else {
        Width::Missing
    })
}

/// Whether the way into a discrete state already holds a cell width. Some models put it there, and
/// not on the way out.
fn has_width_upstream(compiler: &Compiler, trait_index: usize, depth: usize) -> bool {
    let layout = compiler.layout;
    let mut ways_in = compiler
        .representatives
        .iter()
        .filter(|kernel| kernel.end_trait == trait_index && kernel.start_trait != trait_index);
    depth < layout.traits.len()
        && ways_in.any(|kernel| {
            let definition = &compiler.model.kernels[kernel.definition];
            match kernel.cols {
                1 => has_width_upstream(compiler, kernel.start_trait, depth + 1),
                _ => layout.traits[kernel.start_trait].coordinates().any(|own| {
                    let width = format!("d_{}", own.name);
                    Formula { rates: &definition.rates, width: &width }.power(&definition.formula) == Some(1)
                }),
            }
        })
}

fn doubled(kernel: &Name, width: &str, is_added: bool, is_in_rate: bool, is_upstream: bool) -> Problem {
    let (message, hint) = if is_upstream {
        (
            format!(
                "`{width}` is applied twice: in kernel `{kernel}`, and in a kernel that leads into its discrete state."
            ),
            "Keep it in only one of them, best the one that ends in the continuous state.".into(),
        )
    } else {
        let cause = match (is_added, is_in_rate) {
            (true, _) => "a simple model multiplies its formula by it already",
            (_, true) => "`discrete_extrema()` multiplies the density by it already",
            _ => "it is needed only once",
        };
        (
            format!("`{width}` is applied twice in kernel `{kernel}`."),
            format!("Take `{width}` out of the formula: {cause}."),
        )
    };
    Problem::new("doubled_width", message).hint(hint).in_kernel(kernel)
}

fn unclear_width(kernel: &Name, state: &str) -> Problem {
    let message = format!("Kernel `{kernel}` has the cell width of `{state}`, whose next value inheritance gives.");
    Problem::new("bad_inheritance", message).hint(format!("Take `d_{state}` out, and any correction for its eviction."))
}

fn needs_even_cells(kernel: &Name, width: &str) -> Problem {
    let message = format!(
        "{} is written for cells of equal width, which \"gauss_legendre\" does not have.",
        describe(kernel, FORMULA)
    );
    let hint = format!(
        "Multiply each of its terms by `{width}` once, and sum over the mesh only with the population. Or use \"cdf\" or \"b2b\"."
    );
    Problem::new("needs_even_cells", message).hint(hint)
}

/// Whether the formula or a rate that it uses names `symbol`.
pub(super) fn uses(source: &Source, expr: &Expr, symbol: &str) -> bool {
    Formula { rates: &source.rates, width: symbol }.mentions_width(expr)
}
