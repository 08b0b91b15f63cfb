//! Reads the current page's URL, and builds links to other pages. Every link is relative, so that
//! the console also works below a proxy's path prefix.

use crate::licences::{App, Holder};
use crate::server::Service;
use crate::server::viewer::{Login, NoSuchCustomer, Viewer};
use axum::http::Uri;
use maud::{Markup, html};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use url::form_urlencoded;

/// The characters that are percent-encoded in a path segment.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
const MAX_SERIAL_LENGTH: usize = 20;

/// The URL of the page that is being rendered, from which its links are built.
pub struct Links {
    /// The relative path from this page to the console's root, such as `../../`.
    root: String,
    /// This page's path, without the leading slash.
    path: String,
    query: Vec<(String, String)>,
    /// The chosen locations, which the links in the header keep.
    pub locations: Vec<String>,
    pub viewer: Viewer,
}

impl From<&Uri> for Links {
    fn from(uri: &Uri) -> Self {
        let path = uri.path().strip_prefix('/').unwrap_or_default().to_owned();
        let depth = path.matches('/').count();
        let root = if depth == 0 {
            "./".to_owned()
        } else {
            "../".repeat(depth)
        };
        let query = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
            .into_owned()
            .collect();
        Self {
            root,
            path,
            query,
            locations: Vec::new(),
            viewer: Viewer::stranger(),
        }
    }
}

impl Links {
    /// Returns the links of a request that has passed the access check.
    pub fn for_login(service: &Service, login: &Login, uri: &Uri) -> Result<Self, NoSuchCustomer> {
        let mut links = Self::from(uri);
        links.viewer = Viewer::new(service, login, &links.parameters("customer"))?;
        Ok(links)
    }

    /// Returns a source's name with that of its customer.
    pub fn label(&self, source: &str) -> String {
        self.viewer.label(source)
    }

    /// Returns the parameters that keep the chosen customers on another page.
    fn kept_customers(&self) -> impl Iterator<Item = (&str, &str)> {
        let chosen = self
            .viewer
            .customers
            .iter()
            .filter(|_| self.viewer.has_chosen);
        chosen.map(|customer| ("customer", customer.id.as_str()))
    }

    /// Renders the hidden fields by which a form keeps the chosen customers.
    pub fn customer_fields(&self) -> Markup {
        html! {
            @for (name, value) in self.kept_customers() {
                input type="hidden" name=(name) value=(value);
            }
        }
    }

    /// Returns the first segment of this page's path.
    pub fn section(&self) -> &str {
        self.path.split('/').next().unwrap_or_default()
    }

    pub fn is_status(&self) -> bool {
        self.path.is_empty()
    }

