//! Finds the columns of a trait's equation that shrunken coefficients repeat in every item. DIF by sex
//! repeats the gap between the sexes' means, and in the slopes that between their log SDs.

use super::{Item, LevelSpecification, Model, Role, SliceSpecification, NONE};
use std::collections::BTreeSet;
use std::ops::Range;

#[derive(Debug)]
pub struct Gap {
    pub variable: usize,
    pub equation: usize,
    pub outcome: usize,
    pub kind: GapKind,
    /// Each unit's value of the column.
    pub column: Vec<f32>,
    /// One for each item of the trait that was answered.
    pub repeats: Vec<Repeat>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum GapKind {
    /// In one of the fixed columns, counted with the intercept.
    Mean(usize),
    /// In one of the columns of the log SD.
    LogSd(usize),
    /// In the log SD of a residual class other than the first.
    Class(usize),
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
            for (kind, column) in candidates(model, equation) {
                let values = level.in_input_order(column.iter().map(|&x| f64::from(x)));
                let scales = (!matches!(kind, GapKind::Mean(_))).then_some(variable);
                let answered = level.items.on(variable).filter(|x| !ranges[x.0.index].is_empty());
                let find = |at: (&Item, usize)| {
                    Repeat::find(given, (at, scales), &ranges[at.0.index], &values)
                };
                let repeats = answered.map(find).collect::<Option<Vec<Repeat>>>();
                if let Some(repeats) = repeats.filter(|repeats| !repeats.is_empty()) {
                    all.push(Self { variable, equation, outcome, kind, column, repeats });
                }
            }
        }
        // A coefficient of several items could not follow each one's loading.
        all.retain(|gap| gap.repeats.iter().all(|repeat| repeat.is_alone(given, &ranges)));
        all
    }
}

fn candidates(model: &Model, equation: usize) -> impl Iterator<Item = (GapKind, Vec<f32>)> + '_ {
    let equation = &model.equations[equation];
    let fixed = equation.fixed.iter().enumerate().skip(1);
    let fixed = fixed.filter(|(_, column)| column.is_known() && column.offset == 0.0);
    let of_sds = equation.dispersion.iter().enumerate();
    let indicator = |k: usize| {
        let values = equation.class.iter().map(|&class| f32::from(u8::from(class as usize == k)));
        (GapKind::Class(k), values.collect())
    };
    (fixed.map(|(k, column)| (GapKind::Mean(k), column.values.clone())))
        .chain(of_sds.map(|(k, column)| (GapKind::LogSd(k), column.clone())))
        .chain((1..equation.class_sizes.len()).map(indicator))
}

impl Repeat {
    /// `column` has a value for each unit, in the input's order.
    fn find(
        level: &LevelSpecification,
        ((item, loading), scales): ((&Item, usize), Option<usize>),
        responses: &Range<usize>,
        column: &[f64],
    ) -> Option<Self> {
        let follows = match scales {
            None => item.has_free_difficulty(),
            Some(_) => item.roles[0] == Role::Positive,
        };
        if !follows || item.is_tied() {
            return None;
        }
        let terms = level.terms.iter().enumerate();
        let terms = terms.filter(|(_, x)| x.scales == scales && !x.shrinkage.is_empty());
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
