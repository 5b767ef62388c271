//! What `until` and `find` may still cost, to be said before it is spent.

use super::Workspace;
use crate::aim::Want;
use crate::text::{counted, few, time};

/// Nothing for a sweep whose points and replications are all known.
pub(crate) fn outlook(workspace: &Workspace<'_>) -> Vec<String> {
    let (collected, mut lines) = (&workspace.collected, Vec::new());
    if collected.pursuits.is_empty() {
        return lines;
    }
    let costs = workspace.costs();
    let holding = |want: &Want<'_>| &collected.holdings[want.point];
    let cost = |want: &Want<'_>, replications: f64| {
        let rest = replications.min(holding(want).cap as f64).max(want.replications as f64)
            - holding(want).done();
        rest * costs.seconds(want.point).map_or(0.0, |each| each.value)
    };
    let open =
        || collected.pursuits.wants().filter(|want| want.is_until && holding(want).left() > 0);
    let (untried, tried) = (
        || open().filter(|want| want.needed.is_none()),
        || open().filter_map(|want| Some((want, want.needed?))),
    );
    if let count @ 1.. = untried().count() {
        lines.push(format!(
            "This round shows how many replications `until` needs at {}. At the cap of `replications` that would be {} of CPU time.",
            counted(count, "point"),
            time(untried().map(|want| cost(&want, f64::INFINITY)).sum())
        ));
    }
    if let count @ 1.. = tried().count() {
        lines.push(format!(
            "By the variance so far, `until` needs about {} more of CPU time, at {}.",
            time(tried().map(|(want, needed)| cost(&want, needed)).sum()),
            counted(count, "point")
        ));
    }
    let beyond = tried().filter(|(want, needed)| *needed > holding(want).cap as f64);
    lines.extend(few(beyond.map(|(want, needed)| {
        let (point, cap, seconds) = (holding(&want).point, holding(&want).cap, cost(&want, needed));
        format!(
            "warning: {point} may not be precise within its cap of {}; getting there takes {} of CPU time. Ask for less precision, or lower `replications`",
            counted(cap, "replication"),
            time(seconds)
        )
    })));
    if let (searches @ 1.., stages) = collected.pursuits.open_searches() {
        lines.push(format!(
            "`find` has {} open, and needs at most {}, this one included.",
            counted(searches, "question"),
            counted(stages.max(1), "round")
        ));
    }
    lines
}
