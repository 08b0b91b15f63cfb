//! Which jobs of an endpoint are due.

use crate::config::{Schedule, Schedules};
use crate::plan::Mode;
use crate::source::EnabledEndpoint;
use crate::store::JobHistory;
use chrono::{DateTime, TimeDelta, Utc};

const LONGEST_BACKOFF: TimeDelta = TimeDelta::hours(6);
/// How long an endpoint that the account does not have is left alone.
const UNAVAILABLE_REST: TimeDelta = TimeDelta::hours(12);
/// Bounds the counting of a very frequent schedule's turns.
const MOST_DOUBLINGS: i32 = 9;

/// An endpoint's jobs that this process has under way.
#[derive(Default, Clone, Copy)]
pub(super) struct Running {
    pub delta: bool,
    pub full_since: Option<DateTime<Utc>>,
}

pub(super) struct Times {
    /// When the daemon began with this source's settings.
    pub started: DateTime<Utc>,
    /// When it last read its config.
    pub reloaded: DateTime<Utc>,
    pub now: DateTime<Utc>,
}

/// Without `may_start_full`, a full run is left for later wherever a delta can run instead.
pub(super) fn due(
    enabled: &EnabledEndpoint,
    history: &JobHistory,
    running: Running,
    may_start_full: bool,
    Times {
        started,
        reloaded,
        now,
    }: Times,
) -> Vec<Mode> {
    let schedules = &enabled.schedules;
    let has_had_turn_since = |schedule: &Schedule, last: Option<DateTime<Utc>>| {
        last.is_none_or(|last| schedule.next_after(last).is_some_and(|turn| turn <= now))
    };
    // A restart is what people try after mending something.
    let last_attempt = history.last_attempt_at.max(running.full_since);
    if let Some(last) = last_attempt.filter(|_| history.is_unavailable) {
        let has_rested =
            now - last >= UNAVAILABLE_REST && has_had_turn_since(&schedules.delta, Some(last));
        let is_due = history.is_requested || last < reloaded || has_rested;
        return Vec::from_iter(
            (is_due && !running.delta && running.full_since.is_none()).then_some(Mode::Full),
        );
    }
    let is_delta_due = history.is_requested
        || (history.has_failed && last_attempt < Some(started))
        || has_had_turn_since(&schedules.delta, last_attempt);
    let owes_full =
        history.has_full_error || has_had_turn_since(&schedules.full, history.last_full_success_at);

    if !enabled
        .endpoint
        .method()
        .allows_delta(history.has_version, history.settled, history.held)
    {
        // Only a full run can keep it fresh, so that takes every turn.
        let is_due =
            is_delta_due || has_had_turn_since(&schedules.full, history.last_full_attempt_at);
        let is_idle = !running.delta && running.full_since.is_none();
        return Vec::from_iter((is_due && is_idle).then_some(if owes_full {
            Mode::Full
        } else {
            Mode::Delta
        }));
    }
    let has_backed_off = history.full_failed_at.is_none_or(|failed_at| {
        failed_at < started || has_backed_off(schedules, failed_at, history.full_failures, now)
    });
    let starts_full = owes_full && has_backed_off && may_start_full && running.full_since.is_none();
    // A full run stands in for the delta of its turn, unless it may well fail again.
    let starts_delta =
        is_delta_due && !running.delta && (!starts_full || history.full_failed_at.is_some());
    [(starts_delta, Mode::Delta), (starts_full, Mode::Full)]
        .into_iter()
        .filter_map(|(starts, mode)| starts.then_some(mode))
        .collect()
}

/// What `sync` runs: a delta, or the full read whose turn has come. After a failure of that, both.
pub fn modes_for_command(
    enabled: &EnabledEndpoint,
    history: &JobHistory,
    now: DateTime<Utc>,
) -> Vec<Mode> {
    let schedules = &enabled.schedules;
    let has_turn = history.last_full_success_at.is_none_or(|last| {
        schedules
            .full
            .next_after(last)
            .is_some_and(|turn| turn <= now)
    });
    let is_retry_due = history
        .full_failed_at
        .is_some_and(|at| has_backed_off(schedules, at, history.full_failures, now));
    let has_delta =
        enabled
            .endpoint
            .method()
            .allows_delta(history.has_version, history.settled, history.held);
    match (
        has_turn || is_retry_due,
        has_delta && history.has_full_error,
    ) {
        (false, _) => vec![Mode::Delta],
        (true, false) => vec![Mode::Full],
        (true, true) => vec![Mode::Delta, Mode::Full],
    }
}

