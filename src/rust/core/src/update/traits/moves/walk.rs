//! The proposal and the acceptance of each move.

use super::carry::Carry;
use super::direction::{follows, Direction};
use crate::kernel::{Pack, LANES};
use crate::math::random::{log_uniform, normal, Random};
use crate::math::triangle;
use crate::model::{Level, Model, Role};
use crate::state::{Covariance, State};
use crate::update::items::ItemPriors;
use crate::update::structure::log_prior_in_units;
use crate::update::{Sweep, Workspace};

const TARGET_ACCEPTANCE: f64 = 0.44;

#[derive(Debug, Clone)]
pub(super) struct Move {
    /// A position in [`Level::traits`].
    target: usize,
    direction: Direction,
    /// The items whose likelihood changes.
    held: Vec<bool>,
}

#[derive(Debug, Clone)]
pub struct MoveTuning {
    pub(super) moves: Vec<Move>,
    /// The SD of each move's walk.
    pub steps: Vec<f64>,
}

impl MoveTuning {
    pub fn new(model: &Model, level: &Level) -> Self {
        let mut moves = Vec::new();
        for (target, &variable) in level.traits[..level.own_traits].iter().enumerate() {
            let mut directions = vec![Direction::Origin, Direction::Unit];
            directions
                .extend((0..level.traits.len()).filter(|&k| k != target).map(Direction::Shear));
            directions.extend((0..target).map(Direction::Turn));
            for (index, equation) in model.equations.iter().enumerate() {
                let suits = equation.outcomes.len() > 1
                    && !equation.orthogonal
                    && equation.class_sizes.len() == 1
                    && !model.variables[variable].predicts;
                let outcome =
                    equation.outcomes.iter().position(|&other| suits && other == variable);
                directions.extend(
                    outcome.map(|outcome| Direction::OwnResidual { equation: index, outcome }),
                );
            }
            for direction in directions {
                let (mut held, mut counts) = (vec![false; level.items.count()], [0, 0]);
                for (item, loading) in level.items.on(variable) {
                    held[item.index] = !follows(level, item, loading, direction);
                    counts[usize::from(held[item.index])] += 1;
                }
                if let Direction::Turn(source) = direction {
                    for (item, _) in level.items.on(level.traits[source]) {
                        held[item.index] |= item.loading(variable).is_none();
                    }
                    counts[1] = held.iter().filter(|&&held| held).count();
                }
                let worthwhile = match direction {
                    Direction::Turn(_) => counts[0] > counts[1],
                    Direction::OwnResidual { .. } => true,
                    Direction::Shear(_) => counts[0] > 0 && 2 * counts[0] >= counts[1],
                    // If every item follows the trait, the equation's updates make the same move
                    // more cheaply.
                    _ => counts[1] > 0 && 2 * counts[0] >= counts[1],
                };
                moves.extend(worthwhile.then_some(Move { target, direction, held }));
            }
        }
        Self { steps: vec![1.0 / (level.units() as f64).sqrt(); moves.len()], moves }
    }

    /// Runs every move. The workspace must hold the items' log-likelihoods.
    pub fn run(
        &mut self,
        sweep: Sweep,
        state: &mut State,
        work: &mut Workspace,
        random: &mut Random,
    ) {
        let mut stale = true;
        for (step, which) in self.steps.iter_mut().zip(&self.moves) {
            if stale {
                work.fill_field(sweep, state);
            }
            let (log_ratio, trial) =
                which.propose(sweep, state, work, *step * normal(random), false);
            stale = log_uniform(random) < log_ratio;
            if stale {
                trial.accept(sweep, state, work);
            }
            work.read_traits(sweep, state);
            if let Some(rate) = sweep.phase.learning_rate() {
                *step = (*step * (rate * (log_ratio.min(0.0).exp() - TARGET_ACCEPTANCE)).exp())
                    .min(1.0);
            }
        }
    }
}

/// What a move would change, beside the traits in the workspace.
pub(super) struct Trial {
    items: Vec<f64>,
    log_likelihoods: Vec<f64>,
    /// An equation's new residual covariance, and the units that bring its SDs back to one.
    residual: Option<(usize, Covariance, Vec<f64>)>,
    carry: Option<Carry>,
}

impl Trial {
    pub(super) fn accept(self, sweep: Sweep, state: &mut State, work: &mut Workspace) {
        let model = sweep.model;
        work.write_traits(sweep, state);
        (state.tests[work.level].items, work.log_likelihoods) = (self.items, self.log_likelihoods);
        if let Some((equation, covariance, units)) = self.residual {
            state.regressions[equation].residual[0] = covariance;
            state.stretch(model, &units);
        }
        if let Some(carry) = self.carry {
            carry.apply(model, state);
        }
    }
}

impl Move {
    /// With `flat`, the parameters have no prior and no Jacobian.
    pub(super) fn propose(
        &self,
        sweep: Sweep,
        state: &State,
        work: &mut Workspace,
        amount: f64,
        flat: bool,
    ) -> (f64, Trial) {
        let (model, level) = (sweep.model, &sweep.model.levels[work.level]);
        let mut trial = Trial {
            items: state.tests[work.level].items.clone(),
            log_likelihoods: work.log_likelihoods.clone(),
            residual: None,
            carry: Carry::new(model, level.traits[self.target], self.direction, amount),
        };
        let in_equations = self.move_trait(level, work, amount);
        let mut gain = match self.direction {
            Direction::OwnResidual { equation, outcome } => {
                let prior =
                    stretch_own_variance(model, state, [equation, outcome], amount, &mut trial);
                if flat && prior.is_finite() {
                    0.0
                } else {
                    prior
                }
            }
            _ => match &trial.carry {
                Some(_) if flat => 0.0,
                Some(carry) => carry.prior_gain(model, state),
                None => in_equations,
            },
        };
        let mut priors = ItemPriors::new(model, state, work.level);
        priors.flat = flat;
        gain += self.move_items(level, &priors, amount, &mut trial.items);
        let sums = work.item_sums(sweep, &trial.items, &self.held);
        for item in level.items.iter().filter(|item| self.held[item.index]) {
            gain += sums[item.sums().start] - trial.log_likelihoods[item.index];
            trial.log_likelihoods[item.index] = sums[item.sums().start];
        }
        (sweep.phase.log_ratio(gain, 0.0), trial)
    }

