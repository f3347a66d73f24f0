//! The polynomials whose terms are the odds of a partial-credit item's categories.

use std::ops::Range;

/// The range of the log of a coefficient. Below it counts as zero; above, no lane is in range.
const LOG_COEFFICIENTS: (f32, f32) = (-80.0, 39.0);

/// The items' polynomials, by scalar cell.
#[derive(Debug, Clone, Default)]
pub struct Polynomials {
    pub coefficients: Vec<f32>,
    /// Their logs, with room after the last for a table of eight.
    pub logs: Vec<f32>,
    /// The mean step of the cell's item.
    pub centres: Vec<f32>,
}

impl Polynomials {
    /// Sets those of the item that has these cells, and drops any later ones.
    pub fn set(&mut self, cells: Range<usize>, steps: &[f64]) {
        let centre = (steps.iter().sum::<f64>() / steps.len() as f64) as f32;
        // A common factor, which leaves many categories more room above.
        let mut sum = -(6.0 * (steps.len() as f64 - 4.0)).clamp(0.0, 60.0);
        self.centres.resize(cells.end, 0.0);
        self.centres[cells.clone()].fill(centre);
        self.logs.resize(cells.start, 0.0);
        self.logs.push(sum as f32);
        for step in steps {
            sum -= step - f64::from(centre);
            self.logs.push(sum as f32);
        }
        // From the rounded logs, so that the probabilities sum to one.
        let (logs, (lowest, highest)) = (&self.logs[cells.clone()], LOG_COEFFICIENTS);
        let is_in_range = logs.iter().all(|&log| log < highest);
        let coefficient = |&log: &f32| {
            if is_in_range && log > lowest {
                f64::from(log).exp() as f32
            } else {
                0.0
            }
        };
        self.coefficients.resize(cells.start, 0.0);
        self.coefficients.extend(logs.iter().map(coefficient));
        self.logs.extend([0.0; 8]);
    }
}
