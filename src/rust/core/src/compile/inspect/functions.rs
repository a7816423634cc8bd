//! Follows values through users' functions: arguments, local variables, branches and loops.

use super::calls::{call_code, terms_of};
use super::{Code, Inspector, Operand, Origin, Term};
use crate::compile::builtins::is_known;
use crate::compile::crowding;
use crate::compile::lower::Frame;
use crate::compile::names::Callee;
use crate::compile::value::{Extent, Value};
use crate::free_names::{Use, free_names};
use crate::ops::Op;
use crate::syntax::{Argument, Call, Expr, Handle, Name};
use std::rc::Rc;

/// The variables of one call of a function, or of one vital rate.
#[derive(Clone, Default)]
pub(super) struct Scope {
    /// The function from which other names are looked up. Without one, they are the kernel's.
    pub function: Option<Handle>,
    pub dots: Vec<Operand>,
    /// Each assignment so far.
    locals: Vec<(Name, Rc<Term>)>,
    /// What may have been returned, and the tests that choose among that.
    returns: Vec<Rc<Term>>,
    has_returned: bool,
}

pub(super) struct Closure {
    formals: Vec<Argument>,
    body: Expr,
    scope: Scope,
}

impl Scope {
    pub fn local(&self, name: &str) -> Option<Rc<Term>> {
        self.locals.iter().rfind(|(known, _)| &**known == name).map(|(_, term)| term.clone())
    }
}

impl Term {
    fn is_function(&self) -> bool {
        self.closure.is_some() || self.data().is_some_and(|data| data.as_function().is_some())
    }

    /// The function, if the user wrote it.
    fn own_function(&self) -> Option<Rc<Closure>> {
        self.closure.clone().or_else(|| {
            let data = self.data()?;
            let (formals, body) = data.as_function().filter(|own| own.package.is_none())?.source.clone()?;
            Some(Rc::new(Closure { formals, body, scope: Scope { function: Some(data.handle), ..Scope::default() } }))
        })
    }
}

/// The operand of each formal, and those that are left over. It follows R's rules, but never fails.
pub(super) fn match_operands(formals: &[&str], operands: &[Operand]) -> (Vec<Option<Rc<Term>>>, Vec<Operand>) {
    let before_dots = formals.iter().position(|formal| *formal == "...").unwrap_or(formals.len());
    let (mut matched, mut left): (Vec<Option<Operand>>, _) = (vec![None; formals.len()], operands.to_vec());
    // Whole names go first, then prefixes, then positions.
    for pass in 0..3 {
        let fits = |formal: usize, name: Option<&str>| match pass {
            0 => name == Some(formals[formal]),
            1 => formal < before_dots && name.is_some_and(|name| formals[formal].starts_with(name)),
            _ => formal < before_dots && name.is_none(),
        };
        for (formal, slot) in matched.iter_mut().enumerate().filter(|(_, slot)| slot.is_none()) {
            *slot = left.iter().position(|(name, _)| fits(formal, name.as_deref())).map(|found| left.remove(found));
        }
    }
    (matched.into_iter().map(|operand| operand?.1).collect(), left)
}

