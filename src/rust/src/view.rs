//! Reads R objects that R keeps alive for the length of a call. extendr's `Robj` registers each
//! object in a table, which would cost more than compiling a small model.

use crate::jumps;
use extendr_api::{GetSexp, Robj};
use extendr_ffi as r;
use extendr_ffi::{SEXP, SEXPTYPE};
use ipmrs_core::syntax::Name;
use std::borrow::Cow;
use std::ffi::{CStr, c_int};
use std::marker::PhantomData;

#[allow(improper_ctypes, reason = "R's objects are only ever behind pointers")]
unsafe extern "C" {
    fn ipmrs_factors_of(object: SEXP) -> SEXP;
    fn R_ClosureExpr(closure: SEXP) -> SEXP;
    fn Rf_getCharCE(text: SEXP) -> c_int;
}

const LATIN_1: c_int = 2;

/// A borrowed R object. Every accessor checks the type, and gives nothing where it does not fit.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct View<'a>(SEXP, PhantomData<&'a ()>);

// SAFETY, for this file: a view holds a live object, and each call into R follows a check of its type.
impl<'a> View<'a> {
    pub fn of(object: &'a Robj) -> Self {
        Self(unsafe { object.get() }, PhantomData)
    }

    /// # Safety
    /// R must keep the object alive while the view is used.
    pub unsafe fn from_raw(object: SEXP) -> Self {
        Self(object, PhantomData)
    }

    fn part(self, object: SEXP) -> Self {
        Self(object, self.1)
    }

    pub fn raw(self) -> SEXP {
        self.0
    }

    pub fn kind(self) -> SEXPTYPE {
        unsafe { r::TYPEOF(self.0) }
    }

    pub fn is_null(self) -> bool {
        self.kind() == SEXPTYPE::NILSXP
    }

    pub fn present(self) -> Option<Self> {
        (!self.is_null()).then_some(self)
    }

    pub fn length(self) -> usize {
        unsafe { r::Rf_xlength(self.0) as usize }
    }

    pub fn attribute(self, name: &CStr) -> Self {
        self.part(jumps::attribute(self.0, name))
    }

    pub fn has_class(self) -> bool {
        unsafe { r::Rf_isObject(self.0) }.into()
    }

    /// The elements of a list.
    pub fn items(self) -> impl ExactSizeIterator<Item = Self> + Clone {
        let count = if self.kind() == SEXPTYPE::VECSXP { self.length() } else { 0 };
        (0..count).map(move |i| self.part(jumps::element(self.0, i)))
    }

    /// Those of a vector or a list. R would have to allocate those of a call.
    fn names(self) -> Self {
        use SEXPTYPE::{INTSXP, LGLSXP, REALSXP, STRSXP, VECSXP};
        let is_vector = matches!(self.kind(), VECSXP | STRSXP | REALSXP | INTSXP | LGLSXP);
        self.part(unsafe { if is_vector { r::Rf_getAttrib(self.0, r::R_NamesSymbol) } else { r::R_NilValue } })
    }

