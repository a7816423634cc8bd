//! The commands of a session that run a simulation.

use crate::draws::read_draws;
use crate::output::{Output, record};
use crate::session::Session;
use crate::view::View;
use ipmrs_core::builder::Request;
use ipmrs_core::error::Result;
use ipmrs_core::simulate::{Block, Columns, Law, LifeCycle, Need, Sequence, Settings, Simulation};
use std::ops::Range;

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

fn life_cycle(cycle: View) -> LifeCycle {
    let law = match cycle.get("law").name().as_deref() {
        Some("bernoulli") => Law::Bernoulli,
        Some("fatal") => Law::Fatal,
        _ => Law::Poisson,
    };
    LifeCycle { law, is_reproduction: numbers(cycle.get("is_reproduction")).iter().map(|&flag| flag == 1.0).collect() }
}

impl Running {
    /// Follows "build".
    pub fn start(session: &mut Session, input: View) -> Self {
        let sequence = match (input.get("sequence").present(), input.get("markov").present()) {
            (Some(sequence), _) => Sequence::Fixed(sequence.positions()),
            (_, Some(chances)) => Sequence::Markov(chances.items().map(numbers).collect()),
            _ => Sequence::Equal,
        };
        let settings = Settings {
            steps: input.get("steps").count(),
            seed: input.get("key").count() as u64,
            start: numbers(input.get("start")),
            sequence,
            added_states: input.get("added_states").positions(),
            life_cycle: input.get("life_cycle").present().map(life_cycle),
        };
        let simulation = Simulation::new(session.builder().clone(), settings);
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
        let drawn = input
            .get("draws")
            .present()
            .map(|draws| draws.items().map(|own| read_draws(own, &plan.slots)).collect())
            .transpose()?;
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
        // SAFETY: R makes these matrices for this simulation, and reads them only when it is over.
        let columns_of =
            |matrix: View| unsafe { View::from_raw(matrix.raw()).numbers_to_fill() }.chunks_mut(rows).skip(skipped);
        let mut records: Vec<_> = input.get("records").items().map(columns_of).collect();
        let columns = |log_size| Columns { log_size, records: records.iter_mut().filter_map(Iterator::next).collect() };
        let mut columns: Vec<Columns> = columns_of(input.get("log_size")).take(wave.len()).map(columns).collect();
        let need = simulation.advance(blocks, &mut columns, session.machine.threads)?;
        let (is_done, steps) =
            (blocks.iter().all(Block::is_done), blocks.iter().map(Block::steps_taken).sum::<usize>());
        let warnings: Vec<_> =
            blocks.iter_mut().flat_map(|block| std::mem::take(&mut block.builder.warnings)).collect();
        let need = need.map(|need| self.write_need(session, need));
        Ok(record!(is_done = is_done, steps = steps as f64, need = need, warnings = Output::list(&warnings)))
    }

    fn write_need(&mut self, session: &Session, Need { what, time, step, population }: Need) -> Output {
        let (call, extra) = match what {
            Ok(mut request) => {
                let call = session.write_request(&mut request);
                self.request = Some(request);
                (Some(call), None)
            }
            Err(position) => (None, Some(position + 1)),
        };
        record!(call = call, extra = extra, time = time, step = step, population = population)
    }
}

pub type State = Option<Running>;

pub fn run(state: &mut State, session: &mut Session, command: &str, input: View) -> Result<Output> {
    match command {
        "start" => Ok(state.insert(Running::start(session, input)).describe()),
        "wave" => state.as_mut().expect("a simulation is started first").start_wave(session, input),
        "advance" => state.as_mut().expect("a simulation is started first").advance_wave(session, input),
        _ => unreachable!("`{command}` is not a command"),
    }
}
