//! The values of all parameters and latent variables.

use super::{Covariance, KnownMeans};
use crate::math::{Pack, Rescale};
use crate::model::{Cell, Model, Values};
use ndarray::Array2;

#[derive(Debug, Clone, PartialEq)]
pub struct State {
    /// By variable, in layout order. Lanes past the last unit are drawn too, and never read.
    pub values: Vec<Vec<Pack>>,
    /// By level.
    pub tests: Vec<Test>,
    /// By variable.
    pub populations: Vec<ItemPopulation>,
    /// By equation.
    pub regressions: Vec<Regression>,
    /// By variable: what [`State::shift`] and [`State::stretch`] have done since this was reset.
    pub rescaled: Vec<Rescale>,
}

/// The measurement parameters of one level.
#[derive(Debug, Clone, PartialEq)]
pub struct Test {
    pub items: Vec<f64>,
    pub terms: Vec<TermEffects>,
}

impl Test {
    /// The factor on the loading of a cell's responses.
    pub fn factor(&self, cell: &Cell) -> f64 {
        let part = |&(term, k, value): &(usize, usize, f32)| {
            self.terms[term].coefficients[k] * f64::from(value)
        };
        cell.scaled_by.iter().map(part).sum::<f64>().exp()
    }

    /// How far a cell's coefficient falls when the trait rises by one.
    pub fn fall(&self, cell: &Cell) -> f64 {
        cell.loading.map_or(0.0, |at| self.factor(cell) * self.items[at] / cell.value)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct TermEffects {
    pub coefficients: Vec<f64>,
    /// By class.
    pub covariances: Vec<Covariance>,
    /// Under shrinkage, the mean and the precision of each coefficient's prior in this sweep.
    pub local_priors: Vec<[f64; 2]>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Regression {
    /// A row per outcome, a column per fixed column. An intercept that is not free is zero.
    pub coefficients: Array2<f64>,
    /// A row per outcome: the coefficients that add to the log of its residual SD.
    pub dispersion: Array2<f64>,
    /// By class. In the first, an outcome that stretches has the SD one.
    pub residual: Vec<Covariance>,
    pub factors: Vec<GroupEffects>,
    pub known_means: KnownMeans,
}

#[derive(Debug, Clone, PartialEq)]
pub struct GroupEffects {
    /// By class.
    pub covariances: Vec<Covariance>,
    /// A row per effect, a column per group.
    pub effects: Array2<f64>,
}

/// The hyperparameters of a trait's items. The default priors use only `mean[0]`, `variance` and
/// `location`.
#[derive(Debug, Clone, PartialEq)]
pub struct ItemPopulation {
    /// Of log a, and of b.
    pub mean: [f64; 2],
    /// Of log a.
    pub variance: f64,
    /// The regression of b on log a.
    pub slope: f64,
    pub residual_variance: f64,
    /// Of log a, for the items outside the conjugate family.
    pub graded_variance: f64,
    /// Where on the trait the items lie; see [`crate::priors::Priors::location_sd`].
    pub location: f64,
}

impl ItemPopulation {
    pub const START: Self = Self {
        mean: [0.0; 2],
        variance: 0.25,
        slope: 0.0,
        residual_variance: 1.0,
        graded_variance: 1.0,
        location: 0.0,
    };

    /// All but the location.
    pub fn to_array(&self) -> [f64; 6] {
        [
            self.mean[0],
            self.mean[1],
            self.variance,
            self.slope,
            self.residual_variance,
            self.graded_variance,
        ]
    }

    pub fn from_array(
        [a, b, variance, slope, residual_variance, graded_variance]: [f64; 6],
        location: f64,
    ) -> Self {
        Self { mean: [a, b], variance, slope, residual_variance, graded_variance, location }
    }
}

impl State {
    /// A variable's values, without the lanes past the last unit.
    pub fn of(&self, model: &Model, variable: usize) -> &[f32] {
        &bytemuck::cast_slice(&self.values[variable])[..model.level_of(variable).units()]
    }

    pub fn of_mut(&mut self, model: &Model, variable: usize) -> &mut [f32] {
        &mut bytemuck::cast_slice_mut(&mut self.values[variable])
            [..model.level_of(variable).units()]
    }

    /// If the variable holds the items' difficulties, brings it up to date.
    pub fn read_difficulties(&mut self, model: &Model, variable: usize) {
        if let Values::Difficulties { level, items } = &model.variables[variable].values {
            let difficulty = |&index: &usize| {
                let item = model.levels[*level].items.get(index);
                item.difficulty(&self.tests[*level].items[item.parameters()]) as f32
            };
            let values =
                model.level_of(variable).arrange(&items.iter().map(difficulty).collect::<Vec<_>>());
            self.of_mut(model, variable).copy_from_slice(&values);
        }
    }
}
