//! The analyses of a result's operators.

use crate::machine::Machine;
use crate::operators::{direction, read_kernels, read_projections, read_structure, steps};
use crate::output::{Output, record};
use crate::view::View;
use ipmrs_core::analysis::operators::{column_values, damping_ratios};
use ipmrs_core::analysis::path::{self, Path, Visit};
use ipmrs_core::error::Result;
use ipmrs_core::metric::{
    Analysis, Fault, Findings, Generation, Habit, Kind, Law, LifeCycle, NamedRates, Sizes, Start, Years, analyse_each,
};
use ipmrs_core::projection::Direction;
use std::borrow::Cow;

fn numbers<'a>(input: View<'a>, name: &str) -> Cow<'a, [f64]> {
    input.get(name).numbers().unwrap_or_default()
}

pub fn run(command: &str, operators: View, input: View, machine: Machine) -> Result<Output> {
    if command == "surfaces" {
        return surfaces(operators, input, machine);
    }
    if command == "lives" {
        return lives(operators, input, machine);
    }
    if command == "columns" {
        let columns =
            read_kernels(operators)?.iter().map(|own| column_values(machine.set, own)).collect::<Result<Vec<_>>>();
        return Ok(record!(columns = Output::list(columns?)));
    }
    let projections = read_projections(operators, machine)?;
    match command {
        "paths" => {
            let sequences = input.get("sequences").items().map(|sequence| steps(&projections, sequence)).collect();
            let path = Path::of_each(sequences, input.get("start").numbers().as_deref(), machine.threads)?;
            Ok(record!(w = path.w, v = path.v, growth = path.growth))
        }
        "flows" => {
            let (steps, side) =
                (steps(&projections, input.get("sequence")), input.get("side").present().map(direction));
            Ok(record!(flows = path::flows(&steps, &numbers(input, "v"), &numbers(input, "w"), side)))
        }
        "seasons" => {
            let steps = steps(&projections, input.get("sequence"));
            let w = path::by_season(&steps, Direction::Right, &numbers(input, "w"))?;
            Ok(record!(w = w, v = path::by_season(&steps, Direction::Left, &numbers(input, "v"))?))
        }
        "held" => {
            let cores = projections.iter().flat_map(|own| &own.groups).filter_map(|group| group.core.as_ref());
            Ok(record!(entries = cores.map(|core| core.cells() as f64).sum::<f64>()))
        }
        "damping" => Ok(record!(ratios = damping_ratios(&projections)?)),
        _ => unreachable!("`{command}` is not an analysis"),
    }
}

fn read_habits(habits: View) -> Vec<Habit> {
    let flags = numbers(habits, "needs_survival");
    let parts = habits.get("law").names_list().into_iter().zip(flags.iter()).zip(habits.get("event").counts());
    let law = |name: &str| match name {
        "bernoulli" => Law::Bernoulli,
        "fatal" => Law::Fatal,
        _ => Law::Poisson,
    };
    parts.map(|((name, &flag), event)| Habit { law: law(&name), needs_survival: flag == 1.0, event }).collect()
}

pub fn read_life_cycle(cycle: View) -> LifeCycle {
    let owned = |values: View| values.numbers().map(Cow::into_owned);
    let years = cycle.get("years");
    LifeCycle {
        is_reproduction: numbers(cycle, "is_reproduction").iter().map(|&flag| flag == 1.0).collect(),
        waiting: cycle.get("waiting").present().map_or(0, View::count),
        habits: read_habits(cycle.get("habits")),
        years: owned(years.get("shares")).map(|shares| Years {
            shares,
            chances: owned(years.get("chances")),
            are_steps: years.get("are_steps").is_true(),
        }),
    }
}

pub fn read_analysis(analysis: View) -> Analysis {
    let kind = match analysis.get("name").name().as_deref().unwrap_or_default() {
        "net_reproductive_rate" => Kind::NetReproductiveRate,
        "generation_length" => Kind::GenerationLength(match analysis.get("method").name().as_deref() {
            Some("parents") => Generation::Parents,
            Some("cohort") => Generation::Cohort,
            _ => Generation::NetReproductiveRate,
        }),
        "life_expectancy" => Kind::LifeExpectancy,
        "lifetime_reproduction" => Kind::LifetimeReproduction,
        "offspring_distribution" => Kind::OffspringDistribution { most: analysis.get("most").count() },
        "partition_luck" => Kind::Luck { last_age: analysis.get("last_age").present().map(View::count) },
        "extinction_risk" => Kind::Extinction { steps: analysis.get("steps").count() },
        "cohort" => Kind::Cohort,
        "passage_time" => Kind::PassageTime(numbers(analysis, "is_there").into_owned()),
        "life_table" => Kind::LifeTable { ages: analysis.get("ages").count() },
        "first_reproduction" => Kind::FirstReproduction(Sizes {
            columns: analysis.get("sizes").items().map(|own| own.numbers().unwrap_or_default().into_owned()).collect(),
            states: analysis.get("states").count(),
        }),
        "transient_indices" => Kind::Transients { steps: analysis.get("steps").count() },
        name => unreachable!("`{name}` is not an analysis of lives"),
    };
    let start = match analysis.get("start").present() {
        Some(start) if start.name().as_deref() == Some("first_breeding") => Start::FirstBreeding,
        Some(start) => start.numbers().map_or(Start::Newborn, |counts| Start::Given(counts.into_owned())),
        None => Start::EachCell,
    };
    Analysis { kind, start }
}

