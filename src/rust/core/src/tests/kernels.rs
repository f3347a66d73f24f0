//! The layout and the vector kernels against a plain double-precision loop over the responses.

use super::simulate::{traits_in_input_order, Study};
use crate::chain::{State, Tuning};
use crate::math::normal::{log_interval, log_pdf};
use crate::math::random::{uniform, Stream};
use crate::update::{update_traits, ItemPass, Phase, Sweep};
use crate::{InstructionSet, Model};

/// The log-likelihood of all responses, and its gradient in the item parameters.
pub fn exact_sums(model: &Model, state: &State) -> (f64, Vec<f64>) {
    let (mut total, mut gradient) = (0.0, vec![0.0; state.items.len()]);
    for (person, theta) in traits_in_input_order(model, state).into_iter().enumerate() {
        for &cell in model.responses.of(person as u32) {
            let (own, cell) =
                (model.items.get(model.items.of_cell(cell)).parameters(), cell as usize);
            let eta = state.items[own.start] * theta;
            let upper = if cell > own.start { eta - state.items[cell] } else { f64::INFINITY };
            let lower =
                if cell + 1 < own.end { eta - state.items[cell + 1] } else { f64::NEG_INFINITY };
            let log_p = log_interval(lower, upper);
            let (up, down) = ((log_pdf(upper) - log_p).exp(), (log_pdf(lower) - log_p).exp());
            total += log_p;
            gradient[own.start] += (up - down) * theta;
            gradient[cell] -= up;
            gradient[(cell + 1).min(own.end - 1)] += down;
        }
    }
    (total, gradient)
}

fn assert_matches(model: &Model, state: &State, sums: &[f64]) {
    let (total, gradient) = exact_sums(model, state);
    let idle = model.layout.idle_binary_lanes as f64 * std::f64::consts::LN_2;
    let found = idle + model.items.iter().map(|item| sums[item.slots().start]).sum::<f64>();
    assert!((found - total).abs() < 1e-3 + 1e-5 * total.abs(), "{found} for {total}");
    for item in model.items.iter() {
        for (found, exact) in sums[item.slots()][1..].iter().zip(&gradient[item.parameters()]) {
            assert!((found - exact).abs() < 0.02 + 1e-3 * exact.abs(), "{found} for {exact}");
        }
    }
}

#[test]
fn item_sums_match_on_random_designs() {
    for case in 0..200 {
        let stream = Stream::new(1).child(case);
        let random = &mut stream.open();
        let mut pick = |most: usize| (uniform(random) * most as f64) as usize;
        let categories: Vec<usize> =
            (0..=pick(40)).map(|_| [2, 2, 2, 3, 5, 7, 8, 12][pick(8)]).collect();
        let (persons, share) =
            (2 + pick([10, 300, 3000][case % 3]), [0.03, 0.3, 0.9, 1.0][pick(4)]);
        let (start, model) = Study::new(persons, &categories, share, &[1], random).draw(random);
        for instructions in [InstructionSet::Portable, InstructionSet::detect()] {
            let sweep = Sweep {
                model: &model,
                instructions,
                phase: Phase::Sampling,
                stream,
                parallel: false,
            };
            let (mut state, mut pass) = (start.clone(), ItemPass::new(&model));
            assert_matches(&model, &state, &pass.evaluate(sweep, &state.items, &state.theta));
            let tuning = &mut Tuning::new(&model).traits;
            let sums = update_traits(
                sweep,
                &mut state.theta,
                tuning,
                &state.items,
                &state.regression,
                &mut pass,
            );
            assert_matches(&model, &state, &sums);
        }
    }
}

#[test]
fn rows_follow_the_responses_and_not_the_items() {
    let random = &mut Stream::new(2).open();
    let model = Study::new(640, &[2; 3000], 0.01, &[], random).draw(random).1;
    let lanes: usize =
        model.layout.packs.iter().map(|pack| pack.count() * crate::kernel::LANES).sum();
    assert!(
        lanes < model.response_count() * 5 / 4,
        "{lanes} lanes for {} responses",
        model.response_count()
    );
}
