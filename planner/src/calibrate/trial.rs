//! Telling from a program's first calls that the rest would fail too.

use xsweep_worker::reading::CallFailure;

/// The calls that a program gets to succeed once.
pub(crate) const CALLS: usize = 6;
/// Fewer failures than this prove nothing.
pub(crate) const FEWEST: usize = 3;

/// The calls of a program that has yet to succeed.
#[derive(Debug, Default)]
pub(crate) struct Trial {
    kind: Option<String>,
    pub(crate) failures: usize,
    /// Once a call has succeeded, or they have failed in different ways.
    pub(crate) is_over: bool,
}

impl Trial {
    pub(crate) fn new(is_needed: bool) -> Self {
        Self { is_over: !is_needed, ..Self::default() }
    }

    /// Nothing stands for a success.
    pub(crate) fn note(&mut self, failure: Option<&str>) {
        // A call that was killed may get through with more memory.
        let failure = failure.map(CallFailure::read).filter(|failure| !failure.is_by_chance());
        let kind = failure.map(|failure| failure.kind());
        self.is_over |= kind.is_none() || (self.kind.is_some() && kind != self.kind);
        (self.kind, self.failures) = (kind, self.failures + 1);
    }

    /// Whether at least so many calls were made, and all failed alike.
    pub(crate) fn has_failed(&self, calls: usize) -> bool {
        !self.is_over && self.failures >= calls
    }
}
