//! The seeds of the named metrics: for each number, pairs of vectors such that it changes by the sum of `v' dK w` over
//! the kernels of survival and reproduction. The newborn cohort is that of the stable population, and moves with them.

use super::lives::{first_reproduction, lifetime_moments, of_individuals};
use super::not_exact;
use super::spectrum::{Spectrum, scaled};
use super::tape::{Chain, Part, Tape, Term, of_both};
use crate::builder::Builder;
use crate::error::Result;
use crate::metric::{Broods, LifeCycle, NamedRates};
use crate::ops::Binary::{Add, Divide, Multiply, Subtract};
use crate::ops::Unary;
use crate::projection::Direction::{Left, Right};
use crate::projection::{Placed, Projection};
use crate::simd::sums;
use crate::solve::{Fundamental, net_reproductive_rate, with_fundamental};

/// The most numbers that the vectors of all seeds may hold. A metric by size has several seeds for each cell, and on a
/// larger mesh than this allows, differences are faster.
const MAX_SEED_NUMBERS: usize = 1 << 25;

/// The ages of a life table, from zero.
const AGES: usize = 51;

#[derive(Default)]
pub struct Seeds {
    /// The columns of the metric's table, end to end. Each has the rows of one parameter set after another.
    pub values: Vec<f64>,
    /// For each parameter set and each of its parts, the positions of the part's links.
    pub links: Vec<Vec<Vec<usize>>>,
    /// For each seed, its position among the values, and among the parts of all sets. Its vectors are in `v` and `w`,
    /// end to end.
    pub numbers: Vec<usize>,
    pub parts: Vec<usize>,
    pub v: Vec<f64>,
    pub w: Vec<f64>,
}

/// Fails where the metric has no exact derivatives. The builder must hold every kernel. `sizes` has the size in each
/// cell on each scale, or NaN.
pub fn metric_seeds(builder: &Builder, metric: &str, cycle: &LifeCycle, sizes: &[Vec<f64>]) -> Result<Seeds> {
    let (layout, mut seeds) = (&builder.plan.layout, Seeds::default());
    let kernel = |kernel| &**builder.kernel(kernel);
    // The reverse pass does not start from a dispersion, and a seed does not pass through seasons.
    if layout.season_count() > 1 || builder.plan.kernels.iter().any(|own| own.dispersion.is_some()) {
        return Err(not_exact());
    }
    for (level, own) in layout.levels.iter().enumerate() {
        let mut links: Vec<Vec<usize>> = Vec::new();
        let [survival, reproduction] = [false, true].map(|wanted| {
            let is_wanted = |&link: &usize| cycle.is_reproduction[own.links[link].kernel] == wanted;
            links.push((0..own.links.len()).filter(is_wanted).collect());
            Projection::of_links(
                builder.set,
                layout,
                links[links.len() - 1].iter().map(|&link| &own.links[link]),
                kernel,
            )
        });
        let describe = |kernel| Some((cycle.habit(kernel)?, NamedRates::of(builder, kernel)));
        let broods = Broods::new((builder.set, layout.size()), &Placed::of_level(layout, level), kernel, describe);
        links.extend(broods.layers.iter().flat_map(|layer| [layer.links.clone(), layer.chance_links.clone()]));
        let chain = Chain::new(survival, reproduction, broods);
        seeds.add(set_seeds(Tape::new(&chain), metric, sizes, layout.levels.len())?, level, layout.levels.len());
        seeds.links.push(links);
    }
    Ok(seeds)
}

fn set_seeds(mut tape: Tape, metric: &str, sizes: &[Vec<f64>], levels: usize) -> Result<(Seeds, usize)> {
    let ones = tape.ones();
    let (step, kept) = match metric {
        "life_expectancy" => (vec![ones; 5], ones),
        "lifetime_reproduction" => (of_individuals(&mut tape, |own| own.moments()).into(), ones),
        "first_reproduction" => {
            let [chance, barren] = of_individuals(&mut tape, |own| own.breeding());
            (vec![chance], barren)
        }
        _ => return columns_of(&mut tape, metric).and_then(|columns| of_columns(&tape, &columns, None, levels)),
    };
    with_fundamental(&tape.chain.survival.thinned(tape.value(kept)), None, |lives| {
        let mut tape = tape.clone();
        let columns = match metric {
            "first_reproduction" => first_reproduction(&mut tape, lives, [step[0], kept], sizes)?,
            _ => lifetime_moments(&mut tape, lives, &step, metric == "lifetime_reproduction")?,
        };
        of_columns(&tape, &columns, Some(lives), levels)
    })
}

/// The seeds of one parameter set, with its number of rows.
fn of_columns(
    tape: &Tape,
    columns: &[Vec<Term>],
    lives: Option<&Fundamental>,
    levels: usize,
) -> Result<(Seeds, usize)> {
    let (mut found, zeros) = (Seeds::default(), vec![0.0; tape.chain.survival.size]);
    for &term in columns.iter().flatten() {
        for (position, &value) in tape.value(term).iter().enumerate() {
            let mut own = if value.is_finite() { tape.seeds(term, position, lives)? } else { Vec::new() };
            // Even a constant has a seed, so that each number has its sum.
            own.extend(own.is_empty().then(|| (Part::Survival, (zeros.clone(), zeros.clone()))));
            for (part, (v, w)) in own {
                found.numbers.push(found.values.len());
                found.parts.push(part.position());
                found.v.extend(v);
                found.w.extend(w);
            }
            found.values.push(value);
            if 2 * found.v.len() * levels > MAX_SEED_NUMBERS {
                return Err(not_exact());
            }
        }
    }
    let rows = found.values.len() / columns.len();
    Ok((found, rows))
}

