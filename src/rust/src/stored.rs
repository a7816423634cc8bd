//! Kernels as R data, which is how results hold them and save them.
//!
//! Format 1 is `list(version, rows, cols, terms)`. A term is `list(target, source, core)`, where
//! `target` and `core` may be NULL. A core is `list(depth, steps, arguments, traits)`. A step is a
//! shape, whose argument is its values, or an operation, whose argument is the positions of earlier steps, or
//! "lookup", whose argument is a `table` and the step that is the `index` into it.
//! `traits` is NULL, or the cells of each trait where the rows have several.

use crate::guard::{Stop, attempt};
use crate::output::{Output, record};
use crate::view::View;
use extendr_ffi::SEXP;
use ipmrs_core::analysis::operators::damaged;
use ipmrs_core::data::Vector;
use ipmrs_core::error::{Problem, Result};
use ipmrs_core::field::Field;
use ipmrs_core::kernel::{CellProgram, Core, FULL_DEPTH, Instruction, Kernel, Term};
use ipmrs_core::memory::reserve;
use ipmrs_core::ops::Op;
use ipmrs_core::simd::InstructionSet;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

const VERSION: usize = 1;

fn lazy(rows: usize, cols: usize, terms: Output) -> Output {
    Output::Lazy(Box::new(record!(version = VERSION, rows = rows, cols = cols, terms = terms)))
}

/// Matrices of class `ipmr_matrix`. One with a discrete end is plain, and any other holds its factors.
pub fn write_kernels(kernels: &[Arc<Kernel>], set: InstructionSet) -> Output {
    let (mut cores, mut written) = (HashMap::new(), HashMap::new());
    let mut write_term = |term: &Term| {
        let core = term.core.as_ref().map(|core| {
            cores.entry(Arc::as_ptr(core)).or_insert_with(|| Output::Shared(Rc::new(write_core(core)))).clone()
        });
        record!(target = term.target.clone(), source = term.source.clone(), core = core)
    };
    let mut write = |kernel @ &Kernel { rows, cols, .. }: &Kernel| {
        let entries = if rows > 1 && cols > 1 {
            lazy(rows, cols, Output::list(kernel.terms.iter().map(&mut write_term)))
        } else {
            let mut entries = vec![0.0; rows * cols];
            kernel.fill(set, &mut entries);
            entries.into()
        };
        let family: String = [cols, rows].map(|cells| if cells > 1 { 'C' } else { 'D' }).into_iter().collect();
        let class = Output::texts(["ipmr_matrix", &family, "matrix", "array"]);
        Output::WithAttributes(Box::new(entries), vec![("dim", Output::counts([rows, cols])), ("class", class)])
    };
    Output::list(kernels.iter().map(|kernel| {
        written.entry(Arc::as_ptr(kernel)).or_insert_with(|| Output::Shared(Rc::new(write(kernel)))).clone()
    }))
}

/// `rep(points, times = count)`, or with `each`, `rep(points, each = count)`.
pub fn write_grid(points: &Vector, count: usize, each: bool) -> Output {
    let ones = Arc::new(vec![1.0; count]);
    let (target, source) = if each { (ones, points.clone()) } else { (points.clone(), ones) };
    lazy(target.len(), source.len(), Output::list([record!(target = target, source = source)]))
}

fn write_core(core: &Core) -> Output {
    let (steps, arguments): (Vec<String>, Vec<Output>) = (core.program.instructions().iter())
        .map(|instruction| match instruction {
            Instruction::Apply(op, operands) => (op.stored_name(), Output::positions(operands.iter().copied())),
            Instruction::Lookup(table, index) => {
                ("lookup".into(), record!(table = table.clone(), index = Output::positions([*index])))
            }
            Instruction::Load(field @ Field::Scalar(value)) => (field.shape().name().into(), (*value).into()),
            Instruction::Load(field @ (Field::Source(values) | Field::Target(values) | Field::Cell { values, .. })) => {
                (field.shape().name().into(), values.clone().into())
            }
        })
        .unzip();
    let traits = (!core.shape.is_empty()).then(|| Output::counts(core.shape.iter().copied()));
    record!(depth = core.depth as usize, steps = Output::texts(steps), arguments = arguments, traits = traits)
}

/// Reads kernels, and shares what R holds once. What it reads may come from a file, so all is checked.
#[derive(Default)]
pub struct Reader {
    vectors: HashMap<SEXP, Vector>,
    cores: HashMap<(SEXP, usize, usize), Arc<Core>>,
}

