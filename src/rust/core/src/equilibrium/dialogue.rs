//! Lets a solver stop for R's answer at any depth, and go on.
//!
//! The solver runs on a thread of its own, which hands each request back to the caller and waits. The two never work
//! at once. A dialogue that is dropped ends its thread, and does not wait for it, since a forked process has none.

use super::map::Ask;
use crate::builder::{Builder, Inputs, Request};
use crate::error::{Problem, Result};
use crate::graph::NodeId;
use crate::interrupt::{self, Interrupted};
use std::cell::OnceCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Weak};

/// A build recurses through the graph.
const STACK_BYTES: usize = 16 << 20;

pub enum Turn<T> {
    /// R must evaluate this at the `population`. The `build` counts the populations that have been tried.
    Call {
        request: Request,
        population: Vec<f64>,
        build: usize,
    },
    Done(Result<T>),
}

pub struct Dialogue<T> {
    turns: Receiver<std::thread::Result<Turn<T>>>,
    answers: Sender<Option<Vec<f64>>>,
    /// The thread works for as long as this is held.
    interest: Arc<()>,
}

thread_local! {
    static INTEREST: OnceCell<Weak<()>> = const { OnceCell::new() };
}

fn is_abandoned() -> bool {
    INTEREST.with(|interest| interest.get().is_some_and(|interest| interest.strong_count() == 0))
}

impl<T: Send + 'static> Dialogue<T> {
    /// Starts `work`. If the model has no call for R, it is done here and now.
    pub fn start(
        builder: &mut Builder,
        work: impl FnOnce(&mut Builder, Ask) -> Result<T> + Send + 'static,
    ) -> Result<Self> {
        let ((tell, turns), (answers, listen)) = (channel(), channel::<Option<Vec<f64>>>());
        let dialogue = Self { turns, answers, interest: Arc::new(()) };
        if builder.plan.calls.is_empty() {
            let outcome = work(builder, &mut |_, _, _| unreachable!("the plan has no call"));
            let _ = tell.send(Ok(Turn::Done(outcome)));
            return Ok(dialogue);
        }
        let (mut builder, interest) = (builder.clone(), Arc::downgrade(&dialogue.interest));
        let converse = move || {
            INTEREST.with(|own| drop(own.set(interest)));
            let mut ask = |builder: &mut Builder, node: NodeId, inputs: Inputs| {
                let request = || builder.request(node, inputs.step, std::iter::empty());
                let (population, build) = (inputs.population.to_vec(), inputs.step);
                let (own, request) = (request()?, request()?);
                let _ = tell.send(Ok(Turn::Call { request, population, build }));
                match listen.recv() {
                    Ok(Some(values)) => builder.supply(&own, &values),
                    Ok(None) => Err(Problem::new("evaluation_failed", "R could not evaluate a term.")),
                    Err(_) => resume_unwind(Box::new(Interrupted)),
                }
            };
            let watched = || interrupt::watching(is_abandoned, || work(&mut builder, &mut ask));
            let outcome = catch_unwind(AssertUnwindSafe(watched));
            let _ = tell.send(outcome.map(Turn::Done));
        };
        std::thread::Builder::new().stack_size(STACK_BYTES).spawn(converse).map_err(|_| {
            Problem::new("too_large", "There is no room for the thread that finds an equilibrium.")
                .hint("Raise this process's limits on memory and threads.")
        })?;
        Ok(dialogue)
    }

    /// Waits for the solver's next turn.
    pub fn listen(&self) -> Turn<T> {
        loop {
            match self.turns.recv_timeout(interrupt::PERIOD) {
                Ok(turn) => return turn.unwrap_or_else(|panic| resume_unwind(panic)),
                Err(RecvTimeoutError::Timeout) => interrupt::check(),
                Err(RecvTimeoutError::Disconnected) => unreachable!("a solver ends with its outcome"),
            }
        }
    }

    /// `None` says that the call has no value at that population.
    pub fn answer(&self, values: Option<Vec<f64>>) {
        let _ = self.answers.send(values);
    }
}
