//! Each unit's own traits integrated out, by a quadrature rule placed at their posterior mode.

use super::draw::{start_terms, Given};
use super::proposal::Proposal;
use crate::kernel::{
    Isa, Lanes, Pack, PackLikelihood, RowBuffer, Rows, TraitTerms, VectorTask, LANES,
};
use crate::math::triangle;
use crate::math::Rule;
use crate::state::State;
use crate::update::{Sweep, Workspace};
use statrs::consts::LN_SQRT_2PI;

const MOST_NEWTON_STEPS: usize = 40;

/// Newton's method stops once no lane's log density rises by more than this. Quadrature makes up
/// for the remaining distance to the mode.
const CLOSE_ENOUGH: f32 = 0.003;

/// One pack's results.
pub struct Integrals {
    /// The log of the integral of the likelihood times the equations' density, where that density
    /// is one at the state's traits.
    pub log: [f64; LANES],
    /// The traits' mode, less the state's traits.
    pub mode: Vec<Pack>,
    /// The means of the traits' distances from their mode, and the lower triangle of the mean
    /// products of those distances.
    pub moments: Vec<Pack>,
    /// By row, the means of the first and of minus the second derivative in the linear predictor.
    pub derivatives: Vec<[Pack; 2]>,
    /// If terms scale some loadings, by row and trait: the mean product of that first derivative with
    /// the trait's distance from its mode.
    products: Vec<Pack>,
}

/// Without a rule the traits stay where they are. Without `moments`, only `log` is filled in.
pub fn integrate_traits(
    sweep: Sweep,
    state: &State,
    work: &mut Workspace,
    rule: Option<&Rule>,
    moments: bool,
) -> Vec<Integrals> {
    let level = &sweep.model.levels[work.level];
    work.read(sweep, state);
    work.fill_field(sweep, state);
    let Workspace { table, adjustments, field, theta, .. } = &*work;
    let given = Given { sweep, level, table, adjustments, field };
    let by_block = sweep.map(level.layout.blocks.iter().collect(), |block| {
        sweep.instructions.run(IntegralTask {
            given,
            theta,
            packs: block.packs.clone(),
            rule,
            moments,
        })
    });
    by_block.into_iter().flatten().collect()
}

struct IntegralTask<'a> {
    given: Given<'a>,
    theta: &'a [Pack],
    packs: std::ops::Range<usize>,
    rule: Option<&'a Rule>,
    moments: bool,
}

/// A pack's posterior at a `step` from the state's traits.
struct Integrand<'a> {
    given: Given<'a>,
    pack: usize,
    start: &'a [Pack],
    step: Vec<Pack>,
    theta: Vec<Pack>,
    terms: TraitTerms,
    rows: Rows<'a>,
}

impl<'a> Integrand<'a> {
    #[inline(always)]
    fn likelihood(&self) -> PackLikelihood<'a> {
        PackLikelihood::new(self.given.level, self.given.table, self.given.adjustments, self.pack)
    }

    /// Returns the log density, and leaves the equations' part of it in the terms.
    #[inline(always)]
    fn evaluate<S: Isa>(&mut self, simd: S) -> Lanes<S> {
        self.theta.copy_from_slice(self.start);
        for (theta, step) in self.theta.iter_mut().zip(&self.step) {
            Lanes::load(simd, step).add_to(theta);
        }
        start_terms(simd, self.given.field, self.pack, &self.step, &mut self.terms);
        let likelihood = self.likelihood();
        likelihood.evaluate(simd, &self.theta, &[], &mut self.rows);
        likelihood.exact_by_person(simd, &self.rows) + Lanes::load(simd, &self.terms.value)
    }

    /// Newton's steps, halved in the lanes where the density falls. Ends evaluated at the mode,
    /// with the proposal aimed from there, and returns the log density.
    #[inline(always)]
    fn climb<S: Isa>(&mut self, simd: S, proposal: &mut Proposal) -> Lanes<S> {
        let (zero, origin) = (Lanes::splat(simd, 0.0), vec![0.0; self.step.len()]);
        let (mut best, mut at, mut newton) =
            (zero.fill(f32::MIN), self.step.clone(), self.step.clone());
        for remaining in (0..MOST_NEWTON_STEPS).rev() {
            let value = self.evaluate(simd);
            self.likelihood().by_person(simd, &self.theta, &self.rows, &mut self.terms);
            proposal.aim(origin.len(), &self.terms, zero, &[]);
            let change = value - best;
            if remaining == 0 || !(zero.fill(CLOSE_ENOUGH) - change.abs()).any_negative() {
                return value;
            }
            let rose = zero.fill(-CLOSE_ENOUGH).below(change);
            best = rose.select(value, best);
            proposal.place(simd, &origin, &mut newton);
            for ((step, at), newton) in self.step.iter_mut().zip(&mut at).zip(&newton) {
                let (here, before) = (zero.with(step), zero.with(at));
                *at = rose.select(here, before).store();
                *step = rose.select(here + zero.with(newton), (here + before) * 0.5).store();
            }
        }
        best
    }
}

