//! Running sums of the traits and the group effects on each reporting scale. They stand in for
//! those draws, so that memory does not grow with the length of a run.

use super::state::State;
use crate::kernel::{Isa, Pack, VectorTask, LANES};
use crate::math::{add_scaled, row};
use crate::update::{Rescale, Sweep};
use crate::Model;
use rayon::prelude::*;

/// The sum and the sum of squares for each of the three scalings.
pub const MOMENTS: usize = 6;

/// The packs that one thread takes at a time.
const STRETCH: usize = 256;

pub type PackMoments = [[f64; LANES]; MOMENTS];

#[derive(Debug, Clone)]
pub struct Moments {
    pub traits: Vec<PackMoments>,
    /// By moment, then random effect in the user's coding, then group.
    pub groups: Vec<f64>,
}

impl Moments {
    pub fn new(model: &Model) -> Self {
        let effects =
            model.design.factor.as_ref().map_or(0, |factor| factor.effects() * factor.groups);
        Self {
            traits: vec![[[0.0; LANES]; MOMENTS]; model.layout.packs.len()],
            groups: vec![0.0; MOMENTS * effects],
        }
    }

    pub fn add(&mut self, sweep: Sweep, state: &State, scalings: &[Rescale; 3]) {
        let run = |(moments, theta)| sweep.instructions.run(AddTraits { moments, theta, scalings });
        if sweep.parallel {
            self.traits.par_chunks_mut(STRETCH).zip(state.theta.par_chunks(STRETCH)).for_each(run);
        } else {
            run((&mut self.traits, &state.theta));
        }
        let Some(factor) = &sweep.model.design.factor else {
            return;
        };
        let mut coded = vec![0.0; factor.effects() * factor.groups];
        for ((to, from), &weight) in
            factor.coding.indexed_iter().filter(|(_, &weight)| weight != 0.0)
        {
            add_scaled(
                &mut coded[to * factor.groups..],
                weight,
                row(&state.regression.group_effects, from),
            );
        }
        for (moments, map) in self.groups.chunks_exact_mut(2 * coded.len()).zip(scalings) {
            let ((sums, squares), factor) = (moments.split_at_mut(coded.len()), 1.0 / map.unit);
            for ((sum, square), effect) in sums.iter_mut().zip(squares).zip(&coded) {
                *sum += effect * factor;
                *square += (effect * factor).powi(2);
            }
        }
    }
}

struct AddTraits<'a> {
    moments: &'a mut [PackMoments],
    theta: &'a [Pack],
    scalings: &'a [Rescale; 3],
}

impl VectorTask for AddTraits<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(self, _: S) {
        let maps = self.scalings.map(|map| (map.origin, 1.0 / map.unit));
        for (moments, theta) in self.moments.iter_mut().zip(self.theta) {
            for (scaling, (origin, factor)) in maps.into_iter().enumerate() {
                for lane in 0..LANES {
                    let value = (f64::from(theta[lane]) - origin) * factor;
                    moments[2 * scaling][lane] += value;
                    moments[2 * scaling + 1][lane] += value * value;
                }
            }
        }
    }
}