    /// Moves the trait in the workspace, and returns the change of the equations' log density.
    fn move_trait(&self, level: &Level, work: &mut Workspace, amount: f64) -> f64 {
        let (target, growth, mut change) = (self.target, amount.exp_m1() as f32, 0.0);
        for (pack, theta) in work.theta.chunks_mut(level.traits.len()).enumerate() {
            let (gradient, precision) =
                (work.field.gradient(target, pack), work.field.precision(target, target, pack));
            let live = LANES.min(level.units() - pack * LANES);
            let weight = level.weights.get(pack).unwrap_or(&[1.0; LANES]);
            let step: Pack = match self.direction {
                Direction::Origin => [amount as f32; LANES],
                Direction::Unit => theta[target].map(|value| growth * value),
                Direction::Shear(source) => theta[source].map(|value| amount as f32 * value),
                Direction::Turn(source) => {
                    let (sine, shrink) = (amount.sin() as f32, (amount.cos() - 1.0) as f32);
                    let (field, mut step) = (&work.field, [0.0; LANES]);
                    let (pull, own, between) = (
                        field.gradient(source, pack),
                        field.precision(source, source, pack),
                        field.precision(source, target, pack),
                    );
                    for lane in 0..live {
                        step[lane] = shrink * theta[target][lane] + sine * theta[source][lane];
                        let other = shrink * theta[source][lane] - sine * theta[target][lane];
                        let resistance = 0.5 * own[lane] * other + between[lane] * step[lane];
                        change += f64::from(weight[lane] * other * (pull[lane] - resistance));
                        theta[source][lane] += other;
                    }
                    step
                }
                Direction::OwnResidual { .. } => {
                    std::array::from_fn(|lane| -growth * gradient[lane] / precision[lane])
                }
            };
            for lane in 0..live {
                theta[target][lane] += step[lane];
                change += f64::from(
                    weight[lane]
                        * step[lane]
                        * (gradient[lane] - 0.5 * precision[lane] * step[lane]),
                );
            }
        }
        change
    }

    /// Moves the items that follow, and returns the change of their log prior with its Jacobian.
    fn move_items(
        &self,
        level: &Level,
        priors: &ItemPriors,
        amount: f64,
        items: &mut [f64],
    ) -> f64 {
        let mut change = 0.0;
        for (item, loading) in
            level.items.on(level.traits[self.target]).filter(|(item, _)| !self.held[item.index])
        {
            let own = &mut items[item.parameters()];
            let (unused, shift) = (&mut vec![0.0; own.len()], amount * own[loading]);
            change -= priors.log_density(item, own, unused);
            match self.direction {
                Direction::Origin => item.shift(own, shift),
                Direction::Shear(source) => {
                    own[item.loading(level.traits[source]).unwrap_or(0)] -= shift
                }
                Direction::Turn(source) => {
                    let (other, (sine, cosine)) =
                        (item.loading(level.traits[source]).unwrap_or(0), amount.sin_cos());
                    (own[loading], own[other]) = (
                        cosine * own[loading] + sine * own[other],
                        cosine * own[other] - sine * own[loading],
                    );
                }
                _ => {
                    item.family.stretch(&mut own[loading], (-amount).exp());
                    change -= if item.roles[loading] == Role::AnySign && !priors.flat {
                        amount
                    } else {
                        0.0
                    };
                }
            }
            change += priors.log_density(item, own, unused);
        }
        change
    }
}

/// Multiplies an outcome's conditional SD by `exp(amount)`, which changes only its own entry of the
/// covariance matrix. Returns the change of the log prior, as a density of the log of that SD.
fn stretch_own_variance(
    model: &Model,
    state: &State,
    [index, outcome]: [usize; 2],
    amount: f64,
    trial: &mut Trial,
) -> f64 {
    let (old, variable) =
        (&state.regressions[index].residual[0], model.equations[index].outcomes[outcome]);
    let mut matrix = old.matrix();
    matrix[triangle(outcome, outcome)] +=
        (2.0 * amount).exp_m1() / old.inverse()[[outcome, outcome]];
    let Some(mut new) = Covariance::from_matrix(old.size, &matrix) else {
        return f64::NEG_INFINITY;
    };
    (0..old.size).filter(|&k| k != outcome).for_each(|k| *new.sd_mut(k) = old.sd(k));
    let (log_growth, prior) = ((new.sd(outcome) / old.sd(outcome)).ln(), &model.priors.covariance);
    let mut units = vec![1.0; model.variables.len()];
    let of_sd = if model.variables[variable].stretches {
        let density = log_prior_in_units(model, state, index);
        let before = density(&units);
        units[variable] = new.sd(outcome);
        density(&units) - before - log_growth
    } else {
        prior.of_sd(new.sd(outcome)).0 - prior.of_sd(old.sd(outcome)).0
    };
    trial.residual = Some((index, new, units));
    of_sd + 2.0 * (prior.residual_lkj() - 1.0) * (amount - log_growth)
        - old.size as f64 * log_growth
        + 2.0 * amount
}
