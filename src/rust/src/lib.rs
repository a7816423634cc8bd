//! The adapter between R and the engine. It converts, and computes nothing.
//!
//! No function here raises an R error or calls R code. A failure comes back as `list(problem = )`,
//! and R raises it, so that no long jump crosses a Rust frame. `guard.rs` does the same for an interrupt.

mod allocator;
mod analyses;
mod commands;
mod draws;
mod facts;
mod guard;
mod layout;
mod machine;
mod model;
mod names;
mod objects;
mod operators;
mod output;
mod parameters;
mod session;
mod simulation;
mod stored;
mod sweep;
mod transforms;
mod view;

use extendr_api::prelude::*;
use guard::guarded;
use ipmrs_core::limits;
use ipmrs_core::simd::InstructionSet;
use ipmrs_core::threads::Threads;
use machine::Machine;
use output::{Output, record};
use session::Session;
use view::View;

#[global_allocator]
static ALLOCATOR: allocator::Recycling = allocator::Recycling;

/// What the engine knows and what this machine has.
#[extendr]
fn describe_engine() -> Robj {
    record!(
        functions = Output::texts(ipmrs_core::compile::known_functions()),
        instruction_sets = Output::texts(InstructionSet::available().map(|(name, _)| name)),
        cores = Threads::available().0,
        limits = record!(cells = limits::MAX_CELLS, kernels = limits::MAX_KERNELS, nesting = limits::MAX_NESTING),
    )
    .into_r()
}

#[extendr]
fn free_bytes() -> f64 {
    ipmrs_core::memory::free_bytes()
}

/// The position of the first expression in a list that is nested too deeply, or NULL.
#[extendr]
fn first_too_deep(exprs: Robj) -> Robj {
    let position = View::of(&exprs).items().position(|expr| objects::is_deeper(expr, limits::MAX_NESTING));
    Output::from(position.map(|position| position + 1)).into_r()
}

#[extendr]
fn register_functions(functions: Robj) {
    objects::register_known(functions);
}

#[extendr]
fn nearest_name(name: Robj, candidates: Robj) -> Robj {
    let (name, candidates) = (View::of(&name).name().unwrap_or_default(), View::of(&candidates).names_list());
    Output::from(ipmrs_core::error::nearest(&name, candidates.iter().map(|candidate| &**candidate))).into_r()
}

/// An empty session, for `resume_session()` to open.
#[extendr]
fn new_session() -> ExternalPtr<Option<Session>> {
    ExternalPtr::new(None)
}

#[extendr]
fn resume_session(mut session: ExternalPtr<Option<Session>>, command: &str, input: Robj, options: Robj) -> Robj {
    guarded(|| match (command, &mut *session) {
        ("open", slot) => Ok(slot.replace(Session::open(&input, Machine::read(&options))?).is_some().into()),
        // R cannot see how much a session holds, so it would collect one too late.
        ("close", slot) => Ok(slot.take().is_some().into()),
        (_, slot) => commands::run(slot.as_mut().expect("the session is open"), command, &input),
    })
}

#[extendr]
fn dominant_pairs(operators: Robj, side: Robj, options: Robj) -> Robj {
    guarded(|| operators::dominant(View::of(&operators), View::of(&side), Machine::read(&options)))
}

#[extendr]
fn dominant_values(operators: Robj, histories: Robj, options: Robj) -> Robj {
    guarded(|| operators::dominant_values(View::of(&operators), View::of(&histories), Machine::read(&options)))
}

#[extendr]
fn project_sequence(operators: Robj, side: Robj, sequence: Robj, start: Robj, options: Robj) -> Robj {
    let [operators, side, sequence, start] = [&operators, &side, &sequence, &start].map(View::of);
    guarded(|| operators::project(operators, side, sequence, start, Machine::read(&options)))
}

#[extendr]
fn analyse(command: &str, operators: Robj, input: Robj, options: Robj) -> Robj {
    guarded(|| analyses::run(command, View::of(&operators), View::of(&input), Machine::read(&options)))
}

extendr_module! {
    mod ipmrs;
    use names;
    fn describe_engine;
    fn free_bytes;
    fn first_too_deep;
    fn register_functions;
    fn nearest_name;
    fn new_session;
    fn resume_session;
    fn analyse;
    fn dominant_pairs;
    fn dominant_values;
    fn project_sequence;
}
