//! Terms that change each response, laid out by row, and the directions in which they are confounded
//! with the items and with the traits.

use super::clusters::{connected, Clusters};
use super::specification::{class_count, SliceSpecification};
use super::{
    Absorption, Indices, Items, Layout, LevelSpecification, Role, RowValues, Shift,
    TermSpecification, NONE,
};
use crate::family::Kernel;
use crate::math::LANES;
use crate::priors::Normal;
use std::collections::BTreeMap;
use std::ops::Range;

#[derive(Debug)]
pub struct Term {
    /// The position in [`super::Level::scaled`] of the trait whose loadings it scales, if any.
    pub scales: Option<usize>,
    /// See [`TermSpecification::shrinkage`].
    pub shrinkage: Vec<f64>,
    /// For each coefficient of a fixed term, its prior unless it is shrunken.
    pub priors: Vec<Normal>,
    /// See [`TermSpecification::standard`].
    pub standard: bool,
    pub width: usize,
    pub units: usize,
    /// Zero for fixed effects.
    pub classes: usize,
    pub class: Vec<u32>,
    /// Neighbouring units of one class, with that class.
    pub runs: Vec<(usize, Range<usize>)>,
    pub slices: Vec<Slice>,
    pub absorptions: Vec<Absorption>,
    pub shifts: Vec<Shift>,
    /// By class, the free items to each of whose responses it adds one uncorrelated coefficient.
    pub covered_items: Vec<Vec<usize>>,
}

#[derive(Debug)]
pub struct Slice {
    /// A response without a coefficient has the value zero, and a neighbour's index or the one past
    /// the last.
    pub coefficient: Indices,
    pub value: RowValues,
    /// Which of a unit's coefficients are drawn with this slice.
    pub columns: Vec<usize>,
    pub trades: Vec<Trade>,
    pub clusters: Clusters,
}

/// Adding a number to these coefficients, and its multiples to these items' thresholds, leaves
/// the likelihood alone. Under a term that scales, the multiples are taken from the logs of the items'
/// slopes. The coefficients are of different units.
#[derive(Debug, Default)]
pub struct Trade {
    pub coefficients: Vec<usize>,
    pub items: Vec<(usize, f64)>,
}

impl Term {
    pub(super) fn new(
        term: &TermSpecification,
        level: &LevelSpecification,
        items: &Items,
        places: &[usize],
        layout: &Layout,
        order: &[u32],
    ) -> Self {
        let slice = |given: &SliceSpecification| {
            let mut coefficient =
                vec![[(term.units * term.width) as u32; LANES]; layout.row_count()];
            let mut value = vec![[f32::NAN; LANES]; layout.row_count()];
            places.iter().for_each(|place| value[place / LANES][place % LANES] = 0.0);
            let mut used = vec![false; term.width];
            for (response, index) in entries(given) {
                let (row, lane) = (places[response] / LANES, places[response] % LANES);
                (coefficient[row][lane], value[row][lane]) = (index as u32, given.value[response]);
                used[index % term.width] = true;
            }
            fill_gaps(&mut coefficient, (term.units * term.width) as u32, layout);
            let edges = entries(given)
                .map(|(k, index)| (index / term.width, term.units + level.unit[k] as usize));
            let (count, labels) = connected(term.units + level.units, edges);
            let of_person =
                order.iter().map(|&person| labels[term.units + person as usize]).collect();
            let (mut indices, mut values) = (Indices::default(), RowValues::default());
            coefficient.iter().for_each(|row| indices.push(row, 1));
            value.iter().for_each(|row| values.push(row));
            Slice {
                coefficient: indices,
                value: values,
                columns: (0..term.width).filter(|&column| used[column]).collect(),
                trades: trades(term, given, level, items),
                clusters: Clusters { count, of_person, of_unit: labels[..term.units].to_vec() },
            }
        };
        Self {
            scales: None,
            shrinkage: term.shrinkage.clone(),
            priors: Vec::new(),
            standard: term.standard,
            width: term.width,
            units: term.units,
            classes: class_count(&term.class),
            class: term.class.clone(),
            runs: runs(&term.class),
            slices: term.slices.iter().map(slice).collect(),
            absorptions: Vec::new(),
            shifts: Vec::new(),
            covered_items: covered_items(term, level, items),
        }
    }

    pub fn count(&self) -> usize {
        self.units * self.width
    }

