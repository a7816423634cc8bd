//! Solves with `shift · I − K`, by an LU factorisation that stores only the profile of the matrix.
//!
//! With K not negative, that is an M-matrix exactly when the shift exceeds the dominant eigenvalue.
//! It then needs no pivoting, and its solves add only positive numbers, so that even tiny entries of
//! an eigenvector are accurate. Otherwise some pivot is not positive, which brackets the eigenvalue.
//!
//! A term of rank one would fill the profile. It becomes one more unknown instead, its total flow,
//! which costs a single row and column, beside the states that it joins.

use crate::error::Result;
use crate::interrupt;
use crate::memory::reserve;
use crate::projection::{Direction, Group, Projection};
use crate::simd::{InstructionSet, sums};
use std::ops::Range;
use std::rc::Rc;

/// Where each row of L, and each column of U, starts.
pub struct Profile {
    states: usize,
    /// The place in the matrix of each state, and then of each flow.
    places: Vec<usize>,
    /// For each place.
    is_flow: Vec<bool>,
    first: [Vec<usize>; 2],
}

const LOWER: usize = 0;
const UPPER: usize = 1;

fn sources(group: &Group) -> impl Iterator<Item = Range<usize>> {
    group.sources.iter().map(|(from, source)| *from..from + source.len())
}

impl Profile {
    /// Reproduction fills the first rows, and costs less in the last, so both orders are tried.
    pub fn new(projection: &Projection) -> Self {
        let [forward, backward] = [false, true].map(|reversed| Self::in_order(projection, reversed));
        if backward.nanoseconds() < forward.nanoseconds() { backward } else { forward }
    }

    fn in_order(projection: &Projection, reversed: bool) -> Self {
        let mut profile = Self::arranged(projection, reversed);
        for (flow, group) in (profile.states..).zip(projection.groups.iter().filter(|group| group.core.is_none())) {
            let own = profile.place(flow);
            profile.first[UPPER][own] = profile.top(group.to.clone());
            profile.first[LOWER][own] = sources(group).map(|cells| profile.top(cells)).fold(own, usize::min);
        }
        for (group, core) in projection.groups.iter().filter_map(|group| Some((group, group.core.as_ref()?))) {
            for (from, _) in &group.sources {
                // Columns come in the order of their places, so rows that the last one reached are finish_entryd.
                let mut finish_entryd = 0..0;
                for col in (0..core.cols).map(|col| if reversed { core.cols - 1 - col } else { col }) {
                    let reach = core.reach(col);
                    interrupt::count_work(1);
                    let Some(last) = reach.clone().last() else { continue };
                    let [top, bottom] = [reach.start, last].map(|row| profile.place(group.to.start + row));
                    let (rows, col) = (top.min(bottom)..top.max(bottom) + 1, profile.place(from + col));
                    profile.first[UPPER][col] = profile.first[UPPER][col].min(rows.start);
                    for row in (rows.start..rows.end.min(finish_entryd.start))
                        .chain(rows.start.max(finish_entryd.end)..rows.end)
                    {
                        profile.first[LOWER][row] = col.min(profile.first[LOWER][row]);
                    }
                    finish_entryd = rows;
                }
            }
        }
        profile
    }

