//! A model without its data: all that decides which parameters there are, and their priors.

use super::specification::*;
use super::{Item, Items, Role};
use crate::error::{require, Result};
use crate::math::Rescale;
use crate::priors::Priors;
use ndarray::Array2;
use std::ops::Range;

#[derive(Debug)]
pub struct Outline {
    /// By level.
    pub(crate) tests: Vec<TestOutline>,
    pub(crate) variables: Vec<Variable>,
    /// By equation.
    pub(crate) regressions: Vec<RegressionOutline>,
    pub(crate) priors: Priors,
}

#[derive(Debug)]
pub struct TestOutline {
    pub units: usize,
    pub items: Items,
    /// See [`super::Level::traits`].
    pub traits: Vec<usize>,
    pub own_traits: usize,
    pub terms: Vec<TermOutline>,
}

#[derive(Debug)]
pub struct TermOutline {
    pub width: usize,
    pub units: usize,
    /// Zero for fixed effects.
    pub classes: usize,
    /// See [`TermSpecification::shrinkage`].
    pub shrinkage: Vec<f64>,
    /// See [`TermSpecification::standard`].
    pub standard: bool,
}

/// What pins a variable's origin.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Intercept {
    /// The data or a fixed threshold: the intercept is a parameter.
    Free,
    /// Only the intercept of zero, so the variable can move together with its items.
    Movable,
    /// The same, but terms scale its loadings. They leave the responses alone where the trait is
    /// zero, so the items can follow it only roughly.
    Pivot,
    Zero,
}

#[derive(Debug)]
pub struct Variable {
    pub level: usize,
    pub values: Values,
    pub intercept: Intercept,
    /// Whether only a residual SD of one pins its unit, so that it can stretch with its items.
    pub stretches: bool,
    /// The variable whose origin and unit it has. That is itself, unless it is linked to another or
    /// is a group mean.
    pub scale: usize,
    /// See [`VariableSpecification::mean_of`].
    pub mean_of: Option<usize>,
    pub group_mean: Option<usize>,
    /// Whether nothing pins its sign.
    pub flips: bool,
    /// Whether any equation has it as a predictor.
    pub predicts: bool,
    /// Whether terms scale its loadings.
    pub is_scaled: bool,
    pub metric: Option<Rescale>,
}

#[derive(Debug)]
pub struct RegressionOutline {
    pub outcomes: Vec<usize>,
    /// The number of fixed columns, with the intercept.
    pub columns: usize,
    /// The outcomes that have a group mean, each with its column. That has the coefficient one for
    /// this outcome, and zero for the others.
    pub means: Vec<(usize, usize)>,
    /// The number of columns of each log residual SD.
    pub dispersion: usize,
    pub margins: Vec<Margin>,
    pub classes: usize,
    pub orthogonal: bool,
    pub factors: Vec<FactorOutline>,
}

/// One of a group's random coefficients.
#[derive(Debug, Clone, Copy)]
pub struct Effect {
    /// A position in [`Equation::outcomes`].
    pub outcome: usize,
    pub column: usize,
}

#[derive(Debug)]
pub struct FactorOutline {
    pub(crate) groups: usize,
    pub(crate) classes: usize,
    /// The variables in each column.
    pub(crate) latent: Vec<Vec<usize>>,
    /// By block of columns, then outcome, then column.
    pub(crate) effects: Vec<Effect>,
    /// The sets of effects that are correlated.
    pub(crate) blocks: Vec<Range<usize>>,
    pub(crate) coding: Array2<f64>,
    pub(crate) margins: Vec<[usize; 3]>,
}

