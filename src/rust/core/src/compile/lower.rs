//! Turns one sub-kernel's expressions into nodes of the graph, following R's rules for lengths.

use super::cells::Averaged;
use super::mistakes::Suspect;
use super::names::Callee;
use super::value::{Extent, Lowered, Numbers, Stop, Value, all, unsupported};
use super::{Compiler, Source};
use crate::data::{Bindings, Data};
use crate::error::Problem;
use crate::graph::{Action, Needs, NodeId, Size};
use crate::layout::Rule;
use crate::ops::Op;
use crate::plan::TermPlan;
use crate::syntax::{Argument, Call, Expr, Name};
use std::sync::Arc;

pub use super::inline::Frame;

/// Lowering and evaluation recurse, so anything nested deeper is left to R.
const MAX_DEPTH: usize = 300;

/// The calls that one kernel may inline. It bounds recursive functions, and those with many branches.
const FUEL: usize = 100_000;

/// Where an expression stands.
#[derive(Clone, Copy, PartialEq)]
pub enum Setting {
    Kernel,
    /// What a simulation adds or records. A mesh has one value for each point here.
    Extra,
    /// The environment of a simulation, where the engine may draw random numbers and make lists.
    Environment,
}

pub(super) struct Lowering<'a, 'm> {
    pub setting: Setting,
    pub compiler: &'a mut Compiler<'m>,
    pub kernel: usize,
    pub grid: Size,
    pub source: &'a Source,
    pub data: &'m Bindings,
    /// The calls that are left to R, and what stands for each.
    pub delegated: Vec<(Arc<Call>, Name, Numbers)>,
    pub fuel: usize,
    pub averaged: Averaged,
    pub suspects: Vec<Suspect>,
    /// While the argument of `sum_over()` is lowered, the values that stand in it.
    pub pair_values: Vec<(Name, Value)>,
    values: Vec<Option<Lowered>>,
    /// The rates that are being lowered, outermost first.
    active: Vec<usize>,
    terms: Vec<TermPlan>,
    depth: usize,
}

impl<'a, 'm> Lowering<'a, 'm> {
    pub fn new(compiler: &'a mut Compiler<'m>, kernel: usize, source: &'a Source) -> Self {
        Self {
            setting: Setting::Kernel,
            kernel,
            grid: compiler.layout.grid(kernel),
            source,
            data: &compiler.model.kernels[compiler.layout.kernels[kernel].definition].data,
            compiler,
            delegated: Vec::new(),
            fuel: FUEL,
            averaged: Averaged::default(),
            suspects: Vec::new(),
            pair_values: Vec::new(),
            values: vec![None; source.rates.len()],
            active: Vec::new(),
            terms: Vec::new(),
            depth: 0,
        }
    }

    /// For expressions that belong to no kernel. Their faults are never reported: R evaluates them instead.
    pub fn outside(compiler: &'a mut Compiler<'m>, source: &'a Source, data: &'m Bindings, setting: Setting) -> Self {
        Self { setting, data, grid: (1, 1), ..Self::new(compiler, 0, source) }
    }

    /// The terms that were used, and the bindings from which R can evaluate any of them.
    pub fn finish(self) -> (Vec<TermPlan>, Vec<(Name, Expr)>) {
        let rates = self.source.rates.iter().map(|(name, expr)| (name.clone(), self.with_stand_ins(expr)));
        let calls = self.delegated.iter().map(|(call, name, _)| {
            (name.clone(), Expr::Call(call.clone()).map_operands(|operand| self.with_stand_ins(operand)))
        });
        let borrowed = self.compiler.borrowed.iter().map(|(name, data)| (name.clone(), Expr::Object(data.handle)));
        let bindings = borrowed.chain(rates).chain(calls).collect();
        (self.terms, bindings)
    }

    /// The innermost term that the user wrote, among those being lowered.
    pub fn term(&self) -> Name {
        let names = self.active.iter().rev().map(|&position| &self.source.rates[position].0);
        names.clone().find(|name| !name.starts_with('.')).unwrap_or(&self.source.rates[0].0).clone()
    }

    /// The first of the user's terms that is computed from a node.
    pub fn term_of(&self, node: NodeId) -> Name {
        let holds =
            |term: &&TermPlan| !term.name.starts_with('.') && self.compiler.graph.below(term.node).contains(&node);
        self.terms.iter().find(holds).map_or(&self.source.rates[0].0, |term| &term.name).clone()
    }

    pub fn rate(&mut self, position: usize) -> Lowered {
        if let Some(value) = &self.values[position] {
            return value.clone();
        }
        let (name, expr) = &self.source.rates[position];
        if let Some(start) = self.active.iter().position(|&active| active == position) {
            return Err(self.cycle(start).into());
        }
        self.active.push(position);
        // Only the compiler can see a density, which these rules integrate exactly.
        let value = match self.compiler.model.compile || matches!(self.rule(), Rule::Cdf | Rule::BinToBin) {
            true => self.lower(expr, None),
            false => unsupported("the option `ipmrs.compile` is FALSE"),
        };
        let value = match value {
            Err(Stop::Unsupported(reason)) if position == 0 || &**name == super::BREEDING => {
                self.leave_whole(expr, reason)
            }
            Ok(Value::Object(..)) if position == 0 => self.leave_whole(expr, "it is not a plain vector".into()),
            value => value,
        };
        self.active.pop();
        if let Ok(value) = &value {
            let node = if let Value::Numbers(numbers) = value { Some(numbers.node) } else { None };
            self.terms.push(TermPlan { name: name.clone(), node });
        }
        if !matches!(value, Err(Stop::Problem(_))) {
            self.values[position] = Some(value.clone());
        }
        value
    }

