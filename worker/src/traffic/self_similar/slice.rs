//! One time slice of the link: its queue, and the fix-up that joins it to the slice before.
//!
//! A source that is on sends as fast as the link, so the link cannot fall idle during a burst.
//! It is therefore busy in the same slots as if each burst arrived whole in its first slot, and
//! the queue needs one step a burst.

use std::cell::RefCell;
use std::ops::Range;

use super::source::{Burst, Inbox};
use crate::sort::radix_sort;
use crate::traffic::Run;

/// Busy slots `from..to`, counted from the start of a slice.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    pub(crate) from: u32,
    pub(crate) to: u32,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Slice {
    pub(crate) start: u64,
    pub(crate) slots: u32,
    /// Only `used` are in use; the rest saves clearing and moving.
    spans: Vec<Span>,
    used: Range<usize>,
    /// Cells left at the end if the queue was empty at the start.
    own_backlog: u64,
}

impl Slice {
    /// Merges the bursts of one slice, and passes them through a queue that starts empty.
    pub(super) fn merge(&mut self, inbox: &Inbox) {
        thread_local! {
            /// A pair for each thread, so that they stay in that core's cache.
            static BUFFERS: RefCell<[Vec<Burst>; 2]> = RefCell::default();
        }
        (self.start, self.slots) = (inbox.start, inbox.slots);
        BUFFERS.with_borrow_mut(|[scratch, sorted]| {
            // The paper merges through a heap, which is slower.
            let offset = |burst: &Burst| burst.offset.into();
            radix_sort(&[&inbox.bursts], offset, inbox.slots.into(), scratch, sorted);
            self.queue(sorted);
        });
        self.own_backlog = self.own_backlog.saturating_add(inbox.overhang);
    }

    fn queue(&mut self, bursts: &[Burst]) {
        self.spans.resize(self.spans.len().max(bursts.len() + 2), Span::default());

        // Span 0 starts with the slice and may stay empty: the fix-up grows it. Each step closes
        // the current span and opens the next, and only a gap keeps that, so nothing branches.
        let spans = self.spans.as_mut_slice();
        spans[0].from = 0;
        let (mut last, mut free_at) = (0, 0u64);
        for burst in bursts {
            let offset = u64::from(burst.offset);
            spans[last + 1].from = burst.offset;
            spans[last].to = free_at as u32;
            last += usize::from(offset > free_at);
            free_at = free_at.max(offset) + u64::from(burst.length);
        }
        let slots = u64::from(self.slots);
        spans[last].to = free_at.min(slots) as u32;
        self.used = 0..last + 1;
        self.own_backlog = free_at.saturating_sub(slots);
    }

    /// Sends the `backlog` of the slice before in the first idle slots, once after each merge.
    /// Returns the backlog for the next slice, which includes whatever found no room here.
    pub(super) fn fix_up(&mut self, mut backlog: u64) -> u64 {
        let spans = &mut self.spans[self.used.clone()];
        let mut at = 0;
        loop {
            let next = spans.get(at + 1).map_or(self.slots, |span| span.from);
            let idle = u64::from(next - spans[at].to);
            let sent = backlog.min(idle);
            backlog -= sent;
            if sent < idle || at + 1 == spans.len() {
                spans[at] = Span { from: 0, to: spans[at].to + sent as u32 };
                self.used.start = at + usize::from(spans[at].to == 0);
                return backlog.saturating_add(self.own_backlog);
            }
            at += 1;
        }
    }

    pub(crate) fn end(&self) -> u64 {
        self.start + u64::from(self.slots)
    }

    /// The busy spans in order, none empty, after the fix-up.
    pub(crate) fn spans(&self) -> &[Span] {
        &self.spans[self.used.clone()]
    }

    pub(super) fn run(&self, span: Span) -> Run {
        Run { start: self.start + u64::from(span.from), length: u64::from(span.to - span.from) }
    }

    pub(crate) fn runs(&self) -> impl Iterator<Item = Run> {
        self.spans().iter().map(|&span| self.run(span))
    }
}
