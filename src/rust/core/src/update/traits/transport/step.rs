//! One step in the Cholesky factors of the residual matrices, and in some coefficients.

use super::course::{Course, Transport};
use super::pass::{End, Totals};
use crate::kernel::Pack;
use crate::math::random::Random;
use crate::math::{add_scaled, triangle, Rescale, Short};
use crate::model::{Level, Model};
use crate::state::{Covariance, State};
use crate::update::newton::Newton;
use crate::update::scatter::{LARGEST_CORRELATION, SMALLEST_SD};
use crate::update::structure::{log_prior_of_matrices, unit_slopes, units_of};
use crate::update::{Goal, Sweep, Workspace};
use ndarray::Array2;

/// The matrices after a step in their Cholesky factors, if those are still valid.
fn moved(classes: &[Covariance], step: &[f64], goal: Goal) -> Option<Vec<Covariance>> {
    let (size, mut root) = (classes[0].size, Short::new());
    let (least, largest) =
        if goal == Goal::Draw { (0.0, 1.0) } else { (SMALLEST_SD, LARGEST_CORRELATION) };
    let of_class = |(class, step): (&Covariance, &[f64])| {
        class.root(&mut root);
        add_scaled(&mut root, 1.0, step);
        let new = Covariance::from_root(size, |row, column| root[triangle(row, column)]);
        let is_valid = |k: usize| {
            root[triangle(k, k)] > least
                && new.values[triangle(k, 0)..triangle(k, k)].iter().all(|x| x.abs() < largest)
        };
        (0..size).all(is_valid).then_some(new)
    };
    classes.iter().zip(step.chunks(triangle(size, 0))).map(of_class).collect()
}

impl Transport {
    /// Keeps the items' `sums` up to date. After a refusal the workspace has the wrong traits.
    pub(super) fn step(
        &mut self,
        (sweep, state): (Sweep, &mut State),
        work: &mut Workspace,
        course: Course,
        (places, sums): (&mut [Pack], &mut Vec<f64>),
        random: &mut Random,
    ) {
        let (model, level, index) = (sweep.model, &sweep.model.levels[work.level], self.equation);
        let Course { columns, slopes, goal, .. } = course;
        let totals = self.pass((sweep, state), work, (course, End::Here(slopes)), places);
        let Some(here) = self.aim(model, state, (level, sums), &totals, course) else {
            return;
        };
        let (step, size) = (here.step(goal, self.correlation, random), self.positions.len());
        let of_columns = &step[step.len() - size * course.column_count()..];
        let (of_columns, of_sds) =
            of_columns.split_at(of_columns.len() - size * course.dispersion.len());
        let (of_fixed, of_groups) = of_columns.split_at(size * columns.len());
        let regression = &mut state.regressions[index];
        let old = (
            regression.residual.clone(),
            regression.coefficients.clone(),
            regression.dispersion.clone(),
        );
        let (mut there, mut new_sums, mut old_groups) = (None, Vec::new(), None);
        let groups = course.groups.map_or(Some(None), |groups| groups.moved(of_groups).map(Some));
        if let Some((new, groups)) = moved(&old.0, &step, goal).zip(groups) {
            regression.residual = new;
            for (k, change) in of_fixed.iter().enumerate() {
                regression.coefficients[[k % size, columns[k / size]]] += change;
            }
            for (k, change) in of_sds.iter().enumerate() {
                regression.dispersion[[k % size, course.dispersion[k / size]]] += change;
            }
            let groups = groups.map(|(groups, drawn)| {
                let old = std::mem::replace(&mut regression.factors[groups.factor], drawn);
                old_groups = Some((groups.factor, old));
                groups
            });
            let course = Course { groups: groups.as_ref(), ..course };
            let totals = self.pass((sweep, state), work, (course, End::There(of_columns)), places);
            new_sums = work.total(level);
            there = self.aim(model, state, (level, &new_sums), &totals, course);
        }
        let regression = &mut state.regressions[index];
        if here.takes((&step, there), (goal, sweep.phase), &mut self.correlation, random) {
            let units = units_of(model, &model.equations[index], &regression.residual[0]);
            work.write_traits(sweep, state);
            state.stretch(model, &units);
            let maps: Vec<_> = units.iter().map(|&unit| Rescale { origin: 0.0, unit }).collect();
            work.rescale_sums(model, &mut new_sums, &maps);
            *sums = new_sums;
        } else {
            (regression.residual, regression.coefficients, regression.dispersion) = old;
            if let Some((factor, drawn)) = old_groups {
                regression.factors[factor] = drawn;
            }
        }
    }

