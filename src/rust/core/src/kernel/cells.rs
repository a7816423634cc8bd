//! The part of a kernel that varies along both axes, as a short program over evaluated fields. It
//! runs down one column at a time, in tiles that stay in the cache.

use crate::data::Vector;
use crate::field::Field;
use crate::interrupt;
use crate::ops::{LogSizes, MAX_OPERANDS, Op, Operand};
use crate::simd::{Aligned, InstructionSet};
use crate::stats::Family;
use std::ops::Range;

const TILE: usize = 256;

#[derive(Clone, Debug, PartialEq)]
pub enum Instruction {
    Load(Field),
    /// The operands are earlier instructions.
    Apply(Op, Vec<usize>),
    /// The element of a table whose position, from zero, is the value of an earlier instruction.
    Lookup(Vector, usize),
}

impl Instruction {
    pub fn operands(&self) -> &[usize] {
        match self {
            Self::Load(_) => &[],
            Self::Apply(_, operands) => operands,
            Self::Lookup(_, index) => std::slice::from_ref(index),
        }
    }

    /// Writes some cells of an instruction that is no load, given those of its operands.
    pub fn apply(&self, set: InstructionSet, operands: &[Operand], exact: bool, out: &mut [f64]) {
        match self {
            Self::Apply(op, _) => op.apply(set, operands, exact, out),
            Self::Lookup(table, _) => {
                out.iter_mut().enumerate().for_each(|(i, out)| *out = element(table, operands[0].at(i)));
            }
            Self::Load(_) => unreachable!("a load is read in place"),
        }
    }
}

fn element(table: &[f64], position: f64) -> f64 {
    table.get(position as usize).copied().unwrap_or(f64::NAN)
}

/// The value of the program is that of its last instruction.
#[derive(Clone, Debug, PartialEq)]
pub struct CellProgram {
    instructions: Vec<Instruction>,
    /// Whether each instruction leads to a comparison or a rounding.
    exact: Vec<bool>,
}

impl CellProgram {
    pub fn new(instructions: Vec<Instruction>) -> Self {
        let mut exact = vec![false; instructions.len()];
        for (position, instruction) in instructions.iter().enumerate().rev() {
            if let Instruction::Apply(op, operands) = instruction
                && (exact[position] || op.can_jump())
            {
                operands.iter().for_each(|&operand| exact[operand] = true);
            }
        }
        Self { instructions, exact }
    }

    /// A program read from a file, or `None` if it could not run on a kernel of this size.
    pub fn checked(instructions: Vec<Instruction>, rows: usize, cols: usize) -> Option<Self> {
        let is_sound = |(position, instruction): (usize, &Instruction)| match instruction {
            Instruction::Load(field) => field.covers(rows, cols),
            Instruction::Apply(op, operands) => operands.len() == op.arity() && operands.iter().all(|&i| i < position),
            Instruction::Lookup(_, index) => *index < position,
        };
        (!instructions.is_empty() && instructions.iter().enumerate().all(is_sound)).then(|| Self::new(instructions))
    }

    pub fn instructions(&self) -> &[Instruction] {
        &self.instructions
    }

    pub fn runner(&self, set: InstructionSet) -> Runner<'_> {
        let logs = |instruction: &Instruction| match instruction {
            Instruction::Apply(Op::Density { family: Family::LogNormal, log: false }, operands) => {
                match &self.instructions[operands[0]] {
                    Instruction::Load(Field::Target(sizes)) => Some(LogSizes::new(set, sizes)),
                    _ => None,
                }
            }
            _ => None,
        };
        Runner {
            program: self,
            set,
            logs: self.instructions.iter().map(logs).collect(),
            tiles: Aligned::zeros(TILE * (self.instructions.len() - 1)),
        }
    }

    pub fn at(&self, row: usize, col: usize) -> f64 {
        let mut values: Vec<f64> = Vec::with_capacity(self.instructions.len());
        for instruction in &self.instructions {
            values.push(match instruction {
                Instruction::Load(field) => field.at(row, col),
                Instruction::Apply(op, operands) => op.scalar(&operands.iter().map(|&i| values[i]).collect::<Vec<_>>()),
                Instruction::Lookup(table, index) => element(table, values[*index]),
            });
        }
        values[values.len() - 1]
    }

    /// One row, which is one column of the transposed program.
    pub fn row(&self, set: InstructionSet, row: usize, cols: usize) -> Vec<f64> {
        let transpose = |instruction: &Instruction| match instruction {
            Instruction::Load(field) => {
                Instruction::Load(Field::Target((0..cols).map(|col| field.at(row, col)).collect::<Vec<_>>().into()))
            }
            other => other.clone(),
        };
        let transposed =
            Self { instructions: self.instructions.iter().map(transpose).collect(), exact: self.exact.clone() };
        let mut values = vec![0.0; cols];
        transposed.runner(set).column(0, 0..cols, &mut values);
        values
    }
}

/// A program with room for its intermediate values.
pub struct Runner<'a> {
    program: &'a CellProgram,
    set: InstructionSet,
    /// For each log-normal density down the rows, the part that every column shares.
    logs: Vec<Option<LogSizes>>,
    tiles: Aligned,
}

impl Runner<'_> {
    /// Writes some rows of one column to the start of `out`.
    pub fn column(&mut self, col: usize, rows: Range<usize>, out: &mut [f64]) {
        interrupt::count_work(rows.len() * self.program.instructions.len());
        for (tile, out) in out[..rows.len()].chunks_mut(TILE).enumerate() {
            self.tile(col, rows.start + tile * TILE, out);
        }
    }

    fn tile(&mut self, col: usize, first_row: usize, out: &mut [f64]) {
        let instructions = &self.program.instructions;
        let count = out.len();
        let last = instructions.len() - 1;
        for (position, instruction) in instructions.iter().enumerate() {
            let sources @ [_, ..] = instruction.operands() else { continue };
            let (earlier, own) = self.tiles.split_at_mut(position * TILE);
            let mut operands = [Operand::Same(0.0); MAX_OPERANDS];
            for (operand, &source) in operands.iter_mut().zip(sources) {
                *operand = match &instructions[source] {
                    Instruction::Load(field) => field.in_column(col, first_row, count),
                    _ => Operand::Each(&earlier[source * TILE..][..count]),
                };
            }
            let result = if position == last { &mut *out } else { &mut own[..count] };
            let exact = self.program.exact[position];
            let logs = self.logs[position].as_ref().filter(|_| !exact);
            if !logs.is_some_and(|logs| logs.density(self.set, first_row, operands[1], operands[2], result)) {
                instruction.apply(self.set, &operands[..sources.len()], exact, result);
            }
        }
        if let Instruction::Load(field) = &instructions[last] {
            field.in_column(col, first_row, count).copy_to(out);
        }
    }
}
