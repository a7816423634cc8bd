//! Some replicates that one thread takes through their steps.
//!
//! Replicates do not keep in step. Each waits in the queue of its next parameter set, and the queues
//! are served in turn, which puts twice as many replicates into each matrix product.

use super::Simulation;
use super::individuals::{Fates, make_whole};
use super::replicate::{Phase, Replicate};
use super::step::{Scratch, Step};
use crate::builder::{Builder, Built, Halt, Inputs, Request, Stepper};
use crate::error::{Problem, Result};
use crate::field::Field;
use crate::graph::NodeId;
use crate::layout::kernels_of;
use crate::projection::Direction;
use crate::threads::Threads;
use std::ops::Range;
use std::time::Instant;

/// The most replicates in a block.
pub const LARGEST: usize = 256;

/// In a larger population chance is lost in rounding, so it follows its expectation.
const MOST_INDIVIDUALS: f64 = 1e13;

/// The clock is read once in so many steps.
const STEPS_IN_A_ROUND: usize = 16;

/// Where one replicate's results go. Each has the start, and then a value for each step.
pub struct Columns<'a> {
    pub log_size: &'a mut [f64],
    /// For each record, a column for each of its elements.
    pub records: Vec<Vec<&'a mut [f64]>>,
}

impl<'a> Columns<'a> {
    /// Those of some `replicates`, in arrays that run by time, then by replicate, and then by element.
    pub fn within(
        log_size: &'a mut [f64],
        records: Vec<&'a mut [f64]>,
        times: usize,
        replicates: Range<usize>,
    ) -> Vec<Self> {
        let size = log_size.len();
        let columns_of =
            |matrix: &'a mut [f64]| matrix[replicates.start * times..replicates.end * times].chunks_mut(times);
        let mut records: Vec<Vec<_>> =
            records.into_iter().map(|array| array.chunks_mut(size).map(columns_of).collect()).collect();
        let columns = |log_size| Self {
            log_size,
            records: records
                .iter_mut()
                .map(|elements| elements.iter_mut().filter_map(Iterator::next).collect())
                .collect(),
        };
        columns_of(log_size).map(columns).collect()
    }
}

/// What R must evaluate, and the moment at which it is wanted.
pub struct Need {
    /// A call in a kernel, or else the position of an extra.
    pub what: std::result::Result<Request, usize>,
    pub time: usize,
    /// The step whose environment applies, from one.
    pub step: usize,
    /// Its parameter set, unless the run is over.
    pub level: Option<usize>,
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
    stepper: Option<Stepper>,
    /// What a record reads: the population, and then the readings.
    seen: Vec<f64>,
    /// The values of the last extra.
    values: Vec<f64>,
    /// For each replicate, the log of the factor by which its rare species have been scaled down.
    removed: Vec<f64>,
}

