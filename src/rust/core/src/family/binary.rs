//! Binary items: graded ones with two categories, which have a faster kernel.

use super::definition::{Family, Kernel, Scores};
use super::{graded, Link};

pub const fn binary(link: Link) -> Family {
    Family { name: "binary", scores: Scores::Binary, kernel: Kernel::Binary(link), ..graded(link) }
}
