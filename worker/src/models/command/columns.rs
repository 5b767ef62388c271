//! Checking that every call of a user's program printed the same columns, in whatever order.

use super::{Command, Replication, failure, printed};
use crate::model::{Point, RunError, Simulation, Tally};

/// Enough sets of columns to tell the usual one from the odd ones.
const MOST_KINDS: usize = 8;

/// Takes results one at a time, so that they need not all be held.
#[derive(Default)]
pub struct ColumnCheck<'a> {
    /// Each set of columns, with its first call and its number of calls.
    kinds: Vec<(&'a Point, Replication, u64)>,
}

impl<'a> ColumnCheck<'a> {
    /// Points of other models are passed over.
    pub fn add(&mut self, point: &'a Point, tally: &Tally) -> Result<(), RunError> {
        if point.model().name() != Command::INFO.name {
            return Ok(());
        }
        for mut call in tally.load::<Vec<Replication>>()? {
            let is_alike = |first: &Replication| call.printed.has_columns(&first.printed.columns);
            match self.kinds.iter().position(|(_, first, _)| is_alike(first)) {
                Some(kind) => self.kinds[kind].2 += 1,
                None if self.kinds.len() < MOST_KINDS => {
                    call.printed.forget_rows();
                    self.kinds.push((point, call, 1));
                }
                None => {}
            }
        }
        Ok(())
    }

    /// Fails if any call was odd.
    pub fn finish(mut self) -> Result<(), RunError> {
        self.kinds.sort_by_key(|(.., calls)| std::cmp::Reverse(*calls));
        let [(usual_point, usual, _), (point, call, _), ..] = &self.kinds[..] else {
            return Ok(());
        };
        Err(RunError::Failed(format!(
            "{point}, replication {}: the columns changed: it printed {}, but replication {} of \
             {usual_point} printed {}; make the program print the same columns every time, and run \
             with --recompute, or with a new key such as `build = 2` if no file changes{}",
            call.index,
            printed::list(&call.printed.columns),
            usual.index,
            printed::list(&usual.printed.columns),
            failure::stderr_note(&call.stderr),
        )))
    }
}

/// Checks that every call of a user's program printed the same columns, in whatever order.
///
/// No single job sees every call, so this is for whoever joins their results. Points of other
/// models are passed over.
pub fn check_columns<'a>(
    results: impl IntoIterator<Item = (&'a Point, &'a Tally)>,
) -> Result<(), RunError> {
    let mut check = ColumnCheck::default();
    results.into_iter().try_for_each(|(point, tally)| check.add(point, tally))?;
    check.finish()
}
