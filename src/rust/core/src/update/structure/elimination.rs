//! A hierarchy's effects integrated out, factor after factor from the finest up. A group's
//! weight is a power on its likelihood once its effects are integrated out.

use super::collapsed::{subtract_products, Collapsed};
use crate::math::random::{normal, Random};
use crate::math::{add_scaled, dot, row, weighted};
use crate::model::{Effect, Equation, Factor, Hierarchy, Products};
use crate::state::{Covariance, Regression};
use ndarray::Array2;

/// A sum of columns, each in the equation of one outcome: that outcome, the column's number in
/// [`Products`], and its weight.
pub type Combination = Vec<(usize, usize, f64)>;

/// The products of a hierarchy, with the residual precisions that weight them.
pub struct Weighted<'a> {
    pub equation: &'a Equation,
    pub hierarchy: &'a Hierarchy,
    pub products: &'a Products,
    pub precisions: Vec<Array2<f64>>,
}

impl Weighted<'_> {
    pub fn factor(&self, index: usize) -> &Factor {
        self.equation.factors[index].solved()
    }

    pub fn fixed(&self, outcome: usize, column: usize, weight: f64) -> (usize, usize, f64) {
        (outcome, self.hierarchy.fixed_column(outcome, column), weight)
    }

    pub fn outcomes(&self) -> Combination {
        (0..self.equation.outcomes.len())
            .map(|k| (k, self.hierarchy.outcome_column(self.equation, k), 1.0))
            .collect()
    }

    /// The outcomes less their fixed effects.
    pub fn residual(&self, regression: &Regression) -> Combination {
        let coefficients =
            regression.coefficients.indexed_iter().filter(|(_, &value)| value != 0.0);
        let mut residual = self.outcomes();
        residual.extend(
            coefficients.map(|((outcome, column), value)| self.fixed(outcome, column, -value)),
        );
        residual
    }

    /// The weighted product of a fixed column with a combination, over all units.
    pub fn total(&self, (outcome, column, _): (usize, usize, f64), other: &Combination) -> f64 {
        let term = |&(second, with, weight): &(usize, usize, f64)| {
            let by_class = self.products.of(column, with).iter().zip(&self.precisions);
            weight
                * by_class.map(|(sum, precision)| sum * precision[[outcome, second]]).sum::<f64>()
        };
        other.iter().map(term).sum()
    }

    /// Adds the same for a random column, in each of the finest groups.
    fn add_by_group(
        &self,
        (outcome, column, _): (usize, usize, f64),
        other: &[(usize, usize, f64)],
        out: &mut [f64],
    ) {
        for &(second, with, weight) in other {
            let sums = self.products.of(column, with);
            if let [precision] = &self.precisions[..] {
                add_scaled(out, weight * precision[[outcome, second]], sums);
            } else {
                for (sum, &[group, class]) in sums.iter().zip(&self.hierarchy.cells) {
                    out[group as usize] +=
                        weight * self.precisions[class as usize][[outcome, second]] * sum;
                }
            }
        }
    }
}

/// One factor's turn. Its columns are the effects of this factor and of those above, and then the
/// combinations; each has a product with each of those effects, in each group of this factor.
#[derive(Debug, Clone, Default)]
struct Stage {
    groups: usize,
    weights: Vec<f64>,
    /// The number of this factor's effects, of all effects, and of columns.
    own_effects: usize,
    effects: usize,
    columns: usize,
    /// By column, then effect up to that column, then group.
    products: Vec<f64>,
    collapsed: Collapsed,
    /// For each column past the factor's own, its whitened products with those.
    whitened: Vec<f64>,
    log_determinant: f64,
}

impl Stage {
    fn at(&self, column: usize, effect: usize) -> std::ops::Range<usize> {
        let first = (column * self.effects + effect) * self.groups;
        first..first + self.groups
    }

    fn whitened(&self, column: usize) -> &[f64] {
        &self.whitened[(column - self.own_effects) * self.own_effects * self.groups..]
            [..self.own_effects * self.groups]
    }

