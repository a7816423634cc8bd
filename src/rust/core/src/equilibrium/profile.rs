//! The wide search: one component's growth rate against its size, and the equilibria where that passes one.

use super::conditions::{solve_step, solve_structure};
use super::map::{Map, is_near};
use super::newton::Effort;

/// Models count anything from individuals per square millimetre to cells per lake.
pub const SMALLEST: f64 = 1e-9;
pub const LARGEST: f64 = 1e15;

/// Stands for zero, at which a ratio such as that of the sexes has no value.
pub const VANISHING: f64 = 1e-30;

const ROUGH: Effort = Effort { tolerance: 1e-6, iterations: 12, ..Effort::FULL };

pub fn searched_sizes(per_decade: u32) -> Vec<f64> {
    (0..=24 * per_decade).map(|i| 10f64.powf(f64::from(i) / f64::from(per_decade) - 9.0)).collect()
}

/// One component at a given size, with the structure that its kernel has there.
#[derive(Clone)]
pub struct Point {
    pub size: f64,
    pub population: Vec<f64>,
    /// NaN where there is none.
    pub log_rate: f64,
    is_unsolved: bool,
}

pub fn at_size(map: &mut Map, population: &[f64], own: usize, size: f64) -> Point {
    let cells = map.components[own].cells.clone();
    let mut point = Point { size, population: population.to_vec(), log_rate: f64::NAN, is_unsolved: false };
    map.components[own].resize(&mut point.population, size);
    if map.has_many_sums
        && let Some(solved) = by_steps(map, &point, own)
    {
        return solved;
    }
    // Unless the growth rate depends strongly on the structure, the eigenvector soon converges by itself.
    for attempt in 1..=5 {
        let (earlier, pair) = (point.log_rate, map.pairs(&point.population, &[own]).and_then(|mut pairs| pairs.pop()));
        point.log_rate = pair.as_ref().map_or(f64::NAN, |pair| pair.value.ln());
        let Some(pair) = pair.filter(|_| point.log_rate.is_finite()) else { break };
        let stable: Vec<f64> = pair.vector.iter().map(|share| share * size).collect();
        let has_converged = is_near(&stable, &point.population[cells.clone()], 1e-5);
        point.population[cells.clone()].copy_from_slice(&stable);
        if has_converged || is_sign_clear(point.log_rate, earlier) {
            break;
        }
        if attempt == 2 && map.has_many_sums {
            return Point { log_rate: f64::NAN, is_unsolved: true, ..point };
        }
        if attempt == 4 {
            let solved = solve_structure(map, &point.population, &[own], false, ROUGH).or_else(|| {
                let start = relaxed(map, point.population.clone(), own);
                solve_structure(map, &start, &[own], false, ROUGH)
            });
            match solved {
                Some(solved) => point.population = solved,
                None => return Point { log_rate: f64::NAN, is_unsolved: true, ..point },
            }
        }
    }
    point
}

/// The point, from the model's own steps and without any eigenvector.
fn by_steps(map: &mut Map, rough: &Point, own: usize) -> Option<Point> {
    let start = relaxed(map, rough.population.clone(), own);
    let population = solve_step(map, &start, &[own], false, ROUGH)?;
    let after = map.product(&population, &population, &[own]).ok()?;
    let log_rate = (map.components[own].size(&after) / map.components[own].size(&population)).ln();
    Some(Point { population, log_rate, ..*rough })
}

/// Where crowding comes from a few large individuals, eigenvectors overshoot one another. The model's own steps, damped
/// and held at one size, come near enough for Newton's method.
fn relaxed(map: &mut Map, mut x: Vec<f64>, own: usize) -> Vec<f64> {
    let size = map.components[own].size(&x);
    for _ in 0..100 {
        let Some(mut after) = map.step(&x, &[own]).filter(|after| map.components[own].size(after) > 0.0) else { break };
        map.components[own].resize(&mut after, size);
        x.iter_mut().zip(after).for_each(|(count, after)| *count = (*count + after) / 2.0);
    }
    x
}

/// The search needs only to know whether the population grows.
fn is_sign_clear(rate: f64, earlier: f64) -> bool {
    (rate - earlier).abs() < 0.01 * rate.abs() || (rate.abs() > 2.0 && earlier * rate.signum() > 2.0)
}

/// The points that have been visited. Each starts from the structure of the last.
struct Walk<'m, 'a> {
    map: &'m mut Map<'a>,
    own: usize,
    population: Vec<f64>,
    points: Vec<Point>,
}

impl Walk<'_, '_> {
    fn visit(&mut self, size: f64) -> f64 {
        let point = at_size(self.map, &self.population, self.own, size);
        let rate = point.log_rate;
        if rate.is_finite() {
            self.population.clone_from(&point.population);
        }
        self.points.push(point);
        rate
    }

    /// Far into decline, crowding can be so sharp that no structure is found. It only gets sharper.
    fn is_past_decline(&self) -> bool {
        matches!(&self.points[..], [.., first, second, last]
            if last.is_unsolved && second.log_rate < first.log_rate && second.log_rate < 0.0)
    }

    /// Where the model gives out, the population may yet stop growing just before.
    fn approach_edge(&mut self, mut growing: f64, mut failing: f64) {
        for _ in 0..30 {
            let size = (growing * failing).sqrt();
            match self.visit(size) {
                rate if rate > 0.0 => growing = size,
                rate if rate.is_finite() => break,
                _ => failing = size,
            }
        }
    }

