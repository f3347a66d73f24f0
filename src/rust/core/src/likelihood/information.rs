//! The first stage of Louis's identity: each person's mean score and information over the nodes of
//! a quadrature rule for their traits. `docs/maximum-likelihood.md` derives it.
//!
//! The derivatives are in `columns`: the parameters, and then the unknowns that persons share.

use super::symmetric::{Entries, Symmetric};
use crate::error::{require, Result};
use crate::family::{Derivatives, Family, Given};
use crate::math::{add_scaled, dot, triangle, widely};
use crate::model::NONE;
use ndarray::{Array2, ArrayView2};
use smallvec::smallvec;

/// Linear predictors that are this close have the same derivatives.
const SAME_PREDICTOR: f64 = 1e-12;
const FEWEST_IN_BUNDLE: usize = 3;

/// One term of the derivative of a row's `argument` in a `column`; or, if the column is [`NONE`], of
/// the row's linear predictor. At each node it is `value` times one function of its part's `basis`.
#[derive(Debug, Clone, Copy)]
pub struct Summand {
    pub row: u32,
    pub argument: u32,
    pub column: u32,
    pub basis: u32,
    pub value: f64,
}

/// A row's derivatives in many parameters that are all multiples of one function of the node, as
/// those in an equation's coefficients are. They go through the nodes as one further column.
struct Bundle {
    /// The multiples, from this column on.
    first: usize,
    multiples: Vec<f64>,
}

/// One item's rows. Its `parameters` are those after the loadings, and there may be no `weights`.
pub struct ItemRows {
    pub family: Family,
    pub parameters: Vec<f64>,
    pub scores: Vec<f64>,
    pub weights: Vec<f64>,
}

/// Terms of the log density, a row each. They are the responses to one item after another, or
/// standard normal values if there are no items.
pub struct Part {
    items: Vec<ItemRows>,
    /// Each item's first row.
    starts: Vec<usize>,
    /// A row for each function, and a column for each node.
    basis: Array2<f64>,
    by_person: Vec<Vec<Summand>>,
}

impl Part {
    /// `basis` has a row for each node, and `person` the person of each row of the part.
    pub fn new(
        items: Vec<ItemRows>,
        basis: ArrayView2<f64>,
        (person, persons): (&[usize], usize),
        summands: impl Iterator<Item = Summand> + Clone,
    ) -> Result<Self> {
        let (mut starts, mut rows) = (Vec::new(), 0);
        for item in &items {
            starts.push(rows);
            rows += item.scores.len();
        }
        let (summands, mut counts) = (summands.filter(|x| x.value != 0.0), vec![0; persons]);
        let fits = |x: &Summand| {
            (x.basis as usize) < basis.ncols()
                && person.get(x.row as usize).is_some_and(|&person| person < persons)
        };
        require(items.is_empty() || rows == person.len(), "the responses do not fit their rows")?;
        for summand in summands.clone() {
            require(fits(&summand), "a derivative does not fit its part")?;
            counts[person[summand.row as usize]] += 1;
        }
        let mut by_person: Vec<Vec<Summand>> = counts.into_iter().map(Vec::with_capacity).collect();
        summands.for_each(|summand| by_person[person[summand.row as usize]].push(summand));
        for summands in &mut by_person {
            summands.sort_by_key(|x| (x.row, x.column, x.argument));
        }
        Ok(Self { items, starts, basis: basis.t().as_standard_layout().into_owned(), by_person })
    }

    /// A person's summands, with one for each new bundle in place of those that it holds.
    fn bundled(
        &self,
        person: usize,
        factors: &[f64],
        parameters: usize,
        bundles: &mut Vec<Bundle>,
    ) -> Vec<Summand> {
        let suits = |x: &&Summand| {
            let is_plain = (x.column as usize) < parameters && factors[x.column as usize] == 1.0;
            self.items.is_empty() && is_plain && x.basis == 0
        };
        let mut kept = Vec::new();
        for row in rows(&self.by_person[person]) {
            let members: Vec<&Summand> = row.iter().filter(suits).collect();
            if members.len() < FEWEST_IN_BUNDLE {
                kept.extend(row);
                continue;
            }
            let first = members[0].column as usize;
            let mut multiples = vec![0.0; members[members.len() - 1].column as usize + 1 - first];
            members.iter().for_each(|x| multiples[x.column as usize - first] += x.value);
            kept.extend(row.iter().filter(|x| !suits(x)));
            let column = (factors.len() + bundles.len()) as u32;
            kept.push(Summand { column, value: 1.0, ..*members[0] });
            bundles.push(Bundle { first, multiples });
        }
        kept
    }