impl Block {
    pub fn new(simulation: &Simulation, numbers: Range<usize>, drawn: Option<Vec<Vec<f64>>>) -> Self {
        let mut drawn = drawn.into_iter().flatten();
        Self {
            builder: simulation.builder.clone(),
            answer: None,
            unfinished: (0..numbers.len()).rev().collect(),
            removed: vec![0.0; numbers.len()],
            replicates: numbers.map(|number| Replicate::new(simulation, number, drawn.next())).collect(),
            queues: vec![Vec::new(); simulation.builder.plan.layout.levels.len()],
            turn: 0,
            scratch: Scratch::default(),
            stepper: (simulation.shared.is_none() && simulation.settings.life_cycle.is_none())
                .then(|| Stepper::new(&simulation.builder, simulation.settings.changing())),
            seen: Vec::new(),
            values: Vec::new(),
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
        let mut members = Vec::new();
        for round in 0.. {
            if round % STEPS_IN_A_ROUND == 0 && Instant::now() >= deadline {
                break;
            }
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
            members.clear();
            members.extend_from_slice(&self.queues[level][kept..]);
            members.sort_unstable();
            if let Err((halt, member)) = self.take_step(simulation, level, &members) {
                return self.stopped(halt, member);
            }
            self.queues[level].truncate(kept);
            std::mem::swap(&mut self.unfinished, &mut members);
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
                    level: Some(replicate.level),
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
        if self.step_in_place(simulation, members[0]) {
            return Ok(());
        }
        let first = &self.replicates[members[0]];
        if simulation.builder.plan.reads_seasons
            && simulation.settings.life_cycle.is_some()
            && (first.season > 0 || first.population.size() < MOST_INDIVIDUALS)
        {
            return self.live_through_seasons(simulation, members[0]).map_err(|halt| (halt, members[0]));
        }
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
                Some(seasons) => {
                    let Replicate { population, fates: rng, .. } = replicate;
                    make_whole(&mut population.counts, rng);
                    let mut live = |fates: &Fates| fates.step(&mut population.counts, rng, &mut self.scratch.workspace);
                    seasons.iter().try_for_each(&mut live).map_err(|problem| (problem.into(), member))?;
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

    /// Takes a replicate's step with the stepper, if that can be done.
    fn step_in_place(&mut self, simulation: &Simulation, member: usize) -> bool {
        let replicate = &mut self.replicates[member];
        let Some(stepper) = self.stepper.as_mut().filter(|_| !replicate.population.is_extinct()) else { return false };
        simulation.settings.scheduled(replicate.step).inspect(|values| stepper.set_parameters(values));
        let population = replicate.counts_for(simulation.needs);
        let (now, after) = (&replicate.population.counts, self.scratch.after(replicate.population.counts.len()));
        let (inputs, warnings) = (replicate.inputs(&population), &mut self.builder.warnings);
        if stepper.step((replicate.level, Direction::Right), inputs, (now, after), warnings).is_none() {
            return false;
        }
        stepper.remember(&mut replicate.past);
        std::mem::swap(&mut replicate.population.counts, after);
        replicate.population.recount(self.builder.set);
        replicate.step += 1;
        replicate.phase = Phase::Extra(0);
        true
    }

    /// `None` for a population that has died out, whose kernels may not even be defined.
    fn build(&mut self, simulation: &Simulation, member: usize) -> Built<Option<Step>> {
        let (replicate, plan) = (&mut self.replicates[member], &simulation.builder.plan);
        let is_extinct = replicate.population.is_extinct();
        if is_extinct && plan.remembered.is_empty() {
            return Ok(None);
        }
        simulation.settings.scheduled(replicate.step).inspect(|values| self.builder.set_parameters(values));
        let population = replicate.counts_for(simulation.needs);
        let kernels = if is_extinct { Vec::new() } else { plan.layout.levels[replicate.level].kernels() };
        if is_extinct {
            self.builder.begin_season(plan.layout.season_count() - 1, &population);
        }
        self.builder.build_step(&kernels, replicate.inputs(&population), Threads::ONE)?;
        let life_cycle = simulation.settings.life_cycle.as_ref();
        let step = (!is_extinct).then(|| Step::new(&self.builder, replicate.level, life_cycle));
        self.builder.remember(&mut replicate.past);
        self.builder.forget();
        Ok(step)
    }

    /// Takes a step of whole individuals, in which each season reads the population that chance has left it.
    fn live_through_seasons(&mut self, simulation: &Simulation, member: usize) -> Built<()> {
        let (builder, scratch, layout) = (&mut self.builder, &mut self.scratch, &simulation.builder.plan.layout);
        let (replicate, cycle) = (&mut self.replicates[member], simulation.settings.life_cycle.as_ref());
        if builder.seasons_begun().is_empty() {
            simulation.settings.scheduled(replicate.step).inspect(|values| builder.set_parameters(values));
            make_whole(&mut replicate.population.counts, &mut replicate.fates);
        }
        for season in replicate.season..layout.season_count() {
            let counts = &replicate.population.counts;
            builder.begin_season(season, counts);
            if let Some(cycle) = cycle.filter(|_| counts.iter().any(|&count| count > 0.0)) {
                let links = layout.levels[replicate.level].links.iter();
                let kernels = kernels_of(links.filter(|link| layout.kernels[link.kernel].season.position == season));
                builder.build(&kernels, replicate.inputs(counts), Threads::ONE)?;
                let fates = Fates::new(builder, (replicate.level, season), cycle);
                fates.step(&mut replicate.population.counts, &mut replicate.fates, &mut scratch.workspace)?;
            }
            replicate.season += 1;
        }
        builder.build_step(&[], replicate.inputs(&replicate.population.counts), Threads::ONE)?;
        builder.remember(&mut replicate.past);
        builder.forget();
        replicate.population.recount(builder.set);
        (replicate.season, replicate.step, replicate.phase) = (0, replicate.step + 1, Phase::Extra(0));
        Ok(())
    }

    /// Adds, records, and puts the replicate in the queue of its next step.
    fn finish_step(&mut self, simulation: &Simulation, member: usize, columns: &mut Columns) -> Built<Option<Need>> {
        let (settings, plan) = (&simulation.settings, &simulation.builder.plan);
        let (additions, extras) = (settings.added_states.len(), plan.simulation.extras.len());
        while let Phase::Extra(position) = self.replicates[member].phase {
            if position == additions {
                self.look_ahead(simulation, member)?;
            }
            if position == extras {
                let replicate = &mut self.replicates[member];
                columns.log_size[replicate.step] = replicate.population.log_size(self.builder.set);
                replicate.phase = if replicate.step == settings.steps { Phase::Done } else { Phase::Move };
                self.queues[replicate.level].extend((replicate.phase == Phase::Move).then_some(member));
                if let Some(rare) = &settings.rare {
                    let (population, removed) = (&mut replicate.population, &mut self.removed[member]);
                    columns.log_size[replicate.step] = rare.hold(self.builder.set, replicate.step, population, removed);
                }
                break;
            }
            if let Some(need) = self.extra(simulation, position, member)? {
                return Ok(Some(need));
            }
            let replicate = &mut self.replicates[member];
            if let Some(&state) = settings.added_states.get(position) {
                if !self.values.iter().all(|value| value.is_finite()) {
                    let problem = Problem::new("bad_addition", "`add` gives values that are missing or infinite.");
                    return Err(problem.hint("Check its expressions.").into());
                }
                replicate.added.resize(settings.start.len(), 0.0);
                replicate.added[plan.layout.states[state].offset..][..self.values.len()].copy_from_slice(&self.values);
            } else {
                let elements = columns.records[position - additions].iter_mut();
                elements.zip(&self.values).for_each(|(column, &value)| column[replicate.step] = value);
            }
            replicate.phase = Phase::Extra(position + 1);
        }
        Ok(None)
    }

    /// Makes the additions, and learns what the records see of the next step. It may be done twice, around a call to R.
    fn look_ahead(&mut self, simulation: &Simulation, member: usize) -> Built<()> {
        let (settings, plan) = (&simulation.settings, &simulation.builder.plan);
        let replicate = &mut self.replicates[member];
        if !replicate.added.is_empty() {
            if settings.life_cycle.is_some() {
                make_whole(&mut replicate.added, &mut replicate.fates);
            }
            replicate.population.add(self.builder.set, &std::mem::take(&mut replicate.added));
        }
        replicate.draw_ahead(&mut self.builder, settings.steps)?;
        if replicate.step < settings.steps {
            replicate.choose_level(&settings.sequence, self.queues.len());
        }
        if plan.simulation.extras.len() == settings.added_states.len() {
            return Ok(());
        }
        settings.scheduled(replicate.step).inspect(|values| self.builder.set_parameters(values));
        let (population, environment) =
            (replicate.population.true_counts(), replicate.environment(replicate.step, plan));
        let (step, past) = (replicate.step + 1, Some(&replicate.past));
        let inputs = Inputs { step, environment: &environment, population: &population, level: None, past };
        self.seen.clear();
        self.seen.extend_from_slice(&population);
        for (nodes, length) in plan.simulation.readings.iter().filter_map(|reading| reading.nodes.as_ref()) {
            if replicate.step < settings.steps || nodes.iter().all(|&node| node == nodes[0]) {
                append(&mut self.builder, nodes[replicate.level], *length, inputs, &mut self.seen)?;
            } else {
                self.seen.extend(std::iter::repeat_n(f64::NAN, *length));
            }
        }
        self.builder.forget();
        Ok(())
    }

    /// Works out the `values` of an extra, unless R must. An addition sees the environment of the step just taken. A
    /// record sees that of the next step, which at the end is NA.
    fn extra(&mut self, simulation: &Simulation, position: usize, member: usize) -> Built<Option<Need>> {
        let (replicate, settings, plan) = (&self.replicates[member], &simulation.settings, &simulation.builder.plan);
        let is_added = position < settings.added_states.len();
        let step = replicate.step - usize::from(is_added);
        let population = if is_added { replicate.population.true_counts() } else { self.seen[..].into() };
        match (plan.simulation.extras[position], self.answer.take()) {
            (None, None) => {
                return Ok(Some(Need {
                    what: Err(position),
                    time: replicate.step,
                    step: step + 1,
                    level: (step < settings.steps).then_some(replicate.level),
                    population: replicate.population.true_counts().into_owned(),
                }));
            }
            (None, Some(values)) => self.values = values,
            (Some((node, length)), _) => {
                settings.scheduled(step).inspect(|values| self.builder.set_parameters(values));
                let environment = replicate.environment(step, plan);
                let inputs = Inputs {
                    step: replicate.step,
                    environment: &environment,
                    population: &population,
                    ..Inputs::default()
                };
                self.values.clear();
                append(&mut self.builder, node, length, inputs, &mut self.values)?;
                self.builder.forget();
            }
        }
        Ok(None)
    }
}

/// Evaluates a node that varies along at most one axis, and appends so many of its values.
fn append(builder: &mut Builder, node: NodeId, length: usize, inputs: Inputs, values: &mut Vec<f64>) -> Built<()> {
    builder.evaluate(node, inputs)?;
    match builder.field(node) {
        Some(Field::Target(own)) => values.extend_from_slice(&own[..length]),
        _ => values.extend((0..length).map(|cell| builder.at(node, 0, cell))),
    }
    Ok(())
}
