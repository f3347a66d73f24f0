//! A linear mixed model for a block of correlated variables, with its columns in layout order.

use super::clusters::common;
use super::{
    Column, Effect, EquationSpecification, FactorOutline, FactorSpecification, Level,
    RegressionOutline, Specification,
};
use std::ops::Range;

#[derive(Debug)]
pub struct Equation {
    pub level: usize,
    pub outcomes: Vec<usize>,
    /// The first is all ones: it carries the intercept, or else the move of the origin.
    pub fixed: Vec<Column>,
    /// Each unit's residual class, and the total weight of each class.
    pub class: Vec<u32>,
    pub class_sizes: Vec<f64>,
    /// See [`EquationSpecification::dispersion`].
    pub dispersion: Vec<Vec<f32>>,
    /// By unit; empty if there are none.
    pub weights: Vec<f32>,
    pub orthogonal: bool,
    pub factors: Vec<Factor>,
    /// The variables in its columns.
    pub predictors: Vec<usize>,
}

#[derive(Debug)]
pub struct Factor {
    pub group: Vec<u32>,
    /// Each group's class.
    pub class: Vec<u32>,
    pub classes: usize,
    pub columns: Vec<Column>,
    /// By block of columns, then outcome, then column.
    pub effects: Vec<Effect>,
    /// The sets of effects that are correlated.
    pub blocks: Vec<Range<usize>>,
    pub weights: Vec<f64>,
    /// Where the columns' effects are independent and no group has two of them, as with a variance
    /// for each country's schools: the same factor with one column, and a class for each of these.
    pub packed: Option<Box<Factor>>,
}

fn arrange(columns: &[Column], level: &Level) -> Vec<Column> {
    let arrange =
        |column: &Column| Column { values: level.arrange(&column.values), ..column.clone() };
    columns.iter().map(arrange).collect()
}

impl Equation {
    pub(super) fn new(
        specification: &Specification,
        given: &EquationSpecification,
        outline: &RegressionOutline,
        index: usize,
        level: &Level,
    ) -> Self {
        let mut fixed = vec![Column::new(vec![1.0; level.units()], Vec::new())];
        fixed.extend(arrange(&given.fixed, level));
        let factors: Vec<Factor> = given
            .factors
            .iter()
            .zip(&outline.factors)
            .map(|(factor, outline)| Factor::new(factor, outline, level))
            .collect();

        let mut predictors: Vec<usize> =
            given.columns().flat_map(|column| specification.variables_in(column)).collect();
        predictors.sort_unstable();
        predictors.dedup();
        let mut class_sizes = vec![0.0; outline.classes];
        let class = level.arrange(&given.class);
        for (unit, &class) in class.iter().enumerate() {
            class_sizes[class as usize] += f64::from(level.weight(unit));
        }
        Self {
            level: index,
            outcomes: given.outcomes.clone(),
            fixed,
            class,
            class_sizes,
            dispersion: given.dispersion.iter().map(|column| level.arrange(column)).collect(),
            weights: level.unit_weights().to_vec(),
            orthogonal: given.orthogonal,
            factors,
            predictors,
        }
    }

    pub fn units(&self) -> usize {
        self.class.len()
    }

    /// The factors whose groups each lie in one residual class, with those classes.
    pub fn factors_within_classes(&self) -> Vec<(usize, Vec<u32>)> {
        let factors = self.factors.iter().enumerate();
        factors.filter_map(|(index, factor)| Some((index, factor.common(&self.class)?))).collect()
    }

    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        self.fixed.iter().chain(self.factors.iter().flat_map(|factor| &factor.columns))
    }

    pub fn involves(&self, variable: usize) -> bool {
        self.outcomes.contains(&variable) || self.predictors.contains(&variable)
    }
}

impl Factor {
    fn new(given: &FactorSpecification, outline: &FactorOutline, level: &Level) -> Self {
        let factor = Self {
            group: level.arrange(&given.group),
            class: given.class.clone(),
            classes: outline.classes,
            columns: arrange(&given.columns, level),
            effects: outline.effects.clone(),
            blocks: outline.blocks.clone(),
            weights: given.weights.clone(),
            packed: None,
        };
        Self { packed: factor.pack().map(Box::new), ..factor }
    }

    fn pack(&self) -> Option<Self> {
        let count = self.columns.len();
        if count < 2
            || self.blocks.len() < count
            || self.classes > 1
            || !self.columns.iter().all(Column::is_known)
        {
            return None;
        }
        let (mut class, mut values) = (vec![None; self.groups()], vec![0.0; self.group.len()]);
        for (k, column) in (0..).zip(&self.columns) {
            for (unit, &value) in column.values.iter().enumerate().filter(|(_, &x)| x != 0.0) {
                if *class[self.group[unit] as usize].get_or_insert(k) != k {
                    return None;
                }
                values[unit] = value;
            }
        }
        Some(Self {
            group: self.group.clone(),
            class: class.into_iter().map(|class| class.unwrap_or(0)).collect(),
            classes: count,
            columns: vec![Column::new(values, Vec::new())],
            effects: self.effects[self.blocks[0].clone()].to_vec(),
            blocks: self.blocks[..1].to_vec(),
            weights: self.weights.clone(),
            packed: None,
        })
    }

    /// The form in which its effects are integrated out.
    pub fn solved(&self) -> &Self {
        self.packed.as_deref().unwrap_or(self)
    }

    /// The rows and columns of a covariance matrix's lower triangle that are not held at zero.
    pub fn free_entries(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.blocks.iter().flat_map(|block| {
            block.clone().flat_map(move |row| (block.start..=row).map(move |column| (row, column)))
        })
    }

    /// Each group's value, if its units agree.
    pub fn common<T: Copy + Default + PartialEq>(&self, values: &[T]) -> Option<Vec<T>> {
        common(self.groups(), self.group.iter().copied().zip(values.iter().copied()))
    }

    pub fn weight(&self, group: u32) -> f64 {
        self.weights.get(group as usize).copied().unwrap_or(1.0)
    }

    pub fn groups(&self) -> usize {
        self.class.len()
    }
}
