//! Queues, and what they allow a job and a user.

use std::collections::BTreeMap;

use serde::Serialize;
use xsweep_worker::units::split_number;

/// Routes are followed this far, since they may run in a circle.
const LONGEST_ROUTE: usize = 4;

/// Times are in seconds, and memory is in MiB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Limit {
    MinWalltime,
    MaxWalltime,
    /// Over all nodes of a job.
    MinCores,
    MaxCores,
    MaxCoresPerNode,
    MinNodes,
    MaxNodes,
    MinMemory,
    MaxMemory,
    MaxMemoryPerCore,
    /// What a job gets that asks for none.
    DefaultMemory,
    DefaultMemoryPerCore,
    MaxArray,
    /// Jobs of one user, waiting or running.
    MaxQueued,
    MaxRunning,
    /// 1 where every job gets whole nodes, and pays for them.
    WholeNodes,
}

impl Limit {
    fn is_floor(self) -> bool {
        use Limit::{MinCores, MinMemory, MinNodes, MinWalltime, WholeNodes};
        matches!(self, MinWalltime | MinCores | MinNodes | MinMemory | WholeNodes)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Limits(BTreeMap<Limit, u64>);

impl Limits {
    /// Nothing and zero mean no limit. One that is given twice counts as the tighter.
    pub(super) fn of(values: impl IntoIterator<Item = (Limit, Option<u64>)>) -> Self {
        let mut limits = BTreeMap::new();
        for (limit, value) in values {
            if let Some(value) = value.filter(|value| *value > 0) {
                let tighter = if limit.is_floor() { u64::max } else { u64::min };
                limits.entry(limit).and_modify(|old| *old = tighter(*old, value)).or_insert(value);
            }
        }
        Self(limits)
    }

    pub(crate) fn get(&self, limit: Limit) -> Option<u64> {
        self.0.get(&limit).copied()
    }

    /// Where both hold.
    pub(super) fn and(&self, other: &Self) -> Self {
        Self::of(self.0.iter().chain(&other.0).map(|(limit, value)| (*limit, Some(*value))))
    }

    /// Where `other` only holds for what these leave open.
    pub(super) fn before(&self, other: &Self) -> Self {
        Self(other.0.clone().into_iter().chain(self.0.clone()).collect())
    }

    /// Where it is enough to meet either.
    pub(super) fn or(self, other: Self) -> Self {
        let wider = |(limit, value): (Limit, u64)| {
            let wider = if limit.is_floor() { u64::min } else { u64::max };
            Some((limit, wider(value, other.get(limit)?)))
        };
        Self(self.0.into_iter().filter_map(wider).collect())
    }

    pub(super) fn without(mut self, limits: &[Limit]) -> Self {
        self.0.retain(|limit, _| !limits.contains(limit));
        self
    }

    /// By how many cores and nodes a job is too large, and too small.
    fn misfit(&self, cores: u64, nodes: u64) -> (u64, u64) {
        let over = |limit, size: u64| size.saturating_sub(self.get(limit).unwrap_or(u64::MAX));
        let under = |limit, size| self.get(limit).unwrap_or(0).saturating_sub(size);
        (
            over(Limit::MaxCores, cores * nodes) + over(Limit::MaxNodes, nodes),
            under(Limit::MinCores, cores * nodes) + under(Limit::MinNodes, nodes),
        )
    }
}

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Queue {
    pub(crate) name: String,
    /// Whether it may get a job that names no queue.
    #[serde(rename = "default")]
    pub(crate) is_default: bool,
    /// Whether it takes jobs and starts them.
    #[serde(rename = "open")]
    pub(crate) is_open: bool,
    /// The queues that it hands its jobs to.
    pub(crate) routes: Vec<String>,
    pub(crate) limits: Limits,
    #[serde(skip)]
    pub(crate) names: SiteNames,
}

/// What a job has to call things here, where each site chooses.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct SiteNames {
    /// The parallel environments for a job of one node, and of several.
    pub(crate) environments: [Option<String>; 2],
    pub(crate) memory_resource: Option<String>,
}

impl Queue {
    /// What holds for a job of this size that names these queues, or none. Of several that it may
    /// end up in, those count that suit it best.
    pub(crate) fn serving(
        all: &[Self],
        names: Option<&str>,
        cores: u64,
        nodes: u64,
    ) -> Option<Self> {
        let chosen = |queue: &Self| names.map_or(queue.is_default, |names| queue.is_among(names));
        Self::best(all, &chosen, (cores, nodes), LONGEST_ROUTE)
    }

