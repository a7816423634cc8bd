//! The reverse pass through what varies along both axes. Each column is computed again, on the rows
//! that matter, and is then run backward.

use super::Reverse;
use crate::builder::factor::Role;
use crate::field::Field;
use crate::graph::NodeId;
use crate::interrupt;
use crate::kernel::{CellProgram, Core, Instruction};
use crate::ops::{MAX_OPERANDS, Operand};
use crate::simd::sums;
use std::ops::Range;
use std::sync::Arc;

/// A core is swept once it has been given so many pairs of vectors, which then still fit in the cache.
const MOST_PAIRS: usize = 64;

/// All the cores of a stage are swept once their pairs hold so many numbers.
const MOST_HELD: usize = 1 << 21;

/// The adjoint of a core, as a sum of products `v w'`. One sweep of the cells serves them all.
pub(super) struct CoreAdjoint {
    core: Arc<Core>,
    tape: Arc<Tape>,
    /// Each `v` and then its `w`, end to end.
    pairs: Vec<f64>,
}

/// A cell program, with what the reverse pass must know of each instruction.
pub(super) struct Tape {
    program: CellProgram,
    nodes: Vec<Option<NodeId>>,
    is_active: Vec<bool>,
    is_exact: Vec<bool>,
    /// Whether the rows that projection leaves out can be left out here too.
    fades: bool,
}

/// A column of values and a column of adjoints for each instruction.
pub(super) struct Room {
    values: Vec<Vec<f64>>,
    adjoints: Vec<Vec<f64>>,
    share: Vec<f64>,
}

impl Tape {
    pub fn room(&self, rows: usize) -> Room {
        let columns = vec![vec![0.0; rows]; self.nodes.len()];
        Room { values: columns.clone(), adjoints: columns, share: vec![0.0; rows] }
    }

    fn operands<'a>(
        &'a self,
        positions: &[usize],
        values: &'a [Vec<f64>],
        col: usize,
        rows: &Range<usize>,
    ) -> [Operand<'a>; MAX_OPERANDS] {
        let mut operands = [Operand::Same(0.0); MAX_OPERANDS];
        for (operand, &position) in operands.iter_mut().zip(positions) {
            *operand = match &self.program.instructions()[position] {
                Instruction::Load(field) => field.in_column(col, rows.start, rows.len()),
                _ => Operand::Each(&values[position][..rows.len()]),
            };
        }
        operands
    }
}

