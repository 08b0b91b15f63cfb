//! What in a reply looks like the way to a next page, for a declaration that has not found it.

use super::pointer::Json;
use crate::http::{Reply, next_link};
use crate::table::as_text;
use crate::text::one_line;

const DEPTH: usize = 3;
const MOST_SHOWN: usize = 6;
/// What may follow `next` in the name of a way on. So `next_billing_date` is none.
const NEXT_WORDS: [&str; 13] = [
    "page", "cursor", "url", "uri", "link", "href", "token", "offset", "marker", "key", "id",
    "records", "number",
];
const MORE_FLAGS: [&str; 5] = ["hasmore", "hasnext", "hasnextpage", "more", "moreresults"];
const LOOSE_WORDS: [&str; 9] = [
    "next",
    "cursor",
    "continu",
    "after",
    "marker",
    "pagetoken",
    "total",
    "pages",
    "more",
];

/// Each as a declaration would name it. Only names, as values may be secrets.
#[derive(Default)]
pub struct Hints {
    /// Those that are hardly anything else.
    pub sure: Vec<String>,
    loose: Vec<String>,
}

impl Hints {
    pub fn of(reply: &Reply, body: &Json<'_>) -> Self {
        let mut hints = Self::default();
        hints.search(body, "", DEPTH);
        if next_link(reply.headers("link"))
            .is_ok_and(|link| link.is_some_and(|it| it.parameter("results") != Some("false")))
        {
            hints.sure.push("the Link header".to_owned());
        }
        for name in reply.header_names() {
            hints.consider(
                name.trim_start_matches("x-"),
                format!("header:{name}"),
                reply.header(name).unwrap_or_default(),
            );
        }
        hints
    }

    pub fn describe(&self) -> Option<String> {
        let names: Vec<String> = self
            .sure
            .iter()
            .chain(&self.loose)
            .take(MOST_SHOWN)
            .map(|it| one_line(it, 60))
            .collect();
        (!names.is_empty()).then(|| names.join(", "))
    }

    fn search(&mut self, object: &Json<'_>, path: &str, depth: usize) {
        for (name, value) in object.fields() {
            let path = format!("{path}/{}", name.replace('~', "~0").replace('/', "~1"));
            if !value.get().starts_with('{') {
                // In `next: {href: …}`, the name that tells is the outer one.
                let name = if path.contains("/next/") {
                    "next"
                } else {
                    name
                };
                self.consider(
                    name,
                    path,
                    &as_text(value.get()).unwrap_or_else(|| value.get().into()),
                );
            } else if depth > 1 {
                self.search(&Json::from(value), &path, depth - 1);
            }
        }
    }

    fn consider(&mut self, name: &str, place: String, value: &str) {
        if matches!(value, "" | "null" | "false" | "0" | "-1") || value.starts_with('[') {
            return;
        }
        let letters: String = name
            .chars()
            .filter(char::is_ascii_alphabetic)
            .collect::<String>()
            .to_ascii_lowercase();
        let after_next = letters.trim_start_matches("odata").strip_prefix("next");
        let is_next = after_next.is_some_and(|rest| {
            NEXT_WORDS
                .iter()
                .fold(rest.to_owned(), |rest, word| rest.replace(word, ""))
                .is_empty()
        });
        if is_next || (MORE_FLAGS.contains(&letters.as_str()) && value == "true") {
            self.sure.push(place);
        } else if LOOSE_WORDS.iter().any(|word| letters.contains(word)) {
            self.loose.push(place);
        }
    }
}
