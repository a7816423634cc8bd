//! A normal density with one spread for all columns, on an even mesh.
//!
//! Write d = (y − mean)/sd at the first row of a run, and let each row add h to d. Then i rows further down,
//! exp(−(d + ih)²/2) = exp(−d²/2) · exp(−dh)^i · exp(−(ih)²/2). The first two factors are a geometric series, and the
//! last is the same in every column. So a cell costs one multiplication, and a column two exponentials.

use super::PANEL;
use super::normal::{NormalCore, Run, runs_of};
use crate::error::Result;
use crate::memory::reserve;
use crate::ops::FRAC_1_SQRT_2PI;
use crate::simd::{Aligned, BLOCK, InstructionSet, math, prefetch, vectorised};
use std::ops::Range;

/// A run spans at most so many standard deviations, which keeps its series below 1e147.
const LONGEST_SPAN: f64 = 26.0;

/// Shorter runs would not repay their first values. In longer ones, rounding would build up.
const RUN_LENGTHS: Range<usize> = 24..256;

/// Weights of this size can be folded into the first values, and neither overflow nor underflow.
const FOLDABLE: Range<f64> = 1e-40..1e150;

#[derive(Debug)]
pub struct Geometric {
    /// The first values are laid out for this set's lanes.
    pub set: InstructionSet,
    panels: Vec<Range<usize>>,
    runs: Vec<Run>,
    /// For each run and column, a vector of first values.
    firsts: Aligned,
    /// For each run and column, the ratio of one vector to the one before.
    ratios: Vec<f64>,
    /// The factor that all columns share, for each row of a run.
    bell: Aligned,
    height: f64,
}

impl Geometric {
    /// The rows of a run, unless the spread differs between columns or is narrow.
    fn run_length(core: &NormalCore) -> Option<usize> {
        let is_shared = core.sd.iter().fold(true, |is_shared, &sd| is_shared & (sd == core.sd[0]));
        let length = ((LONGEST_SPAN * core.sd[0] / core.spacing) as usize).min(RUN_LENGTHS.end) / BLOCK * BLOCK;
        (is_shared && length >= RUN_LENGTHS.start).then_some(length)
    }

    /// `panels` have the rows of each panel, and `bounds` those of each column. `None` if it has no such form.
    pub fn new(
        set: InstructionSet,
        core: &NormalCore,
        bounds: &[[f64; 2]],
        panels: &[Range<usize>],
    ) -> Result<Option<Self>> {
        let Some(length) = Self::run_length(core) else { return Ok(None) };
        let (runs, precision) = (runs_of(panels, length, PANEL * (2 + set.lanes()))?, 1.0 / core.sd[0]);
        let (step, count) = (core.spacing * precision, runs.len() * PANEL);
        let mut terms = vec![0.0; 2 * count];
        write_logs(set, core, bounds, &runs, &mut terms);
        math::exp_in_place(set, &mut terms);
        let mut bell = Aligned::zeros(runs.iter().map(|run| run.rows.len()).max().unwrap_or(0));
        write_bell(set, step, &mut bell);
        let mut firsts = Aligned::within(reserve(count * set.lanes() + BLOCK, "a kernel")?);
        let (ratios, starts) = terms.split_at_mut(count);
        write_firsts(set, starts, ratios, firsts.grow(count * set.lanes()));
        terms.truncate(count);
        let height = FRAC_1_SQRT_2PI * precision;
        Ok(Some(Self { set, panels: panels.to_vec(), runs, firsts, ratios: terms, bell, height }))
    }

    pub fn prefetch(&self) {
        prefetch(&self.runs[..]);
        [&self.ratios[..], &self.bell, &self.firsts].into_iter().for_each(prefetch);
    }

    pub fn rows_of_panel(&self, panel: usize) -> Range<usize> {
        self.panels[panel].clone()
    }
}

vectorised! {
    /// Writes the log of each series' ratio, and then of each one's first value.
    fn write_logs[_](core: &'a NormalCore, bounds: &'a [[f64; 2]], runs: &'a [Run], logs: &'a mut [f64]) {
        let (ratios, starts) = logs.split_at_mut(runs.len() * PANEL);
        let precision = 1.0 / core.sd[0];
        let step = core.spacing * precision;
        for ((run, ratios), starts) in runs.iter().zip(ratios.chunks_exact_mut(PANEL)).zip(starts.chunks_exact_mut(PANEL)) {
            let point = core.point(run.rows.start);
            // A column that vanishes, or lies past the last, has a series of zeros.
            starts.fill(f64::NEG_INFINITY);
            let columns = core.mean[run.panel * PANEL..].iter().zip(&bounds[run.panel * PANEL..]);
            for ((ratio, start), (mean, [top, bottom])) in ratios.iter_mut().zip(starts).zip(columns) {
                if top < bottom {
                    let d = (point - mean) * precision;
                    (*ratio, *start) = (-d * step, -0.5 * d * d);
                }
            }
        }
    }
}

