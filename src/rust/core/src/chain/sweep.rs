//! The order in which a sweep updates a state, and what those updates learn in warm-up.

use crate::math::random::Random;
use crate::math::Rescale;
use crate::model::{Level, Model};
use crate::state::State;
use crate::update::{
    maximise_items, update_covariates, update_difficulties, update_equation, update_items,
    update_populations, update_terms, update_traits, EquationWork, Goal, ItemTuning, Lattices,
    MoveTuning, Phase, Sweep, TermTuning, TraitTuning, Transports, VarianceTuning, Workspace,
};
use crate::Result;

#[derive(Debug, Clone)]
pub struct LevelTuning {
    pub traits: TraitTuning,
    pub items: ItemTuning,
    pub lattices: Lattices,
    pub moves: MoveTuning,
    pub terms: TermTuning,
    pub transports: Transports,
}

/// The updates of one chain, with their tuning and their work space.
#[derive(Debug, Clone)]
pub struct Updates {
    pub levels: Vec<LevelTuning>,
    pub equations: Vec<VarianceTuning>,
    level_work: Vec<Workspace>,
    equation_work: Vec<EquationWork>,
}

/// With few responses a unit, its traits and the items hold each other in place, and a round of
/// both costs less than recording and diagnosing a draw. So they get two.
fn rounds(level: &Level) -> usize {
    1 + usize::from(level.responses.count() < 6 * level.units())
}

impl LevelTuning {
    fn update_items(
        &mut self,
        sweep: Sweep,
        state: &mut State,
        work: &mut Workspace,
        (sums, curvature_weight): (&[f64], Option<f64>),
        goal: Goal,
        random: &mut Random,
    ) {
        if goal == Goal::Draw {
            update_items(sweep, state, work, &mut self.items, (sums, curvature_weight), random);
            self.lattices.run(sweep, state, work, &self.items, random);
            self.moves.run(sweep, state, work, random);
            return update_populations(sweep.model, state, work.level, random);
        }
        let mut sums = std::borrow::Cow::from(sums);
        if update_difficulties(sweep, state, work, &mut self.items, &sums, random) {
            sums = work.item_sums(sweep, &state.tests[work.level].items, &[]).into();
        }
        if let Goal::Maximise(gain) = goal {
            maximise_items(sweep, state, work, &mut self.items, (&sums, curvature_weight), gain);
            self.moves.maximise(sweep, state, work, gain, random);
        }
        work.set_log_likelihoods(sweep.model, &sums);
    }
}

impl Updates {
    pub fn new(model: &Model) -> Self {
        let tuning = |level: &Level| LevelTuning {
            traits: TraitTuning::new(level),
            items: ItemTuning::new(model, level),
            lattices: Lattices::new(level),
            moves: MoveTuning::new(model, level),
            terms: TermTuning::new(level),
            transports: Transports::new(model, level),
        };
        Self {
            levels: model.levels.iter().map(tuning).collect(),
            equations: model.equations.iter().map(VarianceTuning::new).collect(),
            level_work: (0..model.levels.len()).map(|level| Workspace::new(model, level)).collect(),
            equation_work: model
                .hierarchies
                .iter()
                .map(|chains| EquationWork::new(chains))
                .collect(),
        }
    }

    /// One sweep. Returns the log-likelihood of the responses, given everything else, at its end.
    /// With a `curvature_weight`, the items' curvature is measured on the way. Unless the
    /// parameters are drawn, the result is that of the last traits under the items before the M-step.
    pub fn sweep(
        &mut self,
        sweep: Sweep,
        state: &mut State,
        goal: Goal,
        curvature_weight: Option<f64>,
    ) -> Result<f64> {
        let (model, mut log_likelihood) = (sweep.model, 0.0);
        let random = &mut sweep.stream.child(model.levels.len()).open();
        let measured = || (0..model.levels.len()).filter(|&k| !model.levels[k].traits.is_empty());
        let mut sums = vec![Vec::new(); model.levels.len()];
        for level in measured() {
            let (work, tuning) = (&mut self.level_work[level], &mut self.levels[level]);
            state.refresh_means(model, sweep.parallel);
            work.read(sweep, state);
            update_terms(sweep, state, work, &mut tuning.terms, goal, random);
            let rounds = rounds(&model.levels[level]);
            for round in 0..rounds {
                if round > 0 && goal == Goal::Draw {
                    update_items(
                        sweep,
                        state,
                        work,
                        &mut tuning.items,
                        (&sums[level], None),
                        random,
                    );
                    work.read_items(model, state);
                }
                let sweep = Sweep { stream: sweep.stream.child(level).child(round), ..sweep };
                let restrained = round + 1 < rounds && sweep.phase != Phase::Climbing;
                let slopes = tuning.transports.slopes(&model.levels[level], sweep.phase, goal);
                sums[level] =
                    update_traits(sweep, state, work, &mut tuning.traits, (restrained, slopes));
            }
            tuning.transports.run(sweep, state, work, (&mut sums[level], goal), random);
        }
        update_covariates(sweep, state, random);
        state.rescaled.fill(Rescale::IDENTITY);
        self.update_equations(sweep, state, goal, random)?;
        // The items come last. Their update leaves the traits as they are, so the next sweep can
        // reuse the rows that it evaluated.
        for level in measured() {
            let (work, tuning) = (&mut self.level_work[level], &mut self.levels[level]);
            work.read_traits(sweep, state);
            work.rescale_sums(model, &mut sums[level], &state.rescaled);
            tuning.update_items(sweep, state, work, (&sums[level], curvature_weight), goal, random);
            log_likelihood += work.log_likelihood(model);
        }
        (0..model.variables.len()).for_each(|variable| state.read_difficulties(model, variable));
        Ok(log_likelihood)
    }

    /// The same tuning for a model of the same shape.
    #[cfg(test)]
    pub fn for_model(&self, model: &Model) -> Self {
        Self { levels: self.levels.clone(), equations: self.equations.clone(), ..Self::new(model) }
    }

    /// The persons' traits, and the steps along their ridges, without the updates that would cover
    /// up a fault in those.
    #[cfg(test)]
    pub fn cross_ridges(&mut self, sweep: Sweep, state: &mut State) {
        let (work, tuning) = (&mut self.level_work[0], &mut self.levels[0]);
        let random = &mut sweep.stream.child(1).open();
        work.read(sweep, state);
        let slopes = tuning.transports.slopes(&sweep.model.levels[0], sweep.phase, Goal::Draw);
        let of_traits = Sweep { stream: sweep.stream.child(0), ..sweep };
        let mut sums = update_traits(of_traits, state, work, &mut tuning.traits, (false, slopes));
        tuning.transports.run(sweep, state, work, (&mut sums, Goal::Draw), random);
        work.read(sweep, state);
        work.set_log_likelihoods(sweep.model, &sums);
        tuning.lattices.run(sweep, state, work, &tuning.items, random);
        tuning.moves.run(sweep, state, work, random);
        crate::update::move_against_terms(sweep, state, work, random);
    }

    pub fn update_equations(
        &mut self,
        sweep: Sweep,
        state: &mut State,
        goal: Goal,
        random: &mut Random,
    ) -> Result<()> {
        let mut all = self.equation_work.iter_mut().zip(&mut self.equations).enumerate();
        all.try_for_each(|(index, (work, tuning))| {
            update_equation(sweep, state, (index, goal), work, tuning, random)
        })
    }
}
