//! A chain of nested grouping factors, whose effects are integrated out together, and the
//! cross-products that this needs.

use super::{AlikeGroups, Column, Equation, Factor, MANY_COLUMNS, NONE};
use crate::math::{self, add_scaled, dot, threads, triangle, weighted, widely};
use std::collections::HashMap;

const FEWEST_IN_PART: usize = 8192;
const MOST_PARTS: usize = 8;

/// A cell holds the units that share a finest group and a residual class.
#[derive(Debug)]
pub struct Hierarchy {
    /// Positions in [`Equation::factors`], the finest first.
    pub factors: Vec<usize>,
    /// For each factor but the last, each group's group in the next.
    pub parents: Vec<Vec<u32>>,
    /// The finest group and the class of each cell. With one class, the cells are those groups.
    pub cells: Vec<[u32; 2]>,
    cell: Vec<u32>,
    /// Each unit's weight within its finest group; empty if there are none.
    within: Vec<f32>,
    /// How many of [`Self::columns`] are random.
    pub random: usize,
    /// How often [`Products`] has each column. Where the residual SDs have columns, that is once for
    /// each outcome, divided by its SDs.
    copies: usize,
    /// Right for the columns that never change.
    pub products: Products,
    pub alike: Option<AlikeGroups>,
}

/// Products of the random columns, the fixed columns and the outcomes, numbered in that order.
#[derive(Debug, Clone, Default)]
pub struct Products {
    /// By [`triangle`]: the sum in each cell if either column is random, and else in each class.
    sums: Vec<Vec<f64>>,
}

impl Products {
    pub fn of(&self, first: usize, second: usize) -> &[f64] {
        &self.sums[triangle(first.max(second), first.min(second))]
    }
}

/// The group of `outer` that each group of `inner` lies in, if there is just one.
fn nesting(inner: &Factor, outer: &Factor) -> Option<Vec<u32>> {
    let mut parents = vec![NONE; inner.groups()];
    for (&group, &parent) in inner.group.iter().zip(&outer.group) {
        if ![NONE, parent].contains(&std::mem::replace(&mut parents[group as usize], parent)) {
            return None;
        }
    }
    Some(parents.into_iter().map(|parent| if parent == NONE { 0 } else { parent }).collect())
}

impl Hierarchy {
    pub(super) fn all_of(equation: &Equation) -> Vec<Self> {
        let factors = &equation.factors;
        let mut finest_first: Vec<usize> = (0..factors.len()).collect();
        finest_first.sort_by_key(|&factor| std::cmp::Reverse(factors[factor].groups()));
        let mut chains: Vec<(Vec<usize>, Vec<Vec<u32>>)> = Vec::new();
        for factor in finest_first {
            let mut fits = chains.iter_mut().filter_map(|chain| {
                nesting(&factors[*chain.0.last()?], &factors[factor])
                    .map(|parents| (chain, parents))
            });
            if let Some((chain, parents)) = fits.next() {
                chain.0.push(factor);
                chain.1.push(parents);
            } else {
                chains.push((vec![factor], Vec::new()));
            }
        }
        chains.resize(chains.len().max(1), Default::default());
        chains.into_iter().map(|(factors, parents)| Self::new(equation, factors, parents)).collect()
    }

    fn new(equation: &Equation, factors: Vec<usize>, parents: Vec<Vec<u32>>) -> Self {
        let (mut cells, mut cell) = (Vec::new(), Vec::new());
        match factors.first().map(|&finest| &equation.factors[finest]) {
            Some(finest) if equation.class_sizes.len() == 1 => {
                cells.extend((0..finest.groups() as u32).map(|group| [group, 0]));
                cell.clone_from(&finest.group);
            }
            Some(finest) => {
                let mut known = HashMap::new();
                for (&group, &class) in finest.group.iter().zip(&equation.class) {
                    cell.push(*known.entry([group, class]).or_insert_with(|| {
                        cells.push([group, class]);
                        cells.len() as u32 - 1
                    }));
                }
            }
            None => {}
        }
        let random =
            factors.iter().map(|&factor| equation.factors[factor].solved().columns.len()).sum();
        let within = factors.first().map_or(Vec::new(), |&finest| {
            let finest = &equation.factors[finest];
            let pairs = equation.weights.iter().zip(&finest.group);
            pairs.map(|(weight, &group)| weight / finest.weight(group) as f32).collect()
        });
        let mut hierarchy = Self {
            factors,
            parents,
            cells,
            cell,
            within,
            random,
            copies: if equation.dispersion.is_empty() { 1 } else { equation.outcomes.len() },
            products: Products::default(),
            alike: None,
        };
        let size = hierarchy.outcome_column(equation, equation.outcomes.len());
        let mut products = Products { sums: vec![Vec::new(); triangle(size, 0)] };
        if equation.dispersion.is_empty() {
            let columns: Vec<&[f32]> =
                hierarchy.columns(equation).map(|column| &column.values[..]).collect();
            hierarchy.multiply(equation, &columns, |_| true, false, &mut products);
        }
        hierarchy.products = products;
        hierarchy.alike = hierarchy.factors.first().and_then(|&finest| {
            let column = |k: usize| k.checked_sub(1).map_or(0, |fixed| random + fixed);
            AlikeGroups::find(equation, equation.factors[finest].solved(), |k| {
                hierarchy.products.of(0, column(k))
            })
        });
        hierarchy
    }

