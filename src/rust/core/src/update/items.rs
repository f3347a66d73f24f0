//! Each item's discrimination and thresholds as one block, by Metropolis-Hastings.
//!
//! The proposal is a Newton step from the exact gradient. Its curvature is measured in warm-up,
//! by differences of that gradient, and then held; so the kernels sum no second derivatives.

use super::item_proposal::{Coordinates, Proposal};
use super::{ItemPass, ItemPopulation, Phase, Rescale, Sweep};
use crate::kernel::Pack;
use crate::math::gaussian::Precision;
use crate::math::random::{log_uniform, Random};
use crate::math::triangle;
use crate::model::Item;
use crate::Model;

const CORRELATION_RANGE: (f64, f64) = (-0.6, 0.95);
const TARGET_ACCEPTANCE: f64 = 0.75;

/// The step in each coordinate over which the gradient is differenced.
const DIFFERENCE: f64 = 0.01;

#[derive(Debug, Clone)]
pub struct ItemTuning {
    /// The lower triangle of each item's likelihood curvature, in its [`Coordinates`].
    pub curvature: Vec<Vec<f64>>,
    pub correlation: Vec<f64>,
}

impl ItemTuning {
    pub fn new(model: &Model) -> Self {
        Self {
            curvature: model
                .items
                .iter()
                .map(|item| vec![0.0; triangle(item.categories, 0)])
                .collect(),
            correlation: vec![0.0; model.items.count()],
        }
    }
}

/// Work space that lasts from sweep to sweep but carries nothing over.
#[derive(Debug, Clone)]
pub struct ItemUpdate {
    pub pass: ItemPass,
    anchors: Vec<usize>,
    precisions: Vec<Precision>,
}

/// What the items are conditioned on.
#[derive(Clone, Copy)]
pub struct Given<'a> {
    pub theta: &'a [Pack],
    /// The map that standardises `theta`.
    pub frame: Rescale,
    pub population: &'a ItemPopulation,
    /// The items' sums at their current parameters.
    pub sums: &'a [f64],
}

impl ItemUpdate {
    pub fn new(model: &Model) -> Self {
        Self {
            pass: ItemPass::new(model),
            anchors: model.items.iter().map(Coordinates::anchor_of).collect(),
            precisions: vec![Precision::default(); model.items.count()],
        }
    }

    fn coordinates(&self, item: &Item, frame: Rescale) -> Coordinates {
        Coordinates { frame, anchor: self.anchors[item.index] }
    }

    /// Moves the held curvature toward that at the current parameters, by the share `weight`.
    pub fn measure_curvature(
        &mut self,
        sweep: Sweep,
        given: Given,
        parameters: &[f64],
        tuning: &mut ItemTuning,
        weight: f64,
    ) {
        let items = &sweep.model.items;
        tuning.curvature.iter_mut().flatten().for_each(|entry| *entry *= 1.0 - weight);
        let mut point = vec![0.0; parameters.len()];
        for column in 0..items.iter().map(|item| item.categories).max().unwrap_or(0) {
            let reached = || items.iter().filter(|item| column < item.categories);
            let mut moved = parameters.to_vec();
            for item in reached() {
                let (coordinates, point) =
                    (self.coordinates(item, given.frame), &mut point[item.parameters()]);
                coordinates.of(&parameters[item.parameters()], point);
                point[column] += DIFFERENCE;
                coordinates.parameters(point, &mut moved[item.parameters()]);
            }
            let sums = self.pass.evaluate(sweep, &moved, given.theta);
            for item in reached() {
                let (before, after) = (&given.sums[item.slots()][1..], &sums[item.slots()][1..]);
                let (coordinates, own) =
                    (self.coordinates(item, given.frame), &parameters[item.parameters()]);
                let mut change: Vec<f64> =
                    before.iter().zip(after).map(|(a, b)| (a - b) / DIFFERENCE).collect();
                coordinates.pull_back(own, &mut change);
                if column == 0 {
                    // An item that runs against its scale presses a toward zero. There the
                    // log-likelihood is linear in a, and its curvature in log a is its gradient.
                    let mut gradient = before.to_vec();
                    coordinates.pull_back(own, &mut gradient);
                    change[0] += (-gradient[0]).max(0.0);
                }
                for (row, &value) in change.iter().enumerate().filter(|(_, x)| x.is_finite()) {
                    let share = if row == column { weight } else { 0.5 * weight };
                    tuning.curvature[item.index][triangle(row.max(column), row.min(column))] +=
                        share * value;
                }
            }
        }
    }

    /// Factors the held curvature plus the prior's, inflating the diagonal until that succeeds.
    fn factor(&mut self, item: &Item, held: &[f64], prior: [f64; 2]) {
        let anchor = self.anchors[item.index];
        let prior = |k: usize| match k {
            0 => prior[0],
            k if k == anchor => prior[1] * (item.categories - 1) as f64,
            _ => 1.0,
        };
        for inflation in [1.0, 1.05, 1.5, item.categories as f64, f64::INFINITY] {
            let entry = |row: usize, column: usize| match (row == column, inflation.is_finite()) {
                (true, true) => inflation * held[triangle(row, row)].abs() + prior(row),
                (false, true) => held[triangle(row, column)],
                (diagonal, false) => f64::from(u8::from(diagonal)),
            };
            if self.precisions[item.index].factor(item.categories, entry) {
                return;
            }
        }
    }