impl Seeds {
    fn add(&mut self, (own, rows): (Self, usize), level: usize, levels: usize) {
        let place = |number: usize| (number / rows * levels + level) * rows + number % rows;
        self.values.resize(own.values.len() * levels, f64::NAN);
        own.values.iter().enumerate().for_each(|(number, &value)| self.values[place(number)] = value);
        self.numbers.extend(own.numbers.into_iter().map(place));
        let earlier: usize = self.links.iter().map(Vec::len).sum();
        self.parts.extend(own.parts.iter().map(|part| earlier + part));
        self.v.extend(own.v);
        self.w.extend(own.w);
    }
}

/// The metrics that need no fundamental matrix.
fn columns_of(tape: &mut Tape, metric: &str) -> Result<Vec<Vec<Term>>> {
    let number = match metric {
        "lambda" => lambda(tape)?,
        "log_lambda" => log_of(tape, lambda)?,
        "net_reproductive_rate" => r0(tape)?,
        "generation_length" => {
            let (by_generation, by_step) = (log_of(tape, r0)?, log_of(tape, lambda)?);
            // Near a growth rate of one, the ratio's derivative is lost to cancellation.
            if tape.value(by_step)[0].abs() < 1e-3 {
                return Err(not_exact());
            }
            tape.apply(Divide, [by_generation, by_step])
        }
        "damping_ratio" => {
            let (modulus, pairs) = tape.chain.spectrum()?.second_modulus()?;
            let terms = [lambda(tape)?, tape.seeded(modulus, pairs.into_iter().flat_map(of_both))];
            tape.apply(Divide, terms)
        }
        "transient_indices" => return transient_indices(tape),
        "life_table" => return life_table(tape),
        _ => return Err(not_exact()),
    };
    Ok(vec![vec![number]])
}

fn log_of(tape: &mut Tape, number: fn(&mut Tape) -> Result<Term>) -> Result<Term> {
    let term = number(tape)?;
    Ok(tape.apply(Unary::Log, [term]))
}

pub(super) fn dot(tape: &mut Tape, terms: [Term; 2]) -> Term {
    let product = tape.apply(Multiply, terms);
    tape.sum(product)
}

fn lambda(tape: &mut Tape) -> Result<Term> {
    let spectrum = tape.chain.spectrum()?;
    Ok(tape.seeded(spectrum.lambda, of_both(spectrum.lambda_pair())))
}

/// `P + F / R0` has the eigenvalue one, whatever the kernels. So with its vectors, R0 changes by
/// `R0² v' (dP + dF / R0) w / v' F w`.
fn r0(tape: &mut Tape) -> Result<Term> {
    let Chain { survival, reproduction, .. } = tape.chain;
    let rate = Some(net_reproductive_rate(survival, reproduction)?).filter(|rate| rate.is_normal());
    let rate = rate.ok_or_else(not_exact)?;
    let stationary = Spectrum::new(survival.plus(&reproduction.thinned(&vec![1.0 / rate; survival.size])))?;
    let Spectrum { lambda, left: v, right: w, .. } = stationary;
    let births = sums::dot(survival.set, &v, &reproduction.product(Right, &w));
    if (lambda - 1.0).abs() > 1e-9 || !births.is_normal() {
        return Err(not_exact());
    }
    let by_survival = (scaled(&v, rate / births * rate), w.clone());
    Ok(tape.seeded(rate, [(Part::Survival, by_survival), (Part::Reproduction, (scaled(&v, rate / births), w))]))
}

fn transient_indices(tape: &mut Tape) -> Result<Vec<Vec<Term>>> {
    let (ones, growth, w, v) = (tape.ones(), lambda(tape)?, tape.eigenvector(Right)?, tape.eigenvector(Left)?);
    let parts = [Part::Survival, Part::Reproduction].map(|part| tape.product(part, Left, ones));
    let (totals, overlap) = (tape.apply(Add, parts), dot(tape, [v, w]));
    let (first_step, inertia) = (tape.apply(Divide, [totals, growth]), tape.apply(Divide, [v, overlap]));
    let mut columns = Vec::new();
    for (by_cell, sign) in [(first_step, 1.0), (first_step, -1.0), (inertia, 1.0), (inertia, -1.0)] {
        columns.push(vec![tape.extreme(by_cell, sign)?]);
    }
    let rarest = [tape.constant([1.0]), tape.extreme(w, -1.0)?];
    columns.push(vec![tape.apply(Subtract, rarest)]);
    Ok(columns)
}

pub(super) fn newborns(tape: &mut Tape) -> Result<Term> {
    let stable = tape.eigenvector(Right)?;
    let born = tape.product(Part::Reproduction, Right, stable);
    let total = tape.sum(born);
    Ok(tape.apply(Divide, [born, total]))
}

fn life_table(tape: &mut Tape) -> Result<Vec<Vec<Term>>> {
    let (ones, mut cohort) = (tape.ones(), newborns(tape)?);
    let fertility = tape.product(Part::Reproduction, Left, ones);
    let (mut lx, mut mx) = (Vec::new(), Vec::new());
    for _ in 0..AGES {
        let (alive, births) = (tape.sum(cohort), dot(tape, [fertility, cohort]));
        lx.push(alive);
        mx.push(if tape.value(alive)[0] > 0.0 { tape.apply(Divide, [births, alive]) } else { tape.constant([0.0]) });
        cohort = tape.product(Part::Survival, Right, cohort);
    }
    Ok(vec![lx, mx])
}
