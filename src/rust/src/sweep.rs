//! The commands of a session that run a sweep.

use crate::output::{Output, record};
use crate::session::Session;
use crate::view::View;
use ipmrs_core::builder::Request;
use ipmrs_core::error::Result;
use ipmrs_core::sweep::{Outcome, Sweep};

/// A sweep, and what it last asked of R.
pub struct Sweeping {
    sweep: Sweep,
    request: Option<Request>,
}

impl Session {
    /// Follows "compile", and takes the free parameters of each row, end to end.
    pub fn start_sweep(&mut self, values: View) -> Output {
        let sweep = Sweep::new(self.builder().clone(), values.numbers().unwrap_or_default().into_owned());
        self.sweeping = sweep.map(|sweep| Sweeping { sweep, request: None });
        self.sweeping.is_some().into()
    }

    /// Takes any `answer`. At the end it gives the `values`, row by row, and the faults of the rows that `failed`.
    pub fn advance_sweep(&mut self, input: View) -> Result<Output> {
        let mut sweeping = self.sweeping.take().expect("a sweep is started first");
        if let (Some(request), Some(values)) = (&sweeping.request, input.get("answer").numbers()) {
            sweeping.sweep.builder.supply(request, &values)?;
        }
        sweeping.request = sweeping.sweep.advance(self.machine.threads)?;
        if sweeping.sweep.is_done() {
            return Ok(write_outcomes(&sweeping.sweep.outcomes, self.layout.levels.len()));
        }
        let call = sweeping.request.as_mut().map(|request| self.write_request(request));
        self.sweeping = Some(sweeping);
        Ok(record!(call = call))
    }
}

fn write_outcomes(outcomes: &[Outcome], levels: usize) -> Output {
    let missing = vec![f64::NAN; levels];
    let values = outcomes.iter().flat_map(|outcome| outcome.as_ref().unwrap_or(&missing)).copied();
    let failures = || outcomes.iter().enumerate().filter_map(|(row, outcome)| Some((row, outcome.as_ref().err()?)));
    record!(
        values = values.collect::<Vec<_>>(),
        failed = Output::positions(failures().map(|(row, _)| row)),
        classes = Output::texts(failures().map(|(_, problem)| problem.class)),
        messages = Output::texts(failures().map(|(_, problem)| &*problem.message)),
    )
}
