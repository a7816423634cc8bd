//! Replaces names in an expression.

use crate::free_names::Use;
use crate::syntax::{Argument, Expr, Name};

type Change<'a> = &'a dyn Fn(&Name, Use) -> Option<Expr>;

/// `expr` with `change` in place of each name for which it gives something. The `b` of `a$b` stays, and so do a
/// function's own arguments.
pub fn renamed(expr: &Expr, change: Change) -> Expr {
    let call = match expr {
        Expr::Symbol(name) => return change(name, Use::Variable).unwrap_or_else(|| expr.clone()),
        Expr::Formals(formals) => return Expr::Formals(renamed_each(formals, change).into()),
        Expr::Call(call) => call,
        _ => return expr.clone(),
    };
    let function = match &call.function {
        Expr::Symbol(name) => change(name, Use::Function).unwrap_or_else(|| call.function.clone()),
        function => renamed(function, change),
    };
    let operands = call.operands();
    let mut arguments = match (call.name(), operands.first().map(|first| &first.value)) {
        (Some("function"), Some(Expr::Formals(formals))) => renamed_each(operands, &|name, usage| {
            let is_own = formals.iter().any(|formal| formal.name.as_ref() == Some(name));
            if is_own && usage != Use::Function { None } else { change(name, usage) }
        }),
        (Some("~" | "quote" | "expression"), _) => renamed_each(operands, &|name, usage| {
            change(name, if usage == Use::Variable { Use::Quoted } else { usage })
        }),
        _ => renamed_each(operands, change),
    };
    arguments.extend_from_slice(&call.arguments[operands.len()..]);
    Expr::call_to(function, arguments)
}

fn renamed_each(arguments: &[Argument], change: Change) -> Vec<Argument> {
    arguments.iter().map(|own| Argument { name: own.name.clone(), value: renamed(&own.value, change) }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn primed(expr: &Expr) -> Expr {
        renamed(expr, &|name, usage| (usage == Use::Variable).then(|| Expr::symbol(&format!("{name}'"))))
    }

    #[test]
    fn leaves_elements_formulas_and_own_arguments() {
        let code = |p: &str, b: &str| {
            let formals = Expr::Formals([Argument::named("t", Expr::symbol(b))].into());
            let function = Expr::call("function", [formals, Expr::call("*", ["t", b].map(Expr::symbol))]);
            let (element, formula) =
                (Expr::call("$", [p, "b"].map(Expr::symbol)), Expr::call("~", [Expr::symbol("b")]));
            Expr::call("b", [function, element, formula])
        };
        assert_eq!(primed(&code("p", "b")), code("p'", "b'"));
    }
}
