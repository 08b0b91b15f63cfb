//! What an alert says: what happened, where, and what to do.

use crate::clock;
use crate::condition::AlertState::{Firing, Resolved};
use crate::condition::{Alert, AlertFacts, AlertGroup, FailingTarget};
use crate::config::{AlertEvent, source_label};
use crate::text::{is_bidi_control, one_line, with_commas};

const MAX_NAME_LENGTH: usize = 80;
const MAX_CAUSE_LENGTH: usize = 400;

/// Escapes untrusted text, such as an app's name, so that a service shows it literally.
pub type Quote = fn(&str) -> String;
/// Leaves text unchanged, for output that has no markup or that is escaped later.
pub const UNQUOTED: Quote = str::to_owned;

/// The part of a message that describes one group of alerts.
pub struct AlertSection {
    /// The heading has no text from upstream, but it can have a customer's name.
    pub heading: String,
    pub lines: Vec<String>,
    /// The console page with the details, relative to the console's URL.
    pub page: String,
}

/// Returns a section for each group. A section names up to `names` apps or sources.
///
/// An app with no licences left is also low on licences, but is named only as having none.
pub fn sections(groups: &[AlertGroup], names: usize, quote: Quote) -> Vec<AlertSection> {
    groups
        .iter()
        .map(|group| group.unrepeated.as_deref().unwrap_or(group))
        .filter(|group| group.count > 0)
        .map(|group| section(group, names, quote))
        .collect()
}

fn section(group: &AlertGroup, names: usize, quote: Quote) -> AlertSection {
    // Each line is about one app, or about all the endpoints of one source.
    let is_about_apps = group.event.is_about_apps();
    let named: Vec<&[Alert]> = group
        .listed
        .chunk_by(|a, b| !is_about_apps && a.source == b.source)
        .take(names)
        .collect();
    let mut lines: Vec<String> = named
        .iter()
        .map(|alerts| sentence(group, alerts, quote))
        .collect();

    let total = if is_about_apps {
        group.count
    } else {
        group.sources
    };
    let unnamed = total - named.len() as i64;
    if unnamed > 0 && !named.is_empty() {
        lines.push(format!("And {} more.", with_commas(unnamed)));
    }

    if group.state == Firing {
        let first_cause = named
            .iter()
            .copied()
            .flatten()
            .find_map(|alert| alert.facts.cause.as_deref());
        if let Some(cause) = first_cause {
            lines.push(format!(
                "The cause: {}",
                quote(&sanitise(cause, MAX_CAUSE_LENGTH))
            ));
        }
        lines.push(advice(group).to_owned());
    }
    AlertSection {
        heading: heading(group),
        lines,
        page: console_page(group),
    }
}

/// Describes a single alert. If it is firing, the text also has its cause or the advice for it.
pub fn summary(group: &AlertGroup, alert: &Alert) -> String {
    let sentence = sentence(group, std::slice::from_ref(alert), UNQUOTED);
    match (group.state, &alert.facts.cause) {
        (Resolved, _) => sentence,
        // A cause already ends with its own advice.
        (Firing, Some(cause)) => format!(
            "{sentence} The cause: {}",
            sanitise(cause, MAX_CAUSE_LENGTH)
        ),
        (Firing, None) => format!("{sentence} {}", advice(group)),
    }
}

pub fn describe_failing_target(failing: &FailingTarget) -> String {
    format!(
        "Alerts have not reached {} since {}: {}",
        failing.target,
        failing.failing_since.format("%F %R UTC"),
        failing.error
    )
}

/// Says in a few words what an event means.
pub fn event_in_words(event: AlertEvent) -> &'static str {
    match event {
        AlertEvent::DatabaseDown => "The database cannot be reached",
        AlertEvent::TokenDead => "A token has stopped working",
        AlertEvent::TokenExpiring => "A token expires soon",
        AlertEvent::SyncStale => "The data is out of date",
        AlertEvent::SyncFailing => "Syncs keep failing",
        AlertEvent::SyncUnsettled => "The data may not be exact",
        AlertEvent::SyncHeld => "A large removal is on hold",
        AlertEvent::LicensesLow => "Licences are running low",
        AlertEvent::LicensesNoneLeft => "No licences are left",
    }
}

