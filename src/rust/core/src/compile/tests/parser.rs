//! Reads as much of R's syntax as the tests need.

use crate::syntax::{Argument, Expr};

/// Operators from the loosest to the tightest.
const LEVELS: [&[&str]; 7] = [&["<-"], &["&&", "||"], &["==", "<", ">"], &["+", "-"], &["*", "/"], &[":"], &["^"]];

pub fn parse(text: &str) -> Expr {
    let mut parser = Parser(text);
    let expr = parser.binary(0);
    assert_eq!(parser.0.trim(), "", "the whole of `{text}` is read");
    expr
}

/// The text that is left.
struct Parser<'a>(&'a str);

impl<'a> Parser<'a> {
    fn eat(&mut self, token: &str) -> bool {
        let rest = self.0.trim_start().strip_prefix(token).filter(|rest| token != "<" || !rest.starts_with('-'));
        rest.inspect(|rest| self.0 = rest).is_some()
    }

    fn expect(&mut self, token: &str) {
        assert!(self.eat(token), "`{token}` comes before `{}`", self.0);
    }

    fn word(&mut self) -> &'a str {
        let text = self.0.trim_start();
        let (word, rest) =
            text.split_at(text.find(|c: char| !c.is_alphanumeric() && !"._".contains(c)).unwrap_or(text.len()));
        self.0 = rest;
        word
    }

    fn binary(&mut self, level: usize) -> Expr {
        let Some(operators) = LEVELS.get(level) else { return self.indexed() };
        let mut left = self.binary(level + 1);
        while let Some(operator) = operators.iter().find(|operator| self.eat(operator)) {
            left = Expr::call(operator, [left, self.binary(level + 1)]);
        }
        left
    }

    fn indexed(&mut self) -> Expr {
        let mut expr = self.single();
        loop {
            expr = if self.eat("(") {
                Expr::call_to(expr, self.arguments(",", ")"))
            } else if self.eat("[") {
                Expr::call("[", [expr, self.enclosed("]")])
            } else if self.eat("$") {
                Expr::call("$", [expr, Expr::symbol(self.word())])
            } else {
                return expr;
            };
        }
    }

    fn single(&mut self) -> Expr {
        if self.eat("-") {
            Expr::call("-", [self.binary(LEVELS.len() - 1)])
        } else if self.eat("(") {
            Expr::call("(", [self.enclosed(")")])
        } else if self.eat("{") {
            Expr::call_to(Expr::symbol("{"), self.arguments(";", "}"))
        } else {
            match self.word() {
                "if" => {
                    self.expect("(");
                    let parts = [self.enclosed(")"), self.binary(0)];
                    Expr::call("if", parts.into_iter().chain(self.eat("else").then(|| self.binary(0))))
                }
                word => word.parse().map_or_else(|_| Expr::symbol(word), Expr::number),
            }
        }
    }

    fn enclosed(&mut self, end: &str) -> Expr {
        let expr = self.binary(0);
        self.expect(end);
        expr
    }

    fn arguments(&mut self, separator: &str, end: &str) -> Vec<Argument> {
        let mut arguments = Vec::new();
        while !self.eat(end) {
            if !arguments.is_empty() {
                self.expect(separator);
            }
            let mut ahead = Parser(self.0);
            let name = Some(ahead.word()).filter(|_| ahead.eat("= "));
            if name.is_some() {
                *self = ahead;
            }
            arguments.push(Argument { name: name.map(Into::into), value: self.binary(0) });
        }
        arguments
    }
}

#[test]
fn operators_bind_as_in_r() {
    let [a, b, c] = ["a", "b", "c"].map(Expr::symbol);
    let power = Expr::call("-", [Expr::call("^", [b, Expr::number(2.0)])]);
    assert_eq!(parse("a - -b^2 * c"), Expr::call("-", [a, Expr::call("*", [power, c])]));
}
