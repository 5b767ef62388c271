//! What models share for running one replication on several threads.

mod backoff;
mod pipeline;
mod team;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) use backoff::Backoff;
pub(crate) use pipeline::{Step, UsedInOrder, pipeline};
use rayon::prelude::*;
pub(crate) use team::{Abandoned, Board, Member, in_step};

/// Gives each item to `work` as a task of its own. One thread keeps them all, as its CPU time is
/// then all that is measured.
pub(crate) fn map_each<T: Send, R: Send>(
    threads: usize,
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Send + Sync,
) -> Vec<R> {
    match threads {
        1 => items.into_iter().map(work).collect(),
        _ => Vec::from_iter(items).into_par_iter().with_max_len(1).map(work).collect(),
    }
}

/// A thread's panic fails the whole run anyway, so poison needs no handling of its own.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
