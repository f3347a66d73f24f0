//! A factor's effects, turned into those of its [`Factor::packed`] form and back.

use super::{Covariance, GroupEffects};
use crate::math::random::{normal, Random};
use crate::math::{dot, triangle, Short};
use crate::model::Factor;
use ndarray::Array2;

/// The positions in a covariance matrix's lower triangle of one of its blocks of this size.
fn entries(block: usize, size: usize) -> impl Iterator<Item = usize> {
    let first = block * size;
    (first..first + size).flat_map(move |row| triangle(row, first)..=triangle(row, row))
}

impl GroupEffects {
    /// Each group's effect on an outcome, for the one column that it has.
    pub fn active(&self, packed: &Factor, outcome: usize) -> Vec<f64> {
        let size = packed.effects.len();
        let effect =
            |(group, &class): (usize, &u32)| self.effects[[class as usize * size + outcome, group]];
        packed.class.iter().enumerate().map(effect).collect()
    }

    /// The effects are left at zero, to be drawn.
    pub fn pack(&self, packed: &Factor) -> Self {
        let (size, whole) = (packed.effects.len(), &self.covariances[0].values);
        let block =
            |class| Covariance { size, values: entries(class, size).map(|k| whole[k]).collect() };
        Self {
            covariances: (0..packed.classes).map(block).collect(),
            effects: Array2::zeros((size, packed.groups())),
        }
    }

    /// A group's effects for the columns that it lacks are drawn from their prior.
    pub fn unpack(&mut self, packed: &Factor, drawn: &Self, random: &mut Random) {
        let size = packed.effects.len();
        let (mut root, mut noise) = (Short::new(), vec![0.0; size]);
        for (block, covariance) in drawn.covariances.iter().enumerate() {
            for (entry, &value) in entries(block, size).zip(&covariance.values) {
                self.covariances[0].values[entry] = value;
            }
            covariance.root(&mut root);
            for (group, &class) in packed.class.iter().enumerate() {
                for k in 0..size {
                    self.effects[[block * size + k, group]] = if class as usize == block {
                        drawn.effects[[k, group]]
                    } else {
                        noise[k] = normal(random);
                        dot(&root[triangle(k, 0)..=triangle(k, k)], &noise)
                    };
                }
            }
        }
    }
}
