//! Decides which jobs of an endpoint are due.

use crate::backoff;
use crate::config::{Schedule, Schedules};
use crate::plan::Mode;
use crate::source::EnabledEndpoint;
use crate::store::JobHistory;
use chrono::{DateTime, TimeDelta, Utc};

/// A failed full run is retried at the first scheduled time that is this long after the failure,
/// at the latest.
const MAX_BACKOFF: TimeDelta = TimeDelta::hours(6);
/// How long to wait before trying an endpoint again that the account does not have.
const UNAVAILABLE_RETRY_AFTER: TimeDelta = TimeDelta::hours(12);
/// The most scheduled times that a backoff lasts. This bounds the work of counting them for a very
/// frequent schedule.
const MAX_SCHEDULED_TIMES_TO_WAIT: u32 = 512;

/// The runs of one endpoint that this process has in progress.
#[derive(Default, Clone, Copy)]
pub(super) struct Running {
    pub delta: bool,
    /// When the full run began, if one is in progress.
    pub full_since: Option<DateTime<Utc>>,
}

impl Running {
    fn is_idle(self) -> bool {
        !self.delta && self.full_since.is_none()
    }
}

/// Whether a full run that is due may start.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FullRuns {
    MayStart,
    /// A full run is left for later wherever a delta can run instead.
    Postponed,
}

pub(super) struct Times {
    /// When the daemon started this source with its current settings.
    pub started: DateTime<Utc>,
    /// When the daemon last read its config.
    pub reloaded: DateTime<Utc>,
    pub now: DateTime<Utc>,
}

/// Returns the modes of the runs that the daemon should start for this endpoint.
pub(super) fn due_modes(
    enabled: &EnabledEndpoint,
    history: &JobHistory,
    running: Running,
    full_runs: FullRuns,
    times: Times,
) -> Vec<Mode> {
    let Times { started, now, .. } = times;
    let schedules = &enabled.schedules;
    let method = enabled.endpoint.method();
    if method.has_one_run_at_a_time() && !running.is_idle() {
        return Vec::new();
    }

    let last_attempt = history.last_attempt_at.max(running.full_since);
    if history.is_unavailable
        && let Some(last_attempt) = last_attempt
    {
        let is_due = history.is_requested || may_retry_unavailable(schedules, last_attempt, &times);
        return if is_due && running.is_idle() {
            vec![Mode::Full]
        } else {
            Vec::new()
        };
    }

    // People restart the daemon after fixing a problem, so a restart retries what has failed.
    let failed_before_restart = history.has_failed && last_attempt < Some(started);
    let is_delta_due = history.is_requested
        || failed_before_restart
        || has_fired_since(&schedules.delta, last_attempt, now);
    let needs_full = history.has_full_error
        || has_fired_since(&schedules.full, history.last_full_success_at, now);

    if !method.allows_delta(history.has_version, history.settled, history.held) {
        // Only a full read can keep this endpoint fresh, so it runs at every scheduled time, with
        // no backoff. A run that starts as a delta reads everything too.
        let is_due =
            is_delta_due || has_fired_since(&schedules.full, history.last_full_attempt_at, now);
        if !is_due || !running.is_idle() {
            return Vec::new();
        }
        return vec![if needs_full { Mode::Full } else { Mode::Delta }];
    }

    let is_backoff_over = history.full_failed_at.is_none_or(|failed_at| {
        failed_at < started || has_backed_off(schedules, failed_at, history.full_failures, now)
    });
    let may_start_full = full_runs == FullRuns::MayStart && running.full_since.is_none();
    let starts_full = needs_full && is_backoff_over && may_start_full;
    if starts_full && method.has_one_run_at_a_time() {
        return vec![Mode::Full];
    }

    // A full run replaces the delta that is due with it, unless it failed last time and so may well
    // fail again.
    let is_delta_replaced = starts_full && history.full_failed_at.is_none();
    let mut modes = Vec::new();
    if is_delta_due && !running.delta && !is_delta_replaced {
        modes.push(Mode::Delta);
    }
    if starts_full {
        modes.push(Mode::Full);
    }
    modes
}

