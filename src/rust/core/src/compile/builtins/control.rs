//! `if`, `ifelse()`, `&&` and `||`. The engine computes both branches, so a branch that may draw
//! random numbers, or fail, is left to R, which computes only those that it needs.

use super::matched;
use crate::compile::lower::{Frame, Lowering};
use crate::compile::value::{Extent, Lowered, Numbers, Value, all, unsupported};
use crate::graph::Needs;
use crate::ops::{Binary, Op};
use crate::syntax::{Argument, Expr};

const ONE_TEST: &str =
    "`ifelse()` gives as many values as its test has. With a single test, write `if (test) yes else no`.";

impl Lowering<'_, '_> {
    pub(in crate::compile) fn condition(&mut self, test: &Expr, frame: Option<&Frame>) -> Lowered<Numbers> {
        let test = self.lower_numbers(test, frame)?;
        if test.extent != Extent::One || self.known(&test).is_some_and(f64::is_nan) {
            return unsupported("its condition is not one known value");
        }
        Ok(test)
    }

    pub(super) fn if_else(&mut self, test: &Expr, branches: [&Expr; 2], frame: Option<&Frame>) -> Lowered {
        let test = self.condition(test, frame)?;
        if let Some(known) = self.known(&test) {
            return self.lower(branches[usize::from(known == 0.0)], frame);
        }
        let branches = all(branches.into_iter().map(|branch| self.lower(branch, frame)))?;
        self.choose(&test, &branches[0], &branches[1])
    }

    /// One of two whole values, by a test that changes from step to step.
    pub(in crate::compile) fn choose(&mut self, test: &Numbers, yes: &Value, no: &Value) -> Lowered {
        let (yes, no) = (self.numbers(yes)?, self.numbers(no)?);
        let mut chosen = self.select(test, &yes, &no)?;
        if yes.extent != no.extent {
            self.common_extent(chosen.extent, Extent::Unknown)?;
            chosen.extent = Extent::Unknown;
        }
        Ok(chosen.into())
    }

    fn check_branch(&self, branch: &Numbers) -> Lowered<()> {
        if self.is_impure(branch) {
            unsupported("a branch may draw random numbers")
        } else if self.compiler.graph.needs(branch.node).any(Needs::MAY_FAIL) {
            unsupported("a branch is left to R")
        } else {
            Ok(())
        }
    }

    fn select(&mut self, test: &Numbers, yes: &Numbers, no: &Numbers) -> Lowered<Numbers> {
        self.check_branch(yes)?;
        self.check_branch(no)?;
        Ok(self.apply(Op::Select, &[test.clone(), yes.clone(), no.clone()])?.logical(yes.logical && no.logical))
    }

    pub(super) fn short_circuit(&mut self, is_and: bool, left: &Expr, right: &Expr, frame: Option<&Frame>) -> Lowered {
        let left = self.condition(left, frame)?;
        if self.known(&left).is_some_and(|known| (known == 0.0) == is_and) {
            return Ok(self.constant(f64::from(!is_and)).logical(true).into());
        }
        let right = self.condition(right, frame)?;
        self.check_branch(&right)?;
        Ok(self.apply(if is_and { Binary::And } else { Binary::Or }, &[left, right])?.into())
    }

    /// The result has the length of the test, so a single test takes the first element of its branch.
    pub(super) fn vector_if(&mut self, arguments: &[Argument], frame: Option<&Frame>) -> Lowered<Numbers> {
        let [Some(test), Some(yes), Some(no)] = matched(["test", "yes", "no"], 3, arguments)? else {
            unreachable!("all are required")
        };
        let test = self.lower_numbers(test, frame)?;
        test.extent.size()?;
        if let Some(known) = self.known(&test).filter(|known| !known.is_nan()) {
            let branch = self.lower_numbers(if known == 0.0 { no } else { yes }, frame)?;
            self.warn_of_collapse(std::slice::from_ref(&branch), "ifelse", ONE_TEST);
            return self.first(&branch);
        }
        let mut branches = self.lower_all([yes, no], frame)?;
        if test.extent == Extent::One {
            self.warn_of_collapse(&branches, "ifelse", ONE_TEST);
            branches = all(branches.iter().map(|branch| self.first(branch)))?;
        }
        let result = self.select(&test, &branches[0], &branches[1])?;
        if result.extent == test.extent {
            Ok(result)
        } else {
            unsupported("a branch of `ifelse()` is longer than its test")
        }
    }
}
