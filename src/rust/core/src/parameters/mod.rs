//! A model's parameters as one vector: where each is, and what can be done with such a vector.

mod coordinates;
mod layout;
mod population;
mod reporting;
mod scalings;
mod tables;

pub use layout::{set_parameters, ParameterLayout};
pub use reporting::{effect_map, report_item, Coding};
pub use scalings::{distinct_scalings, scalings, SCALINGS, SCALING_NAMES};
pub use tables::{parameter_table, state_table, ParameterRow, StateRow};
