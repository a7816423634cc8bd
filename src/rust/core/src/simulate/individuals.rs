//! A step for whole individuals, each of which lives, moves and breeds by chance.

use crate::builder::Builder;
use crate::error::{Problem, Result, brief};
use crate::projection::{Direction, Projection, Workspace};
use crate::stats::Family;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use std::sync::OnceLock;

/// A mesh may make a chance exceed one by this much. It is then taken to be one.
const SLACK: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Law {
    Poisson,
    /// A survivor has one offspring or none.
    Bernoulli,
    /// A parent that breeds has a Poisson number of offspring, and dies.
    Fatal,
}

pub struct LifeCycle {
    pub law: Law,
    /// For each sub-kernel.
    pub is_reproduction: Vec<bool>,
}

/// Where the individuals from one cell go: rows, and the entries up to and including each.
struct Column {
    rows: Vec<usize>,
    cumulative: Vec<f64>,
}

impl Column {
    fn total(&self) -> f64 {
        self.cumulative.last().copied().unwrap_or(0.0)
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

/// The survival or the reproduction of a step. A column is worked out when it is first occupied.
struct Part {
    projection: Projection,
    columns: Vec<OnceLock<Column>>,
}

impl Part {
    fn column(&self, col: usize) -> &Column {
        self.columns[col].get_or_init(|| {
            let mut column = Column { rows: Vec::new(), cumulative: Vec::new() };
            self.projection.visit_column(col, |row, entry| {
                column.cumulative.push(column.total() + entry);
                column.rows.push(row);
            });
            column
        })
    }

    fn scatter(&self, col: usize, count: f64, next: &mut [f64], rng: &mut ChaCha8Rng) {
        if count > 0.0 {
            self.column(col).scatter(count, (0, self.column(col).rows.len()), next, rng);
        }
    }
}

pub struct Fates {
    law: Law,
    survival: Part,
    reproduction: Part,
    /// The chance that an individual in each cell breeds and dies, where breeding is fatal.
    breeding: Vec<Option<f64>>,
}

fn binomial(count: f64, chance: f64, rng: &mut ChaCha8Rng) -> f64 {
    if count > 0.0 && chance > 0.0 { Family::Binomial.draw(&[count, chance.min(1.0)], rng) } else { 0.0 }
}

fn checked(chance: f64, what: &str, hint: &str, col: usize) -> Result<f64> {
    if (0.0..=1.0 + SLACK).contains(&chance) {
        return Ok(chance.min(1.0));
    }
    let message =
        format!("{what} is {} in cell {} of the population, so it cannot be a chance.", brief(chance), col + 1);
    Err(Problem::new("not_a_chance", message).hint(hint))
}

impl Fates {
    pub fn new(builder: &Builder, level: usize, cycle: &LifeCycle) -> Self {
        let (plan, layout) = (&builder.plan, &builder.plan.layout);
        let links = |reproduces: bool| {
            layout.levels[level].links.iter().filter(move |link| cycle.is_reproduction[link.kernel] == reproduces)
        };
        let part = |reproduces: bool| Part {
            projection: Projection::of_links(builder.set, layout, links(reproduces), |kernel| builder.kernel(kernel)),
            columns: (0..layout.size()).map(|_| OnceLock::new()).collect(),
        };
        let mut breeding = vec![None; layout.size()];
        for (link, node) in links(true).filter_map(|link| Some((link, plan.kernels[link.kernel].breeding?))) {
            let state = &layout.states[link.from];
            (0..state.cells).for_each(|cell| breeding[state.offset + cell] = Some(builder.at(node, 0, cell)));
        }
        Self { law: cycle.law, survival: part(false), reproduction: part(true), breeding }
    }

    /// `counts` are whole numbers.
    pub fn step(&self, counts: &mut [f64], rng: &mut ChaCha8Rng, workspace: &mut Workspace) -> Result<()> {
        let mut next = vec![0.0; counts.len()];
        for (col, count) in counts.iter_mut().enumerate().filter(|(_, count)| **count > 0.0) {
            *count = self.live(col, *count, &mut next, rng)?;
        }
        // Poisson numbers of offspring, placed independently, are Poisson in each cell.
        let mut expected = vec![0.0; counts.len()];
        self.reproduction.projection.apply(Direction::Right, counts, &mut expected, workspace);
        for ((count, next), expected) in counts.iter_mut().zip(next).zip(expected) {
            *count = next + if expected > 0.0 { Family::Poisson.draw(&[expected], rng) } else { 0.0 };
        }
        Ok(())
    }

    /// Adds a cell's survivors to `next`, and gives its weight in Poisson reproduction.
    fn live(&self, col: usize, count: f64, next: &mut [f64], rng: &mut ChaCha8Rng) -> Result<f64> {
        const LIFE_CYCLE: &str =
            "Check the kernels and the law in `define_life_cycle()`, and that the mesh is fine enough.";
        let survival = checked(self.survival.column(col).total(), "Survival", LIFE_CYCLE, col)?;
        let (survivors, weight) = match (self.law, self.breeding[col]) {
            (Law::Bernoulli, _) => {
                let births = self.reproduction.column(col).total();
                let chance = checked(
                    if births > 0.0 { births / survival } else { 0.0 },
                    "The number of offspring for each survivor",
                    LIFE_CYCLE,
                    col,
                )?;
                let survivors = binomial(count, survival, rng);
                self.reproduction.scatter(col, binomial(survivors, chance, rng), next, rng);
                (survivors, 0.0)
            }
            (Law::Fatal, Some(breeding)) => {
                let breeding = checked(breeding, "The chance of breeding", LIFE_CYCLE, col)?;
                checked(survival + breeding, "Survival plus the chance of fatal breeding", LIFE_CYCLE, col)?;
                let parents = binomial(count, breeding, rng);
                (
                    binomial(count - parents, survival / (1.0 - breeding), rng),
                    if parents > 0.0 { parents / breeding } else { 0.0 },
                )
            }
            _ => (binomial(count, survival, rng), count),
        };
        self.survival.scatter(col, survivors, next, rng);
        Ok(weight)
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
