//! How often this process has called on a batch system, whose server thousands of users share.

use std::sync::Mutex;
use std::time::Instant;

use super::call::Reply;

const MINUTE: f64 = 60.0;
const FRESH: f64 = 10.0;
/// The queries allowed in the first minute. The last is kept for an urgent one.
const AT_FIRST: usize = 5;

static QUERIES: Mutex<Option<(usize, Instant, Instant)>> = Mutex::new(None);
static LAST_REPLY: Mutex<Option<(String, Instant, Reply)>> = Mutex::new(None);
static LAST_SUBMISSION: Mutex<Option<Instant>> = Mutex::new(None);

/// The answer to the same query, if that was the last and nothing can have changed since.
pub(super) fn fresh_reply(query: &str) -> Option<Reply> {
    let (asked, when, reply) = LAST_REPLY.lock().ok()?.clone()?;
    let age = when.elapsed().as_secs_f64();
    (asked == query && age < FRESH && age < since_last_submission()).then_some(reply)
}

pub(super) fn note_query(query: String, reply: Option<&Reply>) {
    if let Ok(mut last) = LAST_REPLY.lock() {
        *last = reply.map(|reply| (query, Instant::now(), reply.clone()));
    }
    if let Ok(mut queries) = QUERIES.lock() {
        let (count, first) =
            queries.map_or((0, Instant::now()), |(count, first, _)| (count, first));
        *queries = Some((count + 1, first, Instant::now()));
    }
}

pub(super) fn note_submission() {
    if let Ok(mut last) = LAST_SUBMISSION.lock() {
        *last = Some(Instant::now());
    }
}

/// How much depends on a query.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Need {
    Routine,
    /// The sweep is waiting for its answer.
    Urgent,
    /// A command cannot begin without it.
    Opening,
}

/// Whether a query is welcome now.
pub(crate) fn may_ask(need: Need) -> bool {
    QUERIES.lock().ok().and_then(|queries| *queries).is_none_or(|(count, first, last)| {
        is_welcome(count, first.elapsed().as_secs_f64(), last.elapsed().as_secs_f64(), need)
    })
}

fn is_welcome(count: usize, since_first: f64, since_last: f64, need: Need) -> bool {
    let (most, apart) = match need {
        Need::Routine => (AT_FIRST - 1, 15.0),
        Need::Urgent => (AT_FIRST, 2.0),
        Need::Opening => (AT_FIRST, 0.0),
    };
    since_last >= MINUTE || (since_first < MINUTE && count < most && since_last >= apart)
}

/// In seconds.
pub(crate) fn since_last_submission() -> f64 {
    let last = LAST_SUBMISSION.lock().ok().and_then(|last| *last);
    last.map_or(f64::INFINITY, |last| last.elapsed().as_secs_f64())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn site_05_an_eager_driver_gets_five_queries_in_its_first_minute_and_then_one_a_minute() {
        let times = |need| {
            let mut times = vec![0];
            for now in 0..250 {
                let since_last = now - times[times.len() - 1];
                if is_welcome(times.len(), now.into(), since_last.into(), need) {
                    times.push(now);
                }
            }
            times
        };
        assert_eq!(times(Need::Urgent), [0, 2, 4, 6, 8, 68, 128, 188, 248]);
        assert_eq!(times(Need::Routine), [0, 15, 30, 45, 105, 165, 225]);
    }
}
