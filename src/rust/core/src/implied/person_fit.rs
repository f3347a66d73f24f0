//! How unlikely one person's responses are, whatever that person's traits (Snijders 2001).

use super::block::{Block, Pattern, Table};
use super::patterns::Patterns;
use crate::math::gaussian::Precision;
use ndarray::Array2;

/// The statistic is averaged over many states, so each needs fewer patterns than an information.
const SAMPLE: usize = 64;

/// Of the log density l of a person's responses, take the part that is uncorrelated with its
/// derivatives s in the traits: `l - E l - k . s`. Returns its observed value, its variance and its
/// third moment, and the variance of l.
pub fn person_fit(blocks: &[&Block]) -> [f64; 4] {
    let traits = blocks.first().map_or(0, |block| block[0].slopes.len());
    let (mut products, mut weights) = (Array2::<f64>::zeros((traits, traits)), vec![0.0; traits]);
    let (mut possible, mut of_log) = (Vec::with_capacity(blocks.len()), 0.0);
    for block in blocks {
        let table = Table::of_possible(block);
        let mut outcomes = Patterns::new(&table, SAMPLE).evaluate(&table);
        let centre: f64 = outcomes.iter().map(|(chance, x)| chance * x.log_density).sum();
        for (chance, pattern) in &mut outcomes {
            pattern.log_density -= centre;
            of_log += *chance * pattern.log_density.powi(2);
            for (row, slope) in pattern.slopes.iter().enumerate().filter(|(_, &x)| x != 0.0) {
                weights[row] += *chance * pattern.log_density * slope;
                (0..=row).for_each(|k| products[[row, k]] += *chance * slope * pattern.slopes[k]);
            }
        }
        possible.push((centre, outcomes));
    }
    // A person may have fewer responses than traits.
    products.diag_mut().mapv_inplace(|x| x * (1.0 + 1e-11) + 1e-300);
    let Some(precision) = Precision::of(&products) else { return [f64::NAN; 4] };
    precision.whiten(&mut weights);
    precision.colour(&mut weights);
    let rest = |pattern: &Pattern| {
        pattern.log_density - pattern.slopes.iter().zip(&weights).map(|(s, k)| s * k).sum::<f64>()
    };
    let (mut value, mut second, mut third) = (0.0, 0.0, 0.0);
    for (block, (centre, outcomes)) in blocks.iter().zip(possible) {
        value += rest(&Table::observed(block)) - centre;
        for (chance, x) in outcomes.iter().map(|(chance, pattern)| (chance, rest(pattern))) {
            second += chance * x * x;
            third += chance * x * x * x;
        }
    }
    [value, second, third, of_log]
}
