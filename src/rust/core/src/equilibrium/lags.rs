//! A lagged term has its present value at an equilibrium, but a disturbance reaches it late. So for stability, the
//! state has the past values of such terms after the population.

use super::map::Map;
use crate::builder::Past;
use crate::field::Field;
use std::ops::Range;
use std::sync::Arc;

/// The past of an equilibrium, which gives the shape of any other.
pub struct Lags(Past);

impl Lags {
    pub fn at(map: &mut Map, x: &[f64]) -> Option<Self> {
        let mut past = Past::default();
        if let Some(longest) = map.builder.plan.remembered.iter().map(|&(_, steps)| steps).max() {
            map.step_with_past(x, &[], &mut past)?;
            (1..longest).for_each(|_| map.builder.remember(&mut past));
        }
        Some(Self(past))
    }

    pub fn values(&self) -> Vec<f64> {
        flattened(&self.0)
    }

    /// Where each term's values lie among all.
    pub fn terms(&self) -> impl Iterator<Item = Range<usize>> {
        let lengths = self.0.0.values().map(|fields| fields.iter().map(|field| field.values().len()).sum::<usize>());
        lengths.scan(0, |end, length| Some(std::mem::replace(end, *end + length)..*end))
    }

    /// One step of a state that has the past `values` after its population.
    pub fn step(&self, map: &mut Map, state: &[f64], which: &[usize]) -> Option<Vec<f64>> {
        if self.0.0.is_empty() {
            return map.step(state, which);
        }
        let (x, mut values) = state.split_at(map.components.last()?.cells.end);
        let mut past = self.0.clone();
        for field in past.0.values_mut().flatten() {
            let own = values.split_off(..field.values().len())?;
            match field {
                Field::Scalar(value) => *value = own[0],
                Field::Source(values) | Field::Target(values) | Field::Cell { values, .. } => {
                    *values = Arc::new(own.to_vec())
                }
            }
        }
        let after = [map.step_with_past(x, which, &mut past)?, flattened(&past)].concat();
        (after.len() == state.len()).then_some(after)
    }
}

fn flattened(past: &Past) -> Vec<f64> {
    past.0.values().flatten().flat_map(Field::values).copied().collect()
}
