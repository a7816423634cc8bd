//! R's values and expressions as the core's, and back. The core refers to an R object by a handle.

use crate::jumps::Preserved;
use crate::output::Output;
use crate::view::View;
use extendr_api::Robj;
use extendr_ffi::{SEXP, SEXPTYPE};
use ipmrs_core::data::{Bindings, Content, Data, Function};
use ipmrs_core::error::{Problem, Result};
use ipmrs_core::limits::MAX_NESTING;
use ipmrs_core::syntax::{Argument, Expr, Handle, Name};
use std::cell::OnceCell;
use std::collections::HashMap;
use std::sync::Arc;

const MAX_LIST_DEPTH: usize = 8;

/// A longer vector stays with R. It may be a sequence such as `1:1e10`, which reading would expand.
const MAX_VECTOR_LENGTH: usize = 100_000_000;

/// A function with more calls than this is not worth inlining.
const MAX_FUNCTION_CALLS: usize = 2000;

thread_local! {
    /// The functions that the compiler knows, by name, as R has them.
    static KNOWN: OnceCell<Robj> = const { OnceCell::new() };
}

pub fn register_known(functions: Robj) {
    KNOWN.with(|known| drop(known.set(functions)));
}

/// A function that was read from a file is a copy, so it is compared by its code.
fn known_name(function: View, may_be_copy: bool) -> Option<Name> {
    KNOWN.with(|known| {
        let known = View::of(known.get()?);
        let formals = |function: View<'_>, other: View| {
            function.closure().zip(other.closure()).is_some_and(|(a, b)| a[0].is_identical(b[0]))
        };
        let is_copy = |other: View| may_be_copy && formals(function, other) && function.is_identical(other);
        let position = known
            .items()
            .position(|other| other.raw() == function.raw())
            .or_else(|| known.items().position(is_copy))?;
        known.element_names().get(position).cloned()
    })
}

/// Whether calls nest more than `room` deep in `expr`.
pub fn is_deeper(expr: View, room: usize) -> bool {
    expr.cells().any(|(_, part)| room == 0 || is_deeper(part, room - 1))
}

#[derive(Default)]
pub struct Objects {
    /// These keep everything else alive.
    roots: Vec<Preserved>,
    objects: Vec<SEXP>,
    seen: HashMap<SEXP, Data>,
    calls_left: usize,
}

impl Objects {
    /// Keeps an object alive for as long as handles into it may be used.
    pub fn keep(&mut self, root: &Robj) {
        self.roots.push(Preserved::new(View::of(root).raw()));
    }

    fn handle(&mut self, object: View) -> Handle {
        self.objects.push(object.raw());
        Handle(self.objects.len() - 1)
    }

    pub fn object(&self, handle: Handle) -> Output {
        Output::Existing(self.objects[handle.0])
    }

    /// The first of two elements with one name wins, as in R.
    pub fn bindings(&mut self, list: View) -> Bindings {
        let mut bindings = Bindings::with_capacity_and_hasher(list.length(), Default::default());
        for (name, value) in list.named_items() {
            let data = self.data(value);
            bindings.entry(name).or_insert(data);
        }
        bindings
    }

    pub fn data(&mut self, object: View) -> Data {
        self.nested_data(object, 0)
    }

    fn nested_data(&mut self, object: View, depth: usize) -> Data {
        // Sharing matters for what is large, or is asked about. A single number is neither.
        let is_shared = object.kind() != SEXPTYPE::REALSXP || object.length() > 1;
        if let Some(data) = is_shared.then(|| self.seen.get(&object.raw())).flatten() {
            return data.clone();
        }
        let data = Data::new(self.handle(object), self.content(object, depth));
        if is_shared {
            self.seen.insert(object.raw(), data.clone());
        }
        data
    }

    fn content(&mut self, object: View, depth: usize) -> Content {
        let is_table =
            || object.attribute(c"class").texts().all(|class| matches!(&*class, "data.frame" | "tbl_df" | "tbl"));
        // One row or column, such as a multivariate draw, is a vector to all that the engine computes.
        let has_several_axes =
            || object.attribute(c"dim").numbers().is_some_and(|dim| dim.iter().filter(|&&n| n != 1.0).count() > 1);
        match object.kind() {
            SEXPTYPE::NILSXP => Content::Null,
            SEXPTYPE::CLOSXP | SEXPTYPE::BUILTINSXP | SEXPTYPE::SPECIALSXP => Content::Function(self.function(object)),
            SEXPTYPE::VECSXP if depth < MAX_LIST_DEPTH && is_table() => Content::List(
                object.named_items().map(|(name, item)| (name, self.nested_data(item, depth + 1))).collect(),
            ),
            _ if object.has_class() || has_several_axes() || object.length() > MAX_VECTOR_LENGTH => Content::Other,
            SEXPTYPE::STRSXP if object.length() > 1 => Content::Texts(object.names_list()),
            SEXPTYPE::STRSXP => object.name().map_or(Content::Other, Content::Text),
            kind => object.numbers().map_or(Content::Other, |values| {
                let names = Some(object.element_names()).filter(|names| !names.is_empty()).map(Arc::from);
                Content::Numbers { values: Arc::new(values.into_owned()), names, logical: kind == SEXPTYPE::LGLSXP }
            }),
        }
    }

