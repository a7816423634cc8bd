//! The dominant eigenvalues of one compiled model under many rows of parameters.
//!
//! A row holds the plan's free parameters, so only what depends on them is computed again.
//! No row starts from another's answer, so results do not depend on the threads.

use crate::builder::{Builder, Built, Halt, Inputs, Request};
use crate::error::Result;
use crate::graph::Needs;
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
    /// Whether the builder has the next row, and waits for R.
    is_row_set: bool,
    /// Those of the rows that are done, which are always the first.
    pub outcomes: Vec<Outcome>,
}

impl Sweep {
    /// `None` unless the kernels follow the free parameters, of which there must be some.
    pub fn new(builder: Builder, values: Vec<f64>) -> Option<Self> {
        let width = builder.plan.graph.parameters().free_positions().count();
        builder.plan.is_settable().then(|| Self { builder, values, width, is_row_set: false, outcomes: Vec::new() })
    }

    fn rows(&self) -> usize {
        self.values.len() / self.width
    }

    pub fn is_done(&self) -> bool {
        self.outcomes.len() == self.rows()
    }

    /// Works for one time slice, or until R must be called.
    pub fn advance(&mut self, threads: Threads) -> Result<Option<Request>> {
        let deadline = Instant::now() + TIME_SLICE;
        while !self.is_done() && Instant::now() < deadline {
            let mut rows = self.values[self.outcomes.len() * self.width..].chunks(self.width);
            if let Some(row) = rows.next().filter(|_| !std::mem::take(&mut self.is_row_set)) {
                self.builder.set_parameters(row);
            }
            match eigenvalues(&mut self.builder) {
                Err(Halt::Call(node)) => {
                    self.is_row_set = true;
                    return self.builder.request_for_rows(node, rows).map(Some);
                }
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

    /// Each thread takes the next row that no other has, until time is up.
    fn share(&mut self, threads: Threads, deadline: Instant) {
        let next = AtomicUsize::new(self.outcomes.len());
        let take = || (Instant::now() < deadline).then(|| next.fetch_add(1, Ordering::Relaxed));
        let work = |mut builder: Builder| -> Vec<(usize, Outcome)> {
            let solve = |row: usize| {
                builder.set_parameters(&self.values[row * self.width..][..self.width]);
                match eigenvalues(&mut builder) {
                    Ok(values) => (row, Ok(values)),
                    Err(Halt::Problem(problem)) => (row, Err(*problem)),
                    Err(Halt::Call(_)) => unreachable!("R has answered every call"),
                }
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

fn eigenvalues(builder: &mut Builder) -> Built<Vec<f64>> {
    let plan = builder.plan.clone();
    builder.build(&(0..plan.kernels.len()).collect::<Vec<_>>(), Inputs::FIRST_STEP, Threads::ONE)?;
    let solve = |level: usize| {
        let projection = Projection::of_level(builder.set, &plan.layout, level, |kernel| builder.kernel(kernel));
        Ok(dominant(&projection, Direction::Right)?.value)
    };
    (0..plan.layout.levels.len()).map(solve).collect()
}
