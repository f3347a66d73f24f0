//! What a family of items must say about itself.
//!
//! An item's parameters are its loadings, one threshold fewer than it has categories, and perhaps one
//! extra parameter. The loadings make the linear predictor, and are the same for every family.

use super::Link;
use crate::math::Short;
use crate::priors::{Normal, Priors};
use std::fmt::Debug;
use std::ops::RangeInclusive;

#[derive(Debug, Clone, Copy)]
pub struct Family {
    pub name: &'static str,
    pub link: Link,
    pub scores: Scores,
    pub kernel: Kernel,
    pub distribution: &'static dyn Distribution,
    pub(crate) thresholds: &'static dyn Thresholds,
    pub(crate) extra: Option<&'static dyn Extra>,
}

/// What a response can be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scores {
    /// Zero or one.
    Binary,
    /// A category, counted from zero.
    Ordinal,
    /// Any number. Such an item counts as having two categories, and so one threshold.
    Continuous,
}

/// The vector kernel that is a fast path for a family's [`Distribution`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kernel {
    Binary(Link),
    Guessing(Link),
    Graded(Link),
    PartialCredit,
    Normal,
    /// None: the distribution is called for each response. Any family with categories can use it.
    Scalar,
}

/// All that the distribution of one response depends on.
#[derive(Debug, Clone, Copy)]
pub struct Given<'a> {
    pub link: Link,
    /// The loadings times the traits, plus any terms.
    pub eta: f64,
    pub thresholds: &'a [f64],
    /// Zero if the family has none.
    pub extra: f64,
    /// The factor on the precision of a continuous response.
    pub weight: f64,
}

/// A log density depends on a few arguments, which are sums of the parameters after the loadings.
/// This is one such parameter's part in one argument. The first argument also holds the linear
/// predictor, with a weight of one.
#[derive(Debug, Clone, Copy)]
pub struct Weight {
    pub argument: usize,
    pub parameter: usize,
    pub value: f64,
}

/// Of a log density, in its arguments; see [`Weight`].
#[derive(Debug, Clone)]
pub struct Derivatives {
    pub first: Short,
    /// Minus the second derivatives, as a lower triangle.
    pub second: Short,
}

#[derive(Debug, Clone, Copy)]
pub struct Sharpness {
    /// A bound on minus the second derivative of a log density.
    pub curvature: f64,
    /// The density has no pole within `pi / rate` of the real axis.
    pub rate: f64,
}

impl Sharpness {
    /// The logistic function's poles slow the trapezoid rule's convergence unless the spacing times
    /// the rate is below this.
    const LARGEST_STEP: f64 = 0.7;

    /// That of a standard normal density.
    pub const NORMAL: Self = Self { curvature: 1.0, rate: 0.0 };

    /// In a variable that the linear predictor has with this slope.
    pub fn along(self, slope: f64) -> Self {
        Self { curvature: self.curvature * slope * slope, rate: self.rate * slope.abs() }
    }

    /// Of the product of two densities.
    pub fn times(self, other: Self) -> Self {
        Self { curvature: self.curvature + other.curvature, rate: self.rate.max(other.rate) }
    }

    /// The trapezoid rule's relative error at this spacing is about `2 exp(-2 pi^2)`, which is 5e-9.
    pub fn spacing(self) -> f64 {
        (1.0 / self.curvature.sqrt()).min(Self::LARGEST_STEP / self.rate)
    }
}

/// A standard distribution of random numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Noise {
    Normal,
    Logistic,
    Uniform,
}

pub trait Distribution: Debug + Sync {
    fn log_density(&self, given: Given, score: f64) -> f64;

    /// The arguments of that density, for an item with this many thresholds.
    fn arguments(&self, thresholds: usize, category: usize) -> Vec<Weight>;

    /// There are as many arguments for every score of an item.
    fn derivatives(&self, given: Given, score: f64) -> Derivatives;

    /// The random numbers that [`Self::respond`] needs.
    fn noises(&self, given: Given) -> Vec<Noise>;

    fn respond(&self, given: Given, noises: &[f64]) -> f64;

    /// Given the score, the mean and the mean square of a residual that is standard normal before
    /// the score is known, and its chance to be further than `limit` from zero.
    fn latent_residual(&self, given: Given, score: f64, limit: f64) -> [f64; 3];

    /// Thresholds that give about these cumulative shares of the categories, for a standard normal
    /// trait and this slope under the probit link.
    fn start(&self, link: Link, shares: &[f64], slope: f64) -> Vec<f64>;

    /// How fast the distribution changes with the linear predictor, which sets the spacing of a
    /// quadrature. A binary item has one for both.
    fn sharpness(&self, _given: Given) -> Sharpness {
        Sharpness { curvature: 1.0, rate: 1.0 }
    }

    fn probabilities(&self, given: Given) -> Short {
        (0..=given.thresholds.len()).map(|k| self.log_density(given, k as f64).exp()).collect()
    }

