//! Rewrites a sub-kernel for a rare mutant. Each sum over the population must keep the resident's value, so within
//! such a sum every name that carries the trait gives way to a copy that holds the resident's value. Users'
//! functions are followed, and get a further argument for each copy.
//!
//! It works on syntax trees, so that R can evaluate the result too. Code that cannot be followed is refused
//! wherever the trait meets the population in it.

mod functions;
mod pairs;

pub(super) use functions::rewritten_function;

use super::lower::{Frame, Lowering};
use super::names::Callee;
use super::value::{Lowered, Stop};
use super::{BREEDING, Compiler, DISPERSION, Source, builtins, describe};
use crate::error::Problem;
use crate::free_names::{Use, free_names};
use crate::model::Resident;
use crate::ops::{Binary, Unary};
use crate::stats::Family;
use crate::syntax::{Call, Expr, Handle, Name};
use crate::transform::renamed;

const SUMS: &str = "sum mean weighted.mean %*% crossprod tcrossprod colSums rowSums cumsum sum_above sum_below";

/// Their value is in proportion to the counts among their operands.
const LINEAR: &str = "( + - * [ [[ c rev rep t as.vector as.numeric unname return lagged .once";

/// With the engine's operations and distributions, these keep the cells of the population apart.
const CELL_BY_CELL: &str = "&& || if ifelse";

/// They give names new meanings, so what is within them cannot be followed.
const BINDERS: &str = "for while repeat function ~ with within local attach list2env do.call %>%";
const ASSIGNERS: &str = "<- = <<- assign";

