//! Large allocations. Rust aborts where a plain one fails, and Linux grants more than it has and then
//! kills the process, so these ask first.

mod linux;
mod recycling;

pub use recycling::Recycling;

use crate::error::{Problem, Result, brief};
use linux::System;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Free memory is read again each time that this many numbers have been reserved.
const BETWEEN_READINGS: usize = 1 << 21;

/// Room for this many numbers is left for the plain allocations, which do not ask.
const HEADROOM: usize = 1 << 23;

static SINCE_READING: AtomicUsize = AtomicUsize::new(0);

/// Under `ulimit -v` or `-d` even a small allocation may fail.
static HAS_ULIMIT: LazyLock<bool> = LazyLock::new(|| System::real().free_under_ulimits().is_finite());

/// What this process may still take. Only Linux says.
pub fn free_bytes() -> f64 {
    (System::real().free() - 8.0 * HEADROOM as f64).max(0.0)
}

/// `ulimit -v` counts each thread's stack, and the arena that glibc maps for it. Threads may take a
/// quarter of what it leaves.
pub fn threads_that_fit(stack_bytes: usize) -> usize {
    const ARENA_BYTES: usize = 64 << 20;
    (System::real().free_under_ulimits() / 4.0 / (stack_bytes + ARENA_BYTES) as f64) as usize
}

/// Many small requests fill memory as surely as a large one.
fn may_fit(count: usize) -> bool {
    let counted = count.min(BETWEEN_READINGS);
    if SINCE_READING.fetch_add(counted, Ordering::Relaxed) + counted < BETWEEN_READINGS {
        return true;
    }
    SINCE_READING.store(0, Ordering::Relaxed);
    8.0 * count as f64 <= free_bytes()
}

fn allocate(count: usize) -> Option<Vec<f64>> {
    let mut values = Vec::new();
    values.try_reserve_exact(count).is_ok().then_some(values)
}

fn refusal(count: usize, purpose: &str) -> Problem {
    let gigabytes = brief(count.max(HEADROOM) as f64 * 8e-9);
    Problem::new("too_large", format!("There is not enough memory left for {purpose} ({gigabytes} GB)."))
        .hint("Use fewer mesh points in `define_domains()`, or fewer parameter sets or steps.")
}

/// Refuses work that will hold `count` numbers in many small vectors.
pub fn check_room(count: usize, purpose: &str) -> Result<()> {
    let is_granted = || std::hint::black_box(allocate(count.saturating_add(HEADROOM))).is_some();
    let is_in_doubt = count > HEADROOM || *HAS_ULIMIT;
    if may_fit(count) && (!is_in_doubt || is_granted()) { Ok(()) } else { Err(refusal(count, purpose)) }
}

/// An empty vector with room for `count` numbers.
pub fn reserve(count: usize, purpose: &str) -> Result<Vec<f64>> {
    may_fit(count).then(|| allocate(count)).flatten().ok_or_else(|| refusal(count, purpose))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_an_impossible_allocation() {
        assert_eq!(reserve(usize::MAX / 16, "a test").unwrap_err().class, "too_large");
        assert_eq!(check_room(usize::MAX, "a test").unwrap_err().class, "too_large");
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn refuses_more_than_is_free() {
        assert!(!may_fit((free_bytes() / 4.0) as usize));
        assert!(may_fit(1000));
    }
}
