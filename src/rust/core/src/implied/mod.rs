//! What the model says of the responses given the traits alone. An effect of a single person, such
//! as a testlet's, is integrated out of the responses that share it, all together.

mod block;
mod patterns;
mod person_fit;
mod warm;

pub use block::{Block, Response};
pub use person_fit::person_fit;
pub use warm::warm_estimates;

use block::Table;
use patterns::Patterns;

/// A block with more patterns of scores than this is represented by so many.
const MOST_PATTERNS: usize = 256;

/// Fisher's information on the first trait, for one block under several values of the parameters.
/// All use the patterns of the first, so the results change smoothly with the parameters.
pub fn information(versions: &[&Block]) -> Vec<f64> {
    let Some(first) = versions.first() else { return Vec::new() };
    let reference = Table::of_possible(first);
    let patterns = Patterns::likely(&reference, MOST_PATTERNS);
    let of_version = |block: &&Block| {
        let outcomes = patterns.evaluate(&reference.for_version(block));
        outcomes.iter().map(|(chance, pattern)| chance * pattern.slopes[0].powi(2)).sum()
    };
    versions.iter().map(of_version).collect()
}

/// The chance of each category of one response.
pub fn chances(response: &Response) -> Vec<f64> {
    let table = Table::of_possible(std::slice::from_ref(response));
    (0..table.outcomes(0).len()).map(|k| table.pattern(&[k as u16]).log_density.exp()).collect()
}
