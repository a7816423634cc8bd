//! Tests of the compiler's passes, on tiny models.
