//! The items, the positions of their parameters, and each person's responses to them.

use super::Responses;
use std::ops::Range;

#[derive(Debug, Clone)]
pub struct Item {
    pub index: usize,
    pub categories: usize,
    /// How many persons chose each category.
    pub counts: Vec<usize>,
    first: usize,
}

impl Item {
    /// Where the discrimination and the thresholds are. An item has as many parameters as
    /// categories, so the same range numbers its cells, the pairs of item and category.
    pub fn parameters(&self) -> Range<usize> {
        self.first..self.first + self.categories
    }

    /// Where the log-likelihood and its gradient are, in a vector with these for every item.
    pub fn slots(&self) -> Range<usize> {
        self.first + self.index..self.first + self.index + self.categories + 1
    }

    pub fn is_binary(&self) -> bool {
        self.categories == 2
    }

    /// The share of responses at or below each threshold, smoothed so that it rises strictly.
    pub fn cumulative_shares(&self) -> impl Iterator<Item = f64> + '_ {
        let total: f64 = self.counts.iter().map(|&n| n as f64 + 0.5).sum();
        self.counts[..self.categories - 1].iter().scan(0.0, move |sum, &n| {
            *sum += n as f64 + 0.5;
            Some(*sum / total)
        })
    }
}

#[derive(Debug)]
pub struct Items {
    list: Vec<Item>,
    item_of_cell: Vec<u32>,
}

impl Items {
    pub(super) fn new(responses: &Responses) -> Self {
        let (mut list, mut item_of_cell) = (Vec::new(), Vec::new());
        for (index, (_, chosen)) in responses.by_item().enumerate() {
            let categories = responses.categories[index];
            let mut counts = vec![0; categories];
            for &category in chosen {
                counts[usize::from(category)] += 1;
            }
            list.push(Item { index, categories, counts, first: item_of_cell.len() });
            item_of_cell.extend(std::iter::repeat(index as u32).take(categories));
        }
        Self { list, item_of_cell }
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Item> {
        self.list.iter()
    }

    pub fn get(&self, index: usize) -> &Item {
        &self.list[index]
    }

    pub fn of_cell(&self, cell: u32) -> usize {
        self.item_of_cell[cell as usize] as usize
    }

    pub fn count(&self) -> usize {
        self.list.len()
    }

    pub fn parameter_count(&self) -> usize {
        self.item_of_cell.len()
    }

    pub fn slot_count(&self) -> usize {
        self.parameter_count() + self.count()
    }
}

/// The cells that each person chose, in the order of the items.
#[derive(Debug)]
pub struct PersonResponses {
    starts: Vec<usize>,
    cells: Vec<u32>,
}

impl PersonResponses {
    pub(super) fn new(responses: &Responses, items: &Items, persons: usize) -> Self {
        let mut starts = vec![0; persons + 1];
        for &person in responses.person {
            starts[person as usize + 1] += 1;
        }
        for person in 0..persons {
            starts[person + 1] += starts[person];
        }
        let mut next = starts.clone();
        let mut cells = vec![0; responses.person.len()];
        for (item, (persons, chosen)) in items.iter().zip(responses.by_item()) {
            for (&person, &category) in persons.iter().zip(chosen) {
                cells[next[person as usize]] = item.first as u32 + u32::from(category);
                next[person as usize] += 1;
            }
        }
        Self { starts, cells }
    }

    pub fn of(&self, person: u32) -> &[u32] {
        &self.cells[self.starts[person as usize]..self.starts[person as usize + 1]]
    }

    pub fn persons(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn count(&self) -> usize {
        self.cells.len()
    }
}
