//! The analyses of a result's operators, and of a built model's derivatives.

use crate::machine::Machine;
use crate::operators::{direction, read_projections};
use crate::output::{Output, record};
use crate::stored::Reader;
use crate::view::View;
use ipmrs_core::analysis::life::{self, Reward};
use ipmrs_core::analysis::path::{self, Path, Visit};
use ipmrs_core::builder::{Builder, Reverse};
use ipmrs_core::error::Result;
use ipmrs_core::kernel::Kernel;
use ipmrs_core::memory::check_room;
use ipmrs_core::projection::{Direction, Projection};
use ipmrs_core::simd::sums;
use ipmrs_core::solve::{damping_ratio, net_reproductive_rate, reached_from, with_fundamental};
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
        "paths" => paths(&projections, input, machine),
        "flows" => Ok(flows(&projections, input)),
        "damping" => {
            let ratios = projections.iter().map(|projection| damping_ratio(projection)?.ok_or_else(path::dies_out));
            Ok(record!(ratios = ratios.collect::<Result<Vec<_>>>()?))
        }
        "powers" => powers(input, |direction, x| Ok(projections[0].product(direction, x))),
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
        "lifetimes" => powers(input, |direction, x| lives.times(direction, x)),
        "moments" => {
            let [mean, square, of_survivors] = ["mean", "square", "of_survivors"].map(|name| numbers(input, name));
            let reward = Reward { mean: &mean, square: &square, of_survivors: &of_survivors };
            let [first, second] = life::lifetime_moments(lives, &reward)?;
            Ok(record!(first = first, second = second))
        }
        _ => unreachable!("`{command}` is not an analysis"),
    })
}

/// An operator applied to `start` once, twice, and so on up to `count` times.
fn powers(input: View, apply: impl Fn(Direction, &[f64]) -> Result<Vec<f64>>) -> Result<Output> {
    let (mut vector, count) = (numbers(input, "start").into_owned(), input.get("count").count());
    // R's copy is made while these are still held.
    check_room(count.saturating_mul(2 * vector.len()), "the vectors of every step")?;
    let next = |_| {
        vector = apply(direction(input.get("side")), &vector)?;
        Ok(vector.clone())
    };
    Ok(record!(powers = Output::list((0..count).map(next).collect::<Result<Vec<_>>>()?)))
}

/// A path for each of the `sequences`, end to end: from `start`, or without one as a cycle.
fn paths(projections: &[Projection], input: View, machine: Machine) -> Result<Output> {
    let steps = |sequence: View| sequence.positions().into_iter().map(|step| &projections[step]).collect();
    let sequences: Vec<Vec<&Projection>> = input.get("sequences").items().map(steps).collect();
    let nanoseconds = 100.0 * sequences.iter().flatten().map(|step| step.nanoseconds()).sum::<f64>();
    let start = input.get("start").numbers();
    let paths = machine.threads.map(sequences, nanoseconds, |steps| match &start {
        Some(start) => Path::along(&steps, start, &vec![1.0; start.len()]),
        None => Path::of_cycle(&steps),
    });
    let mut whole = Path { w: Vec::new(), v: Vec::new(), growth: Vec::new() };
    for path in paths {
        let path = path?;
        whole.w.extend(path.w);
        whole.v.extend(path.v);
        whole.growth.extend(path.growth);
    }
    Ok(record!(w = whole.w, v = whole.v, growth = whole.growth))
}

/// `v' A w` for each step of a path. With a `side`, its terms by the state at one end: "left" for the source.
fn flows(projections: &[Projection], input: View) -> Output {
    let (w, v, side) = (numbers(input, "w"), numbers(input, "v"), input.get("side").present().map(direction));
    let (set, size, mut flows) = (projections[0].set, projections[0].size, Vec::new());
    for ((step, w), v) in input.get("sequence").positions().into_iter().zip(w.chunks(size)).zip(v.chunks(size)) {
        let (moved, other) = if side == Some(Direction::Left) { (v, w) } else { (w, v) };
        let image = projections[step].product(side.unwrap_or(Direction::Right), moved);
        match side {
            Some(_) => flows.extend(image.iter().zip(other).map(|(a, b)| a * b)),
            None => flows.push(sums::dot(set, &image, other)),
        }
    }
    record!(flows = flows)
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
    let mut reader = Reader::default();
    let kernels: Vec<Kernel> =
        operators.get("kernels").items().map(|stored| reader.kernel(stored)).collect::<Result<_>>()?;
    let (v, w) = (numbers(input, "v"), numbers(input, "w"));
    let slots = read_visits(input, &v, &w, |kernel| (kernels[kernel].rows, kernels[kernel].cols));
    let nanoseconds = slots.iter().flatten().map(|visit| (visit.v.len() * visit.w.len()) as f64).sum();
    let surfaces = machine.threads.map(slots, nanoseconds, |visits| path::surfaces(machine.set, &kernels, &visits));
    let wanted = input.get("wanted").names_list();
    let write = |surfaces: Result<path::Surfaces>| {
        let path::Surfaces { sensitivity, elasticity, kernel } = surfaces?;
        let all = [("sensitivity", sensitivity), ("elasticity", elasticity), ("kernel", kernel)];
        let kept = all.into_iter().filter(|(name, _)| wanted.iter().any(|known| **known == **name));
        Ok(Output::Record(kept.map(|(name, matrix)| (name, matrix.into())).collect()))
    };
    Ok(record!(surfaces = surfaces.into_iter().map(write).collect::<Result<Vec<_>>>()?))
}

/// For each slot, the sum of `v' K w` over its visits, that sum's `gradient`, and the adjoints of some `terms`.
pub fn differentiate(builder: &mut Builder, input: View) -> Result<Output> {
    let (plan, terms) = (builder.plan.clone(), input.get("terms").names_list());
    let (v, w) = (numbers(input, "v"), numbers(input, "w"));
    let slots =
        read_visits(input, &v, &w, |kernel| (plan.layout.kernels[kernel].rows, plan.layout.kernels[kernel].cols));
    let mut reverse = Reverse::new(builder);
    let (mut totals, mut gradient, mut adjoints) = (Vec::new(), Vec::new(), Vec::new());
    for visits in slots {
        reverse.clear();
        totals.push(visits.iter().map(|visit| reverse.seed(visit.kernel, visit.v, visit.w)).sum::<Result<f64>>()?);
        gradient.extend(reverse.gradient()?);
        adjoints.push(Output::list(terms.iter().map(|term| Output::list(reverse.adjoints_of(term)))));
    }
    Ok(record!(
        inexact = Output::positions((0..reverse.is_inexact.len()).filter(|&position| reverse.is_inexact[position])),
        runs_r_code = plan.runs_r_code(),
        totals = totals,
        gradient = gradient,
        adjoints = adjoints,
    ))
}
