//! The analyses of a result's operators.

use crate::machine::Machine;
use crate::operators::{direction, read_kernels, read_projections, steps};
use crate::output::{Output, record};
use crate::view::View;
use ipmrs_core::analysis::life::{self, Reward};
use ipmrs_core::analysis::operators::{damping_ratios, powers};
use ipmrs_core::analysis::path::{self, Path, Visit};
use ipmrs_core::error::Result;
use ipmrs_core::projection::{Direction, Projection};
use ipmrs_core::solve::{net_reproductive_rate, reached_from, with_fundamental};
use std::borrow::Cow;

fn numbers<'a>(input: View<'a>, name: &str) -> Cow<'a, [f64]> {
    input.get(name).numbers().unwrap_or_default()
}

pub fn run(command: &str, operators: View, input: View, machine: Machine) -> Result<Output> {
    if command == "surfaces" {
        return surfaces(operators, input, machine);
    }
    let mut projections = read_projections(operators, machine)?;
    if let Some(kept) = input.get("kept").numbers() {
        projections[0] = projections[0].thinned(&kept);
    }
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
        "powers" => write_powers(input, |direction, x| Ok(projections[0].product(direction, x))),
        "r0" => Ok(record!(rate = net_reproductive_rate(&projections[0], &projections[1])?)),
        "reached" => Ok(record!(is_reached = reached_from(&projections[0], &numbers(input, "cohort")))),
        "life_table" => {
            let (fertility, cohort) = (numbers(input, "fertility"), numbers(input, "cohort"));
            let [lx, mx] = life::life_table(&projections[0], &fertility, &cohort, input.get("ages").count());
            Ok(record!(lx = lx, mx = mx))
        }
        _ => lives(command, &projections[0], input),
    }
}

/// With a `cohort`, the results need hold only in the cells that it can reach.
fn lives(command: &str, survival: &Projection, input: View) -> Result<Output> {
    let is_forward = command == "lifetimes" && direction(input.get("side")) == Direction::Right;
    let cohort = input.get(if is_forward { "start" } else { "cohort" }).numbers();
    with_fundamental(survival, cohort.as_deref(), |lives| match command {
        "lifetimes" => write_powers(input, |direction, x| lives.times(direction, x)),
        "moments" => {
            let [mean, square, of_survivors] = ["mean", "square", "of_survivors"].map(|name| numbers(input, name));
            let reward = Reward { mean: &mean, square: &square, of_survivors: &of_survivors };
            let [first, second] = life::lifetime_moments(lives, &reward)?;
            Ok(record!(first = first, second = second))
        }
        _ => unreachable!("`{command}` is not an analysis"),
    })
}

fn write_powers(input: View, apply: impl Fn(Direction, &[f64]) -> Result<Vec<f64>>) -> Result<Output> {
    let (start, direction) = (numbers(input, "start"), direction(input.get("side")));
    Ok(record!(powers = Output::list(powers(&start, input.get("count").count(), |x| apply(direction, x))?)))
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
