//! The arrival slots of the cells in every virtual output queue.
//!
//! Each queue is a linked list in one pool, ending in a blank node, so that neither end needs to
//! ask whether the queue is empty. A list also counts its cells, which spares a table of lengths.
#![expect(unsafe_code, reason = "bounds checks would crowd the inner loops out of the registers")]

use std::hint::select_unpredictable;
use std::mem::replace;

use bytemuck::Zeroable;

use crate::cpu::{Aligned, prefetch};
use crate::crossbar::queues::{Pair, Queues};
use crate::crossbar::schedulers::Cells;

/// From this many words of ports on, the queues outgrow the cache.
const WORDS_TO_PREFETCH: usize = 4;
/// From this many on, so do the blank nodes.
const WORDS_TO_SPARE_BLANKS: usize = 16;

#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(8))]
struct Node {
    arrived: u32,
    next: u32,
}

/// One end of a list, and the cells that have passed it, which may wrap round.
#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(8))]
struct End {
    node: u32,
    cells: u32,
}

/// A queue's first node and its blank one. Both are always in the pool, unless that is dropped.
#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(16))]
struct List {
    head: End,
    tail: End,
}

pub(super) struct Pool<const W: usize> {
    lists: Aligned<List>,
    /// Empty once arrival times are forgotten.
    nodes: Aligned<Node>,
    /// How many of them have been handed out.
    issued: usize,
    /// A stack of the unused nodes, of which there are `spare`.
    unused: Vec<u32>,
    spare: usize,
    most_nodes: usize,
    pub(super) is_saturated: bool,
}

impl<const W: usize> Pool<W> {
    pub(super) fn new(ports: usize, most_cells: usize) -> Self {
        let mut lists = Pair::<W>::table::<List>(ports);
        for (list, node) in lists.chunks_mut(64 * W).flat_map(|row| &mut row[..ports]).zip(0..) {
            let end = End { node, cells: 0 };
            *list = List { head: end, tail: end };
        }
        let queues = ports * ports;
        let nodes = Aligned::zeroed(2 * queues);
        Self {
            lists,
            nodes,
            issued: queues,
            unused: Vec::new(),
            spare: 0,
            most_nodes: queues + most_cells,
            is_saturated: false,
        }
    }

    /// From now on cells are only counted.
    pub(super) fn forget_times(&mut self) {
        (self.nodes, self.unused) = (Aligned::zeroed(0), Vec::new());
    }

    pub(super) fn is_timed(&self) -> bool {
        !self.nodes.is_empty()
    }

    /// The cells that have joined a queue, and those that have left it. Both may wrap round.
    #[inline(always)]
    pub(super) fn counts(&self, queue: Pair<W>) -> [u32; 2] {
        let List { head, tail } = self.lists[queue.index()];
        [tail.cells, head.cells]
    }

    /// Counts a cell out of a queue whose times are forgotten, and says whether it was the last.
    #[inline(always)]
    pub(super) fn count_out(&mut self, queue: Pair<W>) -> bool {
        let List { head, tail } = &mut self.lists[queue.index()];
        head.cells = head.cells.wrapping_add(1);
        head.cells == tail.cells
    }

    /// Adds each cell to its queue and list. A full pool forgets its times.
    #[inline(always)]
    pub(super) fn push(&mut self, queues: &mut Queues<W>, cells: &[Pair<W>], now: u32) {
        if self.is_timed() && self.spare < cells.len() {
            self.grow(cells.len());
        }
        if !self.is_timed() {
            return queues.add(cells, |_, cell| {
                let tail = &mut self.lists[cell.index()].tail;
                tail.cells = tail.cells.wrapping_add(1);
            });
        }
        self.spare -= cells.len();
        let (nodes, lists) = (&mut self.nodes[..], &mut self.lists[..]);
        // An empty queue's blank has long left the cache, so its cell goes in front of it.
        let spares_blank =
            |list: &List| W >= WORDS_TO_SPARE_BLANKS && list.head.cells == list.tail.cells;
        let blanks = &self.unused[self.spare..][..cells.len()];
        let fetch = Fetch::start(lists, nodes, cells, |list| {
            select_unpredictable(spares_blank(list), 0, list.tail.node)
        });
        queues.add(
            cells,
            #[inline(always)]
            move |at, cell| {
                fetch.after(at, lists, nodes);
                // SAFETY: `at` is a place in `cells`, which is as long.
                let fresh = *unsafe { blanks.get_unchecked(at) };
                let list = &mut lists[cell.index()];
                let (goes_ahead, blank) = (spares_blank(list), list.tail.node);
                let (node, next) = select_unpredictable(goes_ahead, (fresh, blank), (blank, fresh));
                if W >= WORDS_TO_SPARE_BLANKS {
                    list.head.node = select_unpredictable(goes_ahead, fresh, list.head.node);
                }
                list.tail.node = next;
                list.tail.cells = list.tail.cells.wrapping_add(1);
                // SAFETY: every end names a node.
                *unsafe { nodes.get_unchecked_mut(node as usize) } = Node { arrived: now, next };
            },
        );
    }

