//! A core that is a product over the traits of its destination, such as growth in size times change
//! in quality. Each factor is held over its own trait's cells, and only for its distinct columns.
//!
//! The columns are sorted into classes, within which only one factor differs. A step sums that factor
//! over each class, and a matrix product then spreads the sums over the other traits.

use super::cells::{CellProgram, Instruction};
use crate::error::Result;
use crate::field::Field;
use crate::interrupt;
use crate::memory::reserve;
use crate::ops::{Binary, Op};
use crate::simd::{InstructionSet, sums};
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rustc_hash::FxHashMap;
use std::hash::Hash;
use std::ops::Range;
use std::sync::Arc;

/// Classes enter a matrix product this many at a time, which bounds the working memory.
const BATCH: usize = 256;

/// Smaller entries become zero: their products would be subnormal, which is slow.
const SMALLEST: f64 = 1e-290;

/// One trait of a flattened mesh.
#[derive(Clone, Copy, Debug)]
struct Axis {
    cells: usize,
    stride: usize,
}

impl Axis {
    fn position(self, row: usize) -> usize {
        row / self.stride % self.cells
    }

    fn changes(self, values: &[f64]) -> bool {
        let at_start = |row: usize| values[row - self.position(row) * self.stride];
        values.iter().enumerate().any(|(row, value)| value.to_bits() != at_start(row).to_bits())
    }
}

#[derive(Debug)]
struct Factor {
    axis: Axis,
    /// For each column of the core, its position among the distinct ones.
    kinds: Vec<usize>,
    /// The rows that each distinct column keeps, and where their values start.
    columns: Vec<(Range<usize>, usize)>,
    values: Vec<f64>,
}

#[derive(Debug)]
pub struct Product {
    /// The factor with the most distinct columns.
    inner: Factor,
    outer: Vec<Factor>,
    /// The columns that agree in every outer factor.
    classes: Vec<Vec<usize>>,
    /// The first row of each combination of the outer traits' cells.
    starts: Vec<usize>,
}

/// Numbers the distinct keys, and gives the number of each and the first position of each number.
fn classify<K: Hash + Eq>(keys: impl Iterator<Item = K>) -> (Vec<usize>, Vec<usize>) {
    let (mut known, mut firsts) = (FxHashMap::default(), Vec::new());
    let number = |(position, key)| {
        *known.entry(key).or_insert_with(|| {
            firsts.push(position);
            firsts.len() - 1
        })
    };
    (keys.enumerate().map(number).collect(), firsts)
}

/// For each trait, the instructions that multiply or divide its factor. `None` if any mixes traits.
fn separate(instructions: &[Instruction], axes: &[Axis], rows: usize) -> Option<Vec<Vec<(usize, Binary)>>> {
    let mut varies: Vec<Vec<bool>> = Vec::new();
    for instruction in instructions {
        let along = |(position, axis): (usize, &Axis)| match instruction {
            Instruction::Load(Field::Target(values)) => axis.changes(&values[..rows]),
            Instruction::Load(field) => matches!(field, Field::Cell { .. }),
            _ => instruction.operands().iter().any(|&operand| varies[operand][position]),
        };
        varies.push(axes.iter().enumerate().map(along).collect());
    }
    let (mut factors, mut waiting) = (vec![Vec::new(); axes.len()], vec![(instructions.len() - 1, Binary::Multiply)]);
    while let Some((position, role)) = waiting.pop() {
        let along: Vec<usize> = (0..axes.len()).filter(|&axis| varies[position][axis]).collect();
        match &instructions[position] {
            _ if along.len() < 2 => factors[along.first().copied().unwrap_or(0)].push((position, role)),
            Instruction::Apply(Op::Binary(op @ (Binary::Multiply | Binary::Divide)), sides) => {
                let second = if *op == role { Binary::Multiply } else { Binary::Divide };
                waiting.extend([(sides[0], role), (sides[1], second)]);
            }
            _ => return None,
        }
    }
    Some(factors)
}

