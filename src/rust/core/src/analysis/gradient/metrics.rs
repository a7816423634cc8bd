//! The seeds of the named metrics: for each number, pairs of vectors such that it changes by the sum of `v' dK w` over
//! the kernels of survival and reproduction. The newborn cohort is that of the stable population, and moves with them.

use super::not_exact;
use super::spectrum::{Spectrum, scaled};
use super::tape::{Chain, Part, Tape, Term, of_both};
use crate::builder::Builder;
use crate::error::Result;
use crate::field::Shape;
use crate::ops::Binary::{Add, Divide, Greater, Min, Multiply, Subtract};
use crate::ops::{Op, Unary};
use crate::projection::Direction::{Left, Right};
use crate::projection::Projection;
use crate::simd::sums;
use crate::solve::{Fundamental, net_reproductive_rate, with_fundamental};

/// The most numbers that the vectors of all seeds may hold. A metric by size has several seeds for each cell, and on a
/// larger mesh than this allows, differences are faster.
const MAX_SEED_NUMBERS: usize = 1 << 25;

/// The ages of a life table, from zero.
const AGES: usize = 51;

/// What the metrics must know of a life cycle.
pub struct Life {
    /// One for each sub-kernel.
    pub is_reproduction: Vec<bool>,
    /// The law of the number of offspring: "poisson", "bernoulli" or "fatal".
    pub law: String,
    pub breeding_includes_survival: bool,
    /// The size in each cell on each scale, or NaN.
    pub sizes: Vec<Vec<f64>>,
}

#[derive(Default)]
pub struct Seeds {
    /// The columns of the metric's table, end to end. Each has the rows of one parameter set after another.
    pub values: Vec<f64>,
    /// For each parameter set, the positions of its links of survival, of reproduction, and of the chance of breeding.
    pub links: Vec<Vec<usize>>,
    /// For each seed, its position among the values and among the links. Its vectors are in `v` and `w`, end to end.
    pub numbers: Vec<usize>,
    pub parts: Vec<usize>,
    pub v: Vec<f64>,
    pub w: Vec<f64>,
}

/// Fails where the metric has no exact derivatives. The builder must hold every kernel.
pub fn metric_seeds(builder: &Builder, metric: &str, life: &Life) -> Result<Seeds> {
    let (layout, mut seeds) = (&builder.plan.layout, Seeds::default());
    for (level, own) in layout.levels.iter().enumerate() {
        let [survival, reproduction] = [false, true].map(|wanted| {
            let is_wanted = |&link: &usize| life.is_reproduction[own.links[link].kernel] == wanted;
            seeds.links.push((0..own.links.len()).filter(is_wanted).collect());
            let links = seeds.links[seeds.links.len() - 1].iter().map(|&link| &own.links[link]);
            Projection::of_links(builder.set, layout, links, |kernel| builder.kernel(kernel))
        });
        let (chances, links) = breeding_chances(builder, level);
        seeds.links.push(links);
        let chain = Chain::new(survival, reproduction);
        let mut tape = Tape::new(&chain);
        let law = matches!(metric, "lifetime_reproduction" | "first_reproduction");
        let law = law.then(|| Law::new(&mut tape, life, &chances));
        let found = if law.is_some() || metric == "life_expectancy" {
            let kept = law.filter(|_| metric == "first_reproduction").map_or_else(|| tape.ones(), |law| law.barren);
            with_fundamental(&chain.survival.thinned(tape.value(kept)), None, |lives| {
                let mut tape = tape.clone();
                let columns = match law.filter(|_| metric == "first_reproduction") {
                    Some(law) => first_reproduction(&mut tape, lives, law, &life.sizes)?,
                    None => lifetime_moments(&mut tape, lives, law)?,
                };
                of_columns(&tape, &columns, Some(lives), layout.levels.len())
            })?
        } else {
            let columns = columns_of(&mut tape, metric)?;
            of_columns(&tape, &columns, None, layout.levels.len())?
        };
        seeds.add(found, level, layout.levels.len());
    }
    Ok(seeds)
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
                found.parts.push(part as usize);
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
        self.parts.extend(own.parts.iter().map(|part| 3 * level + part));
        self.v.extend(own.v);
        self.w.extend(own.w);
    }
}