fn is_among(name: &str, names: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

/// How a term reads the population.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Reading {
    /// Not at all, or only through sums.
    #[default]
    None,
    /// In proportion to its counts.
    Counts,
    Other,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Dependence {
    has_trait: bool,
    reading: Reading,
}

impl Dependence {
    fn and(self, other: Self) -> Self {
        Self { has_trait: self.has_trait || other.has_trait, reading: self.reading.max(other.reading) }
    }
}

/// An expression as the mutant has it, and what its original depends on.
struct Term {
    expr: Expr,
    on: Dependence,
}

/// A name, how it is used, and the name of the resident's copy.
type Renaming = (Name, Use, Name);

/// Where an expression stands: in the kernel or, with a frame, in a user's function.
#[derive(Clone, Default)]
struct Scope {
    frame: Option<Frame>,
    locals: Vec<(Name, Dependence)>,
}

impl Scope {
    fn local(&self, name: &Name) -> Option<Dependence> {
        self.locals.iter().rfind(|(known, _)| known == name).map(|(_, on)| *on)
    }
}

struct Mutation<'a, 'm> {
    /// It says which function a call means.
    lowering: Lowering<'a, 'm>,
    resident: &'a Resident,
    prefix: &'a str,
    /// The rates that have been met, by position.
    rates: Vec<Option<Term>>,
    copies: Vec<(Name, Expr)>,
    /// The user's term that is being rewritten, and the functions that have been entered from it.
    term: Name,
    entered: Vec<(Handle, Name)>,
    depth: usize,
}

pub(super) fn keep_in_sums(
    compiler: &mut Compiler,
    kernel: usize,
    source: &mut Source,
    resident: &Resident,
    prefix: &str,
) -> Lowered<()> {
    let mut mutation = Mutation {
        lowering: Lowering::new(compiler, kernel, source),
        resident,
        prefix,
        rates: source.rates.iter().map(|_| None).collect(),
        copies: Vec::new(),
        term: source.rates[0].0.clone(),
        entered: Vec::new(),
        depth: 0,
    };
    for root in std::iter::once(0).chain(source.position(BREEDING)).chain(source.position(DISPERSION)) {
        mutation.rate(root)?;
    }
    let Mutation { rates, copies, .. } = mutation;
    for ((_, expr), term) in source.rates.iter_mut().zip(rates) {
        if let Some(term) = term {
            *expr = term.expr;
        }
    }
    source.rates.extend(copies);
    Ok(())
}

impl Mutation<'_, '_> {
    fn copy_name(&self, name: &str) -> Name {
        format!("{}{name}", self.prefix).into()
    }

    fn rate(&mut self, position: usize) -> Lowered<Dependence> {
        if let Some(term) = &self.rates[position] {
            return Ok(term.on);
        }
        let (name, expr) = &self.lowering.source.rates[position];
        // This ends a cycle, which lowering reports.
        self.rates[position] = Some(Term { expr: expr.clone(), on: Dependence::default() });
        let outer = self.term.clone();
        if !name.starts_with('.') {
            self.term = name.clone();
        }
        self.check_names_are_plain(expr)?;
        let term = self.term(expr, &Scope::default())?;
        let on = term.on;
        self.rates[position] = Some(term);
        if on.has_trait {
            let copy = (self.copy_name(name), self.as_resident(expr, &Scope::default())?);
            self.copies.push(copy);
        }
        self.term = outer;
        Ok(on)
    }

    /// What a variable depends on, and the name under which the resident has it.
    fn variable(&mut self, name: &Name, scope: &Scope) -> Lowered<(Dependence, Name)> {
        let copy = self.copy_name(name);
        if scope.frame.is_some() || scope.local(name).is_some() {
            return Ok((scope.local(name).unwrap_or_default(), copy));
        }
        if let Some(position) = self.lowering.source.position(name) {
            return Ok((self.rate(position)?, copy));
        }
        let (compiler, resident) = (&mut *self.lowering.compiler, self.resident);
        let value = if self.lowering.data.contains_key(name) {
            resident.data[compiler.layout.kernels[self.lowering.kernel].definition].get(name)
        } else if compiler.population_trait(name).is_some() {
            return Ok((Dependence { has_trait: false, reading: Reading::Counts }, copy));
        } else if let Some((_, drawn)) = resident.drawn.iter().find(|(known, _)| known == name) {
            return Ok((Dependence { has_trait: true, reading: Reading::None }, drawn.clone()));
        } else {
            resident.shared.get(name).filter(|_| compiler.names.get(name).is_none())
        };
        compiler.borrowed.extend(value.map(|value| (copy.clone(), value.clone())));
        Ok((Dependence { has_trait: value.is_some(), reading: Reading::None }, copy))
    }

    /// Whether a call of this name means a function that the model computes, which may hold the trait.
    fn is_computed_function(&mut self, name: &Name, scope: &Scope) -> Lowered<bool> {
        let rate = self.lowering.source.rate(name).filter(|_| scope.frame.is_none());
        if rate.is_none() && scope.local(name).is_none() {
            return Ok(false);
        }
        let call = Call { function: Expr::Symbol(name.clone()), arguments: Vec::new() };
        Ok(rate.and_then(Expr::as_call).is_some_and(|call| call.is("function")) || self.callee(&call, scope)?.is_none())
    }

    fn callee(&mut self, call: &Call, scope: &Scope) -> Lowered<Option<Callee>> {
        match self.lowering.callee(call, scope.frame.as_ref()) {
            Err(Stop::Pending) => Err(Stop::Pending),
            callee => Ok(callee.ok()),
        }
    }

    /// What the names in an expression depend on, and the resident's names for those that carry the trait.
    fn names_in(&mut self, expr: &Expr, scope: &Scope) -> Lowered<(Dependence, Vec<Renaming>)> {
        let (mut all, mut copies) = (Dependence::default(), Vec::new());
        for (name, usage) in free_names([expr]) {
            if usage != Use::Function || self.is_computed_function(&name, scope)? {
                let (on, copy) = self.variable(&name, scope)?;
                all = all.and(on);
                copies.extend(on.has_trait.then_some((name, usage, copy)));
            }
        }
        Ok((all, copies))
    }

    /// The same expression, with the resident's values throughout.
    fn as_resident(&mut self, expr: &Expr, scope: &Scope) -> Lowered<Expr> {
        let (_, copies) = self.names_in(expr, scope)?;
        Ok(renamed(expr, &|name, usage| {
            let is_same = |other: Use| (other == Use::Function) == (usage == Use::Function);
            let found = copies.iter().find(|(known, other, _)| known == name && is_same(*other));
            found.map(|(.., copy)| Expr::Symbol(copy.clone()))
        }))
    }

    fn term(&mut self, expr: &Expr, scope: &Scope) -> Lowered<Term> {
        self.depth += 1;
        let term = match expr {
            Expr::Symbol(name) => self.variable(name, scope).map(|(on, _)| Term { expr: expr.clone(), on }),
            Expr::Call(call) if call.is("{") => self.block(expr, call, scope),
            Expr::Call(call) if binds_names(expr) => self.unfollowed(expr, call, scope),
            Expr::Call(call) => self.call(expr, call, scope),
            _ => Ok(Term { expr: expr.clone(), on: Dependence::default() }),
        };
        self.depth -= 1;
        term
    }

    fn call(&mut self, expr: &Expr, call: &Call, scope: &Scope) -> Lowered<Term> {
        let mut parts = Vec::new();
        for operand in call.operands() {
            parts.push(self.term(&operand.value, scope)?);
        }
        // A function in a list is data, and cannot see the numbers beside it.
        let is_element = call.function.as_call().is_some_and(|head| head.is("$") || head.is("[["));
        let head = Expr::call_to(call.function.clone(), Vec::new());
        let in_head = if is_element { Dependence::default() } else { self.names_in(&head, scope)?.0 };
        let on = parts.iter().fold(in_head, |on, part| on.and(part.on));
        let mut operands = parts.iter();
        let term = Term { expr: expr.map_operands(|_| operands.next().expect("one each").expr.clone()), on };
        if on.reading == Reading::None {
            return Ok(term);
        }
        let callee = if in_head == Dependence::default() { self.callee(call, scope)? } else { None };
        let name = match &callee {
            Some(Callee::Known(name)) => name,
            Some(Callee::Other(function)) if function.as_function().is_some_and(|own| own.package.is_none()) => {
                return self.follow(function, call, &parts, scope)?.map_or_else(|| self.opaque(term, call), Ok);
            }
            Some(Callee::Other(_)) => call.name().unwrap_or_default(),
            None => "",
        };
        if let ("sum_over", [pairs]) = (name, &call.arguments[..]) {
            let pairs = self.in_pairs(&pairs.value, scope)?;
            Ok(Term { expr: expr.map_operands(|_| pairs.clone()), on: Dependence { reading: Reading::None, ..on } })
        } else if is_among(name, SUMS) {
            if on.has_trait && on.reading == Reading::Other {
                return Err(self.refusal(call));
            }
            Ok(Term { expr: self.as_resident(expr, scope)?, on: Dependence { reading: Reading::None, ..on } })
        } else if is_linear(name, &parts) {
            Ok(term)
        } else if is_cell_by_cell(name) {
            Ok(Term { on: Dependence { reading: Reading::Other, ..on }, ..term })
        } else {
            self.opaque(term, call)
        }
    }

    /// Each plain assignment of something with the trait also assigns the resident's copy.
    fn block(&mut self, expr: &Expr, call: &Call, outer: &Scope) -> Lowered<Term> {
        let statements: Vec<_> = call.arguments.iter().map(|statement| assignment(&statement.value)).collect();
        if statements.iter().any(|(_, value)| binds_names(value)) {
            return self.unfollowed(expr, call, outer);
        }
        let assign = |name: &str, value: Expr| Expr::call("<-", [Expr::symbol(name), value]);
        let (mut scope, mut rewritten, mut on) = (outer.clone(), Vec::new(), Dependence::default());
        for (position, (name, value)) in statements.iter().enumerate() {
            let term = self.term(value, &scope)?;
            if name.is_none() || position + 1 == statements.len() {
                on = on.and(term.on);
            }
            match name {
                None => rewritten.push(term.expr),
                // Either value may read the old meaning of the name or of its copy, so one waits under the prefix.
                Some(name) if term.on.has_trait => rewritten.extend([
                    assign(self.prefix, self.as_resident(value, &scope)?),
                    assign(name, term.expr),
                    assign(&self.copy_name(name), Expr::symbol(self.prefix)),
                    Expr::symbol(name),
                ]),
                Some(name) => rewritten.push(assign(name, term.expr)),
            }
            scope.locals.extend(name.map(|name| (name.clone(), term.on)));
        }
        Ok(Term { expr: Expr::call("{", rewritten), on })
    }

    fn unfollowed(&mut self, expr: &Expr, call: &Call, scope: &Scope) -> Lowered<Term> {
        let (on, _) = self.names_in(expr, scope)?;
        self.opaque(Term { expr: expr.clone(), on }, call)
    }

    /// A call that may do anything with its operands.
    fn opaque(&self, term: Term, call: &Call) -> Lowered<Term> {
        match term.on {
            Dependence { reading: Reading::None, .. } => Ok(term),
            Dependence { has_trait: true, .. } => Err(self.refusal(call)),
            on => Ok(Term { on: Dependence { reading: Reading::Other, ..on }, ..term }),
        }
    }

    fn refusal(&self, call: &Call) -> Stop {
        self.hidden_sum(&match self.entered.first().map(|(_, name)| &**name).or(call.name()) {
            Some(name) if self.entered.is_empty() && is_among(name, SUMS) => {
                format!("has the trait in a `{name}()` that is not in proportion to the population's counts")
            }
            Some(name) if name != "{" && name != "function" => {
                format!("passes both the trait and the population to `{name}()`")
            }
            _ => "has both the trait and the population in code that cannot be followed".into(),
        })
    }

    fn hidden_sum(&self, fault: &str) -> Stop {
        let place = describe(&self.lowering.compiler.layout.kernels[self.lowering.kernel].name, &self.term);
        let hint = "Make each sum over the population a vital rate, as in `N = sum(weight * n_z_t)`, and use that. \
                    Do so for a single stage too, as in `sum(n_seed_t)`.";
        let message = format!("{place} {fault}, so resident and mutant cannot be told apart.");
        Problem::new("hidden_sum", message).hint(hint).in_term(&self.term).into()
    }
}

/// The name that a statement assigns, if it is a plain one, and its value.
fn assignment(statement: &Expr) -> (Option<&Name>, &Expr) {
    match statement.as_call().filter(|call| call.is("<-") || call.is("=")).map(|call| &call.arguments[..]) {
        Some([target, source]) if matches!(target.value, Expr::Symbol(_)) => (target.value.as_name(), &source.value),
        _ => (None, statement),
    }
}

/// Whether a call binds names itself, or holds an assignment that may or may not be made.
fn binds_names(expr: &Expr) -> bool {
    let calls = |call: &Call, names: &str| call.name().is_some_and(|name| is_among(name, names));
    expr.as_call().is_some_and(|call| calls(call, BINDERS)) || expr.any_call(&mut |call| calls(call, ASSIGNERS))
}

fn is_linear(name: &str, parts: &[Term]) -> bool {
    let is_free = |position: usize| parts.get(position).is_none_or(|part| part.on.reading == Reading::None);
    is_among(name, LINEAR) || (name == "/" && is_free(1)) || (matches!(name, "if" | "ifelse") && is_free(0))
}

fn is_cell_by_cell(name: &str) -> bool {
    is_among(name, CELL_BY_CELL)
        || builtins::is_hidden(name)
        || Unary::from_name(name).is_some()
        || Binary::from_name(name).is_some()
        || name.strip_prefix(['d', 'p', 'q']).and_then(Family::from_name).is_some()
}