pub fn heading(group: &AlertGroup) -> String {
    let what = event_in_words(group.event);
    let apps = if group.event.is_about_apps() && group.count > 1 {
        format!(" for {} apps", with_commas(group.count))
    } else {
        String::new()
    };
    let place = match (group.sources, group.listed.first()) {
        (1, Some(alert)) => format!(
            " at {}",
            source_label(&alert.source, &group.audience.customers)
        ),
        (2.., _) => {
            let owner = match &group.audience.customers[..] {
                [only] if group.audience.is_for_customers => format!(" of {}", only.name),
                _ => String::new(),
            };
            let noun = if group.event.is_about_apps() {
                "locations"
            } else {
                "sources"
            };
            format!(" at {} {noun}{owner}", with_commas(group.sources))
        }
        _ => String::new(),
    };
    let prefix = match group.state {
        Firing => "",
        Resolved => "Resolved: ",
    };
    format!("{prefix}{what}{apps}{place}")
}

/// Says what has happened. `alerts` is either one app's alert or all the alerts of one source.
fn sentence(group: &AlertGroup, alerts: &[Alert], quote: Quote) -> String {
    let Some(Alert { source, facts }) = alerts.first() else {
        return String::new();
    };
    let source = &source_label(source, &group.audience.customers);
    let app = quote(&app_name(facts));
    let endpoints = endpoint_names(alerts);
    let left = with_commas(facts.left.unwrap_or(0));
    let total = with_commas(facts.total.unwrap_or(0));

    match (group.event, group.state) {
        (AlertEvent::DatabaseDown, Firing) => {
            "Nothing is being synced, as the database has not answered for a minute.".to_owned()
        }
        (AlertEvent::DatabaseDown, Resolved) => {
            "The database is back, and syncs continue.".to_owned()
        }
        (AlertEvent::TokenDead, Firing) => {
            format!("The token of {source} was rejected, so its data is not kept up to date.")
        }
        (AlertEvent::TokenDead, Resolved) => format!("The token of {source} works again."),
        (AlertEvent::TokenExpiring, Firing) => expiry_sentence(source, facts),
        (AlertEvent::TokenExpiring, Resolved) => format!("The token of {source} has been renewed."),
        (AlertEvent::SyncStale, Firing) => stale_sentence(source, &endpoints, alerts),
        (AlertEvent::SyncStale, Resolved) => {
            format!("{source} ({endpoints}) is no longer overdue.")
        }
        (AlertEvent::SyncFailing, Firing) => {
            format!("Syncs of {source} ({endpoints}) have failed for over six hours.")
        }
        (AlertEvent::SyncFailing, Resolved) => {
            format!("Syncs of {source} ({endpoints}) no longer fail.")
        }
        (AlertEvent::SyncUnsettled, Firing) => {
            format!("{source} ({endpoints}) could not be confirmed as exact for over six hours.")
        }
        (AlertEvent::SyncUnsettled, Resolved) => {
            format!("{source} ({endpoints}) is no longer unsettled.")
        }
        (AlertEvent::SyncHeld, Firing) => format!(
            "Most of {source} ({endpoints}) seems to have gone. Nothing has been removed yet."
        ),
        (AlertEvent::SyncHeld, Resolved) => {
            format!("The removal at {source} ({endpoints}) is no longer on hold.")
        }
        (AlertEvent::LicensesLow, Firing) => {
            format!("{app} at {source} has {left} of {total} licences left.")
        }
        (AlertEvent::LicensesLow, Resolved) => {
            format!("{app} at {source} is no longer short of licences.")
        }
        (AlertEvent::LicensesNoneLeft, Firing) if facts.total == Some(1) => {
            format!("{app} at {source} has only one licence, and it is in use.")
        }
        (AlertEvent::LicensesNoneLeft, Firing) => {
            format!("{app} at {source} has none of its {total} licences left.")
        }
        (AlertEvent::LicensesNoneLeft, Resolved) => {
            format!("{app} at {source} is no longer out of licences.")
        }
    }
}

fn expiry_sentence(source: &str, facts: &AlertFacts) -> String {
    let expiry = facts.expires_at.unwrap_or_default();
    let date = expiry.format("%F");
    let hours_left = (expiry - clock::now()).num_hours();

    if expiry < clock::now() {
        format!("The token of {source} expired on {date}.")
    } else if hours_left < 24 {
        format!("The token of {source} expires within a day, on {date}.")
    } else {
        let days = hours_left / 24 + 1;
        format!("The token of {source} expires within {days} days, on {date}.")
    }
}

