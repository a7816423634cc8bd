//! Inlines users' functions whose bodies are plain arithmetic, with local variables, `if`,
//! `return()` and masked assignment.

use super::builtins::{with_item, with_names};
use super::lower::Lowering;
use super::names::Callee;
use super::value::{Lowered, Stop, Value, unsupported};
use crate::data::Data;
use crate::ops::{Op, Unary};
use crate::syntax::{Argument, Call, Expr, Handle, Name, match_arguments};
use std::cell::RefCell;

#[derive(Clone)]
enum Local {
    /// An argument that fails matters only if it is used.
    Value(Lowered),
    /// R evaluates a default when it is first used, among the locals of that moment.
    Default(Expr),
}

/// One call of a function.
#[derive(Clone)]
pub struct Frame {
    pub function: Handle,
    /// Whether it looks names up in R's own namespaces, where none is masked.
    pub is_from_r: bool,
    locals: RefCell<Vec<(Name, Local)>>,
}

impl Frame {
    /// For looking up names from a user's function.
    pub fn without_locals(function: Handle) -> Self {
        Self { function, is_from_r: false, locals: RefCell::default() }
    }

    fn get(&self, name: &str) -> Option<Local> {
        self.locals.borrow().iter().rfind(|(known, _)| &**known == name).map(|(_, local)| local.clone())
    }

    pub fn set(&self, name: &Name, value: Lowered) {
        self.locals.borrow_mut().push((name.clone(), Local::Value(value)));
    }

    /// The local of that name, if it is a function. R passes over locals that are not.
    pub fn function_named(&self, name: &str) -> Lowered<Option<Data>> {
        match self.get(name) {
            Some(Local::Value(Ok(Value::Object(data, _)))) if data.as_function().is_some() => Ok(Some(data)),
            None | Some(Local::Value(Ok(Value::Numbers(_) | Value::Text(_) | Value::Object(..)))) => Ok(None),
            Some(Local::Value(Err(Stop::Pending))) => Err(Stop::Pending),
            Some(_) => unsupported(format!("only R can tell what `{name}()` is")),
        }
    }
}

impl Lowering<'_, '_> {
    pub(super) fn spend(&mut self) -> Lowered<()> {
        self.fuel = self.fuel.saturating_sub(1);
        if self.fuel == 0 { unsupported("it is too long to inline") } else { Ok(()) }
    }

    pub(super) fn local(&mut self, name: &Name, frame: &Frame) -> Lowered {
        match frame.get(name) {
            Some(Local::Value(value)) => value,
            Some(Local::Default(expr)) => {
                frame.set(name, unsupported(format!("the default of `{name}` uses itself")));
                let value = self.lower(&expr, Some(frame));
                frame.set(name, value.clone());
                value
            }
            None => match self.compiler.inquiry.find(Some(frame.function), name, false)? {
                Some(data) => Ok(self.data_value(&data, None)),
                None => unsupported(format!("`{name}` was not found")),
            },
        }
    }

    pub(super) fn inline_call(&mut self, function: &Data, call: &Call, caller: Option<&Frame>) -> Lowered {
        let name = call.name().unwrap_or("function");
        let Some((formals, _)) = function.as_function().and_then(|function| function.source.as_ref()) else {
            return unsupported(format!("the engine does not know `{name}()`"));
        };
        let names: Vec<&str> = formals.iter().filter_map(|formal| formal.name.as_deref()).collect();
        let Some(matched) = match_arguments(&names, &call.arguments).filter(|_| !names.contains(&"...")) else {
            return unsupported(format!("the arguments of `{name}()` are for R to match"));
        };
        let values: Vec<Option<Lowered>> =
            matched.into_iter().map(|expr| expr.map(|expr| self.argument(expr, caller))).collect();
        let impure = values
            .iter()
            .filter(|value| matches!(value, Some(Ok(Value::Numbers(numbers))) if self.is_impure(numbers)))
            .count();
        match self.inline(function, values) {
            // Random draws must all be made, and in the order in which the body asks for them.
            Ok(Value::Numbers(numbers)) if impure == usize::from(self.is_impure(&numbers)) => Ok(numbers.into()),
            Ok(_) if impure > 0 => unsupported(format!("`{name}()` takes arguments that may be random")),
            Err(Stop::Unsupported(reason)) if caller.is_none() => unsupported(format!("in `{name}()`, {reason}")),
            value => value,
        }
    }

