//! What a transport has learned, and what stays the same along one of its steps.

use super::groups::Standardised;
use super::stand_in::StandIn;
use crate::kernel::Pack;
use crate::math::Rescale;
use crate::update::Goal;

#[derive(Debug, Clone)]
pub struct Transport {
    pub(super) equation: usize,
    /// Of its outcomes, in [`crate::model::Level::traits`].
    pub(super) positions: Vec<usize>,
    pub stand_ins: Vec<StandIn>,
    /// The least share that [`StandIn::learn`] found, and the proposal's correlation.
    pub information: f64,
    pub correlation: f64,
    /// From this share on, no step is made.
    pub(super) enough: f64,
}

#[derive(Clone, Copy)]
pub struct Course<'a> {
    /// By outcome; see [`super::stand_in::frame`].
    pub frames: &'a [Rescale],
    /// Among the fixed columns: those whose coefficients move.
    pub columns: &'a [usize],
    /// The factor whose effects move, if any. Its columns follow those.
    pub groups: Option<&'a Standardised>,
    /// Among the columns of the log SDs: those whose coefficients move. They come last.
    pub dispersion: &'a [usize],
    /// As [`crate::update::update_traits`] left them.
    pub slopes: &'a [[Pack; 2]],
    pub goal: Goal,
}

impl Course<'_> {
    pub fn column_count(&self) -> usize {
        self.columns.len() + self.groups.map_or(0, Standardised::size) + self.dispersion.len()
    }
}
