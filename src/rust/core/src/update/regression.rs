//! The fixed effects, the trait's origin and the group effects, as one normal draw.

use super::collapsed::Collapsed;
use super::{Covariance, TraitSums};
use crate::math::gaussian::{Precision, Quadratic};
use crate::math::random::{normal, Random};
use crate::math::{add_scaled, dot, row, row_mut};
use crate::model::Design;
use crate::{Error, Model, Result};
use ndarray::Array2;

#[derive(Debug, Clone, PartialEq)]
pub struct Regression {
    /// The fixed effects. The working scale has no intercept.
    pub slopes: Vec<f64>,
    pub covariance: Covariance,
    /// A row per random effect, a column per group.
    pub group_effects: Array2<f64>,
}

impl Regression {
    /// Writes the prior means of the persons from position `first` on, and zero past the last.
    #[inline(always)]
    pub fn fill_means(&self, design: &Design, first: usize, means: &mut [f64]) {
        means.fill(0.0);
        for (k, &slope) in self.slopes.iter().enumerate() {
            add_scaled(means, slope, &row(&design.fixed, k + 1)[first..]);
        }
        if let Some(factor) = &design.factor {
            for effect in 0..factor.effects() {
                let (effects, column) =
                    (row(&self.group_effects, effect), &row(&factor.columns, effect)[first..]);
                for ((mean, z), &group) in means.iter_mut().zip(column).zip(&factor.group[first..])
                {
                    *mean += z * effects[group as usize];
                }
            }
        }
    }

    /// Draws the fixed effects with the group effects integrated out, and then the group effects.
    /// An intercept is drawn with them and returned: it is the trait's new origin, which the caller
    /// applies to the traits and the items. `item_prior` is their prior in that origin.
    pub fn update_coefficients(
        &mut self,
        model: &Model,
        sums: &TraitSums,
        item_prior: Quadratic,
        random: &mut Random,
    ) -> Result<f64> {
        let (design, prior) = (&model.design, model.priors.fixed);
        let (mut precision, mut linear) = (design.fixed_products.clone(), sums.fixed.clone());
        let columns = linear.len();
        let mut collapsed = Collapsed::default();
        // A row for each fixed column, and a last one for the traits.
        let mut whitened = Array2::zeros((columns + 1, sums.groups.len()));
        if let Some(factor) = &design.factor {
            collapsed.factor(&factor.products, &self.covariance, 1.0);
            collapsed.whiten(|effect| row(&sums.groups, effect), row_mut(&mut whitened, columns));
            for k in 0..columns {
                collapsed.whiten(|effect| factor.with_fixed(effect, k), row_mut(&mut whitened, k));
                linear[k] -= dot(row(&whitened, k), row(&whitened, columns));
                for other in 0..=k {
                    precision[[k, other]] -= dot(row(&whitened, k), row(&whitened, other));
                }
            }
        }
        precision[[0, 0]] += item_prior.precision;
        linear[0] += item_prior.linear;
        for k in 1..columns {
            precision[[k, k]] += 1.0 / prior.variance();
            linear[k] += prior.mean / prior.variance();
        }
        Precision::of(&precision)
            .ok_or_else(|| Error::new("the fixed effects cannot be told apart from each other or from the group effects"))?
            .draw(&mut linear, random);
        self.slopes.copy_from_slice(&linear[1..]);

        if design.factor.is_some() {
            let mut residual: Vec<f64> =
                row(&whitened, columns).iter().map(|x| x + normal(random)).collect();
            for (k, coefficient) in linear.iter().enumerate() {
                add_scaled(&mut residual, -coefficient, row(&whitened, k));
            }
            collapsed.colour(&mut residual, &mut self.group_effects);
        }
        Ok(linear[0])
    }
}
