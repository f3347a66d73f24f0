//! The terms added to each response: their coefficients, and the variances of the random ones.

mod absorb;
mod line;
mod maximise;
mod part;
mod prior;
mod spread;
mod transfer;
mod tuning;

pub use tuning::TermTuning;

use super::scatter::Scatter;
use super::{Goal, Sweep, Workspace};
use crate::math::random::Random;
use crate::math::triangle;
use crate::model::Term;
use crate::state::{State, TermEffects};
use part::Part;

/// A cluster with more random coefficients than this gets no transfer: their prior holds their mean
/// too tightly for the move to help.
const MOST_TRANSFERRED: usize = 16;

pub fn update_terms(
    sweep: Sweep,
    state: &mut State,
    work: &mut Workspace,
    _: &mut TermTuning,
    goal: Goal,
    random: &mut Random,
) {
    let (model, index) = (sweep.model, work.level);
    for (k, term) in model.levels[index].terms.iter().enumerate() {
        for slice in &term.slices {
            let (part, drawn) = (Part { sweep, term, slice }, &mut state.tests[index].terms[k]);
            if term.classes > 0 || goal == Goal::Draw {
                let here = part.update_coefficients(drawn, work, random);
                match (goal, term.classes, term.width) {
                    (Goal::Hold, ..) | (_, 0, _) => {}
                    (Goal::Maximise(gain), ..) => part.maximise_spread(drawn, work, &here, gain),
                    (_, _, 1) => part.walk_variances(drawn, work, &here, random),
                    _ => part.stretch(drawn, work, &here, random),
                }
                if term.classes == 0 || term.units <= MOST_TRANSFERRED * slice.clusters.count {
                    part.transfer(state, (k, None), work, random);
                }
            } else if let Goal::Maximise(gain) = goal {
                part.maximise_coefficients(drawn, work, gain);
                part.transfer(state, (k, Some(gain)), work, random);
            }
            if goal == Goal::Draw || (goal != Goal::Hold && term.classes > 0) {
                part.trade(state, (k, goal.gain()), work, random);
            }
            for absorption in &term.absorptions {
                part.absorb(absorption, state, (k, goal), work, random);
            }
        }
        if goal != Goal::Hold {
            update_covariances(sweep, term, &mut state.tests[index].terms[k], goal.gain(), random);
        }
    }
    transfer::update_borrowed_traits(sweep, state, work, random);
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
    for (of_unit, &class) in drawn.coefficients.chunks(term.width).zip(&term.class) {
        let scatter = &mut scatters[class as usize];
        scatter.count += 1.0;
        for (row, left) in of_unit.iter().enumerate() {
            crate::math::add_scaled(
                &mut scatter.products[triangle(row, 0)..=triangle(row, row)],
                *left,
                of_unit,
            );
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
