//! The derivatives of a whole run, by going back over its steps with their adjoints.
//!
//! A long run keeps its population only at checkpoints. The steps between two of those are taken again when the
//! backward pass reaches them, so memory grows with the square root of the run's length.

use super::Step;
use crate::analysis::path::{cap_values, normalise, worth};
use crate::builder::{Built, Halt, Inputs, Past};
use crate::iterate::Environments;
use crate::memory::check_room;
use crate::simd::sums;

/// The steps between two checkpoints may always hold this many numbers.
const SEGMENT_NUMBERS: usize = 1 << 20;

/// What a run meets.
pub struct Schedule {
    /// Every population, end to end.
    pub start: Vec<f64>,
    /// The parameter set of each step. Without one, each population keeps to its own.
    pub sequence: Option<Vec<usize>>,
    /// Those of every step.
    pub environments: Environments,
    /// The derivatives of the environments' values by each of some parameters that only they read.
    pub environment_slopes: Vec<Vec<f64>>,
}

pub enum Objective {
    /// The total of each population after each of these numbers of steps, with the population varying faster.
    Totals(Vec<usize>),
    /// The log growth rate of one density-independent population, in a part for each batch of steps. The batch of each
    /// step counts from one, and is zero for a step that is left out.
    LogGrowth(Vec<usize>),
}

pub struct Run {
    pub step: Step,
    schedule: Schedule,
    objective: Objective,
    /// The steps from one checkpoint to the next.
    interval: usize,
    checkpoints: Vec<(Vec<f64>, Past)>,
    /// The checkpoint from which `segment` has the population before each step, end to end.
    checkpoint: usize,
    segment: Vec<f64>,
    /// The past of each of those steps.
    pasts: Vec<Past>,
    /// The steps that the present backward pass has yet to go over, and the weights on the population after them.
    pass: Option<(usize, Vec<f64>)>,
    by_draws: Vec<f64>,
    /// The step, from one, at which the run last halted.
    pub time: usize,
    /// Each total.
    pub totals: Vec<f64>,
    /// For each total or batch, the derivatives by each position of the parameter table, and then by each parameter of
    /// the environments.
    pub gradients: Vec<Vec<f64>>,
}

impl Run {
    pub fn new(step: Step, mut schedule: Schedule, objective: Objective) -> crate::error::Result<Self> {
        let (steps, size) = (schedule.environments.steps.len(), schedule.start.len());
        let interval = (SEGMENT_NUMBERS / size).max(steps.isqrt()).max(1);
        check_room(size.saturating_mul(interval.min(steps) + steps / interval), "the steps of a run")?;
        if matches!(objective, Objective::LogGrowth(_)) {
            normalise(step.builder.set, &mut schedule.start)?;
        }
        Ok(Self {
            checkpoints: vec![(schedule.start.clone(), Past::default())],
            pasts: vec![Past::default()],
            checkpoint: 0,
            segment: schedule.start.clone(),
            pass: None,
            by_draws: vec![0.0; schedule.environment_slopes.len()],
            time: 0,
            totals: Vec::new(),
            gradients: Vec::new(),
            step,
            schedule,
            objective,
            interval,
        })
    }

    /// Runs to the end. After a halt for R's answer, it goes on from where it stopped.
    pub fn advance(&mut self) -> Built<()> {
        let found = match &self.objective {
            Objective::Totals(times) => self.differentiate_totals(&times.clone()),
            Objective::LogGrowth(_) => self.differentiate_growth(),
        };
        found.map_err(|halt| match halt {
            Halt::Problem(problem) => problem.at_step(self.time).into(),
            call => call,
        })
    }

    fn differentiate_totals(&mut self, times: &[usize]) -> Built<()> {
        let (size, whole) = (self.step.builder.plan.layout.size(), self.schedule.start.len());
        let populations = whole / size;
        while let Some(&time) = times.get(self.gradients.len() / populations) {
            if self.pass.is_none() {
                let (first, at) = (self.gradients.len() % populations * size, self.reach(time)?);
                let counted = self.step.builder.plan.layout.counted();
                self.totals.push(sums::total(self.step.builder.set, &self.segment[at + first..][..counted]));
                let mut weights = vec![0.0; whole];
                weights[first..first + counted].fill(1.0);
                self.pass = Some((time, weights));
            }
            while let Some((left @ 1.., _)) = self.pass {
                self.return_to(left - 1)?;
                let (_, weights) = self.pass.take().expect("a pass is under way");
                self.pass = Some((left - 1, self.step_back(left - 1, &weights)?));
            }
            self.take_gradient()?;
            self.pass = None;
        }
        Ok(())
    }