    fn combination(&self, index: usize) -> &[f64] {
        self.whitened(self.effects + index)
    }

    fn explained(&self, first: usize, second: usize) -> f64 {
        dot(&weighted(self.combination(first), &self.weights), self.combination(second))
    }

    fn run(&mut self, covariances: &[Covariance], class: &[u32]) {
        let (all, effects, groups) = (&self.products, self.effects, self.groups);
        let products =
            |column: usize, effect: usize| &all[(column * effects + effect) * groups..][..groups];
        self.log_determinant = self.collapsed.factor(products, covariances, (class, &self.weights));
        for (out, column) in
            self.whitened.chunks_mut(self.own_effects * groups).zip(self.own_effects..)
        {
            self.collapsed.whiten(|effect| products(column, effect), class, out);
        }
    }

    /// What is left of the other columns' products once this factor is integrated out, by parent.
    fn hand_up(&self, parents: &[u32], next: &mut Self) {
        next.products.fill(0.0);
        for column in self.own_effects..self.columns {
            for effect in self.own_effects..self.effects.min(column + 1) {
                let mut left = self.products[self.at(column, effect)].to_vec();
                let pairs = self
                    .whitened(column)
                    .chunks(self.groups)
                    .zip(self.whitened(effect).chunks(self.groups));
                pairs.for_each(|(first, second)| subtract_products(&mut left, first, second));
                for ((left, weight), &parent) in left.iter_mut().zip(&self.weights).zip(parents) {
                    *left *= weight / next.weights.get(parent as usize).unwrap_or(&1.0);
                }
                let start = next.at(column - self.own_effects, effect - self.own_effects).start;
                parents
                    .iter()
                    .zip(left)
                    .for_each(|(&parent, value)| next.products[start + parent as usize] += value);
            }
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Elimination {
    stages: Vec<Stage>,
}

impl Elimination {
    /// Sets the combinations of columns whose products the elimination keeps track of.
    pub fn start(&mut self, weighted: &Weighted, combinations: &[Combination]) {
        let factors = || weighted.hierarchy.factors.iter().map(|&factor| weighted.factor(factor));
        let (mut effects, mut first) = (Vec::new(), 0);
        for factor in factors() {
            effects.extend(factor.effects.iter().map(|&Effect { outcome, column }| {
                (outcome, weighted.hierarchy.random_column(outcome, first + column), 1.0)
            }));
            first += factor.columns.len();
        }
        self.stages.resize(factors().count(), Stage::default());
        let mut left = effects.len();
        for (stage, factor) in self.stages.iter_mut().zip(factors()) {
            (stage.groups, stage.own_effects) = (factor.groups(), factor.effects.len());
            (stage.effects, stage.columns) = (left, left + combinations.len());
            stage.weights.clone_from(&factor.weights);
            stage.products.clear();
            stage.products.resize(stage.columns * left * stage.groups, 0.0);
            stage.whitened.resize(
                (stage.columns - stage.own_effects) * stage.own_effects * stage.groups,
                0.0,
            );
            left -= stage.own_effects;
        }
        let Some(finest) = self.stages.first_mut() else {
            return;
        };
        for (column, other) in
            effects.chunks(1).chain(combinations.iter().map(Vec::as_slice)).enumerate()
        {
            for (k, &effect) in effects.iter().enumerate().take(column + 1) {
                let place = finest.at(column, k);
                weighted.add_by_group(effect, other, &mut finest.products[place]);
            }
        }
    }

    /// Integrates out the factors from position `first` on, at the regression's covariances.
    pub fn run(&mut self, weighted: &Weighted, regression: &Regression, first: usize) {
        for (position, &index) in weighted.hierarchy.factors.iter().enumerate().skip(first) {
            let (done, rest) = self.stages.split_at_mut(position + 1);
            let (stage, class) = (&mut done[position], &weighted.factor(index).class);
            stage.run(&regression.factors[index].covariances, class);
            if let Some(next) = rest.first_mut() {
                stage.hand_up(&weighted.hierarchy.parents[position], next);
            }
        }
    }

    /// The log-likelihood of the first combination, less terms without the group covariances.
    pub fn log_likelihood(&self) -> f64 {
        self.stages.iter().map(|stage| stage.log_determinant).sum::<f64>()
            + 0.5 * self.explained(0, 0)
    }

    /// By how much the effects lower the weighted product of two combinations.
    pub fn explained(&self, first: usize, second: usize) -> f64 {
        self.stages.iter().map(|stage| stage.explained(first, second)).sum()
    }

    /// The same from the second factor up.
    pub fn explained_above(&self, first: usize, second: usize) -> f64 {
        self.stages.iter().skip(1).map(|stage| stage.explained(first, second)).sum()
    }

    /// Of the finest factor: a combination's whitened products with its effects.
    pub fn whitened(&self, combination: usize) -> &[f64] {
        self.stages[0].combination(combination)
    }

    /// The same for a column whose products with those effects are these in every group.
    pub fn whiten(&self, products: &[f64], class: &[u32]) -> Vec<f64> {
        let stage = &self.stages[0];
        let rows: Vec<_> = products.iter().map(|&x| vec![x; stage.groups]).collect();
        let mut out = vec![0.0; stage.own_effects * stage.groups];
        stage.collapsed.whiten(|effect| &rows[effect], class, &mut out);
        out
    }

    /// The part of [`Self::log_likelihood`] that depends on the covariance matrix of these groups
    /// of the top factor. The factors below must have been run.
    pub fn of_top_groups(&self, groups: &[usize]) -> impl FnMut(&Covariance) -> f64 {
        let top = &self.stages[self.stages.len() - 1];
        let pick = |all: &[f64]| -> Vec<f64> {
            all.chunks(top.groups).flat_map(|row| groups.iter().map(|&group| row[group])).collect()
        };
        let mut stage = Stage {
            groups: groups.len(),
            weights: pick(&top.weights),
            products: pick(&top.products),
            whitened: pick(&top.whitened),
            collapsed: Collapsed::default(),
            ..*top
        };
        let class = vec![0; groups.len()];
        move |covariance| {
            if class.is_empty() {
                return 0.0;
            }
            stage.run(std::slice::from_ref(covariance), &class);
            stage.log_determinant + 0.5 * stage.explained(0, 0)
        }
    }

    /// Draws every factor's effects from the top down, for the sum of the combinations times
    /// `weights` as the outcome.
    pub fn draw(
        &self,
        weighted: &Weighted,
        weights: &[f64],
        regression: &mut Regression,
        random: &mut Random,
    ) {
        // The effects of the factors above, for each group of the factor at hand.
        let mut above: Vec<Vec<f64>> = Vec::new();
        for (position, stage) in self.stages.iter().enumerate().rev() {
            let mut whitened: Vec<f64> =
                (0..stage.own_effects * stage.groups).map(|_| normal(random)).collect();
            for (k, &weight) in weights.iter().enumerate() {
                add_scaled(&mut whitened, weight, stage.combination(k));
            }
            for (effects, column) in above.iter().zip(stage.own_effects..) {
                let rows = whitened
                    .chunks_mut(stage.groups)
                    .zip(stage.whitened(column).chunks(stage.groups));
                rows.for_each(|(target, products)| subtract_products(target, products, effects));
            }
            let index = weighted.hierarchy.factors[position];
            let drawn = &mut regression.factors[index].effects;
            stage.collapsed.colour(&mut whitened, &weighted.factor(index).class, drawn);
            if let Some(parents) =
                position.checked_sub(1).map(|below| &weighted.hierarchy.parents[below])
            {
                let all = (0..stage.own_effects)
                    .map(|k| row(drawn, k))
                    .chain(above.iter().map(Vec::as_slice));
                above = all
                    .map(|effects| parents.iter().map(|&parent| effects[parent as usize]).collect())
                    .collect();
            }
        }
    }
}
