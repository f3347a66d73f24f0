//! Running sums of the traits and the random effects on each reporting scale. They stand in for
//! those draws, so that memory does not grow with the length of a run.

use crate::math::Rescale;
use crate::math::{add_scaled, row, widely};
use crate::model::{Model, Values};
use crate::parameters::{distinct_scalings, effect_map, SCALINGS};
use crate::state::{State, CHUNK};
use crate::update::Sweep;

/// Sums and sums of squares.
#[derive(Debug, Clone)]
pub struct Sums(pub [Vec<f64>; 2]);

impl Sums {
    fn new(count: usize) -> Self {
        Self([vec![0.0; count], vec![0.0; count]])
    }

    fn add(&mut self, values: &[f64]) {
        let [sums, squares] = &mut self.0;
        add_scaled(sums, 1.0, values);
        squares.iter_mut().zip(values).for_each(|(square, value)| *square += value * value);
    }
}

#[derive(Debug, Clone)]
pub struct Moments {
    /// By variable and scaling, in layout order; none for a variable that is not latent.
    pub traits: Vec<Vec<Sums>>,
    /// By factor of each equation and by scaling: effect after effect, in the user's coding.
    pub groups: Vec<Vec<Sums>>,
    /// By term of each level.
    pub terms: Vec<Sums>,
}

impl Moments {
    pub fn new(model: &Model) -> Self {
        let by_scaling = |count: usize| vec![Sums::new(count); distinct_scalings(model)];
        let of_variable = |index: usize| match model.variables[index].values {
            Values::Latent => by_scaling(model.level_of(index).units()),
            _ => Vec::new(),
        };
        let factors = model.equations.iter().flat_map(|equation| &equation.factors);
        Self {
            traits: (0..model.variables.len()).map(of_variable).collect(),
            groups: factors
                .map(|factor| by_scaling(factor.effects.len() * factor.groups()))
                .collect(),
            terms: model
                .levels
                .iter()
                .flat_map(|level| &level.terms)
                .map(|term| Sums::new(term.count()))
                .collect(),
        }
    }

    pub fn add(&mut self, sweep: Sweep, state: &State, scalings: &[[Rescale; SCALINGS]]) {
        let (model, mut work) = (sweep.model, Vec::new());
        for (variable, by_scaling) in self.traits.iter_mut().enumerate() {
            for (Sums([sums, squares]), &map) in by_scaling.iter_mut().zip(&scalings[variable]) {
                let moments = sums.chunks_mut(8 * CHUNK).zip(squares.chunks_mut(8 * CHUNK));
                let pieces = moments.zip(state.of(model, variable).chunks(8 * CHUNK));
                work.extend(pieces.map(|piece| (piece, map)));
            }
        }
        sweep.map(work, |(((sums, squares), values), map)| {
            widely!(add_trait(sums, squares, values, map))
        });
        let factors =
            model.regressions.iter().zip(&state.regressions).flat_map(|(equation, regression)| {
                equation
                    .factors
                    .iter()
                    .zip(&regression.factors)
                    .map(move |(factor, drawn)| (equation, factor, drawn))
            });
        for ((equation, factor, drawn), by_scaling) in factors.zip(&mut self.groups) {
            for (scaling, sums) in by_scaling.iter_mut().enumerate() {
                let map =
                    effect_map(factor, &equation.outcomes, |variable| scalings[variable][scaling]);
                let mut coded = vec![0.0; drawn.effects.len()];
                for ((to, from), &weight) in map.indexed_iter().filter(|(_, &weight)| weight != 0.0)
                {
                    add_scaled(&mut coded[to * factor.groups..], weight, row(&drawn.effects, from));
                }
                sums.add(&coded);
            }
        }
        let terms = state.tests.iter().flat_map(|test| &test.terms);
        self.terms.iter_mut().zip(terms).for_each(|(sums, drawn)| sums.add(&drawn.coefficients));
    }
}

#[inline(always)]
fn add_trait(sums: &mut [f64], squares: &mut [f64], values: &[f32], map: Rescale) {
    let factor = 1.0 / map.unit;
    for ((sum, square), &value) in sums.iter_mut().zip(squares).zip(values) {
        let value = (f64::from(value) - map.origin) * factor;
        *sum += value;
        *square += value * value;
    }
}
