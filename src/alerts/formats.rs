//! Renders a message in the format of each service.
//!
//! Text from outside pagemirror, such as an app's name, is untrusted. Each format makes sure that
//! such text is shown as plain text, and never becomes markup, a link or a mention.

use super::wording::{AlertSection, Quote, UNQUOTED, console_page, heading, sections, summary};
use crate::condition::{Alert, AlertGroup};
use crate::config::AlertAudience;
use crate::store::AlertDraft;
use chrono::SecondsFormat;
use serde_json::{Value, json};
use url::Url;

/// The largest body that is sent. This is below the limit of every service.
const MAX_BODY_BYTES: usize = 20_000;
const MAX_SLACK_SECTION_BYTES: usize = 3000;
/// The room that is kept for the fields around a webhook's alerts and counts.
const WEBHOOK_ENVELOPE_BYTES: usize = 200;
/// How many apps or sources a section names before it only counts the rest.
const MAX_NAMES: usize = 5;
const TEST_HEADING: &str = "This is a test message from pagemirror";

/// A draft that is ready to be rendered. A draft with no alerts is rendered as a test message.
#[derive(Clone, Copy)]
pub struct AlertMessage<'a> {
    pub draft: &'a AlertDraft,
    /// The console's public URL. Without it, the message has no links.
    pub console: Option<&'a Url>,
    pub audience: &'a AlertAudience,
}

impl AlertMessage<'_> {
    /// Whether this is a test message, which is sent only once.
    pub fn is_test(self) -> bool {
        self.draft.groups.is_empty()
    }

    /// Returns a one-line title, which names the most urgent thing. The title has no untrusted text,
    /// so it is safe in an email header.
    pub fn title(self) -> String {
        // The groups are in order of urgency.
        self.draft
            .groups
            .first()
            .map_or_else(|| TEST_HEADING.to_owned(), heading)
    }

    pub fn plain_text(self) -> String {
        self.text(&self.sections(MAX_NAMES, UNQUOTED), "")
    }

    pub fn slack(self) -> Value {
        self.render_within_limit(UNQUOTED, |sections| {
            let mut blocks = Vec::new();
            for section in sections {
                blocks.extend(self.slack_blocks(section)?);
            }
            Some(
                json!({"text": escape_for_slack(&self.title()), "mrkdwn": false, "blocks": blocks}),
            )
        })
    }

    /// Returns `None` if the section's text is too long for Slack.
    fn slack_blocks(self, section: &AlertSection) -> Option<Vec<Value>> {
        let lines = escape_for_slack(&section.lines.join("\n"));
        if lines.len() > MAX_SLACK_SECTION_BYTES {
            return None;
        }

        let link = match self.link(section) {
            Some(url) => format!(" <{}|Open>", escape_for_slack(url.as_str())),
            None => String::new(),
        };
        let heading = format!("*{}*{link}", escape_for_slack(&section.heading));
        let mut blocks = vec![json!({
            "type": "section",
            "text": {"type": "mrkdwn", "text": heading, "verbatim": true},
        })];
        if !lines.is_empty() {
            blocks.push(json!({
                "type": "section",
                "text": {"type": "plain_text", "text": lines, "emoji": false},
            }));
        }
        Some(blocks)
    }

    /// Renders an Adaptive Card. All text goes in a `TextRun`, the only element that does not
    /// render Markdown. Even in a `TextRun`, `{{` starts a function, so the braces are separated.
    pub fn teams(self) -> Value {
        // The second replacement catches the pair that the first leaves in `{{{`.
        let quote = |text: &str| text.replace("{{", "{ {").replace("{{", "{ {");
        self.render_within_limit(quote, |sections| {
            let body: Vec<Value> = sections
                .iter()
                .flat_map(|section| self.teams_elements(section))
                .collect();
            let card = json!({"type": "AdaptiveCard", "version": "1.2", "body": body});
            let attachment = json!({
                "contentType": "application/vnd.microsoft.card.adaptive",
                // A flow that checks its schema rejects an attachment without this field.
                "contentUrl": null,
                "content": card,
            });
            Some(json!({"type": "message", "attachments": [attachment]}))
        })
    }

    fn teams_elements(self, section: &AlertSection) -> Vec<Value> {
        let block = |run: Value| json!({"type": "RichTextBlock", "inlines": [run]});
        let heading = json!({"type": "TextRun", "text": section.heading, "weight": "Bolder"});

        let mut elements = vec![block(heading)];
        for line in &section.lines {
            elements.push(block(json!({"type": "TextRun", "text": line})));
        }
        if let Some(url) = self.link(section) {
            let open = json!({"type": "Action.OpenUrl", "title": "Open", "url": url.as_str()});
            elements.push(json!({"type": "ActionSet", "actions": [open]}));
        }
        elements
    }

    /// Google Chat has no way to escape text. The characters that would make a mention or a link
    /// are therefore replaced with characters that look similar.
    pub fn google_chat(self) -> Value {
        let quote = |text: &str| {
            let harmless = text.replace('<', "‹").replace('>', "›").replace('`', "'");
            format!("`{harmless}`")
        };
        self.render_within_limit(quote, |sections| {
            Some(json!({"text": self.text(sections, "*")}))
        })
    }

    /// Renders the generic webhook's body. Its `alerts` lists as many alerts as fit, and its
    /// `counts` covers all of them.
    pub fn webhook(self) -> Value {
        let groups = &self.draft.groups;
        let counts: Value = groups
            .iter()
            .map(|group| self.webhook_count(group))
            .collect();

        let mut bytes = counts.to_string().len() + WEBHOOK_ENVELOPE_BYTES;
        let mut alerts = Vec::new();
        for (group, alert) in interleave(groups) {
            let entry = webhook_alert(group, alert);
            bytes += entry.to_string().len() + ",".len();
            if bytes > MAX_BODY_BYTES {
                break;
            }
            alerts.push(entry);
        }

        let total: i64 = groups.iter().map(|group| group.count).sum();
        let omitted = total - alerts.len() as i64;
        json!({
            "type": if self.is_test() { "test" } else { "alerts" },
            "timestamp": self.draft.composed_at.to_rfc3339_opts(SecondsFormat::Secs, true),
            "data": {"alerts": alerts, "counts": counts, "omitted": omitted},
        })
    }

    fn webhook_count(self, group: &AlertGroup) -> Value {
        let mut count = json!({
            "event": group.event,
            "state": group.state,
            "count": group.count,
            "sources": group.sources,
            "summary": heading(group),
        });
        if let Some(url) = self
            .console
            .and_then(|url| url.join(&console_page(group)).ok())
        {
            count["url"] = url.as_str().into();
        }
        count
    }

    /// Renders the message with as many names in each section as fit the size limit. `render`
    /// returns `None` if the sections break another limit of its service. If nothing fits, the
    /// result has only the title.
    fn render_within_limit(
        self,
        quote: Quote,
        render: impl Fn(&[AlertSection]) -> Option<Value>,
    ) -> Value {
        let mut renderings = (0..=MAX_NAMES)
            .rev()
            .filter_map(|names| render(&self.sections(names, quote)));
        renderings
            .find(|body| body.to_string().len() <= MAX_BODY_BYTES)
            .unwrap_or_else(|| json!({"text": self.title()}))
    }

    fn sections(self, names: usize, quote: Quote) -> Vec<AlertSection> {
        if self.is_test() {
            let lines = vec!["Alerts will arrive here. There is nothing to do.".to_owned()];
            return vec![AlertSection {
                heading: TEST_HEADING.to_owned(),
                lines,
                page: self.audience.narrow(String::new(), None),
            }];
        }
        sections(&self.draft.groups, names, quote)
    }

    /// Joins the sections into one text. `bold` is the markup that goes around each heading.
    fn text(self, sections: &[AlertSection], bold: &str) -> String {
        let paragraph = |section: &AlertSection| {
            let mut lines = vec![format!("{bold}{}{bold}", section.heading)];
            lines.extend_from_slice(&section.lines);
            lines.extend(self.link(section).map(String::from));
            lines.join("\n")
        };
        let paragraphs: Vec<String> = sections.iter().map(paragraph).collect();
        paragraphs.join("\n\n")
    }

    fn link(self, section: &AlertSection) -> Option<Url> {
        self.console?.join(&section.page).ok()
    }
}

