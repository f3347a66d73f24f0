//! The terms that change each response: their coefficients, and the variances of the random ones.

mod absorb;
mod exchange;
mod gap;
mod line;
mod maximise;
mod part;
mod placement;
mod prior;
mod recentre;
mod shift;
mod spread;
mod steepen;
mod step;
mod stretch;
mod transfer;
mod tuning;
mod widen;

pub use tuning::TermTuning;

use super::scatter::Scatter;
use super::{Goal, Sweep, Workspace};
use crate::math::random::Random;
use crate::math::{add_scaled, dot, triangle};
use crate::model::Term;
use crate::state::{State, TermEffects};
use part::Part;
use tuning::{is_due, SliceTuning};

/// A cluster with more random coefficients than this gets no transfer: their prior holds their mean
/// too tightly for the move to help.
const MOST_TRANSFERRED: usize = 16;

/// A round of the exact steps takes as long for each coefficient, and for each cluster, as a pass
/// over this many responses. Rounds go on for half the time of such a pass.
const ROUND_COST: (usize, usize) = (100, 10);
const MOST_ROUNDS: usize = 10;

pub fn update_terms(
    sweep: Sweep,
    state: &mut State,
    work: &mut Workspace,
    tuning: &mut TermTuning,
    goal: Goal,
    random: &mut Random,
) {
    let level = work.level;
    if goal == Goal::Draw {
        gap::move_gaps(sweep, state, work, random);
    }
    for (index, term) in sweep.model.levels[level].terms.iter().enumerate() {
        if goal == Goal::Draw {
            let drawn = &mut state.tests[level].terms[index];
            prior::draw_local_priors(term, drawn, random);
        }
        for (slice, tuning) in term.slices.iter().zip(&mut tuning.slices[index]) {
            let part = Part { sweep, level, index, term, slice };
            match goal {
                Goal::Draw => part.draw(state, work, tuning, random),
                _ => part.estimate(state, work, goal.gain(), random),
            }
            part.cross_exact_ridges(state, work, goal, tuning, random);
            for absorption in &term.absorptions {
                part.absorb(
                    absorption,
                    state,
                    (goal, goal == Goal::Draw && tuning.is_in_use()),
                    work,
                    random,
                );
            }
        }
        if goal != Goal::Hold && !term.standard {
            update_covariances(
                sweep,
                term,
                &mut state.tests[level].terms[index],
                goal.gain(),
                random,
            );
        }
    }
    exchange::exchange(sweep.model, state, level, goal, random);
    if goal == Goal::Draw {
        move_scaled_traits(sweep, state, work, random);
    }
    transfer::update_borrowed_traits(sweep, state, work, random);
}

/// The unit and the origin of each trait whose loadings terms scale.
fn move_scaled_traits(sweep: Sweep, state: &mut State, work: &mut Workspace, random: &mut Random) {
    let scaled = &sweep.model.levels[work.level].scaled_ridges;
    if scaled.is_empty() {
        return;
    }
    for ridges in scaled {
        widen::widen(sweep, state, ridges, random);
        recentre::recentre(sweep, state, ridges, random);
    }
    state.refresh_means(sweep.model, sweep.parallel);
    work.read(sweep, state);
}

/// The steps that move whole traits against terms, without the others.
#[cfg(test)]
pub fn move_against_terms(
    sweep: Sweep,
    state: &mut State,
    work: &mut Workspace,
    random: &mut Random,
) {
    gap::move_gaps(sweep, state, work, random);
    move_scaled_traits(sweep, state, work, random);
}

