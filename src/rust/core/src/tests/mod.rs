//! Tests that cross modules, on data simulated by code that shares nothing with the sampler.

mod determinism;
mod joint;
mod kernels;
mod simulate;
