//! Keeps small freed blocks for reuse. Compiling a model makes and frees thousands of them, and the
//! system's allocator is slow in a heap that R has fragmented: without this, the 22 ages of
//! `make bench` take an eighth longer.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::null_mut;

/// Sizes are rounded up to a multiple of this, and each multiple has a list of free blocks.
const GRAIN: usize = 32;
const LISTS: usize = 64;
const ALIGNMENT: usize = 16;

/// What one list of one thread may hold.
const BYTES_IN_A_LIST: usize = 1 << 17;

/// The first block and the bytes in all of them. Each free block begins with the address of the next.
type FreeList = Cell<(*mut u8, usize)>;

thread_local! {
    static FREE: [FreeList; LISTS] = const { [const { Cell::new((null_mut(), 0)) }; LISTS] };
    static ROOM: Cell<usize> = const { Cell::new(0) };
}

pub struct Recycling;

impl Recycling {
    /// Only a thread that lasts as long as the process should keep blocks, since they are never given back.
    pub fn keep_blocks_on_this_thread() {
        ROOM.set(BYTES_IN_A_LIST);
    }
}

/// The list for a small block, and the layout with which the system gives and takes such blocks.
fn list_of(layout: Layout) -> Option<(usize, Layout)> {
    let list = layout.size().saturating_sub(1) / GRAIN;
    let is_small = list < LISTS && layout.align() <= ALIGNMENT;
    is_small.then(|| Some((list, Layout::from_size_align((list + 1) * GRAIN, ALIGNMENT).ok()?)))?
}

// SAFETY: a block in a list came from the system with that list's layout, which has room for an
// address, and is in no other list. The lists have no destructor, so a thread can always reach its own.
unsafe impl GlobalAlloc for Recycling {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Some((list, whole)) = list_of(layout) else { return unsafe { System.alloc(layout) } };
        FREE.with(|lists| match lists[list].get() {
            (_, 0) => unsafe { System.alloc(whole) },
            (block, bytes) => {
                lists[list].set((unsafe { block.cast::<*mut u8>().read() }, bytes - whole.size()));
                block
            }
        })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let Some((list, whole)) = list_of(layout) else { return unsafe { System.dealloc(block, layout) } };
        FREE.with(|lists| match lists[list].get() {
            (_, bytes) if bytes >= ROOM.get() => unsafe { System.dealloc(block, whole) },
            (next, bytes) => {
                unsafe { block.cast::<*mut u8>().write(next) };
                lists[list].set((block, bytes + whole.size()));
            }
        })
    }

    /// The system can give large blocks of zeros without touching them.
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if list_of(layout).is_none() {
            return unsafe { System.alloc_zeroed(layout) };
        }
        let block = unsafe { self.alloc(layout) };
        if !block.is_null() {
            unsafe { block.write_bytes(0, layout.size()) };
        }
        block
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes_kept() -> usize {
        FREE.with(|lists| lists.iter().map(|list| list.get().1).sum())
    }

    #[test]
    fn live_blocks_are_aligned_zeroed_and_apart() {
        Recycling::keep_blocks_on_this_thread();
        let mut live = std::collections::VecDeque::new();
        for turn in 0..5000 {
            let layout = Layout::from_size_align(1 + turn * 37 % 2200, 1 << (turn % 7)).unwrap();
            let mark = (1 + turn % 255) as u8;
            let block = unsafe { std::slice::from_raw_parts_mut(Recycling.alloc_zeroed(layout), layout.size()) };
            assert!(block.as_ptr().addr().is_multiple_of(layout.align()) && block.iter().all(|&byte| byte == 0));
            block.fill(mark);
            live.push_back((block, layout, mark));
            while live.len() > if turn < 4999 { 100 } else { 0 } {
                let (block, layout, mark) = live.pop_front().unwrap();
                assert!(block.iter().all(|&byte| byte == mark));
                unsafe { Recycling.dealloc(block.as_mut_ptr(), layout) };
            }
        }
        assert!(bytes_kept() > 0);
    }

    #[test]
    fn a_thread_keeps_nothing_until_asked_and_then_a_bounded_amount() {
        let layout = Layout::new::<[u8; GRAIN]>();
        let churn = move || {
            let blocks: Vec<_> = (0..10_000).map(|_| unsafe { Recycling.alloc(layout) }).collect();
            blocks.into_iter().for_each(|block| unsafe { Recycling.dealloc(block, layout) });
            bytes_kept()
        };
        let before_and_after = move || {
            let before = churn();
            Recycling::keep_blocks_on_this_thread();
            (before, churn())
        };
        assert_eq!(std::thread::spawn(before_and_after).join().unwrap(), (0, BYTES_IN_A_LIST));
    }
}
