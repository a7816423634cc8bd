//! The commands of a session that run a simulation.

use crate::analyses::read_life_cycle;
use crate::draws::read_draws;
use crate::output::{Output, record};
use crate::session::Session;
use crate::sweep::Sweeping;
use crate::view::View;
use ipmrs_core::builder::Request;
use ipmrs_core::error::Result;
use ipmrs_core::graph::Needs;
use ipmrs_core::plan::{Plan, Reading};
use ipmrs_core::simulate::{Block, Columns, Need, Rare, Replicates, Sequence, Settings, Simulation, Summary};
use std::ops::Range;
use std::sync::Arc;

/// A simulation, and the wave of replicates that R has asked for.
pub struct Running {
    simulation: Simulation,
    block_size: usize,
    wave: Range<usize>,
    blocks: Vec<Block>,
    request: Option<Request>,
}

fn numbers(values: View) -> Vec<f64> {
    values.numbers().unwrap_or_default().into_owned()
}

fn state_cells(states: View) -> Vec<Range<usize>> {
    let ends = states.get("first").positions().into_iter().zip(states.get("last").positions());
    ends.map(|(first, last)| first..last + 1).collect()
}

fn settings(input: View) -> Arc<Settings> {
    let sequence = match (input.get("sequence").present(), input.get("markov").present()) {
        (Some(sequence), _) => Sequence::Fixed(sequence.positions()),
        (_, Some(chances)) => Sequence::Markov(chances.items().map(numbers).collect()),
        _ => Sequence::Equal,
    };
    Arc::new(Settings {
        steps: input.get("steps").count(),
        seed: input.get("key").count() as u64,
        start: numbers(input.get("start")),
        sequence,
        added_states: input.get("added_states").positions(),
        life_cycle: input.get("life_cycle").present().map(read_life_cycle),
        schedule: numbers(input.get("schedule")),
        rare: input.get("rare").present().map(|rare| Rare {
            states: state_cells(rare.get("states")),
            residents: rare.get("residents").items().map(state_cells).collect(),
            share: rare.get("share").number().unwrap_or_default(),
            most_residents: rare.get("most_residents").number().unwrap_or(f64::INFINITY),
            is_left_alone: rare.get("is_left_alone").is_true(),
        }),
    })
}

/// The slots of every step of each replicate, if R has drawn them.
fn drawn(input: View, plan: &Plan) -> Result<Option<Vec<Vec<f64>>>> {
    input
        .get("draws")
        .present()
        .map(|draws| draws.items().map(|own| read_draws(own, &plan.slots)).collect())
        .transpose()
}

/// What R must know of a compiled model before it starts a simulation.
fn outline(plan: &Plan) -> Output {
    let holder = |(kernel, name): &(usize, _)| {
        let (rows, cols) = plan.layout.grid(*kernel);
        record!(kernel = kernel + 1, name = name, grid = Output::counts([rows, cols]))
    };
    let reading = |Reading { name, holders, .. }: &Reading| {
        (name.clone(), Output::list(holders.iter().map(|own| Output::list(own.iter().map(holder)))))
    };
    record!(
        lengths = Output::counts(plan.simulation.extras.iter().map(|extra| extra.map_or(0, |(_, length)| length))),
        readings = Output::NamedList(plan.simulation.readings.iter().map(reading).collect()),
        is_settable = plan.is_settable() && !plan.needs().any(Needs::R_EACH_STEP),
        engine_draws = plan.simulation.draws.is_some(),
    )
}

/// Follows "compile". `None` if the rows cannot share the compiled model.
fn start_sweep(session: &mut Session, input: View) -> Result<Option<Sweeping>> {
    let plan = session.builder().plan.clone();
    let replicates = Replicates {
        settings: settings(input),
        count: input.get("replicates").count(),
        firsts: input.get("firsts").positions(),
        first_environment: read_draws(input.get("first_draws"), &plan.slots)?,
        drawn: drawn(input, &plan)?,
        summary: input.get("burn_in").present().map_or(Summary::Paths, |steps| Summary::Growth(steps.count())),
        threads: session.machine.threads,
    };
    Ok(replicates.can_run(&plan).then(|| Sweeping::start(session, input.get("values"), replicates)).flatten())
}

