//! Cutting a job into the pieces that are claimed. Claims name them by number, and a later release
//! may drive an earlier one's jobs, so the cut may never change.

use crate::plan::{Plan, Task};

/// Each piece costs a file, so a round has about this many at most...
const PIECES_A_ROUND: usize = 50_000;
/// ...while each list has within these bounds: jobs end about one piece apart.
const PIECES_A_LIST: (usize, usize) = (16, 256);
/// Claiming a shorter piece would cost a share of it that shows.
const SHORTEST_PIECE: f64 = 0.05;

#[derive(Clone, Debug, Default)]
pub(super) struct Piece {
    pub(super) tasks: Vec<Task>,
    pub(super) seconds: f64,
}

/// The pieces of each of a job's nodes, in the order of its tasks.
pub(super) fn cut(plan: &Plan, job: u32) -> Vec<Vec<Piece>> {
    let (tasks, nodes) =
        (plan.job(job).map_or(&[][..], |job| &job.tasks), plan.nodes.count as usize);
    let total: f64 = tasks.iter().map(|task| plan.seconds(task) * task.count() as f64).sum();
    let count =
        (PIECES_A_ROUND / (plan.jobs.len() * nodes)).clamp(PIECES_A_LIST.0, PIECES_A_LIST.1);
    let length = (total / (count * nodes) as f64).max(SHORTEST_PIECE);
    let mut pieces = vec![Piece::default()];
    for &(mut rest) in tasks {
        let each = plan.seconds(&rest);
        while rest.count() > 0
            && let Some(piece) = pieces.last_mut()
        {
            let room = ((length - piece.seconds) / each) as u64;
            if room == 0 && !piece.tasks.is_empty() {
                pieces.push(Piece::default());
                continue;
            }
            let end = rest.first + room.clamp(1, rest.count());
            piece.tasks.push(Task { end, ..rest });
            piece.seconds += each * (end - rest.first) as f64;
            rest.first = end;
        }
    }
    let (mut lists, mut before) = (vec![Vec::new(); nodes], 0.0);
    for piece in pieces {
        let node = (before + piece.seconds / 2.0) / total * nodes as f64;
        before += piece.seconds;
        lists[(node as usize).min(nodes - 1)].push(piece);
    }
    lists
}

/// The predicted seconds of the most that a job can lose with one claim.
pub(crate) fn longest_piece(plan: &Plan, job: u32) -> f64 {
    cut(plan, job).iter().flatten().map(|piece| piece.seconds).fold(0.0, f64::max)
}
