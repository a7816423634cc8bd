//! One compiled model for every resident and every mutant.
//!
//! A mutant's model reads the resident's trait inside sums over the population, and its own elsewhere. With the two
//! equal, it is the resident's model.

use super::map::Map;
use crate::builder::{Builder, Inputs};
use crate::data::{Bindings, Content, Data};
use crate::error::Result;
use crate::model::{Model, Role};
use crate::parameters::{Block, Parameters};
use crate::solve::dominant_value;

/// Lays θ out twice, and has the resident's data read the second copy. The model must not have been compiled.
pub fn free_resident(model: &mut Model) {
    let length = model.parameters.table_length();
    let free: Vec<usize> = model.parameters.free_positions().flat_map(|own| [own, own + length]).collect();
    model.parameters = Parameters::new(model.parameters.values().repeat(2), &free);
    let copy = |resident: &mut Bindings, own: &Bindings| {
        resident.iter_mut().for_each(|(name, data)| *data = shifted(own.get(name).unwrap_or(data), length));
    };
    for companion in &mut model.companions {
        if let Role::Resident(resident) = &mut companion.role {
            resident.data.iter_mut().zip(&model.kernels).for_each(|(data, kernel)| copy(data, &kernel.data));
            copy(&mut resident.shared, &model.shared);
        }
    }
}

fn shifted(data: &Data, by: usize) -> Data {
    let moved = |block: &Block| Block { positions: block.positions.start + by..block.positions.end + by, ..*block };
    let copy = match &*data.content {
        _ if data.blocks().is_empty() => return data.clone(),
        Content::List(items) => {
            let items = items.iter().map(|(name, item)| (name.clone(), shifted(item, by)));
            Data::new(data.handle, Content::List(items.collect()))
        }
        _ => data.clone(),
    };
    copy.with_blocks(data.blocks().iter().map(moved).collect())
}

pub fn set_traits(builder: &mut Builder, resident: f64, mutant: f64) {
    let count = builder.plan.graph.parameters().free_positions().count() / 2;
    builder.set_parameters(&[vec![mutant; count], vec![resident; count]].concat());
}

/// For each of the `mutants` in turn, its growth rate in each parameter set among the resident's `population`. The
/// model has one species, and no call for R.
pub fn mutant_rates(builder: &mut Builder, population: &[f64], resident: f64, mutants: &[f64]) -> Result<Vec<f64>> {
    let mut ask = |_: &mut Builder, _, _: Inputs| unreachable!("the plan has no call");
    let mut map = Map::new(builder, &mut ask, population.to_vec());
    let (x, all) = (map.focus(0..map.sets()), map.all());
    let mut rates = Vec::new();
    for &mutant in mutants {
        set_traits(map.builder, resident, mutant);
        for (projection, own) in map.projections(&x, &all)?.iter().zip(map.components.iter()) {
            rates.push(dominant_value(projection, &x[own.cells.clone()])?);
        }
    }
    Ok(rates)
}
