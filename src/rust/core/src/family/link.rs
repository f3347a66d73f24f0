//! The distribution of the noise that is added to an item's linear predictor.

use crate::error::{Error, Result};
use crate::math::normal;
use crate::priors::{Normal, Priors};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Link {
    Probit,
    Logit,
}

fn log_logistic(x: f64) -> f64 {
    x.min(0.0) - (-x.abs()).exp().ln_1p()
}

impl Link {
    pub fn named(name: &str) -> Result<Self> {
        match name {
            "probit" => Ok(Self::Probit),
            "logit" => Ok(Self::Logit),
            _ => Err(Error::new(format!("there is no link \"{name}\""))),
        }
    }

    /// About how many times larger an item's parameters are than under the probit link.
    pub fn scale(self) -> f64 {
        match self {
            Self::Probit => 1.0,
            Self::Logit => 1.7,
        }
    }

    pub(crate) fn threshold_prior(self, priors: &Priors) -> Normal {
        match self {
            Self::Probit => priors.threshold,
            Self::Logit => priors.logit_threshold,
        }
    }

    /// The log of the chance that the noise lies between two ends, which may be infinite.
    pub(super) fn log_interval(self, lower: f64, upper: f64) -> f64 {
        match self {
            Self::Probit => normal::log_interval(lower, upper),
            Self::Logit => {
                log_logistic(upper) + log_logistic(-lower) + (-(lower - upper).exp_m1()).ln()
            }
        }
    }

    /// The noise's log density, and minus the derivative of that.
    pub(super) fn log_density(self, x: f64) -> (f64, f64) {
        match self {
            Self::Probit => (normal::log_pdf(x), x),
            Self::Logit => (log_logistic(x) + log_logistic(-x), (0.5 * x).tanh()),
        }
    }

    /// The standard normal value with the same tail probability as this value of the noise.
    pub(super) fn normal_equivalent(self, x: f64) -> f64 {
        match self {
            Self::Logit if x.is_finite() => {
                -x.signum() * normal::quantile(log_logistic(-x.abs()).exp().max(f64::MIN_POSITIVE))
            }
            _ => x,
        }
    }
}
