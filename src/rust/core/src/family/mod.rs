//! The item families, a file each. A family's file holds all its mathematics, in double precision.

mod binary;
mod definition;
mod graded;
mod guessing;
mod link;
mod normal;
mod ordered;

pub use binary::binary;
pub(crate) use definition::Extra;
pub use definition::{Derivatives, Family, Given, Kernel, Noise, Scores, Weight};
pub use graded::graded;
pub use guessing::guessing;
pub use link::Link;
pub use normal::normal;

use crate::error::{Error, Result};

/// To register a family, add it here.
const FAMILIES: [fn(Link) -> Family; 4] = [binary, guessing, graded, normal];

pub fn named(name: &str, link: Link) -> Result<Family> {
    let found = FAMILIES.iter().map(|family| family(link)).find(|family| family.name == name);
    found.ok_or_else(|| Error::new(format!("there is no item family \"{name}\"")))
}

#[cfg(test)]
pub fn all() -> impl Iterator<Item = Family> {
    FAMILIES.into_iter().flat_map(|family| [Link::Probit, Link::Logit].map(family))
}
