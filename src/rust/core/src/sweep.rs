//! The dominant eigenvalues of one compiled model under many rows of parameters.
//!
//! The swept parameters are the plan's environment, and a row is one step, so only what depends on
//! them is computed again. No row starts from another's answer, so results do not depend on the threads.

use crate::builder::{Builder, Built, Halt, Inputs, Request};
use crate::error::Result;
use crate::graph::{Needs, NodeId};
use crate::iterate::TIME_SLICE;
use crate::projection::{Direction, Projection};
use crate::solve::dominant;
use crate::threads::Threads;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

/// A low estimate of what a row costs, for deciding on threads.
const ROW_NANOSECONDS: f64 = 20_000.0;

/// The eigenvalue of each parameter set, or why the row has none.
pub type Outcome = Result<Vec<f64>>;

pub struct Sweep {
    /// It keeps all that is constant. Each thread works on a copy.
    pub builder: Builder,
    /// The rows, end to end.
    values: Vec<f64>,
    width: usize,
    /// Those of the rows that are done, which are always the first.
    pub outcomes: Vec<Outcome>,
}

impl Sweep {
    pub fn new(builder: Builder, values: Vec<f64>, width: usize) -> Self {
        Self { builder, values, width, outcomes: Vec::new() }
    }

    fn rows(&self) -> usize {
        self.values.len() / self.width
    }

    pub fn is_done(&self) -> bool {
        self.outcomes.len() == self.rows()
    }

    fn inputs(&self, row: usize) -> Inputs<'_> {
        Inputs { step: row + 1, environment: &self.values[row * self.width..][..self.width], population: &[] }
    }

    /// Works for one time slice, or until R must be called.
    pub fn advance(&mut self, threads: Threads) -> Result<Option<Request>> {
        let deadline = Instant::now() + TIME_SLICE;
        while !self.is_done() && Instant::now() < deadline {
            let row = self.outcomes.len();
            let environment = &self.values[row * self.width..][..self.width];
            match eigenvalues(&mut self.builder, Inputs { step: row + 1, environment, population: &[] }) {
                Err(Halt::Call(node)) => return self.request(node, row).map(Some),
                Err(Halt::Problem(problem)) => self.outcomes.push(Err(*problem)),
                Ok(values) => {
                    self.outcomes.push(Ok(values));
                    // One whole row has had every constant answer from R.
                    if !self.builder.plan.needs().any(Needs::R_EACH_STEP) {
                        self.share(threads, deadline);
                    }
                }
            }
        }
        Ok(None)
    }

    fn request(&self, node: NodeId, row: usize) -> Result<Request> {
        self.builder.request(node, row + 1, (row + 1..self.rows()).map(|later| self.inputs(later)))
    }

    /// Each thread takes the next row that no other has, until time is up.
    fn share(&mut self, threads: Threads, deadline: Instant) {
        let next = AtomicUsize::new(self.outcomes.len());
        let take = || (Instant::now() < deadline).then(|| next.fetch_add(1, Ordering::Relaxed));
        let work = |mut builder: Builder| -> Vec<(usize, Outcome)> {
            let solve = |row: usize| match eigenvalues(&mut builder, self.inputs(row)) {
                Ok(values) => (row, Ok(values)),
                Err(Halt::Problem(problem)) => (row, Err(*problem)),
                Err(Halt::Call(_)) => unreachable!("R has answered every call"),
            };
            std::iter::from_fn(take).take_while(|&row| row < self.rows()).map(solve).collect()
        };
        let nanoseconds = ROW_NANOSECONDS * (self.rows() - self.outcomes.len()) as f64;
        let mut done: Vec<_> =
            threads.map(vec![self.builder.clone(); threads.0], nanoseconds, work).into_iter().flatten().collect();
        done.sort_unstable_by_key(|(row, _)| *row);
        self.outcomes.extend(done.into_iter().map(|(_, outcome)| outcome));
    }
}

fn eigenvalues(builder: &mut Builder, inputs: Inputs) -> Built<Vec<f64>> {
    builder.forget();
    let plan = builder.plan.clone();
    builder.build(&(0..plan.kernels.len()).collect::<Vec<_>>(), inputs, Threads::ONE)?;
    let solve = |level: usize| {
        let projection = Projection::of_level(builder.set, &plan.layout, level, |kernel| builder.kernel(kernel));
        Ok(dominant(&projection, Direction::Right)?.value)
    };
    (0..plan.layout.levels.len()).map(solve).collect()
}
