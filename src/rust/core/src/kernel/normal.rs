//! A normal density on an even mesh, applied without being stored.
//!
//! Write d = (y − mean)/sd, and let a stride of N rows add H to d. Then exp(−d²/2) is multiplied by
//! r = exp(−dH − H²/2) at each stride, and r by the constant q = exp(−H²). With N rows in the lanes
//! of a vector, a cell costs two multiplications. Rounding grows with the square of the number of
//! strides, so a long column is cut into runs that each start from exact values.

use super::PANEL;
use super::band::in_blocks;
use super::cells::{CellProgram, Instruction};
use crate::data::Vector;
use crate::error::Result;
use crate::field::Field;
use crate::memory::{check_room, reserve};
use crate::ops::{Binary, FRAC_1_SQRT_2PI, Op};
use crate::simd::{Aligned, BLOCK, InstructionSet, math, prefetch, vectorised};
use crate::stats::Family;
use std::ops::Range;

const STRIDES_IN_A_RUN: usize = 32;

/// With fewer runs than this, asking for room would cost more than the runs do.
const MANY_RUNS: usize = 1000;

/// Within this many standard deviations, no value or ratio of a run is subnormal or infinite.
const SAFE_DISTANCE: f64 = 35.0;

/// Beyond this many standard deviations, the density is zero in double precision.
const VANISHING_DISTANCE: f64 = 38.7;

/// `dnorm(grid, mean, sd)`, with the grid down the rows and a mean and a spread for each column.
pub struct NormalCore {
    grid: Vector,
    rows: usize,
    /// The step of an even grid, and otherwise the largest.
    pub spacing: f64,
    /// Whether it is a density on an even grid. Masses and uneven grids are only cut to their band.
    has_recurrence: bool,
    pub mean: Vec<f64>,
    pub sd: Vec<f64>,
}

impl NormalCore {
    pub fn is_likely(program: &CellProgram) -> bool {
        matches!(program.instructions().last(), Some(Instruction::Apply(Op::Density { family: Family::Normal, .. }, _)))
    }

    /// Knows `dnorm(z_2, mean, sd)` and the form for increments, `dnorm(z_2 - z_1, mean, sd)`.
    pub fn recognise(set: InstructionSet, program: &CellProgram, rows: usize, cols: usize) -> Option<Self> {
        let instructions = program.instructions();
        let Instruction::Apply(
            op @ (Op::Density { family: Family::Normal, log: false } | Op::Mass { family: Family::Normal }),
            operands,
        ) = instructions.last()?
        else {
            return None;
        };
        let by_column = |position: usize| match &instructions[position] {
            Instruction::Load(Field::Scalar(value)) => Some(vec![*value; cols]),
            Instruction::Load(Field::Source(values)) => Some(values[..cols].to_vec()),
            _ => None,
        };
        let (mut mean, sd) = (by_column(operands[operands.len() - 2])?, by_column(operands[operands.len() - 1])?);
        let mut variate = &instructions[operands[0]];
        if let Instruction::Apply(Op::Binary(Binary::Subtract), sides) = variate {
            mean.iter_mut().zip(by_column(sides[1])?).for_each(|(mean, shift)| *mean += shift);
            variate = &instructions[sides[0]];
        }
        let Instruction::Load(Field::Target(grid)) = variate else { return None };
        let (first, last) = (grid[0], grid[rows - 1]);
        let spacing = (last - first) / (rows - 1) as f64;
        let is_even = is_even(set, &grid[..rows], spacing);
        let steps = || grid[..rows].windows(2).map(|pair| pair[1] - pair[0]);
        let is_rising = spacing > 0.0 && (is_even || steps().all(|step| step > 0.0));
        let spacing = if is_even { spacing } else { steps().fold(0.0, f64::max) };
        let has_recurrence = is_even && matches!(op, Op::Density { .. });
        (is_rising && is_regular(set, &mean, &sd)).then(|| Self {
            grid: grid.clone(),
            rows,
            spacing,
            has_recurrence,
            mean,
            sd,
        })
    }

