//! A step for whole individuals, each of which lives, moves and breeds by chance.

use crate::builder::Builder;
use crate::error::{Problem, Result, brief};
use crate::metric::{Broods, Fate, Individual, Law, LifeCycle, NamedRates};
use crate::projection::{Direction, Placed, Projection, Workspace};
use crate::stats::Family;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use std::sync::OnceLock;

/// A mesh may make a chance exceed one by this much. It is then taken to be one.
const SLACK: f64 = 1e-3;

const ADVICE: &str = "Check the kernels and the law in `define_life_cycle()`, and that the mesh is fine enough.";

/// Where the individuals from one cell go: rows, and the entries up to and including each.
struct Column {
    rows: Vec<usize>,
    cumulative: Vec<f64>,
}

impl Column {
    fn total(&self) -> f64 {
        self.cumulative.last().copied().unwrap_or(0.0)
    }

    fn place(&self, count: f64, next: &mut [f64], rng: &mut ChaCha8Rng) {
        if count > 0.0 {
            self.scatter(count, (0, self.rows.len()), next, rng);
        }
    }

    /// A multinomial draw: one by one for a few individuals, and by halving the rows for many.
    fn scatter(&self, count: f64, (start, end): (usize, usize), next: &mut [f64], rng: &mut ChaCha8Rng) {
        let before = |position: usize| if position == 0 { 0.0 } else { self.cumulative[position - 1] };
        let (low, high) = (before(start), before(end));
        if end - start == 1 {
            next[self.rows[start]] += count;
        } else if count <= 16.0 {
            for _ in 0..count as usize {
                let point = low + (high - low) * rng.random::<f64>();
                next[self.rows[start + self.cumulative[start..end - 1].partition_point(|&sum| sum <= point)]] += 1.0;
            }
        } else {
            let middle = start.midpoint(end);
            let first = binomial(count, (before(middle) - low) / (high - low), rng);
            self.scatter(first, (start, middle), next, rng);
            self.scatter(count - first, (middle, end), next, rng);
        }
    }
}

/// The columns of a projection, each worked out when it is first occupied.
struct Columns(Vec<OnceLock<Column>>);

impl Columns {
    fn new(count: usize) -> Self {
        Self((0..count).map(|_| OnceLock::new()).collect())
    }

    fn of(&self, projection: &Projection, col: usize) -> &Column {
        self.0[col].get_or_init(|| {
            let mut column = Column { rows: Vec::new(), cumulative: Vec::new() };
            projection.visit_column(col, |row, entry| {
                column.cumulative.push(column.total() + entry);
                column.rows.push(row);
            });
            column
        })
    }
}

pub struct Fates {
    survival: Projection,
    survivors: Columns,
    broods: Broods,
    /// For each layer of broods.
    offspring: Vec<Columns>,
}

fn binomial(count: f64, chance: f64, rng: &mut ChaCha8Rng) -> f64 {
    if count > 0.0 && chance > 0.0 { Family::Binomial.draw(&[count, chance.min(1.0)], rng) } else { 0.0 }
}

/// How many of so many individuals meet each fate.
fn draw_fates(individual: &Individual, count: f64, fates: &mut Vec<(Fate, f64)>, rng: &mut ChaCha8Rng) {
    let (mut left, mut room) = (count, 1.0);
    fates.clear();
    for (fate, chance) in individual.fates().filter(|(fate, _)| matches!(fate, Fate::DiesBreeding(_))) {
        let parents = binomial(left, chance / room, rng);
        (left, room) = (left - parents, (room - chance).max(0.0));
        fates.push((fate, parents));
    }
    let survivors = binomial(left, individual.survival / room, rng);
    fates.extend([(Fate::Dies, left - survivors), (Fate::Survives, survivors)]);
}

impl Fates {
    /// Those of one season of a parameter set.
    pub fn new(builder: &Builder, (level, season): (usize, usize), cycle: &LifeCycle) -> Self {
        let (layout, kernel) = (&builder.plan.layout, |kernel| &**builder.kernel(kernel));
        let mut placed = Placed::of_level(layout, level);
        placed.retain(|own| own.season.position == season);
        let survival = placed.iter().filter(|own| !cycle.is_reproduction[own.kernel]).map(|own| own.block(kernel).1);
        let describe = |kernel| Some((cycle.habit(kernel)?, NamedRates::of(builder, kernel)));
        let broods = Broods::new((builder.set, layout.size()), &placed, kernel, describe);
        Self {
            survival: Projection::new(builder.set, layout.size(), survival),
            survivors: Columns::new(layout.size()),
            offspring: broods.layers.iter().map(|_| Columns::new(layout.size())).collect(),
            broods,
        }
    }

