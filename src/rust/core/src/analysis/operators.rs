//! Joins a result's sub-kernels into projections, and works on several of those at once. The sub-kernels may come
//! from a file, so all is checked.

use crate::analysis::path::dies_out;
use crate::error::{Problem, Result};
use crate::iterate::Cohort;
use crate::kernel::Kernel;
use crate::layout::Season;
use crate::limits::MAX_CELLS;
use crate::memory::{check_room, reserve};
use crate::projection::{Block, Direction, Placed, Projection};
use crate::simd::InstructionSet;
use crate::solve::{self, Eigenpair};
use crate::syntax::Name;
use crate::threads::Threads;

/// Power iteration usually converges in a few dozen steps.
const USUAL_STEPS: f64 = 50.0;

/// About how many vectors of the population an analysis holds in plain allocations.
const WORKING_VECTORS: usize = 16;

/// About what a sub-kernel holds beside its vectors, in numbers.
const KERNEL_OVERHEAD: usize = 100;

/// A sub-kernel between two states, each by its position.
pub struct Link {
    pub kernel: usize,
    pub from: usize,
    pub to: usize,
    pub season: Season,
    /// With seasons, a projection is the sum of a product for each run of links that have one number here.
    pub summand: usize,
    pub weight: Option<f64>,
    /// A further weight for each of its columns.
    pub by_column: Option<Vec<f64>>,
}

impl Link {
    /// `None` if it has no weights.
    fn weighted(&self, kernel: &Kernel) -> Option<Kernel> {
        let mut weighted =
            (self.weight.is_some() || self.by_column.is_some()).then(|| kernel.times(self.weight.unwrap_or(1.0)))?;
        for (term, weights) in weighted.terms.iter_mut().zip(self.by_column.iter().cycle()) {
            term.source =
                term.source.iter().zip(weights.iter().cycle()).map(|(x, by)| x * by).collect::<Vec<_>>().into();
        }
        Some(weighted)
    }
}

/// The value in each column of a sub-kernel whose rows are all alike. It is NaN where they are not.
pub fn column_values(set: InstructionSet, kernel: &Kernel) -> Result<Vec<f64>> {
    if !kernel.prepare(set)? {
        return Ok(vec![f64::NAN; kernel.cols]);
    }
    let size = kernel.rows.max(kernel.cols);
    let (projection, mut rows) = (Projection::new(set, size, [Block { kernel, from: 0, to: 0 }]), vec![1.0; size]);
    let sums = projection.product(Direction::Left, &rows);
    rows[1..].fill(0.0);
    let first = projection.product(Direction::Left, &rows).into_iter().take(kernel.cols);
    let is_even = |first: f64, sum: f64| (first * kernel.rows as f64 - sum).abs() <= 1e-9 * sum;
    Ok(first.zip(sums).map(|(first, sum)| if is_even(first, sum) { first } else { f64::NAN }).collect())
}

/// How sub-kernels make up projections.
pub struct Structure {
    pub kernel_names: Vec<Name>,
    /// The size of each state.
    pub cells: Vec<usize>,
    /// The links of each projection.
    pub links: Vec<Vec<Link>>,
}

pub fn damaged(message: impl Into<String>) -> Problem {
    Problem::new("damaged_result", message).hint("Build the model again with `make_ipm()`.")
}

impl Structure {
    /// Asks for the factors of sub-kernels with these numbers of rows and columns, and for the vectors of each
    /// projection that may be at work.
    pub fn check_room(&self, sides: impl Iterator<Item = usize>, threads: Threads) -> Result<()> {
        let factors = sides.fold(KERNEL_OVERHEAD * self.kernel_names.len(), usize::saturating_add);
        // A larger state is damaged, which has its own error.
        let size: usize = self.cells.iter().filter(|&&cells| cells <= MAX_CELLS).sum();
        let vectors = WORKING_VECTORS * self.links.len().min(threads.0);
        check_room(factors.saturating_add(size.saturating_mul(vectors)), "an analysis of this model")
    }

    pub fn projections(&self, kernels: &[Kernel], set: InstructionSet, threads: Threads) -> Result<Vec<Projection>> {
        self.prepare(kernels, set, threads)?;
        let offsets = self.offsets()?;
        let size = self.cells.iter().sum();
        let summand = |links: &[Link]| -> Result<Projection> {
            let weighted = |link: &Link| self.kernel_of(link, kernels).map(|own| link.weighted(own));
            let weighted: Vec<Option<Kernel>> = links.iter().map(weighted).collect::<Result<_>>()?;
            let blocks = links.iter().zip(&weighted).map(|(link, weighted)| {
                let kernel = weighted.as_ref().unwrap_or(&kernels[link.kernel]);
                (link.season, Block { kernel, from: offsets[link.from], to: offsets[link.to] })
            });
            Ok(Projection::of_step(set, size, blocks))
        };
        let projection = |links: &Vec<Link>| {
            let mut groups = Vec::new();
            for links in links.chunk_by(|a, b| a.summand == b.summand) {
                groups.extend(summand(links)?.groups);
            }
            Ok(Projection { set, size, groups })
        };
        self.links.iter().map(projection).collect()
    }

