//! The numbers that are asked of a model, each with the seed of its gradient.
