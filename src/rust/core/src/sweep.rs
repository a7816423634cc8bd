//! One metric of one compiled model, under many rows of parameters.
//!
//! A row holds the plan's free parameters, so only what depends on them is computed again.
//! No row starts from another's answer, so results do not depend on the threads.

use crate::builder::{Builder, Built, Halt, Request};
use crate::error::{Problem, Result};
use crate::graph::Needs;
use crate::iterate::TIME_SLICE;
use crate::memory::check_room;
use crate::threads::Threads;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

/// The class of a problem that only R can put into words. As an error, it leaves the row to R's own loop. As one of
/// the builder's warnings, it lets the numbers stand, and R repeats the first row that has each such message.
pub const DECLINED: &str = "declined";

/// The most rows that are built again to look for warnings.
const MOST_WATCHED: usize = 64;

pub trait Metric: Send + Sync {
    /// The numbers of one row, whose parameters the builder has. Every row gives equally many. After a halt for R it
    /// is asked again, so a metric of many steps must not be swept in a plan that needs R at each step.
    fn measure(&self, builder: &mut Builder, row: usize) -> Built<Vec<f64>>;

    /// Builds as much as shows the model's warnings, which a builder looks for only in its first build.
    fn watch(&self, builder: &mut Builder, row: usize) -> Built<()> {
        self.measure(builder, row).map(drop)
    }
}

/// The numbers of a row, or why it has none.
pub type Outcome = Result<Vec<f64>>;

pub struct Sweep {
    metric: Box<dyn Metric>,
    /// It keeps all that is constant. Each thread works on a copy.
    builder: Builder,
    /// One that has built nothing, but has R's constant answers.
    unused: Builder,
    /// The rows, end to end.
    values: Vec<f64>,
    width: usize,
    /// While the builder has the next row and waits for R: whether the answer is the same for all rows.
    waits_for_constant: Option<bool>,
    /// The rows that are still to be built for their warnings, once all are done.
    to_watch: Option<VecDeque<usize>>,
    /// Those of the rows that are done, which are always the first.
    pub outcomes: Vec<Outcome>,
    /// Those of each row that had a new kind.
    pub warnings: Vec<(usize, Problem)>,
}

impl Sweep {
    /// `None` unless the kernels follow the free parameters, of which there must be some.
    pub fn new(builder: Builder, values: Vec<f64>, metric: Box<dyn Metric>) -> Option<Self> {
        builder.plan.is_settable().then(|| Self {
            metric,
            width: builder.plan.graph.parameters().free_positions().count(),
            unused: builder.clone(),
            builder,
            values,
            waits_for_constant: None,
            to_watch: None,
            outcomes: Vec::new(),
            warnings: Vec::new(),
        })
    }

    fn rows(&self) -> usize {
        self.values.len() / self.width
    }

    fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.width..][..self.width]
    }

    pub fn is_done(&self) -> bool {
        self.to_watch.as_ref().is_some_and(VecDeque::is_empty)
    }

    /// Begins again with other rows, once it is done.
    pub fn restart(&mut self, values: Vec<f64>) {
        (self.values, self.to_watch) = (values, None);
        self.outcomes.clear();
        self.warnings.clear();
    }

    /// Takes R's answer to what `advance()` asked.
    pub fn supply(&mut self, request: &Request, values: &[f64]) -> Result<()> {
        if self.waits_for_constant == Some(true) {
            self.unused.supply(request, values)?;
        }
        self.builder.supply(request, values)
    }

    /// Works for one time slice, or until R must be called.
    pub fn advance(&mut self, threads: Threads) -> Result<Option<Request>> {
        let deadline = Instant::now() + TIME_SLICE;
        while !self.is_done() && Instant::now() < deadline {
            if self.outcomes.len() == self.rows() && self.to_watch.is_none() {
                self.to_watch = Some(self.extreme_rows());
                continue;
            }
            let watched = self.to_watch.as_ref().map(|rows| rows[0]);
            let row = watched.unwrap_or(self.outcomes.len());
            if self.waits_for_constant.take().is_none() {
                if watched.is_some() {
                    self.builder = self.unused.clone();
                }
                self.builder.set_parameters(&self.values[row * self.width..][..self.width]);
            }
            let began = Instant::now();
            let outcome = match watched {
                Some(_) => self.metric.watch(&mut self.builder, row).map(|()| Vec::new()),
                None => self.metric.measure(&mut self.builder, row),
            };
            let outcome = match outcome {
                Err(Halt::Call(node)) => {
                    self.waits_for_constant =
                        Some(!self.builder.plan.graph.needs(node).any(Needs::VARYING | Needs::FREE));
                    let later = if watched.is_some() { &[] } else { &self.values[(row + 1) * self.width..] };
                    return self.builder.request_for_rows(node, later.chunks(self.width)).map(Some);
                }
                Err(Halt::Problem(problem)) => Err(*problem),
                Ok(values) => Ok(values),
            };
            let warnings = std::mem::take(&mut self.builder.warnings);
            self.keep_warnings(row, warnings);
            if let Some(rows) = &mut self.to_watch {
                rows.pop_front();
                continue;
            }
            let count = outcome.as_ref().ok().map(Vec::len);
            self.outcomes.push(outcome);
            // One whole row has had every constant answer from R.
            if let Some(count) = count.filter(|_| !self.builder.plan.needs().any(Needs::R_EACH_STEP)) {
                // R's copies are made while these are still held.
                check_room((4 * count).saturating_mul(self.rows() - row), "the results of this sweep")?;
                self.share(threads, deadline, began.elapsed().as_nanos() as f64);
            }
        }
        Ok(None)
    }

    /// Each thread takes the next row that no other has, until time is up.
    fn share(&mut self, threads: Threads, deadline: Instant, row_nanoseconds: f64) {
        let next = AtomicUsize::new(self.outcomes.len());
        let take = || (Instant::now() < deadline).then(|| next.fetch_add(1, Ordering::Relaxed));
        let work = |mut builder: Builder| -> Vec<(usize, Outcome, Vec<Problem>)> {
            let solve = |row: usize| {
                builder.set_parameters(self.row(row));
                let outcome = match self.metric.measure(&mut builder, row) {
                    Ok(values) => Ok(values),
                    Err(Halt::Problem(problem)) => Err(*problem),
                    Err(Halt::Call(_)) => return None,
                };
                Some((row, outcome, std::mem::take(&mut builder.warnings)))
            };
            std::iter::from_fn(take).take_while(|&row| row < self.rows()).map_while(solve).collect()
        };
        let nanoseconds = row_nanoseconds * (self.rows() - self.outcomes.len()) as f64;
        let mut done: Vec<_> =
            threads.map(vec![self.builder.clone(); threads.0], nanoseconds, work).into_iter().flatten().collect();
        done.sort_unstable_by_key(|(row, ..)| *row);
        for (row, outcome, warnings) in done {
            // A row that needs R leaves a gap, from which `advance()` goes on.
            if row == self.outcomes.len() {
                self.outcomes.push(outcome);
                self.keep_warnings(row, warnings);
            }
        }
    }

    fn keep_warnings(&mut self, row: usize, warnings: Vec<Problem>) {
        let is_alike = |a: &Problem, b: &Problem| a.class == b.class && (a.class != DECLINED || a.message == b.message);
        let known = self.warnings.len();
        for warning in warnings {
            if !self.warnings[..known].iter().any(|(_, other)| is_alike(other, &warning)) {
                self.warnings.push((row, warning));
            }
        }
    }

    /// Those that most likely have warnings: the last, and those with the least and the greatest result, and value of
    /// each parameter. The first has been watched already.
    fn extreme_rows(&self) -> VecDeque<usize> {
        let solved: Vec<_> =
            self.outcomes.iter().enumerate().filter_map(|(row, outcome)| Some((row, outcome.as_ref().ok()?))).collect();
        let ends = |key: &dyn Fn(usize, &[f64]) -> f64| {
            let keys = || solved.iter().map(|(row, numbers)| (*row, key(*row, numbers)));
            [keys().min_by(|a, b| a.1.total_cmp(&b.1)), keys().max_by(|a, b| a.1.total_cmp(&b.1))]
        };
        let by_result = [ends(&|row, _| row as f64), ends(&|_, numbers| numbers.iter().filter(|x| !x.is_nan()).sum())];
        let by_parameter = (0..self.width.min(MOST_WATCHED)).map(|position| ends(&|row, _| self.row(row)[position]));
        let mut rows = VecDeque::new();
        for (row, _) in by_result.into_iter().chain(by_parameter).flatten().flatten() {
            if row > 0 && rows.len() < MOST_WATCHED && !rows.contains(&row) {
                rows.push_back(row);
            }
        }
        rows
    }
}
