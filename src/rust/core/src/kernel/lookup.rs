//! A core whose entry is an element of one table, at the sum of an offset for its row and one for its column. Rows, or
//! columns, with the same offset are taken together, so a product costs the distinct rows times the distinct columns.

use super::cells::{CellProgram, Instruction};
use crate::data::Vector;
use crate::field::Field;
use crate::ops::{Binary, Op};
use crate::simd::{InstructionSet, sums};
use std::ops::Range;

#[derive(Debug)]
pub struct Lookup {
    table: Vector,
    /// The part of the table that projection uses.
    kept: Range<usize>,
    rows: Offsets,
    cols: Offsets,
}

#[derive(Debug)]
struct Offsets {
    /// Each offset, and the neighbouring cells that have it. A trait after the first stays the same over many.
    runs: Vec<(usize, Range<usize>)>,
    span: Range<usize>,
}

impl Offsets {
    fn new(values: &[f64]) -> Self {
        let (mut runs, mut start) = (Vec::new(), 0);
        // On a flattened mesh every run is as long as the first, which can be checked without a branch for each cell.
        let usual = values.iter().take_while(|value| **value == values[0]).count().max(1);
        while let Some(&value) = values.get(start) {
            let whole = &values[start..values.len().min(start + usual)];
            let length =
                if whole.iter().fold(true, |is_same, own| is_same & (*own == value)) { whole.len() } else { 1 };
            runs.push((value as usize, start..start + length));
            start += length;
        }
        let (least, most) = runs.iter().fold((usize::MAX, 0), |(least, most), own| (least.min(own.0), most.max(own.0)));
        Self { runs, span: least..most + 1 }
    }

    fn at(&self, cell: usize) -> usize {
        self.runs[self.runs.partition_point(|(_, cells)| cells.end <= cell)].0
    }

    /// The sum of the weights at each offset.
    fn totals(&self, set: InstructionSet, weights: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; self.span.end];
        for (offset, cells) in &self.runs {
            totals[*offset] += match &weights[cells.clone()] {
                [only] => *only,
                several => sums::rough_total(set, several),
            };
        }
        totals
    }

    /// Adds to each cell the value at its offset.
    fn spread(&self, out: &mut [f64], mut value_at: impl FnMut(usize) -> f64) {
        for (offset, cells) in &self.runs {
            let value = value_at(*offset);
            out[cells.clone()].iter_mut().for_each(|out| *out += value);
        }
    }

    fn cells(&self) -> usize {
        self.runs.last().map_or(0, |(_, cells)| cells.end)
    }
}

impl Lookup {
    fn parts(program: &CellProgram) -> Option<[&Vector; 3]> {
        use Instruction::{Apply, Load};
        match program.instructions() {
            [
                Load(Field::Target(rows)),
                Load(Field::Source(cols)),
                Apply(Op::Binary(Binary::Add), sides),
                Instruction::Lookup(table, 2),
            ] if sides[..] == [0, 1] => Some([table, rows, cols]),
            _ => None,
        }
    }

    pub fn is_likely(program: &CellProgram) -> bool {
        Self::parts(program).is_some()
    }

    /// `None` for any other program, and if an entry is negative or not finite. Those at the ends of the table that are
    /// below exp(−`depth`) of its largest are left out.
    pub fn new(set: InstructionSet, program: &CellProgram, size: (usize, usize), depth: f64) -> Option<Self> {
        let [table, rows, cols] = Self::parts(program)?;
        let (rows, cols) = (Offsets::new(&rows[..size.0]), Offsets::new(&cols[..size.1]));
        (rows.span.end + cols.span.end <= table.len() + 1).then_some(())?;
        let least = sums::largest_if_regular(set, table)? * (-depth).exp();
        Some(Self { table: table.clone(), kept: sums::span_above(table, least), rows, cols })
    }

    /// The offsets of the columns that a row with this offset uses.
    fn reach(&self, row: usize) -> Range<usize> {
        let start = self.kept.start.saturating_sub(row).clamp(self.cols.span.start, self.cols.span.end);
        start..self.kept.end.saturating_sub(row).clamp(start, self.cols.span.end)
    }

    /// A column as projection uses it. A solver that factorises the kernel must have the very same entries.
    pub fn column(&self, col: usize, out: &mut [f64]) {
        let col = self.cols.at(col);
        out[..self.rows.cells()].fill(0.0);
        self.rows.spread(out, |row| if self.kept.contains(&(row + col)) { self.table[row + col] } else { 0.0 });
    }

    pub fn apply(&self, set: InstructionSet, weights: &[f64], out: &mut [f64]) {
        let (totals, mut by_offset) = (self.cols.totals(set, weights), vec![None; self.rows.span.end]);
        self.rows.spread(out, |row| {
            *by_offset[row].get_or_insert_with(|| {
                let cols = self.reach(row);
                sums::dot(set, &self.table[row..][cols.clone()], &totals[cols])
            })
        });
    }

    pub fn apply_transposed(&self, set: InstructionSet, weights: &[f64], out: &mut [f64]) {
        let mut by_offset = vec![0.0; self.cols.span.end];
        for (row, total) in self.rows.totals(set, weights).into_iter().enumerate().filter(|(_, total)| *total != 0.0) {
            let cols = self.reach(row);
            sums::add_scaled(set, &mut by_offset[cols.clone()], total, &self.table[row..][cols]);
        }
        self.cols.spread(out, |col| by_offset[col]);
    }

    /// The derivative of `v' core w` by each element of the table.
    pub fn pull(&self, set: InstructionSet, v: &[f64], w: &[f64]) -> Vec<f64> {
        let (cols, totals, mut by_table) =
            (self.cols.span.clone(), self.cols.totals(set, w), vec![0.0; self.table.len()]);
        for (row, total) in self.rows.totals(set, v).into_iter().enumerate().filter(|(_, total)| *total != 0.0) {
            sums::add_scaled(set, &mut by_table[row..][cols.clone()], total, &totals[cols.clone()]);
        }
        by_table
    }

    /// About how many multiplications one `apply()` takes.
    pub fn cells(&self) -> usize {
        self.rows.cells() + self.cols.cells() + self.rows.span.len() * self.cols.span.len().min(self.kept.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::Arc;

    #[test]
    fn agrees_with_its_program() {
        let set = InstructionSet::fastest();
        let program = CellProgram::new(vec![
            Instruction::Load(Field::Target(Arc::new(vec![0.0, 0.0, 2.0, 2.0, 4.0, 4.0]))),
            Instruction::Load(Field::Source(Arc::new(vec![3.0, 2.0, 1.0, 3.0]))),
            Instruction::Apply(Binary::Add.into(), vec![0, 1]),
            Instruction::Lookup(Arc::new(vec![0.0, 0.0, 1.0, 2.0, 4.0, 8.0, 0.0, 0.0]), 2),
        ]);
        let (core, weights) = (Lookup::new(set, &program, (6, 4), 46.0).unwrap(), [1.0, 3.0, -5.0, 7.0, 11.0, 13.0]);
        let (mut right, mut left) = ([0.0; 6], [0.0; 4]);
        core.apply(set, &weights, &mut right);
        core.apply_transposed(set, &weights, &mut left);
        assert_eq!(right, std::array::from_fn(|i| (0..4).map(|j| program.at(i, j) * weights[j]).sum::<f64>()));
        assert_eq!(left, std::array::from_fn(|j| (0..6).map(|i| program.at(i, j) * weights[i]).sum::<f64>()));
    }
}