    /// An empty profile, with each flow just after the last state that it touches.
    fn arranged(projection: &Projection, reversed: bool) -> Self {
        let states = projection.size;
        let rank = |state: usize| if reversed { states - 1 - state } else { state };
        let last = |group: &Group| {
            let ends = sources(group).chain([group.to.clone()]).flat_map(|cells| [cells.start, cells.end - 1]);
            ends.map(rank).fold(0, usize::max)
        };
        let flows = projection.groups.iter().filter(|group| group.core.is_none()).map(last);
        let mut order: Vec<(usize, usize)> =
            (0..states).map(|own| (own, rank(own))).chain(flows.zip(states..)).collect();
        order.sort();
        let mut places = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &(_, unknown))| places[unknown] = place);
        let is_flow = order.iter().map(|&(_, unknown)| unknown >= states).collect();
        let starts: Vec<usize> = (0..order.len()).collect();
        Self { states, places, is_flow, first: [starts.clone(), starts] }
    }

    fn place(&self, unknown: usize) -> usize {
        self.places[unknown]
    }

    /// The first place that any of these states has.
    fn top(&self, cells: Range<usize>) -> usize {
        self.place(cells.start).min(self.place(cells.end - 1))
    }

    /// The entries of L and of U, beside the diagonal.
    fn entries(&self) -> [f64; 2] {
        self.first.each_ref().map(|firsts| firsts.iter().enumerate().map(|(i, first)| (i - first) as f64).sum())
    }

    /// A rough cost of one factorisation.
    pub fn nanoseconds(&self) -> f64 {
        let [lower, upper] = self.entries();
        (lower + upper) * (6.0 + 0.1 * lower.min(upper) / self.first[LOWER].len() as f64)
    }

    /// A rough cost of one solve with the factors.
    pub fn nanoseconds_to_solve(&self) -> f64 {
        0.3 * self.entries().iter().sum::<f64>() + 30.0 * self.places.len() as f64
    }
}

/// The rows of L and the columns of U, each from its first entry to the diagonal.
pub struct Skyline {
    profile: Rc<Profile>,
    set: InstructionSet,
    offsets: [Vec<usize>; 2],
    values: [Vec<f64>; 2],
    diagonal: Vec<f64>,
}

/// Memory is first touched in pieces of this many numbers, since a gigabyte takes about a second.
const PIECE: usize = 1 << 16;

impl Skyline {
    fn zeros(profile: &Rc<Profile>, set: InstructionSet) -> Result<Self> {
        let (offsets, diagonal) = ([vec![0], vec![0]], vec![0.0; profile.places.len()]);
        let mut skyline = Self { profile: profile.clone(), set, offsets, values: Default::default(), diagonal };
        for side in [LOWER, UPPER] {
            let mut count = 0;
            for (i, first) in profile.first[side].iter().enumerate() {
                count += i - first;
                skyline.offsets[side].push(count);
            }
            skyline.values[side] = reserve(count, "the factors of this slowly converging model")?;
            for start in (0..count).step_by(PIECE) {
                interrupt::count_work(PIECE);
                skyline.values[side].resize(count.min(start + PIECE), 0.0);
            }
        }
        Ok(skyline)
    }

    pub fn try_clone(&self) -> Result<Self> {
        let mut copy = Self::zeros(&self.profile, self.set)?;
        copy.values.iter_mut().zip(&self.values).for_each(|(copy, values)| copy.copy_from_slice(values));
        copy.diagonal.copy_from_slice(&self.diagonal);
        Ok(copy)
    }

    /// Holds −K.
    pub fn assemble(projection: &Projection, profile: &Rc<Profile>) -> Result<Self> {
        let mut matrix = Self::zeros(profile, projection.set)?;
        let mut flow = profile.states;
        for group in &projection.groups {
            let place = |row: usize| profile.place(group.to.start + row);
            let target = |row: usize| group.target.as_ref().map_or(1.0, |target| target[row]);
            let sources = group
                .sources
                .iter()
                .flat_map(|(from, source)| source.iter().enumerate().map(move |(col, &weight)| (from, col, weight)));
            if let Some(core) = &group.core {
                let mut runner = core.program.runner(projection.set);
                let mut column = vec![0.0; core.rows];
                for (from, col, weight) in sources {
                    core.column(&mut runner, col, &mut column);
                    for (row, value) in core.reach(col).zip(&column) {
                        *matrix.entry(place(row), profile.place(from + col)) -= target(row) * value * weight;
                    }
                }
            } else {
                let own = profile.place(flow);
                sources.for_each(|(from, col, weight)| *matrix.entry(own, profile.place(from + col)) -= weight);
                (0..group.to.len()).for_each(|row| *matrix.entry(place(row), own) -= target(row));
                matrix.diagonal[own] = 1.0;
                flow += 1;
            }
        }
        Ok(matrix)
    }

