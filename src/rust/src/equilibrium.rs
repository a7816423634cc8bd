//! The commands of a session that find equilibria, and the growth of mutants there.

use crate::output::{Output, record};
use crate::session::Session;
use crate::sweep::Sweeping;
use crate::view::View;
use ipmrs_core::dialogue::{Call, Dialogue, Turn};
use ipmrs_core::equilibrium::{self, Detail, Equilibrium, Goal, Profile, Sizes};
use ipmrs_core::error::Result;

enum Answer {
    Equilibrium(Box<Equilibrium>),
    IsFrequencyDependent(bool),
}

#[derive(Default)]
pub struct State {
    dialogue: Option<Dialogue<Call, Answer>>,
    sweep: Option<Sweeping>,
}

fn numbers(values: View) -> Vec<f64> {
    values.numbers().unwrap_or_default().into_owned()
}

fn flags(values: View) -> Vec<bool> {
    numbers(values).iter().map(|&flag| flag == 1.0).collect()
}

fn species_cells(input: View) -> Vec<Vec<usize>> {
    input.get("species").items().map(View::positions).collect()
}

fn read_goal(input: View) -> Goal {
    match input.get("moved").present() {
        Some(state) => {
            Goal::Moved { is_alive: flags(state.get("is_alive")), is_scaled: state.get("is_scaled").is_true() }
        }
        None if input.get("takes_nearest").is_true() => Goal::Nearest,
        None => Goal::Largest,
    }
}

fn start(session: &mut Session, input: View) -> Result<Dialogue<Call, Answer>> {
    let (start, goal) = (numbers(input.get("start")), read_goal(input));
    let detail = match input.get("detail").name().as_deref() {
        Some("population") => Some(Detail::Population),
        Some("rates") => Some(Detail::Rates),
        Some("stability") => Some(Detail::Stability),
        Some("profiles") => Some(Detail::Profiles),
        _ => None,
    };
    if let Some(resident) = input.get("resident").number() {
        equilibrium::set_traits(session.builder(), resident, resident);
    }
    equilibrium::converse(session.builder(), move |builder, ask| match detail {
        Some(detail) => Ok(Answer::Equilibrium(Box::new(equilibrium::find(builder, ask, &start, &goal, detail)?))),
        None => equilibrium::is_frequency_dependent(builder, ask, &start).map(Answer::IsFrequencyDependent),
    })
}

fn write_equilibrium(found: Equilibrium) -> Output {
    let profile = |own: Profile| record!(size = own.sizes, log_rate = own.log_rates, equilibria = own.equilibria);
    record!(
        population = found.population,
        by_season = found.by_season,
        living = found.living,
        sizes = found.sizes,
        is_scaled = found.is_scaled,
        sets = Output::positions(found.sets),
        is_alive = Output::counts(found.is_alive.into_iter().map(usize::from)),
        profiles = Output::list(found.profiles.into_iter().map(profile)),
        rates = found.rates,
        real = found.eigenvalues.iter().map(|value| value.re).collect::<Vec<_>>(),
        imaginary = found.eigenvalues.iter().map(|value| value.im).collect::<Vec<_>>(),
    )
}

fn listen(state: &mut State, dialogue: Dialogue<Call, Answer>, session: &Session) -> Result<Output> {
    match dialogue.listen() {
        Turn::Question(Call { mut request, population, build, .. }) => {
            state.dialogue = Some(dialogue);
            Ok(record!(call = session.write_request(&mut request), population = population, build = build))
        }
        Turn::Done(answer) => Ok(match answer? {
            Answer::Equilibrium(found) => write_equilibrium(*found),
            Answer::IsFrequencyDependent(is_scaled) => record!(is_scaled = is_scaled),
        }),
    }
}

pub fn run(state: &mut State, session: &mut Session, command: &str, input: View) -> Result<Output> {
    match command {
        "start" => listen(state, start(session, input)?, session),
        "answer" => {
            let dialogue = state.dialogue.take().expect("a solver is waiting");
            dialogue.answer(input.present().map(numbers));
            listen(state, dialogue, session)
        }
        "sweep" => {
            let sizes = Sizes::new(&session.builder().plan, numbers(input.get("start")), species_cells(input));
            state.sweep = sizes.and_then(|sizes| Sweeping::start(session, input.get("values"), sizes));
            Ok(state.sweep.is_some().into())
        }
        "advance" => state.sweep.as_mut().expect("a sweep is started first").advance(session, input),
        "gradients" => {
            let (population, is_alive) = (numbers(input.get("population")), flags(input.get("is_alive")));
            let is_scaled = input.get("is_scaled").is_true();
            Ok(equilibrium::gradients(session.builder(), &population, &is_alive, is_scaled, &species_cells(input))
                .into())
        }
        "components" => {
            let count = |set: usize| equilibrium::joined_states(&session.layout, set).len();
            Ok(Output::counts((0..session.layout.levels.len()).map(count)))
        }
        "free_resident" => {
            equilibrium::free_resident(&mut session.model);
            Ok(Output::Null)
        }
        "follows_traits" => {
            let plan = &session.builder().plan;
            // Through the seasons, the resident must be moved by its own kernels.
            Ok((plan.is_settable() && plan.calls.is_empty() && !plan.reads_seasons).into())
        }
        "mutants" => {
            let [population, resident, mutants] =
                ["population", "resident", "mutants"].map(|name| numbers(input.get(name)));
            Ok(equilibrium::mutant_rates(session.builder(), &population, resident[0], &mutants)?.into())
        }
        _ => unreachable!("`{command}` is not a command"),
    }
}
