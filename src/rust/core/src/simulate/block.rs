//! Some replicates that one thread takes through their steps.
//!
//! Replicates do not keep in step. Each waits in the queue of its next parameter set, and the queues
//! are served in turn, which puts twice as many replicates into each matrix product.

use super::Simulation;
use super::individuals::make_whole;
use super::replicate::{Phase, Replicate};
use super::step::{Scratch, Step};
use crate::builder::{Builder, Built, Halt, Inputs, Request};
use crate::error::{Problem, Result};
use crate::graph::Needs;
use crate::threads::Threads;
use std::ops::Range;
use std::time::Instant;

/// The most replicates in a block.
pub const LARGEST: usize = 256;

/// In a larger population chance is lost in rounding, so it follows its expectation.
const MOST_INDIVIDUALS: f64 = 1e13;

/// Where one replicate's results go. Each has the start, and then a value for each step.
pub struct Columns<'a> {
    pub log_size: &'a mut [f64],
    pub records: Vec<&'a mut [f64]>,
}

/// What R must evaluate, and the moment at which it is wanted.
pub struct Need {
    /// A call in a kernel, or else the position of an extra.
    pub what: std::result::Result<Request, usize>,
    pub time: usize,
    /// The step whose environment applies, from one.
    pub step: usize,
    pub population: Vec<f64>,
}

pub struct Block {
    pub builder: Builder,
    /// R's value for the extra that was asked of it.
    pub answer: Option<Vec<f64>>,
    replicates: Vec<Replicate>,
    /// Replicates with extras to work out, or a step to choose.
    unfinished: Vec<usize>,
    queues: Vec<Vec<usize>>,
    turn: usize,
    scratch: Scratch,
}

impl Block {
    pub fn new(simulation: &Simulation, numbers: Range<usize>, drawn: Option<Vec<Vec<f64>>>) -> Self {
        let mut drawn = drawn.into_iter().flatten();
        Self {
            builder: simulation.builder.clone(),
            answer: None,
            unfinished: (0..numbers.len()).rev().collect(),
            replicates: numbers.map(|number| Replicate::new(simulation, number, drawn.next())).collect(),
            queues: vec![Vec::new(); simulation.builder.plan.layout.levels.len()],
            turn: 0,
            scratch: Scratch::default(),
        }
    }

    pub fn size(&self) -> usize {
        self.replicates.len()
    }

    pub fn is_done(&self) -> bool {
        self.replicates.iter().all(|replicate| replicate.phase == Phase::Done)
    }

    pub fn steps_taken(&self) -> usize {
        self.replicates.iter().map(|replicate| replicate.step).sum()
    }

    pub fn advance(
        &mut self,
        simulation: &Simulation,
        columns: &mut [Columns],
        deadline: Instant,
    ) -> Result<Option<Need>> {
        while Instant::now() < deadline {
            while let Some(&member) = self.unfinished.last() {
                match self.finish_step(simulation, member, &mut columns[member]) {
                    Ok(None) => drop(self.unfinished.pop()),
                    Ok(need) => return Ok(need),
                    Err(halt) => return self.stopped(halt, member),
                }
            }
            let levels = self.queues.len();
            let Some(level) =
                (self.turn..self.turn + levels).map(|turn| turn % levels).find(|&level| !self.queues[level].is_empty())
            else {
                break;
            };
            // Kernels that vary are built for one replicate at a time.
            let kept = if simulation.shared.is_some() { 0 } else { self.queues[level].len() - 1 };
            let mut members = self.queues[level][kept..].to_vec();
            members.sort_unstable();
            if let Err((halt, member)) = self.take_step(simulation, level, &members) {
                return self.stopped(halt, member);
            }
            self.queues[level].truncate(kept);
            self.unfinished = members;
            self.turn = level + 1;
        }
        Ok(None)
    }

    fn stopped(&self, halt: Halt, member: usize) -> Result<Option<Need>> {
        let replicate @ Replicate { step, environments, .. } = &self.replicates[member];
        match halt {
            Halt::Problem(problem) => Err(replicate.place(*problem)),
            Halt::Call(node) => {
                let later = (step + 1..environments.steps.end).map(|step| environments.inputs(step, &[]));
                let what = Ok(self.builder.request(node, step + 1, later)?);
                Ok(Some(Need {
                    what,
                    time: step + 1,
                    step: step + 1,
                    population: replicate.population.true_counts().into_owned(),
                }))
            }
        }
    }

