//! Named metrics as a sweep measures them.

use super::{Analysis, LifeCycle, NamedRates, analyse_each};
use crate::analysis::path::dies_out;
use crate::builder::{Builder, Built, Inputs};
use crate::error::Problem;
use crate::projection::{Direction, Placed, Projection};
use crate::solve::{damping_ratio, dominant, dominant_value};
use crate::sweep::{DECLINED, Metric};
use crate::threads::Threads;

pub enum Named {
    Growth { is_log: bool },
    DampingRatio,
    Life(Analysis),
}

/// A row has each column of each metric in turn, and in a column the parameter sets follow one another.
pub struct NamedMetrics {
    metrics: Vec<Named>,
    cycle: LifeCycle,
    kernels: Vec<usize>,
    sets: Vec<Vec<Placed>>,
    /// The stable structure of each set at the model's own parameters, from which every row starts.
    guesses: Vec<Vec<f64>>,
}

impl NamedMetrics {
    pub fn new(builder: &Builder, metrics: Vec<Named>, cycle: LifeCycle) -> Self {
        let layout = &builder.plan.layout;
        let sets = (0..layout.levels.len()).map(|level| Placed::of_level(layout, level));
        let cycle = LifeCycle { waiting: layout.size() - layout.counted(), ..cycle };
        let (kernels, sets) = ((0..layout.kernels.len()).collect(), sets.collect());
        let mut named = Self { metrics, cycle, kernels, sets, guesses: vec![Vec::new(); layout.levels.len()] };
        let mut base = builder.clone();
        if named.metrics.iter().any(|metric| matches!(metric, Named::Growth { .. }))
            && named.watch(&mut base, 0).is_ok()
        {
            for (level, guess) in named.guesses.iter_mut().enumerate() {
                *guess = dominant(&step(&base, level), Direction::Right).map_or(Vec::new(), |pair| pair.vector);
            }
        }
        named
    }
}

fn step(builder: &Builder, level: usize) -> Projection {
    Projection::of_level(builder.set, &builder.plan.layout, level, |kernel| builder.kernel(kernel))
}

impl Metric for NamedMetrics {
    fn measure(&self, builder: &mut Builder, row: usize) -> Built<Vec<f64>> {
        self.watch(builder, row)?;
        let (mut numbers, mut chains) = (Vec::new(), None);
        for metric in &self.metrics {
            let Named::Life(analysis) = metric else {
                for (level, guess) in self.guesses.iter().enumerate() {
                    numbers.push(match metric {
                        Named::Growth { is_log: false } => dominant_value(&step(builder, level), guess)?,
                        Named::Growth { is_log: true } => dominant_value(&step(builder, level), guess)?.ln(),
                        _ => damping_ratio(&step(builder, level))?.ok_or_else(dies_out)?,
                    });
                }
                continue;
            };
            let chains = chains.get_or_insert_with(|| {
                let space = (builder.set, builder.plan.layout.size());
                self.cycle.chains(
                    space,
                    &self.sets,
                    |kernel| builder.kernel(kernel),
                    |kernel| NamedRates::of(builder, kernel),
                )
            });
            let mut by_set = Vec::new();
            for findings in analyse_each(analysis, &self.cycle, chains, Threads::ONE) {
                let findings = findings?;
                if let Some(fault) = findings.error {
                    return Err(Problem::new(DECLINED, fault.kind).into());
                }
                builder.warnings.extend(findings.warnings.iter().map(|fault| Problem::new(DECLINED, fault.kind)));
                by_set.push(findings.columns);
            }
            (0..by_set[0].len()).for_each(|column| by_set.iter().for_each(|own| numbers.extend(&own[column])));
        }
        Ok(numbers)
    }

    fn watch(&self, builder: &mut Builder, _row: usize) -> Built<()> {
        builder.build(&self.kernels, Inputs::FIRST_STEP, Threads::ONE)
    }
}
