//! The items of a class, which follow its SD.
//!
//! Coefficients with the variance v flatten a normal ogive by the factor sqrt(1 + v). The responses
//! pin the flattened curve, so the SD can move far only if the loadings and the thresholds grow by
//! that factor.

use super::part::Part;
use crate::math::Short;
use crate::model::{Item, Role};
use crate::update::items::ItemPriors;

#[derive(Clone, Copy)]
pub struct Steepened<'a> {
    priors: &'a ItemPriors<'a>,
    items: &'a [usize],
    /// The items grow by this power of the factor.
    power: f64,
}

impl<'a> Steepened<'a> {
    pub fn new(part: Part<'a>, priors: &'a ItemPriors, class: usize, power: f64) -> Self {
        let items = if power > 0.0 { &part.term.covered_items[class][..] } else { &[] };
        Self { priors, items, power }
    }

    pub fn is_empty(self) -> bool {
        self.items.is_empty()
    }

    fn items(self) -> impl Iterator<Item = &'a Item> {
        self.items.iter().map(move |&item| self.priors.items.get(item))
    }

    /// The factor at this SD, and the derivative of its log in the log of the SD.
    pub fn factor(self, sd: f64) -> (f64, f64) {
        self.items().next().map_or((1.0, 0.0), |item| {
            let variance = (sd / item.family.link.scale()).powi(2);
            ((1.0 + variance).powf(0.5 * self.power), self.power * variance / (1.0 + variance))
        })
    }

    pub fn multiply(self, parameters: &mut [f64], factor: f64) {
        for item in self.items() {
            let values = &mut parameters[item.parameters()][..item.thresholds().end];
            values.iter_mut().for_each(|value| *value *= factor);
        }
    }

    /// The items' log prior with the Jacobian of the `factor` that they hold, and the derivative in
    /// its log of that and of the likelihood, whose `sums` are by [`Item::sums`].
    pub fn density(self, parameters: &[f64], sums: &[f64], factor: f64) -> (f64, f64) {
        let (mut density, mut slope) = (0.0, 0.0);
        for item in self.items() {
            let (values, count) = (&parameters[item.parameters()], item.thresholds().end);
            let mut gradient = Short::from_slice(&sums[item.sums()][1..]);
            // The prior of a positive loading is a density of its log.
            let stretched = (count - usize::from(item.roles[0] == Role::Positive)) as f64;
            density +=
                self.priors.log_density(item, values, &mut gradient) + stretched * factor.ln();
            slope += crate::math::dot(&values[..count], &gradient) + stretched;
        }
        (density, slope)
    }
}
