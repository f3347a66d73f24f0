//! A set of chains on one model, advanced a few sweeps at a time.

use super::moments::Moments;
use super::record::{scalings, Draws};
use super::start::start;
use super::state::{State, Tuning};
use super::{warmup, Snapshot};
use crate::kernel::InstructionSet;
use crate::math::random::Stream;
use crate::math::threads::with_pool;
use crate::update::{ItemUpdate, Phase, Sweep, TraitSums};
use crate::{Model, Result};
use rayon::prelude::*;

/// Below this many blocks, handing a chain's blocks to other threads costs more than it saves.
const BLOCKS_WORTH_SHARING: usize = 4;

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub seed: u64,
    /// Sweeps before the first draw.
    pub warmup: usize,
    pub instructions: InstructionSet,
}

pub(super) struct Chain {
    stream: Stream,
    pub sweeps: usize,
    pub state: State,
    pub tuning: Tuning,
    pub moments: Moments,
    work: ItemUpdate,
}

impl Chain {
    fn new(model: &Model, settings: Settings, number: usize) -> Self {
        let stream = Stream::new(settings.seed).child(number);
        Self {
            stream,
            sweeps: 0,
            state: start(model, &mut stream.open()),
            tuning: Tuning::new(model),
            moments: Moments::new(model),
            work: ItemUpdate::new(model),
        }
    }

    fn advance(
        &mut self,
        model: &Model,
        settings: Settings,
        sweeps: usize,
        parallel: bool,
    ) -> Result<Draws> {
        let mut draws = Draws::default();
        for _ in 0..sweeps {
            let phase = warmup::phase(self.sweeps, settings.warmup);
            let stream = self.stream.child(self.sweeps);
            let sweep =
                Sweep { model, instructions: settings.instructions, phase, stream, parallel };
            if self.sweeps == 0 {
                // The starting traits need a regression that fits them before it acts as their prior.
                let sums = TraitSums::new(sweep, bytemuck::cast_slice(&self.state.theta));
                self.state.update_structure(
                    sweep,
                    sums,
                    &mut self.tuning.variances,
                    &mut stream.open(),
                )?;
            }
            let weight = warmup::curvature_weight(self.sweeps, settings.warmup);
            let outcome = self.state.sweep(sweep, &mut self.tuning, &mut self.work, weight)?;
            self.sweeps += 1;
            if phase == Phase::Sampling {
                let scalings = scalings(&model.items, &self.state.items, outcome.latent);
                draws.push(&self.state, outcome, &scalings);
                self.moments.add(sweep, &self.state, &scalings);
            }
        }
        Ok(draws)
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
        let chains = numbers.iter().map(|&number| Chain::new(&model, settings, number)).collect();
        Self { model, settings, chains }
    }

    /// Runs `sweeps` more sweeps of every chain, and returns each one's draws after warm-up.
    pub fn advance(&mut self, sweeps: usize, threads: usize) -> Result<Vec<Draws>> {
        let Self { model, settings, chains } = self;
        let within = threads > 1
            && model.layout.blocks.len() >= BLOCKS_WORTH_SHARING
            && chains.len() % threads != 0;
        let threads = if within { threads } else { threads.min(chains.len()) };
        let run = |chain: &mut Chain| chain.advance(model, *settings, sweeps, within);
        if threads <= 1 {
            return chains.iter_mut().map(run).collect();
        }
        with_pool(threads, || chains.par_iter_mut().with_max_len(1).map(run).collect())?
    }

    pub fn snapshots(&self) -> Vec<Snapshot> {
        self.chains.iter().map(|chain| chain.snapshot(&self.model)).collect()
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
