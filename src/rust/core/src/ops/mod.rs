//! Element-wise operations, with R's results at the edges. NA is a NaN, and logicals are 0 and 1.

mod convolution;
mod densities;
mod masses;
mod partials;
mod ranking;
mod slices;
mod table;

pub use convolution::{convolve, pull_convolution};
pub use densities::{FRAC_1_SQRT_2PI, LogSizes};
pub use ranking::{Ranking, Side};
pub use slices::Operand;
pub use table::{Binary, Unary};

use crate::stats::Family;

/// No operation has more operands than the hypergeometric density.
pub const MAX_OPERANDS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Unary(Unary),
    Binary(Binary),
    /// `ifelse(test, yes, no)`.
    Select,
    /// These three take the variate and then the family's parameters.
    Density {
        family: Family,
        log: bool,
    },
    Cdf {
        family: Family,
        lower_tail: bool,
        log: bool,
    },
    Quantile {
        family: Family,
        lower_tail: bool,
        log: bool,
    },
    /// The mass between two bounds, in either order. They are followed by the parameters.
    Mass {
        family: Family,
    },
}

impl From<Unary> for Op {
    fn from(op: Unary) -> Self {
        Self::Unary(op)
    }
}

impl From<Binary> for Op {
    fn from(op: Binary) -> Self {
        Self::Binary(op)
    }
}

impl Op {
    pub fn scalar(self, x: &[f64]) -> f64 {
        match self {
            Self::Mass { family } => masses::between(family, x[0], x[1], &x[2..]),
            Self::Unary(op) => op.scalar(x[0]),
            Self::Binary(op) => op.scalar(x[0], x[1]),
            Self::Select => table::select(x[0], x[1], x[2]),
            Self::Density { family, log } => family.density(x[0], &x[1..], log),
            Self::Cdf { family, lower_tail, log } => family.cdf(x[0], &x[1..], lower_tail, log),
            Self::Quantile { family, lower_tail, log } => family.quantile(x[0], &x[1..], lower_tail, log),
        }
    }

    pub fn arity(self) -> usize {
        match self {
            Self::Unary(_) => 1,
            Self::Binary(_) => 2,
            Self::Select => 3,
            Self::Mass { family } => 2 + family.parameters().len(),
            Self::Density { family, .. } | Self::Cdf { family, .. } | Self::Quantile { family, .. } => {
                1 + family.parameters().len()
            }
        }
    }

    /// Whether a last-digit change in an operand can change the result by much. Such operands must
    /// be computed exactly as R computes them.
    pub fn can_jump(self) -> bool {
        use {Binary as B, Unary as U};
        match self {
            Self::Unary(op) => matches!(op, U::Floor | U::Ceiling | U::Truncate | U::Sign),
            Self::Binary(op) => op.is_comparison() || matches!(op, B::Round | B::Modulo | B::FloorDivide),
            Self::Density { family, .. } | Self::Cdf { family, .. } => {
                family.is_discrete() || family == Family::Uniform
            }
            Self::Select | Self::Quantile { .. } | Self::Mass { .. } => false,
        }
    }

    /// The R function, such as `dnorm`.
    pub fn function_name(self) -> String {
        match self {
            Self::Unary(op) => op.name().into(),
            Self::Binary(op) => op.name().into(),
            Self::Select => "ifelse".into(),
            Self::Mass { family } => format!("m{}", family.name()),
            Self::Density { family, .. } => format!("d{}", family.name()),
            Self::Cdf { family, .. } => format!("p{}", family.name()),
            Self::Quantile { family, .. } => format!("q{}", family.name()),
        }
    }

    /// The name under which a saved kernel holds this operation, such as `pnorm:upper:log`.
    /// Saved results depend on these names, so none may change.
    pub fn stored_name(self) -> String {
        let (upper, log) = match self {
            Self::Density { log, .. } => (false, log),
            Self::Cdf { lower_tail, log, .. } | Self::Quantile { lower_tail, log, .. } => (!lower_tail, log),
            _ => (false, false),
        };
        self.function_name() + if upper { ":upper" } else { "" } + if log { ":log" } else { "" }
    }

    pub fn from_stored_name(stored: &str) -> Option<Self> {
        let name = stored.split(':').next()?;
        let (lower_tail, log) = (!stored.contains(":upper"), stored.contains(":log"));
        let distribution = || {
            let family = Family::from_name(name.get(1..)?)?;
            match name.get(..1)? {
                "d" => Some(Self::Density { family, log }),
                "p" => Some(Self::Cdf { family, lower_tail, log }),
                "m" if !family.is_discrete() => Some(Self::Mass { family }),
                "q" if family.has_quantile() => Some(Self::Quantile { family, lower_tail, log }),
                _ => None,
            }
        };
        (name == "ifelse")
            .then_some(Self::Select)
            .or_else(|| Unary::from_name(name).map(Self::Unary))
            .or_else(|| Binary::from_name(name).map(Self::Binary))
            .or_else(distribution)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_names_round_trip() {
        let distributions = Family::ALL
            .into_iter()
            .flat_map(|family| [Op::Density { family, log: true }, Op::Cdf { family, lower_tail: false, log: false }]);
        let plain = Unary::ALL.iter().map(|&op| op.into()).chain(Binary::ALL.iter().map(|&op| op.into()));
        for op in plain.chain(distributions).chain([Op::Select]) {
            assert_eq!(Op::from_stored_name(&op.stored_name()), Some(op));
        }
    }
}
