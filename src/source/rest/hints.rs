//! Finds the fields and headers of a reply that look like a pointer to the next page. They show
//! that a declaration may have missed the paging, and warnings name them as suggestions.

use super::pointer::Json;
use crate::http::{Reply, next_link};
use crate::table::as_text;
use crate::text::one_line;

/// The number of levels of nested objects that are searched.
const DEPTH: usize = 3;
const MAX_HINTS_SHOWN: usize = 6;
/// A longer name is data. Skipping it also keeps the paths of the fields below it from filling
/// memory.
const MAX_NAME_BYTES: usize = 60;
/// The words that may follow `next` in the name of a pointer to the next page. So `next_page_url`
/// counts as a pointer, and `next_billing_date` does not.
const NEXT_WORDS: [&str; 13] = [
    "page", "cursor", "url", "uri", "link", "href", "token", "offset", "marker", "key", "id",
    "records", "number",
];
/// The names of flags that say that more pages follow, in lower case and without punctuation.
const MORE_FLAGS: [&str; 5] = ["hasmore", "hasnext", "hasnextpage", "more", "moreresults"];
/// A name that contains one of these words might have to do with paging.
const PAGING_WORDS: [&str; 9] = [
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

/// The places in a reply that seem to be about paging, written as a declaration would name them.
/// Their values are not kept, because they may be secrets.
#[derive(Default)]
pub struct PagingHints {
    /// The places that almost certainly point to a next page.
    pub strong: Vec<String>,
    /// The places whose names only suggest paging.
    weak: Vec<String>,
}

impl PagingHints {
    pub fn of(reply: &Reply, body: &Json<'_>) -> Self {
        let mut hints = Self::default();
        hints.search(body, "", DEPTH);

        let links_to_next_page = next_link(reply.headers("link"), &reply.url)
            .is_ok_and(|link| link.is_some_and(|link| link.parameter("results") != Some("false")));
        if links_to_next_page {
            hints.strong.push("the Link header".to_owned());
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

    /// Lists the best few hints for a message, or returns `None` if there are no hints.
    pub fn describe(&self) -> Option<String> {
        let names: Vec<String> = self
            .strong
            .iter()
            .chain(&self.weak)
            .take(MAX_HINTS_SHOWN)
            .map(|it| one_line(it, usize::MAX))
            .collect();
        (!names.is_empty()).then(|| names.join(", "))
    }

    /// Looks for hints in `object`, which is at the JSON Pointer `path`, down to `depth` levels.
    fn search(&mut self, object: &Json<'_>, path: &str, depth: usize) {
        for (name, value) in object
            .fields()
            .filter(|(name, _)| name.len() <= MAX_NAME_BYTES)
        {
            let path = format!("{path}/{}", name.replace('~', "~0").replace('/', "~1"));
            if !value.get().starts_with('{') {
                // In `next: {href: …}`, the outer name is the one that shows the purpose.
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

    /// Records `place` as a hint if its `name` suggests paging and its `value` could lead to a
    /// page.
    fn consider(&mut self, name: &str, place: String, value: &str) {
        let is_unset = matches!(value, "" | "null" | "false" | "0" | "-1");
        let is_array = value.starts_with('[');
        if is_unset || is_array {
            return;
        }

        let letters: String = name
            .chars()
            .filter(char::is_ascii_alphabetic)
            .collect::<String>()
            .to_ascii_lowercase();
        let after_next = letters.trim_start_matches("odata").strip_prefix("next");
        let is_next_pointer = after_next.is_some_and(|rest| {
            NEXT_WORDS
                .iter()
                .fold(rest.to_owned(), |rest, word| rest.replace(word, ""))
                .is_empty()
        });
        let says_more_follow = MORE_FLAGS.contains(&letters.as_str()) && value == "true";

        if is_next_pointer || says_more_follow {
            self.strong.push(place);
        } else if PAGING_WORDS.iter().any(|word| letters.contains(word)) {
            self.weak.push(place);
        }
        self.strong.truncate(MAX_HINTS_SHOWN);
        self.weak.truncate(MAX_HINTS_SHOWN);
    }
}
