//! Threads that live for one call: a global pool would hang in a forked child process.

use crate::{Error, Result};
use std::collections::VecDeque;
use std::sync::Mutex;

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
