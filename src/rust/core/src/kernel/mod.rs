//! The response likelihood on vector instructions, for a pack of persons at a time.
//!
//! Every function that touches [`Lanes`] is `#[inline(always)]` and uses no closure: only code
//! inlined into [`InstructionSet::run`] is compiled for the instruction set chosen at run time.

mod adjustments;
mod bare;
mod bins;
mod buffer;
mod elementary;
mod evaluate;
mod isa;
mod item_table;
mod lanes;
mod logit;
mod noise;
mod partial_credit;
mod passes;
mod plain;
mod polynomials;
mod probit;
mod rows;
mod scalar;
mod scaled;
mod sums;
mod tables;

pub use crate::math::{Pack, LANES};
pub use adjustments::{add_gathered, scale_gathered, Adjustments};
pub use bare::bare_link;
pub use bins::Bins;
pub use buffer::{RowBuffer, Rows};
pub use isa::{InstructionSet, Isa, VectorTask};
pub use item_table::ItemTable;
pub use lanes::Lanes;
pub use noise::{normals, Noise};
pub use passes::TraitTerms;
pub use rows::PackLikelihood;
pub use sums::ItemSums;
