//! The external pointer by which R holds a session. To make extendr's `ExternalPtr` may jump.

use crate::commands::OpenSession;
use crate::view::View;
use extendr_ffi as r;
use extendr_ffi::SEXP;
use std::ffi::c_void;

#[allow(improper_ctypes, reason = "R's objects are only ever behind pointers")]
unsafe extern "C" {
    fn ipmrs_is_session(object: SEXP) -> bool;
    fn R_SetExternalPtrAddr(pointer: SEXP, address: *mut c_void);
}

/// A session is taken out while it works, so that a handler which R runs meanwhile cannot free it or use it too.
pub struct Lent<'a> {
    pointer: View<'a>,
    /// It goes back into the pointer when this is dropped.
    pub session: Option<Box<OpenSession>>,
}

// SAFETY, for this file: the address in a pointer with our tag is null, or came from `Box::into_raw()`.
impl<'a> Lent<'a> {
    pub fn from(pointer: View<'a>) -> Self {
        assert!(unsafe { ipmrs_is_session(pointer.raw()) }, "a session comes from `new_session()`");
        Self { pointer, session: unsafe { take(pointer.raw()) } }
    }
}

impl Drop for Lent<'_> {
    fn drop(&mut self) {
        if let Some(session) = self.session.take() {
            unsafe { R_SetExternalPtrAddr(self.pointer.raw(), Box::into_raw(session).cast()) };
        }
    }
}

unsafe fn take(pointer: SEXP) -> Option<Box<OpenSession>> {
    let address = unsafe { r::R_ExternalPtrAddr(pointer) };
    unsafe { r::R_ClearExternalPtr(pointer) };
    (!address.is_null()).then(|| unsafe { Box::from_raw(address.cast()) })
}

/// # Safety
/// `pointer` must be a session.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipmrs_drop_session(pointer: SEXP) {
    drop(unsafe { take(pointer) });
}
