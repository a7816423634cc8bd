//! The names that a model's expressions read.
