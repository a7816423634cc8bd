//! What can be said of a model's structure and names without compiling it.

use crate::guard::guarded;
use crate::layout::write_layout;
use crate::machine::Machine;
use crate::model::read_outline;
use crate::objects::Objects;
use crate::output::{Output, record};
use crate::session::Session;
use crate::view::View;
use extendr_api::prelude::*;
use ipmrs_core::compile::reads::reads;
use ipmrs_core::error::Result;
use ipmrs_core::free_names::{Use, free_names};
use ipmrs_core::layout::indices::{Assignment, substitute, without_parts};
use ipmrs_core::layout::{Layout, folded_states, is_state_of};

#[extendr]
fn lay_out(outline: Robj) -> Robj {
    guarded(|| Ok(write_layout(&Layout::new(&read_outline(View::of(&outline)))?)))
}

#[extendr]
fn assign_levels(outline: Robj) -> Robj {
    let write = |assignment: &Assignment| {
        let (indices, levels): (Vec<_>, Vec<_>) = assignment.iter().cloned().unzip();
        Output::WithAttributes(Box::new(Output::texts(levels)), vec![("names", Output::texts(indices))])
    };
    guarded(|| {
        let layout = Layout::new(&read_outline(View::of(&outline)))?;
        Ok(Output::list(layout.kernels.iter().map(|kernel| write(&kernel.assignment))))
    })
}

#[extendr]
fn fold_states(outline: Robj) -> Robj {
    guarded(|| Ok(Output::texts(folded_states(&read_outline(View::of(&outline)))?)))
}

#[extendr]
fn find_states(states: Robj, name: Robj, indices: Robj, ages: Robj) -> Robj {
    guarded(|| {
        let [states, name, indices, ages] = [&states, &name, &indices, &ages].map(|names| View::of(names).names_list());
        Ok(Output::positions((0..states.len()).filter(|&i| is_state_of(&states[i], &name[0], &indices, &ages))))
    })
}

#[extendr]
fn fill_indices(names: Robj, assignment: Robj) -> Robj {
    guarded(|| {
        let levels = View::of(&assignment);
        let assignment: Assignment = levels.element_names().into_iter().zip(levels.names_list()).collect();
        Ok(Output::texts(View::of(&names).names_list().iter().map(|name| substitute(name, &assignment))))
    })
}

#[extendr]
fn strip_indices(names: Robj, indices: Robj) -> Robj {
    guarded(|| {
        let indices = View::of(&indices).names_list();
        Ok(Output::texts(View::of(&names).texts().map(|name| without_parts(&name, &indices))))
    })
}

#[extendr]
fn find_names(exprs: Robj) -> Robj {
    guarded(|| {
        let mut objects = Objects::default();
        let exprs = View::of(&exprs).items().map(|expr| objects.expr(expr)).collect::<Result<Vec<_>>>()?;
        let found = free_names(&exprs);
        let used_as = |wanted: Use| {
            Output::texts(found.iter().filter(|(_, usage)| *usage == wanted).map(|(name, _)| name.clone()))
        };
        Ok(record!(
            variables = used_as(Use::Variable),
            functions = used_as(Use::Function),
            quoted = used_as(Use::Quoted),
            changed = used_as(Use::Changed),
        ))
    })
}

#[extendr]
fn find_reads(spec: Robj) -> Robj {
    guarded(|| {
        let session = Session::open(&spec, Machine::read(&spec))?;
        let reads = reads(&session.model, &session.layout);
        Ok(record!(
            kernel = Output::positions(reads.iter().map(|read| read.kernel)),
            term = Output::texts(reads.iter().map(|read| read.term.clone())),
            written = Output::texts(reads.iter().map(|read| read.written.clone())),
            name = Output::texts(reads.iter().map(|read| read.name.clone())),
            kind = Output::texts(reads.iter().map(|read| read.kind)),
        ))
    })
}

extendr_module! {
    mod names;
    fn lay_out;
    fn assign_levels;
    fn fold_states;
    fn find_states;
    fn fill_indices;
    fn strip_indices;
    fn find_names;
    fn find_reads;
}
