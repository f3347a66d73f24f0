//! What is being fitted: a checked, immutable model, laid out for the kernels.

mod design;
mod items;
mod layout;
mod order;
mod priors;
mod specification;

pub use design::Design;
pub use items::{Item, Items, PersonResponses};
pub use layout::{Block, Layout, MixedRow, PackRows, SharedRow, SHARED_CATEGORIES};
pub use priors::{CovariancePrior, HalfT, ItemPrior, Normal, Priors};
pub use specification::{FactorSpecification, Responses, Specification};

use crate::Result;

/// Persons are held in the order of the layout, which puts those with the same items side by side.
#[derive(Debug)]
pub struct Model {
    pub(crate) items: Items,
    /// In the order of the input.
    pub(crate) responses: PersonResponses,
    /// The input row of the person at each position.
    pub(crate) order: Vec<u32>,
    pub(crate) layout: Layout,
    pub(crate) design: Design,
    pub(crate) priors: Priors,
}

impl Model {
    pub fn new(specification: &Specification) -> Result<Self> {
        specification.check()?;
        let items = Items::new(&specification.responses);
        let responses =
            PersonResponses::new(&specification.responses, &items, specification.persons);
        let order = order::by_item_set(&responses, &items);
        Ok(Self {
            layout: Layout::new(&items, &responses, &order),
            design: Design::new(specification, &order),
            priors: specification.priors.clone(),
            items,
            responses,
            order,
        })
    }

    pub fn persons(&self) -> usize {
        self.order.len()
    }

    pub fn response_count(&self) -> usize {
        self.responses.count()
    }
}
