//! The arrival slots of the cells in every virtual output queue.
//!
//! Each queue is a linked list in one pool, ending in a blank node, so that
//! neither end needs to ask whether the queue is empty.

use std::mem::replace;

use super::Flow;
use crate::cpu::{prefer_huge_pages, prefetch};
use crate::crossbar::queues::{Pair, Queues};

#[derive(Clone, Copy, Default)]
struct Node {
    arrived: u32,
    next: u32,
}

/// A queue's first node and its blank one. Its counts are here to share their cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(16))]
pub(super) struct List {
    head: u32,
    tail: u32,
    pub(super) flow: Flow,
}

impl List {
    /// The empty list of the queue with this number.
    pub(super) fn new(queue: u32) -> Self {
        Self { head: queue, tail: queue, flow: Flow::default() }
    }
}

pub(super) struct Pool {
    nodes: Vec<Node>,
    /// A stack of the unused nodes, of which there are `spare`.
    unused: Vec<u32>,
    spare: usize,
    most_nodes: usize,
}

impl Pool {
    pub(super) fn new(queues: usize, most_cells: usize) -> Self {
        let nodes = vec![Node::default(); queues];
        Self { nodes, unused: Vec::new(), spare: 0, most_nodes: queues + most_cells }
    }

    /// Adds each cell to its queue and list. False, with nothing done, if the pool is full.
    #[inline(always)]
    pub(super) fn push<const W: usize>(
        &mut self,
        queues: &mut Queues<W>,
        lists: &mut [List],
        cells: &[Pair<W>],
        now: u32,
    ) -> bool {
        if self.spare < cells.len() && !self.grow(cells.len()) {
            return false;
        }
        self.spare -= cells.len();
        let (nodes, lists) = (&mut self.nodes[..], &mut lists[..queues.table_len()]);
        fetch_ahead(queues, lists, nodes, cells, |list| list.tail);
        for (cell, &blank) in cells.iter().zip(&self.unused[self.spare..]) {
            queues.add(*cell, 1);
            let list = &mut lists[cell.index()];
            list.flow.offer();
            nodes[replace(&mut list.tail, blank) as usize] = Node { arrived: now, next: blank };
        }
        true
    }

    /// Removes the oldest cell of each matched queue, and writes how long it waited.
    #[inline(always)]
    pub(super) fn pop<const W: usize>(
        &mut self,
        queues: &mut Queues<W>,
        lists: &mut [List],
        matched: &[Pair<W>],
        now: u32,
        waits: &mut [u32],
    ) {
        let first = self.make_room(matched.len());
        let (nodes, lists) = (&self.nodes[..], &mut lists[..queues.table_len()]);
        fetch_ahead(queues, lists, nodes, matched, |list| list.head);
        for ((queue, freed), wait) in matched.iter().zip(&mut self.unused[first..]).zip(waits) {
            queues.take(*queue);
            let list = &mut lists[queue.index()];
            list.flow.cross();
            let Node { arrived, next } = nodes[list.head as usize];
            (*freed, *wait) = (replace(&mut list.head, next), now - arrived);
        }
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
    fn grow(&mut self, count: usize) -> bool {
        let nodes = self.nodes.len()..self.nodes.len() + count;
        if nodes.end > self.most_nodes {
            return false;
        }
        if nodes.end > self.nodes.capacity() {
            let mut larger = Vec::with_capacity(self.most_nodes.min(2 * nodes.end));
            prefer_huge_pages(&mut larger);
            larger.extend_from_slice(&self.nodes);
            self.nodes = larger;
        }
        self.nodes.resize(nodes.end, Node::default());
        let first = self.make_room(count);
        self.unused[first..].iter_mut().zip(nodes).for_each(|(place, node)| *place = node as u32);
        true
    }
}

/// A large switch's queues outgrow the cache. Asking for all that a slot
/// needs, before anything is stored, lets the misses overlap.
#[inline(always)]
fn fetch_ahead<const W: usize>(
    queues: &Queues<W>,
    lists: &[List],
    nodes: &[Node],
    pairs: &[Pair<W>],
    end: impl Fn(&List) -> u32,
) {
    if W < 4 {
        return;
    }
    for &pair in pairs {
        queues.prefetch(pair);
        prefetch(&lists[pair.index()]);
    }
    for pair in pairs {
        prefetch(&nodes[end(&lists[pair.index()]) as usize]);
    }
}
