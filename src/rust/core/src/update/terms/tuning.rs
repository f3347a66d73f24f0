//! What warm-up learns of a level's terms.

use crate::model::{Level, Model};

#[derive(Debug, Clone)]
pub struct TermTuning {}

impl TermTuning {
    pub fn new(_: &Model, _: &Level) -> Self {
        Self {}
    }

    /// All that a snapshot keeps.
    pub fn numbers(&mut self) -> impl Iterator<Item = &mut [f64]> {
        std::iter::empty()
    }

    /// Fixed tuning under which every step is made.
    #[cfg(test)]
    pub fn switch_on(&mut self) {}
}
