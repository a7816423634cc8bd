//! The calls that R evaluates: what to ask, and where the answers are kept.

use super::{Builder, Built, Halt, Inputs};
use crate::error::{Problem, Result};
use crate::field::{Field, Shape};
use crate::graph::{Action, Needs, NodeId};
use crate::plan::{Method, check_length, describe};
use std::collections::VecDeque;
use std::sync::Arc;

/// Steps, or values of θ, are stacked into one call until it has this many rows, or its answer this many numbers.
const STACKED_ROWS: usize = 50_000;
const STACKED_NUMBERS: usize = 2_000_000;

/// What an answer holds for: how many times θ has been set, and the step. Each is zero where the call ignores it.
type Occasion = (usize, usize);

/// For each call, the columns of its answer on this occasion and on those that follow.
#[derive(Clone)]
pub(super) struct Answers(Vec<VecDeque<(Occasion, Vec<Field>)>>);

impl Answers {
    pub fn new(calls: usize) -> Self {
        Self(vec![VecDeque::new(); calls])
    }

    pub fn clear(&mut self, call: usize) {
        self.0[call].clear();
    }
}

#[derive(Clone, Debug)]
pub struct Request {
    pub call: usize,
    /// The arguments of a function that works row by row.
    pub arguments: Vec<Vec<f64>>,
    /// Every population as each season so far began, if the kernels read those.
    pub seasons_begun: Vec<f64>,
    occasions: Vec<Occasion>,
    /// The shape and the length of one occasion's rows.
    shape: Shape,
    rows: usize,
}

impl Builder {
    fn occasion(&self, node: NodeId, step: usize) -> Occasion {
        let needs = self.plan.graph.needs(node);
        (if needs.any(Needs::FREE) { self.times_set } else { 0 }, if needs.any(Needs::VARYING) { step } else { 0 })
    }

    pub(super) fn answer(&mut self, node: NodeId, call: usize, column: usize, step: usize) -> Built<Field> {
        let occasion = self.occasion(node, step);
        let answers = &mut self.answers.0[call];
        while answers.front().is_some_and(|(answered, _)| *answered != occasion) {
            answers.pop_front();
        }
        answers.front().map(|(_, columns)| columns[column].clone()).ok_or(Halt::Call(node))
    }

    /// What to ask R for the node at which a build halted. `later` are the steps that follow, as
    /// far as their environments are known.
    pub fn request<'a>(&self, id: NodeId, step: usize, mut later: impl Iterator<Item = Inputs<'a>>) -> Result<Request> {
        self.stacked_request(id, step, Needs::STEP, |ahead| later.next().inspect(|_| ahead.forget()))
    }

    /// The same in a model that has one step. `later` are the values that `set_parameters()` will be given next.
    pub fn request_for_rows<'a>(&self, id: NodeId, mut later: impl Iterator<Item = &'a [f64]>) -> Result<Request> {
        self.stacked_request(id, 1, Needs::FREE, |ahead| {
            ahead.set_parameters(later.next()?);
            Some(Inputs::FIRST_STEP)
        })
    }

    /// `advance` takes a copy of the builder to the next occasion, on which what has these `changing` needs differs.
    fn stacked_request<'a>(
        &self,
        id: NodeId,
        step: usize,
        changing: Needs,
        mut advance: impl FnMut(&mut Self) -> Option<Inputs<'a>>,
    ) -> Result<Request> {
        let node = self.plan.graph.node(id);
        let Action::External { call, .. } = node.action else { unreachable!("only an external node halts a build") };
        let (shape, size) = (self.shape_of(&node.operands), self.plan.calls[call].grid);
        let size = match shape {
            Shape::Scalar => (1, 1),
            Shape::Source => (1, size.1),
            Shape::Target => (size.0, 1),
            Shape::Cell => size,
        };
        let arguments = node.operands.iter().map(|&operand| self.entries(operand, size)).collect::<Result<_>>()?;
        let (occasions, seasons_begun) = (vec![self.occasion(id, step)], self.seasons_begun.clone());
        let mut request = Request { call, arguments, seasons_begun, occasions, shape, rows: size.0 * size.1 };
        let needs = node.operands.iter().fold(Needs::NOTHING, |needs, &operand| needs | self.plan.graph.needs(operand));
        if let Method::Rows { columns, .. } = self.plan.calls[call].method
            && needs.any(changing)
            && !needs.any(Needs::POPULATION | Needs::PAST | Needs::IMPURE | Needs::R_EACH_STEP)
        {
            let mut ahead = self.clone();
            for _ in 0..STACKED_ROWS.min(STACKED_NUMBERS / columns) / request.rows {
                let Some(inputs) = advance(&mut ahead) else { break };
                if node.operands.iter().any(|&operand| ahead.evaluate(operand, inputs).is_err()) {
                    break;
                }
                for (argument, &operand) in request.arguments.iter_mut().zip(&node.operands) {
                    argument.extend(ahead.entries(operand, size)?);
                }
                request.occasions.push(ahead.occasion(id, inputs.step));
            }
        }
        Ok(request)
    }

    /// Takes R's answer: a vector, or for a row-wise function a matrix given column by column.
    pub fn supply(&mut self, request: &Request, values: &[f64]) -> Result<()> {
        let call = &self.plan.calls[request.call];
        let kernel = &self.plan.layout.kernels[call.kernel].name;
        let Method::Rows { columns, .. } = call.method else {
            let warning = check_length(values.len(), call.grid, kernel, &call.term)?;
            self.warnings.extend(warning.filter(|warning| !self.warnings.contains(warning)));
            let field = Field::from_grid(values, call.grid.0, call.grid.1)?;
            self.answers.0[request.call] = VecDeque::from([(request.occasions[0], vec![field])]);
            return Ok(());
        };
        let rows = request.rows * request.occasions.len();
        if values.len() != rows * columns {
            let message =
                format!("{} gives {} values for {rows} rows.", describe(kernel, &call.term), values.len() / columns);
            let hint = "Check that the call gives one value for each row of its arguments.";
            return Err(Problem::new("wrong_length", message).hint(hint).in_kernel(kernel).in_term(&call.term));
        }
        let field =
            |step: usize, column: &[f64]| match (column[step * request.rows..][..request.rows].to_vec(), request.shape)
            {
                (values, Shape::Cell) => Field::Cell { values: Arc::new(values), rows: call.grid.0 },
                (values, shape) => Field::along(shape, values),
            };
        let answer =
            |step: usize| (request.occasions[step], values.chunks(rows).map(|column| field(step, column)).collect());
        self.answers.0[request.call] = (0..request.occasions.len()).map(answer).collect();
        Ok(())
    }
}