/// The `columns`, in which the chains follow one another with their numbers of `rows`, and their `faults` up to the
/// first that is an error.
fn lives(operators: View, input: View, Machine { set, threads }: Machine) -> Result<Output> {
    let (structure, cycle) = (read_structure(operators, threads)?, read_life_cycle(input.get("cycle")));
    let kernels = read_kernels(operators)?;
    let (sets, size) = (structure.placed(&kernels, set, threads)?, structure.cells.iter().sum());
    let [chances, dispersions] =
        ["chance", "dispersion"].map(|name| input.get("named").get(name).items().collect::<Vec<_>>());
    let named = |kernel: usize| {
        let of = |all: &[View]| {
            all.get(kernel)?.numbers().filter(|own| own.len() == kernels[kernel].cols).map(Cow::into_owned)
        };
        NamedRates { chance: of(&chances), dispersion: of(&dispersions) }
    };
    let chains = cycle.chains((set, size), &sets, |kernel| &kernels[kernel], named);
    let (mut columns, mut rows, mut faults) = (Vec::new(), Vec::new(), Vec::new());
    for (chain, findings) in
        analyse_each(&read_analysis(input.get("analysis")), &cycle, &chains, threads).into_iter().enumerate()
    {
        let Findings { columns: own, warnings, error } = findings?;
        faults.extend(warnings.iter().chain(&error).map(|Fault { kind, cells, value, words }| {
            let cells = Output::positions((0..cells.len()).filter(|&cell| cells[cell]));
            record!(kind = *kind, set = chain + 1, cells = cells, value = *value, words = *words)
        }));
        if error.is_some() {
            break;
        }
        rows.push(own[0].len());
        columns.resize(own.len(), Vec::new());
        columns.iter_mut().zip(own).for_each(|(column, own)| column.extend(own));
    }
    Ok(record!(columns = Output::list(columns), rows = Output::counts(rows), faults = faults))
}

/// The `visits` of each slot. Each has a `kernel`, and where its parts of `v` and `w` begin.
fn read_visits<'a>(
    input: View,
    v: &'a [f64],
    w: &'a [f64],
    size: impl Fn(usize) -> (usize, usize),
) -> Vec<Vec<Visit<'a>>> {
    let visits = input.get("visits");
    let [slots, kernels, to, from] = ["slot", "kernel", "v_start", "w_start"].map(|name| visits.get(name).positions());
    let mut by_slot: Vec<Vec<Visit>> = (0..input.get("slots").count()).map(|_| Vec::new()).collect();
    for (((slot, kernel), to), from) in slots.into_iter().zip(kernels).zip(to).zip(from) {
        let (rows, cols) = size(kernel);
        by_slot[slot].push(Visit { kernel, v: &v[to..to + rows], w: &w[from..from + cols] });
    }
    by_slot
}

fn surfaces(operators: View, input: View, machine: Machine) -> Result<Output> {
    let kernels = read_kernels(operators)?;
    let (v, w) = (numbers(input, "v"), numbers(input, "w"));
    let slots = read_visits(input, &v, &w, |kernel| (kernels[kernel].rows, kernels[kernel].cols));
    let surfaces = path::surfaces(machine.set, &kernels, slots, machine.threads)?;
    let wanted = input.get("wanted").names_list();
    let write = |path::Surfaces { sensitivity, elasticity, kernel }| {
        let all = [("sensitivity", sensitivity), ("elasticity", elasticity), ("kernel", kernel)];
        let kept = all.into_iter().filter(|(name, _)| wanted.iter().any(|known| **known == **name));
        Output::Record(kept.map(|(name, matrix)| (name, matrix.into())).collect())
    };
    Ok(record!(surfaces = Output::list(surfaces.into_iter().map(write))))
}
