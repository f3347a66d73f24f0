//! What is being fitted: a checked, immutable model, laid out for the kernels.

mod absorption;
mod checks;
mod equation;
mod hierarchy;
mod items;
mod layout;
mod level;
mod order;
mod packer;
mod priors;
mod responses;
mod specification;
mod terms;

pub use absorption::Absorption;
pub use equation::{Equation, Factor};
pub use hierarchy::{sums_by, Hierarchy, Products};
pub use items::{Item, Items, Kind, Role};
pub use layout::{Layout, MixedRow, Segment, SharedRow, SHARED_CATEGORIES};
pub use level::Level;
pub use priors::{CovariancePrior, HalfT, ItemPrior, Normal, Priors};
pub use responses::Responses;
pub use specification::{
    Column, EquationSpecification, FactorSpecification, Family, ItemSpecification,
    LevelSpecification, Link, SliceSpecification, Specification, TermSpecification, Values,
    VariableSpecification, NONE,
};
pub use terms::{Slice, Term, Trade};

use crate::error::require;
use crate::{Rescale, Result};

/// What pins a variable's origin.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Intercept {
    /// The data or a fixed threshold: the intercept is a parameter.
    Free,
    /// Only the intercept of zero, so the variable can move together with its items.
    Movable,
    Zero,
}

#[derive(Debug)]
pub struct Variable {
    pub level: usize,
    pub values: Values,
    pub intercept: Intercept,
    /// Whether only a residual SD of one pins its unit, so that it can stretch with its items.
    pub stretches: bool,
    /// Whether nothing pins its sign.
    pub flips: bool,
    /// Whether any equation has it as a predictor.
    pub predicts: bool,
    pub metric: Option<Rescale>,
}

#[derive(Debug)]
pub struct Model {
    pub(crate) levels: Vec<Level>,
    pub(crate) variables: Vec<Variable>,
    pub(crate) equations: Vec<Equation>,
    pub(crate) priors: Priors,
}

impl Model {
    pub fn new(specification: &Specification) -> Result<Self> {
        specification.check()?;
        let mut levels: Vec<Level> =
            (0..specification.levels.len()).map(|index| Level::new(specification, index)).collect();
        Level::link(&mut levels, specification);
        for (index, variable) in specification.variables.iter().enumerate() {
            let users = levels.iter().filter(|level| level.traits.contains(&index)).count();
            let own = &levels[variable.level];
            require(
                users <= 1 && (own.traits.contains(&index) || own.items.on(index).count() == 0),
                "a trait is measured at two levels",
            )?;
        }
        let equation = |given: &EquationSpecification| {
            let level = specification.variables[given.outcomes[0]].level;
            Equation::new(given, level, &levels[level])
        };
        let equations: Vec<Equation> = specification.equations.iter().map(equation).collect();
        let variable = |(index, given): (usize, &VariableSpecification)| {
            let latent = matches!(given.values, Values::Latent);
            let items = || levels.iter().flat_map(|level| level.items.on(index));
            Variable {
                level: given.level,
                values: given.values.clone(),
                intercept: match (
                    given.free_intercept,
                    items().all(|(item, _)| item.has_free_difficulty()),
                ) {
                    (true, _) => Intercept::Free,
                    (false, true) if latent => Intercept::Movable,
                    _ => Intercept::Zero,
                },
                stretches: (latent || matches!(given.values, Values::Propensity))
                    && items().all(|(item, k)| !matches!(item.roles[k], Role::Fixed(_))),
                flips: latent && items().all(|(item, k)| item.roles[k] == Role::AnySign),
                predicts: equations.iter().any(|equation| equation.predictors.contains(&index)),
                metric: given.metric,
            }
        };
        let variables = specification.variables.iter().enumerate().map(variable).collect();
        Ok(Self { levels, variables, equations, priors: specification.priors.clone() })
    }

    pub(crate) fn level_of(&self, variable: usize) -> &Level {
        &self.levels[self.variables[variable].level]
    }

    /// The equation that has a variable as an outcome, and its position there.
    pub(crate) fn place_of(&self, variable: usize) -> Option<(usize, usize)> {
        self.equations.iter().enumerate().find_map(|(index, equation)| {
            Some((index, equation.outcomes.iter().position(|&own| own == variable)?))
        })
    }

    /// Whether an equation explains the difficulty of this item of this level.
    pub(crate) fn explains(&self, level: usize, item: usize) -> bool {
        self.variables.iter().any(|variable| {
            matches!(&variable.values, Values::Difficulties { level: own, items } if *own == level && items.contains(&item))
        })
    }

    /// The items that load on a variable: each with its level, and the position of that loading.
    pub(crate) fn items_on(&self, variable: usize) -> impl Iterator<Item = (usize, &Item, usize)> {
        let levels = self.levels.iter().enumerate();
        levels.flat_map(move |(index, level)| {
            level.items.on(variable).map(move |(item, k)| (index, item, k))
        })
    }
}