    fn function(&mut self, function: View) -> Function {
        let Some([formals, body, environment]) = function.closure() else {
            return Function { builtin: known_name(function, false), package: Some("base".into()), source: None };
        };
        let package = environment.namespace();
        let builtin =
            matches!(package.as_deref(), Some("base" | "stats")).then(|| known_name(function, true)).flatten();
        self.calls_left = MAX_FUNCTION_CALLS;
        let source =
            builtin.is_none().then(|| self.arguments(formals.cells(), 0).zip(self.nested_expr(body, 0))).flatten();
        Function { builtin, package, source }
    }

    pub fn expr(&mut self, expr: View) -> Result<Expr> {
        self.calls_left = usize::MAX;
        self.nested_expr(expr, 0).ok_or_else(|| {
            Problem::new("too_large", format!("An expression is nested more than {MAX_NESTING} deep."))
                .hint("Write a long sum with vectors, as in `sum(b * x)`.")
        })
    }

    fn nested_expr(&mut self, expr: View, depth: usize) -> Option<Expr> {
        let is_literal = || expr.length() == 1 && !expr.has_class();
        let number = is_literal().then(|| expr.number()).flatten();
        Some(match (expr.kind(), number) {
            (SEXPTYPE::NILSXP, _) => Expr::Null,
            (SEXPTYPE::SYMSXP, _) => expr.name().filter(|name| !name.is_empty()).map_or(Expr::Missing, Expr::Symbol),
            (SEXPTYPE::REALSXP, Some(number)) => Expr::number(number),
            (SEXPTYPE::INTSXP, Some(number)) if !number.is_nan() => Expr::Integer(number as i32),
            (SEXPTYPE::LGLSXP, Some(number)) => Expr::Logical((!number.is_nan()).then_some(number != 0.0)),
            (SEXPTYPE::STRSXP, _) if is_literal() && expr.name().is_some() => Expr::Text(expr.name()?),
            (SEXPTYPE::LISTSXP, _) => Expr::Formals(self.arguments(expr.cells(), depth)?.into()),
            (SEXPTYPE::LANGSXP, _) if !expr.has_class() => {
                self.calls_left = self.calls_left.checked_sub(1).filter(|_| depth < MAX_NESTING)?;
                let mut cells = expr.cells();
                Expr::call_to(self.nested_expr(cells.next()?.1, depth + 1)?, self.arguments(cells, depth)?)
            }
            _ => Expr::Object(self.handle(expr)),
        })
    }

    fn arguments<'a>(
        &mut self,
        cells: impl Iterator<Item = (Option<Name>, View<'a>)>,
        depth: usize,
    ) -> Option<Vec<Argument>> {
        cells.map(|(name, value)| Some(Argument { name, value: self.nested_expr(value, depth + 1)? })).collect()
    }

    pub fn to_r(&self, expr: &Expr) -> Output {
        let cell = |argument: &Argument| (argument.name.clone(), self.to_r(&argument.value));
        match expr {
            Expr::Null => Output::Null,
            Expr::Number(bits) => f64::from_bits(*bits).into(),
            Expr::Integer(value) => Output::Integers(vec![*value]),
            Expr::Logical(value) => Output::Logical(*value),
            Expr::Text(text) => text.into(),
            Expr::Symbol(name) => Output::Symbol(name.clone()),
            Expr::Missing => Output::MissingArgument,
            Expr::Formals(formals) => Output::Cells { is_call: false, cells: formals.iter().map(cell).collect() },
            Expr::Call(call) => {
                let function = std::iter::once((None, self.to_r(&call.function)));
                Output::Cells { is_call: true, cells: function.chain(call.arguments.iter().map(cell)).collect() }
            }
            // SAFETY: the roots keep the object alive.
            Expr::Object(handle) => match unsafe { View::from_raw(self.objects[handle.0]) }.kind() {
                SEXPTYPE::SYMSXP | SEXPTYPE::LANGSXP => Output::Cells {
                    is_call: true,
                    cells: vec![(None, Output::Symbol("quote".into())), (None, self.object(*handle))],
                },
                _ => self.object(*handle),
            },
        }
    }
}