    /// The random columns of its factors, and then the fixed columns.
    pub fn columns<'a>(&'a self, equation: &'a Equation) -> impl Iterator<Item = &'a Column> {
        self.factors
            .iter()
            .flat_map(|&factor| &equation.factors[factor].solved().columns)
            .chain(&equation.fixed)
    }

    /// The number in [`Products`] of a random column, in the equation of one outcome.
    pub fn random_column(&self, outcome: usize, column: usize) -> usize {
        column * self.copies + outcome.min(self.copies - 1)
    }

    pub fn fixed_column(&self, outcome: usize, column: usize) -> usize {
        self.random_column(outcome, self.random + column)
    }

    pub fn outcome_column(&self, equation: &Equation, outcome: usize) -> usize {
        self.fixed_column(0, equation.fixed.len()) + outcome
    }

    /// Makes anew each product with a column that has `changed`, but for those of two outcomes.
    pub fn multiply(
        &self,
        equation: &Equation,
        columns: &[&[f32]],
        changed: impl Fn(usize) -> bool,
        parallel: bool,
        products: &mut Products,
    ) {
        let (random, outcomes) = (self.fixed_column(0, 0), self.outcome_column(equation, 0));
        let pairs = (0..columns.len()).flat_map(|row| (0..=row).map(move |column| (row, column)));
        let is_wide = equation.fixed.len() >= MANY_COLUMNS && equation.class_sizes.len() == 1;
        let fixed = if is_wide { random..outcomes } else { 0..0 };
        if is_wide {
            let own = columns[outcomes..].iter();
            let own: Vec<_> =
                own.map(|x| weighted(&x[..equation.units()], &equation.weights)).collect();
            let own: Vec<&[f32]> = own.iter().map(|x| &x[..]).collect();
            let places = fixed
                .clone()
                .flat_map(|k| (outcomes..columns.len()).map(move |row| triangle(row, k)));
            for (place, sum) in places.zip(math::products(&columns[fixed.clone()], &own, parallel))
            {
                products.sums[place] = vec![sum];
            }
        }
        let work: Vec<_> = (pairs.zip(&mut products.sums))
            .filter(|&((row, column), _)| column < outcomes && (changed(row) || changed(column)))
            .filter(|((row, column), _)| *row < outcomes || !fixed.contains(column))
            .collect();
        let run = |((row, column), sums): ((usize, usize), &mut Vec<f64>)| {
            let (left, right) =
                (&columns[row][..equation.units()], &columns[column][..equation.units()]);
            let left =
                &weighted(left, if column < random { &self.within } else { &equation.weights })[..];
            *sums = match (column < random, equation.class_sizes.len()) {
                (true, _) => self.by_cell(left, right, parallel),
                (false, 1) => vec![dot(left, right)],
                (false, classes) => sums_by(&equation.class, classes, left, right),
            };
        };
        threads::map(parallel, work, run);
    }

    /// Many units are summed in parts, whose number does not depend on the threads.
    fn by_cell(&self, left: &[f32], right: &[f32], parallel: bool) -> Vec<f64> {
        let (units, cells) = (self.cell.len(), self.cells.len());
        let size = FEWEST_IN_PART.max(4 * cells).max(units / MOST_PARTS + 1);
        let part = |first: usize| {
            let own = first..units.min(first + size);
            sums_by(&self.cell[own.clone()], cells, &left[own.clone()], &right[own])
        };
        let parts = threads::map(parallel, (0..units).step_by(size).collect(), part);
        let add = |mut total: Vec<f64>, part: Vec<f64>| {
            add_scaled(&mut total, 1.0, &part);
            total
        };
        parts.into_iter().reduce(add).unwrap_or_else(|| vec![0.0; cells])
    }
}

/// The sum of `left * right` for each index. Neighbours often share one, and each addition would
/// wait for the last; so eight that do are added at once.
pub fn sums_by(index: &[u32], count: usize, left: &[f32], right: &[f32]) -> Vec<f64> {
    let mut sums = vec![0.0; count];
    widely!(add_by_index(&mut sums, index, left, right));
    sums
}

#[inline(always)]
fn add_by_index(sums: &mut [f64], index: &[u32], left: &[f32], right: &[f32]) {
    const WIDTH: usize = 8;
    let all =
        index.chunks_exact(WIDTH).zip(left.chunks_exact(WIDTH).zip(right.chunks_exact(WIDTH)));
    for (index, (left, right)) in all {
        let mut x = [0.0; WIDTH];
        for k in 0..WIDTH {
            x[k] = f64::from(left[k]) * f64::from(right[k]);
        }
        if index.iter().fold(0, |all, other| all | (other ^ index[0])) == 0 {
            sums[index[0] as usize] +=
                ((x[0] + x[2]) + (x[4] + x[6])) + ((x[1] + x[3]) + (x[5] + x[7]));
        } else {
            index.iter().zip(x).for_each(|(&index, x)| sums[index as usize] += x);
        }
    }
    for k in index.len() / WIDTH * WIDTH..index.len() {
        sums[index[k] as usize] += f64::from(left[k]) * f64::from(right[k]);
    }
}