impl Running {
    /// Follows "build".
    pub fn start(session: &mut Session, input: View) -> Self {
        let simulation = Simulation::new(session.builder().clone(), settings(input));
        let block_size = simulation.block_size(input.get("replicates").count());
        Self { simulation, block_size, wave: 0..0, blocks: Vec::new(), request: None }
    }

    /// Tells R how to cut the replicates into waves, and whether to draw their environments.
    pub fn describe(&self) -> Output {
        record!(block_size = self.block_size, calls_r = self.simulation.calls_r(), r_draws = self.simulation.r_draws())
    }

    /// Takes the `first` replicate of a wave and their `count`, and perhaps the `draws` of each.
    pub fn start_wave(&mut self, session: &mut Session, input: View) -> Result<Output> {
        let plan = session.builder().plan.clone();
        let first = input.get("first").count() - 1;
        let drawn = drawn(input, &plan)?;
        self.wave = first..first + input.get("count").count();
        self.blocks.clear();
        self.blocks = self.simulation.blocks(self.wave.clone(), self.block_size, drawn)?;
        Ok(Output::Null)
    }

    /// Takes the matrices to fill, with the `column` at which the wave begins, and any `answer`.
    pub fn advance_wave(&mut self, session: &mut Session, input: View) -> Result<Output> {
        let Running { simulation, blocks, request, wave, .. } = self;
        match (input.get("answer").numbers(), request.take()) {
            (Some(values), Some(request)) => blocks[0].builder.supply(&request, &values)?,
            (answer, _) => blocks[0].answer = answer.map(|values| values.into_owned()),
        }
        let (rows, skipped) = (input.get("log_size").attribute(c"dim").count(), input.get("column").count() - 1);
        // SAFETY: R makes these arrays for this simulation, and reads them only when it is over.
        let fill = |array: View| unsafe { View::from_raw(array.raw()).numbers_to_fill() };
        let records = input.get("records").items().map(fill).collect();
        let mut columns = Columns::within(fill(input.get("log_size")), records, rows, skipped..skipped + wave.len());
        let need = simulation.advance(blocks, &mut columns, session.machine.threads)?;
        let (is_done, steps) =
            (blocks.iter().all(Block::is_done), blocks.iter().map(Block::steps_taken).sum::<usize>());
        let warnings: Vec<_> =
            blocks.iter_mut().flat_map(|block| std::mem::take(&mut block.builder.warnings)).collect();
        let need = need.map(|need| self.write_need(session, need));
        Ok(record!(is_done = is_done, steps = steps as f64, need = need, warnings = Output::list(&warnings)))
    }

    fn write_need(&mut self, session: &Session, Need { what, time, step, level, population }: Need) -> Output {
        let (call, extra) = match what {
            Ok(mut request) => {
                let call = session.write_request(&mut request);
                self.request = Some(request);
                (Some(call), None)
            }
            Err(position) => (None, Some(position + 1)),
        };
        record!(
            call = call,
            extra = extra,
            time = time,
            step = step,
            level = level.map(|level| level + 1),
            population = population
        )
    }
}

#[derive(Default)]
pub struct State {
    running: Option<Running>,
    sweeping: Option<Sweeping>,
}

pub fn run(state: &mut State, session: &mut Session, command: &str, input: View) -> Result<Output> {
    match command {
        "outline" => Ok(outline(&session.builder().plan)),
        "start" => Ok(state.running.insert(Running::start(session, input)).describe()),
        "wave" => state.running.as_mut().expect("a simulation is started first").start_wave(session, input),
        "advance" => state.running.as_mut().expect("a simulation is started first").advance_wave(session, input),
        "start_sweep" => {
            state.sweeping = start_sweep(session, input)?;
            Ok(state.sweeping.is_some().into())
        }
        "advance_sweep" => state.sweeping.as_mut().expect("a sweep is started first").advance(session, input),
        _ => unreachable!("`{command}` is not a command"),
    }
}
