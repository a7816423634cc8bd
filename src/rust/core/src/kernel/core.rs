//! The factor of a kernel that varies along both axes, and the choice of how to apply it.

use super::PANEL;
use super::band::{self, Band};
use super::cells::{CellProgram, Instruction, Runner};
use super::geometric::{self, Geometric};
use super::lookup::Lookup;
use super::normal::{self, NormalCore, Recurrence};
use super::product::Product;
use crate::error::Result;
use crate::field::Field;
use crate::interrupt;
use crate::ops::{Binary, Op};
use crate::projection::{Direction, Projection};
use crate::seasons;
use crate::simd::{InstructionSet, sums};
use std::ops::Range;
use std::sync::OnceLock;

/// Projection leaves out entries below exp(−46), or 1e-20, of the largest in their column.
const DEPTH: f64 = 46.0;

/// The depth that leaves out nothing that a double can hold.
pub const FULL_DEPTH: u32 = 700;

#[derive(Debug)]
pub struct Core {
    pub program: CellProgram,
    pub rows: usize,
    pub cols: usize,
    pub depth: u32,
    /// The cells of each trait down the rows, if there are several.
    pub shape: Vec<usize>,
    form: OnceLock<Result<Form>>,
}

#[derive(Debug)]
enum Form {
    Geometric(Geometric),
    Recurrence(Recurrence),
    Stored(Band),
    Product(Box<Product>),
    Lookup(Lookup),
    Identity,
    /// The product of these, of which the first acts first. It has no program.
    Seasons(Vec<Projection>),
    /// It has an entry that is negative or not finite, and cannot be applied.
    Irregular,
}

impl Core {
    pub fn new(program: CellProgram, rows: usize, cols: usize, depth: u32) -> Self {
        Self { program, rows, cols, depth, shape: Vec::new(), form: OnceLock::new() }
    }

    pub fn of_seasons(seasons: Vec<Projection>) -> Self {
        let (program, size) = (CellProgram::new(vec![Instruction::Load(Field::Scalar(f64::NAN))]), seasons[0].size);
        Self { form: OnceLock::from(Ok(Form::Seasons(seasons))), ..Self::new(program, size, size, FULL_DEPTH) }
    }

    pub fn seasons(&self) -> Option<&[Projection]> {
        if let Form::Seasons(seasons) = self.form() { Some(seasons) } else { None }
    }

    pub fn is_identity(&self) -> bool {
        matches!(self.form(), Form::Identity)
    }

    /// Whether the program only asks if the two ends are the same point of one mesh.
    fn compares_ends(&self) -> bool {
        use Instruction::{Apply, Load};
        let [Load(first), Load(second), Apply(Op::Binary(Binary::Equal), operands)] = self.program.instructions()
        else {
            return false;
        };
        let points = first.values();
        let are_ends =
            matches!((first, second), (Field::Source(_), Field::Target(_)) | (Field::Target(_), Field::Source(_)));
        are_ends
            && operands[0] != operands[1]
            && self.rows == self.cols
            && points == second.values()
            && points.is_sorted_by(|a, b| a < b)
    }

    /// The same core, whose rows are the flattened mesh of traits with these numbers of cells.
    pub fn over(self, shape: Vec<usize>) -> Self {
        Self { shape, ..self }
    }

    /// How far down a column must be kept, given that the factor for the rows can raise its tails.
    pub fn depth_under(target: Option<&[f64]>) -> u32 {
        let range = target.map_or(1.0, |values| {
            let (least, most) =
                values.iter().fold((f64::INFINITY, 0.0f64), |(least, most), &x| (least.min(x), most.max(x)));
            most / least
        });
        (DEPTH + range.ln()).min(f64::from(FULL_DEPTH)).ceil() as u32
    }

    /// Readies the core for `apply()`. False if it has an entry that is negative or not finite.
    pub fn prepare(&self, set: InstructionSet) -> Result<bool> {
        let form = self.form.get_or_init(|| self.choose_form(set)).as_ref().map_err(Clone::clone)?;
        Ok(!matches!(form, Form::Irregular))
    }

    /// A rough cost of `prepare()`, for deciding on threads.
    pub fn nanoseconds_to_prepare(&self) -> f64 {
        match (self.form.get(), NormalCore::is_likely(&self.program) || Lookup::is_likely(&self.program)) {
            (Some(_), _) => 0.0,
            (None, true) => 20.0 * self.cols as f64,
            (None, false) => 2.0 * self.rows as f64 * self.cols as f64,
        }
    }

