//! A simulation as the metric of a sweep, so that many rows of parameters share one compiled model.

use super::{Block, Columns, Settings, Simulation};
use crate::builder::{Builder, Built, Halt, Inputs};
use crate::error::{Problem, Result};
use crate::graph::Needs;
use crate::interrupt;
use crate::memory::reserve;
use crate::plan::Plan;
use crate::sweep::{DECLINED, Metric};
use crate::threads::Threads;
use std::sync::Arc;

/// Each thread has so many blocks in hand at a time.
const BLOCKS_IN_A_WAVE: usize = 32;

pub enum Summary {
    /// The log sizes and then the records, as `Columns::within()` lays them out.
    Paths,
    /// The log growth rate of each replicate, after so many steps.
    Growth(usize),
}

pub struct Replicates {
    pub settings: Arc<Settings>,
    pub count: usize,
    /// The number of each row's first replicate, from zero. Without them, all rows meet the same years.
    pub firsts: Vec<usize>,
    /// The slots with which the kernels are first built.
    pub first_environment: Vec<f64>,
    /// The slots of every step of each replicate, if R has drawn them.
    pub drawn: Option<Vec<Vec<f64>>>,
    pub summary: Summary,
    pub threads: Threads,
}

impl Replicates {
    /// Whether they can run from start to end without R.
    pub fn can_run(&self, plan: &Plan) -> bool {
        let has_environment = self.drawn.is_some() || plan.simulation.draws.is_some();
        has_environment && !plan.needs().any(Needs::R_EACH_STEP) && !plan.simulation.extras.contains(&None)
    }

    fn paths(&self, builder: &mut Builder, first: usize) -> Result<Vec<f64>> {
        let (plan, times) = (builder.plan.clone(), self.settings.steps + 1);
        let lengths = plan.simulation.extras[self.settings.added_states.len()..].iter().flatten().map(|extra| extra.1);
        let size = times * self.count;
        let total = size.saturating_mul(1 + lengths.clone().sum::<usize>());
        let mut paths = reserve(total, "the results of a simulation")?;
        paths.resize(total, f64::NAN);
        let simulation = Simulation::new(builder.clone(), self.settings.clone());
        let mut block_size = simulation.block_size(self.count);
        if simulation.shared.is_none() {
            // Such replicates give the same numbers in any block, and a block shares the work of its stepper.
            block_size = block_size.max((self.count / self.threads.0).min(8));
        }
        let wave_size = BLOCKS_IN_A_WAVE * self.threads.0 * block_size;
        for done in (0..self.count).step_by(wave_size) {
            let wave = done..self.count.min(done + wave_size);
            let (log_size, mut rest) = paths.split_at_mut(size);
            let records = lengths.clone().filter_map(|length| rest.split_off_mut(..length * size)).collect();
            let mut columns = Columns::within(log_size, records, times, wave.clone());
            let drawn = self.drawn.as_ref().map(|drawn| drawn[wave.clone()].to_vec());
            let mut blocks = simulation.blocks(first + wave.start..first + wave.end, block_size, drawn)?;
            while !blocks.iter().all(Block::is_done) {
                interrupt::check();
                let need = simulation.advance(&mut blocks, &mut columns, self.threads)?;
                assert!(need.is_none(), "R has given every constant, and nothing else needs it");
            }
            for warning in blocks.into_iter().flat_map(|block| block.builder.warnings) {
                if !builder.warnings.iter().any(|known| known.class == warning.class) {
                    builder.warnings.push(warning);
                }
            }
        }
        Ok(paths)
    }
}

/// R's own run of a row that fails gives the reason, and the warnings of the user's code.
fn declined() -> Halt {
    Problem::new(DECLINED, "R must run this row.").into()
}

impl Metric for Replicates {
    fn measure(&self, builder: &mut Builder, row: usize) -> Built<Vec<f64>> {
        self.watch(builder, row)?;
        let paths = self.paths(builder, self.firsts.get(row).copied().unwrap_or(0)).map_err(|_| declined())?;
        let Summary::Growth(burn_in) = self.summary else { return Ok(paths) };
        let steps = self.settings.steps;
        let rates = paths
            .chunks(steps + 1)
            .take(self.count)
            .map(|sizes| (sizes[steps] - sizes[burn_in]) / (steps - burn_in) as f64);
        let rates: Vec<f64> = rates.collect();
        // R warns of replicates that have died out.
        if rates.iter().all(|rate| rate.is_finite()) { Ok(rates) } else { Err(declined()) }
    }

    fn watch(&self, builder: &mut Builder, _row: usize) -> Built<()> {
        let inputs = Inputs {
            step: 1,
            environment: &self.first_environment,
            population: &self.settings.start,
            ..Inputs::default()
        };
        // That environment was drawn with the model's own constants, so a fault need not be the row's.
        builder.build(&(0..builder.plan.kernels.len()).collect::<Vec<_>>(), inputs, Threads::ONE).map_err(|halt| {
            match halt {
                Halt::Problem(_) => declined(),
                call => call,
            }
        })
    }
}
