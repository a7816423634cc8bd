//! The names that an expression takes from outside itself, by R's rules of scope.

use crate::syntax::{Call, Expr, Name};
use rustc_hash::FxHashSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Use {
    Variable,
    Function,
    /// It stands in a formula or a quotation, which other code may or may not evaluate.
    Quoted,
    /// It is the target of `<<-`.
    Changed,
}

/// Each name once for each of its uses, in order. The `b` of `a$b` is none, and neither is a
/// function's own argument, nor a variable that has surely been assigned.
pub fn free_names<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> Vec<(Name, Use)> {
    let mut walk = Walk::default();
    exprs.into_iter().for_each(|expr| walk.scoped(|walk| walk.expr(expr)));
    walk.found
}

#[derive(Default)]
struct Walk {
    /// Local names, and whether each is known to be a function.
    locals: Vec<(Name, bool)>,
    is_quoted: bool,
    found: Vec<(Name, Use)>,
    seen: FxHashSet<(Name, Use)>,
}

impl Walk {
    fn note(&mut self, name: &Name, usage: Use) {
        // R passes over a local number when it looks for a function.
        let hides = |(local, is_function): &(Name, bool)| local == name && (*is_function || usage != Use::Function);
        let usage = if self.is_quoted && usage == Use::Variable { Use::Quoted } else { usage };
        if !self.locals.iter().any(hides) && self.seen.insert((name.clone(), usage)) {
            self.found.push((name.clone(), usage));
        }
    }

    /// What `work` assigns is forgotten, since it may never run.
    fn scoped(&mut self, work: impl FnOnce(&mut Self)) {
        let (count, is_quoted) = (self.locals.len(), self.is_quoted);
        work(self);
        self.locals.truncate(count);
        self.is_quoted = is_quoted;
    }

    fn expr(&mut self, expr: &Expr) {
        match expr {
            Expr::Symbol(name) => self.note(name, Use::Variable),
            Expr::Call(call) => self.call(call),
            _ => {}
        }
    }

    fn call(&mut self, call: &Call) {
        match &call.function {
            Expr::Symbol(name) => self.note(name, Use::Function),
            function => self.expr(function),
        }
        let operands: Vec<&Expr> = call.operands().iter().map(|argument| &argument.value).collect();
        match (call.name().unwrap_or_default(), &operands[..]) {
            ("{" | "(", _) => operands.iter().for_each(|operand| self.expr(operand)),
            ("<-" | "=", [Expr::Symbol(name), value]) => {
                self.expr(value);
                self.locals.push((name.clone(), value.as_call().is_some_and(|call| call.is("function"))));
            }
            ("<<-", [target, value]) => {
                target.any_symbol(&mut |name| {
                    self.note(name, Use::Changed);
                    false
                });
                [target, value].into_iter().for_each(|operand| self.expr(operand));
            }
            ("for", [Expr::Symbol(name), values, body]) => self.scoped(|walk| {
                walk.expr(values);
                walk.locals.push((name.clone(), false));
                walk.expr(body);
            }),
            ("function", [formals, body, ..]) => self.scoped(|walk| walk.function(formals, body)),
            (name, _) => operands.iter().for_each(|operand| {
                self.scoped(|walk| {
                    walk.is_quoted |= matches!(name, "~" | "quote" | "expression");
                    walk.expr(operand);
                })
            }),
        }
    }

    fn function(&mut self, formals: &Expr, body: &Expr) {
        if let Expr::Formals(formals) = formals {
            self.locals.extend(formals.iter().filter_map(|formal| Some((formal.name.clone()?, false))));
            formals.iter().for_each(|formal| self.scoped(|walk| walk.expr(&formal.value)));
        }
        self.expr(body);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::syntax::Argument;

    fn used_as(expr: Expr, wanted: Use) -> Vec<String> {
        free_names([&expr])
            .into_iter()
            .filter(|(_, usage)| *usage == wanted)
            .map(|(name, _)| name.to_string())
            .collect()
    }

    fn call<const N: usize>(function: &str, operands: [&str; N]) -> Expr {
        Expr::call(function, operands.map(Expr::symbol))
    }

    #[test]
    fn an_argument_hides_a_variable_only_inside_its_function() {
        let formals = Expr::Formals([Argument::named("t", Expr::symbol("start"))].into());
        let function = Expr::call("function", [formals, call("t", ["t", "a"])]);
        assert_eq!(used_as(function.clone(), Use::Variable), ["start", "a"]);
        assert_eq!(used_as(function.clone(), Use::Function), ["function", "t"]);
        assert_eq!(used_as(Expr::call("f", [function, Expr::symbol("t")]), Use::Variable), ["start", "a", "t"]);
    }

    #[test]
    fn only_a_sure_assignment_makes_a_name_local() {
        let sometimes = Expr::call("if", [Expr::symbol("flag"), call("<-", ["y", "x"])]);
        let block = Expr::call("{", [call("<-", ["x", "a"]), sometimes, call("+", ["x", "y"])]);
        assert_eq!(used_as(block, Use::Variable), ["a", "flag", "y"]);
    }

    #[test]
    fn elements_quotations_and_changes_are_told_apart() {
        let all = Expr::call("c", [call("$", ["p", "a"]), call("~", ["y", "x"]), call("<<-", ["count", "b"])]);
        assert_eq!(used_as(all.clone(), Use::Variable), ["p", "count", "b"]);
        assert_eq!(used_as(all.clone(), Use::Quoted), ["y", "x"]);
        assert_eq!(used_as(all, Use::Changed), ["count"]);
    }
}
