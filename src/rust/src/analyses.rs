//! The analyses of a result's operators.

use crate::machine::Machine;
use crate::operators::{direction, read_kernels, read_projections, read_structure, steps};
use crate::output::{Output, record};
use crate::view::View;
use ipmrs_core::analysis::operators::damping_ratios;
use ipmrs_core::analysis::path::{self, Path, Visit};
use ipmrs_core::error::Result;
use ipmrs_core::metric::{Analysis, Fault, Findings, Generation, Kind, LifeCycle, Sizes, Start, Years, analyse_each};
use ipmrs_core::simulate::Law;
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
        "damping" => Ok(record!(ratios = damping_ratios(&projections)?)),
        _ => unreachable!("`{command}` is not an analysis"),
    }
}

pub fn read_law(cycle: View) -> Law {
    match cycle.get("law").name().as_deref() {
        Some("bernoulli") => Law::Bernoulli,
        Some("fatal") => Law::Fatal,
        _ => Law::Poisson,
    }
}

pub fn read_life_cycle(cycle: View) -> LifeCycle {
    let owned = |values: View| values.numbers().map(Cow::into_owned);
    let years = cycle.get("years");
    LifeCycle {
        is_reproduction: numbers(cycle, "is_reproduction").iter().map(|&flag| flag == 1.0).collect(),
        law: read_law(cycle),
        includes_survival: cycle.get("includes_survival").is_true(),
        years: owned(years.get("shares")).map(|shares| Years { shares, chances: owned(years.get("chances")) }),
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
        Some(start) => start.numbers().map_or(Start::Newborn, |counts| Start::Given(counts.into_owned())),
        None => Start::EachCell,
    };
    Analysis { kind, start }
}

/// The `columns`, in which the chains follow one another, and their `faults` up to the first that is an error.
fn lives(operators: View, input: View, Machine { set, threads }: Machine) -> Result<Output> {
    let (structure, cycle) = (read_structure(operators, threads)?, read_life_cycle(input.get("cycle")));
    let kernels = read_kernels(operators)?;
    let (sets, size) = (structure.placed(&kernels, set, threads)?, structure.cells.iter().sum());
    let breeding: Vec<_> = input.get("breeding").items().map(|own| own.numbers().map(Cow::into_owned)).collect();
    let chains = cycle.chains((set, size), &sets, |kernel| &kernels[kernel], &breeding);
    let (mut columns, mut faults) = (Vec::new(), Vec::new());
    for (chain, findings) in
        analyse_each(&read_analysis(input.get("analysis")), &cycle, &chains, threads).into_iter().enumerate()
    {
        let Findings { columns: own, warnings, error } = findings?;
        faults.extend(warnings.iter().chain(&error).map(|Fault { kind, cells, value }| {
            let cells = Output::positions((0..cells.len()).filter(|&cell| cells[cell]));
            record!(kind = *kind, set = chain + 1, cells = cells, value = *value)
        }));
        if error.is_some() {
            break;
        }
        columns.resize(own.len(), Vec::new());
        columns.iter_mut().zip(own).for_each(|(column, own)| column.extend(own));
    }
    Ok(record!(columns = Output::list(columns), faults = faults))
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
