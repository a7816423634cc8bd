//! The equilibrium that a projection leads to, by Newton's method from ever longer runs.

use super::anderson::{Pace, accelerated};
use super::conditions::solve_near;
use super::map::{Map, is_near};
use super::newton::Effort;
use super::profile::{LARGEST, SMALLEST, VANISHING};
use super::stability::{State, is_saddle, is_stable, leading_eigenvalue};

/// The steps of each run. The last is left out where R is called at each step.
const RUNS: [usize; 6] = [12, 64, 256, 1024, 4096, 16384];

/// A run goes on, for so many steps at most, while the population grows or shrinks by more than a tenth a step.
const MOST_APPROACH: usize = 200;

pub struct Run {
    state: State,
    /// The mean population of the last run, which is nearer than its end to the centre of a cycle.
    mean: Vec<f64>,
    runs: usize,
}

impl Run {
    pub fn new(start: &State) -> Self {
        Self { state: start.clone(), mean: Vec::new(), runs: 0 }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// Takes one step, and gives the log of the change in total size. `None` if that leaves the sizes that are searched.
    fn step(&mut self, map: &mut Map) -> Option<f64> {
        let living = self.state.living();
        let mut after = map.step(&self.state.population, &living)?;
        for own in living {
            let (component, before) = (&map.components[own], &self.state.population);
            let size = component.size(&after);
            if size < SMALLEST * 1e-6 && size < component.size(before) {
                after[component.cells.clone()].copy_from_slice(&before[component.cells.clone()]);
                component.resize(&mut after, VANISHING);
                self.state.is_alive[own] = false;
            }
        }
        let [before, now] = [&self.state.population, &after].map(|x| x.iter().sum::<f64>());
        self.state.population = after;
        (self.state.is_alive.contains(&true) && now < 1e3 * LARGEST).then(|| (now / before).ln())
    }

    /// Takes the next run. `None` if there is none, or if the population has died out or exploded.
    pub fn advance(&mut self, map: &mut Map) -> Option<()> {
        let most = RUNS.len() - usize::from(!map.builder.plan.calls.is_empty());
        let steps = *RUNS[..most].get(self.runs)?;
        // A run that fails is the last.
        let taken = std::mem::replace(&mut self.runs, RUNS.len());
        self.mean = vec![0.0; self.state.population.len()];
        let mut change = 0.0;
        for _ in 0..steps {
            change = self.step(map)?;
            self.mean.iter_mut().zip(&self.state.population).for_each(|(mean, count)| *mean += count / steps as f64);
        }
        let sign = change.signum();
        for _ in 0..MOST_APPROACH {
            if sign * change < 0.1 {
                break;
            }
            change = self.step(map)?;
        }
        self.runs = taken + 1;
        Some(())
    }

    /// The equilibrium near the end of the last run.
    pub fn solve(&self, map: &mut Map) -> Option<State> {
        let effort =
            if self.runs == 1 { Effort { iterations: 15, dimension: 40, ..Effort::FULL } } else { Effort::FULL };
        let living = self.state.living();
        let mut mean = self.state.population.clone();
        for cells in living.iter().map(|&own| map.components[own].cells.clone()) {
            mean[cells.clone()].copy_from_slice(&self.mean[cells]);
        }
        let starts = [&self.state.population, &mean];
        starts.into_iter().take(self.runs).find_map(|start| {
            let start =
                if self.runs == 1 && map.has_one_sum { &accelerated(map, start, &living, Pace::QUICK) } else { start };
            let population = solve_near(map, start, &living, effort)?;
            let is_searched = |&own: &usize| (SMALLEST..=LARGEST).contains(&map.components[own].size(&population));
            living.iter().all(is_searched).then(|| State { population, is_alive: self.state.is_alive.clone() })
        })
    }

    /// Goes on from the equilibrium that was `found` after the last run, until one is stable or the projection plainly
    /// circles it. Failing that, it gives the best that it met.
    pub fn settle(mut self, map: &mut Map, mut found: Option<State>) -> Option<State> {
        let (mut circled, mut saddle) = (None::<State>, None);
        loop {
            if let Some(state) = found {
                let is_met_again =
                    circled.as_ref().is_some_and(|met| is_near(&state.population, &met.population, 1e-8));
                if is_met_again && self.runs > 3 {
                    return circled;
                }
                if !is_met_again {
                    match leading_eigenvalue(map, &state) {
                        eigenvalue if is_stable(eigenvalue) || eigenvalue.re.is_nan() => return Some(state),
                        _ if self.rests_on(&state) => return Some(state),
                        eigenvalue if is_saddle(eigenvalue) => saddle = Some(state),
                        _ => circled = Some(state),
                    }
                }
            }
            if self.advance(map).is_none() {
                return circled.or(saddle);
            }
            found = self.solve(map);
        }
    }

    /// Whether the projection has come to this state in every cell, as it does where what would invade is absent.
    fn rests_on(&self, state: &State) -> bool {
        let mut cells = self.state.population.iter().zip(&state.population);
        cells.all(|(&now, &resting)| (now - resting).abs() <= 1e-6 * resting + 1e-200)
    }
}