    /// The derivatives of a row's log density at each of these linear `predictors`, as `first` and
    /// `second` of [`Derivatives`] with a value for each node.
    fn derivatives(&self, row: usize, predictors: &[f64], out: &mut [Vec<f64>; 2]) {
        let position = self.starts.partition_point(|&start| start <= row).checked_sub(1);
        let at = |eta: f64| match position {
            None => Derivatives { first: smallvec![-eta], second: smallvec![1.0] },
            Some(position) => {
                let (item, row) = (&self.items[position], row - self.starts[position]);
                let weight = item.weights.get(row).copied().unwrap_or(1.0);
                let given = Given { weight, ..item.family.given(&item.parameters, eta) };
                item.family.distribution.derivatives(given, item.scores[row])
            }
        };
        let (nodes, mut known, mut latest) = (predictors.len(), predictors[0], at(predictors[0]));
        out[0].resize(nodes * latest.first.len(), 0.0);
        out[1].resize(nodes * latest.second.len(), 0.0);
        for (node, &eta) in predictors.iter().enumerate() {
            // An item that loads on only the first traits is the same at neighbouring nodes.
            if (eta - known).abs() > SAME_PREDICTOR {
                (known, latest) = (eta, at(eta));
            }
            for (out, values) in out.iter_mut().zip([&latest.first, &latest.second]) {
                values.iter().enumerate().for_each(|(k, &value)| out[k * nodes + node] = value);
            }
        }
    }
}

pub struct PersonInformation {
    /// A row for each person, not weighted.
    pub scores: Entries,
    /// The weighted sum over the persons.
    pub information: Entries,
}

/// `shares` has each person's posterior probabilities of the nodes. The first `parameters` of the
/// columns are parameters, and each column's score is multiplied by its entry of `factors`.
pub fn person_information(
    parts: &[Part],
    shares: ArrayView2<f64>,
    weights: &[f64],
    (factors, parameters): (&[f64], usize),
) -> Result<PersonInformation> {
    let (persons, nodes) = shares.dim();
    let fits = |part: &Part| {
        let is_known = |x: &Summand| x.column == NONE || (x.column as usize) < factors.len();
        part.by_person.len() == persons
            && part.basis.ncols() == nodes
            && part.by_person.iter().flatten().all(is_known)
    };
    require(
        nodes > 0 && weights.len() == persons && parts.iter().all(fits),
        "the parts do not fit the persons and the nodes",
    )?;
    let mut total = Symmetric::new(factors.len(), parameters);
    let mut scores = Entries::new();
    let mut person = Person::default();
    for (index, shares) in shares.rows().into_iter().enumerate() {
        let mut bundles = Vec::new();
        let summands: Vec<Vec<Summand>> = parts
            .iter()
            .map(|part| part.bundled(index, factors, parameters, &mut bundles))
            .collect();
        person.place.resize(factors.len() + bundles.len(), 0);
        person.start(summands.iter().flatten(), shares.to_vec());
        for (part, summands) in parts.iter().zip(&summands) {
            for row in rows(summands) {
                person.add_row(part, row)?;
            }
        }
        let means = person.subtract_variance(factors);
        let own = &person.columns[..means.len() - bundles.len()];
        total.add(own, weights[index], &person.information);
        let mut means: Vec<(u32, f64)> = person.columns.iter().copied().zip(means).collect();
        person.unbundle(&bundles, weights[index], &mut total, &mut means);
        scores.extend(means.into_iter().map(|(column, mean)| (index as u32, column, mean)));
    }
    Ok(PersonInformation { scores, information: total.entries() })
}

fn rows(mut summands: &[Summand]) -> impl Iterator<Item = &[Summand]> {
    std::iter::from_fn(move || {
        let first = summands.first()?.row;
        let (row, later) = summands.split_at(summands.partition_point(|x| x.row == first));
        summands = later;
        Some(row)
    })
}

/// One person's sums, in the columns that their density depends on.
#[derive(Default)]
struct Person {
    shares: Vec<f64>,
    /// In rising order, and the `place` of each among them.
    columns: Vec<u32>,
    place: Vec<usize>,
    /// By column, then node.
    scores: Vec<f64>,
    /// A lower triangle.
    information: Vec<f64>,
    /// For the row in hand: the argument and the column's place of each derivative that it has,
    /// their values by node, and the derivatives of its density.
    cells: Vec<(usize, usize)>,
    slopes: Vec<f64>,
    predictors: Vec<f64>,
    derivatives: [Vec<f64>; 2],
}

