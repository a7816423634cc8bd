//! The commands of a session that find equilibria.

use crate::output::Output;
use crate::session::Session;
use crate::view::View;
use ipmrs_core::error::Result;

#[derive(Default)]
pub struct State {}

pub fn run(_state: &mut State, _session: &mut Session, command: &str, _input: View) -> Result<Output> {
    unreachable!("`{command}` is not a command")
}
