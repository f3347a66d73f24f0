//! Rank-normalised split R-hat, and bulk and tail effective sample sizes, as Vehtari and others
//! (2021) define them. R's posterior package gives the same numbers, but far more slowly.

use crate::error::require;
use crate::math::dot;
use crate::math::threads::with_pool;
use crate::Result;
use rayon::prelude::*;
use statrs::distribution::{ContinuousCDF, Normal};

/// The tail's effective sample size is the least of those for these quantiles.
const TAILS: [f64; 2] = [0.05, 0.95];

/// R-hat, the bulk ESS and the tail ESS of each parameter, whose draws follow each other chain by
/// chain. A number that is not defined, as for a constant, is NaN.
pub fn diagnose(
    draws: &[f64],
    length: usize,
    chains: usize,
    threads: usize,
) -> Result<Vec<[f64; 3]>> {
    let each = length * chains;
    require(each > 0 && draws.len() % each == 0, "the draws do not fill their chains")?;
    let count = length / 2 * 2 * chains;
    let scores: Vec<f64> = (1..=count).map(|rank| normal_score(rank as f64, count)).collect();
    let of_parameter = |series: &[f64]| diagnose_one(series, length, &scores);
    let threads = threads.min(draws.len() / each);
    if threads <= 1 {
        return Ok(draws.chunks(each).map(of_parameter).collect());
    }
    with_pool(threads, || draws.par_chunks(each).with_max_len(1).map(of_parameter).collect())
}

/// The effective sample size of each parameter's mean. The draws are as for [`diagnose`].
pub fn effective_sizes(draws: &[f64], length: usize, chains: usize) -> Result<Vec<f64>> {
    let (each, half) = (length * chains, length / 2);
    require(each > 0 && draws.len() % each == 0, "the draws do not fill their chains")?;
    let of_parameter = |series: &[f64]| {
        if length < 4 || !series.iter().all(|x| x.is_finite()) {
            return f64::NAN;
        }
        let halves =
            series.chunks(length).flat_map(|chain| [&chain[..half], &chain[length - half..]]);
        Chains::new(halves.flatten().copied().collect(), half).effective_size()
    };
    Ok(draws.chunks(each).map(of_parameter).collect())
}

fn normal_score(rank: f64, count: usize) -> f64 {
    Normal::standard().inverse_cdf((rank - 0.375) / (count as f64 + 0.25))
}

/// `scores` has the normal score of each whole rank.
fn diagnose_one(draws: &[f64], length: usize, scores: &[f64]) -> [f64; 3] {
    if length < 4 || !draws.iter().all(|x| x.is_finite()) {
        return [f64::NAN; 3];
    }
    let mut sorted: Vec<(f64, usize)> = draws.iter().copied().zip(0..).collect();
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (median, tails) = (quantile(&sorted, 0.5), TAILS.map(|share| quantile(&sorted, share)));

    // Each half of a chain counts as a chain, which leaves out the middle draw of an odd number.
    let half = length / 2;
    if length % 2 == 1 {
        sorted.retain(|&(_, place)| place % length != half);
        sorted.iter_mut().for_each(|(_, place)| *place -= (*place + half) / length);
    }
    let halves = |value: &dyn Fn(&mut [f64])| {
        let mut values = vec![0.0; sorted.len()];
        value(&mut values);
        Chains::new(values, half)
    };
    let bulk = halves(&|out| write_scores(&sorted, scores, out));
    let [lower, upper] = tails.map(|tail| {
        let under = || sorted.iter().take_while(|&&(x, _)| x <= tail);
        halves(&|out| under().for_each(|&(_, place)| out[place] = 1.0)).effective_size()
    });
    let mut distances: Vec<_> = sorted.iter().map(|&(x, k)| ((x - median).abs(), k)).collect();
    // This sort finds the two runs that are in order already.
    distances.sort_by(|a, b| a.0.total_cmp(&b.0));
    let folded = halves(&|out| write_scores(&distances, scores, out));
    let both = |x: f64, y: f64, pick: fn(f64, f64) -> f64| {
        if x.is_nan() || y.is_nan() {
            f64::NAN
        } else {
            pick(x, y)
        }
    };
    [
        both(bulk.rhat(), folded.rhat(), f64::max),
        bulk.effective_size(),
        both(lower, upper, f64::min),
    ]
}

