//! An equation's residual covariance matrices, with the traits carried along.
//!
//! Near a correlation of one, or with few responses, the traits say far more of those matrices than
//! the responses do, and so hold them in place. Here each unit keeps its place in a normal stand-in
//! for its conditional instead, which is nearly the same as integrating its traits out. The step is
//! judged by the real likelihood.

mod conditional;
mod pass;
mod stand_in;

use crate::kernel::{Pack, LANES};
use crate::math::random::Random;
use crate::math::{triangle, Rescale, Short};
use crate::model::{Level, Model};
use crate::state::{Covariance, State};
use crate::update::newton::Newton;
use crate::update::scatter::{LARGEST_CORRELATION, SMALLEST_SD};
use crate::update::structure::{log_prior_of_matrices, units_of};
use crate::update::{Goal, Phase, Sweep, Workspace};
use ndarray::Array2;
use pass::{End, Totals};
use stand_in::StandIn;

/// Where the responses hold this share of the information on every conditional variance, the draw
/// given the traits mixes well enough, and a transport is not worth its pass.
const ENOUGH_INFORMATION: f64 = 0.25;

#[derive(Debug, Clone)]
pub struct Transport {
    equation: usize,
    /// Of its outcomes, in [`Level::traits`].
    positions: Vec<usize>,
    pub stand_ins: Vec<StandIn>,
    /// The least share that [`StandIn::learn`] found, and the proposal's correlation.
    pub information: f64,
    pub correlation: f64,
}

/// The transports of one level.
#[derive(Debug, Clone)]
pub struct Transports {
    pub list: Vec<Transport>,
    slopes: Vec<[Pack; 2]>,
    places: Vec<Pack>,
}

impl Transports {
    /// A single variance is left out: it is the trait's unit, which has a draw of its own.
    pub fn new(model: &Model, level: &Level) -> Self {
        let transport = |(index, equation): (usize, &crate::model::Equation)| {
            let positions = model.closed_outcomes(level, equation)?;
            let suits = !equation.orthogonal && positions.len() * equation.class_sizes.len() > 1;
            suits.then(|| Transport {
                equation: index,
                stand_ins: vec![StandIn::new(level); positions.len()],
                positions,
                information: 0.0,
                correlation: 0.0,
            })
        };
        let list = model.equations.iter().enumerate().filter_map(transport).collect();
        Self { list, slopes: Vec::new(), places: Vec::new() }
    }

    /// Room for what [`super::update_traits`] must tell [`Self::run`]; none if that will do nothing.
    pub fn slopes(&mut self, level: &Level, phase: Phase, goal: Goal) -> &mut [[Pack; 2]] {
        let is_due =
            |own: &Transport| phase != Phase::Sampling || own.information < ENOUGH_INFORMATION;
        let wanted = goal != Goal::Hold && self.list.iter().any(is_due);
        self.slopes
            .resize(usize::from(wanted) * level.packs() * level.own_traits, [[0.0; LANES]; 2]);
        &mut self.slopes
    }

    /// Follows the update of the traits, and keeps the items' `sums` up to date.
    pub fn run(
        &mut self,
        sweep: Sweep,
        state: &mut State,
        work: &mut Workspace,
        (sums, goal): (&mut Vec<f64>, Goal),
        random: &mut Random,
    ) {
        let (model, level) = (sweep.model, &sweep.model.levels[work.level]);
        if self.slopes.is_empty() {
            return;
        }
        let frames = |own: &Transport, state: &State| -> Vec<Rescale> {
            let frame = |&k: &usize| {
                stand_in::frame(level, &state.tests[work.level].items, level.traits[k])
            };
            own.positions.iter().map(frame).collect()
        };
        let frames: Vec<_> = self.list.iter().map(|own| frames(own, state)).collect();
        for (own, frames) in self.list.iter_mut().zip(&frames) {
            if let Some(rate) = sweep.phase.learning_rate() {
                let learn = |((stand_in, &k), &frame): ((&mut StandIn, &usize), &Rescale)| {
                    stand_in.learn((level, work), (k, frame), &self.slopes, rate as f32)
                };
                let shares = own.stand_ins.iter_mut().zip(&own.positions).zip(frames).map(learn);
                own.information += rate * (shares.fold(1.0, f64::min) - own.information);
            }
        }
        // The slopes are right only until a step is taken, so several transports take turns.
        let due: Vec<usize> = (0..self.list.len())
            .filter(|&k| self.list[k].information < ENOUGH_INFORMATION)
            .collect();
        if due.is_empty() {
            return;
        }
        let chosen = due[(crate::math::random::uniform(random) * due.len() as f64) as usize];
        let (own, frames) = (&mut self.list[chosen], &frames[chosen][..]);
        self.places.resize(2 * own.positions.len() * level.packs(), [0.0; LANES]);

        let totals =
            own.pass((sweep, state), work, (frames, End::Here(&self.slopes)), &mut self.places);
        let Some(here) = own.aim(model, state, (level, sums), &totals, goal) else {
            return;
        };
        let step = here.step(goal, own.correlation, random);
        let old = state.regressions[own.equation].residual.clone();
        let (mut there, mut new_sums) = (None, Vec::new());
        if let Some(new) = moved(&old, &step, goal) {
            state.regressions[own.equation].residual = new;
            let totals = own.pass((sweep, state), work, (frames, End::There), &mut self.places);
            new_sums = work.total(level);
            there = own.aim(model, state, (level, &new_sums), &totals, goal);
        }
        if here.takes((&step, there), (goal, sweep.phase), &mut own.correlation, random) {
            work.write_traits(sweep, state);
            let units = units_of(
                model,
                &model.equations[own.equation],
                &state.regressions[own.equation].residual[0],
            );
            state.stretch(model, &units);
            let maps: Vec<_> = units.iter().map(|&unit| Rescale { origin: 0.0, unit }).collect();
            work.rescale_sums(model, &mut new_sums, &maps);
            *sums = new_sums;
        } else {
            state.regressions[own.equation].residual = old;
        }
    }
}

