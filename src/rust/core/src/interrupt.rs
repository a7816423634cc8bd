//! Stops long work at the user's request.
//!
//! The innermost loops, which apply a kernel or evaluate its cells, count their work here. Now and then the thread
//! that called the engine asks its caller whether to stop. If so, every thread of that call unwinds with
//! `Interrupted`, so no loop above needs code of its own, and none can take the stop for a failed row.

use std::cell::{Cell, RefCell};
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// The caller is asked this often.
pub const PERIOD: Duration = Duration::from_millis(100);

/// The clock is read after this many cells, which the slowest functions evaluate within one period.
const CELLS_BETWEEN_CHECKS: usize = 1 << 16;

/// What interrupted work unwinds with.
pub struct Interrupted;

/// Shared by the threads of one call, and raised to stop them.
#[derive(Clone, Default)]
pub struct Signal(Arc<AtomicBool>);

#[derive(Clone)]
struct Watch {
    signal: Signal,
    /// Only the calling thread has this.
    is_interrupted: Option<fn() -> bool>,
}

thread_local! {
    static WATCH: RefCell<Option<Watch>> = const { RefCell::new(None) };
    static CELLS_LEFT: Cell<usize> = const { Cell::new(CELLS_BETWEEN_CHECKS) };
    /// It outlasts a call, so that a loop of short calls is interrupted too.
    static LAST_ASKED: Cell<Instant> = Cell::new(Instant::now());
}

/// Puts back the thread's earlier watch, also on unwinding.
struct Earlier(Option<Watch>);

impl Drop for Earlier {
    fn drop(&mut self) {
        WATCH.set(self.0.take());
    }
}

fn under<T>(watch: Watch, work: impl FnOnce() -> T) -> T {
    let _earlier = Earlier(WATCH.replace(Some(watch)));
    check();
    work()
}

/// Runs `work` until it ends, or until `is_interrupted` says so. That is only ever called on this thread.
/// Within other work that is being watched, `work` runs to its end, since only the outer call can be unwound.
pub fn watching<T>(is_interrupted: fn() -> bool, work: impl FnOnce() -> T) -> T {
    let is_outermost = WATCH.with_borrow(Option::is_none);
    under(Watch { signal: Signal::default(), is_interrupted: is_outermost.then_some(is_interrupted) }, work)
}

impl Signal {
    pub fn of_this_thread() -> Self {
        WATCH.with_borrow(|watch| watch.as_ref().map(|watch| watch.signal.clone())).unwrap_or_default()
    }

    /// Runs `work` on another thread, as part of the call that this signal belongs to.
    pub fn follow<T>(&self, work: impl FnOnce() -> T) -> T {
        under(Watch { signal: self.clone(), is_interrupted: None }, work)
    }
}

/// Notes that about so many cells are to be visited.
#[inline]
pub fn count_work(cells: usize) {
    match CELLS_LEFT.get().checked_sub(cells) {
        Some(left) => CELLS_LEFT.set(left),
        None => check(),
    }
}

/// Unwinds if the call has been interrupted.
#[cold]
pub fn check() {
    CELLS_LEFT.set(CELLS_BETWEEN_CHECKS);
    let Some(Watch { signal: Signal(is_raised), is_interrupted }) = WATCH.with_borrow(Clone::clone) else { return };
    if let Some(is_interrupted) = is_interrupted
        && !is_raised.load(Ordering::Relaxed)
        && LAST_ASKED.get().elapsed() >= PERIOD
    {
        is_raised.store(is_interrupted(), Ordering::Relaxed);
        LAST_ASKED.set(Instant::now());
    }
    if is_raised.load(Ordering::Relaxed) {
        resume_unwind(Box::new(Interrupted));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::threads::Threads;
    use std::panic::catch_unwind;

    fn endless(_: usize) {
        loop {
            count_work(100);
        }
    }

    #[test]
    fn endless_work_stops_on_any_number_of_threads_and_the_next_call_runs() {
        for threads in [Threads(1), Threads(2)] {
            let stopped = catch_unwind(|| watching(|| true, || threads.map(vec![0; 5], 1e9, endless)));
            assert!(stopped.unwrap_err().is::<Interrupted>());
            assert_eq!(watching(|| false, || threads.map(vec![1, 2], 1e9, |x| 2 * x)), [2, 4]);
        }
    }

    #[test]
    fn an_inner_call_runs_to_its_end() {
        let inner = || {
            std::thread::sleep(2 * PERIOD);
            check();
            "ended"
        };
        assert_eq!(watching(|| false, || watching(|| true, inner)), "ended");
    }
}