    /// Returns the value of a query parameter. An empty value counts as absent, because a form
    /// sends an empty value to mean "any".
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.query
            .iter()
            .find(|(key, value)| key == name && !value.is_empty())
            .map(|(_, value)| value.as_str())
    }

    /// Returns every value of a query parameter that may be repeated, without the empty ones.
    pub fn parameters(&self, name: &str) -> Vec<String> {
        self.pairs(&[name])
            .into_iter()
            .map(|(_, value)| value.to_owned())
            .collect()
    }

    /// Returns the query's parameters that have one of these names, and a value.
    pub fn pairs(&self, names: &[&str]) -> Vec<(&str, &str)> {
        let pairs = self
            .query
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()));
        pairs
            .filter(|(name, value)| names.contains(name) && !value.is_empty())
            .collect()
    }

    /// Returns every name and value in the query, including the empty values.
    pub fn whole_query(&self) -> &[(String, String)] {
        &self.query
    }

    /// Returns whether a parameter such as `low=1` is switched on.
    pub fn flag(&self, name: &str) -> bool {
        self.parameter(name)
            .is_some_and(|value| !["0", "false"].contains(&value))
    }

    /// Returns the parameters that keep the chosen locations on another page.
    pub fn kept_locations(&self) -> Vec<(&str, &str)> {
        self.locations
            .iter()
            .map(|name| ("source", name.as_str()))
            .collect()
    }

    /// Returns the URL of a path below the console's root. Empty parameters are left out. The chosen
    /// customers are kept, unless `parameters` has a `customer`.
    pub fn url(&self, path: &str, parameters: &[(&str, &str)]) -> String {
        let mut all = parameters.to_vec();
        if all.iter().all(|(name, _)| *name != "customer") {
            all.extend(self.kept_customers());
        }
        let set = all.iter().filter(|(_, value)| !value.is_empty());
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(set)
            .finish();
        let separator = if query.is_empty() {
            ""
        } else if path.contains('?') {
            "&"
        } else {
            "?"
        };
        format!("{}{path}{separator}{query}", self.root)
    }

    /// Returns this page's URL with some parameters changed. An empty value removes a parameter.
    pub fn url_with(&self, changed: &[(&str, &str)]) -> String {
        let kept = self
            .query
            .iter()
            .filter(|(name, _)| changed.iter().all(|(other, _)| name != other));
        let all = kept
            .map(|(name, value)| (name.as_str(), value.as_str()))
            .chain(changed.iter().copied());
        self.url(&self.path, &all.collect::<Vec<_>>())
    }

    /// Returns the URL of the path with these segments, each percent-encoded. Returns `None` if a
    /// segment is empty, `.` or `..`, because a browser would drop it or go up a level.
    fn url_of_segments(&self, segments: &[&str]) -> Option<String> {
        let mut encoded = Vec::new();
        for segment in segments {
            if matches!(*segment, "" | "." | "..") {
                return None;
            }
            encoded.push(utf8_percent_encode(segment, RESERVED).to_string());
        }
        Some(self.url(&encoded.join("/"), &[]))
    }

    /// Renders a link to a source's status.
    pub fn source(&self, name: &str) -> Markup {
        html! { a href=(self.url("", &[("source", name)])) { (self.label(name)) } }
    }

    pub fn app(&self, app: &App) -> Markup {
        self.link_to_path(&["apps", &app.source, &app.adam_id], app.title())
    }

    /// Renders a link to a holder's page, followed by the holder's name or email address.
    pub fn holder(&self, source: &str, holder: &Holder) -> Markup {
        html! {
            @if let Some(serial) = &holder.serial_number { (self.device(serial)) " " }
            @if let Some(id) = &holder.client_user_id {
                (self.link_to_path(&["users", source, id], id)) " "
            }
            @if holder.serial_number.is_none() && holder.client_user_id.is_none() {
                span.quiet { "not named by Apple" }
            }
            @if let Some(label) = &holder.label { span.quiet { bdi { (label) } } }
        }
    }

    /// Renders a link to a device's page. The serial number is kept on one line, unless it is
    /// longer than any real serial number.
    pub fn device(&self, serial: &str) -> Markup {
        let keeps_to_one_line = serial.len() <= MAX_SERIAL_LENGTH;
        html! { span.serial[keeps_to_one_line] { (self.link_to_path(&["devices", serial], serial)) } }
    }

    /// Renders a link that downloads a view. The link reads "`label` as CSV", so that several
    /// downloads on one page can be told apart.
    pub fn download(&self, view: &str, filters: &[(&str, &str)], label: &str) -> Markup {
        let url = self.url(&format!("export/{view}.csv"), filters);
        html! { a.download href=(url) { (label) " as CSV" } }
    }

    /// Renders `text` as a link to the path with these segments, or as plain text if they cannot
    /// form a path. `bdi` keeps a right-to-left name from reordering the text around it.
    pub fn link_to_path(&self, segments: &[&str], text: &str) -> Markup {
        match self.url_of_segments(segments) {
            Some(url) => html! { a href=(url) { bdi { (text) } } },
            None => html! { (text) },
        }
    }
}