    /// For each class, the total of what `of_run` gives for its runs.
    pub fn by_class(&self, mut of_run: impl FnMut(usize, Range<usize>) -> f64) -> Vec<f64> {
        let mut totals = vec![0.0; self.classes];
        self.runs.iter().for_each(|(class, run)| totals[*class] += of_run(*class, run.clone()));
        totals
    }
}

fn runs(class: &[u32]) -> Vec<(usize, Range<usize>)> {
    let mut runs: Vec<(usize, Range<usize>)> = Vec::new();
    for (unit, &class) in class.iter().enumerate() {
        match runs.last_mut() {
            Some((last, run)) if *last == class as usize => run.end += 1,
            _ => runs.push((class as usize, unit..unit + 1)),
        }
    }
    runs
}

/// The kernels are fastest where a row has one index, or the indices of the row before it.
fn fill_gaps(coefficient: &mut [[u32; LANES]], none: u32, layout: &Layout) {
    for pack in &layout.packs {
        let mut before = [none; LANES];
        for row in &mut coefficient[pack.rows.clone()] {
            let own = row.iter().copied().min().unwrap_or(none);
            let is_uniform = own != none && row.iter().all(|&index| index == own || index == none);
            for (index, before) in row.iter_mut().zip(before).filter(|(index, _)| **index == none) {
                *index = if is_uniform { own } else { before };
            }
            before = *row;
        }
    }
}

/// The responses that have a coefficient, each with that coefficient.
fn entries(slice: &SliceSpecification) -> impl Iterator<Item = (usize, usize)> + '_ {
    let all = slice.coefficient.iter().enumerate();
    all.filter(|(_, &index)| index != NONE).map(|(response, &index)| (response, index as usize))
}

fn covered_items(
    term: &TermSpecification,
    level: &LevelSpecification,
    items: &Items,
) -> Vec<Vec<usize>> {
    let mut by_class = vec![Vec::new(); class_count(&term.class)];
    let ([slice], 1, None) = (&term.slices[..], term.width, term.scales) else { return by_class };
    for (item, own) in items.iter().zip(level.by_item()) {
        let is_free = item.has_free_difficulty()
            && !item.explained
            && item.leader.is_none()
            && !item.is_tied()
            && !matches!(item.family.kernel, Kernel::Normal | Kernel::Scalar)
            && !item.roles[..item.traits.len()].iter().any(|role| matches!(role, Role::Fixed(_)));
        let mut classes = own.map(|k| {
            term.class.get(slice.coefficient[k] as usize).filter(|_| slice.value[k] == 1.0)
        });
        if let (true, Some(Some(class))) = (is_free, classes.next()) {
            if classes.all(|other| other == Some(class)) {
                by_class[*class as usize].push(item.index);
            }
        }
    }
    by_class
}

fn trades(
    term: &TermSpecification,
    slice: &SliceSpecification,
    level: &LevelSpecification,
    items: &Items,
) -> Vec<Trade> {
    let edges = level.by_item().enumerate().flat_map(|(item, own)| {
        let indices = slice.coefficient[own].iter().filter(|&&index| index != NONE);
        indices.map(move |&index| (item, items.count() + index as usize))
    });
    let (_, labels) = connected(items.count() + term.units * term.width, edges);
    let mut sets: BTreeMap<u32, Option<Trade>> = BTreeMap::new();
    for (item, own) in items.iter().zip(level.by_item()).filter(|(_, own)| !own.is_empty()) {
        let values = &slice.value[own.clone()];
        let is_free = match term.scales {
            None => item.has_free_difficulty(),
            Some(_) => item.roles[0] == Role::Positive,
        };
        let follows = is_free
            && !item.is_tied()
            && !slice.coefficient[own].contains(&NONE)
            && values.iter().all(|&value| value == values[0]);
        let set = sets.entry(labels[item.index]).or_insert_with(|| Some(Trade::default()));
        match set {
            Some(trade) if follows => trade.items.push((item.index, f64::from(values[0]))),
            _ => *set = None,
        }
    }
    for (index, label) in labels[items.count()..].iter().enumerate() {
        if let Some(Some(trade)) = sets.get_mut(label) {
            trade.coefficients.push(index);
        }
    }
    let in_one_column = |trade: &Trade| {
        trade.coefficients.windows(2).all(|pair| pair[0] % term.width == pair[1] % term.width)
    };
    sets.into_values().flatten().filter(in_one_column).collect()
}