impl Outline {
    /// The specification may lack whatever has an entry for each unit or response.
    pub fn new(specification: &Specification) -> Result<Self> {
        specification.check_outline()?;
        let tests: Vec<TestOutline> =
            (0..specification.levels.len()).map(|k| TestOutline::new(specification, k)).collect();
        for (index, variable) in specification.variables.iter().enumerate() {
            let users = tests.iter().filter(|test| test.traits.contains(&index)).count();
            let home = &tests[variable.level];
            require(
                users <= 1 && (home.traits.contains(&index) || home.items.on(index).count() == 0),
                "a trait is measured at two levels",
            )?;
        }
        let variable = |index| Variable::new(specification, &tests, index);
        let regression = |given| RegressionOutline::new(specification, given);
        Ok(Self {
            variables: (0..specification.variables.len()).map(variable).collect(),
            tests,
            regressions: specification.equations.iter().map(regression).collect(),
            priors: specification.priors.clone(),
        })
    }

    /// The equation that has a variable as an outcome, and its position there.
    pub(crate) fn place_of(&self, variable: usize) -> Option<(usize, usize)> {
        self.regressions.iter().enumerate().find_map(|(index, regression)| {
            Some((index, regression.outcomes.iter().position(|&other| other == variable)?))
        })
    }

    /// The other variables that have the origin and the unit of this one.
    pub(crate) fn on_scale_of(&self, first: usize) -> impl Iterator<Item = usize> + '_ {
        (0..self.variables.len()).filter(move |&k| k != first && self.variables[k].scale == first)
    }

    /// Those of them that have it through their items.
    pub(crate) fn linked_to(&self, first: usize) -> impl Iterator<Item = usize> + '_ {
        self.on_scale_of(first).filter(|&k| self.variables[k].mean_of.is_none())
    }

    /// The places of the coefficients of an outcome's mean that are parameters.
    pub(crate) fn free_coefficients(
        &self,
        equation: usize,
        outcome: usize,
    ) -> impl Iterator<Item = (usize, usize)> + '_ {
        let RegressionOutline { outcomes, columns, means, .. } = &self.regressions[equation];
        let first = usize::from(self.variables[outcomes[outcome]].intercept != Intercept::Free);
        (first..*columns).filter(|&k| means.iter().all(|at| at.1 != k)).map(move |k| (outcome, k))
    }

    pub(crate) fn is_linked(&self, variable: usize) -> bool {
        self.linked_to(self.variables[variable].scale).next().is_some()
    }

    /// The items that load on a variable: each with its level, and the position of that loading.
    pub(crate) fn items_on(&self, variable: usize) -> impl Iterator<Item = (usize, &Item, usize)> {
        let tests = self.tests.iter().enumerate();
        tests.flat_map(move |(index, test)| {
            test.items.on(variable).map(move |(item, k)| (index, item, k))
        })
    }
}

impl TestOutline {
    fn new(specification: &Specification, index: usize) -> Self {
        let Specification { levels, variables, .. } = specification;
        let borrows = |level: usize, variable: usize| {
            level != variables[variable].level
                && levels[level].items.iter().any(|item| item.traits.contains(&variable))
        };
        let is_drawn_here = |&variable: &usize| {
            variables[variable].level == index
                && matches!(variables[variable].values, Values::Latent)
                && !(0..levels.len()).any(|level| borrows(level, variable))
        };
        let mut traits: Vec<usize> = (0..variables.len()).filter(is_drawn_here).collect();
        let own_traits = traits.len();
        traits.extend((0..variables.len()).filter(|&variable| borrows(index, variable)));
        let mut explained = vec![false; levels[index].items.len()];
        for variable in variables {
            if let Values::Difficulties { level, items } = &variable.values {
                items.iter().filter(|_| *level == index).for_each(|&item| explained[item] = true);
            }
        }
        let term = |term: &TermSpecification| TermOutline {
            width: term.width,
            units: term.units,
            classes: class_count(&term.class),
            shrinkage: term.shrinkage.clone(),
            standard: term.standard,
        };
        Self {
            units: levels[index].units,
            items: Items::new(&levels[index], &traits, &explained),
            traits,
            own_traits,
            terms: levels[index].terms.iter().map(term).collect(),
        }
    }
}