    /// A golden-section search for the least of `sign` times the log rate, between two sizes.
    fn climb(&mut self, sign: f64, from: f64, to: f64) {
        const SHARE: f64 = 0.381_966_011_250_105;
        let mut height = |log_size: f64| (sign * self.visit(log_size.exp())).min(1e3);
        let (mut near, mut far) = (from.ln(), to.ln());
        let mut best = near + SHARE * (far - near);
        let mut least = height(best);
        while (far - near).abs() > 1e-3 {
            let tried = best + SHARE * (far - best);
            match height(tried) {
                lower if lower < least => (near, best, least) = (best, tried, lower),
                _ => (near, far) = (tried, near),
            }
        }
    }
}

/// `at_size()` over these sizes, and at the top of any hump that may hide two equilibria between them.
fn growth_profile(map: &mut Map, population: &[f64], own: usize, sizes: &[f64]) -> Vec<Point> {
    let mut walk = Walk { map, own, population: population.to_vec(), points: Vec::new() };
    let mut rates = vec![f64::NAN; sizes.len()];
    for (rate, &size) in rates.iter_mut().zip(sizes) {
        *rate = walk.visit(size);
        if walk.is_past_decline() {
            break;
        }
    }
    for edge in (1..sizes.len()).filter(|&edge| rates[edge - 1] > 0.0 && !rates[edge].is_finite()) {
        walk.approach_edge(sizes[edge - 1], sizes[edge]);
    }
    for top in 1..sizes.len() - 1 {
        let sign = rates[top].signum();
        let is_further = |other: f64| other.is_nan() || sign * (other - rates[top]) > 1e-4;
        if rates[top].abs() < 2.0 && is_further(rates[top - 1]) && is_further(rates[top + 1]) {
            walk.climb(sign, sizes[top - 1], sizes[top + 1]);
        }
    }
    walk.points.sort_by(|a, b| a.size.total_cmp(&b.size));
    walk.points
}

/// Newton's method, from ever narrower brackets until it stays within one.
fn equilibrium_between(map: &mut Map, own: usize, mut left: Point, mut right: Point) -> Option<Vec<f64>> {
    for halving in 0..20 {
        let middle = at_size(map, &left.population, own, (left.size * right.size).sqrt());
        let found = match halving % 3 {
            0 if map.has_many_sums => solve_step(map, &middle.population, &[own], true, Effort::FULL),
            0 => solve_structure(map, &middle.population, &[own], true, Effort::FULL),
            _ => None,
        };
        if let Some(found) = found
            && (left.size * (1.0 - 1e-6)..=right.size * (1.0 + 1e-6)).contains(&map.components[own].size(&found))
        {
            return Some(found);
        }
        let is_like_left = !middle.log_rate.is_nan() && (middle.log_rate > 0.0) == (left.log_rate > 0.0);
        *(if is_like_left { &mut left } else { &mut right }) = middle;
    }
    None
}

/// What becomes of a component that has no equilibrium.
#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Grows,
    Dies,
    Unknown,
}

#[derive(Clone, Default)]
pub struct Profile {
    pub sizes: Vec<f64>,
    pub log_rates: Vec<f64>,
    /// The sizes of the equilibria, smallest first.
    pub equilibria: Vec<f64>,
}

pub struct Search {
    pub profile: Profile,
    /// One for each of the profile's equilibria.
    pub populations: Vec<Vec<f64>>,
    pub fate: Fate,
    /// The population in which the component has all but vanished.
    pub rare: Vec<f64>,
}

/// The equilibria of one component among the others as they are, at sizes up to the `ceiling`.
pub fn search(map: &mut Map, population: &[f64], own: usize, ceiling: f64) -> Search {
    let sizes = |per_decade: u32| -> Vec<f64> {
        searched_sizes(per_decade).into_iter().filter(|&size| size <= ceiling).collect()
    };
    let grows = |points: &[Point]| points.iter().any(|point| point.log_rate > 0.0);
    let mut points = growth_profile(map, population, own, &sizes(2));
    if !grows(&points) {
        // Look more closely before saying that it must die out.
        points = growth_profile(map, population, own, &sizes(10));
    }
    let crosses = |a: &Point, b: &Point| a.log_rate > 0.0 && b.log_rate <= 0.0;
    let crossings = points.windows(2).filter(|pair| crosses(&pair[0], &pair[1]) || crosses(&pair[1], &pair[0]));
    let found: Vec<_> = crossings.map(|pair| equilibrium_between(map, own, pair[0].clone(), pair[1].clone())).collect();
    let is_unknown = found.contains(&None)
        || points.iter().all(|point| point.log_rate.is_nan())
        || (points.iter().any(|point| point.is_unsolved) && !points.iter().any(|point| point.log_rate <= 0.0));
    let fate = match (is_unknown, grows(&points)) {
        (true, _) => Fate::Unknown,
        (_, true) => Fate::Grows,
        _ => Fate::Dies,
    };
    let populations: Vec<Vec<f64>> = found.into_iter().flatten().collect();
    let profile = Profile {
        sizes: points.iter().map(|point| point.size).collect(),
        log_rates: points.iter().map(|point| point.log_rate).collect(),
        equilibria: populations.iter().map(|found| map.components[own].size(found)).collect(),
    };
    Search { profile, populations, fate, rare: at_size(map, &points[0].population, own, VANISHING).population }
}
