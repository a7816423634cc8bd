//! Reads the transforms that a model's description asks for.

use crate::objects::Objects;
use crate::view::View;
use ipmrs_core::error::Result;
use ipmrs_core::model::Model;

pub fn transformed(model: Model, _spec: View, _objects: &mut Objects) -> Result<Model> {
    Ok(model)
}
