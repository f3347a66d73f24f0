//! The standard normal distribution on the log scale, in double precision and far into its tails.

use statrs::consts::LN_SQRT_2PI;
use statrs::distribution::{ContinuousCDF, Normal};
use statrs::function::erf::erfc;
use std::f64::consts::SQRT_2;

pub fn log_pdf(x: f64) -> f64 {
    -0.5 * x * x - LN_SQRT_2PI
}

pub fn log_cdf(x: f64) -> f64 {
    if x > 0.0 {
        (-0.5 * erfc(x / SQRT_2)).ln_1p()
    } else if x > -FAR_TAIL {
        (0.5 * erfc(-x / SQRT_2)).ln()
    } else {
        log_pdf(x) - far_hazard(-x).ln()
    }
}

pub fn quantile(share: f64) -> f64 {
    Normal::standard().inverse_cdf(share)
}

/// Beyond this many SDs `erfc` nears underflow, and a short continued fraction is exact.
const FAR_TAIL: f64 = 20.0;

/// phi(x) / Phi(-x) for large x, by Laplace's continued fraction.
fn far_hazard(x: f64) -> f64 {
    (1..=8).rev().fold(x, |rest, k| x + f64::from(k) / rest)
}

/// The derivative of `log_cdf`.
pub fn log_cdf_slope(x: f64) -> f64 {
    if x > -FAR_TAIL {
        (log_pdf(x) - log_cdf(x)).exp()
    } else {
        far_hazard(-x)
    }
}

/// log(Phi(upper) - Phi(lower)); either end may be infinite.
pub fn log_interval(lower: f64, upper: f64) -> f64 {
    // Phi is known to full relative precision only on the left, so reflect the interval there.
    let (low, high) = (lower.min(-upper), upper.min(-lower));
    let log_high = log_cdf(high);
    if low == f64::NEG_INFINITY {
        return log_high;
    }
    let (width, middle) = (high - low, 0.5 * (high + low));
    if width * (1.0 + middle.abs()) < 1e-4 {
        return log_pdf(middle) + width.ln();
    }
    log_high + (-(log_cdf(low) - log_high).exp_m1()).ln()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn far_tail_matches_r() {
        // pnorm(x, log.p = TRUE)
        assert!((log_cdf(-40.0) + 804.608_442_013_753_8).abs() < 1e-9);
        assert!((log_cdf(-20.0) + 203.917_155_371_097_3).abs() < 1e-9);
        assert!((log_cdf(-1.0) + 1.841_021_645_009_264).abs() < 1e-9);
    }

    #[test]
    fn categories_sum_to_one() {
        let cuts = [f64::NEG_INFINITY, -1.0, 0.3, 0.300_01, 2.0, f64::INFINITY];
        for eta in [-30.0, -2.0, 0.0, 0.3, 4.0, 30.0] {
            let total: f64 =
                cuts.windows(2).map(|cut| log_interval(eta - cut[1], eta - cut[0]).exp()).sum();
            assert!((total - 1.0).abs() < 1e-9, "{eta}: {total}");
        }
    }
}
