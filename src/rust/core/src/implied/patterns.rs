//! The patterns of scores over which expectations are taken: all of a block's, or a weighted few.
//!
//! Patterns grow by one response at a time. Where there are too many, the likely ones stay and the
//! others are sampled systematically, in the order of what they say of the trait (Fearnhead and
//! Clifford 2003). No random numbers are used.

use super::block::{Pattern, Table};
use crate::math::Short;
use smallvec::SmallVec;

type Outcomes = SmallVec<[u16; 16]>;

/// Each pattern, with the number of patterns that it stands for.
pub(super) struct Patterns(Vec<(Outcomes, f64)>);

/// A pattern of the first responses. Its chance and the derivative of that in the trait are by node.
struct Partial {
    outcomes: Outcomes,
    count: f64,
    chances: Short,
    derivatives: Short,
}

impl Partial {
    fn extended(&self, table: &Table, outcome: usize) -> Self {
        let nodes = self.chances.iter().zip(&self.derivatives);
        let (chances, derivatives) = nodes
            .zip(table.at_nodes(self.outcomes.len(), outcome))
            .map(|((chance, derivative), (own, slope))| {
                (chance * own, (derivative + chance * slope) * own)
            })
            .unzip();
        let outcomes = self.outcomes.iter().copied().chain([outcome as u16]).collect();
        Self { outcomes, count: self.count, chances, derivatives }
    }
}

/// The share below which patterns are sampled, such that about `most` are kept.
fn least_share(shares: impl Iterator<Item = f64>, most: usize) -> f64 {
    let mut shares: Vec<f64> = shares.collect();
    shares.sort_unstable_by(f64::total_cmp);
    let (mut sum, mut least) = (0.0, 0.0);
    for (k, &share) in shares.iter().enumerate() {
        sum += share;
        let places = (most + k + 1).saturating_sub(shares.len());
        if places > 0 && share * places as f64 <= sum {
            least = sum / places as f64;
        }
    }
    least
}

fn thinned(partials: Vec<Partial>, most: usize) -> Vec<Partial> {
    let with_keys = |partial: Partial| {
        let chance: f64 = partial.chances.iter().sum();
        (partial.derivatives.iter().sum::<f64>() / chance, chance * partial.count, partial)
    };
    let mut all: Vec<_> = partials.into_iter().map(with_keys).filter(|x| x.1 > 0.0).collect();
    all.sort_by(|x, y| x.0.total_cmp(&y.0));
    let least = least_share(all.iter().map(|x| x.1), most);
    let mut passed = 0.5 * least;
    let keep = |(_, share, mut partial): (f64, f64, Partial)| {
        if share < least {
            passed += share;
            if passed < least {
                return None;
            }
            passed -= least;
            partial.count *= least / share;
        }
        Some(partial)
    };
    all.into_iter().filter_map(keep).collect()
}

impl Patterns {
    pub(super) fn likely(table: &Table, most: usize) -> Self {
        let counts = || (0..table.responses()).map(|k| table.outcomes(k).len());
        if counts().fold(1_usize, usize::saturating_mul) <= most {
            return Self::all(counts());
        }
        let (chances, outcomes) = (table.weights.clone(), Outcomes::new());
        let derivatives = Short::from_elem(0.0, chances.len());
        let mut partials = vec![Partial { outcomes, count: 1.0, chances, derivatives }];
        for count in counts() {
            let longer = partials.iter().flat_map(|x| (0..count).map(|k| x.extended(table, k)));
            partials = longer.collect();
            if partials.len() > most {
                partials = thinned(partials, most);
            }
        }
        Self(partials.into_iter().map(|partial| (partial.outcomes, partial.count)).collect())
    }

    fn all(counts: impl Iterator<Item = usize>) -> Self {
        let extend = |shorter: Vec<(Outcomes, f64)>, count: usize| {
            let with =
                |x: &Outcomes, k: usize| (x.iter().copied().chain([k as u16]).collect(), 1.0);
            shorter.iter().flat_map(|(x, _)| (0..count).map(move |k| with(x, k))).collect()
        };
        Self(counts.fold(vec![(Outcomes::new(), 1.0)], extend))
    }

    /// The patterns that can occur, each with the share of all outcomes that it stands for.
    pub(super) fn evaluate(&self, table: &Table) -> Vec<(f64, Pattern)> {
        let of_pattern = |(outcomes, count): &(Outcomes, f64)| {
            let pattern = table.pattern(outcomes);
            (count * pattern.log_density.exp(), pattern)
        };
        let mut all: Vec<_> = self.0.iter().map(of_pattern).filter(|x| x.0 > 0.0).collect();
        let total: f64 = all.iter().map(|x| x.0).sum();
        all.iter_mut().for_each(|x| x.0 /= total);
        all
    }
}