vectorised! {
    fn write_bell[_](step: f64, bell: &'a mut [f64]) {
        for (row, value) in bell.iter_mut().enumerate() {
            let distance = f64::from(row as i32) * step;
            *value = math::exp::<S>(-0.5 * distance * distance);
        }
    }
}

vectorised! {
    /// Writes a vector of the first terms of each series. Its ratio becomes that of a whole vector.
    fn write_firsts[simd](starts: &'a [f64], ratios: &'a mut [f64], firsts: &'a mut [f64]) {
        // Lane i takes the ratio to the power i, from its binary digits.
        const DIGITS: [[f64; BLOCK]; 3] =
            [[0., 1., 0., 1., 0., 1., 0., 1.], [0., 0., 1., 1., 0., 0., 1., 1.], [0., 0., 0., 0., 1., 1., 1., 1.]];
        let one = simd.splat_f64s(1.0);
        for ((first, &start), ratio) in S::as_mut_simd_f64s(firsts).0.iter_mut().zip(starts).zip(ratios) {
            let (mut values, mut power) = (simd.splat_f64s(start), *ratio);
            for digit in &DIGITS[..S::F64_LANES.ilog2() as usize] {
                let is_set = simd.equal_f64s(S::as_simd_f64s(digit).0[0], one);
                values = simd.mul_f64s(values, simd.select_f64s(is_set, simd.splat_f64s(power), one));
                power *= power;
            }
            (*first, *ratio) = (values, power);
        }
    }
}

vectorised! {
    /// Adds the core times `weights` to `out`. Both are padded to whole blocks.
    pub fn apply[simd](core: &'a Geometric, weights: &'a [f64], out: &'a mut [f64]) {
        let (firsts, bell) = (S::as_simd_f64s(&core.firsts).0.as_chunks::<PANEL>().0, S::as_simd_f64s(&core.bell).0);
        let mut can_fold = true;
        for weight in weights {
            let size = (weight * core.height).abs();
            can_fold &= (size == 0.0) | FOLDABLE.contains(&size);
        }
        let (weights, height) = (weights.as_chunks::<PANEL>().0, simd.splat_f64s(core.height));
        for ((run, firsts), own) in core.runs.iter().zip(firsts).zip(core.ratios.as_chunks::<PANEL>().0) {
            let (mut values, mut ratios, mut scales) = (*firsts, *firsts, *firsts);
            for c in 0..PANEL {
                ratios[c] = simd.splat_f64s(own[c]);
                scales[c] = simd.mul_f64s(simd.splat_f64s(weights[run.panel][c]), height);
            }
            let rows = S::as_mut_simd_f64s(&mut out[run.rows.clone()]).0.iter_mut().zip(bell);
            if can_fold {
                for c in 0..PANEL {
                    values[c] = simd.mul_f64s(values[c], scales[c]);
                }
                for (out, &bell) in rows {
                    let [a, b, c, d] = values;
                    *out = simd.mul_add_e_f64s(simd.add_f64s(simd.add_f64s(a, b), simd.add_f64s(c, d)), bell, *out);
                    for c in 0..PANEL {
                        values[c] = simd.mul_f64s(values[c], ratios[c]);
                    }
                }
            } else {
                for (out, &bell) in rows {
                    for c in 0..PANEL {
                        *out = simd.mul_add_e_f64s(simd.mul_f64s(values[c], bell), scales[c], *out);
                        values[c] = simd.mul_f64s(values[c], ratios[c]);
                    }
                }
            }
        }
    }
}

vectorised! {
    /// Adds the transposed core times `weights` to `out`. Both are padded to whole blocks.
    pub fn apply_transposed[simd](core: &'a Geometric, weights: &'a [f64], out: &'a mut [f64]) {
        let (firsts, bell) = (S::as_simd_f64s(&core.firsts).0.as_chunks::<PANEL>().0, S::as_simd_f64s(&core.bell).0);
        for ((run, firsts), own) in core.runs.iter().zip(firsts).zip(core.ratios.as_chunks::<PANEL>().0) {
            let (mut values, mut ratios, mut sums) = (*firsts, *firsts, [simd.splat_f64s(0.0); PANEL]);
            for c in 0..PANEL {
                ratios[c] = simd.splat_f64s(own[c]);
            }
            for (&weight, &bell) in S::as_simd_f64s(&weights[run.rows.clone()]).0.iter().zip(bell) {
                for c in 0..PANEL {
                    sums[c] = simd.mul_add_e_f64s(simd.mul_f64s(values[c], bell), weight, sums[c]);
                    values[c] = simd.mul_f64s(values[c], ratios[c]);
                }
            }
            for (col, sum) in (run.panel * PANEL..).zip(sums) {
                out[col] += simd.reduce_sum_f64s(sum) * core.height;
            }
        }
    }
}