/// The program of one factor, whose rows are the cells of its trait.
fn restrict(instructions: &[Instruction], members: &[(usize, Binary)], axis: Axis) -> CellProgram {
    let mut is_used = vec![false; instructions.len()];
    members.iter().for_each(|&(position, _)| is_used[position] = true);
    for (position, instruction) in instructions.iter().enumerate().rev() {
        if is_used[position] {
            instruction.operands().iter().for_each(|&operand| is_used[operand] = true);
        }
    }
    let one = Instruction::Load(Field::Scalar(1.0));
    let own = |(instruction, is_used): (&Instruction, bool)| match instruction {
        _ if !is_used => one.clone(),
        Instruction::Load(Field::Target(values)) => {
            Instruction::Load(Field::Target(Arc::new((0..axis.cells).map(|cell| values[cell * axis.stride]).collect())))
        }
        other => other.clone(),
    };
    let mut program: Vec<Instruction> = instructions.iter().zip(is_used).map(own).chain([one.clone()]).collect();
    for &(position, role) in members {
        program.push(Instruction::Apply(role.into(), vec![program.len() - 1, position]));
    }
    CellProgram::new(program)
}

impl Factor {
    /// `None` if an entry is negative or not finite.
    fn new(set: InstructionSet, program: &CellProgram, axis: Axis, cols: usize, depth: f64) -> Result<Option<Self>> {
        let inputs = |col: usize| -> Vec<u64> {
            let input = |instruction: &Instruction| match instruction {
                Instruction::Load(Field::Source(values)) => Some(values[col].to_bits()),
                _ => None,
            };
            program.instructions().iter().filter_map(input).collect()
        };
        let (kinds, firsts) = classify((0..cols).map(inputs));
        let mut values = reserve(firsts.len().saturating_mul(axis.cells), "a kernel")?;
        let (mut runner, mut column, mut columns) = (program.runner(set), vec![0.0; axis.cells], Vec::new());
        for col in firsts {
            runner.column(col, 0..axis.cells, &mut column);
            let Some(largest) = sums::largest_if_regular(set, &column) else { return Ok(None) };
            let rows = sums::span_above(&column, (largest * (-depth).exp()).max(SMALLEST));
            columns.push((rows.clone(), values.len()));
            values.extend(column[rows].iter().map(|&value| if value > SMALLEST { value } else { 0.0 }));
        }
        Ok(Some(Self { axis, kinds, columns, values }))
    }

    fn column(&self, col: usize) -> (Range<usize>, &[f64]) {
        let (rows, start) = &self.columns[self.kinds[col]];
        (rows.clone(), &self.values[*start..][..rows.len()])
    }
}

impl Product {
    /// `shape` has the cells of each trait. `None` unless the core is a product of regular factors.
    pub fn new(
        set: InstructionSet,
        program: &CellProgram,
        shape: &[usize],
        cols: usize,
        depth: f64,
    ) -> Result<Option<Self>> {
        let axis = |stride: &mut usize, &cells: &usize| {
            Some(Axis { cells, stride: std::mem::replace(stride, *stride * cells) })
        };
        let (axes, rows): (Vec<Axis>, usize) = (shape.iter().scan(1, axis).collect(), shape.iter().product());
        let Some(members) = separate(program.instructions(), &axes, rows) else { return Ok(None) };
        let mut outer = Vec::new();
        for (members, &axis) in members.iter().zip(&axes) {
            let own = restrict(program.instructions(), members, axis);
            let Some(factor) = Factor::new(set, &own, axis, cols, depth)? else { return Ok(None) };
            outer.push(factor);
        }
        let inner = outer.remove((0..outer.len()).max_by_key(|&i| outer[i].columns.len()).expect("there are traits"));
        let (kinds, firsts) = classify((0..cols).map(|col| outer.iter().map(|f| f.kinds[col]).collect::<Vec<_>>()));
        let mut classes = vec![Vec::new(); firsts.len()];
        kinds.into_iter().enumerate().for_each(|(col, class)| classes[class].push(col));
        let starts = (0..rows).filter(|&row| inner.axis.position(row) == 0).collect();
        Ok(Some(Self { inner, outer, classes, starts }))
    }

    /// The product of the outer factors, with a column for each class.
    fn spreads(&self, set: InstructionSet, classes: &[Vec<usize>]) -> Vec<f64> {
        let mut spreads = Vec::with_capacity(self.starts.len() * classes.len());
        for class in classes {
            let extend = |earlier: Vec<f64>, factor: &Factor| {
                let (rows, values) = factor.column(class[0]);
                let mut product = vec![0.0; earlier.len() * factor.axis.cells];
                match earlier[..] {
                    [scale] => sums::add_scaled(set, &mut product[rows], scale, values),
                    _ => (product.chunks_mut(earlier.len()).skip(rows.start).zip(values))
                        .for_each(|(part, &value)| sums::add_scaled(set, part, value, &earlier)),
                }
                product
            };
            spreads.extend(self.outer.iter().fold(vec![1.0], extend));
        }
        spreads
    }

