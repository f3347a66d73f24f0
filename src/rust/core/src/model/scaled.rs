//! Finds what can follow a change of the origin or the unit of a trait whose loadings terms scale.

use super::{Absorption, Intercept, LevelSpecification, Model};

/// With more residual classes, a step for each would take too long.
const MOST_CLASSES: usize = 100;

/// For a trait that is drawn at the level of its responses, and predicts nothing.
#[derive(Debug)]
pub struct ScaledRidges {
    pub variable: usize,
    pub level: usize,
    pub equation: usize,
    pub outcome: usize,
    /// The random intercepts that can take up a rise of the trait.
    pub intercepts: Vec<RandomIntercept>,
    /// If the items can follow such a rise: a term that takes up what their thresholds cannot.
    pub pivot: Option<(usize, Absorption)>,
    pub widening: Option<Widening>,
}

#[derive(Debug)]
pub struct RandomIntercept {
    pub factor: usize,
    /// Its place among the factor's effects.
    pub effect: usize,
    /// The value of its column in each group.
    pub values: Vec<f32>,
}

/// Terms with a coefficient for each item in each residual class, or in finer groups.
#[derive(Debug)]
pub struct Widening {
    pub of_loadings: (usize, Absorption),
    pub of_predictors: Option<(usize, Absorption)>,
    /// The factors whose groups each lie in one residual class, with those classes.
    pub nested: Vec<(usize, Vec<u32>)>,
}

impl ScaledRidges {
    pub(super) fn all_of(model: &Model, index: usize, given: &LevelSpecification) -> Vec<Self> {
        let level = &model.levels[index];
        let own = level.scaled.iter().filter(|&&k| k < level.own_traits).map(|&k| level.traits[k]);
        let closed = own.filter(|&variable| !model.variables[variable].predicts);
        closed.filter_map(|variable| Self::find(model, given, variable)).collect()
    }

    fn find(model: &Model, given: &LevelSpecification, variable: usize) -> Option<Self> {
        let (index, outcome) = model.place_of(variable)?;
        let (equation, level) = (&model.equations[index], model.level_of(variable));
        let absorbing = |scales: Option<usize>, groups: &[u32]| {
            let mut terms = given.terms.iter().enumerate().filter(|(_, x)| x.scales == scales);
            terms.find_map(|(k, term)| {
                let (items, order) = (&level.items, &level.order);
                Some((k, Absorption::find(term, given, items, order, (variable, groups))?))
            })
        };
        let mut intercepts = Vec::new();
        for (factor, of) in equation.factors.iter().enumerate() {
            for (effect, x) in of.effects.iter().enumerate().filter(|(_, x)| x.outcome == outcome) {
                let column = &of.columns[x.column];
                let values = of.common(&column.values).filter(|x| !x.contains(&0.0));
                let values = values.filter(|_| column.is_known() && column.offset == 0.0);
                intercepts.extend(values.map(|values| RandomIntercept { factor, effect, values }));
            }
        }
        let can_rise =
            model.variables[variable].intercept == Intercept::Pivot && !model.is_linked(variable);
        let mut classes = vec![0; level.units()];
        let pivot = can_rise.then(|| absorbing(None, &classes)).flatten();
        level.order.iter().zip(&equation.class).for_each(|(&k, &x)| classes[k as usize] = x);
        let has_classes = (2..=MOST_CLASSES).contains(&equation.class_sizes.len());
        let of_loadings = has_classes.then(|| absorbing(Some(variable), &classes)).flatten();
        let widening = of_loadings.map(|of_loadings| {
            let mut nested = equation.factors_within_classes();
            // Most effects of a packed factor belong to no unit, and would only resist.
            nested.retain(|&(factor, _)| equation.factors[factor].packed.is_none());
            Widening { of_loadings, of_predictors: absorbing(None, &classes), nested }
        });
        let level = equation.level;
        Some(Self { variable, level, equation: index, outcome, intercepts, pivot, widening })
    }
}