    /// The mean and the variance of the score.
    fn moments(&self, given: Given) -> [f64; 2] {
        let chances = self.probabilities(given);
        let by_score = || chances.iter().enumerate().map(|(k, &chance)| (k as f64, chance));
        let mean: f64 = by_score().map(|(score, chance)| chance * score).sum();
        let variance: f64 = by_score().map(|(score, chance)| chance * (score - mean).powi(2)).sum();
        [mean, variance.max(f64::EPSILON)]
    }

    /// Fisher's information on the linear predictor.
    fn information(&self, given: Given) -> f64 {
        let chances = self.probabilities(given).into_iter().enumerate();
        chances.map(|(k, chance)| chance * self.derivatives(given, k as f64).first[0].powi(2)).sum()
    }
}

/// The constraints, coordinates and prior of an item's thresholds.
///
/// The threshold at the position `pivot` sets where they all lie. Each of the others has an
/// unconstrained coordinate that does not change when they all move together.
pub(crate) trait Thresholds: Debug + Sync {
    /// `margin` is how far they must be from breaking their constraints.
    fn are_valid(&self, values: &[f64], margin: f64) -> bool;

    /// Writes the coordinates, but for that of the pivot.
    fn coordinates(&self, values: &[f64], pivot: usize, point: &mut [f64]);

    /// Writes the thresholds around the pivot, which `values` has already.
    fn values(&self, point: &[f64], pivot: usize, values: &mut [f64]);

    /// Turns a gradient in the thresholds into one in their coordinates and in the pivot.
    fn pull_back(&self, values: &[f64], pivot: usize, gradient: &mut [f64]);

    /// One coordinate's part of the log Jacobian, and its derivative.
    fn log_jacobian(&self, coordinate: f64) -> (f64, f64);

    /// About the prior's curvature in a coordinate.
    fn prior_precision(&self, prior: Normal) -> f64;

    /// Where maximum likelihood stops a coordinate that runs off.
    fn limits(&self) -> (f64, f64);

    /// The log prior of a threshold's distance from the mean of them all, and its derivative.
    fn log_prior(&self, distance: f64, prior: Normal) -> (f64, f64) {
        let variance = prior.variance();
        (-0.5 * distance * distance / variance, -distance / variance)
    }

    /// What the constraints add to the log density of so many independent normal thresholds.
    fn log_normaliser(&self, count: usize) -> f64;

    /// Keeps every probability as it is when the linear predictor rises by `amount`.
    fn shift(&self, values: &mut [f64], amount: f64) {
        values.iter_mut().for_each(|value| *value += amount);
    }
}

/// The range, coordinate and prior of the parameter that follows the thresholds.
pub(crate) trait Extra: Debug + Sync {
    fn role(&self) -> &'static str;

    /// Whether a caller may fix it at this value.
    fn is_valid(&self, value: f64) -> bool;

    /// Whether the single-precision kernels can hold this value.
    fn is_representable(&self, value: f64) -> bool;

    fn coordinate(&self, value: f64) -> f64;

    fn value(&self, coordinate: f64) -> f64;

    /// Turns a derivative in the value into one in its coordinate.
    fn pull_back(&self, value: f64, derivative: f64) -> f64;

    /// With its derivative in the coordinate.
    fn log_jacobian(&self, value: f64, coordinate: f64) -> (f64, f64);

    /// Less [`Self::log_normaliser`], and with its derivative in the value.
    fn log_prior(&self, value: f64, priors: &Priors) -> (f64, f64);

    fn log_normaliser(&self, priors: &Priors) -> f64;

    /// About the prior's curvature in the coordinate.
    fn prior_precision(&self, priors: &Priors) -> f64;

    /// Where maximum likelihood stops the coordinate if it runs off.
    fn limits(&self) -> (f64, f64);

    /// `scatter` is a random factor near one.
    fn start(&self, scatter: f64) -> f64;
}

impl Family {
    pub fn is_binary(&self) -> bool {
        self.scores == Scores::Binary
    }

    pub fn is_continuous(&self) -> bool {
        self.scores == Scores::Continuous
    }

    pub fn has_extra(&self) -> bool {
        self.extra.is_some()
    }

    pub fn categories(&self) -> RangeInclusive<usize> {
        2..=if self.scores == Scores::Ordinal { 256 } else { 2 }
    }

    /// `parameters` are those after the loadings.
    pub fn given<'a>(&self, parameters: &'a [f64], eta: f64) -> Given<'a> {
        let (thresholds, extra) =
            parameters.split_at(parameters.len() - usize::from(self.has_extra()));
        let extra = extra.first().copied().unwrap_or(0.0);
        Given { link: self.link, eta, thresholds, extra, weight: 1.0 }
    }

    /// Keeps every probability as it is when the trait of a loading is divided by `unit`.
    pub(crate) fn stretch(&self, loading: &mut f64, unit: f64) {
        *loading *= unit;
    }
}

impl Kernel {
    pub fn has_extra(self) -> bool {
        matches!(self, Self::Guessing(_) | Self::Normal)
    }

    pub fn is_binary(self) -> bool {
        matches!(self, Self::Binary(_) | Self::Guessing(_))
    }
}
