//! The named metrics of a model whose kernels never change. A plain call and a sweep run the same code.

mod analysis;
mod broods;
mod chain;
mod extinction;
mod individual;
mod life;
mod luck;
mod offspring;
mod real;
mod seasons;
mod swept;

pub use analysis::{Analysis, Fault, Findings, Generation, Kind, Sizes, Start};
pub use broods::{Broods, Habit, Layer, NamedRates};
pub use chain::{Chain, LifeCycle, Years};
pub use individual::{Brood, Fate, Individual, Law};
pub use life::analyse_each;
pub use real::Dual;
pub use swept::{Named, NamedMetrics};
