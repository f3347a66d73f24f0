//! A linear mixed model for a block of correlated variables, with its columns in layout order.

use super::specification::class_count;
use super::{Column, EquationSpecification, FactorSpecification, Hierarchy, Level};
use ndarray::Array2;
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
    /// By unit; empty if there are none.
    pub weights: Vec<f32>,
    pub orthogonal: bool,
    pub factors: Vec<Factor>,
    /// The factors as chains of nested ones. There is at least one chain, which may be empty.
    pub hierarchies: Vec<Hierarchy>,
    /// The variables in its columns.
    pub predictors: Vec<usize>,
}

/// One of a group's random coefficients.
#[derive(Debug, Clone, Copy)]
pub struct Effect {
    /// A position in [`Equation::outcomes`].
    pub outcome: usize,
    pub column: usize,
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
    pub coding: Array2<f64>,
    pub margins: Vec<[usize; 3]>,
    pub weights: Vec<f64>,
}

fn arrange(columns: &[Column], level: &Level) -> Vec<Column> {
    let arrange =
        |column: &Column| Column { values: level.arrange(&column.values), ..column.clone() };
    columns.iter().map(arrange).collect()
}

impl Equation {
    pub(super) fn new(given: &EquationSpecification, index: usize, level: &Level) -> Self {
        let mut fixed = vec![Column::new(vec![1.0; level.units()], Vec::new())];
        fixed.extend(arrange(&given.fixed, level));
        let factors: Vec<Factor> = given
            .factors
            .iter()
            .map(|factor| Factor::new(factor, given.outcomes.len(), level))
            .collect();
        let columns = fixed.iter().chain(factors.iter().flat_map(|factor| &factor.columns));
        let mut predictors: Vec<usize> = columns.flat_map(|column| column.latent.clone()).collect();
        predictors.sort_unstable();
        predictors.dedup();
        let mut class_sizes = vec![0.0; class_count(&given.class)];
        let class = level.arrange(&given.class);
        for (unit, &class) in class.iter().enumerate() {
            class_sizes[class as usize] += f64::from(level.weight(unit));
        }
        let mut equation = Self {
            level: index,
            outcomes: given.outcomes.clone(),
            fixed,
            class,
            class_sizes,
            weights: level.unit_weights().to_vec(),
            orthogonal: given.orthogonal,
            factors,
            hierarchies: Vec::new(),
            predictors,
        };
        equation.hierarchies = Hierarchy::all_of(&equation);
        equation
    }

    pub fn units(&self) -> usize {
        self.class.len()
    }

    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        self.fixed.iter().chain(self.factors.iter().flat_map(|factor| &factor.columns))
    }

    pub fn involves(&self, variable: usize) -> bool {
        self.outcomes.contains(&variable) || self.predictors.contains(&variable)
    }
}

impl Factor {
    fn new(given: &FactorSpecification, outcomes: usize, level: &Level) -> Self {
        let (mut effects, mut blocks, mut first) = (Vec::new(), Vec::new(), 0);
        for &size in &given.blocks {
            blocks.push(effects.len()..effects.len() + outcomes * size);
            for outcome in 0..outcomes {
                effects.extend((first..first + size).map(|column| Effect { outcome, column }));
            }
            first += size;
        }
        Self {
            group: level.arrange(&given.group),
            class: given.class.clone(),
            classes: class_count(&given.class),
            columns: arrange(&given.columns, level),
            effects,
            blocks,
            coding: given.coding.clone(),
            margins: given.margins.clone(),
            weights: given.weights.clone(),
        }
    }

    /// The rows and columns of a covariance matrix's lower triangle that are not held at zero.
    pub fn free_entries(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.blocks.iter().flat_map(|block| {
            block.clone().flat_map(move |row| (block.start..=row).map(move |column| (row, column)))
        })
    }

    pub fn weight(&self, group: u32) -> f64 {
        self.weights.get(group as usize).copied().unwrap_or(1.0)
    }

    pub fn groups(&self) -> usize {
        self.class.len()
    }
}
