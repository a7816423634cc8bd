//! The commands of a session that give derivatives.

use crate::output::Output;
use crate::session::Session;
use crate::view::View;
use ipmrs_core::error::Result;

#[derive(Default)]
pub struct State {}

pub fn run(_state: &mut State, session: &mut Session, command: &str, input: View) -> Result<Output> {
    match command {
        "flows" => crate::analyses::differentiate(session.builder(), input),
        _ => unreachable!("`{command}` is not a command"),
    }
}
