//! What an alert says: what happened, where, and what to do.

use crate::clock;
use crate::condition::AlertState::{Firing, Resolved};
use crate::condition::{Alert, AlertGroup, Facts, FailingTarget};
use crate::config::Event;
use crate::text::{grouped, is_bidi_control, one_line};

const LONGEST_NAME: usize = 80;
const LONGEST_CAUSE: usize = 400;

/// Marks outside text so that a service shows it as it is.
pub type Quote = fn(&str) -> String;
pub const AS_IT_IS: Quote = str::to_owned;

/// What a message says of one group.
pub struct Passage {
    /// It has no outside text.
    pub heading: String,
    pub lines: Vec<String>,
    /// Below the console's address.
    pub page: String,
}

/// With up to `names` lines of names each.
pub fn passages(groups: &[AlertGroup], names: usize, quote: Quote) -> Vec<Passage> {
    let is_repeated = |low: &AlertGroup| {
        let is_same = |other: &AlertGroup| {
            (other.state, other.count, &other.first) == (low.state, low.count, &low.first)
        };
        low.event == Event::LicensesLow
            && groups
                .iter()
                .any(|it| it.event == Event::LicensesNoneLeft && is_same(it))
    };
    groups
        .iter()
        .filter(|group| !is_repeated(group))
        .map(|group| passage(group, names, quote))
        .collect()
}

fn passage(group: &AlertGroup, names: usize, quote: Quote) -> Passage {
    let is_of_apps = is_of_apps(group.event);
    let mut named: Vec<&[Alert]> = group
        .first
        .chunk_by(|a, b| !is_of_apps && a.source == b.source)
        .collect();
    named.truncate(names);
    let mut lines: Vec<String> = named
        .iter()
        .map(|alerts| sentence(group, alerts, quote))
        .collect();
    let more = if is_of_apps {
        group.count
    } else {
        group.sources
    } - named.len() as i64;
    if more > 0 && !named.is_empty() {
        lines.push(format!("And {} more.", grouped(more)));
    }
    if group.state == Firing {
        let cause = named
            .iter()
            .copied()
            .flatten()
            .find_map(|alert| alert.facts.cause.as_deref());
        lines.extend(
            cause.map(|cause| format!("The cause: {}", quote(&clean(cause, LONGEST_CAUSE)))),
        );
        lines.push(advice(group.event).to_owned());
    }
    Passage {
        heading: heading(group),
        lines,
        page: page(group),
    }
}

/// One alert by itself.
pub fn summary(group: &AlertGroup, alert: &Alert) -> String {
    let sentence = sentence(group, std::slice::from_ref(alert), AS_IT_IS);
    match (group.state, &alert.facts.cause) {
        (Resolved, _) => sentence,
        // A cause ends in its own next step.
        (Firing, Some(cause)) => format!("{sentence} The cause: {}", clean(cause, LONGEST_CAUSE)),
        (Firing, None) => format!("{sentence} {}", advice(group.event)),
    }
}

pub fn failing_target(
    FailingTarget {
        target,
        error,
        failing_since,
    }: &FailingTarget,
) -> String {
    format!(
        "Alerts have not reached {target} since {}: {error}",
        failing_since.format("%F %R UTC")
    )
}

fn is_of_apps(event: Event) -> bool {
    matches!(event, Event::LicensesLow | Event::LicensesNoneLeft)
}

pub fn heading(group: &AlertGroup) -> String {
    let what = match group.event {
        Event::DatabaseDown => "The database cannot be reached",
        Event::TokenDead => "A token has stopped working",
        Event::TokenExpiring => "A token expires soon",
        Event::SyncStale => "The data is out of date",
        Event::SyncFailing => "Syncs keep failing",
        Event::SyncUnsettled => "The data may not be exact",
        Event::SyncHeld => "A large removal is on hold",
        Event::LicensesLow => "Licences are running low",
        Event::LicensesNoneLeft => "No licences are left",
    };
    let apps = if is_of_apps(group.event) && group.count > 1 {
        format!(" for {} apps", grouped(group.count))
    } else {
        String::new()
    };
    let place = match (group.sources, group.first.first()) {
        (1, Some(alert)) => format!(" at {}", alert.source),
        (2.., _) => format!(" at {} locations", grouped(group.sources)),
        _ => String::new(),
    };
    format!(
        "{}{what}{apps}{place}",
        if group.state == Resolved {
            "Resolved: "
        } else {
            ""
        }
    )
}

