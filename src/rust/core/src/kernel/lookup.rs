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
    /// One for each run of cells. On a flattened mesh, a trait after the first stays the same over a run.
    each: Vec<u32>,
    run: usize,
    span: Range<usize>,
}

impl Offsets {
    fn new(values: &[f64]) -> Self {
        let first = values.iter().take_while(|value| **value == values[0]).count().max(1);
        // Without a branch for each cell, this is done in vectors.
        let is_run = |run: &[f64]| run.iter().fold(run.len() == first, |is_same, own| is_same & (*own == run[0]));
        let run = if first > 1 && values.chunks(first).all(is_run) { first } else { 1 };
        let each: Vec<u32> = values.iter().step_by(run).map(|&value| value as u32).collect();
        let (least, most) = each.iter().fold((u32::MAX, 0), |(least, most), &own| (least.min(own), most.max(own)));
        Self { each, run, span: least as usize..most as usize + 1 }
    }

    /// The sum of the weights at each offset.
    fn totals(&self, set: InstructionSet, weights: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; self.span.end];
        for (&offset, run) in self.each.iter().zip(weights.chunks(self.run)) {
            totals[offset as usize] += if self.run == 1 { run[0] } else { sums::rough_total(set, run) };
        }
        totals
    }

    /// Adds to each cell the value at its offset.
    fn spread(&self, out: &mut [f64], mut value_at: impl FnMut(usize) -> f64) {
        for (&offset, run) in self.each.iter().zip(out.chunks_mut(self.run)) {
            let value = value_at(offset as usize);
            run.iter_mut().for_each(|out| *out += value);
        }
    }

    fn cells(&self) -> usize {
        self.each.len() * self.run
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
        let col = self.cols.each[col / self.cols.run] as usize;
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
        let mut column = [9.0; 6];
        core.column(1, &mut column);
        assert_eq!(column, std::array::from_fn(|i| program.at(i, 1)));
        assert_eq!(right, std::array::from_fn(|i| (0..4).map(|j| program.at(i, j) * weights[j]).sum::<f64>()));
        assert_eq!(left, std::array::from_fn(|j| (0..6).map(|i| program.at(i, j) * weights[i]).sum::<f64>()));
    }
}
