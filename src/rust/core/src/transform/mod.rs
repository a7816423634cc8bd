//! Transforms, each of which takes a model and gives a model.
