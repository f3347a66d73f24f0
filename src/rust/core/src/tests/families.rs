//! Each registered family against its own log density, by differences, sums and simulation.

use crate::family::{self, Family, Given, Noise};
use crate::math::random::{normal, uniform, Stream};
use crate::math::{mean, triangle};

const STEP: f64 = 1e-4;

/// Each family with valid parameters, at a few linear predictors.
fn cases() -> impl Iterator<Item = (Family, Vec<f64>, f64)> {
    family::all().flat_map(|family| {
        let thresholds = (family.categories().end() - 1).min(3);
        let mut parameters = [-0.8, 0.1, 1.3][..thresholds].to_vec();
        parameters.extend(family.extra.map(|extra| extra.start(1.0)));
        [-2.5, 0.3, 1.9].map(|eta| (family, parameters.clone(), eta))
    })
}

fn scores(family: Family, given: Given) -> Vec<f64> {
    if family.is_continuous() {
        vec![-1.0, 0.7]
    } else {
        (0..=given.thresholds.len()).map(|k| k as f64).collect()
    }
}

#[test]
fn derivatives_match_differences_in_every_parameter() {
    for (family, parameters, eta) in cases() {
        let (given, distribution) = (family.given(&parameters, eta), family.distribution);
        for score in scores(family, given) {
            let exact = distribution.derivatives(given, score);
            // How each argument changes with each parameter, and last with the linear predictor.
            let mut slopes = vec![vec![0.0; exact.first.len()]; parameters.len() + 1];
            slopes[parameters.len()][0] = 1.0;
            for weight in distribution.arguments(given.thresholds.len(), score as usize) {
                slopes[weight.parameter][weight.argument] += weight.value;
            }
            let at = |steps: [(usize, f64); 2]| {
                let mut moved = [&parameters[..], &[eta]].concat();
                steps.iter().for_each(|&(k, step)| moved[k] += step * STEP);
                let (eta, parameters) = moved.split_last().unwrap();
                distribution.log_density(family.given(parameters, *eta), score)
            };
            for (i, left) in slopes.iter().enumerate() {
                let first: f64 = left.iter().zip(&exact.first).map(|(x, y)| x * y).sum();
                let found = (at([(i, 1.0), (i, 0.0)]) - at([(i, -1.0), (i, 0.0)])) / (2.0 * STEP);
                assert!((first - found).abs() < 1e-5 * (1.0 + first.abs()), "{family:?} {i}");
                for (j, right) in slopes.iter().enumerate() {
                    let pairs = (0..left.len()).flat_map(|k| (0..left.len()).map(move |m| (k, m)));
                    let second: f64 = pairs
                        .map(|(k, m)| {
                            left[k] * right[m] * exact.second[triangle(k.max(m), k.min(m))]
                        })
                        .sum();
                    let corner = |x: f64, y: f64| x * y * at([(i, 5.0 * x), (j, 5.0 * y)]);
                    let found = -(corner(1.0, 1.0)
                        + corner(1.0, -1.0)
                        + corner(-1.0, 1.0)
                        + corner(-1.0, -1.0))
                        / (10.0 * STEP).powi(2);
                    assert!(
                        (second - found).abs() < 1e-3 * (1.0 + second.abs()),
                        "{family:?} {i} {j}"
                    );
                }
            }
        }
    }
}

#[test]
fn simulated_responses_have_the_stated_moments_information_and_residuals() {
    const DRAWS: usize = 20_000;
    let random = &mut Stream::new(1).open();
    for (family, parameters, eta) in cases() {
        let (given, distribution) = (family.given(&parameters, eta), family.distribution);
        let mut draw = |noise: Noise| match noise {
            Noise::Normal => normal(random),
            Noise::Logistic => (1.0 / uniform(random) - 1.0).ln(),
            Noise::Uniform => uniform(random),
        };
        let mut respond = |_| {
            let noises: Vec<f64> = distribution.noises(given).into_iter().map(&mut draw).collect();
            distribution.respond(given, &noises)
        };
        let drawn: Vec<f64> = (0..DRAWS).map(&mut respond).collect();
        let check = |what: &str, expected: f64, statistic: &dyn Fn(f64) -> f64| {
            let error = mean(drawn.iter().map(|&score| statistic(score) - expected));
            let square = mean(drawn.iter().map(|&score| (statistic(score) - expected).powi(2)));
            // The second term allows for a category too rare to have been drawn.
            let allowed = 5.0 * (square / DRAWS as f64).sqrt() + 30.0 / DRAWS as f64;
            assert!(error.abs() < allowed, "{what} of {family:?} at {eta} is off by {error}");
        };
        let [centre, variance] = distribution.moments(given);
        check("the mean", centre, &|score| score);
        check("the variance", variance, &|score| (score - centre).powi(2));
        check("the information", distribution.information(given), &|score| {
            distribution.derivatives(given, score).second[0]
        });
        // The residual is standard normal, of which 13.4% lie beyond 1.5.
        for (k, expected) in [0.0, 1.0, 0.133_614].into_iter().enumerate() {
            check("the residual", expected, &|score| {
                distribution.latent_residual(given, score, 1.5)[k]
            });
        }
    }
}

#[test]
fn probabilities_sum_to_one_and_survive_a_shift() {
    for (family, parameters, eta) in cases().filter(|case| !case.0.is_continuous()) {
        let given = family.given(&parameters, eta);
        let before = family.distribution.probabilities(given);
        assert!((before.iter().sum::<f64>() - 1.0).abs() < 1e-9, "{family:?}");
        let mut thresholds = given.thresholds.to_vec();
        family.thresholds.shift(&mut thresholds, 0.7);
        let after = family.distribution.probabilities(Given {
            eta: eta + 0.7,
            thresholds: &thresholds,
            ..given
        });
        assert!(before.iter().zip(after).all(|(x, y)| (x - y).abs() < 1e-9), "{family:?}");
    }
}

#[test]
fn an_unknown_family_or_link_is_refused() {
    assert!(family::named("graded", family::Link::named("logit").unwrap()).is_ok());
    assert!(family::named("nominal", family::Link::Logit).is_err());
    assert!(family::named("partial_credit", family::Link::Probit).is_err());
    assert!(family::Link::named("cloglog").is_err());
}
