//! Analyses of a result's sub-kernels, which are read back as operators.

use crate::machine::Machine;
use crate::output::{Output, record};
use crate::stored::{Reader, damaged};
use crate::view::View;
use ipmrs_core::error::{Problem, Result};
use ipmrs_core::iterate::Cohort;
use ipmrs_core::kernel::Kernel;
use ipmrs_core::limits::MAX_CELLS;
use ipmrs_core::memory::{check_room, reserve};
use ipmrs_core::projection::{Block, Direction, Projection};
use ipmrs_core::solve;

/// Power iteration usually settles in a few dozen steps.
const USUAL_STEPS: f64 = 50.0;

/// About how many vectors of the population an analysis holds in plain allocations.
const WORKING_VECTORS: usize = 16;

pub fn direction(name: View) -> Direction {
    if name.name().as_deref() == Some("left") { Direction::Left } else { Direction::Right }
}

/// One projection for each set of `links`, which join the `states` by the named `kernels`, each
/// times its link's `weight` if there is one.
pub fn read_projections(spec: View, machine: Machine) -> Result<Vec<Projection>> {
    check_room(numbers_to_read(spec, machine), "an analysis of this model")?;
    let (mut reader, names) = (Reader::default(), spec.get("kernels").element_names());
    let kernels: Vec<Kernel> =
        spec.get("kernels").items().map(|stored| reader.kernel(stored)).collect::<Result<_>>()?;
    let cores: Vec<_> = kernels.iter().flat_map(Kernel::cores).collect();
    let nanoseconds = cores.iter().map(|core| core.nanoseconds_to_prepare()).sum();
    machine.threads.map(cores, nanoseconds, |core| core.prepare(machine.set).is_ok());
    for (kernel, name) in kernels.iter().zip(&names) {
        if !kernel.prepare(machine.set)? {
            let message = format!("`{name}` has entries that are negative, missing or infinite.");
            return Err(Problem::new("bad_matrix", message)
                .hint("A projection matrix must be finite and not negative.")
                .in_kernel(name));
        }
    }
    let cells: Vec<usize> =
        spec.get("cells").numbers().unwrap_or_default().iter().map(|&cells| cells as usize).collect();
    if !cells.iter().all(|cells| (1..=MAX_CELLS).contains(cells)) {
        return Err(damaged("The sizes of the result's states are damaged."));
    }
    let offsets: Vec<usize> =
        cells.iter().scan(0, |next, cells| Some(std::mem::replace(next, *next + cells))).collect();
    let block =
        |((kernel, from), to): ((usize, usize), usize)| match (kernels.get(kernel), cells.get(from), cells.get(to)) {
            (Some(kernel), Some(&cols), Some(&rows)) if (kernel.rows, kernel.cols) == (rows, cols) => {
                Ok(Block { kernel, from: offsets[from], to: offsets[to] })
            }
            _ => {
                let message = format!(
                    "Sub-kernel `{}` does not have the size of its states.",
                    names.get(kernel).map_or("", |name| name)
                );
                Err(damaged(message))
            }
        };
    let projection = |links: View| {
        let [kernel, from, to] = ["kernel", "from", "to"].map(|name| links.get(name).positions());
        let blocks: Vec<Block> = kernel.into_iter().zip(from).zip(to).map(block).collect::<Result<_>>()?;
        let weights = links.get("weight").numbers().unwrap_or_default();
        let weighted: Vec<Kernel> = blocks.iter().zip(&*weights).map(|(block, &by)| block.kernel.times(by)).collect();
        let blocks = blocks.into_iter().enumerate();
        let blocks = blocks.map(|(link, block)| Block { kernel: weighted.get(link).unwrap_or(block.kernel), ..block });
        Ok(Projection::new(machine.set, cells.iter().sum(), blocks))
    };
    spec.get("links").items().map(projection).collect()
}

/// The factors of the sub-kernels, and the vectors of each projection that may be at work.
fn numbers_to_read(spec: View, machine: Machine) -> usize {
    let sides = |stored: View| stored.attribute(c"dim").numbers().unwrap_or_default().iter().sum::<f64>();
    let factors: f64 = spec.get("kernels").items().map(|stored| sides(stored) + 100.0).sum();
    // A larger state is damaged, which has its own error.
    let size: f64 =
        spec.get("cells").numbers().unwrap_or_default().iter().filter(|&&cells| cells <= MAX_CELLS as f64).sum();
    let at_work = spec.get("links").length().min(machine.threads.0);
    (factors + size * (WORKING_VECTORS * at_work) as f64) as usize
}

/// The dominant eigenvalues alone. The last column of each population's `histories` is where the search for one starts.
pub fn dominant_values(spec: View, histories: View, machine: Machine) -> Result<Output> {
    let last = |state: View| {
        let (values, rows) = (state.numbers().unwrap_or_default(), state.attribute(c"dim").count());
        values[values.len().saturating_sub(rows)..].to_vec()
    };
    let guesses =
        histories.items().map(|states| states.items().flat_map(last).collect()).chain(std::iter::repeat(Vec::new()));
    let jobs: Vec<(Projection, Vec<f64>)> = read_projections(spec, machine)?.into_iter().zip(guesses).collect();
    let nanoseconds = USUAL_STEPS * jobs.iter().map(|(projection, _)| projection.nanoseconds()).sum::<f64>();
    let values =
        machine.threads.map(jobs, nanoseconds, |(projection, guess)| solve::dominant_value(&projection, &guess));
    Ok(record!(values = values.into_iter().collect::<Result<Vec<f64>>>()?))
}

pub fn dominant(spec: View, side: View, machine: Machine) -> Result<Output> {
    let (projections, direction) = (read_projections(spec, machine)?, direction(side));
    let nanoseconds = USUAL_STEPS * projections.iter().map(Projection::nanoseconds).sum::<f64>();
    let pairs = machine.threads.map(projections, nanoseconds, |projection| solve::dominant(&projection, direction));
    let pairs: Vec<_> = pairs.into_iter().collect::<Result<_>>()?;
    let values: Vec<f64> = pairs.iter().map(|pair| pair.value).collect();
    Ok(record!(values = values, vectors = Output::list(pairs.into_iter().map(|pair| pair.vector))))
}

/// The vector after each step of `sequence`, scaled to sum to one, end to end.
pub fn project(spec: View, side: View, sequence: View, start: View, machine: Machine) -> Result<Output> {
    let (projections, direction) = (read_projections(spec, machine)?, direction(side));
    let mut cohort = Cohort::new(start.numbers().unwrap_or_default().into_owned());
    let mut vectors = reserve(cohort.now.len().saturating_mul(sequence.length()), "the vectors of every step")?;
    for set in sequence.positions() {
        cohort.step(&projections[set], direction, true);
        vectors.extend_from_slice(&cohort.now);
    }
    Ok(record!(vectors = vectors))
}
