//! The parts that every page has: the HTTP headers, the navigation and the search box.

use super::links::Links;
use crate::store::StoreError;
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS};
use axum::response::{Html, IntoResponse, Response};
use maud::{DOCTYPE, Markup, PreEscaped, html};

const SECURITY_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; \
    connect-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

/// A page's own content, before the common layout is put around it.
pub struct HtmlPage {
    status: StatusCode,
    title: String,
    content: Markup,
    /// Whether the page loads the script that keeps it up to date.
    is_live: bool,
}

impl HtmlPage {
    pub fn new(title: &str, content: Markup) -> Self {
        Self {
            status: StatusCode::OK,
            title: title.to_owned(),
            content,
            is_live: false,
        }
    }

    pub fn not_found(links: &Links, title: &str, advice: &str) -> Self {
        let content = html! {
            section {
                h1 { (title) }
                p {
                    (advice) " Search above for a part of a name, or see "
                    a href=(links.url("apps", &[])) { "all apps" }
                    " or "
                    a href=(links.url("", &[])) { "all sources" }
                    "."
                }
            }
        };
        Self {
            status: StatusCode::NOT_FOUND,
            ..Self::new(title, content)
        }
    }

    pub fn error(status: StatusCode, title: &str, problem: &str) -> Self {
        let content = html! { section { h1 { (title) } p.problem { (problem) } } };
        Self {
            status,
            ..Self::new(title, content)
        }
    }

    pub fn no_such_customer(links: &Links) -> Self {
        Self::not_found(links, "There is no such customer", "Check its name.")
    }

    pub fn unavailable(links: &Links, error: &StoreError) -> Self {
        Self::error(
            StatusCode::SERVICE_UNAVAILABLE,
            "This cannot be shown right now",
            &links.viewer.describe(error),
        )
    }

    /// Puts a banner above the page's content.
    pub fn with_banner(self, banner: Markup) -> Self {
        Self {
            content: html! { (banner) (self.content) },
            ..self
        }
    }

    /// Sets whether the page loads the script that keeps it up to date.
    pub fn live_if(self, is_live: bool) -> Self {
        Self { is_live, ..self }
    }

    pub fn respond(self, links: &Links) -> Response {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) " · pagemirror" }
                    link rel="icon" href="data:,";
                    style { (PreEscaped(include_str!("console.css"))) }
                    @if self.is_live { script src=(links.url("status.js", &[])) defer {} }
                }
                body {
                    a.skip href="#content" { "Skip to the content" }
                    (header(links))
                    (chosen_customers(links))
                    @if self.is_live {
                        p #offline .problem hidden {
                            "The daemon is not answering. What follows is out of date."
                        }
                    }
                    main #content { (self.content) }
                    footer.quiet { "pagemirror " (env!("CARGO_PKG_VERSION")) " · dates are in UTC" }
                }
            }
        };
        let headers = [
            (CONTENT_SECURITY_POLICY, SECURITY_POLICY),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (CACHE_CONTROL, "no-store"),
        ];
        (self.status, headers, Html(page.into_string())).into_response()
    }
}

/// Says which customers the page is narrowed to, with a link that shows all again.
fn chosen_customers(links: &Links) -> Markup {
    let viewer = &links.viewer;
    let names: Vec<&str> = viewer.customers.iter().map(|it| it.name.as_str()).collect();
    html! {
        @if viewer.has_chosen {
            p #chosen .note {
                "Showing only " b { (names.join(", ")) } ". "
                a href=(links.url("", &[("customer", "")])) { "Show all" }
            }
        }
    }
}

/// Returns the name of the page that has each customer's figures.
pub fn overview_title(links: &Links) -> &'static str {
    if links.viewer.is_operator && !links.viewer.has_chosen {
        "Customers"
    } else {
        "Overview"
    }
}

/// Returns the path and the label of each link in the navigation.
fn sections(links: &Links) -> Vec<(&'static str, &'static str)> {
    let viewer = &links.viewer;
    let mut sections = vec![(
        "",
        if viewer.is_operator {
            "Status"
        } else {
            "Overview"
        },
    )];
    if viewer.is_operator && !viewer.customers.is_empty() {
        sections.push(("customers", overview_title(links)));
    }
    sections.extend([
        ("apps", "Apps"),
        ("devices", "Devices"),
        ("reclaim", "Reclaim"),
        ("report", "Report"),
    ]);
    sections
}

fn header(links: &Links) -> Markup {
    html! {
        header {
            a.brand href=(links.url("", &[])) { "pagemirror" }
            nav aria-label="Pages" {
                @for (path, name) in sections(links) {
                    @let current = (links.section() == path).then_some("page");
                    a href=(links.url(path, &links.kept_locations())) aria-current=[current] { (name) }
                }
            }
            form role="search" action=(links.url("search", &[])) {
                input type="search" name="q" value=[links.parameter("q")] aria-label="Search"
                    placeholder="App, serial number or person";
                @for (name, value) in links.kept_locations() {
                    input type="hidden" name=(name) value=(value);
                }
                (links.customer_fields())
                input type="submit" value="Search";
            }
        }
    }
}
