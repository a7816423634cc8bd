//! Equilibria of density-dependent models, their stability, and invasion.
