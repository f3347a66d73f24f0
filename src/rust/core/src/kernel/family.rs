//! The log-probability of a row of responses and its derivatives, for each family of items.

use super::{logit, probit, Isa, Lanes};
use crate::model::Link;

/// A row's terms. `first` and `second` are the first and minus the second derivative in the
/// linear predictor; `second` is never negative.
///
/// For a graded item, `up` is the derivative in the distance above the category's floor, and
/// `down` in the distance below its ceiling. For the others, `up` is `first`, and `down` is the
/// derivative in the chance of a guess or in the error SD.
#[derive(Clone, Copy)]
pub struct Terms<S: Isa> {
    pub log_p: Lanes<S>,
    pub up: Lanes<S>,
    pub down: Lanes<S>,
    pub first: Lanes<S>,
    pub second: Lanes<S>,
}

/// `x` is the linear predictor less the threshold, and `sign` is 1 for right and -1 for wrong. An
/// idle lane has the sign zero. It adds log(1/2), which cancels in every ratio.
#[inline(always)]
pub fn binary<S: Isa>(link: Link, x: Lanes<S>, sign: Lanes<S>) -> Terms<S> {
    let (log_p, hazard) = match link {
        Link::Probit => probit::log_cdf(x * sign),
        Link::Logit => logit::log_cdf(x * sign),
    };
    let first = hazard * sign;
    let second = match link {
        Link::Probit => first * (first + x),
        Link::Logit => first * (sign - first),
    };
    Terms { log_p, up: first, down: first, first, second }
}

/// `second` leaves out the part that can be negative.
#[inline(always)]
pub fn guessing<S: Isa>(link: Link, x: Lanes<S>, sign: Lanes<S>, chance: Lanes<S>) -> Terms<S> {
    let (zero, one) = (x.fill(0.0), x.fill(1.0));
    let plain = binary(link, x, sign);
    let (right, answered) = (zero.below(sign), zero.below(sign.abs()));
    let (known, unlucky) = (plain.log_p.exp(), one - chance);
    let p = right.select(unlucky.mul_add(known, chance), unlucky);
    let inverse = one / p;
    // The chance that the answer was no guess.
    let share = right.select(unlucky * known * inverse, one);
    let first = share * plain.first;
    Terms {
        log_p: answered & (p.ln() + right.select(zero, plain.log_p)),
        up: first,
        down: answered & (right.select(one - known, sign) * inverse),
        first,
        second: share * plain.second,
    }
}

#[inline(always)]
pub fn graded<S: Isa>(link: Link, eta: Lanes<S>, floor: Lanes<S>, ceiling: Lanes<S>) -> Terms<S> {
    let (lower, upper) = (eta - ceiling, eta - floor);
    match link {
        Link::Probit => {
            let interval = probit::log_interval(lower, upper);
            let (up, down) = (interval.at_upper, interval.at_lower);
            let first = up - down;
            let second = first.mul_add(first, upper * up - lower * down);
            Terms { log_p: interval.log_p, up, down, first, second }
        }
        Link::Logit => {
            let (log_above, below) = logit::log_cdf(upper);
            let (log_below, above) = logit::log_cdf(lower ^ -0.0);
            let (log_width, in_width) = logit::log_width_factor(ceiling - floor);
            Terms {
                log_p: log_above + log_below + log_width,
                up: below + in_width,
                down: above + in_width,
                first: below - above,
                second: below - below * below + (above - above * above),
            }
        }
    }
}

/// `residual` is the value less its mean. `weight` multiplies the precision, and is zero in an
/// idle lane.
#[inline(always)]
pub fn normal<S: Isa>(residual: Lanes<S>, weight: Lanes<S>, sd: f32) -> Terms<S> {
    const LOG_SQRT_TAU: f32 = 0.918_938_5;
    let answered = weight.fill(0.0).below(weight);
    let second = weight * (1.0 / (sd * sd));
    let first = second * residual;
    let square = first * residual;
    let log_precision = answered.select(second, weight.fill(1.0)).ln();
    Terms {
        log_p: answered & (log_precision - square).affine(0.5, -LOG_SQRT_TAU),
        up: first,
        down: answered & ((square - 1.0) * (1.0 / sd)),
        first,
        second,
    }
}
