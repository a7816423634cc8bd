//! Calls that the engine cannot compute. One that is constant and has no side effect is evaluated
//! by R at once. Any other stays in the plan, for R to evaluate when a kernel is built.

use super::lower::{Frame, Lowering};
use super::names::{Binding, Callee, ModelName, function_expr};
use super::value::{Extent, Lowered, Numbers, Stop, Value, all, unsupported};
use super::{builtins, widths};
use crate::data::Data;
use crate::graph::{Action, Needs};
use crate::layout::Rule;
use crate::plan::{ExternalCall, Method};
use crate::syntax::{Argument, Call, Expr, Name};
use std::sync::Arc;

/// Accessors of fitted models from other packages, which have no side effects.
const PURE_ACCESSORS: [&str; 5] = ["fixef", "ranef", "VarCorr", "getME", "inv.logit"];

/// An expression with its variables replaced by their values, where all are constant.
type Closed = Option<Expr>;

impl Lowering<'_, '_> {
    pub(super) fn delegate(&mut self, call: &Arc<Call>, frame: Option<&Frame>, reason: String) -> Lowered {
        if let Some((_, _, numbers)) = self.delegated.iter().find(|(known, ..)| Arc::ptr_eq(known, call)) {
            return Ok(numbers.clone().into());
        }
        let mut needs = Needs::NOTHING;
        if let Some(closed) = self.close(&Expr::Call(call.clone()), frame, &mut needs)?
            && let Some(answer) = self.compiler.inquiry.ask(closed)?
        {
            return Ok(self.data_value(&answer, None));
        }
        // Inside a function, it is the call to that function that is left to R.
        if frame.is_some() { unsupported(reason) } else { Ok(self.leave(call, needs, reason).into()) }
    }

    /// Leaves a whole formula to R.
    pub(super) fn leave_whole(&mut self, formula: &Expr, reason: String) -> Lowered {
        let Expr::Call(call) = formula else {
            return self.leave_whole(&Expr::call("(", [formula.clone()]), reason);
        };
        Ok(self.leave(call, Needs::IMPURE | Needs::MESH, reason).into())
    }

    fn leave(&mut self, call: &Arc<Call>, needs: Needs, reason: String) -> Numbers {
        let name: Name = format!(".r{}", self.delegated.len() + 1).into();
        let needs = if needs.any(Needs::VARYING) { needs | Needs::R_EACH_STEP | Needs::MAY_FAIL } else { needs };
        let action =
            Action::External { call: self.add_call(Method::Whole(name.clone()), self.grid, reason), column: 0 };
        if matches!(self.rule(), Rule::Cdf | Rule::BinToBin) {
            let (layout, code) = (self.compiler.layout, Expr::Call(call.clone()));
            let ends = [(layout.kernels[self.kernel].start_trait, 1), (layout.kernels[self.kernel].end_trait, 2)];
            let axes = ends
                .map(|(index, end)| widths::uses(self.source, &code, &format!("{}_{end}", layout.traits[index].name)));
            self.compiler.calls.last_mut().expect("it was just added").axes = axes;
        }
        let numbers =
            Numbers::new(self.compiler.graph.add_with(action, Vec::new(), needs | Needs::MESH, None), Extent::Unknown);
        self.delegated.push((call.clone(), name, numbers.clone()));
        numbers
    }

    pub(super) fn add_call(&mut self, method: Method, grid: (usize, usize), reason: String) -> usize {
        let call = ExternalCall {
            kernel: self.kernel,
            term: self.term(),
            reason,
            grid,
            method,
            axes: [false; 2],
            shifts: [0.0; 2],
        };
        self.compiler.calls.push(call);
        self.compiler.calls.len() - 1
    }

    /// `expr` with a name in place of each call that is left to R, so that R evaluates that call once.
    pub(super) fn with_stand_ins(&self, expr: &Expr) -> Expr {
        let Expr::Call(call) = expr else { return expr.clone() };
        match self.delegated.iter().find(|(known, ..)| Arc::ptr_eq(known, call)) {
            Some((_, name, _)) => Expr::Symbol(name.clone()),
            None if self.delegated.is_empty() => expr.clone(),
            None => expr.map_operands(|operand| self.with_stand_ins(operand)),
        }
    }

    /// The constant value of an expression, as R evaluates it.
    pub(super) fn closed(&mut self, expr: &Expr, frame: Option<&Frame>) -> Lowered<Expr> {
        self.close(expr, frame, &mut Needs::default())?.map_or_else(|| unsupported("an argument is not constant"), Ok)
    }

