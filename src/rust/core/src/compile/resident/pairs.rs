//! In `sum_over()`, the focal individual is the mutant and its neighbours are residents.

use super::{Mutation, Reading, Scope};
use crate::compile::names::ModelName;
use crate::compile::sums::is_summary;
use crate::compile::value::{Lowered, Stop};
use crate::error::Problem;
use crate::limits::MAX_NESTING;
use crate::plan::describe;
use crate::syntax::Expr;

impl Mutation<'_, '_> {
    /// A part of the argument has the mutant's trait if it reads the focal size alone, and the resident's if it reads
    /// the neighbours alone.
    pub(super) fn in_pairs(&mut self, expr: &Expr, scope: &Scope) -> Lowered<Expr> {
        self.lowering.spend()?;
        let term = self.term(expr, scope)?;
        if !term.on.has_trait {
            return Ok(term.expr);
        }
        // The sizes are not followed into users' functions.
        if scope.frame.is_some() || !scope.locals.is_empty() {
            return Err(self.whose_trait());
        }
        let (lowering, source) = (&self.lowering, self.lowering.source);
        let is_mesh = |name: &str| matches!(lowering.compiler.names.get(name), Some(ModelName::Mesh(..)));
        let is_focal = source.reads(expr, &is_summary, &mut |name| is_mesh(name));
        let has_size =
            source.reads(expr, &|call| call.name() == Some("sum_over"), &mut |own| lowering.is_other_size(own));
        match (expr, is_focal, has_size || term.on.reading != Reading::None) {
            (_, true, false) => Ok(term.expr),
            (_, false, true) => self.as_resident(expr, scope),
            (Expr::Symbol(name), true, true) => match source.rate(name).filter(|_| has_size) {
                Some(rate) if self.depth < MAX_NESTING => self.deeper(rate, scope),
                _ => self.as_resident(expr, scope),
            },
            (Expr::Call(call), true, true) => {
                if self.names_in(&Expr::call_to(call.function.clone(), Vec::new()), scope)?.0.has_trait {
                    return Err(self.whose_trait());
                }
                let operands = call.operands().iter().map(|operand| self.deeper(&operand.value, scope));
                let mut operands = operands.collect::<Lowered<Vec<_>>>()?.into_iter();
                Ok(expr.map_operands(|_| operands.next().expect("one each")))
            }
            _ => Err(self.whose_trait()),
        }
    }

    fn deeper(&mut self, expr: &Expr, scope: &Scope) -> Lowered<Expr> {
        self.depth += 1;
        let expr = self.in_pairs(expr, scope);
        self.depth -= 1;
        expr
    }

    fn whose_trait(&self) -> Stop {
        let place = describe(&self.lowering.compiler.layout.kernels[self.lowering.kernel].name, &self.term);
        let message =
            format!("{place} has the trait in `sum_over()`, where it may be the mutant's or its neighbours'.");
        let hint = "Call `sum_over()` in a vital rate, and join the trait with one size first: with `z_1` for the \
                    mutant's, or with `z_other` for the neighbours', as in `dnorm(a * z_1 - a * z_other)`.";
        Problem::new("hidden_sum", message).hint(hint).in_term(&self.term).into()
    }
}
