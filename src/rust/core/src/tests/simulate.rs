//! Draws from the priors and from the model, written from their definitions.

use crate::chain::State;
use crate::kernel::LANES;
use crate::math::random::{gamma, normal, uniform, Random};
use crate::math::triangle;
use crate::update::{Covariance, ItemPopulation, Regression};
use crate::{
    CovariancePrior, FactorSpecification, HalfT, ItemPrior, Model, Normal, Priors, Responses,
    Specification,
};
use linfa_linalg::cholesky::{Cholesky, InverseC};
use ndarray::{s, Array1, Array2};

/// Tighter than the defaults, so that simulated data are informative, and off centre, so that a
/// forgotten prior mean shows.
pub fn default_family() -> Priors {
    Priors {
        items: ItemPrior::LogNormal {
            mean: Normal { mean: -0.2, sd: 0.3 },
            sd: HalfT { df: 6.0, scale: 0.3 },
        },
        threshold: Normal { mean: 0.2, sd: 1.0 },
        fixed: Normal { mean: 0.3, sd: 0.6 },
        covariance: CovariancePrior::Separate { sd: HalfT { df: 5.0, scale: 0.6 }, lkj: 1.5 },
    }
}

pub fn fox_family() -> Priors {
    Priors {
        items: ItemPrior::Conjugate {
            mean: [-0.2, 0.3],
            weight: 2.0,
            df: 7.0,
            scale: 1.0,
            graded_shape: 4.0,
            graded_scale: 0.5,
        },
        covariance: CovariancePrior::InverseWishart { extra_df: 3.0, scale: 1.2 },
        ..default_family()
    }
}

/// Everything about a study but its parameters and responses.
#[derive(Clone)]
pub struct Study {
    pub categories: Vec<usize>,
    /// The persons who take each item.
    pub takers: Vec<Vec<u32>>,
    pub fixed: Array2<f64>,
    pub groups: usize,
    pub group: Vec<u32>,
    pub random_columns: Array2<f64>,
    pub blocks: Vec<usize>,
    pub priors: Priors,
}

impl Study {
    pub fn new(
        persons: usize,
        categories: &[usize],
        share_taken: f64,
        blocks: &[usize],
        random: &mut Random,
    ) -> Self {
        let groups = (persons / 4).clamp(1, 40);
        let mut takers =
            |_| (0..persons as u32).filter(|_| uniform(random) < share_taken).collect();
        Self {
            categories: categories.to_vec(),
            takers: categories.iter().map(&mut takers).collect(),
            fixed: Array2::from_shape_fn((persons, 2), |_| 0.3 + normal(random)),
            groups,
            group: (0..persons).map(|_| (uniform(random) * groups as f64) as u32).collect(),
            random_columns: Array2::from_shape_fn((persons, blocks.iter().sum()), |(_, k)| {
                if k == 0 {
                    1.0
                } else {
                    normal(random)
                }
            }),
            blocks: blocks.to_vec(),
            priors: default_family(),
        }
    }

    pub fn persons(&self) -> usize {
        self.fixed.nrows()
    }

    /// The category of each response, item after item, for traits in input order.
    pub fn respond(&self, items: &[f64], theta: &[f64], random: &mut Random) -> Vec<u8> {
        let (mut chosen, mut rest) = (Vec::new(), items);
        for (takers, &categories) in self.takers.iter().zip(&self.categories) {
            for &person in takers {
                let latent = rest[0] * theta[person as usize] + normal(random);
                chosen.push(
                    rest[1..categories].iter().filter(|&&threshold| latent > threshold).count()
                        as u8,
                );
            }
            rest = &rest[categories..];
        }
        chosen
    }

    pub fn model(&self, chosen: &[u8]) -> Model {
        let (person, coding) = (self.takers.concat(), Array2::eye(self.random_columns.ncols()));
        let factor = (!self.blocks.is_empty()).then(|| FactorSpecification {
            groups: self.groups,
            group: &self.group,
            columns: self.random_columns.view(),
            blocks: self.blocks.clone(),
            coding: coding.view(),
        });
        let counts = self.takers.iter().map(Vec::len).collect();
        let responses = Responses {
            categories: self.categories.clone(),
            counts,
            person: &person,
            category: chosen,
        };
        let (persons, priors) = (self.persons(), self.priors.clone());
        Model::new(&Specification { persons, responses, fixed: self.fixed.view(), factor, priors })
            .unwrap()
    }

    /// A state from the prior, and a model with responses drawn given that state.
    pub fn draw(&self, random: &mut Random) -> (State, Model) {
        let (population, items) = self.draw_items(random);
        let regression = self.draw_regression(random);
        let theta: Vec<f64> = (0..self.persons())
            .map(|person| self.mean(&regression, person) + normal(random))
            .collect();
        let model = self.model(&self.respond(&items, &theta, random));
        let mut packs = vec![[0.0; LANES]; model.layout.packs.len()];
        for (lane, &person) in packs.iter_mut().flatten().zip(&model.order) {
            *lane = theta[person as usize] as f32;
        }
        (State { theta: packs, items, population, regression }, model)
    }

    pub fn mean(&self, regression: &Regression, person: usize) -> f64 {
        let fixed = self.fixed.row(person).dot(&Array1::from(regression.slopes.clone()));
        if self.blocks.is_empty() {
            return fixed;
        }
        fixed
            + self
                .random_columns
                .row(person)
                .dot(&regression.group_effects.column(self.group[person] as usize))
    }

