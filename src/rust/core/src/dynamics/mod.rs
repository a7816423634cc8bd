//! One step of a model as a function of its parameters and its population, and its adjoint.

mod step;

pub use step::Step;
