//! What the adapter gives to R. It is made whole in Rust, and only then copied into R's memory.

use crate::jumps::{self, Protected};
use extendr_ffi as r;
use extendr_ffi::{SEXP, SEXPTYPE};
use ipmrs_core::data::Vector;
use ipmrs_core::error::Problem;
use ipmrs_core::syntax::Name;
use std::collections::HashMap;
use std::ffi::CString;
use std::rc::Rc;
use std::sync::Arc;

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
    /// An external pointer that holds no session yet.
    NewSession,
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

    /// The result is not protected.
    pub fn write(&self) -> SEXP {
        Writer::default().write(self)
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
            Output::Lazy(factors) => jumps::new_lazy_numbers(self.write(factors)),
            Output::NewSession => jumps::new_session(),
            Output::WithAttributes(object, attributes) => {
                let object = Protected::new(self.write_new(object));
                for (name, value) in attributes {
                    let name = CString::new(*name).expect("an attribute has a plain name");
                    jumps::set_attribute(&object, &name, &Protected::new(self.write_new(value)));
                }
                object.0
            }
        }
    }

    fn list<'a>(&mut self, items: impl ExactSizeIterator<Item = &'a Output>, names: Vec<&str>) -> SEXP {
        let list = Protected::new(jumps::new_vector(SEXPTYPE::VECSXP, items.len()));
        for (position, item) in items.enumerate() {
            unsafe { r::SET_VECTOR_ELT(list.0, position as _, self.write(item)) };
        }
        if !names.is_empty() {
            jumps::set_attribute(&list, c"names", &Protected::new(strings(names.into_iter().map(Some))));
        }
        list.0
    }

    fn cells(&mut self, is_call: bool, cells: &[(Option<Name>, Output)]) -> SEXP {
        let anchor = Protected::new(jumps::new_cell(unsafe { r::R_NilValue }, false));
        let mut last = anchor.0;
        for (position, (name, value)) in cells.iter().enumerate() {
            last = unsafe { r::SETCDR(last, jumps::new_cell(self.write(value), is_call && position == 0)) };
            name.iter().for_each(|name| unsafe { r::SET_TAG(last, symbol(name)) });
        }
        unsafe { r::CDR(anchor.0) }
    }
}

fn atomic<T: Copy>(kind: SEXPTYPE, contents: unsafe extern "C" fn(SEXP) -> *mut T, values: &[T]) -> SEXP {
    filled(kind, contents, values.len(), |start, part| part.copy_from_slice(&values[start..start + part.len()]))
}

fn zeros(count: usize) -> SEXP {
    filled(SEXPTYPE::REALSXP, r::REAL, count, |_, part| part.fill(0.0))
}

/// A new vector, which `fill` is given in parts with their starts. Gigabytes take seconds, and can be interrupted.
fn filled<T>(
    kind: SEXPTYPE,
    contents: unsafe extern "C" fn(SEXP) -> *mut T,
    count: usize,
    fill: impl Fn(usize, &mut [T]),
) -> SEXP {
    const PART: usize = 1 << 20;
    let vector = Protected::new(jumps::new_vector(kind, count));
    if count > 0 {
        let elements = unsafe { std::slice::from_raw_parts_mut(contents(vector.0), count) };
        #[cfg(target_os = "linux")]
        ask_for_huge_pages(elements.as_mut_ptr().cast(), size_of_val(elements));
        for (position, part) in elements.chunks_mut(PART).enumerate() {
            if position > 0 {
                ipmrs_core::interrupt::check();
            }
            fill(position * PART, part);
        }
    }
    vector.0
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
    let vector = Protected::new(jumps::new_vector(SEXPTYPE::STRSXP, texts.len()));
    for (position, text) in texts.enumerate() {
        unsafe { r::SET_STRING_ELT(vector.0, position as _, text.map_or(r::R_NaString, jumps::new_text)) };
    }
    vector.0
}

fn symbol(name: &str) -> SEXP {
    match CString::new(name) {
        Ok(name) if !name.is_empty() => jumps::new_symbol(&name),
        _ => unsafe { r::R_MissingArg },
    }
}
