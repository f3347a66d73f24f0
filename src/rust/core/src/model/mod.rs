//! What is being fitted: a checked, immutable model, laid out for the kernels.

mod absorption;
mod alike;
mod by_row;
mod checks;
mod clusters;
mod equation;
mod gaps;
mod hierarchy;
mod items;
mod layout;
mod level;
mod nesting;
mod order;
mod outline;
mod packer;
mod responses;
mod scaled;
mod shift;
mod specification;
mod terms;

pub use absorption::{Absorption, Cell};
pub use alike::AlikeGroups;
pub use by_row::{Indices, RowIndex, RowValues};
pub use equation::{Equation, Factor};
pub use gaps::{Gap, GapKind, Repeat};
pub use hierarchy::{sums_by, Hierarchy, Products};
pub use items::{Item, Items, Kind, Role};
pub use layout::{Layout, MixedRow, Segment, SharedRow, SHARED_CATEGORIES};
pub use level::{ByForm, Level};
pub use nesting::Nesting;
pub use outline::{Effect, FactorOutline, Intercept, Outline, RegressionOutline, TestOutline};
pub use responses::Responses;
pub use scaled::{RandomIntercept, ScaledRidges, Widening};
pub use shift::{RandomColumn, Shift};
pub use specification::{
    Column, EquationSpecification, FactorSpecification, ItemSpecification, LevelSpecification,
    Margin, SliceSpecification, Specification, TermSpecification, Values, VariableSpecification,
    NONE,
};
pub use terms::{Slice, Term, Trade};

use crate::error::Result;

/// From this many fixed columns on, the passes over them cost enough for short cuts to pay.
pub(crate) const MANY_COLUMNS: usize = 8;

/// An [`Outline`], to which it dereferences, with its data.
#[derive(Debug)]
pub struct Model {
    outline: Outline,
    pub(crate) levels: Vec<Level>,
    pub(crate) equations: Vec<Equation>,
    /// By equation, its factors as chains of nested ones. It has at least one, which may be empty.
    pub(crate) hierarchies: Vec<Vec<Hierarchy>>,
}

impl Model {
    pub fn new(specification: &Specification) -> Result<Self> {
        let outline = Outline::new(specification)?;
        specification.check_data()?;
        let level = |(index, test)| Level::new(specification, index, test);
        let mut levels: Vec<Level> = outline.tests.iter().enumerate().map(level).collect();
        Level::link(&mut levels, specification);
        let equation = |(given, regression): (&EquationSpecification, _)| {
            let level = specification.variables[given.outcomes[0]].level;
            Equation::new(specification, given, regression, level, &levels[level])
        };
        let equations: Vec<Equation> =
            specification.equations.iter().zip(&outline.regressions).map(equation).collect();
        let hierarchies = equations.iter().map(Hierarchy::all_of).collect();
        let mut model = Self { outline, levels, equations, hierarchies };
        for (index, given) in specification.levels.iter().enumerate() {
            model.levels[index].scaled_ridges = ScaledRidges::all_of(&model, index, given);
            model.levels[index].gaps = Gap::all_of(&model, index, given);
        }
        Ok(model)
    }

    /// The lowest level.
    pub(crate) fn persons(&self) -> &Level {
        &self.levels[0]
    }

    /// The positions of an equation's outcomes in [`Level::traits`], if each is measured and drawn at
    /// that level, enters no other equation and has no group mean.
    pub(crate) fn closed_outcomes(&self, level: &Level, equation: &Equation) -> Option<Vec<usize>> {
        let position = |&variable: &usize| {
            let own = &self.variables[variable];
            let suits = !own.predicts
                && own.group_mean.is_none()
                && level.items.on(variable).next().is_some();
            level.traits[..level.own_traits].iter().position(|&other| suits && other == variable)
        };
        equation.outcomes.iter().map(position).collect()
    }

    pub(crate) fn level_of(&self, variable: usize) -> &Level {
        &self.levels[self.variables[variable].level]
    }
}

impl std::ops::Deref for Model {
    type Target = Outline;

    fn deref(&self) -> &Outline {
        &self.outline
    }
}