    /// For each column, the rows within exp(−`depth`) of its largest entry inside the domain.
    pub fn reach(&self, set: InstructionSet, depth: f64) -> Vec<Range<usize>> {
        if !self.has_recurrence {
            let grid = &self.grid[..self.rows];
            let reach = |(mean, sd): (&f64, &f64)| {
                let outside = (grid[0] - mean).max(mean - grid[self.rows - 1]).max(0.0);
                let radius = (outside + self.spacing).hypot((2.0 * depth).sqrt() * sd) + 2.0 * self.spacing;
                grid.partition_point(|&y| y < mean - radius)..grid.partition_point(|&y| y <= mean + radius)
            };
            return self.mean.iter().zip(&self.sd).map(reach).collect();
        }
        self.bounds(set, depth).iter().map(|&[top, bottom]| top as u32 as usize..bottom as u32 as usize).collect()
    }

    /// The reach of each column of an even grid, before it is rounded down.
    pub fn bounds(&self, set: InstructionSet, depth: f64) -> Vec<[f64; 2]> {
        let mut bounds = vec![[0.0; 2]; self.mean.len()];
        reach_in_rows(set, self, depth, &mut bounds);
        bounds
    }

    /// The size at a row of an even grid, which may be past the last.
    #[inline(always)]
    pub fn point(&self, row: usize) -> f64 {
        if row < self.rows { self.grid[row] } else { self.grid[0] + row as f64 * self.spacing }
    }

    /// The rows of each panel. `None` if there is no recurrence, or if the density is so narrow, or so far outside the
    /// domain, that a run would underflow.
    pub fn panels(&self, bounds: &[[f64; 2]]) -> Option<Vec<Range<usize>>> {
        let mut is_safe = self.has_recurrence;
        let panel = |(panel, bounds): (usize, &[[f64; 2]])| {
            let (means, sds) = (&self.mean[panel * PANEL..], &self.sd[panel * PANEL..]);
            let (mut first, mut last, mut lowest, mut highest) = (f64::MAX, 0.0, f64::MIN, f64::MAX);
            for ((&[top, bottom], mean), sd) in
                bounds.iter().zip(means).zip(sds).filter(|(([top, bottom], _), _)| top < bottom)
            {
                (first, last) = (lesser(first, top), greater(last, bottom));
                (lowest, highest) =
                    (greater(lowest, mean - SAFE_DISTANCE * sd), lesser(highest, mean + SAFE_DISTANCE * sd));
            }
            let rows = in_blocks(lesser(first, last) as u32 as usize..last as u32 as usize);
            let [start, end] = [rows.start, rows.end].map(|row| self.grid[0] + f64::from(row as u32) * self.spacing);
            is_safe &= (start >= lowest) & (end <= highest);
            rows
        };
        let panels = bounds.chunks(PANEL).enumerate().map(panel).collect();
        is_safe.then_some(panels)
    }

    pub fn recurrence(
        &self,
        set: InstructionSet,
        bounds: &[[f64; 2]],
        panels: Vec<Range<usize>>,
    ) -> Result<Recurrence> {
        let lanes = set.lanes();
        let runs = runs_of(&panels, (STRIDES_IN_A_RUN * lanes).next_multiple_of(BLOCK), PANEL * 2 * lanes)?;
        let mut seeds = Aligned::within(reserve(runs.len() * PANEL * 2 * lanes + BLOCK, "a kernel")?);
        seeds.grow(runs.len() * PANEL * 2 * lanes);
        let padded = bounds.len().next_multiple_of(PANEL);
        let mut recurrence =
            Recurrence { set, panels, runs, seeds, decay: vec![0.0; padded], height: vec![0.0; padded] };
        write_exponents(set, self, bounds, &mut recurrence);
        math::exp_in_place(set, &mut recurrence.seeds);
        math::exp_in_place(set, &mut recurrence.decay);
        Ok(recurrence)
    }
}

/// `f64::min()` for numbers that are not NaN, which is one instruction.
#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// Cuts the rows of each panel into runs of at most this `length`, if there is room for so many `numbers` for each.
pub fn runs_of(panels: &[Range<usize>], length: usize, numbers: usize) -> Result<Vec<Run>> {
    let most = panels.iter().map(Range::len).sum::<usize>() / length + panels.len();
    if most > MANY_RUNS {
        check_room(most.saturating_mul(numbers + size_of::<Run>() / size_of::<f64>()), "a kernel")?;
    }
    let mut runs = Vec::with_capacity(most);
    for (panel, rows) in panels.iter().enumerate() {
        let mut start = rows.start;
        while start < rows.end {
            runs.push(Run { panel, rows: start..rows.end.min(start + length) });
            start += length;
        }
    }
    Ok(runs)
}