    fn draw_items(&self, random: &mut Random) -> (ItemPopulation, Vec<f64>) {
        let mut population = ItemPopulation::START;
        let mut root = Array2::zeros((2, 2));
        match self.priors.items {
            ItemPrior::LogNormal { mean, sd } => {
                population.mean[0] = draw_normal(mean, random);
                population.variance = draw_half_t(sd, random).powi(2);
            }
            ItemPrior::Conjugate { mean, weight, df, scale, graded_shape, graded_scale } => {
                let covariance = inverse_wishart(2, df, scale, random);
                root = covariance.cholesky().unwrap();
                let noise = root.dot(&normals(2, random)) / weight.sqrt();
                population = ItemPopulation {
                    mean: [mean[0] + noise[0], mean[1] + noise[1]],
                    variance: covariance[[0, 0]],
                    slope: covariance[[1, 0]] / covariance[[0, 0]],
                    residual_variance: root[[1, 1]].powi(2),
                    graded_variance: graded_scale / gamma(graded_shape, random),
                };
            }
        }
        let mut items = Vec::new();
        for &categories in &self.categories {
            let mut thresholds: Vec<f64> =
                (1..categories).map(|_| draw_normal(self.priors.threshold, random)).collect();
            thresholds.sort_by(f64::total_cmp);
            let log_slope = match self.priors.items {
                ItemPrior::LogNormal { .. } => {
                    population.mean[0] + population.variance.sqrt() * normal(random)
                }
                ItemPrior::Conjugate { .. } if categories > 2 => {
                    population.graded_variance.sqrt() * normal(random)
                }
                ItemPrior::Conjugate { .. } => {
                    let noise = root.dot(&normals(2, random));
                    thresholds[0] = population.mean[1] + noise[1];
                    population.mean[0] + noise[0]
                }
            };
            items.push(log_slope.exp());
            items.extend(thresholds);
        }
        (population, items)
    }

    fn draw_regression(&self, random: &mut Random) -> Regression {
        let effects = self.random_columns.ncols();
        let (mut root, mut start) = (Array2::zeros((effects, effects)), 0);
        for &size in &self.blocks {
            let block = match self.priors.covariance {
                CovariancePrior::InverseWishart { extra_df, scale } => {
                    inverse_wishart(size, size as f64 + extra_df, scale, random).cholesky().unwrap()
                }
                CovariancePrior::Separate { sd, lkj } => {
                    // The correlation matrix of a Wishart matrix with 2 lkj + size - 1 degrees of freedom is LKJ.
                    let mut root = bartlett(size, 2.0 * lkj + size as f64 - 1.0, random);
                    for mut row in root.rows_mut() {
                        row *= draw_half_t(sd, random) / row.dot(&row).sqrt();
                    }
                    root
                }
            };
            root.slice_mut(s![start..start + size, start..start + size]).assign(&block);
            start += size;
        }
        let mut covariance = Covariance::uncorrelated(&vec![0.0; effects]);
        for row in 0..effects {
            let length_from =
                |column: usize| root.slice(s![row, column..]).mapv(|x| x * x).sum().sqrt();
            for column in 0..row {
                covariance.values[triangle(row, column)] =
                    root[[row, column]] / length_from(column);
            }
            covariance.values[triangle(row, row)] = length_from(0);
        }
        let groups = if effects == 0 { 0 } else { self.groups };
        Regression {
            slopes: (0..self.fixed.ncols())
                .map(|_| draw_normal(self.priors.fixed, random))
                .collect(),
            covariance,
            group_effects: root
                .dot(&Array2::from_shape_fn((effects, groups), |_| normal(random)))
                .as_standard_layout()
                .to_owned(),
        }
    }
}

pub fn traits_in_input_order(model: &Model, state: &State) -> Vec<f64> {
    let mut theta = vec![0.0; model.persons()];
    for (&lane, &person) in state.theta.iter().flatten().zip(&model.order) {
        theta[person as usize] = f64::from(lane);
    }
    theta
}

fn normals(count: usize, random: &mut Random) -> Array1<f64> {
    Array1::from_shape_fn(count, |_| normal(random))
}

fn draw_normal(prior: Normal, random: &mut Random) -> f64 {
    prior.mean + prior.sd * normal(random)
}

fn draw_half_t(prior: HalfT, random: &mut Random) -> f64 {
    prior.scale * normal(random).abs() / (2.0 * gamma(0.5 * prior.df, random) / prior.df).sqrt()
}

/// The Cholesky factor of a Wishart matrix with the identity as its scale.
fn bartlett(size: usize, df: f64, random: &mut Random) -> Array2<f64> {
    Array2::from_shape_fn((size, size), |(row, column)| match row.cmp(&column) {
        std::cmp::Ordering::Less => 0.0,
        std::cmp::Ordering::Equal => (2.0 * gamma(0.5 * (df - row as f64), random)).sqrt(),
        std::cmp::Ordering::Greater => normal(random),
    })
}

fn inverse_wishart(size: usize, df: f64, scale: f64, random: &mut Random) -> Array2<f64> {
    let root = bartlett(size, df, random);
    root.dot(&root.t()).invc().unwrap() * scale
}
