//! A coefficient against the finer random coefficients that undo it. The likelihood stays as it is, and
//! what is left is normal.

use super::prior::TermPrior;
use crate::math::gaussian::Quadratic;
use crate::math::random::Random;
use crate::model::{Model, Nesting};
use crate::state::State;
use crate::update::Goal;

/// Unless the parameters are drawn, a fixed coefficient takes an M-step or stays.
pub fn exchange(model: &Model, state: &mut State, level: usize, goal: Goal, random: &mut Random) {
    let (terms, drawn) = (&model.levels[level].terms, &mut state.tests[level].terms);
    for &Nesting { coarse, fine, ref sets } in &model.levels[level].nestings {
        let is_drawn = goal == Goal::Draw || terms[coarse].classes > 0;
        let priors = [coarse, fine].map(|k| (k, TermPrior::new(&terms[k], &drawn[k])));
        for (index, members) in sets.iter().filter(|_| is_drawn || goal != Goal::Hold) {
            let conditional = |(term, prior): &(usize, TermPrior), index: usize| {
                let width = terms[*term].width;
                prior.conditional(&drawn[*term].coefficients, index / width, index % width)
            };
            let mut density =
                if is_drawn { conditional(&priors[0], *index) } else { Quadratic::default() };
            for &(member, fall) in members {
                let of_member = conditional(&priors[1], member);
                density.linear -= fall * of_member.linear;
                density.precision += fall * fall * of_member.precision;
            }
            let step = match goal.gain().filter(|_| !is_drawn) {
                Some(gain) => gain * density.linear / density.precision,
                None => density.draw(random),
            };
            drawn[coarse].coefficients[*index] += step;
            members.iter().for_each(|&(k, fall)| drawn[fine].coefficients[k] -= fall * step);
        }
    }
}