fn escape_for_slack(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

/// Yields the first alert of every group, then the second of every group, and so on. A list that
/// is cut short then still has some alerts of each group.
fn interleave(groups: &[AlertGroup]) -> impl Iterator<Item = (&AlertGroup, &Alert)> {
    let longest = groups.iter().map(|group| group.listed.len()).max();
    (0..longest.unwrap_or(0)).flat_map(move |index| {
        groups
            .iter()
            .filter_map(move |group| Some((group, group.listed.get(index)?)))
    })
}

fn webhook_alert(group: &AlertGroup, alert: &Alert) -> Value {
    let mut entry = json!({
        "event": group.event,
        "state": group.state,
        "summary": summary(group, alert),
    });
    if !alert.source.is_empty() {
        entry["source"] = alert.source.as_str().into();
    }
    if let Some(endpoint) = &alert.facts.endpoint {
        entry["endpoint"] = endpoint.as_str().into();
    }
    if let Some(adam_id) = &alert.facts.adam_id {
        entry["adam_id"] = adam_id.as_str().into();
    }
    entry
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::condition::{AlertFacts, AlertState};
    use crate::config::AlertEvent;
    use strum::IntoEnumIterator;

    #[test]
    fn the_worst_message_fits_every_service_and_keeps_its_counts() {
        let long = || Some("<&\"😀".repeat(500));
        let alert = |at| Alert {
            source: format!("{at:063}"),
            facts: AlertFacts {
                name: long(),
                cause: long(),
                endpoint: long(),
                adam_id: long(),
                ..AlertFacts::default()
            },
        };
        let group = |event, state| AlertGroup {
            event,
            state,
            count: 4000,
            sources: 500,
            listed: (0..100).map(alert).collect(),
            unrepeated: None,
            audience: AlertAudience::default(),
        };
        let groups = AlertEvent::iter().flat_map(|event| {
            [
                group(event, AlertState::Firing),
                group(event, AlertState::Resolved),
            ]
        });
        let draft = AlertDraft {
            id: String::new(),
            composed_at: chrono::Utc::now(),
            groups: groups.collect(),
            failures: 0,
            may_have_arrived: false,
        };
        let console = "https://pagemirror.example.org/".parse().unwrap();
        let message = AlertMessage {
            draft: &draft,
            console: Some(&console),
            audience: &AlertAudience::default(),
        };
        for body in [
            message.slack(),
            message.teams(),
            message.google_chat(),
            message.webhook(),
        ] {
            let body = body.to_string();
            assert!(
                body.len() <= MAX_BODY_BYTES && body.contains("4,000 apps at 500 locations"),
                "{body}"
            );
        }
        assert!(message.slack()["blocks"].as_array().unwrap().len() <= 50);
    }
}
