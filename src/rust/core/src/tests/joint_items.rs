//! Joint-distribution cases for partial credit.

use super::joint::cases;
use super::study::{Study, BINARY};
use crate::family::{graded, guessing, partial_credit};
use crate::Family;
use crate::Link::Logit;

cases!(mixed_families);

const CREDIT: Family = partial_credit(Logit);

/// Partial credit in shared and in mixed rows, beside the other families.
fn mixed_families() -> Study {
    let items = [(CREDIT, 4), (graded(Logit), 3), (CREDIT, 3), (guessing(Logit), 2), BINARY];
    let mut study = Study::two_level(20, &items, 0.9, &[1], 40);
    study.items(0, &[0], &[(CREDIT, 3), (CREDIT, 5), (CREDIT, 3)], 0.1);
    let model = study.model();
    let is_mixed = |segment: &&crate::model::Segment| segment.mixed && segment.kind == 0;
    assert!(model.levels[0].layout.segments.iter().find(is_mixed).is_some());
    study
}
