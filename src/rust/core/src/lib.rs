//! The engine of ipmrs. It compiles a model, builds its kernels as operators, and iterates, solves
//! and simulates them. It knows nothing of R: where it needs a value that only R can give, it stops
//! and says which.

pub mod analysis;
pub mod builder;
pub mod compile;
pub mod counts;
pub mod data;
pub mod dialogue;
pub mod dynamics;
pub mod equilibrium;
pub mod error;
pub mod explain;
pub mod facts;
pub mod field;
pub mod free_names;
pub mod graph;
pub mod interrupt;
pub mod iterate;
pub mod kernel;
pub mod layout;
pub mod limits;
pub mod memory;
pub mod metric;
pub mod model;
pub mod ops;
pub mod parameters;
pub mod plan;
pub mod projection;
pub mod seasons;
pub mod simd;
pub mod simulate;
pub mod solve;
pub mod stats;
pub mod sweep;
pub mod syntax;
pub mod threads;
pub mod transform;
