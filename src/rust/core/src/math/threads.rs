//! Threads that live for one call: a global pool would hang in a forked child process.

use crate::error::{Error, Result};
use rayon::prelude::*;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// A spare thread that looks for work this often in vain, which takes some milliseconds, goes back to
/// sleeping between tasks.
const MOST_LOOKS: usize = 10_000;

/// A look that takes this long shows that the thread shares its core.
const SLOW_LOOK: Duration = Duration::from_micros(300);

const VALUES_WORTH_SHARING: usize = 8192;

fn refusal(threads: usize, error: impl std::fmt::Display) -> Error {
    Error::new(format!("could not start {threads} threads: {error}"))
}

/// Runs `work` with rayon's parallel iterators spread over `threads` threads.
pub fn with_pool<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> Result<T> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads.max(1))
        .build_scoped(|thread| thread.run(), |pool| pool.install(work))
        .map_err(|error| refusal(threads, error))
}

/// Runs `work` in the current pool while `spare` of its threads watch for tasks. Left to rayon they
/// would sleep through each serial step of a sweep, and waking them takes longer than such a step.
pub fn keeping_awake(spare: usize, work: impl FnOnce() + Send) {
    let done = AtomicBool::new(false);
    let watch = |_: &rayon::Scope| {
        // Linux leaves two busy threads on one core for long, but wakes a thread on an idle one.
        let find_idle_core = || std::thread::sleep(Duration::from_micros(50));
        find_idle_core();
        let mut looks = 0;
        while !done.load(Ordering::Relaxed) && looks < MOST_LOOKS {
            if rayon::yield_now() == Some(rayon::Yield::Executed) {
                looks = 0;
                continue;
            }
            looks += 1;
            let start = Instant::now();
            std::thread::yield_now();
            if start.elapsed() > SLOW_LOOK {
                find_idle_core();
            }
        }
    };
    rayon::scope(|scope| {
        (0..spare).for_each(|_| scope.spawn(watch));
        work();
        done.store(true, Ordering::Relaxed);
    });
}

/// Calls `turn` on each job until it returns false. A free thread takes the job that has waited
/// longest, so the jobs end together even where one core is slower than another.
pub fn in_turns<T: Send>(
    threads: usize,
    jobs: &mut [T],
    turn: impl Fn(&mut T) -> bool + Sync,
) -> Result<()> {
    let queue = Mutex::new(jobs.iter_mut().collect::<VecDeque<_>>());
    let work = || -> Option<()> {
        let mut job = queue.lock().ok()?.pop_front()?;
        loop {
            let unfinished = turn(job).then_some(job);
            let mut queue = queue.lock().ok()?;
            queue.extend(unfinished);
            job = queue.pop_front()?;
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..threads {
            let builder = std::thread::Builder::new();
            builder.spawn_scoped(scope, work).map_err(|error| refusal(threads, error))?;
        }
        work();
        Ok(())
    })
}

/// The results of `run` on each piece of work, in their order. `parallel` spreads them over the
/// current pool.
pub fn map<T: Send, R: Send>(
    parallel: bool,
    work: Vec<T>,
    run: impl Fn(T) -> R + Send + Sync,
) -> Vec<R> {
    if parallel {
        work.into_par_iter().with_max_len(1).map(run).collect()
    } else {
        work.into_iter().map(run).collect()
    }
}

/// Runs both, side by side if this thread is in a pool and there are enough `values` to be worth it.
pub fn both<A: Send, B: Send>(
    values: usize,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    if values >= VALUES_WORTH_SHARING && rayon::current_thread_index().is_some() {
        rayon::join(first, second)
    } else {
        (first(), second())
    }
}
