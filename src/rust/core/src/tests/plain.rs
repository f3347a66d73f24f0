//! Plain rows, and the other form that they take with offsets, against their families in double
//! precision.

use super::simulate::simulate;
use super::study::Study;
use crate::family::binary;
use crate::kernel::{
    Adjustments, Isa, ItemTable, Pack, PackLikelihood, RowBuffer, TraitTerms, VectorTask, LANES,
};
use crate::math::add_scaled;
use crate::model::{ByForm, Level};
use crate::Link::{Logit, Probit};
use crate::{InstructionSet, Model};

/// The first pack's results by person and by response.
struct Results<'a> {
    level: &'a Level,
    table: &'a ItemTable,
    offsets: &'a [Pack],
    theta: Pack,
}

impl VectorTask for Results<'_> {
    type Output = Vec<Pack>;

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) -> Vec<Pack> {
        let (count, theta) = (self.level.layout.most_rows, [self.theta]);
        let terms = Adjustments { offsets: self.offsets.to_vec(), factors: vec![] };
        let likelihood = PackLikelihood::new(self.level, self.table, &terms, 0);
        let (mut buffer, mut terms) = (RowBuffer::new(count, count), TraitTerms::new(1));
        let (mut rows, mut by_response) = (buffer.rows(), vec![[[0.0; LANES]; 3]; count]);
        likelihood.evaluate(simd, &theta, &[], &mut rows);
        likelihood.by_person(simd, &theta, &rows, &mut terms);
        likelihood.by_response(simd, &theta, &rows, &mut by_response);
        let exact = likelihood.exact_by_person(simd, &rows).store();
        [vec![terms.value, exact], terms.gradient, terms.curvature, by_response.concat()].concat()
    }
}

/// What [`Results`] should give for one lane, if every row is shared.
fn expected(level: &Level, parameters: &[f64], offsets: &[Pack], lane: usize, x: f32) -> Vec<f64> {
    let (mut totals, mut by_response) = (vec![0.0; 4], Vec::new());
    for (k, row) in level.layout.shared.iter().enumerate() {
        let item = level.items.get(row.item as usize);
        let (own, score) = (&parameters[item.parameters()], f64::from(row.codes[lane].max(0)));
        let eta = own[0] * f64::from(x) + offsets.get(k).map_or(0.0, |pack| f64::from(pack[lane]));
        let (given, distribution) = (item.family.given(&own[1..], eta), item.family.distribution);
        let (log_p, slopes) =
            (distribution.log_density(given, score), distribution.derivatives(given, score));
        let (first, second) = (slopes.first[0], slopes.second[0]);
        add_scaled(&mut totals, 1.0, &[log_p, log_p, own[0] * first, own[0] * own[0] * second]);
        by_response.extend([log_p, first, second]);
    }
    [totals, by_response].concat()
}

#[test]
fn plain_rows_are_right_out_to_the_far_tails() {
    let items = [[(binary(Probit), 2); 4], [(binary(Logit), 2); 4]].concat();
    let mut study = Study::two_level(LANES, &items, 1.0, &[], 1);
    let (mut state, specification) = simulate(&study.specification, &mut study.random);
    let model = Model::new(&specification).unwrap();
    let (level, parameters) = (&model.levels[0], &mut state.tests[0].items);
    assert_eq!(level.row_forms(), ByForm { plain: true, other: false });
    for item in level.items.iter() {
        parameters[item.parameters().start] = [0.6, 1.0, 1.7, -1.2][item.index % 4];
    }
    let mut table = ItemTable::default();
    table.fill(&level.items, parameters);
    let offset = |row: usize| std::array::from_fn(|lane| ((row * LANES + lane) as f32).sin());
    let some: Vec<Pack> = (0..level.layout.row_count()).map(offset).collect();
    let sets = [InstructionSet::Portable, InstructionSet::detect()];
    for (instructions, offsets) in sets.into_iter().flat_map(|set| [(set, &[][..]), (set, &some)]) {
        // One lane at a time goes past the end of the table, on either side.
        for (far, step) in (0..LANES).flat_map(|lane| (-40..=40_i32).map(move |step| (lane, step)))
        {
            let mut theta: Pack = std::array::from_fn(|lane| 0.1 * lane as f32 - 1.6);
            theta[far] = 0.3 * step as f32;
            // A proposal that is not a number must not hide that.
            let lost = (far + 8 * (1 + step.rem_euclid(3) as usize)) % LANES;
            theta[lost] = f32::NAN;
            let found = instructions.run(Results { level, table: &table, offsets, theta });
            for lane in (0..LANES).filter(|&lane| lane != lost) {
                let expected = expected(level, parameters, offsets, lane, theta[lane]);
                assert_eq!(found.len(), expected.len());
                for (found, expected) in found.iter().map(|x| f64::from(x[lane])).zip(expected) {
                    let allowed = 2e-4 * (1.0 + expected.abs());
                    assert!((found - expected).abs() < allowed, "{found}, {expected} at {theta:?}");
                }
            }
        }
    }
}