/// The chance of breeding in each cell, or NaN, and the links that give it. Of several from one state, it is the last.
fn breeding_chances(builder: &Builder, level: usize) -> (Vec<f64>, Vec<usize>) {
    let layout = &builder.plan.layout;
    let (mut chances, mut owners) = (vec![f64::NAN; layout.size()], vec![None; layout.states.len()]);
    for (position, link) in layout.levels[level].links.iter().enumerate() {
        let field = builder.plan.kernels[link.kernel].breeding.and_then(|node| builder.field(node));
        if let Some(field) = field.filter(|field| matches!(field.shape(), Shape::Scalar | Shape::Source)) {
            let state = &layout.states[link.from];
            (0..state.cells).for_each(|cell| chances[state.offset + cell] = field.at(0, cell));
            owners[link.from] = Some(position);
        }
    }
    (chances, owners.into_iter().flatten().collect())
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

fn dot(tape: &mut Tape, terms: [Term; 2]) -> Term {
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

fn newborns(tape: &mut Tape) -> Result<Term> {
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

/// What happens in one step, from each cell.
#[derive(Clone, Copy)]
struct Law {
    /// Of the number of offspring.
    mean: Term,
    square: Term,
    /// The mean among those that survive.
    of_survivors: Term,
    /// Of breeding.
    chance: Term,
    /// The share of survivors that have not bred.
    barren: Term,
}

impl Law {
    fn new(tape: &mut Tape, life: &Life, chances: &[f64]) -> Self {
        let (ones, zero) = (tape.ones(), tape.constant([0.0]));
        let [survival, mean] = [Part::Survival, Part::Reproduction].map(|part| tape.product(part, Left, ones));
        let [is_named, is_fatal, breeds_alive] =
            [true, life.law == "fatal", life.breeding_includes_survival].map(|holds| {
                tape.constant(chances.iter().map(|own| f64::from(holds && !own.is_nan())).collect::<Vec<_>>())
            });
        let where_positive = |tape: &mut Tape, test: Term, yes: Term, no: Term| {
            let is_positive = tape.apply(Greater, [test, zero]);
            tape.apply(Op::Select, [is_positive, yes, no])
        };
        let per_survivor = |tape: &mut Tape, chance: Term| {
            let share = tape.apply(Divide, [chance, survival]);
            let share = tape.apply(Min, [share, ones]);
            where_positive(tape, survival, share, zero)
        };
        let named = tape.breeding(chances.iter().map(|&own| if own.is_nan() { 0.0 } else { own }).collect());
        let named = where_positive(tape, mean, named, zero);
        if life.law == "bernoulli" {
            let capped = tape.apply(Min, [mean, ones]);
            let chance = tape.apply(Op::Select, [is_named, named, capped]);
            let (of_survivors, bred) = (per_survivor(tape, mean), per_survivor(tape, chance));
            return Self { mean, square: mean, of_survivors, chance, barren: tape.apply(Subtract, [ones, bred]) };
        }
        let any_young = [Unary::Negate, Unary::Expm1, Unary::Negate].iter().fold(mean, |x, &op| tape.apply(op, [x]));
        let capped = tape.apply(Min, [named, ones]);
        let chance = tape.apply(Op::Select, [is_named, capped, any_young]);
        let of_living = per_survivor(tape, chance);
        let bred = tape.apply(Op::Select, [breeds_alive, of_living, chance]);
        let barren = tape.apply(Subtract, [ones, bred]);
        let (dying, per_breeder) = (tape.apply(Multiply, [is_fatal, named]), tape.apply(Divide, [mean, named]));
        let brood = where_positive(tape, dying, per_breeder, mean);
        let pairs = tape.apply(Multiply, [mean, brood]);
        Self {
            mean,
            square: tape.apply(Add, [mean, pairs]),
            of_survivors: tape.apply(Op::Select, [is_fatal, zero, mean]),
            chance,
            barren: tape.apply(Op::Select, [is_fatal, ones, barren]),
        }
    }
}

/// The mean and the variance, from each cell, of the offspring over the rest of a life. Without a `law`, of its length.
fn lifetime_moments(tape: &mut Tape, lives: &Fundamental, law: Option<Law>) -> Result<Vec<Vec<Term>>> {
    let ones = tape.ones();
    let [mean, square, of_survivors] = law.map_or([ones; 3], |law| [law.mean, law.square, law.of_survivors]);
    let first = tape.lives(lives, ones, Left, mean)?;
    let later = tape.product(Part::Survival, Left, first);
    let cross = tape.apply(Multiply, [of_survivors, later]);
    let step = [cross, cross].iter().fold(square, |sum, &term| tape.apply(Add, [sum, term]));
    let moments = [tape.lives(lives, ones, Left, step)?, tape.apply(Multiply, [first, first])];
    Ok(vec![vec![first], vec![tape.apply(Subtract, moments)]])
}

/// The chance of ever breeding, and the mean age and sizes at which that first happens.
fn first_reproduction(tape: &mut Tape, lives: &Fundamental, law: Law, sizes: &[Vec<f64>]) -> Result<Vec<Vec<Term>>> {
    let cohort = newborns(tape)?;
    let visits = tape.lives(lives, law.barren, Right, cohort)?;
    let by_census = tape.lives(lives, law.barren, Right, visits)?;
    let breeders = tape.apply(Multiply, [law.chance, visits]);
    let (probability, censuses) = (tape.sum(breeders), dot(tape, [law.chance, by_census]));
    let age = [tape.apply(Divide, [censuses, probability]), tape.constant([1.0])];
    let mut columns = vec![vec![probability], vec![tape.apply(Subtract, age)]];
    for scale in sizes {
        let totals = [|size: f64| size, |_| 1.0].map(|of| {
            let known: Vec<f64> = scale.iter().map(|&size| if size.is_nan() { 0.0 } else { of(size) }).collect();
            let weights = tape.constant(known);
            dot(tape, [breeders, weights])
        });
        columns.push(vec![tape.apply(Divide, totals)]);
    }
    Ok(columns)
}
