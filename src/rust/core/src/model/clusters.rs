//! The sets of persons that a term connects.

use super::specification::class_count;

/// The smallest sets of a term's units and of persons that no response of the slice connects.
#[derive(Debug)]
pub struct Clusters {
    pub count: usize,
    pub of_unit: Vec<u32>,
    /// In the layout's order.
    pub of_person: Vec<u32>,
}

impl Clusters {
    /// The others are single persons without a coefficient.
    pub fn with_units(&self) -> usize {
        class_count(&self.of_unit)
    }

    /// Each cluster's value, if its persons agree. The values are in the input's order.
    pub(super) fn common<T: Copy + Default + PartialEq>(
        &self,
        order: &[u32],
        values: &[T],
    ) -> Option<Vec<T>> {
        let in_layout = order.iter().map(|&unit| values[unit as usize]);
        common(self.count, self.of_person.iter().copied().zip(in_layout))
    }
}

/// The value of each of `count` sets, if its members agree. Each member is its set and its value.
pub(super) fn common<T: Copy + Default + PartialEq>(
    count: usize,
    members: impl Iterator<Item = (u32, T)>,
) -> Option<Vec<T>> {
    let mut seen = vec![None; count];
    for (set, value) in members {
        if *seen[set as usize].get_or_insert(value) != value {
            return None;
        }
    }
    Some(seen.into_iter().map(Option::unwrap_or_default).collect())
}

/// The connected sets of a graph, numbered as their first nodes appear.
pub(super) fn connected(
    nodes: usize,
    edges: impl Iterator<Item = (usize, usize)>,
) -> (usize, Vec<u32>) {
    let mut parent: Vec<usize> = (0..nodes).collect();
    let root = |parent: &mut [usize], mut node: usize| {
        while parent[node] != node {
            parent[node] = parent[parent[node]];
            node = parent[node];
        }
        node
    };
    for (from, to) in edges {
        let (from, to) = (root(&mut parent, from), root(&mut parent, to));
        parent[from.max(to)] = from.min(to);
    }
    let (mut count, mut labels) = (0, Vec::with_capacity(nodes));
    for node in 0..nodes {
        let first = root(&mut parent, node);
        labels.push(if first == node { count as u32 } else { labels[first] });
        count += usize::from(first == node);
    }
    (count, labels)
}