/// A full run is tried again at the first turn after one failure, the second after two, the fourth
/// after three, and so on.
fn has_backed_off(
    schedules: &Schedules,
    failed_at: DateTime<Utc>,
    failures: i32,
    now: DateTime<Utc>,
) -> bool {
    if failures < 1 {
        return true;
    }
    let turns = std::iter::successors(schedules.next_after(failed_at), |turn| {
        schedules.next_after(*turn)
    });
    let wanted = 1 << (failures - 1).min(MOST_DOUBLINGS);
    turns
        .take_while(|turn| *turn <= now)
        .zip(1..)
        .any(|(turn, count)| count == wanted || turn - failed_at >= LONGEST_BACKOFF)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Zone;
    use crate::source::APPLE_VPP;
    use Mode::{Delta, Full};

    fn at(time: &str) -> DateTime<Utc> {
        format!("2030-01-02T{time}:00Z").parse().unwrap()
    }

    fn ran(last: &str, full: &str, full_success: &str) -> JobHistory {
        JobHistory {
            last_attempt_at: Some(at(last)),
            last_full_attempt_at: Some(at(full)),
            last_full_success_at: Some(at(full_success)),
            has_version: true,
            ..JobHistory::default()
        }
    }

    fn failed(last: &str, full_failures: i32) -> JobHistory {
        JobHistory {
            has_full_error: true,
            full_failures,
            full_failed_at: Some(at("03:01")),
            ..ran(last, "03:00", "00:30")
        }
    }

    fn due_while(running: Running, history: &JobHistory, now: &str) -> Vec<Mode> {
        let schedule = |text| Schedule::parse(text, Zone::UTC).unwrap();
        let assignments = EnabledEndpoint {
            endpoint: APPLE_VPP.endpoints[1].clone(),
            schedules: Schedules {
                delta: schedule("*/5 * * * *"),
                full: schedule("0 3 * * *"),
            },
        };
        due(
            &assignments,
            history,
            running,
            true,
            Times {
                started: at("00:00"),
                reloaded: at("00:10"),
                now: at(now),
            },
        )
    }

    fn due_at(history: &JobHistory, now: &str) -> Vec<Mode> {
        due_while(Running::default(), history, now)
    }

    #[test]
    fn a_job_is_due_once_for_any_number_of_missed_turns() {
        assert_eq!(due_at(&JobHistory::default(), "01:00"), [Full]);
        assert_eq!(due_at(&ran("01:00", "00:30", "00:30"), "01:04"), []);
        assert_eq!(due_at(&ran("01:00", "00:30", "00:30"), "02:00"), [Delta]);
        assert_eq!(due_at(&ran("01:00", "00:30", "00:30"), "09:00"), [Full]);
        assert_eq!(due_at(&ran("09:00", "09:00", "09:00"), "09:01"), []);
    }

    #[test]
    fn a_failing_full_run_backs_off_for_up_to_six_hours_and_deltas_keep_their_turns() {
        assert_eq!(due_at(&failed("03:00", 1), "03:02"), []);
        assert_eq!(due_at(&failed("03:00", 1), "03:05"), [Delta, Full]);
        assert_eq!(due_at(&failed("03:10", 3), "03:15"), [Delta]);
        assert_eq!(due_at(&failed("03:15", 3), "03:20"), [Delta, Full]);
        assert_eq!(due_at(&failed("08:55", 99), "09:00"), [Delta]);
        assert_eq!(due_at(&failed("09:00", 99), "09:05"), [Delta, Full]);
    }

    #[test]
    fn an_unavailable_endpoint_is_tried_twice_a_day_and_after_a_reload() {
        let tried = |last| JobHistory {
            is_unavailable: true,
            last_attempt_at: Some(at(last)),
            ..JobHistory::default()
        };
        assert_eq!(due_at(&tried("01:00"), "12:55"), []);
        assert_eq!(due_at(&tried("01:00"), "13:00"), [Full]);
        assert_eq!(due_at(&tried("00:05"), "00:10"), [Full]);
    }

    #[test]
    fn without_a_checkpoint_a_failing_full_run_takes_every_turn() {
        assert_eq!(
            due_at(
                &JobHistory {
                    has_version: false,
                    ..failed("03:00", 9)
                },
                "03:05"
            ),
            [Full]
        );
    }

    #[test]
    fn a_delta_runs_beside_a_full_run_from_the_next_turn_and_never_beside_a_first_load() {
        let (running, history) = (
            Running {
                delta: false,
                full_since: Some(at("03:00")),
            },
            ran("02:55", "00:30", "00:30"),
        );
        assert_eq!(due_while(running, &history, "03:04"), []);
        assert_eq!(due_while(running, &history, "03:05"), [Delta]);
        assert_eq!(
            due_while(
                Running {
                    delta: true,
                    ..running
                },
                &history,
                "03:05"
            ),
            []
        );
        assert_eq!(due_while(running, &JobHistory::default(), "03:05"), []);
    }
}
