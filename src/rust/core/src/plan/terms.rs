//! What the compiler and the builder both say about a term.

use crate::error::{Problem, Result};
use crate::graph::Size;
use crate::syntax::Name;

/// The name under which a kernel's formula stands among its terms.
pub const FORMULA: &str = ".formula";

/// A term as the subject of a message.
pub fn describe(kernel: &str, term: &str) -> String {
    if term == FORMULA { format!("The formula of kernel `{kernel}`") } else { format!("`{term}` of kernel `{kernel}`") }
}

/// Refuses a vector that cannot fill a grid, and warns of one that does not fill it evenly.
pub fn check_length(length: usize, (rows, cols): Size, kernel: &Name, term: &Name) -> Result<Option<Problem>> {
    let cells = rows * cols;
    let problem = |class| {
        Problem::new(class, format!("{} gives {length} values for a grid of {cells} cells.", describe(kernel, term)))
            .hint("A term must have one value, one for each mesh point, or one for each cell.")
            .in_kernel(kernel)
            .in_term(term)
    };
    match length {
        1.. if cells.is_multiple_of(length) => Ok(None),
        1.. if cells == 1 => Ok(Some(problem("extra_values"))),
        1.. if length < cells => Ok(Some(problem("uneven_recycling"))),
        _ => Err(problem("wrong_length")),
    }
}
