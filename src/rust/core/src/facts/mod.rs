//! What a compiled model says about itself.