    fn is_among(&self, names: &str) -> bool {
        names.split(',').any(|name| name.split('@').next() == Some(&self.name))
    }

    fn best(
        all: &[Self],
        is_chosen: &dyn Fn(&Self) -> bool,
        size: (u64, u64),
        depth: usize,
    ) -> Option<Self> {
        let follow = |queue: &Self| {
            let routes = queue.routes.join(",");
            let is_next = |next: &Self| depth > 0 && next.is_among(&routes);
            let Some(end) = Self::best(all, &is_next, size, depth.saturating_sub(1)) else {
                return queue.clone();
            };
            let (limits, is_open) = (queue.limits.and(&end.limits), queue.is_open && end.is_open);
            Self { limits, is_open, ..queue.clone() }
        };
        let mut queues: Vec<_> = all.iter().filter(|queue| is_chosen(queue)).map(follow).collect();
        let rank = |queue: &Self| (!queue.is_open, queue.limits.misfit(size.0, size.1));
        let best = queues.iter().map(rank).min()?;
        queues.retain(|queue| rank(queue) == best);
        queues.into_iter().reduce(|one, other| Self {
            name: format!("{},{}", one.name, other.name),
            limits: one.limits.or(other.limits),
            names: if one.names.environments[0].is_some() { one.names } else { other.names },
            ..one
        })
    }
}

/// A size with its unit, such as `500mb`, `2G` or `1.5 GiB`.
pub(crate) fn mebibytes(text: &str) -> Option<u64> {
    let (number, unit) = split_number(text)?;
    let unit = unit.to_lowercase();
    let power = ["k", "m", "g", "t"]
        .iter()
        .position(|prefix| *prefix == unit.trim_end_matches('b').trim_end_matches('i'))?;
    let size = number * 1024f64.powi(power as i32 - 1);
    (size > 0.0 && size < 1e9).then(|| size.ceil() as u64)
}

/// `[[H:]M:]S` in seconds.
pub(super) fn clock_seconds(text: &str) -> Option<u64> {
    let add = |sum: u64, field: &str| {
        sum.checked_mul(60)?.checked_add(if field.is_empty() { 0 } else { field.parse().ok()? })
    };
    text.split(':').try_fold(0, add).filter(|seconds| *seconds > 0)
}

#[cfg(test)]
mod tests {
    use super::Limit::{MaxCores, MaxWalltime, MinCores, MinWalltime};
    use super::*;

    fn queue(name: &str, routes: &[&str], limits: &[(Limit, u64)]) -> Queue {
        Queue {
            name: name.into(),
            is_open: true,
            routes: routes.iter().map(|name| (*name).into()).collect(),
            limits: Limits::of(limits.iter().map(|(limit, value)| (*limit, Some(*value)))),
            ..Queue::default()
        }
    }

    #[test]
    fn a_route_gives_the_limits_of_the_queues_that_take_a_job_of_that_size() {
        let all = [
            queue("route", &["small", "brief", "large@head", "route"], &[(MaxWalltime, 9000)]),
            queue("small", &[], &[(MaxCores, 4), (MinWalltime, 600), (MaxWalltime, 3600)]),
            queue("brief", &[], &[(MaxCores, 4), (MinWalltime, 60), (MaxWalltime, 600)]),
            queue("large", &[], &[(MinCores, 64)]),
        ];
        let walltimes = |all: &[Queue], cores| {
            let limits = Queue::serving(all, Some("route"), cores, 1).unwrap().limits;
            [MinWalltime, MaxWalltime, MinCores].map(|limit| limits.get(limit))
        };
        let mut straight = all.clone();
        straight[0].routes.pop();
        assert_eq!(walltimes(&straight, 2), [Some(60), Some(3600), None]);
        assert_eq!(walltimes(&straight, 8), [None, Some(9000), Some(64)]);
        assert_eq!(walltimes(&all, 64)[1], Some(9000));
        assert!(Queue::serving(&all, None, 1, 1).is_none());
    }

    #[test]
    fn sizes_and_times_are_read() {
        assert_eq!(
            ["2gb", "1.5 G", "2048kb", "500"].map(mebibytes),
            [Some(2048), Some(1536), Some(2), None]
        );
        assert_eq!(
            ["90", "1:30", "24:00:00", "1::", "INFINITY"].map(clock_seconds),
            [Some(90), Some(90), Some(86400), Some(3600), None]
        );
    }
}