/// Returns the modes that the `sync` command runs for this endpoint.
///
/// That is a full run if one is due, and otherwise a delta. If the last full run failed, a delta
/// runs as well, so that the mirror is updated even if the full run fails again.
pub fn modes_for_command(
    enabled: &EnabledEndpoint,
    history: &JobHistory,
    now: DateTime<Utc>,
) -> Vec<Mode> {
    let schedules = &enabled.schedules;
    let is_full_scheduled = has_fired_since(&schedules.full, history.last_full_success_at, now);
    let is_retry_due = history
        .full_failed_at
        .is_some_and(|at| has_backed_off(schedules, at, history.full_failures, now));
    if !is_full_scheduled && !is_retry_due {
        return vec![Mode::Delta];
    }

    let method = enabled.endpoint.method();
    let allows_delta = method.allows_delta(history.has_version, history.settled, history.held);
    if allows_delta && history.has_full_error && !method.has_one_run_at_a_time() {
        vec![Mode::Delta, Mode::Full]
    } else {
        vec![Mode::Full]
    }
}

/// Returns whether a scheduled time has passed since `last`. This is true if there is no `last`.
fn has_fired_since(schedule: &Schedule, last: Option<DateTime<Utc>>, now: DateTime<Utc>) -> bool {
    last.is_none_or(|last| schedule.next_after(last).is_some_and(|next| next <= now))
}

/// Returns whether to try an endpoint again that the account did not have at the last attempt.
fn may_retry_unavailable(
    schedules: &Schedules,
    last_attempt: DateTime<Utc>,
    times: &Times,
) -> bool {
    // People reload the config or restart the daemon after fixing a problem.
    let was_reloaded = last_attempt < times.reloaded;
    let has_waited = times.now - last_attempt >= UNAVAILABLE_RETRY_AFTER
        && has_fired_since(&schedules.delta, Some(last_attempt), times.now);
    was_reloaded || has_waited
}

/// Returns whether a failed full run may be tried again.
///
/// The retry is at the first scheduled time after one failure, at the second after two failures,
/// at the fourth after three, and so on. The times of both schedules count.
fn has_backed_off(
    schedules: &Schedules,
    failed_at: DateTime<Utc>,
    failures: i32,
    now: DateTime<Utc>,
) -> bool {
    if failures < 1 {
        return true;
    }

    let first = schedules.next_after(failed_at);
    let scheduled_times = std::iter::successors(first, |time| schedules.next_after(*time));
    let times_to_wait =
        backoff::factor(failures.cast_unsigned() - 1).min(MAX_SCHEDULED_TIMES_TO_WAIT);
    scheduled_times
        .take_while(|time| *time <= now)
        .zip(1..)
        .any(|(time, count)| count == times_to_wait || time - failed_at >= MAX_BACKOFF)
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
        due_modes(
            &assignments,
            history,
            running,
            FullRuns::MayStart,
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
    fn a_job_is_due_once_for_any_number_of_missed_scheduled_times() {
        assert_eq!(due_at(&JobHistory::default(), "01:00"), [Full]);
        assert_eq!(due_at(&ran("01:00", "00:30", "00:30"), "01:04"), []);
        assert_eq!(due_at(&ran("01:00", "00:30", "00:30"), "02:00"), [Delta]);
        assert_eq!(due_at(&ran("01:00", "00:30", "00:30"), "09:00"), [Full]);
        assert_eq!(due_at(&ran("09:00", "09:00", "09:00"), "09:01"), []);
    }

    #[test]
    fn a_failing_full_run_backs_off_for_up_to_six_hours_and_deltas_keep_their_schedule() {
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
    fn without_a_checkpoint_a_failing_full_run_is_retried_at_every_scheduled_time() {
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
    fn a_delta_runs_beside_a_full_run_from_its_next_scheduled_time_and_never_beside_a_first_load() {
        let running = Running {
            delta: false,
            full_since: Some(at("03:00")),
        };
        let history = ran("02:55", "00:30", "00:30");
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
