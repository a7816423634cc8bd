//! Every function of R that may allocate or fail, and so jump. `jumps.c` holds the jump, and these then unwind with
//! `Interrupted`. They must be called on R's thread, under `guard::attempt()`, with objects that R keeps alive.

use extendr_ffi as r;
use extendr_ffi::{SEXP, SEXPTYPE};
use ipmrs_core::interrupt::Interrupted;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::{null, null_mut};

/// As `enum function` and `struct call` in `jumps.c`.
#[repr(C)]
enum Function {
    CheckInterrupt,
    NewVector,
    NewText,
    NewSymbol,
    NewCell,
    NewCall,
    NewLazyNumbers,
    NewSession,
    GetAttribute,
    SetAttribute,
    Contents,
    Element,
    ToUtf8,
    Preserve,
    IsIdentical,
    NamespaceSpec,
}

#[repr(C)]
struct Call {
    function: Function,
    first: SEXP,
    second: SEXP,
    text: *const c_char,
    number: isize,
    kind: SEXPTYPE,
    result: *mut c_void,
}

#[allow(improper_ctypes, reason = "R's objects are only ever behind pointers")]
unsafe extern "C" {
    fn ipmrs_hold_jump(call: *mut Call) -> bool;
    fn ALTREP(object: SEXP) -> c_int;
}

impl Function {
    fn of(self, first: SEXP) -> Call {
        let (second, text, result) = (null_mut(), null(), null_mut());
        Call { function: self, first, second, text, number: 0, kind: SEXPTYPE::NILSXP, result }
    }

    fn alone(self) -> Call {
        self.of(null_mut())
    }
}

impl Call {
    fn jumps(&mut self) -> bool {
        // SAFETY: the functions below give each call what it reads.
        unsafe { ipmrs_hold_jump(self) }
    }

    fn make<T>(mut self) -> *mut T {
        if self.jumps() {
            std::panic::resume_unwind(Box::new(Interrupted));
        }
        self.result.cast()
    }
}

/// This alone does not unwind, since the engine must first stop its other threads.
pub fn is_interrupted() -> bool {
    Function::CheckInterrupt.alone().jumps()
}

pub fn new_vector(kind: SEXPTYPE, length: usize) -> SEXP {
    Call { kind, number: length as isize, ..Function::NewVector.alone() }.make()
}

pub fn new_text(text: &str) -> SEXP {
    Call { text: text.as_ptr().cast(), number: text.len() as isize, ..Function::NewText.alone() }.make()
}

pub fn new_symbol(name: &CStr) -> SEXP {
    Call { text: name.as_ptr(), ..Function::NewSymbol.alone() }.make()
}

/// The last cell of a pairlist or, if it `is_call`, a call with no arguments.
pub fn new_cell(value: SEXP, is_call: bool) -> SEXP {
    if is_call { Function::NewCall } else { Function::NewCell }.of(value).make()
}

pub fn new_lazy_numbers(factors: SEXP) -> SEXP {
    Function::NewLazyNumbers.of(factors).make()
}

/// An external pointer to nothing, whose finalizer is `ipmrs_drop_session()`.
pub fn new_session() -> SEXP {
    Function::NewSession.alone().make()
}

pub fn attribute(object: SEXP, name: &CStr) -> SEXP {
    Call { text: name.as_ptr(), ..Function::GetAttribute.of(object) }.make()
}

pub fn set_attribute(object: &Protected, name: &CStr, value: &Protected) {
    Call { text: name.as_ptr(), second: value.0, ..Function::SetAttribute.of(object.0) }.make::<c_void>();
}

/// The elements of a numeric, logical or character vector. `plain` gives those of one that R need not compute first.
pub fn contents<T>(vector: SEXP, plain: impl FnOnce(SEXP) -> *mut T) -> *mut T {
    if unsafe { ALTREP(vector) } == 0 { plain(vector) } else { Function::Contents.of(vector).make() }
}

/// `position` must be within the list.
pub fn element(list: SEXP, position: usize) -> SEXP {
    if unsafe { ALTREP(list) } == 0 {
        return unsafe { r::VECTOR_ELT(list, position as _) };
    }
    Call { number: position as isize, ..Function::Element.of(list) }.make()
}

/// R frees the result when the adapter returns.
pub fn to_utf8(text: SEXP) -> *const c_char {
    Function::ToUtf8.of(text).make()
}

pub fn is_identical(first: SEXP, second: SEXP) -> bool {
    const COMPARE_ENVIRONMENTS: isize = 16;
    !Call { second, number: COMPARE_ENVIRONMENTS, ..Function::IsIdentical.of(first) }.make::<c_void>().is_null()
}

/// The name and version of a namespace, or NULL for any other environment.
pub fn namespace_spec(environment: SEXP) -> SEXP {
    Function::NamespaceSpec.of(environment).make()
}

/// An object on R's protection stack. These must be dropped in the reverse of the order in which they were made.
pub struct Protected(pub SEXP);

impl Protected {
    pub fn new(object: SEXP) -> Self {
        Self(unsafe { r::Rf_protect(object) })
    }
}

impl Drop for Protected {
    fn drop(&mut self) {
        unsafe { r::Rf_unprotect(1) };
    }
}

/// An object that stays alive between calls. To clone an `Robj` would do that too, but may jump.
pub struct Preserved(pub SEXP);

impl Preserved {
    pub fn new(object: SEXP) -> Self {
        Function::Preserve.of(object).make::<c_void>();
        Self(object)
    }
}

impl Drop for Preserved {
    fn drop(&mut self) {
        unsafe { r::R_ReleaseObject(self.0) };
    }
}
