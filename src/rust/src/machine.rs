//! The options that say how the engine runs.

use crate::view::View;
use extendr_api::Robj;
use ipmrs_core::simd::InstructionSet;
use ipmrs_core::threads::Threads;

/// What of this machine the engine may use.
#[derive(Clone, Copy)]
pub struct Machine {
    pub set: InstructionSet,
    pub threads: Threads,
}

impl Machine {
    pub fn read(options: &Robj) -> Self {
        let options = View::of(options);
        let set = options.get("instruction_set").name().and_then(|name| InstructionSet::named(&name));
        Self {
            set: set.unwrap_or_else(InstructionSet::fastest),
            threads: Threads(options.get("threads").count().max(1)),
        }
    }
}