/// `alerts` are one app's, or else one source's.
fn sentence(group: &AlertGroup, alerts: &[Alert], quote: Quote) -> String {
    let Some(Alert { source, facts }) = alerts.first() else {
        return String::new();
    };
    let Facts {
        expires_at,
        adam_id,
        name,
        left,
        total,
        ..
    } = facts;
    let name = name
        .as_deref()
        .map(|name| clean(name, LONGEST_NAME))
        .filter(|name| !name.is_empty());
    let app = quote(&name.unwrap_or_else(|| {
        format!(
            "App {}",
            clean(adam_id.as_deref().unwrap_or_default(), LONGEST_NAME)
        )
    }));
    let lists = alerts
        .iter()
        .filter_map(|alert| alert.facts.endpoint.as_deref())
        .collect::<Vec<_>>()
        .join(", ");
    let (lists, total) = (clean(&lists, LONGEST_NAME * 2), grouped(total.unwrap_or(0)));
    match (group.event, group.state) {
        (Event::DatabaseDown, Firing) => {
            "Nothing is being synced, as the database has been away for a minute.".to_owned()
        }
        (Event::DatabaseDown, Resolved) => "The database is back, and syncs go on.".to_owned(),
        (Event::TokenDead, Firing) => {
            format!("The token of {source} is refused, so its data is not kept up to date.")
        }
        (Event::TokenDead, Resolved) => format!("The token of {source} works again."),
        (Event::TokenExpiring, Firing) => {
            let expiry = expires_at.unwrap_or_default();
            let (date, hours) = (expiry.format("%F"), (expiry - clock::now()).num_hours());
            match hours {
                _ if expiry < clock::now() => format!("The token of {source} expired on {date}."),
                ..24 => format!("The token of {source} expires within a day, on {date}."),
                _ => format!(
                    "The token of {source} expires within {} days, on {date}.",
                    hours / 24 + 1
                ),
            }
        }
        (Event::TokenExpiring, Resolved) => format!("The token of {source} has been renewed."),
        (Event::SyncStale, Firing) => match alerts
            .iter()
            .map(|alert| alert.facts.read_at)
            .min()
            .flatten()
        {
            Some(read_at) => {
                format!(
                    "{source} ({lists}) is overdue, and was last read at {}.",
                    read_at.format("%F %R UTC")
                )
            }
            None => format!("{source} ({lists}) has never been synced."),
        },
        (Event::SyncStale, Resolved) => format!("{source} ({lists}) is no longer overdue."),
        (Event::SyncFailing, Firing) => {
            format!("Syncs of {source} ({lists}) have failed for over six hours.")
        }
        (Event::SyncFailing, Resolved) => format!("Syncs of {source} ({lists}) no longer fail."),
        (Event::SyncUnsettled, Firing) => {
            format!("{source} ({lists}) has not been proved exact for over six hours.")
        }
        (Event::SyncUnsettled, Resolved) => format!("{source} ({lists}) is no longer in doubt."),
        (Event::SyncHeld, Firing) => {
            format!("Most of {source} ({lists}) seems to have gone. Nothing has been removed yet.")
        }
        (Event::SyncHeld, Resolved) => {
            format!("The removal at {source} ({lists}) is no longer on hold.")
        }
        (Event::LicensesLow, Firing) => {
            format!(
                "{app} at {source} has {} of {total} licences left.",
                grouped(left.unwrap_or(0))
            )
        }
        (Event::LicensesLow, Resolved) => {
            format!("{app} at {source} is no longer short of licences.")
        }
        (Event::LicensesNoneLeft, Firing) => {
            format!("{app} at {source} has none of its {total} licences left.")
        }
        (Event::LicensesNoneLeft, Resolved) => {
            format!("{app} at {source} is no longer out of licences.")
        }
    }
}

fn advice(event: Event) -> &'static str {
    match event {
        Event::DatabaseDown => "Check that Postgres is running, and read pagemirror's log.",
        Event::TokenDead | Event::TokenExpiring => {
            "Get a new token and save it over the token file. Apple's is under Settings, Payments & Billing, Apps & Books."
        }
        Event::SyncStale | Event::SyncFailing | Event::SyncUnsettled => {
            "Run `pagemirror status` to see what to do next."
        }
        Event::SyncHeld => {
            "Look in the service itself. Only if it is all really gone, run `pagemirror sync --allow-mass-delete` with that list's name."
        }
        Event::LicensesLow | Event::LicensesNoneLeft => "Buy more, or take back unused ones.",
    }
}

fn page(group: &AlertGroup) -> String {
    let source = group
        .first
        .first()
        .filter(|_| group.sources == 1)
        .map(|alert| &alert.source);
    let app = group
        .first
        .first()
        .filter(|_| group.count == 1)
        .and_then(|alert| alert.facts.adam_id.as_deref());
    let low = u8::from(group.state == Firing);
    match (source, app) {
        (Some(source), Some(app)) => format!("apps/{source}/{}", crate::http::encode(app)),
        (Some(source), None) if is_of_apps(group.event) => {
            format!("apps?low={low}&source={source}")
        }
        (None, _) if is_of_apps(group.event) => format!("apps?low={low}"),
        (Some(source), None) => format!("?source={source}"),
        (None, _) => String::new(),
    }
}

/// One line, with nothing that could reorder the text around it.
fn clean(text: &str, most: usize) -> String {
    let words: Vec<&str> = text
        .split(|c: char| c.is_whitespace() || c.is_control())
        .filter(|word| !word.is_empty())
        .collect();
    one_line(&words.join(" ").replace(is_bidi_control, ""), most)
}
