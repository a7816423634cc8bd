//! What an expression stands for while it is compiled.

use crate::data::Data;
use crate::error::Problem;
use crate::graph::{NodeId, Size};
use crate::syntax::Name;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub enum Value {
    Numbers(Numbers),
    Text(Name),
    Null,
    /// Data that is not plain numbers, and the name by which the user reached it.
    Object(Data, Option<Name>),
    /// A list of computed values. An element without a name has an empty one.
    List(Arc<[(Name, Value)]>),
    /// A list in the environment, as its first draw, and the names that lead to it.
    Drawn(Data, Vec<Name>),
}

/// A numeric or logical vector.
#[derive(Clone, Debug)]
pub struct Numbers {
    pub node: NodeId,
    pub extent: Extent,
    pub logical: bool,
    /// Kept only for data, which is where users index by name.
    pub names: Option<Arc<[Name]>>,
}

impl Numbers {
    pub fn new(node: NodeId, extent: Extent) -> Self {
        Self { node, extent, logical: false, names: None }
    }

    pub fn logical(mut self, logical: bool) -> Self {
        self.logical = logical;
        self
    }
}

impl From<Numbers> for Value {
    fn from(numbers: Numbers) -> Self {
        Self::Numbers(numbers)
    }
}

/// The length that a value has in R, which may be far more than the engine stores.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extent {
    One,
    Length(usize),
    /// A value for each cell, along the rows.
    Grid(Size),
    /// R decides. The engine holds the value recycled over the kernel's grid.
    Unknown,
}

impl Extent {
    pub fn of_length(length: usize) -> Self {
        if length == 1 { Self::One } else { Self::Length(length) }
    }

    /// The length of a plain vector.
    pub fn length(self) -> Result<usize, Stop> {
        match self.size()? {
            (1, length) => Ok(length),
            _ => unsupported("it needs a plain vector, not a whole grid"),
        }
    }

    pub fn size(self) -> Result<Size, Stop> {
        match self {
            Self::One => Ok((1, 1)),
            Self::Length(length) => Ok((1, length)),
            Self::Grid(size) => Ok(size),
            Self::Unknown => unsupported("the length of its argument is known only to R"),
        }
    }
}

/// Why an expression has no value.
#[derive(Clone, Debug)]
pub enum Stop {
    /// The engine cannot compute it, for this reason. R can.
    Unsupported(String),
    /// R has been asked something.
    Pending,
    Problem(Box<Problem>),
}

impl From<Problem> for Stop {
    fn from(problem: Problem) -> Self {
        Self::Problem(Box::new(problem))
    }
}

pub type Lowered<T = Value> = Result<T, Stop>;

pub fn unsupported<T>(reason: impl Into<String>) -> Lowered<T> {
    Err(Stop::Unsupported(reason.into()))
}

/// Runs every step before it reports the first failure, so that one pass finds all the questions.
pub fn all<T>(steps: impl Iterator<Item = Lowered<T>>) -> Lowered<Vec<T>> {
    steps.collect::<Vec<_>>().into_iter().collect()
}