    fn cycle(&self, start: usize) -> Problem {
        let members =
            self.active[start..].iter().chain([&self.active[start]]).map(|&position| &self.source.rates[position].0);
        let path: Vec<String> = members.filter(|name| !name.starts_with('.')).map(|name| format!("`{name}`")).collect();
        let kernel = &self.compiler.layout.kernels[self.kernel].name;
        Problem::new("cycle", format!("The vital rates of kernel `{kernel}` form a cycle: {}.", path.join(" uses ")))
            .hint("Give a rate and the parameter that it is computed from different names.")
            .in_term(&self.source.rates[self.active[start]].0)
    }

    /// Lowers an expression of the kernel or, with a frame, of a function that is being inlined.
    pub fn lower(&mut self, expr: &Expr, frame: Option<&Frame>) -> Lowered {
        match expr {
            Expr::Null => Ok(Value::Null),
            Expr::Text(text) => Ok(Value::Text(text.clone())),
            Expr::Number(bits) => Ok(self.constant(f64::from_bits(*bits)).into()),
            Expr::Integer(value) => Ok(self.constant(f64::from(*value)).into()),
            Expr::Logical(value) => Ok(self.constant(value.map_or(f64::NAN, f64::from)).logical(true).into()),
            Expr::Symbol(name) => match (self.pair_values.iter().find(|(known, _)| known == name), frame) {
                (Some((_, value)), _) => Ok(value.clone()),
                (_, Some(frame)) => self.local(name, frame),
                (_, None) => self.variable(name).inspect(|value| self.note_population(name, value)),
            },
            Expr::Call(call) => {
                self.nested(|this| match this.call(call, frame).and_then(|value| this.if_shallow(value)) {
                    Err(Stop::Unsupported(reason)) if this.pair_values.is_empty() => this.delegate(call, frame, reason),
                    value => value,
                })
            }
            Expr::Missing | Expr::Formals(_) | Expr::Object(_) => unsupported("it holds an R object"),
        }
    }

    pub fn nested<T>(&mut self, work: impl FnOnce(&mut Self) -> Lowered<T>) -> Lowered<T> {
        self.depth += 1;
        let value = if self.depth > MAX_DEPTH { unsupported("it is nested too deeply") } else { work(self) };
        self.depth -= 1;
        value
    }

    /// A function's local variables can make a graph far deeper than any expression.
    fn if_shallow(&self, value: Value) -> Lowered {
        match &value {
            Value::Numbers(numbers) if self.compiler.graph.facts(numbers.node).height > 2 * MAX_DEPTH => {
                unsupported("it is nested too deeply")
            }
            _ => Ok(value),
        }
    }

    fn call(&mut self, call: &Call, frame: Option<&Frame>) -> Lowered {
        match self.callee(call, frame)? {
            Callee::Known(name) => self.builtin(&name, &call.arguments, frame),
            Callee::Other(function) => {
                let special = match self.setting {
                    Setting::Environment => self.multivariate(&function, call, frame),
                    _ => self
                        .skewed_distribution(&function, call, frame)
                        .or_else(|| self.rowwise_density(&function, call, frame))
                        .or_else(|| self.crowding(&function, call, frame))
                        .or_else(|| self.by_size(&function, call, frame))
                        .or_else(|| self.lagged(&function, call, frame))
                        .or_else(|| self.predict_rate(&function, call, frame)),
                };
                special
                    .or_else(|| Some(self.lower(&piped(&function, call).filter(|_| frame.is_some())?, frame)))
                    .unwrap_or_else(|| self.inline_call(&function, call, frame))
            }
        }
    }

    pub fn constant(&mut self, value: f64) -> Numbers {
        Numbers::new(self.compiler.graph.constant(value), Extent::One)
    }

    pub fn numbers(&mut self, value: &Value) -> Lowered<Numbers> {
        match value {
            Value::Numbers(numbers) => Ok(numbers.clone()),
            _ => unsupported("an argument is not a plain numeric vector"),
        }
    }

    pub fn not_numeric(&self, value: &Value) -> Problem {
        let kind = match value {
            Value::Text(_) => "text",
            Value::Null => "NULL",
            _ => "something that is not a numeric vector",
        };
        Problem::new("not_numeric", format!("{} gives {kind}.", self.place()))
            .hint("A kernel's entries must be numbers.")
    }

    pub fn lower_numbers(&mut self, expr: &Expr, frame: Option<&Frame>) -> Lowered<Numbers> {
        self.lower(expr, frame).and_then(|value| self.numbers(&value))
    }

