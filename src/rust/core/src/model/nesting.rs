//! Finds the coefficients that a finer random term can undo exactly, as the effects of raters can undo
//! that of their training.

use super::{LevelSpecification, SliceSpecification, NONE};

#[derive(Debug)]
pub struct Nesting {
    /// The two terms.
    pub coarse: usize,
    pub fine: usize,
    /// Each coarse coefficient, with the fine ones that fall by these amounts when it rises by one.
    /// Those are all of one column.
    pub sets: Vec<(usize, Vec<(usize, f64)>)>,
}

impl Nesting {
    pub(super) fn all_of(level: &LevelSpecification) -> Vec<Self> {
        let (terms, mut all) = (&level.terms, Vec::new());
        let slices = || (0..terms.len()).flat_map(|k| terms[k].slices.iter().map(move |x| (k, x)));
        for (fine, inner) in slices().filter(|&(k, _)| !terms[k].class.is_empty()) {
            let width = terms[fine].width as u32;
            let mut columns = inner.coefficient.iter().filter(|&&k| k != NONE).map(|k| k % width);
            let first = columns.next();
            if columns.any(|column| Some(column) != first) {
                continue;
            }
            let is_coarser = |k: usize| {
                terms[k].units < terms[fine].units && terms[k].scales == terms[fine].scales
            };
            for (coarse, outer) in slices().filter(|&(k, _)| is_coarser(k)) {
                let counts = [coarse, fine].map(|k| terms[k].units * terms[k].width);
                let sets = sets(outer, inner, counts);
                all.extend((!sets.is_empty()).then_some(Self { coarse, fine, sets }));
            }
        }
        all
    }
}

fn sets(
    outer: &SliceSpecification,
    inner: &SliceSpecification,
    [coarse, fine]: [usize; 2],
) -> Vec<(usize, Vec<(usize, f64)>)> {
    let entry = |slice: &SliceSpecification, k: usize| {
        let is_there = slice.coefficient[k] != NONE && slice.value[k] != 0.0;
        is_there.then(|| (slice.coefficient[k] as usize, f64::from(slice.value[k])))
    };
    // By fine coefficient: the coarse one of its first response, and the ratio of their values.
    let (mut seen, mut suits) = (vec![None; fine], vec![true; coarse]);
    for response in 0..outer.coefficient.len() {
        let above = entry(outer, response);
        let Some((index, value)) = entry(inner, response) else {
            above.into_iter().for_each(|(k, _)| suits[k] = false);
            continue;
        };
        let own = above.map(|(k, above)| (k, above / value));
        let first = *seen[index].get_or_insert(own);
        if first != own {
            first.into_iter().chain(own).for_each(|(k, _)| suits[k] = false);
        }
    }
    let mut members = vec![Vec::new(); coarse];
    for (index, first) in seen.into_iter().enumerate() {
        first.flatten().into_iter().for_each(|(k, ratio)| members[k].push((index, ratio)));
    }
    members.into_iter().enumerate().filter(|(k, set)| suits[*k] && !set.is_empty()).collect()
}
