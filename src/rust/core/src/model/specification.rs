//! The plain description of a model that a caller hands over, and its checks.

use super::Priors;
use crate::error::{require, Result};
use ndarray::ArrayView2;

/// The observed responses, item after item. All indices start at zero.
#[derive(Debug, Clone)]
pub struct Responses<'a> {
    /// The number of categories of each item.
    pub categories: Vec<usize>,
    /// The number of responses to each item.
    pub counts: Vec<usize>,
    /// Who gave each response, increasing within an item.
    pub person: &'a [u32],
    pub category: &'a [u8],
}

/// A grouping factor with the columns that have random coefficients.
#[derive(Debug, Clone)]
pub struct FactorSpecification<'a> {
    pub groups: usize,
    /// Each person's group.
    pub group: &'a [u32],
    /// A row per person.
    pub columns: ArrayView2<'a, f64>,
    /// The sizes of the consecutive sets of columns whose effects are correlated.
    pub blocks: Vec<usize>,
    /// Turns a group's effects into those of the user's coding, in which their moments are kept.
    pub coding: ArrayView2<'a, f64>,
}

#[derive(Debug, Clone)]
pub struct Specification<'a> {
    pub persons: usize,
    pub responses: Responses<'a>,
    /// A row per person, with no intercept: on the working scale the intercept is zero.
    pub fixed: ArrayView2<'a, f64>,
    pub factor: Option<FactorSpecification<'a>>,
    pub priors: Priors,
}

impl Specification<'_> {
    pub(super) fn check(&self) -> Result<()> {
        require(
            (2..=i32::MAX as usize).contains(&self.persons),
            "a model needs at least two persons",
        )?;
        self.responses.check(self.persons)?;
        check_columns(&self.fixed, self.persons)?;
        if let Some(factor) = &self.factor {
            factor.check(self.persons)?;
        }
        self.priors.check()
    }
}

fn check_columns(columns: &ArrayView2<f64>, rows: usize) -> Result<()> {
    require(columns.nrows() == rows, "a design matrix has the wrong number of rows")?;
    require(columns.iter().all(|x| x.abs() < 1e15), "a design matrix has a missing or huge value")
}

impl Responses<'_> {
    fn check(&self, persons: usize) -> Result<()> {
        require(!self.categories.is_empty(), "a model needs an item")?;
        require(
            self.categories.iter().all(|count| (2..=256).contains(count)),
            "an item needs 2 to 256 categories",
        )?;
        let total = self.counts.iter().try_fold(0_usize, |sum, &n| sum.checked_add(n));
        require(
            self.counts.len() == self.categories.len()
                && total == Some(self.person.len())
                && total == Some(self.category.len()),
            "the response counts do not match the responses",
        )?;
        for ((person, category), &categories) in self.by_item().zip(&self.categories) {
            require(
                person.windows(2).all(|pair| pair[0] < pair[1])
                    && person.last().map_or(true, |&last| (last as usize) < persons),
                "an item's persons are out of order or out of range",
            )?;
            require(
                category.iter().all(|&c| usize::from(c) < categories),
                "a response is outside its item's categories",
            )?;
        }
        Ok(())
    }

    /// The persons and the categories of each item.
    pub(crate) fn by_item(&self) -> impl Iterator<Item = (&[u32], &[u8])> {
        self.counts.iter().scan(0, |start, &count| {
            let range = *start..*start + count;
            *start += count;
            Some((&self.person[range.clone()], &self.category[range]))
        })
    }
}

impl FactorSpecification<'_> {
    fn check(&self, persons: usize) -> Result<()> {
        let effects = self.columns.ncols();
        check_columns(&self.columns, persons)?;
        check_columns(&self.coding, effects)?;
        require(
            self.groups <= i32::MAX as usize
                && self.group.len() == persons
                && self.group.iter().all(|&group| (group as usize) < self.groups),
            "each person needs a group that exists",
        )?;
        require(
            effects > 0
                && self.coding.is_square()
                && self.blocks.iter().all(|size| (1..=effects).contains(size))
                && self.blocks.iter().sum::<usize>() == effects,
            "the blocks do not match the random effects",
        )
    }
}
