//! What can be said of a model's structure and names without compiling it.

use crate::guard::guarded;
use crate::layout::write_layout;
use crate::model::read_outline;
use crate::view::View;
use extendr_api::prelude::*;
use ipmrs_core::layout::Layout;

#[extendr]
fn lay_out(spec: Robj) -> Robj {
    guarded(|| Ok(write_layout(&Layout::new(&read_outline(View::of(&spec)))?)))
}

extendr_module! {
    mod names;
    fn lay_out;
}