    /// The vector must have elements of this type.
    unsafe fn slice<T>(self, plain: unsafe extern "C" fn(SEXP) -> *mut T) -> &'a [T] {
        match self.length() {
            0 => &[],
            length => unsafe { std::slice::from_raw_parts(jumps::contents(self.0, |vector| plain(vector)), length) },
        }
    }

    fn strings(self) -> &'a [SEXP] {
        if self.kind() != SEXPTYPE::STRSXP || self.length() == 0 {
            return &[];
        }
        let start = jumps::contents(self.0, |vector| unsafe { r::STRING_PTR_RO(vector) }.cast_mut());
        unsafe { std::slice::from_raw_parts(start, self.length()) }
    }

    /// The elements of a list with their names, which may be empty.
    pub fn named_items(self) -> impl Iterator<Item = (Name, Self)> {
        self.names().texts().map(Name::from).chain(std::iter::repeat_with(|| "".into())).zip(self.items())
    }

    pub fn element_names(self) -> Vec<Name> {
        self.names().names_list()
    }

    /// The element of a list with this name, or NULL.
    pub fn get(self, name: &str) -> Self {
        let position = self.names().position_of(name).filter(|_| self.kind() == SEXPTYPE::VECSXP);
        self.part(position.map_or(unsafe { r::R_NilValue }, |i| jumps::element(self.0, i)))
    }

    fn position_of(self, name: &str) -> Option<usize> {
        if !name.is_ascii() {
            return self.texts().position(|known| known == name);
        }
        // ASCII is the same in every encoding, so no name need be decoded.
        self.strings().iter().position(|&text| unsafe { CStr::from_ptr(r::R_CHAR(text)) }.to_bytes() == name.as_bytes())
    }

    fn characters(self) -> Cow<'a, str> {
        let is_latin = unsafe { Rf_getCharCE(self.0) } == LATIN_1;
        unsafe { CStr::from_ptr(if is_latin { jumps::to_utf8(self.0) } else { r::R_CHAR(self.0) }) }.to_string_lossy()
    }

    pub fn texts(self) -> impl Iterator<Item = Cow<'a, str>> {
        self.strings().iter().map(move |&text| self.part(text).characters())
    }

    pub fn names_list(self) -> Vec<Name> {
        self.texts().map(Name::from).collect()
    }

    /// A single string that is not NA, or the name of a symbol.
    pub fn name(self) -> Option<Name> {
        let text = match self.kind() {
            SEXPTYPE::SYMSXP => unsafe { r::PRINTNAME(self.0) },
            SEXPTYPE::STRSXP if self.length() == 1 => self.strings()[0],
            _ => return None,
        };
        (text != unsafe { r::R_NaString }).then(|| self.part(text).characters().into())
    }

    /// A numeric or logical vector, with NA as NaN.
    pub fn numbers(self) -> Option<Cow<'a, [f64]>> {
        let convert = |values: &[c_int]| {
            values.iter().map(|&value| if value == c_int::MIN { f64::NAN } else { f64::from(value) }).collect()
        };
        match self.kind() {
            SEXPTYPE::REALSXP => Some(Cow::Borrowed(unsafe { self.slice(r::REAL) })),
            SEXPTYPE::INTSXP => Some(Cow::Owned(convert(unsafe { self.slice(r::INTEGER) }))),
            SEXPTYPE::LGLSXP => Some(Cow::Owned(convert(unsafe { self.slice(r::LOGICAL) }))),
            _ => None,
        }
    }

    pub fn number(self) -> Option<f64> {
        self.numbers()?.first().copied()
    }

    pub fn count(self) -> usize {
        self.number().unwrap_or(0.0) as usize
    }

    pub fn counts(self) -> Vec<usize> {
        self.numbers().unwrap_or_default().iter().map(|&count| count as usize).collect()
    }

    pub fn is_true(self) -> bool {
        self.number() == Some(1.0)
    }

    /// R's positions, counted from zero.
    pub fn positions(self) -> Vec<usize> {
        self.numbers().unwrap_or_default().iter().map(|&position| (position as usize).wrapping_sub(1)).collect()
    }

    /// A numeric vector for the engine to fill.
    ///
    /// # Safety
    /// R must have made the vector for this purpose, so that nothing else reads or shares it.
    pub unsafe fn numbers_to_fill(self) -> &'a mut [f64] {
        if self.kind() != SEXPTYPE::REALSXP || self.length() == 0 {
            return &mut [];
        }
        unsafe { std::slice::from_raw_parts_mut(jumps::contents(self.0, |vector| r::REAL(vector)), self.length()) }
    }

    /// The factors of a vector that is computed when it is read.
    pub fn factors(self) -> Option<Self> {
        self.part(unsafe { ipmrs_factors_of(self.0) }).present()
    }

    /// The tags and values of a call or a pairlist.
    pub fn cells(self) -> impl Iterator<Item = (Option<Name>, Self)> {
        let is_cell = |cell: &Self| matches!(cell.kind(), SEXPTYPE::LANGSXP | SEXPTYPE::LISTSXP);
        let cells = std::iter::successors(Some(self).filter(is_cell), move |cell| {
            Some(cell.part(unsafe { r::CDR(cell.0) })).filter(is_cell)
        });
        cells.map(|cell| (cell.part(unsafe { r::TAG(cell.0) }).name(), cell.part(unsafe { r::CAR(cell.0) })))
    }

    /// The formals, body and environment of a closure.
    pub fn closure(self) -> Option<[Self; 3]> {
        let parts = || unsafe { [r::get_closure_formals(self.0), R_ClosureExpr(self.0), r::get_closure_env(self.0)] };
        (self.kind() == SEXPTYPE::CLOSXP).then(|| parts().map(|part| self.part(part)))
    }

    /// The package whose namespace this is.
    pub fn namespace(self) -> Option<Name> {
        let spec = (self.kind() == SEXPTYPE::ENVSXP).then(|| jumps::namespace_spec(self.0))?;
        self.part(spec).texts().next().map(Name::from)
    }

    pub fn is_identical(self, other: View) -> bool {
        jumps::is_identical(self.0, other.0)
    }
}
