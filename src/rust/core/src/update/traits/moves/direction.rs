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
}

fn follows(level: &Level, item: &Item, loading: usize, direction: Direction) -> bool {
    match direction {
        _ if item.is_tied() => false,
        Direction::Origin => item.has_free_difficulty(),
        Direction::Unit => !matches!(item.roles[loading], Role::Fixed(_)),
        Direction::Shear(source) => {
            item.loading(level.traits[source]).is_some_and(|k| item.roles[k] == Role::AnySign)
        }
        Direction::Turn(source) => {
            item.roles[loading] == Role::AnySign
                && follows(level, item, loading, Direction::Shear(source))
        }
    }
}

/// By item, whether a move of this variable leaves it behind.
pub fn held(level: &Level, variable: usize, direction: Direction) -> Vec<bool> {
    let mut held = vec![false; level.items.count()];
    for (item, loading) in level.items.on(variable) {
        held[item.index] = !follows(level, item, loading, direction);
    }
    if let Direction::Turn(source) = direction {
        for (item, _) in level.items.on(level.traits[source]) {
            held[item.index] |= item.loading(variable).is_none();
        }
    }
    held
}

/// By item, whether the move changes its likelihood. Where terms scale its loadings, an item can follow
/// a change of unit exactly, and any other move only roughly.
pub fn changed(level: &Level, variable: usize, direction: Direction) -> Vec<bool> {
    let is_rough = |&position: &usize| match direction {
        Direction::Unit => false,
        Direction::Shear(source) | Direction::Turn(source) if source == position => true,
        _ => level.traits[position] == variable,
    };
    let mut changed = held(level, variable, direction);
    if level.scaled.iter().any(is_rough) {
        level.items.on(variable).for_each(|(item, _)| changed[item.index] = true);
    }
    changed
}

pub fn is_worthwhile(level: &Level, variable: usize, direction: Direction) -> bool {
    let held = held(level, variable, direction);
    let following = level.items.on(variable).filter(|(item, _)| !held[item.index]).count();
    let resisting = held.iter().filter(|&&held| held).count();
    match direction {
        Direction::Turn(_) => following > resisting,
        Direction::Shear(_) => following > 0 && 2 * following >= resisting,
        // If every item follows the trait exactly, the equation's updates make the same move more cheaply.
        _ => changed(level, variable, direction).contains(&true) && 2 * following >= resisting,
    }
}
