//! The coefficients and the residual SDs in which the takers of a trait's items differ.

use crate::math::mean;
use crate::model::{Equation, Intercept, Level, Model};

/// The takers are judged from about this many units; no step needs them exactly.
const SAMPLE: usize = 4000;

/// The least share of a column's variance that must lie between the takers of different items.
const LEAST_SHARE: f64 = 0.3;

#[derive(Debug, Clone)]
pub struct Takers {
    /// Among the fixed columns, and among the residual classes.
    pub columns: Vec<usize>,
    pub classes: Vec<usize>,
    /// By item: its takers' mean of each of those columns, and then their share in each class.
    pub means: Vec<Vec<f64>>,
}

impl Takers {
    /// `None` unless they differ, as where each grade or year has a booklet of its own.
    pub fn find(model: &Model, level: &Level, equation: &Equation) -> Option<Self> {
        let variable = equation.outcomes[0];
        let (mut by_item, stride) =
            (vec![Vec::new(); level.items.count()], level.units() / SAMPLE + 1);
        for (position, &unit) in level.order.iter().enumerate().step_by(stride) {
            level
                .responses
                .of(unit)
                .iter()
                .for_each(|&cell| by_item[level.items.of_cell(cell)].push(position));
        }
        let on_trait = || level.items.on(variable).map(|(item, _)| item.index);
        // By item, with whether they differ.
        let means_of = |value: &dyn Fn(usize) -> f64| {
            let means: Vec<f64> =
                by_item.iter().map(|own| mean(own.iter().map(|&unit| value(unit)))).collect();
            let responses =
                || on_trait().flat_map(|item| by_item[item].iter().map(move |&unit| (item, unit)));
            let centre = mean(responses().map(|(_, unit)| value(unit)));
            let between = mean(responses().map(|(item, _)| (means[item] - centre).powi(2)));
            let differ = between
                > 1e-9
                    + LEAST_SHARE
                        * mean(responses().map(|(_, unit)| (value(unit) - centre).powi(2)));
            (means, differ)
        };
        let known = equation.fixed.iter().enumerate().filter(|(_, column)| column.is_known());
        let mut columns: Vec<_> = known
            .map(|(k, column)| (k, means_of(&|unit| f64::from(column.values[unit]))))
            .collect();
        let class_of = |class: usize| {
            means_of(&|unit| f64::from(u8::from(equation.class[unit] as usize == class)))
        };
        let mut classes: Vec<_> =
            (0..equation.class_sizes.len()).map(|k| (k, class_of(k))).collect();
        let has_classes = classes.iter().any(|(_, (_, differ))| *differ);
        let has_columns = columns.iter().any(|(_, (_, differ))| *differ);
        let own = &model.variables[variable];
        columns.retain(|&(k, (_, differ))| differ || (k == 0 && own.intercept == Intercept::Free));
        classes.retain(|&(k, _)| has_classes && (k > 0 || !own.stretches));
        let of_item = |item: usize| {
            columns.iter().chain(&classes).map(|(_, (means, _))| means[item]).collect()
        };
        (has_columns || has_classes).then(|| Self {
            columns: columns.iter().map(|part| part.0).collect(),
            classes: classes.iter().map(|part| part.0).collect(),
            means: (0..level.items.count()).map(of_item).collect(),
        })
    }
}