/// By linear interpolation between order statistics.
fn quantile(sorted: &[(f64, usize)], share: f64) -> f64 {
    let rank = 1.0 + (sorted.len() - 1) as f64 * share;
    let [below, above] = [rank.floor(), rank.ceil()].map(|rank| sorted[rank as usize - 1].0);
    if below == above {
        below
    } else {
        (1.0 - rank.fract()) * below + rank.fract() * above
    }
}

/// Puts each value's normal score in its place. Ties share the mean of their ranks.
fn write_scores(sorted: &[(f64, usize)], scores: &[f64], out: &mut [f64]) {
    let mut first = 0;
    while let Some(&(value, _)) = sorted.get(first) {
        let ties = sorted[first..].iter().take_while(|other| other.0 == value).count();
        let score = match ties {
            1 => scores[first],
            _ => normal_score(first as f64 + 0.5 * (ties + 1) as f64, sorted.len()),
        };
        sorted[first..first + ties].iter().for_each(|&(_, place)| out[place] = score);
        first += ties;
    }
}

/// Two or more chains of one length.
struct Chains {
    /// Each less its own mean.
    centred: Vec<f64>,
    length: usize,
    /// The mean of the chains' variances; NaN if all values are the same.
    within: f64,
    /// The variance of the chains' means.
    between: f64,
}

impl Chains {
    fn new(mut values: Vec<f64>, length: usize) -> Self {
        let centre = |values: &mut [f64]| {
            let mean = values.iter().sum::<f64>() / values.len() as f64;
            values.iter_mut().for_each(|value| *value -= mean);
            mean
        };
        let varies = values.iter().any(|&value| value != values[0]);
        let mut means: Vec<f64> = values.chunks_mut(length).map(centre).collect();
        centre(&mut means);
        let within = dot(&values, &values) / (values.len() - means.len()) as f64;
        let between = dot(&means, &means) / (means.len() - 1) as f64;
        Self { centred: values, length, within: if varies { within } else { f64::NAN }, between }
    }

    /// The estimate of the posterior variance from all chains.
    fn variance(&self) -> f64 {
        self.within * (1.0 - 1.0 / self.length as f64) + self.between
    }

    fn rhat(&self) -> f64 {
        (self.variance() / self.within).sqrt()
    }

    fn correlation(&self, lag: usize) -> f64 {
        let products = self.centred.chunks(self.length).map(|chain| dot(&chain[lag..], chain));
        1.0 - (self.within - products.sum::<f64>() / self.centred.len() as f64) / self.variance()
    }

    /// By Geyer's (1992) initial monotone sequence: the correlations are added in pairs for as long
    /// as those are positive, and none counts for more than the one before.
    fn effective_size(&self) -> f64 {
        if self.length < 3 || self.within.is_nan() {
            return f64::NAN;
        }
        let (mut lag, mut even, mut pair) = (0, 1.0, 1.0 + self.correlation(1));
        let (mut total, mut least) = (0.0, f64::INFINITY);
        while lag + 5 < self.length && pair > 0.0 {
            least = least.min(pair);
            total += least;
            lag += 2;
            even = self.correlation(lag);
            pair = even + self.correlation(lag + 1);
        }
        // The last even lag steadies the estimate for antithetic chains.
        let last = if pair >= 0.0 { even } else { even.max(0.0) };
        let time = if lag == 0 { 2.0 } else { 2.0 * total - 1.0 + last };
        let count = self.centred.len() as f64;
        count / time.max(1.0 / count.log10())
    }
}
