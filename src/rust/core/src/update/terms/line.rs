//! Many independent Metropolis-Hastings steps, each along a line that moves some responses' linear
//! predictors and no others.

use crate::kernel::{Isa, Lanes, Pack, PackLikelihood, RowBuffer, VectorTask, LANES};
use crate::math::gaussian::Quadratic;
use crate::math::random::{log_uniform, normal, uniform, Random};
use crate::model::Level;
use crate::update::workspace::{add_gathered, differ};
use crate::update::{Phase, Sweep, Workspace};

/// The share of proposals that are a plain random walk, which cannot stall where Newton's does.
const WALK_SHARE: f64 = 0.08;

/// A step t on line k adds t times `value` to each lane whose `index` is k. A lane on no line has
/// the value zero, and any index up to `count`.
#[derive(Clone, Copy)]
pub struct Lines<'a> {
    pub count: usize,
    pub index: &'a [[u32; LANES]],
    pub value: &'a [Pack],
}

/// The log-likelihood at a point of a line, its derivative, and minus its second derivative.
pub type Local = [f64; 3];

impl Lines<'_> {
    /// With no `steps`, at the current point.
    pub fn evaluate(self, sweep: Sweep, work: &Workspace, steps: &[f64]) -> Vec<Local> {
        let steps: Vec<f32> = steps.iter().map(|&step| step as f32).chain([0.0]).collect();
        let level = &sweep.model.levels[work.level];
        let mut sums = sweep.instructions.run(LineTask { lines: self, level, work, steps: &steps });
        sums.truncate(self.count);
        sums
    }

    /// The share `gain` of a Newton step on each line, for the likelihood times these densities.
    pub fn maximise(
        self,
        sweep: Sweep,
        work: &Workspace,
        others: &[Quadratic],
        gain: f64,
    ) -> Vec<f64> {
        let step = |([_, first, second], other): (Local, &Quadratic)| {
            (gain * (first + other.linear) / (second.max(0.0) + other.precision + 1e-3))
                .clamp(-0.5, 0.5)
        };
        self.evaluate(sweep, work, &[]).into_iter().zip(others).map(step).collect()
    }

    /// One step on each line, under normal priors in the step. A refused step is zero.
    pub fn sample(
        self,
        sweep: Sweep,
        work: &Workspace,
        priors: &[Quadratic],
        random: &mut Random,
    ) -> Vec<f64> {
        let here = self.evaluate(sweep, work, &[]);
        let steps: Vec<Step> = here
            .iter()
            .zip(priors)
            .map(|(&here, &prior)| Step::propose(here, prior, random))
            .collect();
        let there = self.evaluate(sweep, work, &Step::sizes(&steps));
        let settle = |(step, there): (&Step, Local)| {
            if step.is_taken(sweep.phase, there, step.guide.at(step.size), random) {
                step.size
            } else {
                0.0
            }
        };
        steps.iter().zip(there).map(settle).collect()
    }
}

struct LineTask<'a> {
    lines: Lines<'a>,
    level: &'a Level,
    work: &'a Workspace,
    steps: &'a [f32],
}

