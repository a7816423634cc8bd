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

impl Sweeping {
    /// Follows "compile", and takes the free parameters of each row, end to end.
    pub fn start(session: &mut Session, values: View) -> Option<Self> {
        let sweep = Sweep::new(session.builder().clone(), values.numbers().unwrap_or_default().into_owned())?;
        Some(Self { sweep, request: None })
    }

    /// Takes any `answer`. At the end it gives the `values`, row by row, and the faults of the rows that `failed`.
    pub fn advance(&mut self, session: &Session, input: View) -> Result<Output> {
        if let (Some(request), Some(values)) = (&self.request, input.get("answer").numbers()) {
            self.sweep.builder.supply(request, &values)?;
        }
        self.request = self.sweep.advance(session.machine.threads)?;
        if self.sweep.is_done() {
            return Ok(write_outcomes(&self.sweep.outcomes, session.layout.levels.len()));
        }
        Ok(record!(call = self.request.as_mut().map(|request| session.write_request(request))))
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

pub type State = Option<Sweeping>;

pub fn run(state: &mut State, session: &mut Session, command: &str, input: View) -> Result<Output> {
    match command {
        "start" => {
            *state = Sweeping::start(session, input);
            Ok(state.is_some().into())
        }
        "advance" => state.as_mut().expect("a sweep is started first").advance(session, input),
        _ => unreachable!("`{command}` is not a command"),
    }
}
