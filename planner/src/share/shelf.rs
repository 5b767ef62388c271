//! What is known of one list: its pieces, and which of them are claimed.

use anyhow::Result;

use super::pieces::Piece;
use super::{Board, Claim, List, Slot};

#[derive(Debug)]
pub(super) struct Shelf {
    list: List,
    pub(super) pieces: Vec<Piece>,
    /// For each piece, its latest turn that we know of.
    turns: Vec<Option<u32>>,
}

impl Shelf {
    pub(super) fn new(list: List, pieces: Vec<Piece>) -> Self {
        Self { list, turns: vec![None; pieces.len()], pieces }
    }

    pub(super) fn list(&self) -> List {
        self.list
    }

    pub(super) fn look(&mut self, board: &mut impl Board) {
        for slot in board.slots(self.list) {
            if let Some(turn) = self.turns.get_mut(slot.piece) {
                *turn = Some(slot.turn).max(*turn);
            }
        }
    }

    /// The claim that holds a piece now, as far as we know.
    pub(super) fn latest(&self, piece: usize) -> Option<Slot> {
        Some(Slot { list: self.list, piece, turn: (*self.turns.get(piece)?)? })
    }

    pub(super) fn unclaimed(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.pieces.len()).filter(|piece| self.turns[*piece].is_none())
    }

    pub(super) fn is_untouched(&self) -> bool {
        self.turns.iter().all(Option::is_none)
    }

    /// Tries for the turn after `held`, or for the first.
    pub(super) fn claim(
        &mut self,
        board: &mut impl Board,
        piece: usize,
        held: Option<Slot>,
        claim: &Claim,
    ) -> Result<Option<Slot>> {
        let slot = held.map_or(Slot { list: self.list, piece, turn: 0 }, Slot::next);
        self.turns[piece] = Some(slot.turn).max(self.turns[piece]);
        Ok(board.claim(slot, claim)?.then_some(slot))
    }
}
