//! The ways in which a whole trait moves, and which items can follow.

use crate::model::{Item, Level, Role};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Direction {
    Origin,
    Unit,
    /// Adds a multiple of the trait at this position.
    Shear(usize),
    /// Turns it by an angle toward the trait at this position, and that one away from it.
    Turn(usize),
    /// Stretches the part of the residual that the equation's other outcomes do not predict, and
    /// its variance with it. Near a correlation of one, the traits say too little of that variance
    /// to let it move. No item follows.
    OwnResidual {
        equation: usize,
        outcome: usize,
    },
}

pub fn follows(level: &Level, item: &Item, loading: usize, direction: Direction) -> bool {
    match direction {
        Direction::Origin => item.has_free_difficulty(),
        Direction::Unit => !matches!(item.roles[loading], Role::Fixed(_)),
        Direction::Shear(source) => {
            item.loading(level.traits[source]).is_some_and(|k| item.roles[k] == Role::AnySign)
        }
        Direction::Turn(source) => {
            item.roles[loading] == Role::AnySign
                && follows(level, item, loading, Direction::Shear(source))
        }
        Direction::OwnResidual { .. } => false,
    }
}
