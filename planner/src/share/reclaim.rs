//! Taking a job's leftovers out of a round that is still at work, to plan them again.

use anyhow::Result;

use super::pieces::cut;
use super::shelf::Shelf;
use super::{Board, Claim, List, Slot, Worker};
use crate::plan::{Plan, Task};

/// Claims for a later round each unfinished piece of `job` that no working helper holds, and gives
/// the tasks that must stay where they are. `is_gone` is told the holder, unless its claim cannot be
/// read, and whether the piece has side effects.
pub(crate) fn reclaim(
    plan: &Plan,
    job: u32,
    board: &mut impl Board,
    is_unfinished: impl Fn(&Task) -> bool,
    mut is_gone: impl FnMut(Slot, Option<&Worker>, bool) -> bool,
) -> Result<Vec<Task>> {
    let mut staying = Vec::new();
    for (node, pieces) in (0..).zip(cut(plan, job)) {
        let mut shelf = Shelf::new(List { job, node }, pieces);
        shelf.look(board);
        for piece in 0..shelf.pieces.len() {
            if !shelf.pieces[piece].tasks.iter().any(&is_unfinished) {
                continue;
            }
            let held = shelf.latest(piece);
            let is_risky = plan.has_side_effects(&shelf.pieces[piece].tasks);
            let is_ours = match held.map(|slot| (slot, board.read(slot).map(|claim| claim.worker)))
            {
                Some((_, Some(None))) => true,
                Some((slot, holder))
                    if !is_gone(slot, holder.as_ref().and_then(Option::as_ref), is_risky) =>
                {
                    false
                }
                _ => shelf.claim(board, piece, held, &Claim { worker: None })?.is_some(),
            };
            if !is_ours {
                staying.extend_from_slice(&shelf.pieces[piece].tasks);
            }
        }
    }
    Ok(staying)
}