impl Person {
    fn start<'a>(&mut self, summands: impl Iterator<Item = &'a Summand>, shares: Vec<f64>) {
        self.columns.clear();
        self.columns.extend(summands.map(|x| x.column).filter(|&column| column != NONE));
        self.columns.sort();
        self.columns.dedup();
        self.columns.iter().enumerate().for_each(|(k, &column)| self.place[column as usize] = k);
        set_zeros(&mut self.scores, self.columns.len() * shares.len());
        set_zeros(&mut self.information, triangle(self.columns.len(), 0));
        self.shares = shares;
    }

    fn add_row(&mut self, part: &Part, summands: &[Summand]) -> Result<()> {
        let Self { shares, place, cells, slopes, predictors, derivatives, .. } = self;
        let nodes = shares.len();
        cells.clear();
        slopes.clear();
        set_zeros(predictors, nodes);
        for summand in summands {
            let basis = crate::math::row(&part.basis, summand.basis as usize);
            if summand.column == NONE {
                add_scaled(predictors, summand.value, basis);
                continue;
            }
            let cell = (summand.argument as usize, place[summand.column as usize]);
            if cells.last() != Some(&cell) {
                cells.push(cell);
                slopes.resize(cells.len() * nodes, 0.0);
            }
            add_scaled(&mut slopes[(cells.len() - 1) * nodes..], summand.value, basis);
        }
        part.derivatives(summands[0].row as usize, predictors, derivatives);
        let [first, second] = derivatives;
        let is_known = |cell: &(usize, usize)| cell.0 < first.len() / nodes;
        require(cells.iter().all(is_known), "a density has no such argument")?;
        for second in second.chunks_exact_mut(nodes) {
            second.iter_mut().zip(&*shares).for_each(|(x, share)| *x *= share);
        }
        for (k, &(argument, column)) in cells.iter().enumerate() {
            let left = &slopes[k * nodes..][..nodes];
            let pulls = left.iter().zip(&first[argument * nodes..]);
            for (score, (slope, first)) in self.scores[column * nodes..].iter_mut().zip(pulls) {
                *score += slope * first;
            }
            let pairs = cells.iter().zip(slopes.chunks_exact(nodes));
            for (&(with, other), right) in pairs.take_while(|(cell, _)| cell.1 <= column) {
                let second = &second[triangle(argument.max(with), argument.min(with)) * nodes..];
                let products = left.iter().zip(right).zip(second).map(|((x, y), z)| x * y * z);
                self.information[triangle(column, other)] += products.sum::<f64>();
            }
        }
        Ok(())
    }

    /// Takes the variance of the scores from the information, and returns their means.
    fn subtract_variance(&mut self, factors: &[f64]) -> Vec<f64> {
        let (count, nodes) = (self.columns.len(), self.shares.len());
        let roots: Vec<f64> = self.shares.iter().map(|share| share.sqrt()).collect();
        let (mut means, mut by_node) = (Vec::with_capacity(count), vec![0.0; nodes * count]);
        for (k, scores) in self.scores.chunks_exact(nodes).enumerate() {
            let factor = factors.get(self.columns[k] as usize).copied().unwrap_or(1.0);
            let mean = dot(scores, &self.shares);
            for (node, score) in scores.iter().enumerate() {
                by_node[node * count + k] = factor * roots[node] * (score - mean);
            }
            means.push(factor * mean);
        }
        widely!(for k in 0..count {
            let row = &mut self.information[triangle(k, 0)..=triangle(k, k)];
            for deviations in by_node.chunks_exact(count) {
                row.iter_mut().zip(deviations).for_each(|(x, y)| *x -= deviations[k] * y);
            }
        });
        means
    }

    /// Adds the information in the bundles, which are the last columns, to that in their parameters.
    /// Their `means` become those of the parameters too.
    fn unbundle(
        &self,
        bundles: &[Bundle],
        weight: f64,
        total: &mut Symmetric,
        means: &mut Vec<(u32, f64)>,
    ) {
        let own = self.columns.len() - bundles.len();
        let at = |k: usize, other: usize| self.information[triangle(k.max(other), k.min(other))];
        let Some(first) = bundles.iter().map(|bundle| bundle.first).min() else { return };
        let end = bundles.iter().map(|x| x.first + x.multiples.len()).fold(first, usize::max);
        let combined = |amount: &dyn Fn(usize) -> f64| {
            let mut sum = vec![0.0; end - first];
            for (k, bundle) in bundles.iter().enumerate() {
                let place = &mut sum[bundle.first - first..][..bundle.multiples.len()];
                add_scaled(place, amount(own + k), &bundle.multiples);
            }
            sum
        };
        let halves: Vec<Vec<f64>> =
            (own..self.columns.len()).map(|k| combined(&|other| at(k, other) / 2.0)).collect();
        for row in first..end {
            for (bundle, half) in bundles.iter().zip(&halves) {
                total.add_cross(row, weight * half[row - first], bundle.first, &bundle.multiples);
            }
        }
        for (k, &row) in self.columns[..own].iter().enumerate() {
            total.add_cross(row as usize, weight, first, &combined(&|other| at(k, other)));
        }
        let mut spread = combined(&|k| means[k].1);
        means.truncate(own);
        for (column, mean) in means.iter_mut().filter(|x| (first..end).contains(&(x.0 as usize))) {
            *mean += std::mem::take(&mut spread[*column as usize - first]);
        }
        means.extend((first as u32..).zip(spread).filter(|&(_, mean)| mean != 0.0));
    }
}

fn set_zeros(values: &mut Vec<f64>, count: usize) {
    values.clear();
    values.resize(count, 0.0);
}