    fn take_step(
        &mut self,
        simulation: &Simulation,
        level: usize,
        members: &[usize],
    ) -> std::result::Result<(), (Halt, usize)> {
        let own;
        let step = match &simulation.shared {
            Some(steps) => Some(&steps[level]),
            None => {
                own = self.build(simulation, members[0]).map_err(|halt| (halt, members[0]))?;
                own.as_ref()
            }
        };
        let (mut rest, mut passed) = (&mut self.replicates[..], 0);
        let mut expected = Vec::with_capacity(members.len());
        for &member in members {
            let replicate =
                rest.split_off_mut(..member + 1 - passed).and_then(<[_]>::last_mut).expect("members are in order");
            passed = member + 1;
            let is_small = replicate.population.size() < MOST_INDIVIDUALS;
            match step.and_then(|step| step.fates.as_ref()).filter(|_| is_small) {
                Some(fates) => {
                    make_whole(&mut replicate.population.counts, &mut replicate.fates);
                    let outcome =
                        fates.step(&mut replicate.population.counts, &mut replicate.fates, &mut self.scratch.workspace);
                    outcome.map_err(|problem| (problem.into(), member))?;
                }
                None => expected.push(&mut replicate.population.counts),
            }
            replicate.step += 1;
            replicate.phase = Phase::Extra(0);
        }
        step.inspect(|step| step.project(&mut expected, &mut self.scratch));
        members.iter().for_each(|&member| self.replicates[member].population.recount(self.builder.set));
        Ok(())
    }

    /// `None` for a population that has died out, whose kernels may not even be defined.
    fn build(&mut self, simulation: &Simulation, member: usize) -> Built<Option<Step>> {
        let (replicate, plan) = (&self.replicates[member], self.builder.plan.clone());
        if replicate.population.is_extinct() {
            return Ok(None);
        }
        let population =
            if plan.needs().any(Needs::POPULATION) { replicate.population.true_counts() } else { Default::default() };
        let inputs = replicate.environments.inputs(replicate.step, &population);
        self.builder.build(&plan.layout.levels[replicate.level].kernels(), inputs, Threads::ONE)?;
        let step = Step::new(&self.builder, replicate.level, simulation.settings.life_cycle.as_ref());
        self.builder.forget();
        Ok(Some(step))
    }

    /// Adds, records, and puts the replicate in the queue of its next step.
    fn finish_step(&mut self, simulation: &Simulation, member: usize, columns: &mut Columns) -> Built<Option<Need>> {
        let settings = &simulation.settings;
        let (additions, extras) = (settings.added_states.len(), simulation.builder.plan.simulation.extras.len());
        while let Phase::Extra(position) = self.replicates[member].phase {
            let replicate = &mut self.replicates[member];
            if position == additions {
                if !replicate.added.is_empty() {
                    if settings.life_cycle.is_some() {
                        make_whole(&mut replicate.added, &mut replicate.fates);
                    }
                    replicate.population.add(self.builder.set, &std::mem::take(&mut replicate.added));
                }
                replicate.draw_ahead(&mut self.builder, settings.steps)?;
            }
            if position == extras {
                columns.log_size[replicate.step] = replicate.population.log_size();
                replicate.phase = if replicate.step == settings.steps { Phase::Done } else { Phase::Move };
                break;
            }
            let state = settings.added_states.get(position).map(|&state| &simulation.builder.plan.layout.states[state]);
            let cells = state.map(|state| state.offset..state.offset + state.cells);
            let values = match self.extra(position, member, cells.as_ref().map(Range::len))? {
                Ok(values) => values,
                Err(need) => return Ok(Some(need)),
            };
            let replicate = &mut self.replicates[member];
            match cells {
                Some(cells) => {
                    replicate.added.resize(settings.start.len(), 0.0);
                    replicate.added[cells].copy_from_slice(&values);
                }
                None => columns.records[position - additions][replicate.step] = values[0],
            }
            replicate.phase = Phase::Extra(position + 1);
        }
        let replicate = &mut self.replicates[member];
        if replicate.phase == Phase::Move {
            replicate.choose_level(&settings.sequence, self.queues.len());
            self.queues[replicate.level].push(member);
        }
        Ok(None)
    }

    /// An addition, which has `cells`, sees the environment of the step just taken. A record sees
    /// that of the next step, which at the end is NA.
    fn extra(
        &mut self,
        position: usize,
        member: usize,
        cells: Option<usize>,
    ) -> Built<std::result::Result<Vec<f64>, Need>> {
        let (replicate, plan) = (&self.replicates[member], &self.builder.plan);
        let (step, population) = (replicate.step - usize::from(cells.is_some()), replicate.population.true_counts());
        let values = match (plan.simulation.extras[position], self.answer.take()) {
            (None, None) => {
                return Ok(Err(Need {
                    what: Err(position),
                    time: replicate.step,
                    step: step + 1,
                    population: population.into_owned(),
                }));
            }
            (None, Some(values)) => values,
            (Some(node), _) => {
                let is_known = replicate.environments.steps.contains(&step);
                let unknown = vec![f64::NAN; if is_known { 0 } else { plan.slot_count() }];
                let environment =
                    if is_known { replicate.environments.inputs(step, &[]).environment } else { &unknown };
                self.builder.evaluate(node, Inputs { step: replicate.step, environment, population: &population })?;
                let values = (0..cells.unwrap_or(1)).map(|cell| self.builder.at(node, 0, cell)).collect();
                self.builder.forget();
                values
            }
        };
        if cells.is_some() && !values.iter().all(|value| value.is_finite()) {
            return Err(Problem::new("bad_addition", "`add` gives values that are missing or infinite.")
                .hint("Check its expressions.")
                .into());
        }
        Ok(Ok(values))
    }
}