    /// Where the sub-kernels of each projection lie, once they are prepared. Weights are left out.
    pub fn placed(&self, kernels: &[Kernel], set: InstructionSet, threads: Threads) -> Result<Vec<Vec<Placed>>> {
        self.prepare(kernels, set, threads)?;
        let offsets = self.offsets()?;
        let place = |link: &Link| {
            self.kernel_of(link, kernels)?;
            Ok(Placed { kernel: link.kernel, from: offsets[link.from], to: offsets[link.to], season: link.season })
        };
        self.links.iter().map(|links| links.iter().map(place).collect()).collect()
    }

    fn offsets(&self) -> Result<Vec<usize>> {
        if !self.cells.iter().all(|cells| (1..=MAX_CELLS).contains(cells)) {
            return Err(damaged("The sizes of the result's states are damaged."));
        }
        Ok(self.cells.iter().scan(0, |next, cells| Some(std::mem::replace(next, *next + cells))).collect())
    }

    fn prepare(&self, kernels: &[Kernel], set: InstructionSet, threads: Threads) -> Result<()> {
        let cores: Vec<_> = kernels.iter().flat_map(Kernel::cores).collect();
        let nanoseconds = cores.iter().map(|core| core.nanoseconds_to_prepare()).sum();
        threads.map(cores, nanoseconds, |core| core.prepare(set).is_ok());
        for (kernel, name) in kernels.iter().zip(&self.kernel_names) {
            if !kernel.prepare(set)? {
                let message = format!("`{name}` has entries that are negative, missing or infinite.");
                return Err(Problem::new("bad_matrix", message)
                    .hint("A projection matrix must be finite and not negative.")
                    .in_kernel(name));
            }
        }
        Ok(())
    }

    fn kernel_of<'a>(&self, link: &Link, kernels: &'a [Kernel]) -> Result<&'a Kernel> {
        if link.season.position >= link.season.count {
            return Err(damaged("The result's seasons are damaged."));
        }
        let size = self.cells.get(link.to).zip(self.cells.get(link.from));
        kernels.get(link.kernel).filter(|kernel| size == Some((&kernel.rows, &kernel.cols))).ok_or_else(|| {
            let name = self.kernel_names.get(link.kernel).map_or("", |name| name);
            damaged(format!("Sub-kernel `{name}` does not have the size of its states."))
        })
    }
}

fn nanoseconds_to_solve(projections: &[Projection]) -> f64 {
    USUAL_STEPS * projections.iter().map(Projection::nanoseconds).sum::<f64>()
}

/// The search for each eigenvalue starts from its guess at the eigenvector, if there is one.
pub fn dominant_values(projections: Vec<Projection>, guesses: Vec<Vec<f64>>, threads: Threads) -> Result<Vec<f64>> {
    let nanoseconds = nanoseconds_to_solve(&projections);
    let jobs = projections.into_iter().zip(guesses.into_iter().chain(std::iter::repeat(Vec::new()))).collect();
    threads
        .map(jobs, nanoseconds, |(projection, guess)| solve::dominant_value(&projection, &guess))
        .into_iter()
        .collect()
}

pub fn dominant_pairs(projections: Vec<Projection>, direction: Direction, threads: Threads) -> Result<Vec<Eigenpair>> {
    let nanoseconds = nanoseconds_to_solve(&projections);
    threads.map(projections, nanoseconds, |projection| solve::dominant(&projection, direction)).into_iter().collect()
}

pub fn damping_ratios(projections: &[Projection]) -> Result<Vec<f64>> {
    projections.iter().map(|projection| solve::damping_ratio(projection)?.ok_or_else(dies_out)).collect()
}

/// The vector after each step, scaled to sum to one, end to end.
pub fn structures(steps: &[&Projection], direction: Direction, start: Vec<f64>) -> Result<Vec<f64>> {
    let mut vectors = reserve(start.len().saturating_mul(steps.len()), "the vectors of every step")?;
    let mut cohort = Cohort::new(start);
    for step in steps {
        cohort.step(step, direction, true);
        vectors.extend_from_slice(&cohort.now);
    }
    Ok(vectors)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn link(kernel: usize, from: usize, to: usize) -> Link {
        Link { kernel, from, to, season: Season::WHOLE_STEP, summand: 0, weight: None, by_column: None }
    }

    fn joined(links: Vec<Link>) -> Result<Projection> {
        let kernels = [Kernel::dense(vec![1.0, 2.0].into(), 2, 1), Kernel::dense(vec![3.0, 4.0].into(), 1, 2)];
        let structure =
            Structure { kernel_names: vec!["out".into(), "back".into()], cells: vec![1, 2], links: vec![links] };
        Ok(structure.projections(&kernels, InstructionSet::fastest(), Threads::ONE)?.remove(0))
    }

    #[test]
    fn links_put_weighted_kernels_between_their_states() {
        let out = Link { weight: Some(0.5), ..link(0, 0, 1) };
        let projection = joined(vec![out, link(1, 1, 0)]).unwrap();
        assert_eq!(projection.product(Direction::Right, &[2.0, 0.0, 0.0]), [0.0, 1.0, 2.0]);
        assert_eq!(projection.product(Direction::Right, &[0.0, 1.0, 2.0]), [11.0, 0.0, 0.0]);
    }

    #[test]
    fn a_link_that_does_not_fit_is_damage() {
        for (kernel, from, to) in [(0, 1, 0), (2, 0, 1), (0, 0, 5)] {
            assert_eq!(joined(vec![link(kernel, from, to)]).err().unwrap().class, "damaged_result");
        }
    }
}