vectorised! {
    fn is_even[_](grid: &'a [f64], spacing: f64) -> bool {
        let slack = 4.0 * f64::EPSILON * grid[0].abs().max(grid[grid.len() - 1].abs());
        let mut is_even = true;
        for (row, y) in grid.iter().enumerate() {
            is_even &= (grid[0] + f64::from(row as i32) * spacing - y).abs() <= slack;
        }
        is_even
    }
}

vectorised! {
    fn is_regular[_](means: &'a [f64], sds: &'a [f64]) -> bool {
        let mut is_regular = true;
        for (mean, &sd) in means.iter().zip(sds) {
            is_regular &= mean.is_finite() & (sd > 1e-100) & (sd < 1e100);
        }
        is_regular
    }
}

#[derive(Debug)]
pub struct Run {
    pub panel: usize,
    pub rows: Range<usize>,
}

#[derive(Debug)]
pub struct Recurrence {
    /// The seeds are laid out for this set's lanes.
    pub set: InstructionSet,
    panels: Vec<Range<usize>>,
    runs: Vec<Run>,
    /// For each run and column, a vector of first values and a vector of first ratios.
    seeds: Aligned,
    decay: Vec<f64>,
    height: Vec<f64>,
}

impl Recurrence {
    pub fn prefetch(&self) {
        prefetch(&self.runs[..]);
        [&self.decay[..], &self.height, &self.seeds].into_iter().for_each(prefetch);
    }

    pub fn rows_of_panel(&self, panel: usize) -> Range<usize> {
        self.panels[panel].clone()
    }
}

vectorised! {
    fn reach_in_rows[_](core: &'a NormalCore, depth: f64, bounds: &'a mut [[f64; 2]]) {
        let (first, last_row, per_row) = (core.grid[0], (core.rows - 1) as f64, 1.0 / core.spacing);
        for ((bounds, mean), sd) in bounds.iter_mut().zip(&core.mean).zip(&core.sd) {
            let (centre, spread) = ((mean - first) * per_row, sd * per_row);
            let outside = (-centre).max(centre - last_row).max(0.0);
            // Half a row more allows for a mean between two rows, and one more keeps a narrow
            // density in touch with its neighbours.
            let radius = ((outside + 0.5) * (outside + 0.5) + 2.0 * depth * spread * spread).sqrt() + 1.0;
            let vanishes = outside > VANISHING_DISTANCE * spread;
            *bounds = if vanishes { [0.0; 2] } else { [(centre - radius + 1.0).max(0.0), (centre + radius).min(last_row) + 1.0] };
        }
    }
}

vectorised! {
    fn write_exponents[simd](core: &'a NormalCore, bounds: &'a [[f64; 2]], recurrence: &'a mut Recurrence) {
        let stride = S::F64_LANES as f64 * core.spacing;
        let precision: Vec<f64> = core.sd.iter().map(|sd| 1.0 / sd).collect();
        for ((decay, height), precision) in recurrence.decay.iter_mut().zip(&mut recurrence.height).zip(&precision) {
            *decay = -(stride * precision) * (stride * precision);
            *height = FRAC_1_SQRT_2PI * precision;
        }
        let seeds = S::as_mut_simd_f64s(&mut recurrence.seeds).0;
        for (run, seeds) in recurrence.runs.iter().zip(seeds.chunks_exact_mut(2 * PANEL)) {
            let mut points = [0.0; BLOCK];
            for (row, point) in (run.rows.start..).zip(&mut points[..S::F64_LANES]) {
                *point = core.point(row);
            }
            let points = S::as_simd_f64s(&points).0[0];
            for (col, seeds) in (run.panel * PANEL..).zip(seeds.chunks_exact_mut(2)) {
                if bounds.get(col).is_none_or(|[top, bottom]| top >= bottom) {
                    seeds[0] = simd.splat_f64s(f64::NEG_INFINITY);
                    continue;
                }
                let jump = stride * precision[col];
                let d = simd.mul_f64s(simd.sub_f64s(points, simd.splat_f64s(core.mean[col])), simd.splat_f64s(precision[col]));
                seeds[0] = simd.mul_f64s(simd.mul_f64s(d, d), simd.splat_f64s(-0.5));
                seeds[1] = simd.mul_add_e_f64s(d, simd.splat_f64s(-jump), simd.splat_f64s(-0.5 * jump * jump));
            }
        }
    }
}

