//! Reads a result's sub-kernels back as operators, and gives their dominant eigenvalues and vectors.

use crate::machine::Machine;
use crate::output::{Output, record};
use crate::stored::Reader;
use crate::view::View;
use ipmrs_core::analysis::operators::{self, Link, Structure};
use ipmrs_core::error::Result;
use ipmrs_core::kernel::Kernel;
use ipmrs_core::layout::Season;
use ipmrs_core::projection::{Direction, Projection};
use ipmrs_core::threads::Threads;

pub fn direction(name: View) -> Direction {
    if name.name().as_deref() == Some("left") { Direction::Left } else { Direction::Right }
}

pub fn read_kernels(spec: View) -> Result<Vec<Kernel>> {
    let mut reader = Reader::default();
    spec.get("kernels").items().map(|stored| reader.kernel(stored)).collect()
}

/// One projection for each set of `links`, which join the states by the named `kernels`, each
/// times its link's `weight` if there is one.
pub fn read_projections(spec: View, Machine { set, threads }: Machine) -> Result<Vec<Projection>> {
    read_structure(spec, threads)?.projections(&read_kernels(spec)?, set, threads)
}

pub fn read_structure(spec: View, threads: Threads) -> Result<Structure> {
    let structure = Structure {
        kernel_names: spec.get("kernels").element_names(),
        cells: spec.get("cells").counts(),
        links: spec.get("links").items().map(read_links).collect(),
    };
    structure.check_room(spec.get("kernels").items().flat_map(|stored| stored.attribute(c"dim").counts()), threads)?;
    Ok(structure)
}

fn read_links(links: View) -> Vec<Link> {
    let [kernel, from, to] = ["kernel", "from", "to"].map(|name| links.get(name).positions());
    let weights = links.get("weight").numbers().unwrap_or_default();
    let mut by_column = links.get("by_column").items().map(|own| own.numbers().map(|own| own.into_owned()));
    let summands = links.get("summand").positions();
    // A factor keeps its levels when R takes some of the links.
    let (seasons, count) = (links.get("season").positions(), links.get("season").attribute(c"levels").length());
    let link = |(i, ((kernel, from), to))| Link {
        kernel,
        from,
        to,
        season: seasons.get::<usize>(i).map_or(Season::WHOLE_STEP, |&position| Season { position, count }),
        summand: summands.get::<usize>(i).copied().unwrap_or(0),
        weight: weights.get::<usize>(i).copied(),
        by_column: by_column.next().flatten(),
    };
    kernel.into_iter().zip(from).zip(to).enumerate().map(link).collect()
}

pub fn steps<'a>(projections: &'a [Projection], sequence: View) -> Vec<&'a Projection> {
    sequence.positions().into_iter().map(|step| &projections[step]).collect()
}

/// The dominant eigenvalues alone. The last column of each population's `histories` is where the search for one starts.
pub fn dominant_values(spec: View, histories: View, machine: Machine) -> Result<Output> {
    let last = |state: View| {
        let (values, rows) = (state.numbers().unwrap_or_default(), state.attribute(c"dim").count());
        values[values.len().saturating_sub(rows)..].to_vec()
    };
    let guesses = histories.items().map(|states| states.items().flat_map(last).collect()).collect();
    Ok(record!(values = operators::dominant_values(read_projections(spec, machine)?, guesses, machine.threads)?))
}

pub fn dominant(spec: View, side: View, machine: Machine) -> Result<Output> {
    let pairs = operators::dominant_pairs(read_projections(spec, machine)?, direction(side), machine.threads)?;
    let values: Vec<f64> = pairs.iter().map(|pair| pair.value).collect();
    Ok(record!(values = values, vectors = Output::list(pairs.into_iter().map(|pair| pair.vector))))
}

pub fn project(spec: View, side: View, sequence: View, start: View, machine: Machine) -> Result<Output> {
    let (projections, start) = (read_projections(spec, machine)?, start.numbers().unwrap_or_default().into_owned());
    Ok(record!(vectors = operators::structures(&steps(&projections, sequence), direction(side), start)?))
}
