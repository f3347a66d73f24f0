//! A gap in a trait against the shrunken DIF of its items.
//!
//! Raising a covariate's coefficient with the persons' traits, and lowering its effect on each item by
//! that item's loading, leaves the residuals and the likelihood alone. The Cauchy priors then have a
//! mode wherever some items' effects vanish, and a wide slice passes between those. Where terms scale
//! the loadings, the likelihood changes a little, and accepts or refuses the step.

use crate::math::gaussian::Quadratic;
use crate::math::random::{log_uniform, uniform, Random};
use crate::math::{add_scaled, slice};
use crate::model::{Gap, Repeat};
use crate::priors::of_shrunken;
use crate::state::State;
use crate::update::items::ItemPriors;
use crate::update::{Sweep, Workspace};

/// In SDs of the trait for an SD of the covariate.
const WIDTH: f64 = 0.5;

/// A sweep judges about this many steps by the likelihood.
const JUDGED: f64 = 2.0;

pub fn move_gaps(sweep: Sweep, state: &mut State, work: &mut Workspace, random: &mut Random) {
    let (index, level) = (work.level, &sweep.model.levels[work.level]);
    if level.gaps.is_empty() {
        return;
    }
    let mut log_likelihood = |state: &State| {
        work.read(sweep, state);
        let sums = work.item_sums(sweep, &state.tests[index].items, &[]);
        level.items.iter().map(|item| sums[item.sums().start]).sum::<f64>()
    };
    let mut here = None;
    for gap in &level.gaps {
        if level.scaled.is_empty() {
            step(sweep, state, (index, gap), random);
        } else if uniform(random) * level.gaps.len() as f64 <= JUDGED {
            let (before, old) = (*here.get_or_insert_with(|| log_likelihood(state)), state.clone());
            step(sweep, state, (index, gap), random);
            let after = log_likelihood(state);
            if log_uniform(random) < after - before {
                here = Some(after);
            } else {
                *state = old;
            }
        }
    }
    state.refresh_means(sweep.model, sweep.parallel);
    work.read(sweep, state);
}

/// A slice step under the priors alone.
fn step(sweep: Sweep, state: &mut State, (index, gap): (usize, &Gap), random: &mut Random) {
    let (model, level) = (sweep.model, &sweep.model.levels[index]);
    let (priors, fixed) = (ItemPriors::new(model, state, index), model.priors.fixed);
    let coefficient = &mut state.regressions[gap.equation].coefficients[[gap.outcome, gap.column]];
    let (test, mut normal) = (&mut state.tests[index], Quadratic::default());
    normal.include(*coefficient - fixed.mean, 1.0, fixed.variance());
    let fall = |repeat: &Repeat| {
        let item = level.items.get(repeat.item);
        let values = &test.items[item.parameters()];
        let fall = values[repeat.loading] / repeat.slope;
        priors.along_difficulty(item, values, -fall * repeat.constant, &mut normal);
        fall
    };
    let falls: Vec<f64> = gap.repeats.iter().map(fall).collect();
    let density = |rise: f64| {
        let of_effect = |(repeat, fall): (&Repeat, &f64)| {
            let value = test.terms[repeat.term].coefficients[repeat.coefficient] - fall * rise;
            of_shrunken(level.terms[repeat.term].shrinkage[repeat.coefficient], fixed, value)
        };
        normal.at(rise) + gap.repeats.iter().zip(&falls).map(of_effect).sum::<f64>()
    };
    let rise = slice::sample(0.0, density(0.0), WIDTH, random, density).0;
    *coefficient += rise;
    for (repeat, fall) in gap.repeats.iter().zip(falls) {
        let item = level.items.get(repeat.item);
        test.terms[repeat.term].coefficients[repeat.coefficient] -= fall * rise;
        item.shift(&mut test.items[item.parameters()], -fall * repeat.constant * rise);
    }
    let column = &model.equations[gap.equation].fixed[gap.column].values;
    add_scaled(state.of_mut(model, gap.variable), rise as f32, column);
}