    fn argument(&mut self, expr: &Expr, caller: Option<&Frame>) -> Lowered {
        match (self.lower(expr, caller), expr) {
            // A package's function is no number, but it may be an argument.
            (Err(Stop::Problem(problem)), Expr::Symbol(name)) if problem.class == "unknown_name" => self
                .compiler
                .inquiry
                .find(None, name, true)?
                .map(|data| Value::Object(data, None))
                .ok_or(Stop::Problem(problem)),
            (value, _) => value,
        }
    }

    /// The value of a function, given a value or none for each of its formal arguments.
    pub(super) fn inline(&mut self, function: &Data, values: Vec<Option<Lowered>>) -> Lowered {
        let Some((package, (formals, body))) =
            function.as_function().and_then(|f| Some((&f.package, f.source.as_ref()?)))
        else {
            return unsupported("the function is too long to inline");
        };
        let local = |(formal, value): (&Argument, Option<Lowered>)| {
            Some((formal.name.clone()?, value.map_or_else(|| Local::Default(formal.value.clone()), Local::Value)))
        };
        let locals = RefCell::new(formals.iter().zip(values).filter_map(local).collect());
        let is_from_r = matches!(package.as_deref(), Some("base" | "stats"));
        self.run(vec![body], &Frame { function: function.handle, is_from_r, locals })
    }

    /// Runs statements, which are given last first, and gives the function's value.
    fn run(&mut self, mut statements: Vec<&Expr>, frame: &Frame) -> Lowered {
        let mut value = Value::Null;
        while let Some(statement) = statements.pop() {
            self.spend()?;
            let keyword = match statement.as_call() {
                Some(call) => match self.callee(call, Some(frame))? {
                    Callee::Known(name) => {
                        Some((name, call.arguments.iter().map(|argument| &argument.value).collect::<Vec<_>>()))
                    }
                    Callee::Other(_) => None,
                },
                None => None,
            };
            value = match keyword.as_ref().map(|(name, parts)| (&**name, &parts[..])) {
                Some(("{", block)) => {
                    statements.extend(block.iter().rev());
                    Value::Null
                }
                Some(("return", [result])) => return self.lower(result, Some(frame)),
                Some(("<-" | "=", [target, source])) => self.assign(target, source, frame)?,
                Some(("if", [test, branches @ ..])) => {
                    let test = self.condition(test, Some(frame))?;
                    let then =
                        |branch: usize| statements.iter().chain(branches.get(branch)).copied().collect::<Vec<_>>();
                    let Some(known) = self.known(&test) else {
                        let [yes, no] = [0, 1].map(|branch| self.nested(|this| this.run(then(branch), &frame.clone())));
                        return self.choose(&test, &yes?, &no?);
                    };
                    statements = then(usize::from(known == 0.0));
                    Value::Null
                }
                _ => self.lower(statement, Some(frame))?,
            };
        }
        Ok(value)
    }

    fn assign(&mut self, target: &Expr, source: &Expr, frame: &Frame) -> Lowered {
        let value = self.lower(source, Some(frame))?;
        if let Some(name) = target.as_name() {
            frame.set(name, Ok(value.clone()));
            return Ok(value);
        }
        if let Some(call) = target.as_call()
            && let [Argument { value: whole @ Expr::Symbol(name), .. }, rest @ ..] = &call.arguments[..]
            && let Some(changed) = match rest {
                [] if call.is("names") => {
                    Some(self.lower(whole, Some(frame)).and_then(|whole| with_names(&whole, &value)))
                }
                [item] if call.is("$") => {
                    item.value.as_name().map(|item| with_item(&self.lower(whole, Some(frame))?, item, value.clone()))
                }
                _ => None,
            }
        {
            frame.set(name, Ok(changed?));
            return Ok(value);
        }
        let Some([Argument { value: vector @ Expr::Symbol(name), .. }, Argument { name: None, value: mask }]) =
            target.as_call().filter(|call| call.is("[")).map(|call| &call.arguments[..])
        else {
            return unsupported("it assigns to part of an object");
        };
        let (old, mask, new) =
            (self.lower_numbers(vector, Some(frame))?, self.lower_numbers(mask, Some(frame))?, self.numbers(&value)?);
        if !mask.logical || mask.extent.size()? != old.extent.size()? || new.extent.size()? != (1, 1) {
            return unsupported("it assigns to part of a vector");
        }
        let mask = self.apply(Unary::IsTrue, &[mask])?;
        let logical = old.logical && new.logical;
        frame.set(name, self.apply(Op::Select, &[mask, new, old]).map(|numbers| numbers.logical(logical).into()));
        Ok(value)
    }
}