    /// Removes the oldest cell of each matched queue, and writes how long it waited.
    #[inline(always)]
    pub(super) fn pop(
        &mut self,
        queues: &mut Queues<W>,
        matched: &[Pair<W>],
        now: u32,
        waits: &mut [u32],
    ) {
        if !self.is_timed() {
            return queues.take(matched, |_, queue| self.count_out(queue));
        }
        let first = self.make_room(matched.len());
        let (nodes, lists) = (&self.nodes[..], &mut self.lists[..]);
        let (freed, waits) =
            (&mut self.unused[first..][..matched.len()], &mut waits[..matched.len()]);
        let fetch = Fetch::start(lists, nodes, matched, |list| list.head.node);
        queues.take(
            matched,
            #[inline(always)]
            move |at, queue| {
                fetch.after(at, lists, nodes);
                let List { head, tail } = &mut lists[queue.index()];
                // SAFETY: every end names a node, and so does every `next`.
                let Node { arrived, next } = *unsafe { nodes.get_unchecked(head.node as usize) };
                let (node, cells) = (replace(&mut head.node, next), head.cells.wrapping_add(1));
                head.cells = cells;
                // SAFETY: `at` is a place in `matched`, which is as long as both.
                unsafe {
                    (*freed.get_unchecked_mut(at), *waits.get_unchecked_mut(at)) =
                        (node, now - arrived)
                };
                cells == tail.cells
            },
        );
    }

    /// Raises the stack by `count` places, and returns the first.
    #[inline(always)]
    fn make_room(&mut self, count: usize) -> usize {
        self.spare += count;
        if self.unused.len() < self.spare {
            self.unused.resize(self.spare, 0);
        }
        self.spare - count
    }

    #[cold]
    fn grow(&mut self, count: usize) {
        let nodes = self.issued..self.issued + count;
        if nodes.end > self.most_nodes {
            return self.forget_times();
        }
        if nodes.end > self.nodes.len() {
            let mut larger = Aligned::zeroed(self.most_nodes.min(2 * nodes.end));
            larger[..self.issued].copy_from_slice(&self.nodes[..self.issued]);
            self.nodes = larger;
        }
        self.issued = nodes.end;
        let first = self.make_room(count);
        self.unused[first..].iter_mut().zip(nodes).for_each(|(place, node)| *place = node as u32);
    }
}

impl<const W: usize> Cells<W> for Pool<W> {
    fn length(&self, queue: Pair<W>) -> u32 {
        let [joined, left] = self.counts(queue);
        // Saturated queues are never joined, and always hold one cell.
        if self.is_saturated { 1 } else { joined.wrapping_sub(left) }
    }

    /// Once arrival times are forgotten, the queue's length stands in.
    fn age(&self, queue: Pair<W>, now: u64) -> u32 {
        let head = self.nodes.get(self.lists[queue.index()].head.node as usize);
        head.map_or_else(|| self.length(queue), |head| now as u32 - head.arrived)
    }
}

/// Asks for lists, and the nodes at one of their ends, ahead of their turn, so that misses overlap.
struct Fetch<'a, E, const W: usize> {
    pairs: &'a [Pair<W>],
    end: E,
}

impl<'a, E: Fn(&List) -> u32, const W: usize> Fetch<'a, E, W> {
    /// A node is asked for this many cells before its turn, and its list twice as early.
    const LEAD: usize = if W < 8 { 48 } else { 96 };

    #[inline(always)]
    fn start(lists: &[List], nodes: &[Node], pairs: &'a [Pair<W>], end: E) -> Self {
        if W >= WORDS_TO_PREFETCH {
            pairs.iter().take(2 * Self::LEAD).for_each(|pair| prefetch(lists, pair.index()));
            pairs
                .iter()
                .take(Self::LEAD)
                .for_each(|pair| prefetch(nodes, end(&lists[pair.index()]) as usize));
        }
        Self { pairs, end }
    }

    #[inline(always)]
    fn after(&self, at: usize, lists: &[List], nodes: &[Node]) {
        if W >= WORDS_TO_PREFETCH
            && let Some(soon) = self.pairs.get(at + Self::LEAD)
        {
            prefetch(nodes, (self.end)(&lists[soon.index()]) as usize);
            if let Some(later) = self.pairs.get(at + 2 * Self::LEAD) {
                prefetch(lists, later.index());
            }
        }
    }
}
