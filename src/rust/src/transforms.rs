//! Reads the transforms that a model's description asks for. The writer is R/model-transforms.R.

use crate::objects::Objects;
use crate::view::View;
use ipmrs_core::error::Result;
use ipmrs_core::model::Model;
use ipmrs_core::syntax::Name;
use ipmrs_core::transform;

pub fn transformed(model: Model, spec: View, objects: &mut Objects) -> Result<Model> {
    spec.get("transforms").items().try_fold(model, |model, request| apply(model, request, objects))
}

fn apply(model: Model, request: View, _objects: &mut Objects) -> Result<Model> {
    Ok(match request.get("transform").name().as_deref() {
        Some("select_set") => transform::select_set(model, &pairs(request.get("set"))),
        Some("probe") => {
            let along: Vec<_> = request.get("along").items().map(View::name).collect();
            transform::probe(model, &request.get("rates").names_list(), &along)
        }
        other => unreachable!("{other:?} is not a transform"),
    })
}

/// A named character vector.
fn pairs(texts: View) -> Vec<(Name, Name)> {
    texts.element_names().into_iter().zip(texts.names_list()).collect()
}
