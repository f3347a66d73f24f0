//! The cost of a sweep per response, beside the bare link function's. The cases take turns, and
//! each reports its fastest turn, so that the ratios hold on a noisy machine.

use mlirt_core::*;
use ndarray::Array2;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use std::hint::black_box;
use std::time::Instant;

const WARMUP: usize = 40;
/// About as long as a turn of sweeps, so that the machine's noise hits both alike.
const LINK_PASSES: usize = 8000;
const TURNS: usize = 50;

/// A simulated study with a covariate, a random intercept and groups of 50.
struct Case {
    name: &'static str,
    persons: usize,
    items: usize,
    taken: usize,
    categories: usize,
    adaptive: bool,
}

fn priors() -> Priors {
    let normal = |sd| Normal { mean: 0.0, sd };
    Priors {
        items: ItemPrior::LogNormal { mean: normal(1.0), sd: HalfT { df: 3.0, scale: 0.5 } },
        threshold: normal(3.0),
        logit_threshold: normal(5.0),
        location_sd: 10.0,
        loading: normal(2.0),
        guessing: [5.0, 17.0],
        fixed: normal(5.0),
        coefficients: Default::default(),
        covariance: CovariancePrior::Separate { sd: HalfT { df: 3.0, scale: 2.5 }, lkj: 1.0 },
    }
}

impl Case {
    fn model(&self) -> Model {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut normals = |count: usize| -> Vec<f64> {
            (0..count).map(|_| random.sample(StandardNormal)).collect()
        };
        let groups = self.persons / 50;
        let (effects, covariate, noise) =
            (normals(groups), normals(self.persons), normals(self.persons));
        let mut by_item = vec![Vec::new(); self.items];
        for person in 0..self.persons {
            let theta = 0.5 * effects[person / 50] + 0.5 * covariate[person] + noise[person];
            let (stretch, booklet) =
                (self.items / self.taken, random.random_range(0..self.items / 10));
            for position in 0..self.taken {
                let item = if self.adaptive {
                    position * stretch + random.random_range(0..stretch)
                } else {
                    (10 * booklet + position) % self.items
                };
                let error: f64 = random.sample(StandardNormal);
                let latent =
                    (0.5 + 0.1 * (item % 7) as f64) * theta - 0.4 * (item % 5) as f64 + 0.8 + error;
                let passed = (1..self.categories)
                    .filter(|&k| latent > k as f64 - 0.5 * self.categories as f64);
                by_item[item].push((person as u32, passed.count() as u8));
            }
        }
        let (unit, category): (Vec<u32>, Vec<u8>) = by_item.iter().flatten().copied().unzip();
        let family =
            if self.categories == 2 { family::binary } else { family::graded }(Link::Probit);
        let item = |takers: &Vec<_>| {
            ItemSpecification::new(family, self.categories, takers.len(), vec![0])
        };
        let items = by_item.iter().map(item).collect();
        let column = |values: Vec<f32>| vec![Column::new(values, vec![])];
        Model::new(&Specification {
            levels: vec![LevelSpecification {
                units: self.persons,
                items,
                unit,
                category,
                ..Default::default()
            }],
            variables: vec![VariableSpecification::latent(0)],
            equations: vec![EquationSpecification {
                dispersion: vec![],
                outcomes: vec![0],
                fixed: column(covariate.iter().map(|&x| x as f32).collect()),
                margins: vec![],
                class: vec![0; self.persons],
                orthogonal: false,
                factors: vec![FactorSpecification {
                    group: (0..self.persons as u32).map(|person| person / 50).collect(),
                    class: vec![0; groups],
                    columns: column(vec![1.0; self.persons]),
                    blocks: vec![1],
                    coding: Array2::eye(1),
                    margins: vec![],
                    weights: vec![],
                }],
            }],
            priors: priors(),
        })
        .expect("the simulated study is valid")
    }
}

fn nanoseconds(count: usize, work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1e9 / count as f64
}

fn main() {
    let binary = Case {
        name: "binary, 2,500 x 20",
        persons: 2500,
        items: 20,
        taken: 20,
        categories: 2,
        adaptive: false,
    };
    let adaptive = Case { persons: 20_000, taken: 30, adaptive: true, ..binary };
    let booklets = Case { items: 180, adaptive: false, ..adaptive };
    let cases = [
        Case { ..binary },
        Case { name: "five categories, 2,500 x 20", categories: 5, ..binary },
        Case { name: "binary, 2,500 x 40", items: 40, taken: 40, ..binary },
        Case { name: "binary, 2,500 x 80", items: 80, taken: 80, ..binary },
        Case { name: "booklets, 50,000 x 30 of 180", persons: 50_000, ..booklets },
        Case { name: "booklets, 500,000 x 30 of 180", persons: 500_000, ..booklets },
        Case { name: "adaptive, 20,000 x 30 of 300", items: 300, ..adaptive },
        Case { name: "adaptive, 20,000 x 30 of 3,000", items: 3000, ..adaptive },
    ];
    // `cargo bench -- TEXT` keeps the first case and those with TEXT in their names.
    let wanted = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    let instructions = InstructionSet::detect();
    let mut runs: Vec<_> =
        (cases.iter().filter(|case| case.name == binary.name || case.name.contains(&wanted)))
            .map(|case| {
                let mut sampler = Sampler::new(
                    case.model(),
                    Settings { method: Method::Posterior, seed: 1, warmup: WARMUP, instructions },
                    &[0],
                );
                sampler.advance(WARMUP, 2).expect("warm-up runs");
                (case, sampler, [f64::INFINITY; 2])
            })
            .collect();
    let values: Vec<f32> = (0..4096).map(|k| (k * 37 % 4096) as f32 / 512.0 - 4.0).collect();
    let links = || bare_link(instructions, &values, LINK_PASSES);
    let (mut link, mut two_links) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..TURNS {
        link = link.min(nanoseconds(LINK_PASSES * values.len(), links));
        two_links = two_links.min(nanoseconds(2 * LINK_PASSES * values.len(), || {
            std::thread::scope(|scope| {
                scope.spawn(links);
                links();
            })
        }));
        for (case, sampler, fastest) in &mut runs {
            let sweeps = (5_000_000 / (case.persons * case.taken)).max(2);
            for (threads, fastest) in (1..).zip(fastest) {
                let work = || drop(black_box(sampler.advance(sweeps, threads)));
                *fastest = fastest.min(nanoseconds(sweeps * case.persons * case.taken, work));
            }
        }
    }
    println!(
        "{}: two link evaluations take {:.2} ns, and a second thread gains {:.2} on them\n",
        instructions.name(),
        2.0 * link,
        link / two_links
    );
    println!(
        "| Sweep | ns per response | Over two links | Over binary | Gain of a second thread |"
    );
    println!("|---|---|---|---|---|");
    for (case, _, [one, two]) in &runs {
        println!(
            "| {} | {one:.2} | {:.2} | {:.2} | {:.2} |",
            case.name,
            one / (2.0 * link),
            one / runs[0].2[0],
            one / two
        );
    }
}
