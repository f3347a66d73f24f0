//! What the integral over the groups starts from.

/// Parameter values on any one scale, for the columns of the model's design.
#[derive(Debug, Clone)]
pub struct Parameters {
    /// Item after item.
    pub items: Vec<f64>,
    /// The intercept, then the slopes.
    pub coefficients: Vec<f64>,
    pub residual_sd: f64,
    /// The lower triangle, row by row, of L; the group effects' covariance matrix is L L'.
    pub root: Vec<f64>,
}

/// One person in units of the residual SD: theta is normal(`mean + loadings . v`, 1), where v is
/// the group's standard normal vector.
pub struct Person<'a> {
    pub cells: &'a [u32],
    pub mean: f64,
    pub loadings: Vec<f64>,
}

impl Person<'_> {
    pub fn marginal_sd(&self) -> f64 {
        (1.0 + self.loadings.iter().map(|x| x * x).sum::<f64>()).sqrt()
    }
}
