//! The named metrics of a model whose kernels never change. A plain call and a sweep run the same code.

mod analysis;
mod breeding;
mod chain;
mod life;
mod swept;

pub use analysis::{Analysis, Fault, Findings, Generation, Kind, Sizes, Start};
pub use chain::{Chain, LifeCycle, Years};
pub use life::analyse_each;
pub use swept::{Named, NamedMetrics, breeding_chances};
