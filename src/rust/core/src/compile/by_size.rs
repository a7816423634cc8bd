//! `by_size(f(z_1))`: R code that its author says works on each size alone, and so needs the mesh points only.

use super::lower::{Frame, Lowering};
use super::names::Binding;
use super::value::{Extent, Lowered, Numbers, Value, all, unsupported};
use crate::data::{Content, Data};
use crate::free_names::{Use, free_names};
use crate::syntax::{Argument, Call, Expr, Name};

/// What the code reads under one name.
enum Input {
    /// A value for each row, or one for all.
    Column(Numbers),
    /// Data that R reads as it is.
    Fixed(Expr),
}

impl Lowering<'_, '_> {
    /// `None` unless the function is ipmrs's own. Inside a user's function, it only gives its argument.
    pub(super) fn by_size(&mut self, function: &Data, call: &Call, frame: Option<&Frame>) -> Option<Lowered> {
        let is_own = call.name() == Some("by_size") && function.as_function()?.package.as_deref() == Some("ipmrs");
        let [Argument { value: code, .. }] = &call.arguments[..] else { return None };
        (is_own && frame.is_none()).then(|| self.on_mesh_points(code))
    }

    fn on_mesh_points(&mut self, code: &Expr) -> Lowered {
        let names = free_names([code]);
        let inputs = all(names.iter().map(|(name, usage)| self.input(name, *usage)))?;
        let (mut columns, mut kinds, mut fixed) = (Vec::new(), Vec::new(), Vec::new());
        for ((name, _), input) in names.iter().zip(inputs) {
            match input {
                Some(Input::Column(numbers)) => {
                    let kind = [("is_single", numbers.extent == Extent::One), ("is_flag", numbers.logical)];
                    let kind = kind.map(|(name, holds)| Argument::named(name, Expr::Logical(Some(holds))));
                    kinds.push(Argument::named(name, Expr::call_to(Expr::symbol("list"), kind.into())));
                    columns.push(numbers);
                }
                Some(Input::Fixed(value)) => fixed.push(Argument::named(name, value)),
                None => {}
            }
        }
        let [kinds, fixed] = [kinds, fixed].map(|items| Expr::call_to(Expr::symbol("list"), items));
        let question = Expr::call(".by_size", [Expr::call("quote", [code.clone()]), kinds, fixed]);
        let Some(function) = self.compiler.inquiry.ask(question)? else { return unsupported("`by_size()` failed") };
        Ok(self.rows(&function, &columns, 1, "R evaluates `by_size()` on the mesh points")?.remove(0).into())
    }

    /// `None` for a function that R finds by itself.
    fn input(&mut self, name: &Name, usage: Use) -> Lowered<Option<Input>> {
        let data = match (usage, self.source.position(name)) {
            (Use::Function, None) => self.data.get(name).filter(|data| data.as_function().is_some()).cloned(),
            (Use::Variable, _) => match self.binding(name)? {
                Binding::Data(data) | Binding::Package(data) if !is_plain_number(&data) => Some(data),
                _ => return self.computed_input(name).map(Some),
            },
            _ => return unsupported(format!("only R can tell what `{name}` is in `by_size()`")),
        };
        Ok(data.inspect(|data| self.give_to_r(data)).map(|data| Input::Fixed(Expr::Object(data.handle))))
    }

    fn computed_input(&mut self, name: &Name) -> Lowered<Input> {
        match self.variable(name)? {
            Value::Numbers(numbers)
                if matches!(numbers.extent, Extent::One | Extent::Grid(_)) && !self.is_impure(&numbers) =>
            {
                Ok(Input::Column(numbers))
            }
            _ => self.closed(&Expr::Symbol(name.clone()), None).map(Input::Fixed),
        }
    }
}

fn is_plain_number(data: &Data) -> bool {
    matches!(&*data.content, Content::Numbers { values, names: None, .. } if values.len() == 1)
}
