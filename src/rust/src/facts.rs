//! The commands of a session that give facts about a compiled model.

use crate::output::{Output, record};
use crate::session::Session;
use crate::view::View;
use ipmrs_core::builder::Builder;
use ipmrs_core::error::Result;
use ipmrs_core::field::Shape;

pub fn run(session: &mut Session, command: &str, _input: View) -> Result<Output> {
    match command {
        "breeding" => Ok(breeding(session.builder())),
        _ => unreachable!("`{command}` is not a command"),
    }
}

/// For each built kernel that knows it, the chance of breeding in each of its columns.
fn breeding(builder: &Builder) -> Output {
    let chances = builder.plan.kernels.iter().zip(&builder.plan.layout.kernels).map(|(plan, kernel)| {
        let field =
            builder.field(plan.breeding?).filter(|field| matches!(field.shape(), Shape::Scalar | Shape::Source))?;
        Some((0..kernel.cols).map(|col| field.at(0, col)).collect::<Vec<_>>())
    });
    record!(chances = Output::list(chances))
}
