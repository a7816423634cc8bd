//! Bounds how deep a kernel's expressions go through its vital rates, since the other passes recurse on them.

use super::{Source, describe};
use crate::error::{Problem, Result};
use crate::limits::MAX_NESTING;
use crate::syntax::{Argument, Expr, Name};

pub(super) fn check(kernel: &Name, source: &Source) -> Result<()> {
    // No chain of rates is deeper than all of them end to end, which nearly always decides it.
    if source.rates.iter().map(|(_, expr)| 1 + own_depth(expr)).sum::<usize>() <= MAX_NESTING {
        return Ok(());
    }
    let mut depths = Depths { source, of_rates: vec![None; source.rates.len()] };
    let Some(position) = (0..source.rates.len()).find(|&rate| depths.of_rate(rate, MAX_NESTING).is_none()) else {
        return Ok(());
    };
    let term = &source.rates[position].0;
    let message = format!(
        "{} is nested more than {MAX_NESTING} deep, with the vital rates that it uses.",
        describe(kernel, term)
    );
    Err(Problem::new("too_large", message)
        .hint("Write a long sum with vectors, as in `sum(b * x)`, or as a loop in a function.")
        .in_term(term))
}

fn own_depth(expr: &Expr) -> usize {
    let deepest = |operands: &[Argument]| operands.iter().map(|operand| own_depth(&operand.value)).max();
    expr.as_call().map_or(0, |call| 1 + deepest(&call.arguments).unwrap_or(0))
}

/// Each method gives `None` where the depth is more than `room`.
struct Depths<'a> {
    source: &'a Source,
    of_rates: Vec<Option<usize>>,
}

impl Depths<'_> {
    fn of_rate(&mut self, position: usize, room: usize) -> Option<usize> {
        if self.of_rates[position].is_none() {
            // This ends a cycle, which lowering reports.
            self.of_rates[position] = Some(0);
            self.of_rates[position] = Some(self.of_expr(&self.source.rates[position].1, room)?);
        }
        self.of_rates[position].filter(|&depth| depth <= room)
    }

    fn of_expr(&mut self, expr: &Expr, room: usize) -> Option<usize> {
        match expr {
            Expr::Symbol(name) => match self.source.position(name) {
                Some(position) => Some(1 + self.of_rate(position, room.checked_sub(1)?)?),
                None => Some(0),
            },
            Expr::Call(call) => {
                let room = room.checked_sub(1)?;
                let mut operands = call.operands().iter();
                operands.try_fold(1, |depth, operand| Some(depth.max(1 + self.of_expr(&operand.value, room)?)))
            }
            _ => Some(0),
        }
    }
}
