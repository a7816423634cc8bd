//! The named metrics of a model whose kernels never change. A plain call and a sweep run the same code.

mod breeding;
mod chain;
mod life;
mod swept;

pub use chain::{Chain, LifeCycle, Years};
pub use life::{Analysis, Fault, Findings, Generation, Kind, Sizes, Start, analyse_each};
pub use swept::{Named, NamedMetrics, breeding_chances};
