//! The commands of an open session. Each has a function in R's `engine-` files.

use crate::layout::{write_layout, write_mesh_variables};
use crate::output::{Output, record};
use crate::session::Session;
use crate::view::View;
use crate::{analyses, facts};
use extendr_api::Robj;
use ipmrs_core::error::Result;

pub fn run(session: &mut Session, command: &str, root: &Robj) -> Result<Output> {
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
        "simulate" => Ok(session.start_simulation(input)),
        "wave" => session.start_wave(input),
        "advance_wave" => session.advance_wave(input),
        "sweep" => Ok(session.start_sweep(input)),
        "advance_sweep" => session.advance_sweep(input),
        _ => facts::run(session, command, input),
    }
}
