//! A message as each service takes it. Outside text stays text in all of them.

use super::wording::{AS_IT_IS, Passage, Quote, heading, passages, summary};
use crate::condition::AlertGroup;
use crate::store::Draft;
use chrono::SecondsFormat;
use serde_json::{Value, json};
use url::Url;

/// Below every service's limit.
const MOST_BYTES: usize = 20_000;
const MOST_IN_SLACK_SECTION: usize = 3000;
const NAMES: usize = 5;
const TEST: &str = "This is a test message from pagemirror";

/// A draft with no alerts is a test.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub draft: &'a Draft,
    pub console: Option<&'a Url>,
}

impl Message<'_> {
    /// It has no outside text, so it is fit for a header.
    pub fn title(self) -> String {
        match &passages(&self.draft.groups, 0, AS_IT_IS)[..] {
            [] => TEST.to_owned(),
            [only] => only.heading.clone(),
            [first, others @ ..] => format!("{}, and {} more", first.heading, others.len()),
        }
    }

    pub fn plain_text(self) -> String {
        self.text(&self.passages(NAMES, AS_IT_IS), "")
    }

    pub fn slack(self) -> Value {
        let escape = |text: &str| {
            text.replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;")
        };
        self.within_limit(AS_IT_IS, |passages| {
            let mut blocks = Vec::new();
            for passage in passages {
                let link = self.link(passage).map(|url| format!(" <{}|Open>", escape(url.as_str())));
                let heading = format!("*{}*{}", passage.heading, link.unwrap_or_default());
                let lines = Some(escape(&passage.lines.join("\n"))).filter(|lines| !lines.is_empty());
                if lines.as_ref().is_some_and(|lines| lines.len() > MOST_IN_SLACK_SECTION) {
                    return None;
                }
                blocks.push(json!({"type": "section", "text": {"type": "mrkdwn", "text": heading, "verbatim": true}}));
                blocks.extend(lines.map(
                    |text| json!({"type": "section", "text": {"type": "plain_text", "text": text, "emoji": false}}),
                ));
            }
            Some(json!({"text": self.title(), "mrkdwn": false, "blocks": blocks}))
        })
    }

    /// Only a `TextRun` renders no Markdown, and even there `{{` starts a function.
    pub fn teams(self) -> Value {
        let block = |run: Value| json!({"type": "RichTextBlock", "inlines": [run]});
        self.within_limit(
            |text| text.replace("{{", "{ {").replace("{{", "{ {"),
            |passages| {
                let mut body = Vec::new();
                for passage in passages {
                    body.push(block(json!({"type": "TextRun", "text": passage.heading, "weight": "Bolder"})));
                    body.extend(passage.lines.iter().map(|line| block(json!({"type": "TextRun", "text": line}))));
                    let open = |url: Url| json!({"type": "Action.OpenUrl", "title": "Open", "url": url.as_str()});
                    body.extend(self.link(passage).map(|url| json!({"type": "ActionSet", "actions": [open(url)]})));
                }
                let card = json!({"type": "AdaptiveCard", "version": "1.2", "body": body});
                let attachment = json!({"contentType": "application/vnd.microsoft.card.adaptive", "content": card});
                Some(json!({"type": "message", "attachments": [attachment]}))
            },
        )
    }

    /// It has no escapes, so the marks of a mention or a link give way to ones that look alike.
    pub fn google_chat(self) -> Value {
        let quote = |text: &str| {
            format!(
                "`{}`",
                text.replace('<', "‹").replace('>', "›").replace('`', "'")
            )
        };
        self.within_limit(quote, |passages| {
            Some(json!({"text": self.text(passages, "*")}))
        })
    }

    /// The groups take turns, so that each has some listed. `counts` has them all.
    pub fn webhook(self) -> Value {
        let groups = &self.draft.groups;
        let count = |group: &AlertGroup| {
            let mut count = json!({"event": group.event, "state": group.state, "count": group.count,
                                   "sources": group.sources, "summary": heading(group)});
            if let Some(url) = passages(std::slice::from_ref(group), 0, AS_IT_IS)
                .first()
                .and_then(|it| self.link(it))
            {
                count["url"] = url.as_str().into();
            }
            count
        };
        let counts: Value = groups.iter().map(count).collect();
        let longest = groups
            .iter()
            .map(|group| group.first.len())
            .max()
            .unwrap_or(0);
        let turns = (0..longest).flat_map(|at| {
            groups
                .iter()
                .filter_map(move |group| Some((group, group.first.get(at)?)))
        });
        let entries = turns.map(|(group, alert)| {
            let mut entry = json!({"event": group.event, "state": group.state, "summary": summary(group, alert)});
            let source = Some(&alert.source).filter(|source| !source.is_empty());
            for (key, value) in [
                ("source", source),
                ("endpoint", alert.facts.endpoint.as_ref()),
                ("adam_id", alert.facts.adam_id.as_ref()),
            ] {
                value.into_iter().for_each(|value| entry[key] = value.as_str().into());
            }
            entry
        });
        // With room for the envelope.
        let mut bytes = counts.to_string().len() + 200;
        let fits = |entry: &Value| {
            bytes += entry.to_string().len() + 1;
            bytes <= MOST_BYTES
        };
        let alerts: Vec<Value> = entries.take_while(fits).collect();
        let omitted = groups.iter().map(|group| group.count).sum::<i64>() - alerts.len() as i64;
        json!({
            "type": if groups.is_empty() { "test" } else { "alerts" },
            "timestamp": self.draft.composed_at.to_rfc3339_opts(SecondsFormat::Secs, true),
            "data": {"alerts": alerts, "counts": counts, "omitted": omitted},
        })
    }

    /// With as many names as fit.
    fn within_limit(self, quote: Quote, render: impl Fn(&[Passage]) -> Option<Value>) -> Value {
        let mut renderings = (0..=NAMES)
            .rev()
            .filter_map(|names| render(&self.passages(names, quote)));
        renderings
            .find(|body| body.to_string().len() <= MOST_BYTES)
            .unwrap_or_else(|| json!({"text": self.title()}))
    }

    fn passages(self, names: usize, quote: Quote) -> Vec<Passage> {
        if self.draft.groups.is_empty() {
            let lines = vec!["Alerts will arrive here. There is nothing to do.".to_owned()];
            return vec![Passage {
                heading: TEST.to_owned(),
                lines,
                page: String::new(),
            }];
        }
        passages(&self.draft.groups, names, quote)
    }

    fn text(self, passages: &[Passage], bold: &str) -> String {
        let each = |passage: &Passage| {
            let heading = format!("{bold}{}{bold}", passage.heading);
            let link = self.link(passage).map(String::from);
            [heading]
                .into_iter()
                .chain(passage.lines.clone())
                .chain(link)
                .collect::<Vec<_>>()
                .join("\n")
        };
        passages.iter().map(each).collect::<Vec<_>>().join("\n\n")
    }

    fn link(self, passage: &Passage) -> Option<Url> {
        self.console?.join(&passage.page).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::condition::{Alert, AlertState, Facts};
    use crate::config::Event;
    use strum::IntoEnumIterator;

    #[test]
    fn the_worst_message_fits_every_service_and_keeps_its_counts() {
        let long = || Some("<&\"😀".repeat(500));
        let alert = |at| Alert {
            source: format!("{at:063}"),
            facts: Facts {
                name: long(),
                cause: long(),
                endpoint: long(),
                adam_id: long(),
                ..Facts::default()
            },
        };
        let group = |event, state| AlertGroup {
            event,
            state,
            count: 4000,
            sources: 500,
            first: (0..100).map(alert).collect(),
        };
        let groups = Event::iter().flat_map(|event| {
            [
                group(event, AlertState::Firing),
                group(event, AlertState::Resolved),
            ]
        });
        let draft = Draft {
            id: String::new(),
            composed_at: chrono::Utc::now(),
            groups: groups.collect(),
            failures: 0,
        };
        let console = "https://pagemirror.example.org/".parse().unwrap();
        let message = Message {
            draft: &draft,
            console: Some(&console),
        };
        for body in [
            message.slack(),
            message.teams(),
            message.google_chat(),
            message.webhook(),
        ] {
            let body = body.to_string();
            assert!(
                body.len() <= MOST_BYTES && body.contains("4,000 apps at 500 locations"),
                "{body}"
            );
        }
        assert!(message.slack()["blocks"].as_array().unwrap().len() <= 50);
    }
}
