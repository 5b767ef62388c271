//! Taking a job's leftovers out of a round that is still at work, to plan them again.

use anyhow::Result;

use super::pieces::cut;
use super::shelf::Shelf;
use super::{Board, Claim, List, Worker};
use crate::plan::{Plan, Task};

/// Claims for a later round each unfinished piece of `job` that no working helper holds, and gives
/// the tasks that must stay where they are.
pub(crate) fn reclaim(
    plan: &Plan,
    job: u32,
    board: &mut impl Board,
    is_unfinished: impl Fn(&Task) -> bool,
    mut is_gone: impl FnMut(&Worker) -> bool,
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
            let is_ours = match held.map(|slot| board.read(slot)) {
                Some(Some(Claim { worker: None })) => true,
                Some(Some(Claim { worker: Some(worker) })) if !is_gone(&worker) => false,
                Some(None) => false,
                _ => shelf.claim(board, piece, held, &Claim { worker: None })?.is_some(),
            };
            if !is_ours {
                staying.extend_from_slice(&shelf.pieces[piece].tasks);
            }
        }
    }
    Ok(staying)
}
