//! The responses that share one normal effect, and their joint density on a grid of its values.

use crate::family::{Family, Given, Sharpness};
use crate::math::{normal, Short};

/// How far the grid reaches, in SDs of the effect.
const REACH: f64 = 6.5;
const MOST_NODES: f64 = 401.0;
/// A continuous response is represented by at most this many values.
const MOST_VALUES: f64 = 61.0;

#[derive(Debug, Clone)]
pub struct Response<'a> {
    /// Responses to one item have the same number here, and the same parameters.
    pub item: usize,
    pub family: Family,
    /// Its linear predictor is that of an effect of zero.
    pub given: Given<'a>,
    /// What one SD of the effect adds to the linear predictor.
    pub spread: f64,
    /// The same for a unit of each trait.
    pub slopes: Short,
    pub score: f64,
}

/// The responses of one unit that share an effect, or one response that shares none.
pub type Block<'a> = [Response<'a>];

impl Response<'_> {
    /// The scores that it could have, and the width that each stands for.
    fn possible(&self) -> (Short, f64) {
        if !self.family.is_continuous() {
            return ((0..=self.given.thresholds.len()).map(|k| k as f64).collect(), 1.0);
        }
        let [mean, variance] = self.family.distribution.moments(self.given);
        let reach = REACH * (variance + self.spread * self.spread).sqrt();
        let step = variance.sqrt().max(2.0 * reach / (MOST_VALUES - 1.0));
        let half = (reach / step).ceil() as i32;
        ((-half..=half).map(|k| mean + step * f64::from(k)).collect(), step)
    }
}

/// One score of one response, at each node.
struct Row {
    /// The largest log density, by which `densities` are divided.
    log_scale: f64,
    densities: Short,
    /// The first and minus the second derivative of the log density in the linear predictor.
    first: Short,
    second: Short,
}

/// Some scores of each of a block's responses, at the nodes of the trapezoid rule.
pub(super) struct Table<'a> {
    block: &'a Block<'a>,
    nodes: Short,
    pub(super) weights: Short,
    /// By response: its scores, and the width that each stands for.
    scores: Vec<(Short, f64)>,
    rows: Vec<Vec<Row>>,
}

/// Of one score for each response, with the effect integrated out.
pub(super) struct Pattern {
    pub log_density: f64,
    /// The derivatives of that in the traits.
    pub slopes: Short,
    /// The density's second derivative in the first trait, divided by the density.
    pub bend: f64,
}

fn nodes_of(block: &Block) -> Short {
    if block.iter().all(|response| response.spread == 0.0) {
        return Short::from_elem(0.0, 1);
    }
    let sharpness = |x: &Response| x.family.distribution.sharpness(x.given).along(x.spread);
    let spacing = block.iter().map(sharpness).fold(Sharpness::NORMAL, Sharpness::times).spacing();
    let half = (REACH / spacing).ceil().min(0.5 * (MOST_NODES - 1.0));
    (-half as i32..=half as i32).map(|k| REACH * f64::from(k) / half).collect()
}

impl<'a> Table<'a> {
    fn new(block: &'a Block<'a>, nodes: Short, scores: Vec<(Short, f64)>) -> Self {
        let mut weights: Short = nodes.iter().map(|&x| normal::log_pdf(x).exp()).collect();
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        let row = |response: &Response, score: f64| {
            let (mut logs, mut first, mut second) = (Short::new(), Short::new(), Short::new());
            for node in &nodes {
                let eta = response.given.eta + response.spread * node;
                let given = Given { eta, ..response.given };
                let derivatives = response.family.distribution.derivatives(given, score);
                logs.push(response.family.distribution.log_density(given, score));
                first.push(derivatives.first[0]);
                second.push(derivatives.second[0]);
            }
            let log_scale = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            let densities = logs.iter().map(|x| (x - log_scale).exp()).collect();
            Row { log_scale, densities, first, second }
        };
        let of_response = |(response, (scores, _)): (&Response, &(Short, f64))| {
            scores.iter().map(|&score| row(response, score)).collect()
        };
        let rows = block.iter().zip(&scores).map(of_response).collect();
        Self { block, nodes, weights, scores, rows }
    }

    pub(super) fn of_possible(block: &'a Block<'a>) -> Self {
        Self::new(block, nodes_of(block), block.iter().map(Response::possible).collect())
    }

    /// The same nodes and scores, for the same responses under other parameters.
    pub(super) fn for_version<'b>(&self, block: &'b Block<'b>) -> Table<'b> {
        Table::new(block, self.nodes.clone(), self.scores.clone())
    }

    /// The pattern of the scores that were given.
    pub(super) fn observed(block: &Block) -> Pattern {
        let scores = block.iter().map(|x| (Short::from_elem(x.score, 1), 1.0)).collect();
        Table::new(block, nodes_of(block), scores).pattern(&vec![0; block.len()])
    }

    pub(super) fn responses(&self) -> usize {
        self.block.len()
    }

    pub(super) fn outcomes(&self, response: usize) -> &[f64] {
        &self.scores[response].0
    }

    /// The chance of one of a response's scores at each node, and the derivative of its log in the
    /// first trait.
    pub(super) fn at_nodes(
        &self,
        response: usize,
        outcome: usize,
    ) -> impl Iterator<Item = (f64, f64)> + '_ {
        let (row, slope) = (&self.rows[response][outcome], self.block[response].slopes[0]);
        let scale = row.log_scale.exp() * self.scores[response].1;
        row.densities.iter().zip(&row.first).map(move |(x, first)| (scale * x, slope * first))
    }

    /// `outcomes` has each response's position among its scores.
    pub(super) fn pattern(&self, outcomes: &[u16]) -> Pattern {
        let rows = || self.rows.iter().zip(outcomes).map(|(rows, &k)| &rows[usize::from(k)]);
        let (mut shares, mut log_density) = (self.weights.clone(), 0.0);
        for row in rows() {
            shares.iter_mut().zip(&row.densities).for_each(|(share, x)| *share *= x);
            log_density += row.log_scale;
        }
        let total: f64 = shares.iter().sum();
        let mean = |x: &[f64]| shares.iter().zip(x).map(|(w, x)| w * x).sum::<f64>() / total;
        let mut slopes = Short::from_elem(0.0, self.block[0].slopes.len());
        let (mut along, mut bend) = (Short::from_elem(0.0, shares.len()), 0.0);
        for (row, response) in rows().zip(self.block) {
            let (first, slope) = (mean(&row.first), response.slopes[0]);
            slopes.iter_mut().zip(&response.slopes).for_each(|(x, own)| *x += own * first);
            along.iter_mut().zip(&row.first).for_each(|(x, own)| *x += slope * own);
            bend -= slope * slope * mean(&row.second);
        }
        along.iter_mut().for_each(|x| *x *= *x);
        Pattern { log_density: log_density + total.ln(), slopes, bend: bend + mean(&along) }
    }
}
