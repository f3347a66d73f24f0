//! One chain: its state, its sweeps and what it records.

use super::moments::Moments;
use super::record::Draws;
use super::start::start;
use super::sweep::Updates;
use super::{em, warmup};
use crate::error::{require, Result};
use crate::kernel::InstructionSet;
use crate::math::random::Stream;
use crate::math::{Rescale, Short};
use crate::model::{Item, Model};
use crate::parameters::{report_item, scalings};
use crate::state::{State, Test};
use crate::update::{Goal, Phase, Sweep};

#[derive(Debug, Clone, PartialEq)]
pub enum Method {
    Posterior,
    StochasticEm,
    /// The latent variables alone, at the parameters of a snapshot. The maps take the place of each
    /// variable's mean and SD.
    Conditional(Vec<Rescale>),
}

#[derive(Debug, Clone)]
pub struct Settings {
    pub method: Method,
    pub seed: u64,
    /// Sweeps before the first draw.
    pub warmup: usize,
    pub instructions: InstructionSet,
}

pub(super) struct Chain {
    stream: Stream,
    pub sweeps: usize,
    pub state: State,
    pub updates: Updates,
    pub moments: Moments,
    /// The items at the end of warm-up, which set the sign of a trait that can flip.
    pub orientation: Vec<Vec<f64>>,
}

impl Chain {
    pub fn new(model: &Model, settings: &Settings, number: usize) -> Self {
        let stream = Stream::new(settings.seed).child(number);
        let state = start(model, number, &mut stream.open());
        let orientation = state.tests.iter().map(|test| test.items.clone()).collect();
        Self {
            stream,
            sweeps: 0,
            state,
            updates: Updates::new(model),
            moments: Moments::new(model),
            orientation,
        }
    }

    pub fn advance(
        &mut self,
        model: &Model,
        settings: &Settings,
        sweeps: usize,
        parallel: bool,
        draws: &mut Draws,
    ) -> Result<()> {
        let goal = match &settings.method {
            Method::Posterior => Goal::Draw,
            Method::StochasticEm => em::goal(model),
            Method::Conditional(maps) => {
                require(maps.len() == model.variables.len(), "each variable needs a map")?;
                Goal::Hold
            }
        };
        for _ in 0..sweeps {
            let phase = warmup::phase(self.sweeps, settings.warmup);
            let stream = self.stream.child(self.sweeps);
            let sweep =
                Sweep { model, instructions: settings.instructions, phase, stream, parallel };
            if self.sweeps == 0 && goal != Goal::Hold {
                // The starting traits need equations that fit them before these act as their prior.
                self.updates.update_equations(
                    sweep,
                    &mut self.state,
                    Goal::Draw,
                    &mut stream.open(),
                )?;
            }
            let weight = warmup::curvature_weight(self.sweeps, settings.warmup);
            let (updates, state) = (&mut self.updates, &mut self.state);
            let log_likelihood = match goal {
                Goal::Maximise(_) => em::iterate(sweep, updates, state, self.sweeps, weight)?,
                _ => updates.sweep(sweep, state, goal, weight)?,
            };
            self.sweeps += 1;
            if phase == Phase::Sampling {
                self.record(sweep, &settings.method, log_likelihood, draws);
            } else {
                self.orientation = self.state.tests.iter().map(|test| test.items.clone()).collect();
            }
        }
        Ok(())
    }

    fn record(&mut self, sweep: Sweep, method: &Method, log_likelihood: f64, draws: &mut Draws) {
        let reported = |item: &Item, test: &Test| {
            let mut parameters = Short::from_slice(&test.items[item.parameters()]);
            report_item(item, &mut parameters, |term, k| test.terms[term].coefficients[k]);
            parameters
        };
        let levels = sweep.model.levels.iter().zip(&self.state.tests);
        let items: Vec<Vec<f64>> = levels
            .map(|(level, test)| level.items.iter().flat_map(|item| reported(item, test)).collect())
            .collect();
        let standardising = |variable: usize| match method {
            Method::Conditional(maps) => maps[variable],
            _ => Rescale::standardising(
                self.state.of(sweep.model, variable),
                &sweep.model.level_of(variable).population,
            ),
        };
        let scalings = scalings(sweep.model, standardising, &items, &self.orientation);
        draws.push(sweep.model, &self.state, &items, &scalings, log_likelihood);
        if *method != Method::StochasticEm {
            self.moments.add(sweep, &self.state, &scalings);
        }
    }
}
