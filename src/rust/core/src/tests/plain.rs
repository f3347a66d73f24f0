//! Plain rows against the other form, which the same rows take when they have offsets.

use super::simulate::simulate;
use super::study::Study;
use crate::family::binary;
use crate::kernel::{
    Isa, ItemTable, Pack, PackLikelihood, RowBuffer, TraitTerms, VectorTask, LANES,
};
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
        let likelihood = PackLikelihood::new(self.level, self.table, self.offsets, 0);
        let (mut buffer, mut terms) = (RowBuffer::new(count, count), TraitTerms::new(1));
        let (mut rows, mut by_response) = (buffer.rows(), vec![[[0.0; LANES]; 3]; count]);
        likelihood.evaluate(simd, &theta, &[], &mut rows);
        likelihood.by_person(simd, &theta, &rows, &mut terms);
        likelihood.by_response(simd, &theta, &rows, &mut by_response);
        let exact = likelihood.exact_by_person(simd, &rows).store();
        [vec![terms.value, exact], terms.gradient, terms.curvature, by_response.concat()].concat()
    }
}

#[test]
fn both_forms_agree_out_to_the_far_tails() {
    let items = [[(binary(Probit), 2); 4], [(binary(Logit), 2); 4]].concat();
    let mut study = Study::two_level(LANES, &items, 0.9, &[], 1);
    let (mut state, specification) = simulate(&study.specification, &mut study.random);
    let model = Model::new(&specification).unwrap();
    let (level, parameters) = (&model.levels[0], &mut state.tests[0].items);
    assert_eq!(level.row_forms(), ByForm { plain: true, other: false });
    for item in level.items.iter() {
        parameters[item.parameters().start] = [0.6, 1.0, 1.7, -1.2][item.index % 4];
    }
    let (mut table, zeros) = (ItemTable::default(), vec![[0.0; LANES]; level.layout.row_count()]);
    table.fill(&level.items, parameters);
    for instructions in [InstructionSet::Portable, InstructionSet::detect()] {
        // One lane at a time goes past the end of the table, on either side.
        for (far, step) in (0..LANES).flat_map(|lane| (-40..=40_i32).map(move |step| (lane, step)))
        {
            let mut theta: Pack = std::array::from_fn(|lane| 0.1 * lane as f32 - 1.6);
            theta[far] = 0.3 * step as f32;
            // A proposal that is not a number must not hide that.
            let lost = (far + 8 * (1 + step.rem_euclid(3) as usize)) % LANES;
            theta[lost] = f32::NAN;
            let [plain, other] = [&[][..], &zeros]
                .map(|offsets| instructions.run(Results { level, table: &table, offsets, theta }));
            let pairs = plain.concat().into_iter().zip(other.concat()).enumerate();
            for (_, (found, expected)) in pairs.filter(|(k, _)| k % LANES != lost) {
                let allowed = 2e-4 * (1.0 + expected.abs());
                assert!((found - expected).abs() < allowed, "{found} for {expected} at {theta:?}");
            }
        }
    }
}