    /// The core's rows, as they stand in a matrix with a row for each cell of the inner trait.
    fn rows(&self) -> impl Iterator<Item = usize> {
        let Axis { cells, stride } = self.inner.axis;
        self.starts.iter().flat_map(move |start| (0..cells).map(move |cell| start + cell * stride))
    }

    /// Adds `scale` times `values` to the cells of the inner trait, at one combination of the outer traits' cells.
    fn add_along_inner(&self, set: InstructionSet, out: &mut [f64], outer: usize, scale: f64, values: &[f64]) {
        let out = &mut out[self.starts[outer]..];
        match self.inner.axis.stride {
            1 => sums::add_scaled(set, out, scale, values),
            stride => out.iter_mut().step_by(stride).zip(values).for_each(|(out, value)| *out += scale * value),
        }
    }

    /// The one outer factor, if it moves each column to a single cell, as a trait that is kept does.
    fn kept_trait(&self) -> Option<&Factor> {
        let [only] = &self.outer[..] else { return None };
        only.columns.iter().all(|(rows, _)| rows.len() <= 1).then_some(only)
    }

    /// The inner factor times the `weights` of each class.
    fn inner_totals(&self, set: InstructionSet, classes: &[Vec<usize>], weights: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; self.inner.axis.cells * classes.len()];
        for (class, total) in classes.iter().zip(totals.chunks_mut(self.inner.axis.cells)) {
            for &col in class {
                let (rows, values) = self.inner.column(col);
                sums::add_scaled(set, &mut total[rows], weights[col], values);
            }
        }
        totals
    }

    /// Adds the core times `weights` to `out`.
    pub fn apply(&self, set: InstructionSet, weights: &[f64], out: &mut [f64]) {
        let (height, width) = (self.inner.axis.cells, self.starts.len());
        if let Some(kept) = self.kept_trait() {
            for classes in self.classes.chunks(BATCH) {
                for (class, total) in classes.iter().zip(self.inner_totals(set, classes, weights).chunks(height)) {
                    let (rows, values) = kept.column(class[0]);
                    rows.zip(values).for_each(|(row, &value)| self.add_along_inner(set, out, row, value, total));
                }
            }
            return;
        }
        let mut arrivals = vec![0.0; height * width];
        for classes in self.classes.chunks(BATCH) {
            matmul(
                MatMut::from_column_major_slice_mut(&mut arrivals, height, width),
                Accum::Add,
                MatRef::from_column_major_slice(&self.inner_totals(set, classes, weights), height, classes.len()),
                MatRef::from_column_major_slice(&self.spreads(set, classes), width, classes.len()).transpose(),
                1.0,
                Par::Seq,
            );
        }
        arrivals.chunks(height).enumerate().for_each(|(outer, own)| self.add_along_inner(set, out, outer, 1.0, own));
    }

    /// Adds the transposed core times `weights` to `out`.
    pub fn apply_transposed(&self, set: InstructionSet, weights: &[f64], out: &mut [f64]) {
        let (height, width) = (self.inner.axis.cells, self.starts.len());
        let weights: Vec<f64> = self.rows().map(|row| weights[row]).collect();
        for classes in self.classes.chunks(BATCH) {
            let mut expected = vec![0.0; height * classes.len()];
            matmul(
                MatMut::from_column_major_slice_mut(&mut expected, height, classes.len()),
                Accum::Replace,
                MatRef::from_column_major_slice(&weights, height, width),
                MatRef::from_column_major_slice(&self.spreads(set, classes), width, classes.len()),
                1.0,
                Par::Seq,
            );
            for (class, expected) in classes.iter().zip(expected.chunks(height)) {
                for &col in class {
                    let (rows, values) = self.inner.column(col);
                    out[col] += sums::dot(set, values, &expected[rows]);
                }
            }
        }
    }

    /// From the first row of a column that is not left out, to the last.
    pub fn reach(&self, col: usize) -> Range<usize> {
        let mut reach = 0..1;
        for factor in self.outer.iter().chain([&self.inner]) {
            let (rows, stride) = (factor.column(col).0, factor.axis.stride);
            if rows.is_empty() {
                return 0..0;
            }
            reach = reach.start + rows.start * stride..reach.end + (rows.end - 1) * stride;
        }
        reach
    }

    /// Writes the rows within a column's reach to the start of `out`. Those that a factor leaves out are zero.
    pub fn column(&self, col: usize, out: &mut [f64]) {
        let reach = self.reach(col);
        interrupt::count_work(reach.len());
        out[..reach.len()].fill(1.0);
        for factor in self.outer.iter().chain([&self.inner]) {
            let (rows, values) = factor.column(col);
            for (row, entry) in reach.clone().zip(&mut *out) {
                *entry *= values.get(factor.axis.position(row).wrapping_sub(rows.start)).unwrap_or(&0.0);
            }
        }
    }

    /// About how many multiplications one `apply()` takes.
    pub fn cells(&self) -> usize {
        let Factor { axis, kinds, columns, values } = &self.inner;
        kinds.len() * (values.len() / columns.len() + 50) + self.classes.len() * self.starts.len() * axis.cells
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHAPE: [usize; 3] = [3, 4, 5];
    const COLS: usize = 300;

    /// `a · b / c`, or with `Add`, `(a + b) / c`. Each is a function of one trait and of the column.
    fn program(joint: Binary, periods: [usize; 3]) -> CellProgram {
        let (mut instructions, mut stride) = (Vec::new(), 1);
        for (cells, period) in SHAPE.into_iter().zip(periods) {
            let load = |field: fn(_) -> Field, count: usize, stride: usize, period: usize| {
                Instruction::Load(field(Arc::new((0..count).map(|i| (1 + i / stride % period) as f64).collect())))
            };
            let first = instructions.len();
            instructions.extend([load(Field::Target, 60, stride, cells), load(Field::Source, COLS, 1, period)]);
            instructions.push(Instruction::Apply(Binary::Add.into(), vec![first, first + 1]));
            stride *= cells;
        }
        instructions.push(Instruction::Apply(joint.into(), vec![2, 5]));
        instructions.push(Instruction::Apply(Binary::Divide.into(), vec![9, 8]));
        CellProgram::new(instructions)
    }

    #[test]
    fn agrees_with_its_program_whichever_factor_is_inner() {
        let set = InstructionSet::fastest();
        for periods in [[COLS, 7, 1], [2, COLS, 299], [3, 2, COLS]] {
            let program = program(Binary::Multiply, periods);
            let product = Product::new(set, &program, &SHAPE, COLS, 46.0).unwrap().unwrap();
            let weights: Vec<f64> = (0..COLS).map(|i| 1.0 / (1 + i) as f64).collect();
            let (mut right, mut left) = (vec![0.0; 60], vec![0.0; COLS]);
            product.apply(set, &weights, &mut right);
            product.apply_transposed(set, &weights, &mut left);
            for i in 0..60 {
                let by_row: f64 = (0..COLS).map(|col| program.at(i, col) * weights[col]).sum();
                let by_col: f64 = (0..60).map(|row| program.at(row, 5 * i) * weights[row]).sum();
                assert!((right[i] / by_row - 1.0).abs() < 1e-13 && (left[5 * i] / by_col - 1.0).abs() < 1e-13);
            }
            assert_eq!(product.reach(0), 0..60);
        }
    }

    #[test]
    fn a_kept_trait_agrees_with_its_program_in_either_order() {
        use Instruction::{Apply, Load};
        let (set, cells) = (InstructionSet::fastest(), 12 * 10);
        for (shape, strides) in [([12, 10], [1, 12]), ([10, 12], [10, 1])] {
            let along =
                |stride: usize, count: usize| Arc::new((0..cells).map(|i| (i / stride % count) as f64).collect());
            let (size, kept): (Arc<Vec<f64>>, _) = (along(strides[0], 12), along(strides[1], 10));
            let program = CellProgram::new(vec![
                Load(Field::Target(size.clone())),
                Load(Field::Source(size)),
                Apply(Binary::Add.into(), vec![0, 1]),
                Load(Field::Target(kept.clone())),
                Load(Field::Source(kept)),
                Apply(Binary::Equal.into(), vec![3, 4]),
                Apply(Binary::Multiply.into(), vec![2, 5]),
            ]);
            let product = Product::new(set, &program, &shape, cells, 46.0).unwrap().unwrap();
            assert!(product.kept_trait().is_some());
            let (weights, mut found): (Vec<f64>, _) = ((0..cells).map(|i| (i % 7) as f64).collect(), vec![0.0; cells]);
            product.apply(set, &weights, &mut found);
            let by_row = |row: usize| (0..cells).map(|col| program.at(row, col) * weights[col]).sum();
            assert_eq!(found, (0..cells).map(by_row).collect::<Vec<f64>>());
        }
    }

    #[test]
    fn a_sum_over_traits_is_no_product() {
        let found = Product::new(InstructionSet::fastest(), &program(Binary::Add, [2; 3]), &SHAPE, COLS, 46.0);
        assert!(found.unwrap().is_none());
    }
}
