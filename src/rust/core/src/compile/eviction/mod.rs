//! Rewrites the vital rates that are corrected for eviction. The corrections are ordinary
//! expressions, so they compile, and R can evaluate them, like any other.

mod columns;
mod shape;
mod traits;

use super::{Compiler, Source, widths};
use crate::error::{Problem, Result, nearest};
use crate::layout::indices::substitute;
use crate::layout::{Coordinate, Domain, Mesh};
use crate::model::EvictionMethod;
use crate::stats::Family;
use crate::syntax::{Argument, Call, Expr, Name};
use std::cell::{Cell, RefCell};

/// With more of its mass below the domain, a truncated density keeps fewer than four digits.
const MOST_BELOW: f64 = 1.0 - 1e-12;

/// A correction writes out each use of a rate that depends on the next size, and those can multiply.
const MOST_COPIES: usize = 10_000;

/// Gives the traits whose cell widths a correction has brought in.
pub(super) fn correct(compiler: &Compiler, kernel: usize, source: &mut Source) -> Result<Vec<Name>> {
    let layout = compiler.layout;
    let sub_kernel = &layout.kernels[kernel];
    let mut widths_in_rates = Vec::new();
    for eviction in &compiler.model.kernels[sub_kernel.definition].evictions {
        let target = substitute(&eviction.target, &sub_kernel.assignment);
        let is_ignored = matches!(eviction.method, EvictionMethod::Ignored);
        if is_ignored && (source.position(&target).is_none() || layout.destination(kernel).is_none()) {
            continue;
        }
        let Some(position) = source.position(&target) else {
            let message = format!(
                "`evict_fun` of kernel `{}` names `{target}`, which is not one of its vital rates.",
                sub_kernel.name
            );
            let close = nearest(&target, source.rates.iter().map(|(name, _)| &**name));
            let hint = close
                .map_or("Name the rate that holds the density.".into(), |close| format!("Did you mean `{close}`?"));
            return Err(Problem::new("bad_eviction", message).hint(hint).in_term(&target));
        };
        let Some(end) = layout.destination(kernel).filter(|end| end.mesh.is_some()) else {
            let message =
                format!("Kernel `{}` joins discrete states, so nothing can be evicted from it.", sub_kernel.name);
            return Err(Problem::new("bad_eviction", message).hint("Set `evict_cor = FALSE`."));
        };
        let traits = traits::of_density(source, position, end);
        let own = traits[0];
        let start = Some(&layout.traits[sub_kernel.start_trait]).filter(|start| start.mesh.is_some()).unwrap_or(end);
        let from = start.coordinates().find(|from| from.name == own.name).or(start.coordinates().next()).unwrap_or(own);
        let width = |own: &Coordinate| match own.mesh.widths {
            Some(_) => Expr::Symbol(Mesh::widths_name(own.name)),
            None => Expr::number(own.mesh.width),
        };
        let widths = traits[1..].iter().fold(width(&own), |product, other| op("*", &product, &width(other)));
        // A general model's formula may leave the width to the correction, as for `discrete_extrema()`.
        let wants_width = compiler.model.outline.general
            && sub_kernel.cols > 1
            && !traits.iter().any(|own| widths::uses(source, &source.rates[0].1, &format!("d_{}", own.name)));
        let mut correction = Correction {
            kernel: &sub_kernel.name,
            target,
            source,
            now: format!("{}_1", from.name).into(),
            next: format!("{}_2", own.name).into(),
            widths,
            mesh: own.mesh,
            start_mesh: from.mesh,
            grid: [end.cells(), start.cells()],
            repeats: end.cells() / traits.iter().map(|own| own.mesh.domain.cells).product::<usize>(),
            copies_left: MOST_COPIES.into(),
        };
        let density = correction.source.rates[position].1.clone();
        let density = correction.name_draws(&density, &eviction.method, false);
        let corrected = match &eviction.method {
            EvictionMethod::Truncate(distribution) => {
                if traits.len() == 1 {
                    correction.watch_shape(&density, distribution);
                }
                if end.has_several() {
                    correction.truncate_traits(&density, distribution, end)?
                } else {
                    correction.truncate(&density, distribution)?
                }
            }
            EvictionMethod::Extrema { .. } | EvictionMethod::PreserveMoments if traits.len() > 1 => {
                return Err(correction.no_single_trait(end));
            }
            EvictionMethod::Extrema { by_side } => {
                widths_in_rates.push(own.name.clone());
                correction.move_to_ends(&density, *by_side)
            }
            EvictionMethod::Ignored => {
                correction.watch_loss(&density);
                density
            }
            method => {
                let is_rescaled = matches!(method, EvictionMethod::Rescale);
                let masses =
                    if is_rescaled { correction.rescale(&density) } else { correction.preserve_moments(&density) };
                widths_in_rates.extend(traits.iter().filter(|_| wants_width).map(|own| own.name.clone()));
                if wants_width { masses } else { op("/", &masses, &correction.widths) }
            }
        };
        if correction.copies_left.get() == 0 {
            return Err(correction.too_tangled());
        }
        source.rates[position].1 = corrected;
    }
    Ok(widths_in_rates)
}

