//! Draws from the posterior with the no-U-turn sampler of nuts-rs.

use super::coordinates::Coordinates;
use super::objective::Objective;
use crate::error::{Problem, Result};
use crate::interrupt;
use nuts_rs::{Chain as _, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings};
use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Chains begin within so many standard deviations of the centre, and nearer if the model has no value there.
const WIDEST_START: f64 = 2.0;
const MOST_STARTS: i32 = 40;

pub struct Sampler {
    pub coordinates: Coordinates,
    pub seed: u64,
    pub warmup: usize,
    pub draws: usize,
    /// The mean chance of acceptance to which the step is tuned, and the most doublings of a path.
    pub acceptance: f64,
    pub depth: usize,
    /// Counts the iterations of all chains.
    pub progress: Arc<AtomicUsize>,
}

/// What a chain gave after its warmup.
#[derive(Default)]
pub struct Chain {
    /// The sampled inputs of each draw, end to end.
    pub draws: Vec<f64>,
    pub is_divergent: Vec<bool>,
    /// The leapfrog steps of each draw.
    pub steps: Vec<usize>,
}

struct Posterior<'a> {
    objective: &'a mut Objective,
    coordinates: &'a Coordinates,
}

/// The sampler takes such a point for a divergence.
#[derive(Debug)]
struct NoValue;

impl std::fmt::Display for NoValue {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("the likelihood is not finite")
    }
}

impl std::error::Error for NoValue {}

impl LogpError for NoValue {
    fn is_recoverable(&self) -> bool {
        true
    }
}

impl HasDims for Posterior<'_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".into(), self.dim() as u64)])
    }
}

impl CpuLogpFunc for Posterior<'_> {
    type LogpError = NoValue;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.coordinates.scaled.len()
    }

    fn logp(&mut self, position: &[f64], gradient: &mut [f64]) -> std::result::Result<f64, NoValue> {
        interrupt::count_work(1000);
        let point = self.coordinates.point(position);
        let joint =
            self.objective.joint(&point.inputs, true).filter(|_| point.log_jacobian.is_finite()).ok_or(NoValue)?;
        self.coordinates.pull(&point, joint.gradient.iter().map(|slope| -slope).collect(), gradient);
        Ok(point.log_jacobian - joint.value)
    }

    fn expand_vector<R: Rng + ?Sized>(&mut self, _: &mut R, at: &[f64]) -> std::result::Result<Vec<f64>, CpuMathError> {
        Ok(at.to_vec())
    }
}

fn failed(cause: impl std::fmt::Display) -> Problem {
    Problem::new("sampler_failed", format!("The sampler could not go on: {cause}."))
        .hint("Give a `prior`, or `lower` and `upper` bounds, to each parameter that the counts hardly determine.")
}

impl Sampler {
    /// A chain's draws depend only on the seed and on its number.
    pub fn run(&self, objective: &mut Objective, numbers: &[usize]) -> Result<Vec<Chain>> {
        objective.joint(&self.coordinates.point(&vec![0.0; self.coordinates.scaled.len()]).inputs, false);
        let evaluations = 1e3 * (self.warmup + self.draws) as f64;
        objective.each(numbers.len(), evaluations, |own, chain| self.chain(own, numbers[chain])).into_iter().collect()
    }

    fn chain(&self, objective: &mut Objective, number: usize) -> Result<Chain> {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(number as u64);
        let mut posterior = Posterior { objective, coordinates: &self.coordinates };
        let start = (0..MOST_STARTS).find_map(|tried| {
            let reach = WIDEST_START * 0.8f64.powi(tried);
            let start: Vec<f64> = (0..posterior.dim()).map(|_| random.random_range(-reach..reach)).collect();
            posterior.logp(&start, &mut start.clone()).is_ok().then_some(start)
        });
        let mut settings = DiagNutsSettings {
            num_tune: self.warmup as u64,
            num_draws: self.draws as u64,
            maxdepth: self.depth as u64,
            ..Default::default()
        };
        settings.adapt_options.step_size_settings.target_accept = self.acceptance;
        let mut sampler = settings.new_chain(number as u64, CpuMath::new(posterior), &mut random).map_err(failed)?;
        sampler.set_position(&start.ok_or_else(|| failed(NoValue))?).map_err(failed)?;
        let mut chain = Chain::default();
        for iteration in 0..self.warmup + self.draws {
            let (position, report) = sampler.draw().map_err(failed)?;
            self.progress.fetch_add(1, Ordering::Relaxed);
            if iteration >= self.warmup {
                let inputs = self.coordinates.point(&position).inputs;
                chain.draws.extend(self.coordinates.scaled.iter().map(|own| inputs[own.input]));
                chain.is_divergent.push(report.diverging);
                chain.steps.push(report.num_steps as usize);
            }
        }
        Ok(chain)
    }
}
