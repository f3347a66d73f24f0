//! A normal stand-in for each unit's likelihood in each of its traits, learned in warm-up.

use crate::kernel::{Pack, LANES};
use crate::math::{weighted, widely, Rescale};
use crate::model::{sums_by, Equation, Level};
use crate::update::Workspace;

/// Where a trait's items lie. The stand-ins refer to this frame, because it follows every change of
/// the trait's origin and unit, and no transport moves it.
pub fn frame(level: &Level, parameters: &[f64], variable: usize) -> Rescale {
    let (mut count, mut squares, mut products) = (0.0, 0.0, 0.0);
    for (item, loading) in level.items.on(variable) {
        let own = &parameters[item.parameters()];
        count += 1.0;
        squares += own[loading] * own[loading];
        products += own[loading] * item.difficulty(own);
    }
    Rescale { origin: products / squares, unit: (count / squares).sqrt() }
}

/// The log density `linear x - precision x^2 / 2` of each unit, in the trait's [`frame`].
#[derive(Debug, Clone)]
pub struct StandIn {
    pub precision: Vec<Pack>,
    pub linear: Vec<Pack>,
}

impl StandIn {
    pub fn new(level: &Level) -> Self {
        let zeros = vec![[0.0; LANES]; level.packs()];
        Self { precision: zeros.clone(), linear: zeros }
    }

    /// Goes the share `rate` of the way to the `slopes` of the own trait at this position. Returns
    /// about the share of the traits' information on its conditional variance that the responses
    /// hold, in the class where that is least.
    pub fn learn(
        &mut self,
        (level, equation, work): (&Level, &Equation, &Workspace),
        (position, frame): (usize, Rescale),
        slopes: &[[Pack; 2]],
        rate: f32,
    ) -> f64 {
        let (origin, unit, mut all) = (frame.origin as f32, frame.unit as f32, Vec::new());
        for (pack, (precision, linear)) in
            self.precision.iter_mut().zip(&mut self.linear).enumerate()
        {
            let [first, second] = &slopes[pack * level.own_traits + position];
            let theta = &work.theta[pack * level.traits.len() + position];
            let (prior, mut shares) =
                (work.field.precision(position, position, pack), [0.0; LANES]);
            widely!(for lane in 0..LANES {
                precision[lane] += rate * (second[lane].max(0.0) * unit * unit - precision[lane]);
                let place = (theta[lane] - origin) / unit;
                linear[lane] +=
                    rate * (first[lane] * unit + precision[lane] * place - linear[lane]);
                shares[lane] = precision[lane] / (precision[lane] + prior[lane] * unit * unit);
            });
            all.extend(shares);
        }
        let (all, sizes) = (&all[..level.units()], &equation.class_sizes);
        let shares = weighted(all, &equation.weights);
        let totals = sums_by(&equation.class[..all.len()], sizes.len(), &shares, all);
        totals.iter().zip(sizes).map(|(total, size)| total / size).fold(1.0, f64::min)
    }
}
