//! The first stage of Louis's identity: each person's mean score and information over the nodes of
//! a quadrature rule for their traits. `docs/maximum-likelihood.md` derives it.
//!
//! The derivatives are in `columns`: the parameters, and then the unknowns that persons share.

use crate::error::{require, Result};
use crate::family::{Derivatives, Family, Given};
use crate::math::{add_scaled, dot, triangle, widely};
use crate::model::NONE;
use ndarray::{Array2, ArrayView2};
use smallvec::smallvec;
use std::collections::HashMap;

/// Linear predictors that are this close have the same derivatives.
const SAME_PREDICTOR: f64 = 1e-12;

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

/// The entries of a sparse matrix: row, column and value.
pub type Entries = Vec<(u32, u32, f64)>;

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
    let mut person = Person { place: vec![0; factors.len()], ..Default::default() };
    for (index, shares) in shares.rows().into_iter().enumerate() {
        person.start(parts.iter().flat_map(|part| &part.by_person[index]), shares.to_vec());
        for part in parts {
            let mut rest = &part.by_person[index][..];
            while let Some(first) = rest.first() {
                let (row, later) = rest.split_at(rest.partition_point(|x| x.row == first.row));
                person.add_row(part, row)?;
                rest = later;
            }
        }
        let means = person.subtract_variance(factors);
        scores.extend(person.columns.iter().zip(means).map(|(&k, mean)| (index as u32, k, mean)));
        total.add(&person.columns, weights[index], &person.information);
    }
    Ok(PersonInformation { scores, information: total.entries() })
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
            let (mean, factor) = (dot(scores, &self.shares), factors[self.columns[k] as usize]);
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
}

fn set_zeros(values: &mut Vec<f64>, count: usize) {
    values.clear();
    values.resize(count, 0.0);
}

/// The lower triangle of a symmetric matrix whose first columns are dense and whose others sparse.
struct Symmetric {
    dense: Array2<f64>,
    sparse: HashMap<(u32, u32), f64>,
}

impl Symmetric {
    fn new(size: usize, dense: usize) -> Self {
        Self { dense: Array2::zeros((size, dense)), sparse: HashMap::new() }
    }

    /// Adds `weight` times a lower triangle in some rising `columns`.
    fn add(&mut self, columns: &[u32], weight: f64, lower: &[f64]) {
        for (k, &row) in columns.iter().enumerate() {
            let dense = crate::math::row_mut(&mut self.dense, row as usize);
            for (&column, value) in columns[..=k].iter().zip(&lower[triangle(k, 0)..]) {
                match dense.get_mut(column as usize) {
                    Some(total) => *total += weight * value,
                    None => *self.sparse.entry((row, column)).or_default() += weight * value,
                }
            }
        }
    }

    /// Those of both triangles.
    fn entries(self) -> Entries {
        let dense = self.dense.indexed_iter().map(|((i, j), &value)| ((i as u32, j as u32), value));
        let lower = dense.chain(self.sparse).filter(|&(_, value)| value != 0.0);
        let mirrored =
            |((i, j), x)| [(i, j, x), (j, i, x)].into_iter().take(1 + usize::from(i != j));
        lower.flat_map(mirrored).collect()
    }
}
