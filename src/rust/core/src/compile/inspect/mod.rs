//! Lowers a kernel for `facts`, by partial evaluation.
//!
//! To build a kernel, the compiler leaves a whole call to R if any part of it is beyond the engine, and then sees
//! nothing inside. Here it goes one operation at a time instead. What the engine knows is lowered as usual, and
//! anything else is an opaque node, with the R code that would give its value. So the graph has every comparison and
//! every `predict()`, however the model is written.

mod calls;
mod functions;

use crate::compile::BREEDING;
use crate::compile::lower::Lowering;
use crate::compile::names::{Axis, Binding, ModelName};
use crate::compile::value::{Extent, Numbers, Value};
use crate::data::{Content, Data};
use crate::graph::{Action, Needs, NodeId};
use crate::limits::MAX_NESTING;
use crate::plan::{InspectedKernel, Inspection, Method, SizeVariable};
use crate::syntax::{Expr, Handle, Name};
use functions::{Closure, Scope};
use std::rc::Rc;

/// A model is inspected if it shares a value of this name.
const REQUEST: &str = ".inspect";

/// The walk recurses, so anything nested deeper is opaque.
const MAX_DEPTH: usize = MAX_NESTING / 2;

/// What an expression stands for.
#[derive(Clone)]
struct Term {
    node: NodeId,
    value: Value,
    code: Option<Code>,
    origin: Origin,
    /// The name of the data that it is, or is an element of.
    label: Option<Name>,
    /// A function that the code defines.
    closure: Option<Rc<Closure>>,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Origin {
    /// Literals and data, through functions that have no side effects.
    Data,
    /// The same, through any function.
    Unknown,
    /// The mesh, the population or the environment.
    Model,
}

/// An R expression in which variables have been replaced by their own code.
#[derive(Clone)]
struct Code {
    expr: Expr,
    /// Its parts, counted each time that they appear. Replacing variables can make them grow exponentially.
    parts: usize,
}

impl Code {
    fn leaf(expr: Expr) -> Option<Self> {
        Some(Self { expr, parts: 1 })
    }
}

/// A named or positional argument. An empty one, as in `x[1, ]`, has no term.
type Operand = (Option<Name>, Option<Rc<Term>>);

struct Inspector<'l, 'a, 'm> {
    lowering: &'l mut Lowering<'a, 'm>,
    found: &'l mut Inspection,
    rates: Vec<Option<Rc<Term>>>,
    switches: Vec<NodeId>,
    predictions: Vec<[Expr; 2]>,
    /// The users' functions that are being walked.
    active: Vec<Handle>,
    depth: usize,
}

impl Lowering<'_, '_> {
    /// Adds this kernel to the plan's inspection, if the model asks for one.
    pub(super) fn inspect(&mut self) {
        if !self.compiler.model.shared.contains_key(REQUEST) {
            return;
        }
        let mut found = std::mem::take(&mut self.compiler.trace.get_mut().inspection);
        let inspector = Inspector {
            rates: vec![None; self.source.rates.len()],
            lowering: self,
            found: &mut found,
            switches: Vec::new(),
            predictions: Vec::new(),
            active: Vec::new(),
            depth: 0,
        };
        inspector.add_kernel();
        self.compiler.trace.get_mut().inspection = found;
    }
}

impl Term {
    fn numbers(&self) -> Option<&Numbers> {
        if let Value::Numbers(numbers) = &self.value { Some(numbers) } else { None }
    }

    fn extent(&self) -> Option<Extent> {
        self.numbers().map(|numbers| numbers.extent)
    }

    fn data(&self) -> Option<&Data> {
        if let Value::Object(data, _) | Value::Drawn(data, _) = &self.value { Some(data) } else { None }
    }
}

