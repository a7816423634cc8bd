//! Reads the transforms that a model's description asks for. The writer is R/model-transforms.R.

use crate::model::read_model;
use crate::objects::Objects;
use crate::view::View;
use ipmrs_core::error::Result;
use ipmrs_core::model::{Model, Resident};
use ipmrs_core::syntax::Name;
use ipmrs_core::transform;

pub fn transformed(model: Model, spec: View, objects: &mut Objects) -> Result<Model> {
    // A stored model may hold its population, so that is among its data.
    let model = match spec.get("shared").get(".held").present() {
        Some(names) => transform::hold(model, pairs(names)),
        None => model,
    };
    spec.get("transforms").items().try_fold(model, |model, request| apply(model, request, objects))
}

fn apply(model: Model, request: View, objects: &mut Objects) -> Result<Model> {
    Ok(match request.get("transform").name().as_deref() {
        Some("select_set") => transform::select_set(model, &pairs(request.get("set"))),
        Some("probe") => {
            let along: Vec<_> = request.get("along").items().map(View::name).collect();
            transform::probe(model, &request.get("rates").names_list(), &along)
        }
        Some("mutant") => {
            let data = request.get("data").items().map(|data| objects.bindings(data)).collect();
            let (shared, drawn) = (objects.bindings(request.get("shared")), pairs(request.get("drawn")));
            transform::mutant(model, Resident { data, shared, drawn })
        }
        Some("blend") => {
            let other = transformed(read_model(request.get("other"), objects)?, request.get("other"), objects)?;
            let shares: Vec<_> = request.get("shares").items().map(named_numbers).collect();
            transform::blend(model, other, pairs(request.get("set")), &shares)?
        }
        other => unreachable!("{other:?} is not a transform"),
    })
}

/// A named character vector.
fn pairs(texts: View) -> Vec<(Name, Name)> {
    texts.element_names().into_iter().zip(texts.names_list()).collect()
}

fn named_numbers(numbers: View) -> Vec<(Name, f64)> {
    numbers.element_names().into_iter().zip(numbers.numbers().unwrap_or_default().iter().copied()).collect()
}