    fn entry(&mut self, row: usize, col: usize) -> &mut f64 {
        let (side, line, along) = match row.cmp(&col) {
            std::cmp::Ordering::Equal => return &mut self.diagonal[row],
            std::cmp::Ordering::Greater => (LOWER, row, col),
            std::cmp::Ordering::Less => (UPPER, col, row),
        };
        &mut self.values[side][self.offsets[side][line + 1] - (line - along)]
    }

    /// The entries of one row of L or column of U at the positions `start..end`.
    fn line(&self, side: usize, line: usize, start: usize, end: usize) -> &[f64] {
        &self.values[side][self.offsets[side][line + 1] - (line - start)..][..end - start]
    }

    /// What the factors found so far contribute to one entry.
    fn eliminated(&self, row: usize, col: usize) -> f64 {
        let end = row.min(col);
        let start = self.profile.first[LOWER][row].max(self.profile.first[UPPER][col]).min(end);
        if start == end {
            0.0
        } else {
            sums::dot(self.set, self.line(LOWER, row, start, end), self.line(UPPER, col, start, end))
        }
    }

    /// The factors of `shift · I − K`, or `None` if the shift does not exceed the dominant eigenvalue.
    pub fn factorise(mut self, shift: f64) -> Option<Self> {
        for k in 0..self.diagonal.len() {
            let [first_col, first_row] = [LOWER, UPPER].map(|side| self.profile.first[side][k]);
            interrupt::count_work((k - first_col + 1) * (k - first_row + 1));
            for row in first_row..k {
                *self.entry(row, k) -= self.eliminated(row, k);
            }
            for col in first_col..k {
                *self.entry(k, col) = (*self.entry(k, col) - self.eliminated(k, col)) / self.diagonal[col];
            }
            let pivot = self.diagonal[k] + if self.profile.is_flow[k] { 0.0 } else { shift } - self.eliminated(k, k);
            if pivot.is_nan() || pivot <= 0.0 {
                return None;
            }
            self.diagonal[k] = pivot;
        }
        Some(self)
    }

    /// Replaces `vector` by a multiple of the solution, and gives that multiple. Close to the
    /// eigenvalue the solution itself can overflow.
    pub fn solve(&self, direction: Direction, vector: &mut [f64]) -> f64 {
        const LARGE: f64 = 1e150;
        let size = self.diagonal.len();
        interrupt::count_work(size + self.values[LOWER].len() + self.values[UPPER].len());
        let mut x = vec![0.0; size];
        vector.iter().enumerate().for_each(|(state, &value)| x[self.profile.place(state)] = value);
        let mut multiple = 1.0;
        let mut finish_entry = |x: &mut [f64], k: usize, side: usize| {
            x[k] /= if side == UPPER { self.diagonal[k] } else { 1.0 };
            if x[k].abs() > LARGE {
                sums::divide(self.set, x, LARGE);
                multiple /= LARGE;
            }
        };
        let (down, up) = if direction == Direction::Right { (LOWER, UPPER) } else { (UPPER, LOWER) };
        for k in 0..size {
            let first = self.profile.first[down][k];
            x[k] -= sums::dot(self.set, self.line(down, k, first, k), &x[first..k]);
            finish_entry(&mut x, k, down);
        }
        for k in (0..size).rev() {
            finish_entry(&mut x, k, up);
            let (first, value) = (self.profile.first[up][k], x[k]);
            sums::add_scaled(self.set, &mut x[first..k], -value, self.line(up, k, first, k));
        }
        vector.iter_mut().enumerate().for_each(|(state, value)| *value = x[self.profile.place(state)]);
        multiple
    }
}
