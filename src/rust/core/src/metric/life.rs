//! The lives of individuals and the transients of a population, from a chain.

mod by_season;

use super::extinction::extinction;
use super::individual::{Contradiction, Individual};
use super::luck::partition_luck;
use super::offspring::offspring_distribution;
use super::{Analysis, Chain, Fault, Findings, Generation, Kind, LifeCycle, Sizes, Start};
use crate::analysis::path::{Path, dies_out};
use crate::error::Problem;
use crate::memory::reserve;
use crate::projection::{Direction, Projection, Workspace};
use crate::simd::sums;
use crate::solve::{Fundamental, dominant, net_reproductive_rate, reached_from, with_fundamental};
use crate::threads::Threads;

/// Survival may exceed one by this much, through the mesh, without a warning.
const MOST_SURVIVAL: f64 = 1.001;

/// With a smaller share of its reproductive value in newborns, a population is not renewed by births.
const LEAST_RENEWAL: f64 = 1e-12;

/// About how many times an analysis applies its chain.
const USUAL_STEPS: f64 = 60.0;

enum Stop {
    Fault(Fault),
    Problem(Problem),
}

impl From<Problem> for Stop {
    fn from(problem: Problem) -> Self {
        Self::Problem(problem)
    }
}

type Found<T> = Result<T, Stop>;

/// What an analysis finds in each chain.
pub fn analyse_each(
    analysis: &Analysis,
    cycle: &LifeCycle,
    chains: &[Chain],
    threads: Threads,
) -> Vec<Result<Findings, Problem>> {
    let nanoseconds = USUAL_STEPS * chains.iter().map(|chain| chain.survival.nanoseconds()).sum::<f64>();
    threads.map(chains.iter().collect(), nanoseconds, |chain| {
        let mut life = Life { chain, cycle, cohort: None, warnings: Vec::new() };
        match life.analyse(analysis) {
            Ok(columns) => Ok(Findings { columns, warnings: life.warnings, error: None }),
            Err(Stop::Fault(fault)) => {
                Ok(Findings { columns: Vec::new(), warnings: life.warnings, error: Some(fault) })
            }
            Err(Stop::Problem(problem)) => Err(problem),
        }
    })
}

struct Life<'a> {
    chain: &'a Chain,
    cycle: &'a LifeCycle,
    /// In shares of one individual. Results then need hold only in the cells that it can reach.
    cohort: Option<Vec<f64>>,
    warnings: Vec<Fault>,
}

/// A stable population's growth rate and newborns, and their share of its reproductive value, which has no units.
struct Births {
    growth: f64,
    newborn: Vec<f64>,
    renewal: f64,
}

fn zipped(a: &[f64], b: &[f64], join: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    a.iter().zip(b).map(|(&a, &b)| join(a, b)).collect()
}

fn single(values: impl IntoIterator<Item = f64>) -> Vec<Vec<f64>> {
    values.into_iter().map(|value| vec![value]).collect()
}

fn columns_of<const N: usize>(rows: impl Iterator<Item = [f64; N]>) -> Vec<Vec<f64>> {
    let mut columns = vec![Vec::new(); N];
    rows.for_each(|row| columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value)));
    columns
}

impl<'a> Life<'a> {
    fn analyse(&mut self, Analysis { kind, start }: &Analysis) -> Found<Vec<Vec<f64>>> {
        self.cohort = self.cohort_of(start)?;
        match (&self.chain.seasons, kind) {
            (Some(seasons), Kind::LifetimeReproduction | Kind::OffspringDistribution { .. }) => {
                self.offspring_by_season(seasons, kind)
            }
            (Some(seasons), &Kind::Extinction { steps }) => self.extinction_by_season(seasons, start, steps),
            _ => self.analyse_cohort(kind, start),
        }
    }