    pub fn lower_all<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        frame: Option<&Frame>,
    ) -> Lowered<Vec<Numbers>> {
        all(exprs.into_iter().map(|expr| self.lower_numbers(expr, frame)))
    }

    /// The value of a single number, if that is known when the model is compiled.
    pub fn known(&self, numbers: &Numbers) -> Option<f64> {
        let known = self.compiler.graph.facts(numbers.node).known.filter(|_| numbers.extent == Extent::One);
        known.inspect(|_| self.compiler.trace.borrow_mut().inspected.push(numbers.node))
    }

    pub fn lower_known(&mut self, expr: &Expr, frame: Option<&Frame>) -> Lowered<f64> {
        let numbers = self.lower_numbers(expr, frame)?;
        self.known(&numbers)
            .filter(|value| !value.is_nan())
            .map_or_else(|| unsupported("an option of the call is not constant"), Ok)
    }

    pub fn is_impure(&self, numbers: &Numbers) -> bool {
        self.compiler.graph.needs(numbers.node).any(Needs::IMPURE)
    }

    /// An element-wise operation.
    pub fn apply(&mut self, op: impl Into<Op>, operands: &[Numbers]) -> Lowered<Numbers> {
        let op = op.into();
        let (nodes, extent) = self.conform(operands)?;
        let node = self.compiler.graph.apply(op, &nodes);
        let logical = matches!(op, Op::Unary(op) if op.is_logical()) || matches!(op, Op::Binary(op) if op.is_logical());
        Ok(Numbers::new(node, extent).logical(logical))
    }

    /// Recycles operands to their common length.
    pub fn conform(&mut self, operands: &[Numbers]) -> Lowered<(Vec<NodeId>, Extent)> {
        let extent =
            operands.iter().try_fold(Extent::One, |extent, operand| self.common_extent(extent, operand.extent))?;
        let grid = match extent {
            Extent::Grid(size) => Some(size),
            Extent::Unknown => Some(self.grid),
            _ => None,
        };
        let recycled = |operand: &Numbers| match (operand.extent, grid) {
            (Extent::Length(length), Some(size)) if length != size.1 => {
                self.compiler.graph.add(Action::Recycle(length, size), vec![operand.node])
            }
            _ => operand.node,
        };
        Ok((operands.iter().map(recycled).collect(), extent))
    }

    pub fn common_extent(&self, a: Extent, b: Extent) -> Lowered<Extent> {
        use Extent::{Grid, Length, One, Unknown};
        match (a, b) {
            (One, other) | (other, One) => Ok(other),
            _ if a == b => Ok(a),
            (Grid((rows, cols)), Length(length)) | (Length(length), Grid((rows, cols)))
                if (rows * cols).is_multiple_of(length) =>
            {
                Ok(Grid((rows, cols)))
            }
            (Grid(size), Unknown) | (Unknown, Grid(size)) if size == self.grid => Ok(Grid(size)),
            (Length(length), Unknown) | (Unknown, Length(length)) if length == self.grid.1 => Ok(Unknown),
            _ => unsupported("its arguments differ in length"),
        }
    }

    /// The elements at some positions, counted from zero.
    pub fn gather(&mut self, vector: &Numbers, positions: Vec<usize>) -> Lowered<Numbers> {
        let (size, extent) = (vector.extent.size()?, Extent::of_length(positions.len()));
        let graph = &mut self.compiler.graph;
        let length = size.0 * size.1;
        let node = match (&graph.node(vector.node).action, &positions[..]) {
            _ if vector.extent == Extent::One => vector.node,
            (Action::Parameter(label, whole), &[position]) if whole.len() == length => {
                let name =
                    vector.names.as_ref().map(|names| names[position].to_string()).filter(|name| !name.is_empty());
                let label = format!("{label}[{}]", name.unwrap_or_else(|| (position + 1).to_string()));
                let start = whole.start + position;
                graph.add(Action::Parameter(label.into(), start..start + 1), Vec::new())
            }
            (&Action::Table(table), &[position]) if graph.table(table).values().len() == length => {
                graph.constant(graph.table(table).values()[position])
            }
            _ => graph.add(Action::Gather(positions.into(), size), vec![vector.node]),
        };
        Ok(Numbers::new(node, extent).logical(vector.logical))
    }

    pub fn first(&mut self, vector: &Numbers) -> Lowered<Numbers> {
        self.gather(vector, vec![0])
    }
}

/// `f(x, y)` for magrittr's `x %>% f(y)`, where no dot says otherwise.
fn piped(function: &Data, call: &Call) -> Option<Expr> {
    let [left, Argument { value: right, .. }] = &call.arguments[..] else { return None };
    let is_pipe = call.is("%>%") && function.as_function()?.package.as_deref() == Some("magrittr");
    let right = right.as_call().filter(|_| is_pipe && !right.any_symbol(&mut |name| &**name == "."))?;
    let is_plain = right.name().is_some_and(|name| name.starts_with(char::is_alphabetic));
    is_plain.then(|| {
        Expr::call_to(right.function.clone(), std::iter::once(left).chain(&right.arguments).cloned().collect())
    })
}
