//! Reading the queues' and the server's limits from `qstat -Q -f` and `qstat -B -f`.

use super::qstat::{Attributes, blocks};
use crate::batch::limits::{Limit, Limits, Queue, clock_seconds, mebibytes};

pub(super) fn parse(queues: &str, server: &str, user: &str) -> Vec<Queue> {
    let server = blocks(server, "Server:").pop().unwrap_or_default().1;
    let queue = |(name, queue): (String, Attributes)| {
        let is = |key: &str| queue.get(key).is_some_and(|value| value.eq_ignore_ascii_case("true"));
        let routes = queue.get("route_destinations").into_iter().flat_map(|all| all.split(','));
        let routes: Vec<_> = routes.map(|name| name.trim().to_owned()).collect();
        // A queue's own size limits replace the server's, and those on jobs hold as well.
        let inherited = if routes.is_empty() { sizes(&server) } else { Limits::default() };
        let limits = sizes(&queue).before(&inherited);
        Queue {
            is_default: server.get("default_queue") == Some(&name),
            is_open: is("enabled") && is("started"),
            limits: limits.and(&counts(&queue, user)).and(&counts(&server, user)),
            routes,
            name,
            ..Queue::default()
        }
    };
    blocks(queues, "Queue:").into_iter().map(queue).collect()
}

fn sizes(all: &Attributes) -> Limits {
    let get = |key: &str| all.get(&format!("resources_{key}")).map(String::as_str);
    let (time, size) = (|key| clock_seconds(get(key)?), |key| mebibytes(get(key)?));
    let count = |key| get(key)?.parse().ok();
    let chunk = all.get("default_chunk.mem").and_then(|size| mebibytes(size));
    Limits::of([
        (Limit::MinWalltime, time("min.walltime")),
        (Limit::MaxWalltime, time("max.walltime")),
        (Limit::MinCores, count("min.ncpus")),
        (Limit::MinCores, count("min.procct")),
        (Limit::MaxCores, count("max.ncpus")),
        (Limit::MaxCores, count("max.procct")),
        (Limit::MinNodes, count("min.nodect")),
        (Limit::MaxNodes, count("max.nodect")),
        (Limit::MinMemory, size("min.mem")),
        (Limit::MaxMemory, size("max.mem")),
        (Limit::DefaultMemory, size("default.mem").or(chunk)),
        (Limit::DefaultMemoryPerCore, size("default.pmem")),
        (Limit::WholeNodes, get("default.place").map(|place| place.contains("excl").into())),
    ])
}

fn counts(all: &Attributes, user: &str) -> Limits {
    // A number, or entries such as `[u:PBS_GENERIC=3],[u:alice=9],[o:PBS_ALL=100]`.
    let count = |key: &str| {
        let text = all.get(key)?;
        let entry =
            |whom: &str| text.split_once(&format!("[{whom}="))?.1.split(']').next()?.parse().ok();
        let own = entry(&format!("u:{user}")).or_else(|| entry("u:PBS_GENERIC"));
        [text.parse().ok(), own, entry("o:PBS_ALL")].into_iter().flatten().min()
    };
    let keys = [
        (Limit::MaxArray, "max_array_size"),
        (Limit::MaxArray, "max_job_array_size"),
        (Limit::MaxQueued, "max_queued"),
        (Limit::MaxQueued, "max_user_queuable"),
        (Limit::MaxQueued, "max_queuable"),
        (Limit::MaxRunning, "max_run"),
        (Limit::MaxRunning, "max_user_run"),
    ];
    Limits::of(keys.map(|(limit, key)| (limit, count(key))))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batch::systems::{capture, limits_of};

    fn read(system: &str, user: &str) -> Vec<Queue> {
        let [queues, server] =
            ["queues", "server"].map(|what| capture(&format!("{system}/limits-{what}.txt")));
        parse(&queues, &server, user)
    }

    #[test]
    fn real_queues_give_their_limits_and_a_users_own_goes_before_everyones() {
        let short = "short {min_walltime:300,max_walltime:600,min_cores:2,max_cores:4,max_memory:2048,max_array:10000,max_queued:3,max_running:3}";
        let queues = read("openpbs", "bob");
        assert_eq!(limits_of(&queues)[..2], ["workq {max_walltime:86400,max_array:10000}", short]);
        assert!(
            queues[0].is_default && !queues[2].is_open && queues[3].routes == ["short", "workq"]
        );
        assert_eq!(read("openpbs", "alice")[1].limits.get(Limit::MaxQueued), Some(9));
        let short = "short {min_walltime:300,max_walltime:600,max_nodes:1,max_memory:2048,max_array:500,max_queued:3,max_running:3}";
        assert_eq!(
            limits_of(&read("torque", "bob")),
            ["batch {max_walltime:172800,max_array:500}", short]
        );
    }
}
