//! A set of chains on one model, advanced a few sweeps at a time.

use super::moments::Moments;
use super::record::Draws;
use super::scalings::{reported, scalings};
use super::start::start;
use super::sweep::Updates;
use super::{em, warmup, Snapshot};
use crate::kernel::InstructionSet;
use crate::math::random::Stream;
use crate::math::threads::{in_turns, keeping_awake, with_pool};
use crate::state::{Rescale, State};
use crate::update::{Goal, Phase, Sweep};
use crate::{Model, Result};
use rayon::prelude::*;

/// Below this many blocks, handing a chain's blocks to other threads costs more than it saves.
const BLOCKS_WORTH_SHARING: usize = 4;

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
    fn new(model: &Model, settings: &Settings, number: usize) -> Self {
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

    fn advance(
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
                crate::error::require(
                    maps.len() == model.variables.len(),
                    "each variable needs a map",
                )?;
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
        let levels = sweep.model.levels.iter().zip(&self.state.tests);
        let items: Vec<Vec<f64>> = levels
            .map(|(level, test)| level.items.iter().flat_map(|item| reported(item, test)).collect())
            .collect();
        let standardising = |variable: usize| match method {
            Method::Conditional(maps) => maps[variable],
            _ => Rescale::standardising(
                self.state.of(sweep.model, variable),
                sweep.model.level_of(variable).unit_weights(),
            ),
        };
        let scalings = scalings(sweep.model, standardising, &items, &self.orientation);
        draws.push(sweep.model, &self.state, &items, &scalings, log_likelihood);
        if *method != Method::StochasticEm {
            self.moments.add(sweep, &self.state, &scalings);
        }
    }
}

/// The draws depend on the model, the settings and the chains' numbers: not on the number of
/// threads, on how the sweeps are split over calls, or on a snapshot in between.
pub struct Sampler {
    model: Model,
    settings: Settings,
    chains: Vec<Chain>,
}

impl Sampler {
    /// Starts the chains with these numbers.
    pub fn new(model: Model, settings: Settings, numbers: &[usize]) -> Self {
        let chains = numbers.iter().map(|&number| Chain::new(&model, &settings, number)).collect();
        Self { model, settings, chains }
    }

    /// Runs `sweeps` more sweeps of every chain, and returns each one's draws after warm-up.
    pub fn advance(&mut self, sweeps: usize, threads: usize) -> Result<Vec<Draws>> {
        let Self { model, settings, chains } = self;
        let within = threads > 1
            && model.levels.iter().any(|level| level.layout.blocks.len() >= BLOCKS_WORTH_SHARING)
            && chains.len() < threads;
        let mut jobs: Vec<_> =
            chains.iter_mut().map(|chain| (chain, sweeps, Ok(Draws::default()))).collect();
        let takes_turns = (2..jobs.len()).contains(&threads);
        let turn = |(chain, left, outcome): &mut (&mut Chain, usize, Result<Draws>)| {
            // Turns shrink toward the end: a chain that comes back finds the cache cold.
            let count = if takes_turns { (*left + 2) / 3 } else { *left };
            *left -= count;
            if let Ok(draws) = outcome {
                if let Err(error) = chain.advance(model, settings, count, within, draws) {
                    *outcome = Err(error);
                }
            }
            *left > 0 && outcome.is_ok()
        };
        if within {
            let spare = threads - jobs.len();
            let run = || jobs.par_iter_mut().with_max_len(1).for_each(|job| _ = turn(job));
            with_pool(threads, || keeping_awake(spare, run))?;
        } else {
            in_turns(threads.min(jobs.len()), &mut jobs, turn)?;
        }
        jobs.into_iter().map(|(_, _, outcome)| outcome).collect()
    }

    /// Each chain's items at the end of warm-up, level after level.
    pub fn orientations(&self) -> Vec<Vec<f64>> {
        self.chains.iter().map(|chain| chain.orientation.concat()).collect()
    }

    pub fn snapshots(&mut self) -> Vec<Snapshot> {
        self.chains.iter_mut().map(|chain| chain.snapshot(&self.model)).collect()
    }

    /// Puts each chain back where its snapshot was taken.
    pub fn restore(&mut self, snapshots: &[Snapshot]) -> Result<()> {
        crate::error::require(
            snapshots.len() == self.chains.len(),
            "each chain needs one snapshot",
        )?;
        let mut pairs = self.chains.iter_mut().zip(snapshots);
        pairs.try_for_each(|(chain, snapshot)| chain.restore(&self.model, snapshot))
    }
}