fn stale_sentence(source: &str, endpoints: &str, alerts: &[Alert]) -> String {
    // `None` sorts first, so an endpoint that was never read counts as the oldest.
    let oldest_read = alerts.iter().map(|alert| alert.facts.read_at).min();
    match oldest_read.flatten() {
        Some(read_at) => format!(
            "{source} ({endpoints}) is overdue, and was last read at {}.",
            read_at.format("%F %R UTC")
        ),
        None => format!("{source} ({endpoints}) has never been synced."),
    }
}

/// Returns the app's name, or a label with its id if the name is not known.
fn app_name(facts: &AlertFacts) -> String {
    let name = facts
        .name
        .as_deref()
        .map(|name| sanitise(name, MAX_NAME_LENGTH));
    name.filter(|name| !name.is_empty()).unwrap_or_else(|| {
        let adam_id = facts.adam_id.as_deref().unwrap_or_default();
        format!("App {}", sanitise(adam_id, MAX_NAME_LENGTH))
    })
}

fn endpoint_names(alerts: &[Alert]) -> String {
    let names: Vec<&str> = alerts
        .iter()
        .filter_map(|alert| alert.facts.endpoint.as_deref())
        .collect();
    sanitise(&names.join(", "), MAX_NAME_LENGTH * 2)
}

fn advice(group: &AlertGroup) -> &'static str {
    if group.audience.is_for_customers && !group.event.is_about_apps() {
        return "Ask whoever runs pagemirror for you to look into it.";
    }
    match group.event {
        AlertEvent::DatabaseDown => "Check that Postgres is running, and read pagemirror's log.",
        // The cure depends on the kind of source. The wrong one, a new Apps and Books token, could
        // stop the MDM.
        AlertEvent::TokenDead => "Run `pagemirror status` to see how to fix each source.",
        AlertEvent::TokenExpiring => {
            "Get a new token and save it over the token file. \
             Apple's token is under Settings, Payments & Billing, Apps & Books."
        }
        AlertEvent::SyncStale | AlertEvent::SyncFailing | AlertEvent::SyncUnsettled => {
            "Run `pagemirror status` to see what to do next."
        }
        AlertEvent::SyncHeld => {
            "Check in the service itself whether the records are really gone. Only if they all \
             are, run `pagemirror sync --allow-mass-delete SOURCE/ENDPOINT` \
             with the names in this alert."
        }
        AlertEvent::LicensesLow | AlertEvent::LicensesNoneLeft => {
            "Buy more licences, or take back unused ones."
        }
    }
}

/// Returns the most specific console page that covers the whole group. For customers, the page is
/// narrowed to them.
pub fn console_page(group: &AlertGroup) -> String {
    let only_source = group.listed.first().filter(|_| group.sources == 1);
    let page = page_for_operator(group);
    group
        .audience
        .narrow(page, only_source.map(|alert| alert.source.as_str()))
}

fn page_for_operator(group: &AlertGroup) -> String {
    let first_alert = group.listed.first();
    let only_source = match first_alert {
        Some(alert) if group.sources == 1 => Some(&alert.source),
        _ => None,
    };
    let only_app = match first_alert {
        Some(alert) if group.count == 1 => alert.facts.adam_id.as_deref(),
        _ => None,
    };
    // Apps whose alert is resolved are not low, so their link must not filter on that.
    let low = u8::from(group.state == Firing);
    match (only_source, only_app) {
        (Some(source), Some(app)) => format!("apps/{source}/{}", crate::http::percent_encode(app)),
        (Some(source), None) if group.event.is_about_apps() => {
            format!("apps?low={low}&source={source}")
        }
        (None, _) if group.event.is_about_apps() => format!("apps?low={low}"),
        (Some(source), None) => format!("?source={source}"),
        (None, _) => String::new(),
    }
}

/// Shortens untrusted text to one line. Control characters are removed, including the
/// bidirectional controls that could reorder the text around it.
pub fn sanitise(text: &str, max_length: usize) -> String {
    let words: Vec<&str> = text
        .split(|c: char| c.is_whitespace() || c.is_control())
        .filter(|word| !word.is_empty())
        .collect();
    one_line(&words.join(" ").replace(is_bidi_control, ""), max_length)
}