    /// `counts` are whole numbers.
    pub fn step(&self, counts: &mut [f64], rng: &mut ChaCha8Rng, workspace: &mut Workspace) -> Result<()> {
        let (size, layers) = (counts.len(), &self.broods.layers);
        let (mut next, mut parents, mut fates) = (vec![0.0; size], vec![0.0; size * layers.len()], Vec::new());
        for (col, &count) in counts.iter().enumerate().filter(|(_, count)| **count > 0.0) {
            let individual = self.individual(col)?;
            draw_fates(&individual, count, &mut fates, rng);
            for layer in 0..layers.len() {
                parents[layer * size + col] = self.breed(&individual, &fates, (layer, col), &mut next, rng);
            }
            let survivors = fates.last().map_or(0.0, |own| own.1);
            self.survivors.of(&self.survival, col).place(survivors, &mut next, rng);
        }
        // Poisson numbers of offspring, placed independently, are Poisson in each cell.
        let mut expected = vec![0.0; size];
        for (layer, parents) in layers.iter().zip(parents.chunks(size)) {
            layer.offspring.apply(Direction::Right, parents, counts, workspace);
            expected.iter_mut().zip(&*counts).for_each(|(expected, own)| *expected += own);
        }
        for ((count, next), expected) in counts.iter_mut().zip(next).zip(expected) {
            *count = next + if expected > 0.0 { Family::Poisson.draw(&[expected], rng) } else { 0.0 };
        }
        Ok(())
    }

    fn individual(&self, col: usize) -> Result<Individual<'_>> {
        let survival = self.survivors.of(&self.survival, col).total();
        let individual = self.broods.individual(col, survival.min(1.0));
        let message = if !(0.0..=1.0 + SLACK).contains(&survival) {
            format!("Survival is {} in cell {} of the population, not a probability.", brief(survival), col + 1)
        } else if let Some(contradiction) = individual.contradiction() {
            format!("{}, in cell {} of the population.", contradiction.in_words(), col + 1)
        } else {
            return Ok(individual);
        };
        Err(Problem::new("not_a_chance", message).hint(ADVICE))
    }

    /// Draws one brood of a cell's individuals. Single offspring are added to `next`. For the other laws it gives the
    /// number of average parents whose Poisson offspring are due.
    fn breed(
        &self,
        individual: &Individual,
        fates: &[(Fate, f64)],
        (layer, col): (usize, usize),
        next: &mut [f64],
        rng: &mut ChaCha8Rng,
    ) -> f64 {
        let brood = &individual.broods[layer];
        let is_single = brood.law == Law::Bernoulli;
        let of_fate = |&(fate, count): &(Fate, f64)| {
            let chance = individual.broods_given(fate).nth(layer).map_or(0.0, |(_, chance)| chance);
            let chance = if is_single { chance * brood.size() } else { chance };
            if chance >= 1.0 { count } else { binomial(count, chance, rng) }
        };
        let parents: f64 = fates.iter().map(of_fate).sum();
        if parents == 0.0 {
            0.0
        } else if is_single {
            self.offspring[layer].of(&self.broods.layers[layer].offspring, col).place(parents, next, rng);
            0.0
        } else if brood.dispersion.is_finite() {
            // A negative binomial number is Poisson around a gamma, and the parents' gammas add up to one.
            Family::Gamma.draw(&[parents * brood.dispersion, 1.0], rng) / brood.dispersion / brood.event()
        } else {
            parents / brood.event()
        }
    }
}

/// Rounds counts to whole numbers, keeping each one's mean, and the total if that is whole.
pub fn make_whole(counts: &mut [f64], rng: &mut ChaCha8Rng) {
    let mut carried = rng.random_range(1e-9..1.0 - 1e-9);
    for count in counts {
        let whole = count.floor();
        carried += *count - whole;
        *count = whole + carried.floor();
        carried -= carried.floor();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::SeedableRng;

    #[test]
    fn scatters_few_and_many_in_proportion() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let column = Column { rows: vec![3, 0, 1, 2], cumulative: vec![0.1, 0.1, 0.4, 0.5] };
        for (count, repeats) in [(5.0, 20_000), (1e5, 1)] {
            let mut next = [0.0; 4];
            (0..repeats).for_each(|_| column.scatter(count, (0, 4), &mut next, &mut rng));
            assert_eq!((next.iter().sum::<f64>(), next[0]), (1e5, 0.0));
            assert!((next[1] / 1e5 - 0.6).abs() < 0.01 && (next[3] / 1e5 - 0.2).abs() < 0.01);
        }
    }

    #[test]
    fn rounding_keeps_a_whole_total() {
        let mut rng = ChaCha8Rng::seed_from_u64(2);
        for _ in 0..100 {
            let mut counts = [0.3; 10];
            make_whole(&mut counts, &mut rng);
            assert_eq!(counts.iter().sum::<f64>(), 3.0);
        }
    }
}
