//! One group's effects integrated out, by a quadrature rule placed at their posterior mode.

use super::grid::{Curve, Grid, Posterior};
use super::person::Person;
use crate::math::gaussian::Precision;
use crate::math::Rule;
use crate::math::{add_scaled, dot, log_sum_exp, triangle};

const MAX_NEWTON_STEPS: usize = 50;

/// Newton's method stops once the mode is known to this many posterior SDs. Quadrature makes up for
/// the remaining distance.
const CLOSE_ENOUGH: f64 = 0.02;

/// The group's posterior at one value of its standard normal vector.
struct Point {
    at: Vec<f64>,
    posteriors: Vec<Posterior>,
    log_density: f64,
    /// The gradient in units of posterior SDs.
    step: Vec<f64>,
    precision: Precision,
}

impl Point {
    fn new(at: Vec<f64>, persons: &[Person], curves: &[Curve]) -> Self {
        let mut log_density = -0.5 * dot(&at, &at);
        let mut step: Vec<f64> = at.iter().map(|x| -x).collect();
        let mut curvature = vec![0.0; triangle(at.len(), 0)];
        let mut posteriors = Vec::with_capacity(persons.len());
        for (person, curve) in persons.iter().zip(curves) {
            let posterior = curve.posterior(person.mean + dot(&person.loadings, &at));
            let (first, second) = posterior.derivatives();
            log_density += posterior.log_integral;
            add_scaled(&mut step, first, &person.loadings);
            for (row, loading) in person.loadings.iter().enumerate() {
                add_scaled(
                    &mut curvature[triangle(row, 0)..=triangle(row, row)],
                    second * loading,
                    &person.loadings,
                );
            }
            posteriors.push(posterior);
        }
        let mut precision = Precision::default();
        precision.factor(at.len(), |row, column| {
            curvature[triangle(row, column)] + f64::from(u8::from(row == column))
        });
        precision.whiten(&mut step);
        Self { at, posteriors, log_density, step, precision }
    }
}

fn find_mode(persons: &[Person], curves: &[Curve], effects: usize) -> Point {
    let (mut best, mut length) = (Point::new(vec![0.0; effects], persons, curves), 1.0);
    for _ in 0..MAX_NEWTON_STEPS {
        if dot(&best.step, &best.step) < CLOSE_ENOUGH * CLOSE_ENOUGH {
            break;
        }
        let (mut step, mut at) = (best.step.clone(), best.at.clone());
        best.precision.colour(&mut step);
        add_scaled(&mut at, length, &step);
        let trial = Point::new(at, persons, curves);
        if trial.log_density > best.log_density {
            (best, length) = (trial, 1.0);
        } else {
            length *= 0.5;
        }
    }
    best
}

pub(super) fn integrate(grid: &Grid, persons: &[Person], rule: &Rule) -> f64 {
    let curves: Vec<Curve> = persons.iter().map(|person| grid.curve(person)).collect();
    let mode = find_mode(persons, &curves, rule.nodes.ncols());
    let (mut moves, mut terms) = (Vec::new(), Vec::new());
    for (node, weight) in rule.nodes.rows().into_iter().zip(&rule.weights) {
        let mut step = node.to_vec();
        let standard = dot(&step, &step);
        mode.precision.colour(&mut step);
        terms.push(weight.ln() + 0.5 * (standard - dot(&step, &step)) - dot(&step, &mode.at));
        moves.push(step);
    }
    let mut shifts = vec![0.0; moves.len()];
    for (person, posterior) in persons.iter().zip(&mode.posteriors) {
        for (shift, step) in shifts.iter_mut().zip(&moves) {
            *shift = person.loadings.iter().zip(step).map(|(loading, step)| loading * step).sum();
        }
        posterior.add_changes(&shifts, &mut terms);
    }
    mode.log_density - 0.5 * mode.precision.log_determinant() + log_sum_exp(&terms)
}
