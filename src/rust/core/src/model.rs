//! A model as the user wrote it: the input of the compiler.

use crate::data::{Bindings, Data};
use crate::layout::{Assignment, Layout, Outline};
use crate::parameters::Parameters;
use crate::syntax::{Expr, Name};
use rustc_hash::FxHashMap;
use std::sync::Arc;

pub struct Model {
    pub outline: Outline,
    /// One for each kernel of the outline.
    pub kernels: Vec<KernelSource>,
    /// Users' functions and the environment's constants, which every kernel sees.
    pub shared: Bindings,
    /// The part of θ that the blocks of the data refer to. It is empty for a plain build.
    pub parameters: Parameters,
    /// One draw of the environment. Only its names and lengths matter.
    pub environment: Vec<(Name, Data)>,
    /// Names for which the environment comes before a kernel's own data.
    pub overridden: Vec<Name>,
    /// Whether kernels are built anew at each step, so that `t` is defined.
    pub rebuilds: bool,
    /// Whether kernels may read the population.
    pub density_dependent: bool,
    pub simulated: Option<Simulated>,
    pub observed: Option<Observed>,
    /// False leaves every formula to R, which is the oracle for the compiler.
    pub compile: bool,
    /// Names of data that stand for the population, each with the trait of its state.
    pub held: FxHashMap<Name, Name>,
    pub inheritance: Option<Inheritance>,
    /// The other models that transforms have made this one read, in order.
    pub companions: Vec<Companion>,
}

impl Model {
    /// Whether every parameter set reads one and the same population, whatever the model's class.
    pub fn has_one_population(&self) -> bool {
        self.simulated.is_some() || self.observed.as_ref().is_some_and(|observed| observed.has_one_population)
    }

    /// A prefix for the names of one more companion. Its dot keeps them out of messages.
    pub fn next_prefix(&self, role: &str) -> Name {
        format!(".{role}{} ", self.companions.len()).into()
    }
}

/// A breeding value, which the compiler passes on from step to step.
pub struct Inheritance {
    /// Its name in each state that has it.
    pub traits: Vec<Name>,
    /// For each kernel, whether it makes offspring of two parents.
    pub is_sexual: Vec<bool>,
}

/// Another model, whose rates and data a kernel reads under a prefix.
pub struct Companion {
    pub prefix: Name,
    pub role: Role,
}

pub enum Role {
    Resident(Resident),
    Counterpart(Box<Counterpart>),
}

/// What a mutant's resident has in place of the values that carry the trait.
pub struct Resident {
    /// For each kernel.
    pub data: Vec<Bindings>,
    pub shared: Bindings,
    /// Names in the environment, each with the name there of the resident's value.
    pub drawn: Vec<(Name, Name)>,
}

/// The other side of a blend.
pub struct Counterpart {
    pub model: Model,
    pub layout: Layout,
    pub set: Assignment,
    /// For each kernel, whether its formula reads this side.
    pub is_read: Vec<bool>,
}

/// What a simulation adds to a model. It follows one population, whatever the model's class.
pub struct Simulated {
    /// The expressions that draw the environment.
    pub environment: Vec<(Name, Expr)>,
    /// What is added, each with its length, and then what is recorded.
    pub extras: Vec<(Expr, Option<usize>)>,
    /// The variables that the records use.
    pub recorded_names: Vec<Name>,
    /// The data that the extras see.
    pub data: Bindings,
}

/// What a fit to counts adds to a model.
pub struct Observed {
    /// Chances of detection, and the logs of priors.
    pub terms: Vec<Expr>,
    /// The data that those see.
    pub data: Bindings,
    pub has_one_population: bool,
}

pub struct KernelSource {
    pub formula: Expr,
    pub rates: Vec<(Name, Expr)>,
    pub data: Arc<Bindings>,
    /// The chance of breeding and the dispersion of a brood, where an analysis of individuals needs them.
    pub breeding: Option<Expr>,
    pub dispersion: Option<Expr>,
    pub evictions: Vec<Eviction>,
    /// Whether it is known to move survivors only.
    pub is_survival: bool,
    /// Whether a simple model multiplies the formula by the cell width.
    pub integrate: bool,
}

/// A correction to one vital rate for the mass that leaves the domain.
pub struct Eviction {
    pub target: Name,
    pub method: EvictionMethod,
}

pub enum EvictionMethod {
    /// Divide by the mass inside the domain. Holds the distribution's suffix, such as `norm`.
    Truncate(Name),
    /// Put the lost mass in the end cells.
    Extrema { by_side: bool },
    /// Divide each column by its sum.
    Rescale,
    /// Keep each column's mass and mean.
    PreserveMoments,
    /// A correction that was given without being switched on.
    Ignored,
}
