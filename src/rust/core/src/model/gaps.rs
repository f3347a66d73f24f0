//! Finds the columns of a trait's equation that shrunken coefficients repeat in every item, as DIF
//! by sex repeats the gap between the sexes.

use super::{Item, LevelSpecification, Model, SliceSpecification, NONE};
use std::collections::BTreeSet;
use std::ops::Range;

#[derive(Debug)]
pub struct Gap {
    pub variable: usize,
    pub equation: usize,
    pub outcome: usize,
    /// Among the fixed columns, with the intercept.
    pub column: usize,
    /// One for each item of the trait that was answered.
    pub repeats: Vec<Repeat>,
}

/// In one item's responses, a coefficient multiplies `slope` times the column plus `constant`.
#[derive(Debug)]
pub struct Repeat {
    pub item: usize,
    pub loading: usize,
    pub term: usize,
    pub coefficient: usize,
    pub slope: f64,
    pub constant: f64,
}

impl Gap {
    pub(super) fn all_of(model: &Model, index: usize, given: &LevelSpecification) -> Vec<Self> {
        let (level, mut all) = (&model.levels[index], Vec::new());
        if given.terms.iter().all(|term| term.shrinkage.is_empty()) {
            return all;
        }
        let ranges: Vec<_> = given.by_item().collect();
        let own =
            level.traits[..level.own_traits].iter().filter(|&&k| !model.variables[k].predicts);
        for (&variable, (equation, outcome)) in own.filter_map(|k| Some((k, model.place_of(*k)?))) {
            let columns = model.equations[equation].fixed.iter().enumerate().skip(1);
            for (column, x) in columns.filter(|(_, x)| x.is_known() && x.offset == 0.0) {
                let values = level.in_input_order(x.values.iter().map(|&x| f64::from(x)));
                let answered = level.items.on(variable).filter(|x| !ranges[x.0.index].is_empty());
                let repeats: Option<Vec<Repeat>> = answered
                    .map(|at| Repeat::find(given, at, &ranges[at.0.index], &values))
                    .collect();
                let repeats = repeats.filter(|repeats| !repeats.is_empty());
                all.extend(repeats.map(|repeats| Self {
                    variable,
                    equation,
                    outcome,
                    column,
                    repeats,
                }));
            }
        }
        // A coefficient of several items could not follow each one's loading.
        all.retain(|gap| gap.repeats.iter().all(|repeat| repeat.is_alone(given, &ranges)));
        all
    }
}

impl Repeat {
    /// `column` has a value for each unit, in the input's order.
    fn find(
        level: &LevelSpecification,
        (item, loading): (&Item, usize),
        responses: &Range<usize>,
        column: &[f64],
    ) -> Option<Self> {
        if !item.has_free_difficulty() || item.is_tied() {
            return None;
        }
        let terms = level.terms.iter().enumerate();
        let terms = terms.filter(|(_, x)| x.scales.is_none() && !x.shrinkage.is_empty());
        let mut slices = terms.flat_map(|(k, x)| x.slices.iter().map(move |slice| (k, slice)));
        slices.find_map(|(term, slice): (usize, &SliceSpecification)| {
            let present: BTreeSet<u32> =
                slice.coefficient[responses.clone()].iter().copied().collect();
            present.into_iter().filter(|&k| k != NONE).find_map(|index| {
                let point = |k: usize| {
                    let value = if slice.coefficient[k] == index { slice.value[k] } else { 0.0 };
                    (column[level.unit[k] as usize], f64::from(value))
                };
                let (slope, constant) = line_through(responses.clone().map(point))?;
                let coefficient = index as usize;
                Some(Self { item: item.index, loading, term, coefficient, slope, constant })
            })
        })
    }

    fn is_alone(&self, level: &LevelSpecification, ranges: &[Range<usize>]) -> bool {
        let own = &ranges[self.item];
        level.terms[self.term].slices.iter().all(|slice| {
            let mut others =
                slice.coefficient[..own.start].iter().chain(&slice.coefficient[own.end..]);
            others.all(|&index| index as usize != self.coefficient)
        })
    }
}

/// The slope and the constant of a sloping line that holds all the points, up to single precision.
fn line_through(mut points: impl Iterator<Item = (f64, f64)> + Clone) -> Option<(f64, f64)> {
    let by_first = |a: &(f64, f64), b: &(f64, f64)| a.0.total_cmp(&b.0);
    let (low, high) = (points.clone().min_by(by_first)?, points.clone().max_by(by_first)?);
    let slope = (high.1 - low.1) / (high.0 - low.0);
    let (constant, allowed) = (low.1 - slope * low.0, 1e-5 * (high.1 - low.1).abs());
    points.all(|(x, y)| (constant + slope * x - y).abs() < allowed).then_some((slope, constant))
}