impl Part<'_> {
    fn has_transfer(self) -> bool {
        let is_few = self.term.units <= MOST_TRANSFERRED * self.slice.clusters.count;
        self.term.scales.is_none() && (self.term.classes == 0 || is_few)
    }

    /// The steps that need the responses, where the parameters are drawn.
    fn draw(
        self,
        state: &mut State,
        work: &mut Workspace,
        tuning: &mut SliceTuning,
        random: &mut Random,
    ) {
        let Self { sweep, level, index, term, .. } = self;
        let has_sds = term.classes > 0 && !term.standard;
        let spreads = has_sds && term.width == 1;
        // Items that follow the SDs need their own sums, which the coefficients' step would outdate.
        let mut here = if spreads && tuning.is_in_use() && is_due(tuning.spread_skipped, random) {
            self.walk_variances(state, work, None, tuning, random)
        } else {
            self.lines().evaluate(sweep, work, &[])
        };
        let drawn = &mut state.tests[level].terms[index];
        self.update_coefficients(drawn, work, &mut here, random);
        if spreads && tuning.is_in_use() {
            tuning.learn_spread(self, drawn, &here);
        } else if spreads {
            here = self.walk_variances(state, work, Some(here), tuning, random);
        } else if has_sds {
            self.stretch(drawn, work, &here, random);
        }
        if self.has_transfer() && is_due(tuning.transfer_skipped, random) {
            let ridges = self.transfer(state, None, work, random);
            tuning.learn_transfer(self, &state.tests[level].terms[index], &here, &ridges);
        }
    }

    /// The same where the parameters are held, or with a `gain` take an M-step.
    fn estimate(
        self,
        state: &mut State,
        work: &mut Workspace,
        gain: Option<f64>,
        random: &mut Random,
    ) {
        let drawn = &mut state.tests[self.level].terms[self.index];
        if self.term.classes > 0 {
            let mut here = self.lines().evaluate(self.sweep, work, &[]);
            self.update_coefficients(drawn, work, &mut here, random);
            if let Some(gain) = gain.filter(|_| !self.term.standard) {
                self.maximise_spread(drawn, work, &here, gain);
            }
            if self.has_transfer() {
                self.transfer(state, None, work, random);
            }
        } else if let Some(gain) = gain {
            self.maximise_coefficients(drawn, work, gain);
            if self.has_transfer() {
                self.transfer(state, Some(gain), work, random);
            }
        }
    }

    /// The trades and the shifts, which leave the likelihood alone. They and the SDs hold each other
    /// in place, so all three take turns as often as that costs little.
    fn cross_exact_ridges(
        self,
        state: &mut State,
        work: &mut Workspace,
        goal: Goal,
        tuning: &SliceTuning,
        random: &mut Random,
    ) {
        let Self { sweep, term, slice, .. } = self;
        let trades = !slice.trades.is_empty()
            && (goal == Goal::Draw || (goal != Goal::Hold && term.classes > 0));
        let shifts = if goal == Goal::Draw && tuning.is_in_use() { &term.shifts[..] } else { &[] };
        if !trades && shifts.is_empty() {
            return;
        }
        let mut changes = vec![0.0; term.count()];
        let mut rises = vec![vec![0.0; slice.clusters.count]; shifts.len()];
        let cost = ROUND_COST.0 * term.units + ROUND_COST.1 * slice.clusters.count;
        let affordable = sweep.model.levels[self.level].responses.count() / (2 * cost);
        for round in 0..if shifts.is_empty() { 1 } else { affordable.clamp(2, MOST_ROUNDS) } {
            if round > 0 {
                update_covariances(
                    sweep,
                    term,
                    &mut state.tests[self.level].terms[self.index],
                    None,
                    random,
                );
            }
            if trades {
                self.trade(state, goal.gain(), &mut changes, random);
            }
            for (shift, rises) in shifts.iter().zip(&mut rises) {
                self.shift(shift, state, (&mut changes, rises), random);
            }
        }
        for (shift, rises) in shifts.iter().zip(&rises) {
            self.raise_traits(shift, state, rises);
            state.refresh_means(sweep.model, sweep.parallel);
            work.read_traits(sweep, state);
        }
        work.read_items(sweep.model, state);
        work.add_term(sweep, (term, slice), &changes);
    }
}

/// Each class's covariance matrix, given its coefficients.
fn update_covariances(
    sweep: Sweep,
    term: &Term,
    drawn: &mut TermEffects,
    gain: Option<f64>,
    random: &mut Random,
) {
    let empty =
        |_| Scatter { count: 0.0, products: vec![0.0; triangle(term.width, 0)], orthogonal: false };
    let mut scatters: Vec<Scatter> = (0..term.classes).map(empty).collect();
    for (class, run) in &term.runs {
        let values = &drawn.coefficients[run.start * term.width..run.end * term.width];
        let scatter = &mut scatters[*class];
        scatter.count += run.len() as f64;
        if term.width == 1 {
            scatter.products[0] += dot(values, values);
            continue;
        }
        for of_unit in values.chunks(term.width) {
            for (row, left) in of_unit.iter().enumerate() {
                add_scaled(
                    &mut scatter.products[triangle(row, 0)..=triangle(row, row)],
                    *left,
                    of_unit,
                );
            }
        }
    }
    let (prior, whole) = (&sweep.model.priors.covariance, 0..term.width);
    for (scatter, covariance) in scatters.iter().zip(&mut drawn.covariances) {
        match gain {
            Some(gain) => scatter.maximise(covariance, gain),
            None => scatter.update(covariance, sweep.phase, random, |trial| {
                trial.log_prior(prior, std::slice::from_ref(&whole))
            }),
        }
    }
}
