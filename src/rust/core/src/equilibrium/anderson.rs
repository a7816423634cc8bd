//! Anderson's acceleration of a projection. Each new population is the mixture of the last few steps' results whose
//! changes cancel best. It takes about half the steps that Newton's method would, but is less sure, so it only gives
//! that method a start.

use super::map::Map;
use crate::simd::sums;

#[derive(Clone, Copy)]
pub struct Pace {
    /// The steps of the model from one mixture to the next.
    stride: usize,
    /// The strides that are remembered before it starts afresh, and those that it takes in all.
    memory: usize,
    most_strides: usize,
    /// The share of its count that a mixture must leave each cell.
    least_share: f64,
}

impl Pace {
    pub const QUICK: Self = Self { stride: 1, memory: 16, most_strides: 64, least_share: 0.0 };
    /// Species that compete come to rest slowly, and none may be lost by a mixture that overshoots.
    pub const SLOW: Self = Self { stride: 6, memory: 48, most_strides: 150, least_share: 0.1 };
}

/// The change in a step, as a share of the population, at which it stops.
const TOLERANCE: f64 = 3e-14;

/// The population nearest to equilibrium that it meets, which may be the `start`.
pub fn accelerated(map: &mut Map, start: &[f64], which: &[usize], pace: Pace) -> Vec<f64> {
    let (set, size) = (map.set(), start.iter().sum::<f64>());
    let (mut x, mut best, mut least) = (start.to_vec(), start.to_vec(), f64::INFINITY);
    // Orthonormal differences between changes, each with the like difference between results.
    let mut history = Vec::<(Vec<f64>, Vec<f64>)>::new();
    let mut last = None::<(Vec<f64>, Vec<f64>)>;
    for _ in 0..pace.most_strides {
        let total = sums::rough_total(set, &x);
        // Extinction is a fixed point too.
        let Some(after) = (total > 0.05 * size).then(|| map.step(&x, which)).flatten() else { break };
        let Some(after) = (1..pace.stride).try_fold(after, |now, _| map.step(&now, which)) else { break };
        let change: Vec<f64> = after.iter().zip(&x).map(|(after, before)| after - before).collect();
        let error = change.iter().map(|change| change.abs()).sum::<f64>() / total;
        if error < least {
            least = error;
            best.copy_from_slice(&x);
        }
        if error < TOLERANCE || error > 100.0 * least {
            break;
        }
        if history.len() == pace.memory {
            history.clear();
        }
        x.copy_from_slice(&after);
        if let Some((mut changes, mut results)) = last.take() {
            sums::add_scaled(set, &mut changes, -1.0, &change);
            sums::add_scaled(set, &mut results, -1.0, &after);
            for (direction, result) in &history {
                let overlap = sums::dot(set, direction, &changes);
                sums::add_scaled(set, &mut changes, -overlap, direction);
                sums::add_scaled(set, &mut results, -overlap, result);
            }
            let length = sums::dot(set, &changes, &changes).sqrt();
            if length > 1e-8 * error * total {
                [&mut changes, &mut results].into_iter().for_each(|vector| sums::divide(set, vector, length));
                history.push((changes, results));
            } else {
                history.clear();
            }
        }
        for (direction, result) in &history {
            sums::add_scaled(set, &mut x, -sums::dot(set, direction, &change), result);
        }
        x.iter_mut().zip(&after).for_each(|(count, plain)| *count = count.max(pace.least_share * plain));
        last = Some((change, after));
    }
    best
}