struct Correction<'a> {
    kernel: &'a Name,
    target: Name,
    source: &'a mut Source,
    /// The variables along the columns and the rows, such as `z_1` and `z_2`.
    now: Name,
    next: Name,
    /// The width of each row's cell.
    widths: Expr,
    mesh: &'a Mesh,
    start_mesh: &'a Mesh,
    /// The rows and the columns that sums run over.
    grid: [usize; 2],
    /// How often a column holds the density: once for each cell of the traits that it is not over.
    repeats: usize,
    copies_left: Cell<usize>,
}

fn known_distribution(call: &Call) -> Option<&str> {
    call.name()?.strip_prefix('d').filter(|suffix| Family::from_stats_name(suffix).is_some())
}

fn is_log_density(call: &Call) -> bool {
    call.arguments.iter().any(|argument| {
        argument.name.as_deref() == Some("log")
            && (matches!(argument.value, Expr::Logical(Some(true)))
                || argument.value.as_name().is_some_and(|name| &**name == "T"))
    })
}

fn op(name: &str, left: &Expr, right: &Expr) -> Expr {
    Expr::call(name, [left.clone(), right.clone()])
}

/// `expr` with `change` in place of each outermost call for which it gives something.
fn replace_calls(expr: &Expr, change: &impl Fn(&Expr, &Call) -> Option<Expr>) -> Expr {
    let changed = expr.as_call().and_then(|call| change(expr, call));
    changed.unwrap_or_else(|| expr.map_operands(|operand| replace_calls(operand, change)))
}