impl Inspector<'_, '_, '_> {
    /// The value of a function's body or of a vital rate.
    pub(super) fn block(&mut self, body: &Expr, mut scope: Scope) -> Rc<Term> {
        let last = self.walk(body, &mut scope);
        scope.returns.extend((!scope.has_returned).then_some(last));
        match &scope.returns[..] {
            [only] => only.clone(),
            several => self.unknown(several),
        }
    }

    pub(super) fn call(&mut self, call: &Call, scope: &mut Scope) -> Rc<Term> {
        let name = call.name().unwrap_or_default();
        if let Some(term) = self.special_form(name, call, scope) {
            return term;
        }
        let switches = self.switches.len();
        let operands = self.operands(name, &call.arguments, scope);
        if let Some(term) = self.crowding(call, &operands, scope) {
            // A step within such a sum is summed over, and is no jump in the kernel.
            self.switches.truncate(switches);
            return term;
        }
        self.call_with(&call.function, &operands, scope)
    }

    /// A sum by size has no code, since R could not evaluate that off the mesh.
    fn crowding(&mut self, call: &Call, operands: &[Operand], scope: &mut Scope) -> Option<Rc<Term>> {
        let name = call.name().filter(|name| crowding::FUNCTIONS.contains(name))?;
        let function = match &call.function {
            Expr::Symbol(_) => self.function_named(&name.into(), scope)?,
            function => self.walk(function, scope),
        };
        crowding::function_name(function.data()?, call)?;
        let frame = scope.function.map(Frame::without_locals);
        for (frame, (name, term)) in frame.iter().flat_map(|frame| scope.locals.iter().map(move |own| (frame, own))) {
            frame.set(name, Ok(term.value.clone()));
        }
        let is_seen = scope.function.is_some() || scope.locals.is_empty();
        let value = is_seen.then(|| self.lowering.crowding(function.data()?, call, frame.as_ref())?.ok()).flatten();
        terms_of(operands).iter().for_each(|operand| self.note_whole(operand));
        Some(self.term(value, None, Origin::Model, &terms_of(operands)).into())
    }

    fn call_with(&mut self, function: &Expr, operands: &[Operand], scope: &mut Scope) -> Rc<Term> {
        let bare = Call { function: function.clone(), arguments: Vec::new() };
        let name = bare.name().unwrap_or_default();
        let function = match function {
            Expr::Symbol(name) => self.function_named(name, scope),
            _ => Some(self.walk(function, scope)),
        };
        let Some(function) = function else {
            let callee = is_known(name).then(|| Callee::Known(name.into()));
            return self.apply(name, callee.as_ref(), operands);
        };
        if let Some(closure) = function.own_function() {
            let result = self.enter(&function, &closure, operands);
            // R gives a truer value for the call than for the code of its parts.
            let code = call_code(function.code.clone(), operands).filter(|_| result.origin != Origin::Data);
            self.found.code.extend(code.as_ref().map(|code| (result.node, code.expr.clone())));
            return Term { code: code.or(result.code.clone()), ..Rc::unwrap_or_clone(result) }.into();
        }
        match function.data().and_then(|data| Some((data, data.as_function()?.builtin.clone()))) {
            Some((_, Some(known))) => self.apply(&known, Some(&Callee::Known(known.clone())), operands),
            found => self.apply(name, found.map(|(data, _)| Callee::Other(data.clone())).as_ref(), operands),
        }
    }

    /// `None` for a function that the compiler knows by this name, or that is not found.
    fn function_named(&mut self, name: &Name, scope: &Scope) -> Option<Rc<Term>> {
        if let Some((_, local)) = scope.locals.iter().rfind(|(known, term)| known == name && term.is_function()) {
            return Some(local.clone());
        }
        if let Some(position) = self.lowering.source.position(name).filter(|_| scope.function.is_none())
            && self.lowering.source.rates[position].1.as_call().is_some_and(|call| call.is("function"))
        {
            return Some(self.rate(position));
        }
        let inquiry = &mut self.lowering.compiler.inquiry;
        let data = match scope.function {
            Some(_) if is_known(name) && inquiry.assume(scope.function, name) => return None,
            Some(_) => inquiry.find(scope.function, name, true).ok()??,
            None => match self.lowering.callee(&Call { function: Expr::Symbol(name.clone()), arguments: vec![] }, None)
            {
                Ok(Callee::Other(data)) => data,
                Ok(Callee::Known(known)) if known != *name => {
                    self.lowering.compiler.inquiry.find(None, &known, true).ok()??
                }
                _ => return None,
            },
        };
        Some(self.data(&data, None))
    }

    fn enter(&mut self, function: &Term, closure: &Closure, operands: &[Operand]) -> Rc<Term> {
        let handle = function.data().map(|data| data.handle);
        if handle.is_some_and(|handle| self.active.contains(&handle)) {
            return self.unknown(&terms_of(operands));
        }
        // A function from `Vectorize()` hands its arguments to the original, which it knows as `FUN`.
        if closure.body.any_symbol(&mut |name| &**name == "vectorize.args")
            && let Some(original) = self.function_named(&"FUN".into(), &closure.scope).filter(|_| handle.is_some())
        {
            let inner = original.own_function().filter(|own| own.body != closure.body);
            let results = Vec::from_iter(inner.map(|inner| self.enter(&original, &inner, operands)));
            return self.unknown(&[terms_of(operands), results].concat());
        }
        let names: Vec<&str> = closure.formals.iter().map(|formal| formal.name.as_deref().unwrap_or("")).collect();
        let (matched, dots) = match_operands(&names, operands);
        let mut scope = Scope { dots, returns: Vec::new(), has_returned: false, ..closure.scope.clone() };
        let given = names.iter().zip(&matched).filter_map(|(&name, term)| Some((name.into(), term.clone()?)));
        scope.locals.extend(given);
        self.active.extend(handle);
        for ((name, formal), _) in names.iter().zip(&closure.formals).zip(&matched).filter(|(_, term)| term.is_none()) {
            let default = self.walk(&formal.value, &mut scope);
            scope.locals.push(((*name).into(), default));
        }
        let result = self.block(&closure.body, scope);
        self.active.truncate(self.active.len() - usize::from(handle.is_some()));
        result
    }

    /// The results of the user's functions among some operands. Each is taken to be applied to the other operands,
    /// as by `sapply()`, `mapply()` or `outer()`.
    pub(super) fn passed_functions(&mut self, operands: &[Operand]) -> Vec<Rc<Term>> {
        let is_function = |(_, term): &Operand| term.as_ref().is_some_and(|term| term.is_function());
        let (functions, others): (Vec<Operand>, Vec<Operand>) = operands.iter().cloned().partition(is_function);
        let apply = |function: Rc<Term>| Some(self.enter(&function, &*function.own_function()?, &others));
        terms_of(&functions).into_iter().filter_map(apply).collect()
    }

    /// Calls that do not simply evaluate their arguments.
    fn special_form(&mut self, name: &str, call: &Call, scope: &mut Scope) -> Option<Rc<Term>> {
        let parts: Vec<&Expr> = call.arguments.iter().map(|argument| &argument.value).collect();
        Some(match (name, &parts[..]) {
            ("(" | ".cells" | ".settled", [only]) => self.walk(only, scope),
            ("{", [others @ .., last]) => {
                let returned = others.iter().find_map(|own| Some(self.walk(own, scope)).filter(|_| scope.has_returned));
                returned.unwrap_or_else(|| self.walk(last, scope))
            }
            ("return", [result]) => {
                let result = self.walk(result, scope);
                scope.returns.push(result.clone());
                scope.has_returned = true;
                result
            }
            ("<-" | "=" | "<<-", [target, source]) => {
                let value = self.walk(source, scope);
                self.assign(target, value.clone(), scope);
                value
            }
            ("if", [test, branches @ ..]) => {
                let test = self.walk(test, scope);
                self.branch(&test, [0, 1].map(|branch| branches.get(branch).copied().unwrap_or(&Expr::Null)), scope)
            }
            ("for", [.., over, body]) | ("while", [over, body]) | ("repeat", [over @ body]) => {
                let over = self.walk(over, scope);
                let turn = self.unknown(&[over]);
                scope
                    .locals
                    .extend(parts[0].as_name().filter(|_| name == "for").map(|own| (own.clone(), turn.clone())));
                self.branch(&turn, [body, &Expr::Null], scope)
            }
            ("with", [list, body]) => {
                let (list, mut inner) = (self.walk(list, scope), scope.clone());
                inner.locals.extend(self.elements(&list));
                self.walk(body, &mut inner)
            }
            ("function", [formals, body, ..]) => self.function_literal(formals, body, scope),
            ("%>%", [left, right]) => self.piped(left, right, scope),
            ("::", _) => {
                let found = self.lowering.compiler.inquiry.ask(Expr::Call(call.clone().into()));
                found.ok().flatten().map(|data| self.data(&data, None)).unwrap_or_else(|| self.unknown(&[]))
            }
            ("~" | "quote" | ":::", _) => self.literal(&Expr::Call(call.clone().into())),
            _ => return None,
        })
    }

    /// `f(x, i) <- value` is `x <- "f<-"(x, i, value = value)`.
    fn assign(&mut self, target: &Expr, value: Rc<Term>, scope: &mut Scope) {
        let Some((part, whole)) = target.as_call().and_then(|part| Some((part, &part.arguments.first()?.value))) else {
            scope.locals.extend(target.as_name().map(|name| (name.clone(), value)));
            return;
        };
        let name = format!("{}<-", part.name().unwrap_or_default());
        let mut operands = self.operands(&name, &part.arguments, scope);
        operands.push((Some("value".into()), Some(value)));
        let changed = match &terms_of(&operands)[..] {
            [old, mask, new]
                if name == "[<-"
                    && operands.len() == 3
                    && mask.numbers().is_some_and(|mask| mask.logical)
                    && new.extent() == Some(Extent::One) =>
            {
                self.select([mask, new, old], call_code(Code::leaf(Expr::symbol(&name)), &operands))
            }
            _ => self.call_with(&Expr::symbol(&name), &operands, scope),
        };
        self.assign(whole, changed, scope);
    }

    /// Both branches are walked, unless the test is known. A loop is a branch whose test is opaque.
    fn branch(&mut self, test: &Rc<Term>, branches: [&Expr; 2], scope: &mut Scope) -> Rc<Term> {
        if let Some(known) = self.known(test) {
            return self.walk(branches[usize::from(known == 0.0)], scope);
        }
        let mut inner = [(); 2].map(|()| Scope { returns: Vec::new(), ..scope.clone() });
        let values = [0, 1].map(|branch| self.walk(branches[branch], &mut inner[branch]));
        let mut assigned: Vec<Name> =
            inner.iter().flat_map(|own| &own.locals[scope.locals.len()..]).map(|(name, _)| name.clone()).collect();
        assigned.sort_unstable();
        assigned.dedup();
        for name in assigned {
            let [yes, no] = [0, 1].map(|branch| inner[branch].local(&name).unwrap_or_else(|| self.unknown(&[])));
            scope.locals.push((name, self.choose([test, &yes, &no])));
        }
        if inner.iter().any(|own| !own.returns.is_empty()) {
            scope.returns.extend(inner.iter().flat_map(|own| &own.returns).chain([test]).cloned());
        }
        scope.has_returned = inner.iter().all(|own| own.has_returned);
        self.choose([test, &values[0], &values[1]])
    }

    fn choose(&mut self, terms: [&Rc<Term>; 3]) -> Rc<Term> {
        let operands = terms.map(|term| (None, Some(term.clone())));
        self.select(terms, call_code(Code::leaf(Expr::symbol("if")), &operands))
    }

    fn select(&mut self, terms: [&Rc<Term>; 3], code: Option<Code>) -> Rc<Term> {
        let numbers: Option<Vec<_>> = terms.iter().map(|term| term.numbers().cloned()).collect();
        let value = numbers.and_then(|numbers| self.lowering.apply(Op::Select, &numbers).ok()).map(Value::from);
        self.term(value, code, Origin::Unknown, &terms.map(Rc::clone)).into()
    }

    /// Its code is the function as it is written, inside another that gives it the variables that it reads.
    fn function_literal(&mut self, formals: &Expr, body: &Expr, scope: &Scope) -> Rc<Term> {
        let own = if let Expr::Formals(formals) = formals { formals.to_vec() } else { Vec::new() };
        let literal = Expr::call("function", [formals.clone(), body.clone()]);
        let mut read: Vec<Operand> = Vec::new();
        for (name, usage) in free_names([&literal]) {
            let term = match usage {
                _ if read.iter().any(|(known, _)| known.as_ref() == Some(&name)) => None,
                Use::Function => self.function_named(&name, scope),
                _ => self.variable(&name, scope),
            };
            read.extend(term.map(|term| (Some(name), Some(term))));
        }
        let mut parts = 1;
        body.any_call(&mut |_| {
            parts += 1;
            false
        });
        let outer: Vec<Argument> =
            read.iter().map(|(name, _)| Argument { name: name.clone(), value: Expr::Missing }).collect();
        let expr = Expr::call("function", [Expr::Formals(outer.into()), literal]);
        let term = self.term(None, call_code(Some(Code { expr, parts }), &read), Origin::Unknown, &[]);
        let closure = Closure { formals: own, body: body.clone(), scope: scope.clone() };
        Term { closure: Some(closure.into()), ..term }.into()
    }

    /// magrittr puts the left side first among the arguments, unless one of them is a dot.
    fn piped(&mut self, left: &Expr, right: &Expr, scope: &Scope) -> Rc<Term> {
        let (mut inner, dot) = (scope.clone(), Expr::symbol("."));
        let left = self.walk(left, &mut inner);
        inner.locals.push((".".into(), left));
        let call = match right.as_call() {
            Some(call) if call.is("{") || call.arguments.iter().any(|own| own.value == dot) => right.clone(),
            Some(call) if !call.is("(") && !call.is("::") => {
                Expr::call_to(call.function.clone(), [&[Argument::positional(dot)], &call.arguments[..]].concat())
            }
            _ => Expr::call_to(right.clone(), vec![Argument::positional(dot)]),
        };
        self.walk(&call, &mut inner)
    }
}
