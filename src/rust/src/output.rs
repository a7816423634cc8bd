//! What the adapter gives to R. It is made whole in Rust, and only then copied into R's memory.

use extendr_api::Robj;
use extendr_ffi as r;
use extendr_ffi::{SEXP, SEXPTYPE};
use ipmrs_core::data::Vector;
use ipmrs_core::error::Problem;
use ipmrs_core::syntax::Name;
use std::collections::HashMap;
use std::ffi::CString;
use std::rc::Rc;
use std::sync::Arc;

#[allow(improper_ctypes, reason = "R's objects are only ever behind pointers")]
unsafe extern "C" {
    fn ipmrs_lazy_numbers(factors: SEXP) -> SEXP;
}

#[derive(Clone)]
pub enum Output {
    Null,
    Logical(Option<bool>),
    Integers(Vec<i32>),
    Numbers(Vector),
    /// So many zeros, made in R's memory alone.
    Zeros(usize),
    Texts(Vec<Option<Name>>),
    Symbol(Name),
    MissingArgument,
    List(Vec<Output>),
    Record(Vec<(&'static str, Output)>),
    NamedList(Vec<(Name, Output)>),
    /// A call if it begins with the function, and otherwise a pairlist.
    Cells {
        is_call: bool,
        cells: Vec<(Option<Name>, Output)>,
    },
    /// A numeric vector that is computed from stored factors when it is first read.
    Lazy(Box<Output>),
    WithAttributes(Box<Output>, Vec<(&'static str, Output)>),
    /// An object that R already keeps alive.
    Existing(SEXP),
    /// A part that R holds once, however often it appears.
    Shared(Rc<Output>),
}

/// A named list, from values that can become outputs.
macro_rules! record {
    ($($name:ident = $value:expr),* $(,)?) => {
        $crate::output::Output::Record(vec![$((stringify!($name), $crate::output::Output::from($value))),*])
    };
}
pub(crate) use record;

macro_rules! conversions {
    ($($value:ident: $type:ty => $output:expr,)+) => {
        $(impl From<$type> for Output {
            fn from($value: $type) -> Self {
                $output
            }
        })+
    };
}

conversions! {
    value: bool => Self::Logical(Some(value)),
    value: usize => Self::Integers(vec![i32::try_from(value).unwrap_or(i32::MAX)]),
    value: f64 => vec![value].into(),
    values: Vec<f64> => Self::Numbers(Arc::new(values)),
    values: Vector => Self::Numbers(values),
    text: &str => Self::Texts(vec![Some(text.into())]),
    text: &Name => Self::Texts(vec![Some(text.clone())]),
    items: Vec<Output> => Self::List(items),
    problem: &Problem => record!(
        class = problem.class,
        message = &*problem.message,
        hint = problem.hint.as_deref(),
        kernel = problem.kernel.as_ref(),
        term = problem.term.as_ref(),
    ),
}

impl<T: Into<Output>> From<Option<T>> for Output {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl Output {
    pub fn list<T: Into<Self>>(items: impl IntoIterator<Item = T>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }

    pub fn texts<T: Into<Name>>(texts: impl IntoIterator<Item = T>) -> Self {
        Self::Texts(texts.into_iter().map(|text| Some(text.into())).collect())
    }

    pub fn counts(counts: impl IntoIterator<Item = usize>) -> Self {
        Self::Integers(counts.into_iter().map(|count| i32::try_from(count).unwrap_or(i32::MAX)).collect())
    }

    /// Positions from zero, as R's positions from one.
    pub fn positions(positions: impl IntoIterator<Item = usize>) -> Self {
        Self::counts(positions.into_iter().map(|position| position + 1))
    }

    pub fn into_r(self) -> Robj {
        // SAFETY: this runs on R's thread, and nothing allocates between the two calls.
        unsafe { Robj::from_sexp(Writer::default().write(&self)) }
    }
}

/// Remembers the shared parts that it has written. Each is by then inside a protected list.
#[derive(Default)]
struct Writer(HashMap<usize, SEXP>);

// SAFETY, for all of these: an object is protected while anything else is allocated.
impl Writer {
    fn write(&mut self, output: &Output) -> SEXP {
        let address = match output {
            Output::Shared(part) => Rc::as_ptr(part) as usize,
            Output::Numbers(values) if values.len() > 1 => Arc::as_ptr(values) as usize,
            _ => return self.write_new(output),
        };
        let object = self.0.get(&address).copied().unwrap_or_else(|| self.write_new(output));
        *self.0.entry(address).or_insert(object)
    }

    fn write_new(&mut self, output: &Output) -> SEXP {
        match output {
            Output::Null => unsafe { r::R_NilValue },
            Output::MissingArgument => unsafe { r::R_MissingArg },
            Output::Existing(object) => *object,
            Output::Shared(part) => self.write(part),
            Output::Symbol(name) => symbol(name),
            Output::Logical(value) => atomic(SEXPTYPE::LGLSXP, r::LOGICAL, &[value.map_or(i32::MIN, i32::from)]),
            Output::Integers(values) => atomic(SEXPTYPE::INTSXP, r::INTEGER, values),
            Output::Numbers(values) => atomic(SEXPTYPE::REALSXP, r::REAL, values),
            Output::Zeros(count) => zeros(*count),
            Output::Texts(texts) => strings(texts.iter().map(Option::as_deref)),
            Output::List(items) => self.list(items.iter(), Vec::new()),
            Output::Record(fields) => {
                self.list(fields.iter().map(|(_, value)| value), fields.iter().map(|(name, _)| *name).collect())
            }
            Output::NamedList(items) => {
                self.list(items.iter().map(|(_, value)| value), items.iter().map(|(name, _)| &**name).collect())
            }
            Output::Cells { is_call, cells } => self.cells(*is_call, cells),
            Output::Lazy(factors) => unsafe { ipmrs_lazy_numbers(self.write(factors)) },
            Output::WithAttributes(object, attributes) => unsafe {
                let object = r::Rf_protect(self.write_new(object));
                for (name, value) in attributes {
                    let value = r::Rf_protect(self.write_new(value));
                    r::Rf_setAttrib(object, symbol(name), value);
                    r::Rf_unprotect(1);
                }
                r::Rf_unprotect(1);
                object
            },
        }
    }

    fn list<'a>(&mut self, items: impl ExactSizeIterator<Item = &'a Output>, names: Vec<&str>) -> SEXP {
        unsafe {
            let list = r::Rf_protect(r::Rf_allocVector(SEXPTYPE::VECSXP, items.len() as _));
            for (position, item) in items.enumerate() {
                r::SET_VECTOR_ELT(list, position as _, self.write(item));
            }
            if !names.is_empty() {
                r::Rf_setAttrib(list, r::R_NamesSymbol, r::Rf_protect(strings(names.into_iter().map(Some))));
                r::Rf_unprotect(1);
            }
            r::Rf_unprotect(1);
            list
        }
    }

    fn cells(&mut self, is_call: bool, cells: &[(Option<Name>, Output)]) -> SEXP {
        unsafe {
            let anchor = r::Rf_protect(r::Rf_cons(r::R_NilValue, r::R_NilValue));
            let mut last = anchor;
            for (position, (name, value)) in cells.iter().enumerate() {
                let make = if is_call && position == 0 { r::Rf_lcons } else { r::Rf_cons };
                last = r::SETCDR(last, make(self.write(value), r::R_NilValue));
                name.iter().for_each(|name| r::SET_TAG(last, symbol(name)));
            }
            r::Rf_unprotect(1);
            r::CDR(anchor)
        }
    }
}

fn atomic<T: Copy>(kind: SEXPTYPE, contents: unsafe extern "C" fn(SEXP) -> *mut T, values: &[T]) -> SEXP {
    unsafe {
        let vector = r::Rf_allocVector(kind, values.len() as _);
        if !values.is_empty() {
            std::slice::from_raw_parts_mut(contents(vector), values.len()).copy_from_slice(values);
        }
        vector
    }
}

fn zeros(count: usize) -> SEXP {
    unsafe {
        let vector = r::Rf_allocVector(SEXPTYPE::REALSXP, count as _);
        if count > 0 {
            #[cfg(target_os = "linux")]
            ask_for_huge_pages(r::REAL(vector).cast(), count * size_of::<f64>());
            r::REAL(vector).write_bytes(0, count);
        }
        vector
    }
}

/// Fresh memory costs a page fault for every 4 kB, which in a long run is a large part of the time.
#[cfg(target_os = "linux")]
fn ask_for_huge_pages(start: *mut u8, bytes: usize) {
    unsafe extern "C" {
        fn madvise(start: *mut u8, bytes: usize, advice: std::ffi::c_int) -> std::ffi::c_int;
    }
    const MADV_HUGEPAGE: std::ffi::c_int = 14;
    const HUGE_PAGE: usize = 1 << 21;
    let skipped = start.align_offset(HUGE_PAGE);
    let whole_pages = bytes.saturating_sub(skipped) / HUGE_PAGE;
    if whole_pages > 0 {
        // SAFETY: this advice changes no contents, and a system that cannot take it only says so.
        unsafe { madvise(start.wrapping_add(skipped), whole_pages * HUGE_PAGE, MADV_HUGEPAGE) };
    }
}

fn strings<'a>(texts: impl ExactSizeIterator<Item = Option<&'a str>>) -> SEXP {
    unsafe {
        let vector = r::Rf_protect(r::Rf_allocVector(SEXPTYPE::STRSXP, texts.len() as _));
        for (position, text) in texts.enumerate() {
            let make = |text: &str| r::Rf_mkCharLenCE(text.as_ptr().cast(), text.len() as _, r::cetype_t::CE_UTF8);
            r::SET_STRING_ELT(vector, position as _, text.map_or(r::R_NaString, make));
        }
        r::Rf_unprotect(1);
        vector
    }
}

fn symbol(name: &str) -> SEXP {
    match CString::new(name) {
        Ok(name) if !name.is_empty() => unsafe { r::Rf_install(name.as_ptr()) },
        _ => unsafe { r::R_MissingArg },
    }
}
