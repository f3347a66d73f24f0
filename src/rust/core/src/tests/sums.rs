//! The sums that are split for speed, against plain loops.

use super::simulate::simulate;
use super::study::{Study, BINARY};
use crate::math::{dot, log_product, products, sum};
use crate::Model;

#[test]
fn sums_of_any_length_are_exact_on_whole_numbers() {
    for count in 0..70 {
        let left: Vec<f32> = (0..count).map(|k| (k * k % 13) as f32 - 4.0).collect();
        let right: Vec<f32> = (0..count + 3).map(|k| (k % 7) as f32).collect();
        let products: f32 = left.iter().zip(&right).map(|(x, y)| x * y).sum();
        assert_eq!(dot(&left, &right), f64::from(products));
        assert_eq!(sum(&left), f64::from(left.iter().sum::<f32>()));
    }
}

#[test]
fn products_of_many_columns_are_exact_on_whole_numbers() {
    for units in [0, 15, 16, 2048, 4133] {
        let column = |k: usize| (0..units).map(|unit| (unit * k % 11) as f32 - 4.0).collect();
        let all: Vec<Vec<f32>> = (1..10).map(column).collect();
        let all: Vec<&[f32]> = all.iter().map(|x| &x[..]).collect();
        let (columns, others) = all.split_at(7);
        let exact = columns.iter().flat_map(|x| others.iter().map(|y| dot(x, y)));
        assert_eq!(products(columns, others, false), exact.collect::<Vec<_>>());
    }
}

#[test]
fn a_long_product_neither_overflows_nor_vanishes() {
    for scale in [1e-120, 1e-30, 0.5, 1e30, 1e120] {
        let factors: Vec<f64> = (1..=103).map(|k| scale * f64::from(k)).collect();
        let exact: f64 = factors.iter().map(|x| x.ln()).sum();
        assert!((log_product(&factors) - exact).abs() < 1e-12 * exact.abs());
    }
}

#[test]
fn products_by_group_reach_every_unit() {
    let mut study = Study::two_level(20_003, &[BINARY], 1.0, &[1], 1);
    let model = Model::new(&simulate(&study.specification, &mut study.random).1).unwrap();
    let (equation, factor) = (&model.equations[0], &model.equations[0].factors[0]);
    let mut exact = vec![0.0; factor.groups()];
    for (unit, &group) in factor.group.iter().enumerate() {
        exact[group as usize] +=
            f64::from(factor.columns[0].values[unit]) * f64::from(equation.fixed[1].values[unit]);
    }
    let found = model.hierarchies[0][0].products.of(0, 2);
    assert_eq!(found.len(), exact.len());
    assert!(found.iter().zip(exact).all(|(found, exact)| (found - exact).abs() < 1e-9));
}