/// The matrices after a step in their Cholesky factors, if those are still valid.
fn moved(classes: &[Covariance], step: &[f64], goal: Goal) -> Option<Vec<Covariance>> {
    let (size, mut root) = (classes[0].size, Short::new());
    let of_class = |(class, step): (&Covariance, &[f64])| {
        class.root(&mut root);
        crate::math::add_scaled(&mut root, 1.0, step);
        let new = Covariance::from_root(size, |row, column| root[triangle(row, column)]);
        let (least, largest) =
            if goal == Goal::Draw { (0.0, 1.0) } else { (SMALLEST_SD, LARGEST_CORRELATION) };
        let is_valid = |k: usize| {
            root[triangle(k, k)] > least
                && new.values[triangle(k, 0)..triangle(k, k)].iter().all(|x| x.abs() < largest)
        };
        (0..size).all(is_valid).then_some(new)
    };
    classes.iter().zip(step.chunks(triangle(size, 0))).map(of_class).collect()
}

impl Transport {
    /// The proposal in the entries of each class's Cholesky factor. Its curvature is the sum of the
    /// squares of the units' scores. It does not depend on the traits' units, which may thus change.
    fn aim(
        &self,
        model: &Model,
        state: &State,
        (level, sums): (&Level, &[f64]),
        totals: &Totals,
        goal: Goal,
    ) -> Option<Newton> {
        let (classes, size) = (&state.regressions[self.equation].residual, self.positions.len());
        let entries: Vec<_> =
            (0..size).flat_map(|row| (0..=row).map(move |column| (row, column))).collect();
        let count = entries.len();
        let mut value = totals.value
            + level.items.iter().map(|item| sums[item.sums().start]).sum::<f64>()
            + log_prior_of_matrices(model, state, self.equation);
        let (mut gradient, mut curvature) = (Vec::new(), Array2::zeros([count * classes.len(); 2]));
        for (class, sums) in classes.iter().zip(&totals.scores) {
            let (inverse, first) = (class.inverse_root(), gradient.len());
            // The scores are in X, which is the inverse of the factor times its step.
            let map = Array2::from_shape_fn((count, count), |(from, to)| {
                match (entries[from], entries[to]) {
                    ((row, column), (k, other)) if column == other && k <= row => {
                        inverse[triangle(row, k)]
                    }
                    _ => 0.0,
                }
            });
            let products = Array2::from_shape_fn((count, count), |(i, j)| {
                sums[count + triangle(i.max(j), i.min(j))]
            });
            gradient.extend(map.t().dot(&ndarray::aview1(&sums[..count])));
            let own = first..first + count;
            curvature
                .slice_mut(ndarray::s![own.clone(), own])
                .assign(&map.t().dot(&products).dot(&map));
            for (k, &(row, column)) in (first..).zip(&entries) {
                curvature[[k, k]] += class.sd(row).powi(-2);
                if row == column && goal == Goal::Draw {
                    // The Jacobian from the factor to the matrix.
                    let (power, pivot) = ((size - row) as f64, inverse[triangle(row, row)]);
                    value -= power * pivot.ln();
                    gradient[k] += power * pivot;
                    curvature[[k, k]] += power * pivot * pivot;
                }
            }
        }
        Newton::new(value, gradient, &curvature)
    }
}