    /// With the structure `w` before a step, and values `v` after it for which `v' A w` is one, a change in the step
    /// changes the log of the final size by `v' dA w`.
    fn differentiate_growth(&mut self) -> Built<()> {
        let (set, size) = (self.step.builder.set, self.schedule.start.len());
        self.pass.get_or_insert_with(|| (self.schedule.environments.steps.len(), vec![1.0; size]));
        while let Some((left @ 1.., _)) = self.pass {
            let at = self.return_to(left - 1)?;
            let (_, mut values) = self.pass.take().expect("a pass is under way");
            let mut before = vec![0.0; size];
            self.step.apply(&mut before);
            let worth = worth(set, &values, &before)?;
            sums::divide(set, &mut values, worth);
            let batch = self.batch(left);
            if batch == 0 {
                before.fill(0.0);
                self.step.add_transposed(&values, &mut before);
            } else {
                before = self.step_back(left - 1, &values)?;
            }
            cap_values(&mut before, &self.segment[at..][..size]);
            self.pass = Some((left - 1, before));
            if batch > 0 && self.batch(left - 1) != batch {
                self.take_gradient()?;
            }
        }
        self.gradients.reverse();
        Ok(())
    }

    /// The batch of a step that is counted from one.
    fn batch(&self, time: usize) -> usize {
        match &self.objective {
            Objective::LogGrowth(batches) if time > 0 => batches[time - 1],
            _ => 0,
        }
    }

    fn take_gradient(&mut self) -> Built<()> {
        self.gradients.push([&self.step.take_gradient()?[..], &self.by_draws].concat());
        self.by_draws.fill(0.0);
        Ok(())
    }

    /// From the weights on the population after the prepared step, those on the population before it.
    fn step_back(&mut self, time: usize, weights: &[f64]) -> Built<Vec<f64>> {
        let slots = self.step.builder.plan.slot_count();
        let (mut by_environment, mut before) = (vec![0.0; slots], vec![0.0; weights.len()]);
        self.step.adjoint(weights, &mut by_environment, &mut before)?;
        for (sum, slopes) in self.by_draws.iter_mut().zip(&self.schedule.environment_slopes) {
            let moved = slopes[time * slots..].iter().zip(&by_environment).filter(|(slope, _)| **slope != 0.0);
            *sum += moved.map(|(slope, by)| slope * by).sum::<f64>();
        }
        Ok(before)
    }

    /// Prepares the step that follows so many others, and gives where its population begins in the segment.
    fn return_to(&mut self, time: usize) -> Built<usize> {
        let at = self.reach(time)?;
        self.prepare(time, at)?;
        Ok(at)
    }

    fn prepare(&mut self, time: usize, at: usize) -> Built<()> {
        let Schedule { start, sequence, environments, .. } = &self.schedule;
        self.time = time + 1;
        let inputs = environments.inputs(time, &self.segment[at..][..start.len()]);
        let level = sequence.as_ref().map(|sequence| sequence[time]);
        self.step.prepare(Inputs { level, past: Some(&self.pasts[at / start.len()]), ..inputs })
    }

    /// Brings the population after so many steps into the segment, and gives where it begins there.
    fn reach(&mut self, time: usize) -> Built<usize> {
        let size = self.schedule.start.len();
        loop {
            let nearest = (time / self.interval).min(self.checkpoints.len() - 1);
            if nearest != self.checkpoint {
                self.checkpoint = nearest;
                self.segment.clone_from(&self.checkpoints[nearest].0);
                self.pasts = vec![self.checkpoints[nearest].1.clone()];
            }
            let first = nearest * self.interval;
            let last = first + self.segment.len() / size - 1;
            if time <= last {
                return Ok((time - first) * size);
            }
            self.prepare(last, (last - first) * size)?;
            let mut next = vec![0.0; size];
            self.step.apply(&mut next);
            if matches!(self.objective, Objective::LogGrowth(_)) {
                normalise(self.step.builder.set, &mut next)?;
            }
            let past = self.step.past_after(&self.pasts[last - first]);
            if (last + 1).is_multiple_of(self.interval) {
                self.checkpoints.push((next, past));
            } else {
                self.pasts.push(past);
                self.segment.extend(next);
            }
        }
    }
}