impl VectorTask for LineTask<'_> {
    type Output = Vec<Local>;

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) -> Self::Output {
        let Self { lines, level, work, steps } = self;
        let mut sums = vec![[0.0; 3]; lines.count + 1];
        let mut offsets = vec![[0.0; LANES]; level.layout.most_rows];
        let mut buffer = RowBuffer::new(level.layout.most_rows, level.layout.most_rows);
        let mut evaluated = buffer.rows();
        let mut terms = vec![[[0.0; LANES]; 3]; level.layout.most_rows];
        for (pack, theta) in work.theta.chunks(level.traits.len()).enumerate() {
            let rows = level.layout.packs[pack].rows.clone();
            let mut likelihood = PackLikelihood::new(level, &work.table, &work.offsets, pack);
            let (index, value) = (&lines.index[rows.clone()], &lines.value[rows.clone()]);
            if steps.len() > 1 {
                let moved = &mut offsets[..rows.len()];
                match likelihood.offsets {
                    [] => moved.fill([0.0; LANES]),
                    current => moved.copy_from_slice(current),
                }
                add_gathered(moved, index, value, steps);
                likelihood.offsets = moved;
            }
            likelihood.evaluate(simd, theta, &[], &mut evaluated);
            likelihood.by_response(simd, theta, &evaluated, &mut terms);
            // Rows with the same lines are summed before the lanes are scattered.
            let mut run = [Lanes::splat(simd, 0.0); 3];
            for (row, (value, [log_p, first, second])) in value.iter().zip(&terms).enumerate() {
                let value = run[0].with(value);
                run = [
                    run[0] + value.with(log_p),
                    value.mul_add(value.with(first), run[1]),
                    (value * value).mul_add(value.with(second), run[2]),
                ];
                if row + 1 == index.len() || differ(&index[row], &index[row + 1]) {
                    if let Some(weights) = likelihood.weights {
                        let weights = value.with(weights);
                        run = [run[0] * weights, run[1] * weights, run[2] * weights];
                    }
                    add_to_lines(
                        &index[row],
                        [run[0].store(), run[1].store(), run[2].store()],
                        &mut sums,
                    );
                    run = [value.fill(0.0); 3];
                }
            }
        }
        sums
    }
}

#[inline(always)]
fn add_to_lines(index: &[u32; LANES], terms: [Pack; 3], sums: &mut [Local]) {
    if !differ(index, &[index[0]; LANES]) {
        for (sum, lanes) in sums[index[0] as usize].iter_mut().zip(&terms) {
            *sum += crate::math::sum(lanes);
        }
        return;
    }
    // Neighbours often share a line, and each addition to memory would wait for the last.
    let (mut line, mut run) = (index[0], [0.0_f32; 3]);
    let mut flush = |line: u32, run: [f32; 3]| {
        sums[line as usize].iter_mut().zip(run).for_each(|(sum, x)| *sum += f64::from(x));
    };
    for (lane, &of_lane) in index.iter().enumerate() {
        if of_lane != line {
            flush(std::mem::replace(&mut line, of_lane), std::mem::take(&mut run));
        }
        run = [run[0] + terms[0][lane], run[1] + terms[1][lane], run[2] + terms[2][lane]];
    }
    flush(line, run);
}

/// A proposed step on one line.
#[derive(Clone, Copy)]
pub struct Step {
    pub size: f64,
    here: Local,
    /// The prior that shapes the proposal, as a function of the step. It need not be the true one.
    guide: Quadratic,
    /// One for a Newton step, and zero for a walk.
    pull: f64,
}

impl Step {
    pub fn propose(here: Local, guide: Quadratic, random: &mut Random) -> Self {
        let pull = f64::from(u8::from(uniform(random) >= WALK_SHARE));
        let precision = here[2].max(0.0) + guide.precision;
        let size = pull * (here[1] + guide.linear) / precision + normal(random) / precision.sqrt();
        Self { size: if size.abs() < 1e4 { size } else { 0.0 }, here, guide, pull }
    }

    pub fn sizes(steps: &[Self]) -> Vec<f64> {
        steps.iter().map(|step| step.size).collect()
    }

    /// `prior_gain` is the change of the true log prior.
    pub fn is_taken(
        &self,
        phase: Phase,
        there: Local,
        prior_gain: f64,
        random: &mut Random,
    ) -> bool {
        let Self { size, here, guide, pull } = *self;
        let [before, after] = [here, there].map(|local| local[2].max(0.0) + guide.precision);
        let forward = size - pull * (here[1] + guide.linear) / before;
        let reverse = size + pull * (there[1] + guide.linear - guide.precision * size) / after;
        let correction =
            0.5 * ((after / before).ln() + before * forward * forward - after * reverse * reverse);
        log_uniform(random) < phase.log_ratio(there[0] - here[0] + prior_gain, correction)
    }
}