    fn analyse_cohort(&mut self, kind: &Kind, start: &Start) -> Found<Vec<Vec<f64>>> {
        match kind {
            Kind::NetReproductiveRate => Ok(single([self.net_reproductive_rate()?])),
            Kind::GenerationLength(method) => Ok(single([self.generation_length(*method)?])),
            Kind::LifeExpectancy => {
                let moments = self.lifetime_moments(&vec![vec![1.0; self.chain.cells()]; 5], false)?;
                self.checked_survival();
                Ok(self.summary(moments, None))
            }
            Kind::LifetimeReproduction => {
                let rewards = columns_of(self.individuals()?.iter().map(Individual::moments));
                Ok(self.summary(self.lifetime_moments(&rewards, true)?, None))
            }
            Kind::OffspringDistribution { most } => {
                self.individuals()?;
                // Those that breed for ever have no number of offspring.
                self.visits(self.cohort()?, None)?;
                Ok(vec![offspring_distribution(self.chain, self.cohort()?, *most)?])
            }
            Kind::Luck { last_age } => {
                self.individuals()?;
                let cohort = self.cohort()?;
                self.with_lives(None, Some(cohort), |lives| {
                    let means = self.lifetime_sum(lives, &self.chain.fertility(), None)?;
                    partition_luck(self.chain, lives, (cohort, &means), *last_age)
                })
            }
            Kind::Extinction { steps } => {
                let counts = if let Start::Given(counts) = start { counts.clone() } else { self.cohort()?.to_vec() };
                // Offspring carry the line into cells that the start itself never reaches.
                self.cohort = Some(reached_from(&self.chain.whole(), &counts));
                self.individuals()?;
                Ok(vec![extinction(self.chain, &counts, *steps)?])
            }
            Kind::Cohort => Ok(vec![self.cohort()?.to_vec()]),
            Kind::PassageTime(is_there) => self.passage_time(is_there),
            Kind::LifeTable { ages } => self.life_table(*ages),
            Kind::FirstReproduction(sizes) => self.first_reproduction(sizes),
            Kind::Transients { steps } => self.transients(*steps),
        }
    }

    fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        sums::dot(self.chain.survival.set, a, b)
    }

    fn total(&self, values: &[f64]) -> f64 {
        sums::total(self.chain.survival.set, values)
    }

    fn cohort(&self) -> Found<&[f64]> {
        self.cohort.as_deref().ok_or_else(|| Stop::Fault(Fault::new("empty_start", Vec::new())))
    }

    fn cohort_of(&mut self, start: &Start) -> Found<Option<Vec<f64>>> {
        let (mut cohort, fault) = match (start, &self.cycle.years) {
            (Start::EachCell, _) => return Ok(None),
            (Start::Newborn, _) => (self.newborn()?, "no_offspring"),
            (Start::FirstBreeding, _) => {
                self.cohort = self.cohort_of(&Start::Newborn)?;
                let [breeders, _] = self.first_breeders()?;
                (breeders, "no_breeders")
            }
            // In a Markov environment a start is spread over the long-run shares of the years.
            (Start::Given(start), Some(years)) if years.chances.is_some() => (
                years.shares.iter().flat_map(|share| start.iter().map(move |count| count * share)).collect(),
                "empty_start",
            ),
            (Start::Given(start), _) => (start.clone(), "empty_start"),
        };
        let total = self.total(&cohort);
        if total == 0.0 {
            return Err(Stop::Fault(Fault::new(fault, Vec::new())));
        }
        sums::divide(self.chain.survival.set, &mut cohort, total);
        Ok(Some(cohort))
    }

    /// In proportion to the offspring of the stable population.
    fn newborn(&self) -> Found<Vec<f64>> {
        let reproduction = &self.chain.reproduction;
        // If all sizes have offspring, and all have the same kind, any population will do.
        if let [group] = &reproduction.groups[..]
            && group.core.is_none()
            && self.chain.mean_over_years(&self.chain.fertility()).iter().all(|&mean| mean > 1e-100)
        {
            return Ok(reproduction.product(Direction::Right, &vec![1.0; reproduction.size]));
        }
        let whole = self.chain.whole();
        let stable = dominant(&whole, Direction::Right)?;
        if stable.value == 0.0 {
            return Err(dies_out().into());
        }
        let newborn = reproduction.product(Direction::Right, &stable.vector);
        // So few may be what is left of a search that had no single answer, which the whole path reports.
        if self.total(&newborn) < LEAST_RENEWAL {
            Path::of_cycle(&[&whole])?;
        }
        Ok(newborn)
    }

    /// A fault in cells that the cohort never reaches has no bearing on its life.
    fn faults_reached(&self, is_fault: impl Iterator<Item = bool>) -> Option<Vec<bool>> {
        let mut is_fault: Vec<bool> = is_fault.collect();
        if let Some(cohort) = self.cohort.as_ref().filter(|_| is_fault.contains(&true)) {
            let reached = reached_from(&self.chain.survival, cohort);
            is_fault.iter_mut().zip(reached.iter().cycle()).for_each(|(is_fault, &reached)| *is_fault &= reached > 0.0);
        }
        is_fault.contains(&true).then_some(is_fault)
    }

    /// Quantities that are chances or variances rest on survival's being a chance.
    fn checked_survival(&mut self) -> Vec<f64> {
        let survival = self.chain.survival_chances();
        if let Some(cells) = self.faults_reached(survival.iter().map(|&chance| chance > MOST_SURVIVAL)) {
            let value =
                survival.iter().zip(&cells).filter(|(_, is_over)| **is_over).fold(0.0, |most, (x, _)| x.max(most));
            self.warnings.push(Fault { value, ..Fault::new("survival_above_one", cells) });
        }
        survival
    }

    /// What an individual does in each cell of the chain, unless the life cycle contradicts the kernels.
    fn individuals(&mut self) -> Found<Vec<Individual<'a>>> {
        if !self.chain.has_individuals() {
            return Err(by_season::not_built().into());
        }
        self.checked_survival();
        let individuals = self.chain.individuals();
        let found: Vec<_> = individuals.iter().map(Individual::contradiction).collect();
        for kind in Contradiction::ALL {
            if let Some(cells) = self.faults_reached(found.iter().map(|&own| own == Some(kind))) {
                return Err(Stop::Fault(Fault { words: kind.in_words(), ..Fault::new("contradiction", cells) }));
            }
        }
        Ok(individuals)
    }

    /// Says where individuals never die, if that is the problem.
    fn placed(&self, problem: Problem, kept: Option<&[f64]>) -> Stop {
        if problem.class != "immortal" {
            return problem.into();
        }
        let survival = self.chain.survival_chances();
        let survival = kept.map(|kept| zipped(&survival, kept, |chance, kept| chance * kept)).unwrap_or(survival);
        let least = survival.iter().fold(0.0, |most: f64, &chance| most.max(chance)).min(1.0 - 1e-6);
        let is_immortal = || survival.iter().map(|&chance| chance >= least);
        Stop::Fault(Fault::new(
            "immortal",
            self.faults_reached(is_immortal()).unwrap_or_else(|| is_immortal().collect()),
        ))
    }

    /// Runs `work` with the fundamental matrix of those who are `kept` in each cell of the chain.
    fn with_lives<T>(
        &self,
        kept: Option<&[f64]>,
        cohort: Option<&[f64]>,
        work: impl Fn(&Fundamental) -> Result<T, Problem>,
    ) -> Found<T> {
        let thinned = kept.map(|kept| self.chain.thinned_survival(kept));
        with_fundamental(thinned.as_ref().unwrap_or(&self.chain.survival), cohort, work)
            .map_err(|problem| self.placed(problem, kept))
    }

    /// `N start` and `N² start`: the visits to each cell, and the same times their ages, from one.
    fn visits(&self, start: &[f64], kept: Option<&[f64]>) -> Found<[Vec<f64>; 2]> {
        self.with_lives(kept, Some(start), |lives| {
            let visits = lives.times(Direction::Right, start)?;
            let by_age = lives.times(Direction::Right, &visits)?;
            Ok([visits, by_age])
        })
    }

    /// From each cell of the chain, the sum of `values` over this census and all that follow.
    fn lifetime_sum(&self, lives: &Fundamental, values: &[f64], kept: Option<&[f64]>) -> Result<Vec<f64>, Problem> {
        let sums = lives.times(Direction::Left, &self.chain.mean_over_years(values))?;
        if !self.chain.has_independent_years() {
            return Ok(sums);
        }
        let later = self.chain.next_worth(&sums);
        let later = kept.map(|kept| zipped(&later, kept, |later, kept| later * kept)).unwrap_or(later);
        Ok(zipped(values, &later, |now, later| now + later))
    }

    /// The first two or three raw moments of the rewards over the rest of a life. The columns of `step` are those of
    /// one step's reward, as `Individual::moments()` gives them.
    fn lifetime_moments(&self, step: &[Vec<f64>], has_third: bool) -> Found<Vec<Vec<f64>>> {
        let with_later = |now: &[f64], times: f64, of_survivors: &[f64], moment: &[f64]| {
            let later = self.chain.next_worth(&self.chain.mean_over_years(moment));
            zipped(now, &zipped(of_survivors, &later, |now, later| times * now * later), |a, b| a + b)
        };
        self.with_lives(None, self.cohort.as_deref(), |lives| {
            let first = self.lifetime_sum(lives, &step[0], None)?;
            let second = self.lifetime_sum(lives, &with_later(&step[1], 2.0, &step[3], &first), None)?;
            if !has_third {
                return Ok(vec![first, second]);
            }
            let cubes = with_later(&with_later(&step[2], 3.0, &step[4], &first), 3.0, &step[3], &second);
            Ok(vec![first, second, self.lifetime_sum(lives, &cubes, None)?])
        })
    }

    /// The mean, the variance and perhaps the skewness, from raw `moments`: of the cohort, or from each cell. They are
    /// confined to an event, if that has a `probability`, which comes first.
    fn summary(&self, moments: Vec<Vec<f64>>, probability: Option<Vec<f64>>) -> Vec<Vec<f64>> {
        let of_start = |values: Vec<f64>| match &self.cohort {
            Some(cohort) => vec![self.dot(&self.chain.mean_over_years(&values), cohort)],
            None if self.cycle.years.as_ref().is_some_and(|years| years.are_steps) => {
                self.chain.mean_over_years(&values)
            }
            None => values,
        };
        let probability = probability.map(of_start);
        let confined = moments.into_iter().map(of_start).map(|moment| match &probability {
            Some(chances) => zipped(&moment, chances, |x, chance| if chance > 1e-250 { x / chance } else { f64::NAN }),
            None => moment,
        });
        let mut moments: Vec<Vec<f64>> = confined.collect();
        moments[1] = zipped(&moments[1], &moments[0], |square, mean| {
            let variance = square - mean * mean;
            // Rounding can take a variance of zero below it.
            if variance < 0.0 && variance > -1e-9 * mean * mean { 0.0 } else { variance }
        });
        if let [means, variances, cubes] = &mut moments[..] {
            for ((cube, &mean), &variance) in cubes.iter_mut().zip(&*means).zip(&*variances) {
                let skewness = (*cube - mean * (3.0 * variance + mean * mean)) / variance / variance.sqrt();
                *cube = if variance > 1e-9 * mean * mean { skewness } else { f64::NAN };
            }
        }
        probability.into_iter().chain(moments).collect()
    }

    fn passage_time(&mut self, is_there: &[f64]) -> Found<Vec<Vec<f64>>> {
        self.checked_survival();
        let is_there: Vec<f64> = is_there.iter().copied().cycle().take(self.chain.cells()).collect();
        let kept: Vec<f64> = is_there.iter().map(|is_there| 1.0 - is_there).collect();
        let arrivals = zipped(&self.chain.next_worth(&is_there[..self.chain.size()]), &kept, |a, kept| a * kept);
        let [chance, first, third] = self.with_lives(Some(&kept), self.cohort.as_deref(), |lives| {
            let chance = self.lifetime_sum(lives, &arrivals, Some(&kept))?;
            let first = self.lifetime_sum(lives, &chance, Some(&kept))?;
            let third = self.lifetime_sum(lives, &first, Some(&kept))?;
            Ok([chance, first, third])
        })?;
        let second = zipped(&third, &first, |third, first| 2.0 * third - first);
        Ok(self.summary(vec![first, second], Some(zipped(&chance, &is_there, |a, b| a + b))))
    }

    fn net_reproductive_rate(&self) -> Found<f64> {
        net_reproductive_rate(&self.chain.survival, &self.chain.reproduction)
            .map_err(|problem| self.placed(problem, None))
    }

    fn births(&self, whole: &Projection) -> Result<Births, Problem> {
        let stable = Path::of_cycle(&[whole])?;
        let newborn = self.chain.reproduction.product(Direction::Right, &stable.w);
        Ok(Births { growth: stable.growth[0], renewal: self.dot(&stable.v, &newborn), newborn })
    }

    fn generation_length(&self, method: Generation) -> Found<f64> {
        let whole = self.chain.whole();
        let mut births = self.births(&whole)?;
        if births.renewal < LEAST_RENEWAL {
            // Cells that no newborn reaches may outlast the rest, and so hold the stable population.
            let newborn = self.chain.reproduction.product(Direction::Right, &vec![1.0; whole.size]);
            match self.births(&whole.thinned(&reached_from(&self.chain.survival, &newborn))) {
                Err(problem) if problem.class == "dies_out" => {}
                outcome => births = outcome?,
            }
        }
        if births.renewal < LEAST_RENEWAL {
            self.net_reproductive_rate()?;
            return Err(Stop::Fault(Fault::new("no_generations", Vec::new())));
        }
        if method == Generation::Cohort {
            let [visits, by_age] = self.visits(&births.newborn, None)?;
            let fertility = self.chain.mean_over_years(&self.chain.fertility());
            return Ok(self.dot(&fertility, &by_age) / self.dot(&fertility, &visits));
        }
        // At a growth rate of one the first definition is 0 / 0, and the second is its limit.
        if method == Generation::Parents || (births.growth - 1.0).abs() < 1e-8 {
            return Ok(1.0 / births.renewal);
        }
        Ok(self.net_reproductive_rate()?.ln() / births.growth.ln())
    }

    /// At each age, the share of the cohort that is alive, and the mean fertility among those.
    fn life_table(&mut self, ages: usize) -> Found<Vec<Vec<f64>>> {
        self.checked_survival();
        let (survival, fertility) = (&self.chain.survival, self.chain.mean_over_years(&self.chain.fertility()));
        let [mut lx, mut mx] = [reserve(ages, "a life table")?, reserve(ages, "a life table")?];
        let (mut cohort, mut alive) = (self.cohort()?.to_vec(), 1.0);
        let (mut next, mut workspace) = (cohort.clone(), Workspace::default());
        while let Some(total) = (lx.len() < ages).then(|| self.total(&cohort)).filter(|&total| total != 0.0) {
            sums::divide(survival.set, &mut cohort, total);
            alive *= total;
            lx.push(alive);
            mx.push(self.dot(&fertility, &cohort));
            survival.apply(Direction::Right, &cohort, &mut next, &mut workspace);
            std::mem::swap(&mut cohort, &mut next);
        }
        lx.resize(ages, 0.0);
        mx.resize(ages, 0.0);
        Ok(vec![lx, mx])
    }

    /// The share of the cohort that first breeds from each cell, and the same times its ages then, from one.
    fn first_breeders(&mut self) -> Found<[Vec<f64>; 2]> {
        if let Some(seasons) = &self.chain.seasons {
            return self.first_breeders_by_season(seasons);
        }
        let breeding = columns_of(self.individuals()?.iter().map(Individual::breeding));
        let chance = self.chain.mean_over_years(&breeding[0]);
        let visits = self.visits(self.cohort()?, Some(&breeding[1]))?;
        Ok(visits.map(|visits| zipped(&chance, &visits, |chance, visits| chance * visits)))
    }

    fn first_reproduction(&mut self, sizes: &Sizes) -> Found<Vec<Vec<f64>>> {
        let [breeders, by_age] = self.first_breeders()?;
        let per = |total: f64, count: f64| if count > 0.0 { total / count } else { f64::NAN };
        let mean_size = |sizes: &Vec<f64>| {
            let known = breeders.iter().zip(sizes.iter().cycle()).filter(|(_, size)| !size.is_nan());
            let (total, count) = known.fold((0.0, 0.0), |(total, count), (n, size)| (total + n * size, count + n));
            per(total, count)
        };
        let means: Vec<f64> = sizes.columns.iter().map(mean_size).collect();
        if means.iter().skip(1).take(sizes.states).filter(|mean| !mean.is_nan()).count() > 1 {
            self.warnings.push(Fault::new("mixed_scales", Vec::new()));
        }
        let probability = self.total(&breeders);
        Ok(single([probability, per(self.total(&by_age), probability) - 1.0].into_iter().chain(means)))
    }

    fn transients(&self, steps: usize) -> Found<Vec<Vec<f64>>> {
        let whole = self.chain.whole();
        let Path { mut w, mut v, growth } = Path::of_cycle(&[&whole])?;
        let counted = whole.size - self.cycle.waiting;
        if counted < whole.size {
            let share = self.total(&w[..counted]);
            w.truncate(counted);
            sums::divide(whole.set, &mut w, share);
            v.iter_mut().for_each(|value| *value *= share);
        }
        // Newborns that are still under way have no size to be measured against.
        if self.cohort.as_ref().is_some_and(|cohort| self.total(&cohort[counted..]) > 0.0) {
            return Err(Stop::Fault(Fault::new("under_way", Vec::new())));
        }
        let extremes = |by_cell: &[f64]| match &self.cohort {
            Some(cohort) => [self.dot(by_cell, cohort); 2],
            None => [f64::min, f64::max].map(|pick| by_cell[..counted].iter().copied().fold(f64::NAN, pick)),
        };
        let (mut totals, mut envelope) = (vec![1.0; whole.size], vec![[1.0; 2]]);
        totals[counted..].fill(0.0);
        for _ in 0..steps.max(1) {
            totals = whole.product(Direction::Left, &totals);
            sums::divide(whole.set, &mut totals, growth[0]);
            envelope.push(extremes(&totals));
        }
        let ([attenuation, reactivity], [lower, upper]) = (envelope[1], extremes(&v).map(|value| value * growth[0]));
        let distance = match &self.cohort {
            Some(cohort) => self.total(&zipped(cohort, &w, |start, w| (start - w).abs())) / 2.0,
            None => 1.0 - extremes(&w)[0],
        };
        let mut columns = single([reactivity, attenuation, upper, lower, distance]);
        columns.extend((0..2).filter(|_| steps > 0).map(|side| envelope.iter().map(|ends| ends[side]).collect()));
        Ok(columns)
    }
}