    /// Closes an expression if it is constant, and adds what it depends on to `needs`.
    fn close(&mut self, expr: &Expr, frame: Option<&Frame>, needs: &mut Needs) -> Lowered<Closed> {
        match (expr, frame) {
            (Expr::Symbol(name), Some(frame)) => {
                Ok(self.local(name, frame).ok().and_then(|value| self.literal(&value)))
            }
            (Expr::Symbol(name), None) => self.close_variable(name, needs),
            (Expr::Call(call), _) => {
                let callee = match self.callee(call, frame) {
                    Err(Stop::Unsupported(_)) => None,
                    callee => Some(callee?).filter(|callee| self.is_pure(callee, call)),
                };
                let Some(callee) = callee.filter(|_| self.spend().is_ok()) else {
                    *needs = *needs | Needs::IMPURE;
                    return Ok(None);
                };
                let operands = all(call.operands().iter().map(|operand| self.close(&operand.value, frame, needs)))?;
                let mut arguments = call.arguments.clone();
                for (Argument { value, .. }, closed) in arguments.iter_mut().zip(operands) {
                    let Some(closed) = closed else { return Ok(None) };
                    *value = closed;
                }
                if let Callee::Known(name) = &callee {
                    self.excuse_residuals(name, &arguments);
                }
                Ok(Some(Expr::call_to(function_expr(&callee), arguments)))
            }
            _ => Ok(Some(expr.clone())),
        }
    }

    fn is_pure(&self, callee: &Callee, call: &Call) -> bool {
        let is_from_package =
            |function: &Data| function.as_function().is_some_and(|function| function.package.is_some());
        match callee {
            // A block of several statements has variables of its own.
            Callee::Known(name) if &**name == "{" => call.arguments.len() == 1,
            Callee::Known(name) => builtins::is_pure(name),
            Callee::Other(function) => {
                is_from_package(function) && call.name().is_some_and(|name| PURE_ACCESSORS.contains(&name))
            }
        }
    }

    fn close_variable(&mut self, name: &Name, needs: &mut Needs) -> Lowered<Closed> {
        let own = match self.binding(name)? {
            Binding::Package(data) if data.as_function().is_some() => {
                return Err(self.variable(name).expect_err("a function is no variable"));
            }
            Binding::Data(data) | Binding::Package(data) if data.as_function().is_none() => {
                self.give_to_r(&data);
                return Ok(Some(Expr::Object(data.handle)));
            }
            Binding::Model(ModelName::Number(value)) => return Ok(Some(Expr::number(value))),
            Binding::Model(ModelName::Mesh(..) | ModelName::Widths(..)) => Needs::MESH,
            Binding::Model(ModelName::Population(..)) => Needs::POPULATION,
            Binding::Model(ModelName::Step | ModelName::Environment(..)) => Needs::STEP,
            Binding::Data(_) | Binding::Package(_) => Needs::IMPURE,
            Binding::Rate(position) => match self.rate(position) {
                Ok(Value::Drawn(..) | Value::List(_)) | Err(Stop::Unsupported(_)) => Needs::IMPURE,
                Ok(value) => match (self.literal(&value), value) {
                    (Some(literal), Value::Text(_) | Value::Null | Value::Object(..)) => return Ok(Some(literal)),
                    (_, Value::Numbers(numbers)) if self.compiler.graph.needs(numbers.node) != Needs::NOTHING => {
                        self.compiler.graph.needs(numbers.node)
                    }
                    // The rate's own expression keeps the names and the type that its value has in R.
                    (literal, _) => {
                        let closed = self.close(&self.source.rates[position].1, None, &mut Needs::default())?;
                        return Ok(closed.or(literal));
                    }
                },
                Err(stop) => return Err(stop),
            },
        };
        *needs = *needs | own;
        Ok(None)
    }

    fn literal(&self, value: &Value) -> Closed {
        match value {
            Value::Numbers(numbers) if numbers.names.is_some() => None,
            Value::Numbers(numbers) => {
                self.known(numbers).filter(|value| !value.is_nan()).map(|value| match numbers.logical {
                    true => Expr::Logical(Some(value != 0.0)),
                    false => Expr::number(value),
                })
            }
            Value::Text(text) => Some(Expr::Text(text.clone())),
            Value::Null => Some(Expr::Null),
            Value::Object(data, _) => {
                self.give_to_r(data);
                data.as_function().is_none().then_some(Expr::Object(data.handle))
            }
            Value::Drawn(..) | Value::List(_) => None,
        }
    }
}