impl Reader {
    /// A matrix, or the factors of one.
    pub fn kernel(&mut self, stored: View) -> Result<Kernel> {
        let stored = stored.factors().unwrap_or(stored);
        if let (Some(entries), Some(&[rows, cols])) = (stored.numbers(), stored.attribute(c"dim").numbers().as_deref())
            && !entries.is_empty()
        {
            let mut copy = reserve(entries.len(), "a kernel")?;
            copy.extend_from_slice(&entries);
            return Ok(Kernel::dense(Arc::new(copy), rows as usize, cols as usize));
        }
        if stored.get("version").count() > VERSION {
            return Err(Problem::new("newer_format", "This result was saved by a newer version of ipmrs.")
                .hint("Update ipmrs."));
        }
        let (rows, cols) = (stored.get("rows").count(), stored.get("cols").count());
        let terms: Option<Vec<Term>> = stored.get("terms").items().map(|term| self.term(term, rows, cols)).collect();
        match terms {
            Some(terms) if rows > 1 && cols > 1 => Ok(Kernel { rows, cols, terms }),
            _ => Err(damaged("A sub-kernel is not a numeric matrix, or is damaged.")),
        }
    }

    fn vector(&mut self, values: View) -> Option<Vector> {
        let numbers = values.numbers()?;
        Some(self.vectors.entry(values.raw()).or_insert_with(|| Arc::new(numbers.into_owned())).clone())
    }

    fn term(&mut self, term: View, rows: usize, cols: usize) -> Option<Term> {
        let source = self.vector(term.get("source")).filter(|source| source.len() == cols)?;
        let target = match term.get("target").present() {
            Some(target) => Some(self.vector(target).filter(|target| target.len() == rows)?),
            None => None,
        };
        let core = match term.get("core").present() {
            Some(core) => Some(self.core(core, rows, cols)?),
            None => None,
        };
        Some(Term { target, core, source })
    }

    fn core(&mut self, stored: View, rows: usize, cols: usize) -> Option<Arc<Core>> {
        if let Some(core) = self.cores.get(&(stored.raw(), rows, cols)) {
            return Some(core.clone());
        }
        let instructions = stored.get("steps").texts().zip(stored.get("arguments").items()).map(|(step, argument)| {
            Some(match &*step {
                "scalar" => Instruction::Load(Field::Scalar(argument.number()?)),
                "source" => Instruction::Load(Field::Source(self.vector(argument)?)),
                "target" => Instruction::Load(Field::Target(self.vector(argument)?)),
                "cell" => Instruction::Load(Field::Cell { values: self.vector(argument)?, rows }),
                "lookup" => Instruction::Lookup(
                    self.vector(argument.get("table"))?,
                    *argument.get("index").positions().first()?,
                ),
                op => Instruction::Apply(Op::from_stored_name(op)?, argument.positions()),
            })
        });
        let program = CellProgram::checked(instructions.collect::<Option<_>>()?, rows, cols)?;
        let shape = stored.get("traits").counts();
        if !shape.is_empty() && shape.iter().try_fold(1usize, |product, &cells| product.checked_mul(cells))? != rows {
            return None;
        }
        let depth = stored.get("depth").count().min(FULL_DEPTH as usize) as u32;
        let core = Arc::new(Core::new(program, rows, cols, depth).over(shape));
        self.cores.insert((stored.raw(), rows, cols), core.clone());
        Some(core)
    }
}

/// As `enum filling` in `lazy_numbers.c`.
#[repr(C)]
pub enum Filling {
    Filled,
    Damaged,
    Jumped,
}

/// Writes the `length` entries of stored factors to `entries`.
///
/// # Safety
/// `factors` must be a live R object, and `entries` must have room for `length` numbers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipmrs_fill_entries(factors: SEXP, entries: *mut f64, length: usize) -> Filling {
    let fill = || match Reader::default().kernel(unsafe { View::from_raw(factors) }) {
        Ok(kernel) if kernel.rows.checked_mul(kernel.cols) == Some(length) => {
            kernel.fill(InstructionSet::fastest(), unsafe { std::slice::from_raw_parts_mut(entries, length) });
            Filling::Filled
        }
        _ => Filling::Damaged,
    };
    match attempt(fill) {
        Ok(filling) => filling,
        Err(Stop::Jump) => Filling::Jumped,
        Err(Stop::Panic(_)) => Filling::Damaged,
    }
}
