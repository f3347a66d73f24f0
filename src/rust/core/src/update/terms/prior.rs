//! The normal prior of a term's coefficients, along the lines on which they are moved.

use crate::math::gaussian::Quadratic;
use crate::model::Term;
use crate::priors::Normal;
use crate::state::{Covariance, TermEffects};
use ndarray::Array2;

pub struct TermPrior<'a> {
    term: &'a Term,
    mean: f64,
    /// By class; fixed effects have one.
    precisions: Vec<Array2<f64>>,
    sds: Vec<Covariance>,
}

impl<'a> TermPrior<'a> {
    pub fn new(term: &'a Term, drawn: &TermEffects, fixed: Normal) -> Self {
        let (mean, sds) = if term.classes == 0 {
            (fixed.mean, vec![Covariance::uncorrelated(&[fixed.sd])])
        } else {
            (0.0, drawn.covariances.clone())
        };
        Self { term, mean, precisions: sds.iter().map(Covariance::inverse).collect(), sds }
    }

    pub fn class(&self, unit: usize) -> usize {
        self.term.class.get(unit).map_or(0, |&class| class as usize)
    }

    /// Multiplies in the prior of one unit, when the same step is added to these of its columns.
    #[inline]
    pub fn include(
        &self,
        coefficients: &[f64],
        unit: usize,
        columns: &[usize],
        density: &mut Quadratic,
    ) {
        let (precision, own) =
            (&self.precisions[self.class(unit)], &coefficients[unit * self.term.width..]);
        for &column in columns {
            let row = crate::math::row(precision, column);
            density.linear -=
                row.iter().zip(own).map(|(weight, x)| weight * (x - self.mean)).sum::<f64>();
            density.precision += columns.iter().map(|&other| row[other]).sum::<f64>();
        }
    }

    /// The prior of one coefficient given the others of its unit.
    #[inline]
    pub fn conditional(&self, coefficients: &[f64], unit: usize, column: usize) -> Quadratic {
        let mut density = Quadratic::default();
        self.include(coefficients, unit, &[column], &mut density);
        density
    }

    /// The prior of one coefficient whatever the others are.
    pub fn marginal(&self, coefficients: &[f64], unit: usize, column: usize) -> Quadratic {
        let (mut density, sd) = (Quadratic::default(), self.sds[self.class(unit)].sd(column));
        density.include(coefficients[unit * self.term.width + column] - self.mean, 1.0, sd * sd);
        density
    }
}