    /// The log posterior of one item in its coordinates; writes the gradient.
    fn log_target(
        &self,
        sweep: Sweep,
        given: Given,
        item: &Item,
        at: Point,
        gradient: &mut [f64],
    ) -> f64 {
        let coordinates = self.coordinates(item, given.frame);
        let (sums, parameters) = (&at.sums[item.slots()], &at.parameters[item.parameters()]);
        gradient.copy_from_slice(&sums[1..]);
        let prior = given.population.log_density(&sweep.model.priors, parameters, gradient);
        coordinates.pull_back(parameters, gradient);
        sums[0] + prior + coordinates.log_jacobian(&at.coordinates[item.parameters()], gradient)
    }

    /// Updates every item, and returns the log-likelihood of all responses afterwards.
    pub fn run(
        &mut self,
        sweep: Sweep,
        given: Given,
        parameters: &mut [f64],
        tuning: &mut ItemTuning,
        random: &mut Random,
    ) -> f64 {
        let model = sweep.model;
        let [mut point, mut proposed, mut drift, mut steps, mut spare] =
            [(); 5].map(|()| vec![0.0; parameters.len()]);
        let mut forward = Vec::with_capacity(model.items.count());
        for item in model.items.iter() {
            let own = item.parameters();
            self.factor(
                item,
                &tuning.curvature[item.index],
                given.population.precisions(&model.priors, item),
            );
            let coordinates = self.coordinates(item, given.frame);
            coordinates.of(&parameters[own.clone()], &mut point[own.clone()]);
            let (drift, step, spare) =
                (&mut drift[own.clone()], &mut steps[own.clone()], &mut spare[own.clone()]);
            let here = Point { coordinates: &point, parameters, sums: given.sums };
            let target = self.log_target(sweep, given, item, here, drift);
            let proposal = Proposal {
                precision: &self.precisions[item.index],
                correlation: tuning.correlation[item.index],
            };
            proposal.drift(drift, spare);
            proposal.draw(drift, step, random);
            forward.push((target, proposal.log_density(drift, step, 1.0)));
            spare.copy_from_slice(step);
            proposal.precision.colour(spare);
            point[own.clone()].iter_mut().zip(spare).for_each(|(x, step)| *x += *step);
            coordinates.parameters(&point[own.clone()], &mut proposed[own]);
        }

        let sums = self.pass.evaluate(sweep, &proposed, given.theta);
        let mut log_likelihood = model.layout.idle_binary_lanes as f64 * std::f64::consts::LN_2;
        for (item, (old_target, forward)) in model.items.iter().zip(forward) {
            let own = item.parameters();
            let drift = &mut drift[own.clone()];
            let there = Point { coordinates: &point, parameters: &proposed, sums: &sums };
            let gain = self.log_target(sweep, given, item, there, drift) - old_target;
            let correlation = &mut tuning.correlation[item.index];
            let proposal =
                Proposal { precision: &self.precisions[item.index], correlation: *correlation };
            proposal.drift(drift, &mut spare[own.clone()]);
            let reverse = proposal.log_density(drift, &steps[own.clone()], -1.0);
            let mut log_ratio = gain + reverse - forward;
            if sweep.phase == Phase::Climbing {
                log_ratio = log_ratio.max(gain);
            }
            if !log_ratio.is_finite() || !is_representable(&proposed[own.clone()]) {
                log_ratio = f64::NEG_INFINITY;
            }
            let accepted = log_uniform(random) < log_ratio;
            if accepted {
                parameters[own.clone()].copy_from_slice(&proposed[own]);
            }
            log_likelihood += if accepted { &sums } else { given.sums }[item.slots().start];
            if let Some(rate) = sweep.phase.learning_rate() {
                let lowest = if sweep.phase == Phase::Climbing { 0.0 } else { CORRELATION_RANGE.0 };
                let shortfall = TARGET_ACCEPTANCE - log_ratio.min(0.0).exp();
                *correlation = (*correlation + rate * shortfall).clamp(lowest, CORRELATION_RANGE.1);
            }
        }
        log_likelihood
    }
}

/// All items at one set of values.
#[derive(Clone, Copy)]
struct Point<'a> {
    coordinates: &'a [f64],
    parameters: &'a [f64],
    sums: &'a [f64],
}

/// Whether the single-precision kernels can hold these parameters. The priors leave no
/// measurable mass outside.
fn is_representable(parameters: &[f64]) -> bool {
    (1e-12..1e4).contains(&parameters[0])
        && parameters[1..].iter().all(|x| x.abs() < 1e5)
        && parameters[1..].windows(2).all(|pair| pair[1] - pair[0] > 1e-9)
}