impl VectorTask for IntegralTask<'_> {
    type Output = Vec<Integrals>;

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) -> Vec<Integrals> {
        let (level, zero) = (self.given.level, Lanes::splat(simd, 0.0));
        let (traits, own) =
            (level.traits.len(), if self.rule.is_some() { level.own_traits } else { 0 });
        let point = Rule { nodes: ndarray::Array2::zeros((1, 0)), weights: vec![1.0] };
        let (rule, mut proposal) = (self.rule.unwrap_or(&point), Proposal::new(own));
        let mut buffer = RowBuffer::for_pack(level);
        let mut integrand = Integrand {
            given: self.given,
            pack: 0,
            start: &[],
            step: vec![[0.0; LANES]; own],
            theta: vec![[0.0; LANES]; traits],
            terms: TraitTerms::new(traits),
            rows: buffer.rows(),
        };
        let (mut by_row, mut all) = (vec![[[0.0; LANES]; 3]; level.layout.most_rows], Vec::new());
        for pack in self.packs {
            (integrand.pack, integrand.start) = (pack, &self.theta[pack * traits..][..traits]);
            integrand.step.fill([0.0; LANES]);
            let (peak, mut offset) = (integrand.climb(simd, &mut proposal), integrand.step.clone());
            let rows = if self.moments { level.layout.packs[pack].rows.len() } else { 0 };
            let mut out = Integrals {
                log: [0.0; LANES],
                mode: integrand.step.clone(),
                moments: vec![[0.0; LANES]; if self.moments { own + triangle(own, 0) } else { 0 }],
                derivatives: vec![[[0.0; LANES]; 2]; rows],
                products: vec![[0.0; LANES]; if level.scaled.is_empty() { 0 } else { rows * own }],
            };
            let (mut total, mut log_determinant) = (zero, zero);
            for (node, weight) in rule.nodes.rows().into_iter().zip(&rule.weights) {
                let node = node.to_vec();
                log_determinant = proposal.place(simd, &node, &mut offset);
                for ((step, mode), offset) in integrand.step.iter_mut().zip(&out.mode).zip(&offset)
                {
                    *step = (zero.with(mode) + zero.with(offset)).store();
                }
                let log_weight = weight.ln() + 0.5 * crate::math::dot(&node, &node);
                let weight = (integrand.evaluate(simd) - peak + log_weight as f32).exp();
                total += weight;
                if self.moments {
                    integrand.likelihood().by_response(
                        simd,
                        &integrand.theta,
                        &integrand.rows,
                        &mut by_row,
                    );
                    out.add(weight, &offset, &by_row);
                }
            }
            let derivatives = out.derivatives.iter_mut().flatten().chain(&mut out.products);
            for sums in out.moments.iter_mut().chain(derivatives) {
                *sums = (zero.with(sums) / total).store();
            }
            let (peak, rest) = (peak.store(), (total.ln() - log_determinant).store());
            for lane in 0..LANES {
                out.log[lane] =
                    f64::from(peak[lane]) + f64::from(rest[lane]) + own as f64 * LN_SQRT_2PI;
            }
            all.push(out);
        }
        all
    }
}

impl Integrals {
    /// By row, the covariance of the first derivative with one of so many `traits`.
    pub fn with_first(&self, k: usize, traits: usize) -> Vec<Pack> {
        let covariance = |(products, [first, _]): (&[Pack], &[Pack; 2])| {
            std::array::from_fn(|lane| products[k][lane] - first[lane] * self.moments[k][lane])
        };
        self.products.chunks(traits).zip(&self.derivatives).map(covariance).collect()
    }

    #[inline(always)]
    fn add<S: Isa>(&mut self, weight: Lanes<S>, step: &[Pack], by_row: &[[Pack; 3]]) {
        for (row, left) in step.iter().enumerate() {
            let weighted = weight * weight.with(left);
            weighted.add_to(&mut self.moments[row]);
            for (column, right) in step[..=row].iter().enumerate() {
                (weighted * weight.with(right))
                    .add_to(&mut self.moments[step.len() + triangle(row, column)]);
            }
        }
        for (sums, [_, first, second]) in self.derivatives.iter_mut().zip(by_row) {
            (weight * weight.with(first)).add_to(&mut sums[0]);
            (weight * weight.with(second)).add_to(&mut sums[1]);
        }
        for (sums, [_, first, _]) in self.products.chunks_mut(step.len().max(1)).zip(by_row) {
            for (sum, step) in sums.iter_mut().zip(step) {
                (weight * weight.with(first)).add_product_to(weight.with(step), sum);
            }
        }
    }
}
