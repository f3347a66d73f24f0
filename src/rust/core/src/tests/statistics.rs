//! The functions of a state that the joint-distribution tests compare.

use super::simulate::{averaged_in, Plain};
use crate::math::{mean, triangle};
use crate::model::{Item, Role};
use crate::state::Covariance;
use crate::Values;

/// Names are made only when asked for, because there are millions of states.
pub struct Statistics {
    pub values: Vec<f64>,
    pub names: Option<Vec<String>>,
}

macro_rules! add {
    ($to:expr, $value:expr, $($name:tt)*) => {{
        // Bounded functions, since several priors have no fourth moment.
        let value: f64 = $value;
        $to.values.extend([value.atan(), 1.0 / (1.0 + value * value)]);
        if let Some(names) = &mut $to.names {
            names.extend([format!($($name)*), format!("spread of {}", format!($($name)*))]);
        }
    }};
}

impl Statistics {
    pub fn of(plain: &Plain, named: bool) -> Self {
        let mut all = Self { values: Vec::new(), names: named.then(Vec::new) };
        for level in 0..plain.model.levels.len() {
            all.of_test(plain, level);
        }
        for index in 0..plain.model.equations.len() {
            all.of_equation(plain, index);
        }
        for (k, variable) in plain.specification.variables.iter().enumerate() {
            if let Values::Incomplete { .. } = variable.values {
                add!(all, plain.values[k][1], "a missing value of {k}");
                add!(all, mean(plain.values[k].iter().copied()), "mean of covariate {k}");
            }
        }
        all
    }

    fn of_test(&mut self, plain: &Plain, index: usize) {
        let (level, test) = (&plain.model.levels[index], &plain.state.tests[index]);
        for item in level.items.iter().take(8) {
            let (own, at) = (&test.items[item.parameters()], (index, item.index));
            let is_ordered = item.family.name != "partial_credit";
            for (k, role) in item.roles.iter().enumerate() {
                match role {
                    Role::Fixed(value) => assert_eq!(own[k], *value),
                    Role::Tied => {
                        let original = level.items.iter().find(|x| x.copies.contains(&item.index));
                        assert_eq!(own[k], test.items[original.unwrap().parameters()][k]);
                    }
                    Role::Threshold if item.centred && item.categories == 2 => {
                        assert_eq!(own[k], 0.0)
                    }
                    Role::Threshold if k > item.traits.len() && item.follows() => {
                        let leader = level.items.get(item.leader.unwrap());
                        let shared = &test.items[leader.parameters()]
                            [k - item.traits.len() + leader.traits.len() - 1..];
                        assert!((own[k] - own[k - 1] - shared[1] + shared[0]).abs() < 1e-9);
                    }
                    Role::Threshold if k > item.traits.len() && !is_ordered => {
                        add!(self, own[k] - own[k - 1], "step {k} of {at:?}")
                    }
                    Role::Threshold if k > item.traits.len() => {
                        add!(self, (own[k] - own[k - 1]).ln(), "gap {k} of {at:?}")
                    }
                    Role::Threshold | Role::AnySign => add!(self, own[k], "{role:?} {k} of {at:?}"),
                    _ => add!(self, own[k].ln(), "{role:?} of {at:?}"),
                }
            }
            if item.roles[0] == Role::Positive {
                let population = &plain.state.populations[item.traits[0]];
                add!(
                    self,
                    (own[0].ln() - population.mean[0]) / population.variance.sqrt(),
                    "standard log a of {at:?}"
                );
                add!(self, own[0].ln() * (1.0 + own[1]), "a times b of {at:?}");
            }
        }
        for &variable in &level.traits {
            let loadings = || {
                level
                    .items
                    .on(variable)
                    .filter(|(item, k)| !matches!(item.roles[*k], Role::Fixed(_)))
            };
            if loadings().any(|(item, k)| item.roles[k] == Role::Positive) {
                let population = plain.state.populations[variable].to_array();
                let fox = matches!(plain.model.priors.items, crate::ItemPrior::Conjugate { .. });
                for k in (0..6).filter(|&k| fox || k == 0 || k == 2) {
                    add!(
                        self,
                        if [2, 4, 5].contains(&k) { population[k].ln() } else { population[k] },
                        "population {k} of {variable}"
                    );
                }
            }
            let located =
                || level.items.on(variable).filter(|x| x.0.is_located(&plain.model.priors));
            if located().count() > 0 {
                let location = plain.state.populations[variable].location;
                let offset = |(item, k): (&Item, usize)| {
                    let own = &test.items[item.parameters()];
                    item.difficulty(own) - own[k] * location
                };
                add!(self, location, "location of {variable}");
                add!(self, mean(located().map(offset)), "offset from {variable}");
                add!(self, mean(located().map(|x| offset(x).powi(2))).ln(), "spread on {variable}");
            }
            if loadings().count() > 0 {
                add!(
                    self,
                    mean(loadings().map(|(item, k)| test.items[item.parameters()][k].abs().ln())),
                    "loadings on {variable}"
                );
            }
        }
        if level.items.iter().any(|item| item.has_free_difficulty()) {
            add!(
                self,
                mean(
                    level.items.iter().map(|item| item.difficulty(&test.items[item.parameters()]))
                ),
                "difficulty at {index}"
            );
        }
        for (k, (term, drawn)) in level.terms.iter().zip(&test.terms).enumerate() {
            let units: Vec<&[f64]> = drawn.coefficients.chunks(term.width).collect();
            add!(self, drawn.coefficients[0], "first coefficient of term {k}");
            add!(self, mean(drawn.coefficients.iter().copied()), "mean of term {k}");
            self.of_vectors(
                &format!("term {k}"),
                &drawn.covariances,
                &term.class,
                |unit, column| units[unit][column],
                |_, _| !term.standard,
            );
        }
        if level.items.count() > 0 {
            let total: f64 = plain.log_likelihoods(index, &test.items).iter().sum();
            add!(
                self,
                0.1 * total / (level.responses.count() as f64).sqrt(),
                "log-likelihood at {index}"
            );
        }
    }

