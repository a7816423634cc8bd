//! `sum_over()`. Its argument is lowered on a grid of pairs, with a row for each neighbour and a column for each focal
//! size. The parts that belong to one side alone are lowered as usual first, and get names that stand in for them.

use super::{Cells, other_trait};
use crate::compile::lower::{Frame, Lowering, Setting};
use crate::compile::sums::is_summary;
use crate::compile::value::{Extent, Lowered, Numbers, Stop, Value, all, unsupported};
use crate::field::{Field, Shape};
use crate::graph::{Action, Needs, NodeId, Size};
use crate::layout::{Coordinate, Trait};
use crate::ops::{Binary, Op, Unary};
use crate::stats::Family;
use crate::syntax::{Call, Expr, Name};

const NAME: &str = "sum_over";

/// A part of the argument that is lowered apart.
enum Part {
    /// A size of the neighbours, by the trait in its name.
    OtherSize(Name),
    /// A value for each of the neighbours' cells.
    Neighbours(Numbers, Cells),
    Focal(Numbers),
    Same(Value),
}

fn stand_in(position: usize) -> Name {
    format!(".pair{position}").into()
}

impl Lowering<'_, '_> {
    pub(super) fn sum_over(&mut self, x: &Expr, frame: Option<&Frame>) -> Lowered<Numbers> {
        if self.setting != Setting::Kernel {
            return unsupported("`sum_over()` belongs in a vital rate");
        }
        let (focal, mut parts) = (self.focal(NAME)?, Vec::new());
        let code = self.with_parts(x, frame, &mut parts)?;
        let (mut vectors, mut states) = (Vec::new(), Vec::new());
        for part in &parts {
            if let Part::Neighbours(numbers, cells) = part {
                vectors.push(numbers);
                states.extend(cells.counted.iter().chain(cells.meshes.iter().map(|(state, _)| state)));
            }
        }
        let neighbours = self.neighbours(NAME, &vectors, states)?;
        let size = (neighbours.cells(), focal.cells());
        let values = all(parts.into_iter().map(|part| self.in_pairs(part, neighbours, size)))?;
        self.pair_values = values.into_iter().enumerate().map(|(position, own)| (stand_in(position), own)).collect();
        let grid = std::mem::replace(&mut self.grid, size);
        let pairs = self.lower_numbers(&code, frame);
        (self.grid, self.pair_values) = (grid, Vec::new());
        let pairs = match pairs {
            // Calls such as `by_size()` look names up for themselves, and so miss the stand-ins.
            Err(Stop::Problem(problem)) if problem.class == "unknown_name" => unsupported("only R can pair the sizes"),
            pairs => pairs,
        }?;
        if pairs.extent != Extent::Grid(size) {
            return unsupported("the argument of `sum_over()` has no value for each pair");
        }
        self.warn_of_focal_factors(x, frame);
        let pairs = self.with_normals_down_rows(pairs.node, 0);
        Ok(Numbers::new(self.compiler.graph.add(Action::WeightedSums(size), vec![pairs]), Extent::Grid(grid)))
    }

    /// Whether a name is a size of the neighbours, and not a rate of the user's.
    pub(in crate::compile) fn is_other_size(&self, name: &Name) -> bool {
        other_trait(self.compiler.layout, name).is_some() && self.source.position(name).is_none()
    }

    fn reads_other_size(&self, expr: &Expr, frame: Option<&Frame>) -> bool {
        match frame {
            Some(_) => expr.any_symbol(&mut |name| other_trait(self.compiler.layout, name).is_some()),
            None => self.source.reads(expr, &|call| call.name() == Some(NAME), &mut |name| self.is_other_size(name)),
        }
    }

    /// `expr` with a stand-in for each of its `parts`. Rates that read the neighbours' size are written out.
    fn with_parts(&mut self, expr: &Expr, frame: Option<&Frame>, parts: &mut Vec<Part>) -> Lowered<Expr> {
        self.spend()?;
        let part = match (expr, self.reads_other_size(expr, frame)) {
            (Expr::Symbol(name), true) => match self.source.rate(name).filter(|_| frame.is_none()) {
                Some(rate) => return self.nested(|this| this.with_parts(rate, frame, parts)),
                None => other_trait(self.compiler.layout, name).map(|own| Part::OtherSize(own.into())),
            },
            (Expr::Symbol(_) | Expr::Call(_), false) => self.part(expr, frame)?,
            (Expr::Call(_), true) => None,
            _ => return Ok(expr.clone()),
        };
        if let Some(part) = part {
            parts.push(part);
            return Ok(Expr::Symbol(stand_in(parts.len() - 1)));
        }
        let operands = expr.as_call().map_or(&[][..], Call::operands);
        let operands = all(operands.iter().map(|own| self.nested(|this| this.with_parts(&own.value, frame, parts))))?;
        let mut operands = operands.into_iter();
        Ok(expr.map_operands(|_| operands.next().expect("one each")))
    }

