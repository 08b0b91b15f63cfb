//! Which job of an endpoint is due, if any.

use crate::config::Schedule;
use crate::source::EnabledEndpoint;
use crate::store::{JobHistory, Mode};
use chrono::{DateTime, Utc};

pub(super) fn due(
    config: &EnabledEndpoint,
    history: &JobHistory,
    started: DateTime<Utc>,
    now: DateTime<Utc>,
) -> Option<Mode> {
    let has_had_turn_since = |schedule: &Schedule, last: Option<DateTime<Utc>>| {
        last.is_none_or(|last| schedule.next_after(last).is_some_and(|turn| turn <= now))
    };
    // A restart is what people try after mending something.
    let failed_before_start = history.has_failed && history.last_attempt_at < Some(started);
    let is_due = history.is_requested
        || failed_before_start
        || has_had_turn_since(&config.schedules.delta, history.last_attempt_at)
        || has_had_turn_since(&config.schedules.full, history.last_full_attempt_at);
    // A full run that failed is still owed, and takes the delta's turns until it succeeds.
    let owes_full = has_had_turn_since(&config.schedules.full, history.last_full_success_at);
    is_due.then_some(if owes_full { Mode::Full } else { Mode::Delta })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Schedules;
    use crate::source::APPLE_VPP;
    use chrono_tz::Tz;

    fn at(time: &str) -> DateTime<Utc> {
        format!("2030-01-02T{time}:00Z").parse().unwrap()
    }

    fn ran(last: &str, full: &str, full_success: &str) -> JobHistory {
        JobHistory {
            last_attempt_at: Some(at(last)),
            last_full_attempt_at: Some(at(full)),
            last_full_success_at: Some(at(full_success)),
            ..JobHistory::default()
        }
    }

    fn due_at(history: &JobHistory, now: &str) -> Option<Mode> {
        let config = EnabledEndpoint {
            endpoint: APPLE_VPP.endpoints[0].clone(),
            schedules: Schedules {
                delta: Schedule::parse("*/5 * * * *", Tz::UTC).unwrap(),
                full: Schedule::parse("0 3 * * *", Tz::UTC).unwrap(),
            },
        };
        due(&config, history, at("00:00"), at(now))
    }

    #[test]
    fn a_job_is_due_once_for_any_number_of_missed_turns() {
        assert_eq!(due_at(&JobHistory::default(), "01:00"), Some(Mode::Full));
        assert_eq!(due_at(&ran("01:00", "00:30", "00:30"), "01:04"), None);
        assert_eq!(due_at(&ran("01:00", "00:30", "00:30"), "02:00"), Some(Mode::Delta));
        assert_eq!(due_at(&ran("01:00", "00:30", "00:30"), "09:00"), Some(Mode::Full));
        assert_eq!(due_at(&ran("09:00", "09:00", "09:00"), "09:01"), None);
    }

    #[test]
    fn a_failed_full_run_is_tried_again_at_the_next_turn_and_not_before() {
        assert_eq!(due_at(&ran("03:00", "03:00", "00:30"), "03:01"), None);
        assert_eq!(due_at(&ran("03:00", "03:00", "00:30"), "03:05"), Some(Mode::Full));
    }
}
