//! Keeps a panic from reaching R, and lets R's interrupts and time limits reach the engine.

use crate::output::{Output, record};
use extendr_api::Robj;
use ipmrs_core::error::{Problem, Result};
use ipmrs_core::interrupt::{Interrupted, watching};
use std::panic::{AssertUnwindSafe, catch_unwind};

unsafe extern "C" {
    /// In `jumps.c`. It holds R's jump, and so always returns.
    fn ipmrs_is_interrupted() -> bool;
}

/// Why some work did not come to its end.
pub enum Stop {
    /// R's jump is held, and must be let go before the engine is called again.
    Interrupt,
    Panic(String),
}

/// Runs `work`, which must be on R's thread.
pub fn attempt<T>(work: impl FnOnce() -> T) -> std::result::Result<T, Stop> {
    // SAFETY: `watching()` asks only on the thread that called it.
    let is_interrupted = || unsafe { ipmrs_is_interrupted() };
    catch_unwind(AssertUnwindSafe(|| watching(is_interrupted, work))).map_err(|panic| {
        if panic.is::<Interrupted>() {
            return Stop::Interrupt;
        }
        let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Stop::Panic(cause.unwrap_or("no cause was given").into())
    })
}

/// The output of `work`, or `list(problem = )` for R's `checked()`.
pub fn guarded(work: impl FnOnce() -> Result<Output>) -> Robj {
    let outcome = attempt(work).unwrap_or_else(|stop| match stop {
        Stop::Interrupt => Err(Problem::new("interrupt", "The engine was interrupted.")),
        Stop::Panic(cause) => Err(Problem::new("internal", format!("The engine failed: {cause}."))
            .hint("Unless a saved object was edited or damaged, this is a fault in ipmrs. Please report it.")),
    });
    outcome.unwrap_or_else(|problem| record!(problem = &problem)).into_r()
}
