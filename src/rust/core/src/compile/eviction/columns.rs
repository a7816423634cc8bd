//! The corrections that work on whole columns of the mesh.

use super::{Correction, is_log_density, known_distribution, op, replace_calls};
use crate::compile::widths;
use crate::error::Problem;
use crate::layout::{Domain, gauss_legendre};
use crate::syntax::{Argument, Call, Expr, match_arguments};

/// A column that sends more than this share to the far end of the domain is reported.
const FAR_END_SHARE: f64 = 1e-3;

/// The nodes in each cell with which the moments of an unknown density are found.
const MOMENT_NODES: usize = 4;

fn number(value: f64) -> Expr {
    Expr::number(value)
}

impl Correction<'_> {
    fn on_grid(&self, function: &str, arguments: &[&Expr]) -> Expr {
        let size = self.grid.map(|cells| number(cells as f64));
        Expr::call(function, arguments.iter().copied().cloned().chain(size))
    }

    pub(super) fn column_sums(&mut self, role: &str, values: &Expr) -> Expr {
        let sums = self.on_grid(".column_sums", &[values]);
        self.define(role, if self.repeats > 1 { op("/", &sums, &number(self.repeats as f64)) } else { sums })
    }

    fn row(&self, values: &Expr, row: usize) -> Expr {
        self.on_grid(".row", &[values, &number(row as f64)])
    }

    /// The density's mass in each cell, by the kernel's rule, and the sum of each column.
    fn masses(&mut self, density: &Expr) -> (Expr, Expr) {
        let mass = self.define("mass", op("*", &Expr::call(".cells", [density.clone()]), &self.widths));
        let total = self.column_sums("total", &mass);
        (mass, total)
    }

    pub(super) fn rescale(&mut self, density: &Expr) -> Expr {
        let (mass, total) = self.masses(density);
        op("/", &mass, &total)
    }

    /// Says how much the density loses, for a correction that was given but not switched on.
    pub(super) fn watch_loss(&mut self, density: &Expr) {
        let (_, total) = self.masses(density);
        let (kernel, target) = (self.kernel, &self.target);
        let message = format!(
            "`evict_fun` of kernel `{kernel}` is ignored, and `{target}` loses a share of up to {{}} outside the domain."
        );
        let warning =
            Problem::new("ignored_eviction", message).hint("Set `evict_cor = TRUE`, or leave `evict_fun` out.");
        self.watch("lost", Expr::call("pmax", [op("-", &number(1.0), &total), number(0.0)]), -1.0, warning);
    }

    pub(super) fn watch(&mut self, role: &str, values: Expr, limit: f64, warning: Problem) {
        if let Expr::Symbol(name) = self.define(role, values) {
            self.source.watches.push((name, limit, warning.in_kernel(self.kernel).in_term(&self.target)));
        }
    }

    /// Adds the mass that each column loses to its end cells.
    pub(super) fn move_to_ends(&mut self, density: &Expr, by_side: bool) -> Expr {
        let (mass, total) = self.masses(density);
        let [kept, below, above] = match self.tails(density).filter(|_| by_side) {
            Some([below, above]) => [mass, below, above],
            None => self.shortfalls(&mass, total, by_side),
        };
        let to = |row: usize, added: &Expr| {
            op("*", &op("==", &Expr::Symbol(self.next.clone()), &number(self.mesh.points[row])), added)
        };
        op("+", &kept, &op("+", &to(0, &below), &to(self.mesh.points.len() - 1, &above)))
    }

    /// The mass below the domain and above it, where the density is a mixture of known ones.
    fn tails(&self, density: &Expr) -> Option<[Expr; 2]> {
        if !self.is_mixture(density) {
            return None;
        }
        let beyond = |bound: f64, is_lower: bool| {
            let tails = replace_calls(density, &|_, call| {
                let cdf =
                    self.cdf(call, known_distribution(call).filter(|_| self.shift_of(call).is_some())?, &number(bound));
                let cdf = cdf.as_call()?;
                let tail = Argument::named("lower.tail", Expr::Logical(Some(is_lower)));
                Some(Expr::call_to(cdf.function.clone(), cdf.arguments.iter().cloned().chain([tail]).collect()))
            });
            self.with_next(&tails, &Expr::Null).is_none().then_some(tails)
        };
        Some([beyond(self.mesh.domain.lower, true)?, beyond(self.mesh.domain.upper, false)?])
    }

    /// Whether `expr` is a weighted sum of densities. Only then is its tail that sum of theirs.
    pub(super) fn is_mixture(&self, expr: &Expr) -> bool {
        let Some(call) = expr.without_parentheses().as_call() else { return false };
        let is_weight = |expr: &Expr| !widths::uses(self.source, expr, &self.next);
        let operands: Vec<&Expr> = call.arguments.iter().map(|argument| &argument.value).collect();
        match (call.name(), &operands[..]) {
            (Some("+" | "-"), [left, right]) => self.is_mixture(left) && self.is_mixture(right),
            (Some("*"), [left, right]) if is_weight(left) => self.is_mixture(right),
            (Some("*" | "/"), [left, right]) => is_weight(right) && self.is_mixture(left),
            (Some("ifelse" | "if"), [test, yes, no]) => is_weight(test) && self.is_mixture(yes) && self.is_mixture(no),
            _ => known_distribution(call).is_some() && !is_log_density(call),
        }
    }

    /// The columns, and the parts of their shortfall from one that go to each end. A column that
    /// sums to more than one, by more than its end cell holds, is scaled down instead.
    fn shortfalls(&mut self, mass: &Expr, total: Expr, by_side: bool) -> [Expr; 3] {
        let (one, zero) = (number(1.0), number(0.0));
        let first = self.define("first", self.row(mass, 1));
        let last = self.define("last", self.row(mass, self.grid[0]));
        let low = if by_side {
            let ends = op("+", &first, &last);
            Expr::call("ifelse", [op(">", &ends, &zero), op("/", &first, &ends), number(0.5)])
        } else {
            let half = number(self.start_mesh.edges()[self.start_mesh.domain.cells / 2]);
            self.row(&op("<", &Expr::Symbol(self.now.clone()), &half), 1)
        };
        let low = self.define("low", low);
        let (shortfall, high) = (op("-", &one, &total), op("-", &one, &low));
        let edge = if by_side { zero.clone() } else { op("+", &op("*", &low, &first), &op("*", &high, &last)) };
        let fits = self.define("fits", op(">=", &op("+", &edge, &shortfall), &zero));
        let moved = self.define("moved", Expr::call("ifelse", [fits.clone(), shortfall, zero]));
        if !by_side {
            let far = Expr::call("ifelse", [low.clone(), op(">", &last, &first), op(">", &first, &last)]);
            let (kernel, target) = (self.kernel, &self.target);
            let message = format!(
                "`discrete_extrema()` sends a share of up to {{}} of `{target}` in kernel `{kernel}` to the end opposite the one where it left."
            );
            let warning = Problem::new("far_end_eviction", message).hint("Add `by_side = TRUE`, or widen the domain.");
            self.watch("far", op("*", &moved, &far), FAR_END_SHARE, warning);
        }
        [op("/", mass, &Expr::call("ifelse", [fits, one, total])), op("*", &moved, &low), op("*", &moved, &high)]
    }

    /// What a density's variate takes from the next size: nothing, or `x` of `z_2 - x`.
    fn shift_of(&self, density: &Call) -> Option<Expr> {
        let variate = density.arguments[Self::variate_position(density)?].value.without_parentheses();
        let is_next = |expr: &Expr| matches!(expr, Expr::Symbol(name) if *name == self.next);
        match variate.as_call().filter(|call| call.is("-")).map(|call| &call.arguments[..]) {
            Some([left, right]) if is_next(&left.value) && self.with_next(&right.value, &Expr::Null).is_none() => {
                Some(right.value.clone())
            }
            _ => is_next(variate).then(|| number(0.0)),
        }
    }

    /// Scales each column to the density's whole mass, and mixes in as much of its own part beyond
    /// the true mean, weighted by the distance from that mean, as puts its mean there.
    pub(super) fn preserve_moments(&mut self, density: &Expr) -> Expr {
        let (next, points) = (Expr::Symbol(self.next.clone()), &self.mesh.points);
        let (whole, mean) = self.known_mean(density).map_or_else(|| self.moments(density), |mean| (number(1.0), mean));
        let margin = 1e-9 * self.mesh.width;
        let inside =
            op("pmin", &op("pmax", &mean, &number(points[0] + margin)), &number(points[points.len() - 1] - margin));
        let mean = self.define("mean", self.row(&inside, 1));
        let distance = self.define("distance", op("-", &next, &mean));
        // A trace in the cells beside the mean serves where the density underflows there.
        let trace = op(
            "*",
            &op("<", &Expr::call("abs", [distance.clone()]), &number(1.5 * self.mesh.widest())),
            &number(1e-120),
        );
        // A column with no mass in the domain, as the last is where growth is positive, starts from the trace alone.
        let (mass, total) = self.masses(density);
        let mass = self.define("filled", op("+", &mass, &op("*", &trace, &op("==", &total, &number(0.0)))));
        let total = self.column_sums("filled_total", &mass);
        let shares = self.define("shares", op("/", &mass, &total));
        let error = self.column_sums("error", &op("*", &shares, &distance));
        let side =
            self.define("side", Expr::call("ifelse", [op("<", &error, &number(0.0)), number(1.0), number(-1.0)]));
        let beyond = self.define(
            "beyond",
            op("*", &op("+", &shares, &trace), &op("pmax", &op("*", &side, &distance), &number(0.0))),
        );
        let (mass, moment) =
            (self.column_sums("beyond_mass", &beyond), self.column_sums("beyond_moment", &op("*", &beyond, &distance)));
        let mixed = self.define("mixed", op("/", &error, &op("-", &error, &op("/", &moment, &mass))));
        let column =
            op("+", &op("*", &shares, &op("-", &number(1.0), &mixed)), &op("*", &beyond, &op("/", &mixed, &mass)));
        Expr::call(".settled", [op("*", &whole, &column)])
    }

    fn known_mean(&self, density: &Expr) -> Option<Expr> {
        let call = density.without_parentheses().as_call()?;
        let formals: &[&str] = match known_distribution(call)? {
            "norm" => &["x", "mean", "sd"],
            "logis" => &["x", "location", "scale"],
            "lnorm" => &["x", "meanlog", "sdlog"],
            "gamma" => &["x", "shape", "rate", "scale"],
            _ => return None,
        };
        let mean = match (formals[1], &match_arguments(formals, &call.arguments)?[1..]) {
            ("mean" | "location", [Some(mean), _]) => (*mean).clone(),
            ("meanlog", [Some(mean), Some(sd)]) => {
                Expr::call("exp", [op("+", mean, &op("/", &op("*", sd, sd), &number(2.0)))])
            }
            ("shape", [Some(shape), Some(rate), None]) => op("/", shape, rate),
            ("shape", [Some(shape), None, Some(scale)]) => op("*", shape, scale),
            _ => return None,
        };
        Some(op("+", &mean, &self.shift_of(call)?))
    }

    /// The mass and the mean of any density, by quadrature over three times the domain.
    fn moments(&mut self, density: &Expr) -> (Expr, Expr) {
        let Domain { lower, upper, .. } = self.mesh.domain;
        let (mut masses, mut moments) = (number(0.0), number(0.0));
        let nodes = gauss_legendre(if self.mesh.widths.is_some() { 1 } else { MOMENT_NODES });
        for (part, (copy, (offset, weight))) in
            [-1.0, 0.0, 1.0].into_iter().flat_map(|copy| nodes.iter().map(move |node| (copy, node))).enumerate()
        {
            let size =
                op("+", &Expr::Symbol(self.next.clone()), &number(copy * (upper - lower) + offset * self.mesh.width));
            let height = self
                .define(&format!("height{part}"), self.with_next(density, &size).unwrap_or_else(|| density.clone()));
            // Outside the domain, a density may be undefined where it means zero.
            let height = Expr::call("ifelse", [Expr::call("is.na", [height.clone()]), number(0.0), height]);
            let mass = op("*", &height, &op("*", &self.widths, &number(*weight)));
            moments = op("+", &moments, &op("*", &mass, &size));
            masses = op("+", &masses, &mass);
        }
        let whole = self.column_sums("whole", &masses);
        let mean = op("/", &self.column_sums("moment", &moments), &whole);
        (whole, mean)
    }
}