    fn choose_form(&self, set: InstructionSet) -> Result<Form> {
        if self.compares_ends() {
            return Ok(Form::Identity);
        }
        let (size, depth) = ((self.rows, self.cols), f64::from(self.depth));
        if let Some(lookup) = Lookup::new(set, &self.program, size, depth) {
            return Ok(Form::Lookup(lookup));
        }
        if self.shape.len() > 1
            && let Some(product) = Product::new(set, &self.program, &self.shape, self.cols, depth)?
        {
            return Ok(Form::Product(Box::new(product)));
        }
        let band = match NormalCore::recognise(set, &self.program, self.rows, self.cols) {
            Some(normal) => {
                let bounds = normal.bounds(set, depth);
                if let Some(panels) = normal.panels(&bounds) {
                    return Ok(match Geometric::new(set, &normal, &bounds, &panels)? {
                        Some(geometric) => Form::Geometric(geometric),
                        None => Form::Recurrence(normal.recurrence(set, &bounds, panels)?),
                    });
                }
                let reach = normal.reach(set, depth);
                Band::new(set, &self.program, size, f64::from(FULL_DEPTH), |col| reach[col].clone())?
            }
            None => Band::new(set, &self.program, size, depth, |_| 0..self.rows)?,
        };
        Ok(band.map_or(Form::Irregular, Form::Stored))
    }

    fn form(&self) -> &Form {
        match self.form.get() {
            Some(Ok(form)) => form,
            _ => unreachable!("a core is prepared before it is used"),
        }
    }

    /// Adds the core, or its transpose, times `weights` to `out`. Both are padded to whole blocks.
    pub fn apply(&self, set: InstructionSet, transposed: bool, weights: &[f64], out: &mut [f64]) {
        interrupt::count_work(self.rows.saturating_mul(self.cols));
        match (self.form(), transposed) {
            (Form::Geometric(core), false) => geometric::apply(core.set, core, weights, out),
            (Form::Geometric(core), true) => geometric::apply_transposed(core.set, core, weights, out),
            (Form::Recurrence(core), false) => normal::apply(core.set, core, weights, out),
            (Form::Recurrence(core), true) => normal::apply_transposed(core.set, core, weights, out),
            (Form::Stored(core), false) => band::apply(set, core, weights, out),
            (Form::Stored(core), true) => band::apply_transposed(set, core, weights, out),
            (Form::Product(core), false) => core.apply(set, weights, out),
            (Form::Product(core), true) => core.apply_transposed(set, weights, out),
            (Form::Lookup(core), false) => core.apply(set, weights, out),
            (Form::Lookup(core), true) => core.apply_transposed(set, weights, out),
            (Form::Identity, _) => sums::add_scaled(set, out, 1.0, weights),
            (Form::Seasons(steps), false) => seasons::apply(steps, Direction::Right, weights, out),
            (Form::Seasons(steps), true) => seasons::apply(steps, Direction::Left, weights, out),
            (Form::Irregular, _) => unreachable!("an irregular core is never applied"),
        }
    }

    /// The prepared core, if it is a lookup in one table.
    pub fn as_lookup(&self) -> Option<&Lookup> {
        if let Form::Lookup(lookup) = self.form() { Some(lookup) } else { None }
    }

    pub fn prefetch(&self) {
        match self.form() {
            Form::Geometric(core) => core.prefetch(),
            Form::Recurrence(core) => core.prefetch(),
            _ => {}
        }
    }

    /// The rows of a column that projection uses.
    pub fn reach(&self, col: usize) -> Range<usize> {
        let rows = match self.form() {
            Form::Geometric(core) => core.rows_of_panel(col / PANEL),
            Form::Recurrence(core) => core.rows_of_panel(col / PANEL),
            Form::Stored(core) => core.rows_of_panel(col / PANEL),
            Form::Product(core) => core.reach(col),
            Form::Identity => col..col + 1,
            Form::Lookup(_) | Form::Seasons(_) | Form::Irregular => 0..self.rows,
        };
        rows.start.min(self.rows)..rows.end.min(self.rows)
    }

    /// Writes the rows of a column that projection uses, as it uses them, to the start of `out`.
    pub fn column(&self, runner: &mut Runner, col: usize, out: &mut [f64]) {
        match self.form() {
            Form::Product(core) => core.column(col, out),
            Form::Seasons(steps) => {
                let individual: Vec<f64> = (0..self.cols).map(|cell| f64::from(cell == col)).collect();
                out[..self.rows].fill(0.0);
                seasons::apply(steps, Direction::Right, &individual, out);
            }
            Form::Lookup(core) => core.column(col, out),
            _ => runner.column(col, self.reach(col), out),
        }
    }

    /// About how many cells one `apply()` visits.
    pub fn cells(&self) -> usize {
        match self.form() {
            Form::Product(core) => core.cells(),
            Form::Lookup(core) => core.cells(),
            Form::Seasons(steps) => steps.iter().map(Projection::cells).sum(),
            _ => self.reach(self.cols / 2).len().max(1) * self.cols,
        }
    }
}
