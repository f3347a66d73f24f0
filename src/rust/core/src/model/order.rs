//! An order of the persons in which neighbours answered nearly the same items.

use super::{Items, Responses};
use std::cmp::Reverse;
use std::collections::HashMap;

/// An item set is a form, such as a booklet, once this many persons have exactly that set.
const FORM_SIZE: usize = 8;
const MAX_FORMS: usize = 128;

/// Persons who skipped a few items are placed with the form that they are closest to.
pub fn by_item_set(responses: &Responses, items: &Items) -> Vec<u32> {
    let mut takers: HashMap<Vec<u32>, Vec<u32>> = HashMap::new();
    for person in 0..responses.units() as u32 {
        let set = responses.of(person).iter().map(|&cell| items.of_cell(cell) as u32);
        takers.entry(set.collect()).or_default().push(person);
    }
    let mut sets: Vec<(Vec<u32>, Vec<u32>)> = takers.into_iter().collect();
    sets.sort_unstable_by_key(|(_, persons)| (Reverse(persons.len()), persons[0]));

    let mut forms: Vec<(usize, Vec<bool>)> = Vec::new();
    for (set, persons) in &sets {
        if persons.len() < FORM_SIZE || forms.len() == MAX_FORMS {
            break;
        }
        let mut member = vec![false; items.count()];
        set.iter().for_each(|&item| member[item as usize] = true);
        forms.push((set.len(), member));
    }
    let nearest_form = |set: &[u32]| {
        (0..forms.len()).min_by_key(|&form| {
            let (size, member) = &forms[form];
            let shared = set.iter().filter(|&&item| member[item as usize]).count();
            (size + set.len()).saturating_sub(2 * shared)
        })
    };
    // Forms that differ by a skipped item sort next to each other by their first and last items.
    let span = |form: usize| {
        let member = &forms[form].1;
        (member.iter().position(|&x| x), member.iter().rposition(|&x| x), form)
    };
    let spans: Vec<_> = (0..forms.len()).map(span).collect();
    let mut keyed: Vec<_> = sets
        .into_iter()
        .map(|(set, persons)| {
            (nearest_form(&set).map(|form| spans[form]), Reverse(set.len()), set, persons)
        })
        .collect();
    keyed.sort_unstable();
    keyed.into_iter().flat_map(|(_, _, _, persons)| persons).collect()
}
