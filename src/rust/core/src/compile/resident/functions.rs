//! Follows the trait and the population into users' functions.

use super::{Mutation, Scope, Term, is_among};
use crate::compile::lower::Frame;
use crate::compile::value::Lowered;
use crate::data::{Content, Data, Function};
use crate::free_names::{Use, free_names};
use crate::limits::MAX_NESTING;
use crate::syntax::{Argument, Call, Expr, Handle, Name, match_arguments};
use std::sync::Arc;

/// Functions that read a variable whose name is computed, and those that read their caller's.
const LOOKUPS: &str = "get get0 mget eval evalq environment";
const CALLER_LOOKUPS: &str = "parent.frame sys.frame sys.frames dynGet eval.parent caller_env";

/// R's way to write a function with this code and the environment of `original`.
fn function_like(original: Handle, formals: Vec<Argument>, body: Expr) -> Expr {
    let literal = Expr::call("function", [Expr::Formals(formals.into()), body]);
    Expr::call("environment<-", [literal, Expr::call("environment", [Expr::Object(original)])])
}

/// The function that `function_like()` wrote. Its handle serves only to look up names.
pub fn rewritten_function(expr: &Expr) -> Option<Data> {
    fn operand<'e>(expr: &'e Expr, function: &str, position: usize) -> Option<&'e Expr> {
        Some(&expr.as_call().filter(|call| call.is(function))?.arguments.get(position)?.value)
    }
    let (literal, scope) = (operand(expr, "environment<-", 0)?, operand(expr, "environment<-", 1)?);
    let (Expr::Formals(formals), body, &Expr::Object(handle)) =
        (operand(literal, "function", 0)?, operand(literal, "function", 1)?, operand(scope, "environment", 0)?)
    else {
        return None;
    };
    let function = Function { builtin: None, package: None, source: Some((formals.to_vec(), body.clone())) };
    Some(Data::new(handle, Content::Function(function)))
}

/// The first of `functions` that an expression calls or passes on.
fn find_use(expr: &Expr, functions: &str) -> Option<Name> {
    let mut found = free_names([expr]).into_iter().map(|(name, _)| name).find(|name| is_among(name, functions));
    expr.any_call(&mut |call| {
        found = found.take().or(call.name().filter(|name| is_among(name, functions)).map(Name::from));
        found.is_some()
    });
    found
}

impl Mutation<'_, '_> {
    /// A call to a copy of the user's function, or `None` if it cannot be followed. `parts` are its arguments.
    pub(super) fn follow(
        &mut self,
        function: &Data,
        call: &Call,
        parts: &[Term],
        scope: &Scope,
    ) -> Lowered<Option<Term>> {
        let Some((formals, body)) = function.as_function().and_then(|function| function.source.as_ref()) else {
            return Ok(None);
        };
        let is_recursive = self.entered.iter().any(|(handle, _)| *handle == function.handle);
        let has_room = self.depth < MAX_NESTING && !body.any_call(&mut |_| self.lowering.spend().is_err());
        let is_plain = has_room && !is_recursive && find_use(body, LOOKUPS).is_none();
        let Some(given) = given_formals(formals, call).filter(|_| is_plain) else { return Ok(None) };

        let locals = given.iter().map(|(name, position)| (name.clone(), parts[*position].on)).collect();
        self.entered.push((function.handle, call.name().unwrap_or("function").into()));
        let mut term = self.term(body, &Scope { frame: Some(Frame::without_locals(function.handle)), locals })?;
        self.entered.pop();

        let (mut formals, mut arguments) = (formals.clone(), Vec::new());
        for (name, position) in &given {
            arguments.push(Argument::named(name, parts[*position].expr.clone()));
            if parts[*position].on.has_trait {
                let copy = self.copy_name(name);
                formals.push(Argument::named(&copy, Expr::Missing));
                arguments.push(Argument::named(&copy, self.as_resident(&call.arguments[*position].value, scope)?));
            }
        }
        term.on.has_trait = arguments.len() > given.len();
        term.expr = match term.on.has_trait {
            true => Expr::call_to(function_like(function.handle, formals, term.expr), arguments),
            false => Expr::Call(Arc::new(call.clone())),
        };
        Ok(Some(term))
    }

    /// Code that computes a name, or reaches into its caller, could read the trait or the population unseen.
    pub(super) fn check_names_are_plain(&self, expr: &Expr) -> Lowered<()> {
        let in_function = |(name, _): (Name, _)| {
            let values = [self.lowering.data, &self.lowering.compiler.model.shared].map(|values| values.get(&name));
            let functions = values.into_iter().flatten().filter_map(Data::as_function);
            let sources = functions.filter(|function| function.package.is_none()).flat_map(|function| &function.source);
            let mut code = sources.flat_map(|(formals, body)| formals.iter().map(|formal| &formal.value).chain([body]));
            code.find_map(|expr| find_use(expr, CALLER_LOOKUPS))
        };
        let found = find_use(expr, LOOKUPS)
            .or_else(|| find_use(expr, CALLER_LOOKUPS))
            .or_else(|| free_names([expr]).into_iter().find_map(in_function));
        found.map_or(Ok(()), |name| Err(self.hidden_sum(&format!("can read any variable through `{name}()`"))))
    }
}

/// Each formal argument that a call gives, and its position in the call. `None` if the function takes `...`, or if
/// a default that is needed reads another argument.
fn given_formals(formals: &[Argument], call: &Call) -> Option<Vec<(Name, usize)>> {
    let names: Vec<&str> = formals.iter().filter_map(|formal| formal.name.as_deref()).collect();
    let matched = match_arguments(&names, &call.arguments).filter(|_| !names.contains(&"..."))?;
    let defaults = formals.iter().zip(&matched).filter(|(_, given)| given.is_none()).map(|(formal, _)| &formal.value);
    if free_names(defaults).iter().any(|(name, usage)| *usage != Use::Function && names.contains(&&**name)) {
        return None;
    }
    let position = |given: &Expr| call.arguments.iter().position(|argument| std::ptr::eq(&argument.value, given));
    Some(names.iter().zip(matched).filter_map(|(name, given)| Some(((*name).into(), position(given?)?))).collect())
}
