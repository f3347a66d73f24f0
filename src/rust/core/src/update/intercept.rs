//! A rise of a trait in all units, taken up by the effects of one random intercept.
//!
//! Where terms scale a trait's loadings, the equation's own draw cannot move its origin. The steps
//! that do would be held in place by the residuals, were the groups' effects not to follow.

use crate::math::gaussian::Quadratic;
use crate::math::row_mut;
use crate::model::{Model, RandomIntercept, ScaledRidges};
use crate::state::{Covariance, State};

pub struct Carrier<'a> {
    equation: usize,
    intercept: &'a RandomIntercept,
    /// The effects' log density, in the rise.
    pub density: Quadratic,
}

impl<'a> Carrier<'a> {
    /// The intercept that resists least; `None` if the residuals resist less than any. The choice
    /// depends only on the covariance matrices, which the rise leaves alone.
    pub fn choose(model: &Model, state: &State, ridges: &'a ScaledRidges) -> Option<Self> {
        let (index, outcome) = (ridges.equation, ridges.outcome);
        let (equation, regression) = (&model.equations[index], &state.regressions[index]);
        let carrier = |intercept: &'a RandomIntercept| {
            let (factor, drawn) =
                (&equation.factors[intercept.factor], &regression.factors[intercept.factor]);
            let precisions: Vec<_> = drawn.covariances.iter().map(Covariance::inverse).collect();
            let mut density = Quadratic::default();
            for (group, (&class, &value)) in factor.class.iter().zip(&intercept.values).enumerate()
            {
                let (row, rate) =
                    (precisions[class as usize].row(intercept.effect), 1.0 / f64::from(value));
                let weight = factor.weight(group as u32) * rate;
                density.linear -= weight * row.dot(&drawn.effects.column(group));
                density.precision += weight * rate * row[intercept.effect];
            }
            Self { equation: index, intercept, density }
        };
        let classes = regression.precisions().into_iter().zip(&equation.class_sizes);
        let of_residuals: f64 = classes.map(|(x, size)| size * x[[outcome; 2]]).sum();
        let all = ridges.intercepts.iter().map(carrier);
        all.filter(|carrier| carrier.density.precision < of_residuals)
            .min_by(|a, b| a.density.precision.total_cmp(&b.density.precision))
    }

    pub fn raise(&self, state: &mut State, rise: f64) {
        let RandomIntercept { factor, effect, values } = self.intercept;
        let effects =
            row_mut(&mut state.regressions[self.equation].factors[*factor].effects, *effect);
        effects.iter_mut().zip(values).for_each(|(x, &value)| *x += rise / f64::from(value));
    }
}
