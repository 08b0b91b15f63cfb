//! Addresses. All are relative, so the pages also work below a proxy's prefix.

use crate::licences::{App, Holder};
use axum::http::Uri;
use maud::{Markup, html};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use url::form_urlencoded;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
const LONGEST_SERIAL: usize = 20;

pub struct Links {
    root: String,
    /// Without its first slash.
    path: String,
    query: Vec<(String, String)>,
}

impl From<&Uri> for Links {
    fn from(uri: &Uri) -> Self {
        let path = uri.path().strip_prefix('/').unwrap_or_default().to_owned();
        let depth = path.matches('/').count();
        let query = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
            .into_owned()
            .collect();
        Self {
            root: if depth == 0 {
                "./".to_owned()
            } else {
                "../".repeat(depth)
            },
            path,
            query,
        }
    }
}

impl Links {
    /// The first part of this page's path.
    pub fn section(&self) -> &str {
        self.path.split('/').next().unwrap_or_default()
    }

    pub fn is_status(&self) -> bool {
        self.path.is_empty()
    }

    /// A parameter of this page's address. A form sends an empty one for "any".
    pub fn asked(&self, name: &str) -> Option<&str> {
        self.query
            .iter()
            .find(|(key, value)| key == name && !value.is_empty())
            .map(|(_, value)| value.as_str())
    }

    /// Empty parameters are left out.
    pub fn to(&self, path: &str, parameters: &[(&str, &str)]) -> String {
        let set = parameters.iter().filter(|(_, value)| !value.is_empty());
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(set)
            .finish();
        format!(
            "{}{path}{}{query}",
            self.root,
            if query.is_empty() { "" } else { "?" }
        )
    }

    /// This page, with some parameters changed.
    pub fn here(&self, changed: &[(&str, &str)]) -> String {
        let kept = self
            .query
            .iter()
            .filter(|(name, _)| changed.iter().all(|(other, _)| name != other));
        let all = kept
            .map(|(name, value)| (name.as_str(), value.as_str()))
            .chain(changed.iter().copied());
        self.to(&self.path, &all.collect::<Vec<_>>())
    }

    /// None if a part cannot be in a path, where a browser would take it for a step up or drop it.
    pub fn path(&self, parts: &[&str]) -> Option<String> {
        let encoded = |part: &&str| {
            (!matches!(*part, "" | "." | ".."))
                .then(|| utf8_percent_encode(part, RESERVED).to_string())
        };
        Some(
            self.to(
                &parts
                    .iter()
                    .map(encoded)
                    .collect::<Option<Vec<_>>>()?
                    .join("/"),
                &[],
            ),
        )
    }

    pub fn source(&self, name: &str) -> Markup {
        html! { a href=(self.to("", &[("source", name)])) { (name) } }
    }

    pub fn app(&self, app: &App) -> Markup {
        self.named(&["apps", &app.source, &app.adam_id], app.title())
    }

    pub fn holder(&self, source: &str, holder: &Holder) -> Markup {
        html! {
            @if let Some(serial) = &holder.serial_number { (self.device(serial)) " " }
            @if let Some(id) = &holder.client_user_id { (self.named(&["users", source, id], id)) " " }
            @if holder.serial_number.is_none() && holder.client_user_id.is_none() { span.quiet { "not named by Apple" } }
            @if let Some(label) = &holder.label { span.quiet { bdi { (label) } } }
        }
    }

    /// A serial number stays on one line, unless it is longer than any real one.
    pub fn device(&self, serial: &str) -> Markup {
        html! { span.serial[serial.len() <= LONGEST_SERIAL] { (self.named(&["devices", serial], serial)) } }
    }

    /// `what` tells several on one page apart.
    pub fn download(&self, view: &str, filters: &[(&str, &str)], what: &str) -> Markup {
        html! { a.download href=(self.to(&format!("export/{view}.csv"), filters)) { (what) " as CSV" } }
    }

    /// `bdi` keeps a name that is written from the right from reordering its neighbours.
    pub fn named(&self, parts: &[&str], text: &str) -> Markup {
        html! { @if let Some(path) = self.path(parts) { a href=(path) { bdi { (text) } } } @else { (text) } }
    }
}
