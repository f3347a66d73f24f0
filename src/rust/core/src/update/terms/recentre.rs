//! The origin of a trait whose loadings terms scale.
//!
//! A rise t adds a f t to a response whose loading a has the factor f. The thresholds take up a t, and
//! the effect on that item in that group the rest. What is left is normal.

use super::prior::TermPrior;
use crate::math::gaussian::Quadratic;
use crate::math::random::Random;
use crate::model::{Cell, ScaledRidges};
use crate::state::State;
use crate::update::field::Field;
use crate::update::intercept::Carrier;
use crate::update::items::ItemPriors;
use crate::update::Sweep;

pub fn recentre(sweep: Sweep, state: &mut State, ridges: &ScaledRidges, random: &mut Random) {
    let Some((term, absorption)) = &ridges.pivot else { return };
    let (model, variable, level) =
        (sweep.model, ridges.variable, &sweep.model.levels[ridges.level]);
    let carrier = Carrier::choose(model, state, ridges);
    let mut density =
        carrier.as_ref().map_or_else(|| of_residuals(sweep, state, variable), |x| x.density);
    let (priors, test) = (ItemPriors::new(model, state, ridges.level), &state.tests[ridges.level]);
    for (item, loading) in level.items.on(variable) {
        let values = &test.items[item.parameters()];
        priors.along_difficulty(item, values, values[loading], &mut density);
    }
    let rest = |cell: &Cell| test.fall(cell) * (1.0 - 1.0 / test.factor(cell));
    let falls: Vec<f64> = absorption.cells.iter().map(rest).collect();
    let prior = TermPrior::new(&level.terms[*term], &test.terms[*term]);
    for (unit, fall) in falls.iter().enumerate() {
        let of_cell = prior.conditional(&test.terms[*term].coefficients, unit, 0);
        density.linear -= fall * of_cell.linear;
        density.precision += fall * fall * of_cell.precision;
    }
    let rise = density.draw(random);
    let coefficients = &mut state.tests[ridges.level].terms[*term].coefficients;
    coefficients.iter_mut().zip(falls).for_each(|(value, fall)| *value -= fall * rise);
    state.shift(model, variable, -rise);
    carrier.into_iter().for_each(|carrier| carrier.raise(state, rise));
}

fn of_residuals(sweep: Sweep, state: &State, variable: usize) -> Quadratic {
    let (mut field, mut total) = (Field::default(), Quadratic::default());
    field.fill(sweep, state, &[variable]);
    for unit in (0..sweep.model.level_of(variable).units()).map(|k| field.of_unit(k)) {
        total.linear += unit.linear;
        total.precision += unit.precision;
    }
    total
}