impl Inspector<'_, '_, '_> {
    fn add_kernel(mut self) {
        let root = self.rate(0);
        self.note_whole(&root);
        let breeding = self.lowering.source.position(BREEDING).map(|position| self.rate(position).node);
        self.found.kernels.push(InspectedKernel {
            position: self.lowering.kernel,
            root: root.node,
            breeding,
            rates: self.rates.iter().flatten().map(|rate| rate.node).collect(),
            switches: self.switches,
            predictions: self.predictions,
        });
    }

    fn rate(&mut self, position: usize) -> Rc<Term> {
        if let Some(term) = &self.rates[position] {
            return term.clone();
        }
        // This ends a cycle, which a build reports.
        self.rates[position] = Some(self.unknown(&[]));
        let source = self.lowering.source;
        let term = self.block(&source.rates[position].1, Scope::default());
        self.rates[position].insert(term).clone()
    }

    fn walk(&mut self, expr: &Expr, scope: &mut Scope) -> Rc<Term> {
        self.depth += 1;
        let term = match expr {
            _ if self.depth > MAX_DEPTH => self.unknown(&[]),
            Expr::Symbol(name) => self.variable(name, scope).unwrap_or_else(|| self.unknown(&[])),
            Expr::Call(call) if self.lowering.spend().is_ok() => self.call(call, scope),
            Expr::Call(_) => self.unknown(&[]),
            _ => self.literal(expr),
        };
        self.depth -= 1;
        term
    }

    fn literal(&mut self, expr: &Expr) -> Rc<Term> {
        let value = expr.as_call().is_none().then(|| self.lowering.lower(expr, None).ok()).flatten();
        self.term(value, Code::leaf(expr.clone()), Origin::Data, &[]).into()
    }

    fn variable(&mut self, name: &Name, scope: &Scope) -> Option<Rc<Term>> {
        if let Some(local) = scope.local(name) {
            return Some(local);
        }
        let binding = match scope.function {
            Some(_) => Binding::Data(self.lowering.compiler.inquiry.find(scope.function, name, false).ok()??),
            None => self.lowering.binding(name).ok()?,
        };
        Some(match binding {
            Binding::Rate(position) => self.rate(position),
            // A population that is held is data, but it is carried over to any other mesh.
            Binding::Data(data) if self.lowering.compiler.model.held.contains_key(name) => {
                Term { origin: Origin::Model, ..Rc::unwrap_or_clone(self.data(&data, None)) }.into()
            }
            Binding::Data(data) | Binding::Package(data) => self.data(&data, Some(name.clone())),
            Binding::Model(meaning) => self.model_variable(name, meaning),
        })
    }

    fn data(&mut self, data: &Data, label: Option<Name>) -> Rc<Term> {
        let value = self.lowering.data_value(data, label.clone());
        Term { label, ..self.term(Some(value), Code::leaf(Expr::Object(data.handle)), Origin::Data, &[]) }.into()
    }

    /// The environment stands at its first draw, in the first step.
    fn model_variable(&mut self, name: &Name, meaning: ModelName) -> Rc<Term> {
        let (code, label) = match &meaning {
            ModelName::Number(value) => (Expr::number(*value), None),
            ModelName::Step => (Expr::number(1.0), None),
            ModelName::Environment(first, _) => (Expr::Object(first.handle), Some(name.clone())),
            _ => (Expr::Symbol(name.clone()), None),
        };
        let value = self.lowering.variable(name).ok();
        let term = Term { label, ..self.term(value, Code::leaf(code), Origin::Model, &[]) };
        if let ModelName::Mesh(index, axis, _) = meaning
            && !self.found.sizes.iter().any(|size| size.node == term.node)
        {
            let trait_name = name.rsplit_once('_').map_or(&**name, |(start, _)| start);
            let coordinates = self.lowering.compiler.layout.traits[index].coordinates();
            self.found.sizes.extend(coordinates.filter(|own| &**own.name == trait_name).map(|own| SizeVariable {
                name: name.clone(),
                trait_name: own.name.clone(),
                is_next: axis == Axis::Target,
                domain: own.mesh.domain,
                node: term.node,
            }));
        }
        term.into()
    }

    /// A term that is computed from `operands`. Without a `value` it is opaque.
    fn term(&mut self, value: Option<Value>, code: Option<Code>, origin: Origin, operands: &[Rc<Term>]) -> Term {
        let origin = operands.iter().fold(origin, |origin, own| if own.origin > origin { own.origin } else { origin });
        let node = match &value {
            Some(Value::Numbers(numbers)) => numbers.node,
            _ => {
                let call = self.lowering.add_call(Method::Whole(REQUEST.into()), self.lowering.grid, String::new());
                let nodes = operands.iter().map(|operand| operand.node).collect();
                self.lowering.compiler.graph.add_with(Action::External { call, column: 0 }, nodes, Needs::MESH, None)
            }
        };
        let grid = operands.iter().filter_map(|operand| operand.extent()).find(|own| matches!(own, Extent::Grid(_)));
        let value = value.unwrap_or_else(|| Numbers::new(node, grid.unwrap_or(Extent::One)).into());
        self.found.code.extend(code.as_ref().map(|code| (node, code.expr.clone())));
        Term { node, value, code, origin, label: None, closure: None }
    }

    /// A term of which nothing is known but what it reads.
    fn unknown(&mut self, operands: &[Rc<Term>]) -> Rc<Term> {
        self.term(None, None, Origin::Unknown, operands).into()
    }

    fn known(&self, term: &Term) -> Option<f64> {
        self.lowering.compiler.graph.facts(term.node).known.filter(|value| !value.is_nan())
    }

    /// The named elements of a list that the compiler can see.
    fn elements(&mut self, list: &Term) -> Vec<(Name, Rc<Term>)> {
        let Some(Content::List(items)) = list.data().map(|data| &*data.content) else { return Vec::new() };
        items.iter().map(|(name, item)| (name.clone(), self.data(item, Some(name.clone())))).collect()
    }
}
