//! Thread pools that live for one call: a global pool would hang in a forked child process.

use crate::{Error, Result};

/// Runs `work` with rayon's parallel iterators spread over `threads` threads.
pub fn with_pool<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> Result<T> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads.max(1))
        .build_scoped(|thread| thread.run(), |pool| pool.install(work))
        .map_err(|error| Error::new(format!("could not start {threads} threads: {error}")))
}
