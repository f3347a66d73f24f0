//! The coefficients of the log residual SDs, given the residuals: a Newton step for each outcome.

use crate::math::random::Random;
use crate::math::{add_all, add_scaled, dot, row, row_mut, triangle, weighted};
use crate::state::{chunks, Predictor, State};
use crate::update::newton::Newton;
use crate::update::{Goal, Sweep};
use ndarray::Array2;

pub fn update(sweep: Sweep, state: &mut State, (index, goal): (usize, Goal), random: &mut Random) {
    let equation = &sweep.model.equations[index];
    if equation.dispersion.is_empty() || goal == Goal::Hold {
        return;
    }
    let predictor = Predictor::new(sweep.model, state, index);
    let residuals = sweep.map(chunks(equation.units()), |units| predictor.residuals(units));
    for outcome in 0..equation.outcomes.len() {
        let aim = |state: &State| {
            aim(
                sweep,
                Predictor::new(sweep.model, state, index),
                &residuals,
                (index, outcome, goal),
            )
        };
        let Some(here) = aim(state) else { continue };
        let step = here.step(goal, 0.0, random);
        let old = state.regressions[index].dispersion.clone();
        add_scaled(row_mut(&mut state.regressions[index].dispersion, outcome), 1.0, &step);
        if !here.takes((&step, aim(state)), (goal, sweep.phase), &mut 0.0, random) {
            state.regressions[index].dispersion = old;
        }
    }
}

/// `residuals` are by chunk. The curvature is halfway between the observed and the expected one:
/// the first alone overshoots where the SDs are too large, and the second where they are too small.
fn aim(
    sweep: Sweep,
    predictor: Predictor,
    residuals: &[Vec<Vec<f32>>],
    (index, outcome, goal): (usize, usize, Goal),
) -> Option<Newton> {
    let (equation, by_class) = (predictor.equation, predictor.regression.precisions());
    let coefficients = row(&predictor.regression.dispersion, outcome);
    let size = coefficients.len();
    let work = chunks(equation.units()).into_iter().zip(residuals).collect();
    let by_chunk = sweep.map(work, |(units, residuals)| {
        let (precisions, own) =
            (predictor.precisions(&by_class, units.clone()), &residuals[outcome]);
        let weights = equation.weights.get(units.clone()).unwrap_or(&[]);
        let (pulls, mut bends) = (precisions.times(residuals), vec![0.0; units.len()]);
        precisions.read_entry([outcome; 2], &mut bends);
        bends.iter_mut().zip(own).for_each(|(bend, x)| *bend = 1.0 + *bend * x * x);
        let slopes: Vec<f32> = pulls[outcome].iter().zip(own).map(|(pull, x)| pull * x).collect();
        let squares = pulls.iter().zip(residuals).map(|(pull, x)| dot(&weighted(pull, weights), x));
        let (mut sums, ones) = (vec![0.0; 1 + size + triangle(size, 0)], vec![1.0; units.len()]);
        sums[0] = -0.5 * squares.sum::<f64>();
        for (k, column) in equation.dispersion.iter().enumerate() {
            let column = weighted(&column[units.clone()], weights);
            let (total, bent) = (dot(&column, &ones), weighted(&column, &bends));
            sums[0] -= coefficients[k] * total;
            sums[1 + k] = dot(&column, &slopes) - total;
            for (other, with) in equation.dispersion[..=k].iter().enumerate() {
                sums[1 + size + triangle(k, other)] = dot(&bent, &with[units.clone()]);
            }
        }
        sums
    });
    let sums = add_all(by_chunk[0].len(), &by_chunk);
    let (mut value, mut gradient) = (sums[0], sums[1..=size].to_vec());
    let mut curvature =
        Array2::from_shape_fn((size, size), |(i, j)| sums[1 + size + triangle(i.max(j), i.min(j))]);
    for (k, &coefficient) in coefficients.iter().enumerate().filter(|_| goal == Goal::Draw) {
        let prior = sweep.model.priors.of_log_sd(index, (outcome, k));
        value += prior.log_density(coefficient);
        gradient[k] += (prior.mean - coefficient) / prior.variance();
        curvature[[k, k]] += 1.0 / prior.variance();
    }
    Newton::new(value, gradient, &curvature)
}