impl Variable {
    fn new(specification: &Specification, tests: &[TestOutline], index: usize) -> Self {
        let given = &specification.variables[index];
        let latent = matches!(given.values, Values::Latent);
        let variables = &specification.variables;
        let linked = || (0..variables.len()).filter(|&k| variables[k].linked_to == Some(index));
        let on = |k: usize| tests.iter().flat_map(move |test| test.items.on(k));
        let items = || linked().chain([index]).flat_map(on).filter(|(item, _)| !item.is_copy());
        let equation = |k| specification.equations.iter().position(|x| x.outcomes.contains(&k));
        // A linked trait's intercept takes up the change of origin, as equations pass it on.
        let takes_up = |k: usize| variables[k].free_intercept && equation(k) >= equation(index);
        let is_first = given.linked_to.is_none();
        let terms = || specification.levels.iter().flat_map(|level| &level.terms);
        let is_scaled = |k: usize| terms().any(|term| term.scales == Some(k));
        let mut columns = specification.equations.iter().flat_map(EquationSpecification::columns);
        let (has_own_unit, measured) =
            (is_first && given.mean_of.is_none(), given.mean_of.unwrap_or(index));
        Self {
            level: given.level,
            values: given.values.clone(),
            intercept: if given.free_intercept {
                Intercept::Free
            } else if latent
                && is_first
                && linked().all(takes_up)
                && items().all(|(item, _)| item.has_free_difficulty())
            {
                match linked().chain([index]).any(is_scaled) {
                    true => Intercept::Pivot,
                    false => Intercept::Movable,
                }
            } else {
                Intercept::Zero
            },
            stretches: (latent || matches!(given.values, Values::Propensity))
                && has_own_unit
                && items().all(|(item, k)| !matches!(item.roles[k], Role::Fixed(_))),
            scale: variables[measured].linked_to.unwrap_or(measured),
            mean_of: given.mean_of,
            group_mean: specification.group_mean(index),
            flips: latent
                && has_own_unit
                && specification.priors.loading.mean == 0.0
                && items().all(|(item, k)| item.roles[k] == Role::AnySign),
            predicts: columns.any(|column| column.latent.contains(&index)),
            is_scaled: is_scaled(index),
            metric: given.metric,
        }
    }
}

impl RegressionOutline {
    fn new(specification: &Specification, given: &EquationSpecification) -> Self {
        let mean = |(outcome, &variable): (usize, &usize)| {
            let mean = specification.group_mean(variable)?;
            Some((outcome, 1 + given.fixed.iter().position(|column| column.latent == [mean])?))
        };
        let factor = |factor| FactorOutline::new(factor, given.outcomes.len());
        Self {
            outcomes: given.outcomes.clone(),
            columns: 1 + given.fixed.len(),
            means: given.outcomes.iter().enumerate().filter_map(mean).collect(),
            dispersion: given.dispersion.len(),
            margins: given.margins.clone(),
            classes: class_count(&given.class),
            orthogonal: given.orthogonal,
            factors: given.factors.iter().map(factor).collect(),
        }
    }

    /// The sets of outcomes whose residuals are correlated.
    pub fn residual_blocks(&self) -> Vec<Range<usize>> {
        let (count, size) =
            (self.outcomes.len(), if self.orthogonal { 1 } else { self.outcomes.len() });
        (0..count).step_by(size).map(|first| first..first + size).collect()
    }
}

impl FactorOutline {
    pub fn new(given: &FactorSpecification, outcomes: usize) -> Self {
        let (mut effects, mut blocks, mut first) = (Vec::new(), Vec::new(), 0);
        for &size in &given.blocks {
            blocks.push(effects.len()..effects.len() + outcomes * size);
            for outcome in 0..outcomes {
                effects.extend((first..first + size).map(|column| Effect { outcome, column }));
            }
            first += size;
        }
        Self {
            groups: given.class.len(),
            classes: class_count(&given.class),
            latent: given.columns.iter().map(|column| column.latent.clone()).collect(),
            effects,
            blocks,
            coding: given.coding.clone(),
            margins: given.margins.clone(),
        }
    }
}