    /// The proposal from a state. Its curvature is the sum of the squares of the units' scores. It
    /// does not depend on the traits' units, which may thus change.
    fn aim(
        &self,
        model: &Model,
        state: &State,
        (level, sums): (&Level, &[f64]),
        totals: &Totals,
        course: Course,
    ) -> Option<Newton> {
        let (classes, size) = (&state.regressions[self.equation].residual, self.positions.len());
        let entries: Vec<_> =
            (0..size).flat_map(|row| (0..=row).map(move |column| (row, column))).collect();
        let (of_classes, shared) = (entries.len() * classes.len(), size * course.column_count());
        let mut value = totals.value
            + level.items.iter().map(|item| sums[item.sums().start]).sum::<f64>()
            + log_prior_of_matrices(model, state, self.equation);
        let (mut gradient, mut curvature) =
            (vec![0.0; of_classes + shared], Array2::zeros([of_classes + shared; 2]));
        let (count, in_units) = (entries.len() + shared, unit_slopes(model, state, self.equation));
        for (number, (class, sums)) in classes.iter().zip(&totals.scores).enumerate() {
            let (inverse, first, mut root) =
                (class.inverse_root(), number * entries.len(), Short::new());
            // The scores are in X, which is the inverse of the factor times its step.
            let map = Array2::from_shape_fn((count, count), |(from, to)| {
                match (entries.get(from), entries.get(to)) {
                    (Some(&(row, column)), Some(&(k, other))) if column == other && k <= row => {
                        inverse[triangle(row, k)]
                    }
                    _ => f64::from(u8::from(from == to)),
                }
            });
            let products = Array2::from_shape_fn((count, count), |(i, j)| {
                sums[count + triangle(i.max(j), i.min(j))]
            });
            let place = |k: usize| {
                if k < entries.len() {
                    first + k
                } else {
                    of_classes + k - entries.len()
                }
            };
            for (k, score) in map.t().dot(&ndarray::aview1(&sums[..count])).into_iter().enumerate()
            {
                gradient[place(k)] += score;
            }
            for ((i, j), product) in map.t().dot(&products).dot(&map).indexed_iter() {
                curvature[[place(i), place(j)]] += product;
            }
            class.root(&mut root);
            for (k, &(row, column)) in (first..).zip(&entries) {
                let precision = class.sd(row).powi(-2);
                curvature[[k, k]] += precision;
                if course.goal == Goal::Draw && number == 0 {
                    gradient[k] += in_units[row] * root[k] * precision;
                }
                if course.goal == Goal::Draw && row == column {
                    // The Jacobian from the factor to the matrix.
                    let (power, pivot) = ((size - row) as f64, inverse[triangle(row, row)]);
                    value -= power * pivot.ln();
                    gradient[k] += power * pivot;
                    curvature[[k, k]] += power * pivot * pivot;
                }
            }
        }
        for k in 0..shared {
            curvature[[of_classes + k; 2]] += classes[0].sd(k % size).powi(-2);
        }
        let dispersion = state.regressions[self.equation].dispersion.indexed_iter();
        let with_priors = dispersion.map(|(at, &x)| (model.priors.of_log_sd(self.equation, at), x));
        value += with_priors.map(|(prior, x)| prior.log_density(x)).sum::<f64>();
        // The groups' coordinates end where those of the log SDs begin.
        let end = gradient.len() - size * course.dispersion.len();
        if let Some(groups) = course.groups {
            let covariance =
                &state.regressions[self.equation].factors[groups.factor].covariances[0];
            value += groups.log_jacobian(
                (covariance, &model.priors.covariance),
                &mut gradient[..end],
                &mut curvature,
            );
        }
        Newton::new(value, gradient, &curvature)
    }
}