impl Reverse<'_> {
    pub(super) fn tape(&self, factors: &[(NodeId, Role)]) -> Tape {
        let (program, positions) = self.builder.program_and_positions(factors);
        let mut nodes = vec![None; program.instructions().len()];
        positions.into_iter().for_each(|(node, position)| nodes[position] = Some(node));
        let mut is_active: Vec<bool> = Vec::new();
        for (instruction, node) in program.instructions().iter().zip(&nodes) {
            is_active.push(match instruction {
                Instruction::Load(_) | Instruction::Lookup(..) => {
                    node.is_some_and(|node| self.adjoints.is_active[node.0])
                }
                Instruction::Apply(_, operands) => operands.iter().any(|&operand| is_active[operand]),
            });
        }
        let graph = &self.builder.plan.graph;
        let is_exact = nodes.iter().map(|node| node.is_some_and(|node| graph.facts(node).exact)).collect();
        let fades = factors.iter().all(|&(node, _)| self.fades(node));
        Tape { program, nodes, is_active, is_exact, fades }
    }

    /// The stage of the core that has these factors, and its position there.
    pub(super) fn core_place(&mut self, core: &Arc<Core>, factors: &[(NodeId, Role)]) -> (usize, usize) {
        let stage = factors.iter().map(|&(node, _)| self.stage_of(node)).max().unwrap_or_default();
        let own = &mut self.adjoints.stages[stage];
        let count = own.cores.len();
        let position = *own.positions.entry(Arc::as_ptr(core) as usize).or_insert(count);
        if position == count {
            let adjoint = CoreAdjoint { core: core.clone(), tape: Arc::new(self.tape(factors)), pairs: Vec::new() };
            self.adjoints.stages[stage].cores.push(adjoint);
        }
        (stage, position)
    }

    pub(super) fn add_to_core(&mut self, (stage, position): (usize, usize), v: &[f64], w: &[f64]) {
        let own = &mut self.adjoints.stages[stage];
        let pairs = &mut own.cores[position].pairs;
        if pairs.is_empty() {
            own.waiting_cores.push(position);
        }
        pairs.extend(v.iter().chain(w));
        own.held += v.len() + w.len();
        if pairs.len() >= MOST_PAIRS * (v.len() + w.len()) || own.held > MOST_HELD {
            self.sweep_cores(stage);
        }
    }

    /// Passes the adjoints of a stage's cores on to the terms that they are computed from.
    pub(super) fn sweep_cores(&mut self, stage: usize) {
        self.adjoints.stages[stage].held = 0;
        while let Some(position) = self.adjoints.stages[stage].waiting_cores.pop() {
            let own = &mut self.adjoints.stages[stage].cores[position];
            let (core, tape, pairs) = (own.core.clone(), own.tape.clone(), std::mem::take(&mut own.pairs));
            let (mut room, mut column) = (tape.room(core.rows), vec![0.0; core.rows]);
            for col in 0..core.cols {
                let rows = if tape.fades { core.reach(col) } else { 0..core.rows };
                let (column, mut is_weighed) = (&mut column[..rows.len()], false);
                column.fill(0.0);
                for pair in pairs.chunks(core.rows + core.cols).filter(|pair| pair[core.rows + col] != 0.0) {
                    sums::add_scaled(self.builder.set, column, pair[core.rows + col], &pair[rows.clone()]);
                    is_weighed = true;
                }
                if is_weighed && !rows.is_empty() {
                    self.run_column(&tape, &mut room, col, rows, column, 1.0);
                }
            }
        }
    }

    /// Gives the cells C the adjoint `v w'`, and returns `v' C w`.
    pub(super) fn sweep(&mut self, tape: &Tape, v: &[f64], w: &[f64]) -> f64 {
        let (mut room, mut total) = (tape.room(v.len()), 0.0);
        for (col, &weight) in w.iter().enumerate() {
            self.run_column(tape, &mut room, col, 0..v.len(), v, weight);
            total += weight * sums::dot(self.builder.set, v, &room.values[tape.nodes.len() - 1]);
        }
        total
    }

    /// Computes some rows of a column, and gives them the adjoint `v` times `weight`.
    pub(super) fn run_column(
        &mut self,
        tape: &Tape,
        room: &mut Room,
        col: usize,
        rows: Range<usize>,
        v: &[f64],
        weight: f64,
    ) {
        let (set, count, last) = (self.builder.set, rows.len(), tape.nodes.len() - 1);
        interrupt::count_work(count * tape.nodes.len());
        for (position, instruction) in tape.program.instructions().iter().enumerate() {
            let (earlier, own) = room.values.split_at_mut(position);
            match instruction {
                Instruction::Apply(..) | Instruction::Lookup(..) => {
                    let sources = instruction.operands();
                    let operands = tape.operands(sources, earlier, col, &rows);
                    instruction.apply(set, &operands[..sources.len()], tape.is_exact[position], &mut own[0][..count]);
                    room.adjoints[position][..count].fill(0.0);
                }
                Instruction::Load(field) if position == last => {
                    field.in_column(col, rows.start, count).copy_to(&mut own[0][..count]);
                }
                Instruction::Load(_) => {}
            }
        }
        if weight != 0.0 && tape.is_active[last] {
            room.share.iter_mut().zip(v).for_each(|(share, v)| *share = v * weight);
            self.receive(tape, room, last, col, &rows);
            self.run_backward(tape, room, col, &rows);
        }
    }

    fn run_backward(&mut self, tape: &Tape, room: &mut Room, col: usize, rows: &Range<usize>) {
        let count = rows.len();
        for (position, instruction) in tape.program.instructions().iter().enumerate().rev() {
            if let (Instruction::Lookup(table, index), true) = (instruction, tape.is_active[position]) {
                let (places, mut by_table) =
                    (tape.operands(&[*index], &room.values, col, rows)[0], vec![0.0; table.len()]);
                (0..count).for_each(|row| by_table[places.at(row) as usize] += room.adjoints[position][row]);
                let node = tape.nodes[position].expect("a lookup has its node");
                self.add(self.builder.plan.graph.node(node).operands[0], 0, &by_table);
            }
            let Instruction::Apply(op, sources) = instruction else { continue };
            for (which, &source) in sources.iter().enumerate().filter(|(_, source)| tape.is_active[**source]) {
                let operands = tape.operands(sources, &room.values, col, rows);
                let (values, adjoint) = (&room.values[position][..count], &room.adjoints[position][..count]);
                op.pull(self.builder.set, which, &operands[..sources.len()], values, adjoint, &mut room.share[..count]);
                self.receive(tape, room, source, col, rows);
            }
        }
    }

    /// Adds the room's share to the adjoint of an instruction.
    fn receive(&mut self, tape: &Tape, room: &mut Room, position: usize, col: usize, rows: &Range<usize>) {
        let (set, share) = (self.builder.set, &room.share[..rows.len()]);
        match (&tape.program.instructions()[position], tape.nodes[position]) {
            (Instruction::Load(Field::Target(_)), Some(node)) => self.add(node, rows.start, share),
            (Instruction::Load(_), Some(node)) => self.add(node, col, &[sums::total(set, share)]),
            _ => sums::add_scaled(set, &mut room.adjoints[position], 1.0, share),
        }
    }
}