    fn of_equation(&mut self, plain: &Plain, index: usize) {
        let (given, regression) =
            (&plain.specification.equations[index], &plain.state.regressions[index]);
        let mut values = Vec::new();
        for (outcome, &variable) in given.outcomes.iter().enumerate() {
            let own = &plain.specification.variables[variable];
            for (column, &value) in regression
                .coefficients
                .row(outcome)
                .iter()
                .enumerate()
                .skip(usize::from(!own.free_intercept))
            {
                match averaged_in(plain.specification, given, column) {
                    Some(other) => assert_eq!(value, f64::from(u8::from(other == variable))),
                    None => add!(self, value, "coefficient {column} of {variable}"),
                }
            }
            values.push(plain.values[variable].clone());
            if let Values::Latent = own.values {
                add!(self, mean(values[outcome].iter().copied()), "mean of {variable}");
                add!(self, mean(values[outcome].iter().map(|x| x * x)).ln(), "size of {variable}");
            }
            let predicted = values[outcome].iter().enumerate().map(|(unit, x)| {
                let mean = plain.mean(index, outcome, unit);
                mean.atan() * (x - mean)
            });
            if !given.fixed.is_empty() {
                add!(self, mean(predicted), "residuals times predictions of {variable}");
            }
            for (unit, value) in values[outcome].iter_mut().enumerate() {
                *value -= plain.mean(index, outcome, unit);
                *value /= plain.sd_factor(index, outcome, unit);
            }
            for (k, column) in given.dispersion.iter().enumerate() {
                let squares = values[outcome].iter().zip(column);
                let trend = mean(squares.map(|(x, &z)| f64::from(z) * x.abs().ln()));
                add!(self, regression.dispersion[[outcome, k]], "SD slope {k} of {variable}");
                add!(self, trend, "size against column {k} of {variable}");
            }
        }
        let is_free = |class: usize, entry: [usize; 2]| {
            if entry[0] == entry[1] {
                class > 0 || !plain.model.variables[given.outcomes[entry[0]]].stretches
            } else {
                !given.orthogonal
            }
        };
        self.of_vectors(
            &format!("residuals {index}"),
            &regression.residual,
            &given.class,
            |unit, outcome| values[outcome][unit],
            is_free,
        );
        for (k, (factor, drawn)) in
            plain.model.equations[index].factors.iter().zip(&regression.factors).enumerate()
        {
            let is_free = |_, entry: [usize; 2]| {
                factor.blocks.iter().any(|block| entry.iter().all(|k| block.contains(k)))
            };
            let effect = |group, row| drawn.effects[[row, group]];
            self.of_vectors(
                &format!("factor {k} of {index}"),
                &drawn.covariances,
                &factor.class,
                effect,
                is_free,
            );
        }
    }

    /// Covariance matrices, and how well they describe their vectors.
    fn of_vectors(
        &mut self,
        name: &str,
        covariances: &[Covariance],
        classes: &[u32],
        value: impl Fn(usize, usize) -> f64,
        is_free: impl Fn(usize, [usize; 2]) -> bool,
    ) {
        for (class, covariance) in covariances.iter().enumerate() {
            let units = || (0..classes.len()).filter(|&unit| classes[unit] as usize == class);
            let (matrix, standard) =
                (covariance.matrix(), |unit, k| value(unit, k) / covariance.sd(k));
            for row in 0..covariance.size {
                add!(
                    self,
                    mean(units().map(|unit| standard(unit, row))),
                    "mean {row} of {name}, class {class}"
                );
                add!(
                    self,
                    mean(units().map(|unit| standard(unit, row).powi(2))).ln(),
                    "size {row} of {name}, class {class}"
                );
                if is_free(class, [row, row]) {
                    add!(self, covariance.sd(row).ln(), "SD {row} of {name}, class {class}");
                } else {
                    assert!((covariance.sd(row) - 1.0).abs() < 1e-12);
                }
                for column in (0..row).filter(|&column| is_free(class, [row, column])) {
                    let correlation = matrix[triangle(row, column)]
                        / (covariance.sd(row) * covariance.sd(column));
                    let seen =
                        mean(units().map(|unit| standard(unit, row) * standard(unit, column)));
                    add!(self, correlation, "correlation {row}, {column} of {name}, class {class}");
                    add!(
                        self,
                        correlation * seen,
                        "agreement {row}, {column} of {name}, class {class}"
                    );
                }
            }
        }
    }
}