impl Correction<'_> {
    /// A correction repeats the arguments of a density. Any call in them that may draw random
    /// numbers becomes a hidden rate, so that every copy has the same value.
    fn name_draws(&mut self, expr: &Expr, method: &EvictionMethod, is_argument: bool) -> Expr {
        let Some(call) = expr.as_call() else { return expr.clone() };
        let name = call.name().unwrap_or("");
        let is_density = known_distribution(call).is_some()
            || matches!(method, EvictionMethod::Truncate(own) if name.strip_prefix('d') == Some(own));
        if is_density || super::builtins::is_pure(name) {
            expr.map_operands(|operand| self.name_draws(operand, method, is_argument || is_density))
        } else if is_argument {
            self.define(&format!("draw{}", self.source.rates.len()), expr.clone())
        } else {
            expr.clone()
        }
    }

    /// The divisor is the plain difference that ipmr takes, so that published results repeat. It has
    /// few digits left where nearly all the mass lies below the domain, and that is reported.
    fn truncate(&mut self, rate: &Expr, distribution: &str) -> Result<Expr> {
        let masses_below = RefCell::new(Vec::new());
        let truncated = self.divide_by_masses(rate, distribution, &masses_below)?;
        self.watch_rounding(masses_below.into_inner(), "Widen the domain, or use `rescale_columns()`.");
        Ok(truncated)
    }

    fn watch_rounding(&mut self, masses_below: Vec<Expr>, hint: &str) {
        let (kernel, target) = (self.kernel, &self.target);
        let message = format!(
            "`{target}` of kernel `{kernel}` lies so far below the domain, at some sizes, that its truncation is lost in rounding."
        );
        let warning = Problem::new("inexact_truncation", message).hint(hint);
        for below in masses_below {
            self.watch(&format!("below{}", self.source.rates.len()), below, MOST_BELOW, warning.clone());
        }
    }

    fn divide_by_masses(&self, rate: &Expr, distribution: &str, masses_below: &RefCell<Vec<Expr>>) -> Result<Expr> {
        let Domain { lower, upper, .. } = self.mesh.domain;
        let divide = |density: &Expr, call: &Call| {
            let [upper, lower] = [upper, lower].map(|bound| self.cdf(call, distribution, &Expr::number(bound)));
            // The variate may fall as the next size rises.
            masses_below.borrow_mut().push(op("pmin", &lower, &upper));
            let mass = Expr::call("abs", [op("-", &upper, &lower)]);
            if is_log_density(call) { op("-", density, &Expr::call("log", [mass])) } else { op("/", density, &mass) }
        };
        let is_named = |call: &Call| call.name().and_then(|name| name.strip_prefix('d')) == Some(distribution);
        if rate.any_call(&mut |call| is_named(call)) {
            return Ok(replace_calls(rate, &|density, call| is_named(call).then(|| divide(density, call))));
        }
        let mut other = None;
        rate.any_call(&mut |call| {
            known_distribution(call).inspect(|found| other = Some((*found).to_owned())).is_some()
        });
        let Self { kernel, target, .. } = self;
        let is_function = |call: &&Call| call.name().is_some_and(|name| !super::builtins::is_known(name));
        let problem = match (other, rate.without_parentheses().as_call().filter(is_function)) {
            // A user's own density is taken to have the arguments of the distribution that they name.
            (None, Some(call)) if !call.arguments.is_empty() => return Ok(divide(rate, call)),
            (Some(other), _) => {
                let message = format!(
                    "`{target}` of kernel `{kernel}` uses `d{other}()`, but is truncated as \"{distribution}\"."
                );
                Problem::new("eviction_mismatch", message)
                    .hint(format!("Write `truncated_distributions(\"{other}\", ...)`."))
            }
            _ => Problem::new(
                "bad_eviction",
                format!("`{target}` of kernel `{kernel}` has no call to `d{distribution}()` to truncate."),
            )
            .hint("Name the rate that calls the density itself."),
        };
        Err(problem.in_term(target))
    }

    fn variate_position(density: &Call) -> Option<usize> {
        let position =
            |name: Option<&str>| density.arguments.iter().position(|argument| argument.name.as_deref() == name);
        position(Some("x")).or(position(None))
    }

    /// The distribution function that belongs to a call of a density, where the next size is `bound`.
    fn cdf(&self, density: &Call, distribution: &str, bound: &Expr) -> Expr {
        let variate = Self::variate_position(density).unwrap_or(0);
        let mut arguments = density.arguments.clone();
        let variate = (variate < arguments.len()).then(|| arguments.remove(variate).value);
        arguments.retain(|argument| argument.name.as_deref() != Some("log"));
        arguments.splice(0..0, variate.map(Argument::positional));
        // The next size may be in any argument, as in `dnorm(mu, z_2, sd)`.
        let mut is_read = false;
        for argument in &mut arguments {
            if let Some(at_bound) = self.with_next(&argument.value, bound) {
                (argument.value, is_read) = (at_bound, true);
            }
        }
        if !is_read {
            arguments.splice(..arguments.len().min(1), [Argument::positional(bound.clone())]);
        }
        let mut function = Expr::symbol(&format!("p{distribution}"));
        if let Some((Some(package), _)) = density.qualified_name() {
            function = Expr::call("::", [Expr::Symbol(package.clone()), function]);
        }
        Expr::call_to(function, arguments)
    }

    /// `expr` with `bound` for the next size, or `None` if it does not use the next size.
    fn with_next(&self, expr: &Expr, bound: &Expr) -> Option<Expr> {
        self.with_next_inside(expr, bound, &mut Vec::new())
    }

    /// `open` has the rates that are being written out. One that comes again is a cycle, which lowering reports.
    fn with_next_inside(&self, expr: &Expr, bound: &Expr, open: &mut Vec<usize>) -> Option<Expr> {
        match expr {
            Expr::Symbol(name) if *name == self.next => Some(bound.clone()),
            Expr::Symbol(name) => {
                let position = self.source.position(name).filter(|position| !open.contains(position))?;
                let rate =
                    Some(&self.source.rates[position].1).filter(|rate| widths::uses(self.source, rate, &self.next))?;
                self.copies_left.set(self.copies_left.get().checked_sub(1)?);
                open.push(position);
                let changed = self.with_next_inside(rate, bound, open);
                open.pop();
                changed
            }
            _ => {
                let mut is_used = false;
                let changed = expr.map_operands(|operand| {
                    let changed = self.with_next_inside(operand, bound, open);
                    changed.inspect(|_| is_used = true).unwrap_or_else(|| operand.clone())
                });
                is_used.then_some(changed)
            }
        }
    }

    fn too_tangled(&self) -> Problem {
        let Self { kernel, target, next, .. } = self;
        let message =
            format!("`{target}` of kernel `{kernel}` reaches `{next}` by too many paths to be corrected for eviction.");
        Problem::new("too_large", message)
            .hint(format!("Gather the rates that use `{next}` into a function."))
            .in_term(target)
    }

    /// Adds a hidden rate, so that it is computed once, and gives its symbol.
    fn define(&mut self, role: &str, expr: Expr) -> Expr {
        let name: Name = format!(".{role}_{}", self.target).into();
        self.source.rates.push((name.clone(), expr));
        Expr::Symbol(name)
    }
}
