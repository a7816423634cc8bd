//! The commands of an open session. Each has a function in R's `engine-` files.

use crate::layout::{write_layout, write_mesh_variables};
use crate::output::{Output, record};
use crate::session::Session;
use crate::simulation::Running;
use crate::sweep::Sweeping;
use crate::view::View;
use crate::{analyses, facts};
use extendr_api::Robj;
use ipmrs_core::error::Result;

/// A session, and the simulation or the sweep that it has begun.
pub struct OpenSession {
    session: Session,
    running: Option<Running>,
    sweeping: Option<Sweeping>,
}

impl From<Session> for OpenSession {
    fn from(session: Session) -> Self {
        Self { session, running: None, sweeping: None }
    }
}

pub fn run(OpenSession { session, running, sweeping }: &mut OpenSession, command: &str, root: &Robj) -> Result<Output> {
    let input = View::of(root);
    match command {
        "layout" => Ok(record!(layout = write_layout(&session.layout), mesh = write_mesh_variables(&session.layout))),
        "compile" => session.compile(root),
        "explain" => Ok(session.explain()),
        "bindings" => Ok(session.bindings(input.count() - 1)),
        "build" => session.build(input),
        "differentiate" => analyses::differentiate(session.builder(), input),
        "history" => Ok(session.history(input)),
        "start" => Ok(session.start(input)),
        "advance" => session.advance(input),
        "simulate" => Ok(running.insert(Running::start(session, input)).describe()),
        "wave" => running.as_mut().expect("a simulation is started first").start_wave(session, input),
        "advance_wave" => running.as_mut().expect("a simulation is started first").advance_wave(session, input),
        "sweep" => {
            *sweeping = Sweeping::start(session, input);
            Ok(sweeping.is_some().into())
        }
        "advance_sweep" => sweeping.as_mut().expect("a sweep is started first").advance(session, input),
        _ => facts::run(session, command, input),
    }
}