    /// `None` for a call that joins the two sides. A variable that holds the population is the neighbours' whole.
    fn part(&mut self, expr: &Expr, frame: Option<&Frame>) -> Lowered<Option<Part>> {
        if self.joins_sides(expr, frame)? {
            return Ok(None);
        }
        let numbers = match self.lower(expr, frame)? {
            Value::Numbers(numbers) if numbers.extent.size()? != (1, 1) => numbers,
            value => return Ok(Some(Part::Same(value))),
        };
        let (cells, layout) = (self.cells_read(numbers.node), self.compiler.layout);
        if cells.has_population || matches!(numbers.extent, Extent::Length(_)) {
            return Ok(Some(Part::Neighbours(numbers, cells)));
        }
        if !matches!(self.compiler.graph.facts(numbers.node).shape, Some(Shape::Source | Shape::Scalar)) {
            return Err(self.reads_next_size(NAME));
        }
        let is_own = |(state, _): &(usize, Name)| *state == layout.kernels[self.kernel].start_trait;
        if numbers.extent != Extent::Grid(self.grid) || !cells.meshes.iter().all(is_own) {
            let hint = "The neighbours' size is `z_other`, whichever state they are in.";
            return Err(self.bad_sum(NAME, "with the size now of another state than the kernel's own", hint));
        }
        Ok(Some(Part::Focal(numbers)))
    }

    /// Whether a call, outside any summary, has both a variable of the focal size and one of the neighbours.
    fn joins_sides(&mut self, expr: &Expr, frame: Option<&Frame>) -> Lowered<bool> {
        let (mut waiting, mut sides) = (Vec::from_iter(expr.as_call().map(|_| expr)), [false; 2]);
        while let Some(expr) = waiting.pop() {
            match expr {
                Expr::Call(call) if self.compiler.is_crowding(self.kernel, call) => sides[0] = true,
                Expr::Call(call) if !is_summary(call) => {
                    waiting.extend(call.operands().iter().map(|own| &own.value));
                }
                Expr::Symbol(_) => match self.lower(expr, frame) {
                    Ok(Value::Numbers(Numbers { extent: Extent::Length(_), .. })) => sides[1] = true,
                    Ok(Value::Numbers(Numbers { extent: Extent::Grid(_), node, .. })) => {
                        sides[usize::from(self.cells_read(node).has_population)] = true;
                    }
                    Err(Stop::Pending) => return Err(Stop::Pending),
                    _ => {}
                },
                _ => {}
            }
        }
        Ok(sides == [true; 2])
    }

    fn in_pairs(&mut self, part: Part, neighbours: &Trait, size: Size) -> Lowered {
        let numbers = match part {
            Part::Same(value) => return Ok(value),
            Part::Focal(numbers) => numbers,
            Part::Neighbours(numbers, _) if self.compiler.graph.facts(numbers.node).shape == Some(Shape::Scalar) => {
                numbers
            }
            Part::Neighbours(numbers, _) => {
                Numbers { node: self.compiler.graph.add(Action::DownRows, vec![numbers.node]), ..numbers }
            }
            Part::OtherSize(name) => {
                let is_meant = |own: &Coordinate| *own.name == name || !neighbours.has_several();
                let Some(own) = neighbours.coordinates().find(is_meant) else {
                    let fault = format!("with `{name}_other`, but `{name}` is not a trait of `{}`", neighbours.name);
                    return Err(self.bad_sum(NAME, &fault, "Name one of the traits of the neighbours."));
                };
                Numbers::new(self.compiler.graph.add_table(Field::Target(own.values.clone()), Needs::MESH), Extent::One)
            }
        };
        Ok(Numbers::new(numbers.node, Extent::Grid(size)).logical(numbers.logical).into())
    }

    /// `area` is the neighbours' in `sum_above(area * n_z_t)`, so it may be meant so here too.
    fn warn_of_focal_factors(&mut self, x: &Expr, frame: Option<&Frame>) {
        match x.without_parentheses() {
            Expr::Call(call) if call.is("*") => {
                call.arguments.iter().for_each(|factor| self.warn_of_focal_factors(&factor.value, frame));
            }
            factor @ Expr::Symbol(name)
                if !self.reads_other_size(factor, frame)
                    && self.compiler.names.get(name).is_none()
                    && matches!(self.part(factor, frame), Ok(Some(Part::Focal(_)))) =>
            {
                let fault = format!("has `{name}` in `sum_over()`, but it depends on the individual's own size");
                let hint = "For a neighbour's value, write it with `z_other`. Otherwise move it out of the call.";
                let warning = self.warning("focal_factor", &self.term(), &fault, hint);
                self.compiler.warnings.push(warning);
            }
            _ => {}
        }
    }

    /// The normal density is symmetric, and is applied fastest where its variate runs down the rows.
    fn with_normals_down_rows(&mut self, id: NodeId, depth: usize) -> NodeId {
        const DEEPEST: usize = 8;
        let graph = &mut self.compiler.graph;
        let Action::Apply(op) = graph.node(id).action else { return id };
        let is_down_rows = |node: NodeId| graph.facts(node).shape == Some(Shape::Target);
        let operands = match (op, graph.node(id).operands.clone()) {
            (Op::Binary(Binary::Add | Binary::Multiply | Binary::Divide), operands) if depth < DEEPEST => {
                operands.into_iter().map(|operand| self.with_normals_down_rows(operand, depth + 1)).collect()
            }
            (Op::Density { family: Family::Normal, .. }, own) if is_down_rows(own[1]) => vec![own[1], own[0], own[2]],
            (Op::Density { family: Family::Normal, .. }, own) => match graph.node(own[0]).clone() {
                node if node.action == Action::Apply(Binary::Subtract.into()) && is_down_rows(node.operands[1]) => {
                    let gap = graph.apply(Binary::Subtract, &[node.operands[1], node.operands[0]]);
                    vec![gap, graph.apply(Unary::Negate, &own[1..2]), own[2]]
                }
                _ => own,
            },
            (_, operands) => operands,
        };
        self.compiler.graph.apply(op, &operands)
    }
}