/// The four columns of a run, as they move down the rows.
struct Columns<S: pulp::Simd> {
    values: [S::f64s; PANEL],
    ratios: [S::f64s; PANEL],
    decay: [S::f64s; PANEL],
}

impl<S: pulp::Simd> Columns<S> {
    #[inline(always)]
    fn start(simd: S, seeds: &[S::f64s], decay: &[f64]) -> Self {
        let mut columns = Self { values: [seeds[0]; PANEL], ratios: [seeds[1]; PANEL], decay: [seeds[1]; PANEL] };
        for c in 0..PANEL {
            columns.values[c] = seeds[2 * c];
            columns.ratios[c] = seeds[2 * c + 1];
            columns.decay[c] = simd.splat_f64s(decay[c]);
        }
        columns
    }

    #[inline(always)]
    fn advance(&mut self, simd: S) {
        for c in 0..PANEL {
            self.values[c] = simd.mul_f64s(self.values[c], self.ratios[c]);
            self.ratios[c] = simd.mul_f64s(self.ratios[c], self.decay[c]);
        }
    }
}

/// Weights in this range can be folded into the first values without the product underflowing.
const FOLDABLE: Range<f64> = 1e-40..1e200;

vectorised! {
    /// Adds the core times `weights` to `out`. Both are padded to whole blocks.
    pub fn apply[simd](core: &'a Recurrence, weights: &'a [f64], out: &'a mut [f64]) {
        for (run, seeds) in core.runs.iter().zip(S::as_simd_f64s(&core.seeds).0.chunks_exact(2 * PANEL)) {
            let first = run.panel * PANEL;
            let mut columns = Columns::start(simd, seeds, &core.decay[first..first + PANEL]);
            let (weights, heights) = (&weights[first..first + PANEL], &core.height[first..first + PANEL]);
            let mut scales = [simd.splat_f64s(0.0); PANEL];
            let mut can_fold = true;
            for c in 0..PANEL {
                let scale = weights[c] * heights[c];
                can_fold &= FOLDABLE.contains(&scale);
                scales[c] = simd.splat_f64s(scale);
            }
            let out = S::as_mut_simd_f64s(&mut out[run.rows.clone()]).0;
            if can_fold {
                for (value, scale) in columns.values.iter_mut().zip(scales) {
                    *value = simd.mul_f64s(*value, scale);
                }
                for out in out {
                    let [a, b, c, d] = columns.values;
                    *out = simd.add_f64s(*out, simd.add_f64s(simd.add_f64s(a, b), simd.add_f64s(c, d)));
                    columns.advance(simd);
                }
            } else {
                for out in out {
                    for (value, scale) in columns.values.into_iter().zip(scales) {
                        *out = simd.mul_add_e_f64s(value, scale, *out);
                    }
                    columns.advance(simd);
                }
            }
        }
    }
}

vectorised! {
    /// Adds the transposed core times `weights` to `out`. Both are padded to whole blocks.
    pub fn apply_transposed[simd](core: &'a Recurrence, weights: &'a [f64], out: &'a mut [f64]) {
        for (run, seeds) in core.runs.iter().zip(S::as_simd_f64s(&core.seeds).0.chunks_exact(2 * PANEL)) {
            let first = run.panel * PANEL;
            let mut columns = Columns::start(simd, seeds, &core.decay[first..first + PANEL]);
            let mut sums = [simd.splat_f64s(0.0); PANEL];
            for &weight in S::as_simd_f64s(&weights[run.rows.clone()]).0 {
                for (sum, value) in sums.iter_mut().zip(columns.values) {
                    *sum = simd.mul_add_e_f64s(value, weight, *sum);
                }
                columns.advance(simd);
            }
            for (col, sum) in (first..).zip(sums) {
                out[col] += simd.reduce_sum_f64s(sum) * core.height[col];
            }
        }
    }
}
