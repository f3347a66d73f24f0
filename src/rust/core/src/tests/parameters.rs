//! The tables of positions against what the chains record and save.

use super::joint::{correlated_traits, latent_predictors, nested_and_crossed};
use super::joint_terms::{factor_at_each_level, terms};
use super::simulate::simulate;
use crate::*;

/// Calls `check` with a chain that has made one draw, and that draw's parameters.
fn for_each_draw(check: impl Fn(&Outline, &mut Sampler, &Draws, Vec<f64>)) {
    for mut study in [
        nested_and_crossed(),
        terms(),
        correlated_traits(),
        factor_at_each_level(),
        latent_predictors(),
        super::joint_items::rating_scales(),
        super::joint_repeats::chained_waves(),
    ] {
        let specification = simulate(&study.specification, &mut study.random).1;
        let settings = Settings {
            method: Method::Posterior,
            seed: 1,
            warmup: 5,
            instructions: InstructionSet::detect(),
        };
        let mut sampler = Sampler::new(Model::new(&specification).unwrap(), settings, &[0]);
        let (draws, outline) =
            (sampler.advance(6, 1).unwrap().remove(0), Outline::new(&specification).unwrap());
        let value = |row: &ParameterRow| match row.field {
            "items" => draws.items[row.position],
            "terms" => draws.terms[row.position],
            "coefficients" => draws.coefficients[row.position],
            _ => draws.covariances[row.position],
        };
        check(
            &outline,
            &mut sampler,
            &draws,
            parameter_table(&outline).iter().map(value).collect(),
        );
    }
}

fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    assert!(
        found.iter().zip(expected).all(|(x, y)| (x - y).abs() < 1e-7 * (1.0 + y.abs())),
        "{found:?} for {expected:?}"
    );
}

#[test]
fn the_recorded_parameters_give_back_the_state() {
    for_each_draw(|outline, sampler, draws, reported| {
        let fields = [&draws.items, &draws.terms, &draws.coefficients, &draws.covariances];
        assert_eq!(fields.iter().map(|field| field.len()).sum::<usize>(), reported.len());
        let (layout, before) = (ParameterLayout::new(outline), sampler.snapshots().remove(0));
        let parameters = layout.unreport(&reported).unwrap();
        let point = layout.coordinates(&parameters).unwrap();
        assert_close(&layout.parameters(&point).unwrap()[..parameters.len()], &parameters);
        sampler.set_parameters(&parameters.iter().map(|x| 4.0 * x).collect::<Vec<_>>()).unwrap();
        assert_ne!(sampler.snapshots()[0]["covariances"], before["covariances"]);
        sampler.set_parameters(&parameters).unwrap();
        let after = sampler.snapshots().remove(0);
        for (name, values) in before.iter().filter(|(name, _)| !name.ends_with("moments")) {
            assert_close(&after[name], values);
        }
    });
}

/// After one draw, each running sum is that draw on a reporting scale.
#[test]
fn the_state_table_finds_the_values_and_their_sums() {
    for_each_draw(|outline, sampler, draws, _| {
        let (snapshot, table) = (sampler.snapshots().remove(0), state_table(outline));
        let of =
            |row: &StateRow| snapshot[row.field][row.start..][..row.rows * row.columns].to_vec();
        for row in &table {
            let source = |field: &str| {
                of(table
                    .iter()
                    .find(|x| (x.field, x.parent, x.part) == (field, row.parent, row.part))
                    .unwrap())
            };
            let scale = |variable: usize| {
                let scaling =
                    SCALING_NAMES.iter().position(|&name| Some(name) == row.scaling).unwrap();
                let map = &draws.scales[2 * (SCALING_NAMES.len() * variable + scaling)..];
                Rescale { origin: map[0], unit: map[1] }
            };
            let expected = match row.field {
                "term_moments" => source("term_coefficients"),
                "trait_moments" => source("values")
                    .iter()
                    .map(|x| (x - scale(row.parent).origin) / scale(row.parent).unit)
                    .collect(),
                "group_moments" => {
                    let regression = &outline.regressions[row.parent];
                    let map = effect_map(
                        &regression.factors[row.part.unwrap()],
                        &regression.outcomes,
                        scale,
                    );
                    let effects = ndarray::Array2::from_shape_vec(
                        (row.columns, row.rows),
                        source("group_effects"),
                    );
                    map.dot(&effects.unwrap()).iter().copied().collect()
                }
                _ => continue,
            };
            assert_close(&of(row), &expected);
        }
    });
}
