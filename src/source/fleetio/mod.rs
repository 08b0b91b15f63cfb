//! Fleetio. The API version and the path together decide whether a list pages by cursor or by
//! number, and not every pair is documented, so the shape of the first reply has the last word.

mod endpoints;
mod keys;
mod watermark;

pub use keys::KIND;

use super::{Account, Endpoint, Query, Sink, Upstream, bad_credentials, unsupported};
use crate::config::Secret;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Reply, Request, address, secret_header};
use crate::paging::{Listing, Stability, cursor, page_number};
use crate::table::{Record, Rows};
use crate::text::parse_instant;
use async_trait::async_trait;
use keys::ApiVersion;
use parking_lot::Mutex;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use secrecy::ExposeSecret;
use serde::Deserialize;
use serde_json::value::RawValue;
use std::collections::HashMap;
use std::sync::Arc;
use watermark::Watermark;

const PAGE_SIZE: &str = "100";

struct Fleetio {
    headers: HeaderMap,
    version: ApiVersion,
    /// What the replies have taught us, by endpoint.
    routes: Mutex<HashMap<Arc<str>, Route>>,
}

#[derive(Clone, PartialEq)]
struct Route {
    path: String,
    style: Style,
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Cursor,
    Numbered,
}

enum Page {
    Cursor(cursor::Page),
    Numbered(page_number::Page),
}

#[derive(Deserialize)]
struct CursorEnvelope<'a> {
    #[serde(borrow)]
    records: Option<Vec<&'a RawValue>>,
    next_cursor: Option<String>,
    per_page: Option<&'a RawValue>,
}

fn open(token: &Secret, account_token: &Secret, version: ApiVersion) -> Result<Account, Fault> {
    let (key, account) =
        (token.read_line().map_err(bad_credentials)?, account_token.read_line().map_err(bad_credentials)?);
    let mut headers = HeaderMap::new();
    headers.insert(AUTHORIZATION, secret_header(&format!("Token {}", key.expose_secret()))?);
    headers.insert("account-token", secret_header(account.expose_secret())?);
    // Always sent, as a rotated key may be pinned to another version.
    headers.insert("x-api-version", HeaderValue::from_static(version.into()));
    let upstream = Arc::new(Fleetio { headers, version, routes: Mutex::default() });
    Ok(Account { upstream, identity: Arc::default(), secrets: vec![key, account] })
}

#[async_trait]
impl Upstream for Fleetio {
    async fn list(&self, client: &Client, endpoint: &Endpoint, query: &Query, sink: &Sink) -> Result<Listing, Fault> {
        let previous = match query {
            Query::All => None,
            Query::Since(mark) => Some(
                parse_instant(mark).ok_or_else(|| Fault::new(Cause::QueryRejected, "the checkpoint is not a time"))?,
            ),
            Query::Matching(_) | Query::Ids(_) => return Err(unsupported()),
        };
        let since = previous.map(Watermark::lower_bound);
        let walk = Walk { fleetio: self, client, sink, since, mark: Mutex::new(Watermark::new(previous)) };
        let (route, first) = walk.first_page(endpoint).await?;
        let (walk, route) = (&walk, &route);
        let listing = match first {
            Page::Cursor(first) => {
                let fetch = |cursor| async move {
                    match walk.later_page(route, ("start_cursor", cursor)).await? {
                        Page::Cursor(page) => Ok(page),
                        Page::Numbered(_) => Err(style_changed()),
                    }
                };
                // Cursors follow ids, not offsets, so no change can hide another record.
                Listing { stability: Stability::Stable, ..cursor::walk(first, fetch).await? }
            }
            Page::Numbered(first) => {
                let fetch = |number: u64| async move {
                    match walk.later_page(route, ("page", number.to_string())).await? {
                        Page::Numbered(page) => Ok(page),
                        Page::Cursor(_) => Err(style_changed()),
                    }
                };
                page_number::walk(client.config().max_concurrency, client.meter(), first, fetch).await?
            }
        };
        Ok(Listing { version: walk.mark.lock().version(), ..listing })
    }

    /// Reads a list, as the route that describes a key is not in every version.
    async fn check(&self, client: &Client) -> Result<String, Fault> {
        let route = self.first_guess(&endpoints::vehicles());
        let request = Request::get(address(&client.config().base_url, &route.path, &[]), &self.headers);
        match client.fetch(request, |reply| accept(reply).and_then(|()| open_page(reply, 1).map(drop))).await {
            Ok(()) => Ok("key accepted".to_owned()),
            Err(fault) if fault.cause == Cause::Forbidden => {
                Ok("key accepted, but it may not read vehicles".to_owned())
            }
            Err(fault) => Err(fault),
        }
    }
}

impl Fleetio {
    fn first_guess(&self, endpoint: &Endpoint) -> Route {
        let path = if self.version == ApiVersion::V20250505 { &*endpoint.name } else { &endpoint.path };
        let style = match (self.version, &*endpoint.name) {
            (ApiVersion::V20230301, _) | (ApiVersion::V20240101, "meter_entries") => Style::Numbered,
            _ => Style::Cursor,
        };
        Route { path: path.to_owned(), style }
    }
}

/// One traversal.
struct Walk<'a> {
    fleetio: &'a Fleetio,
    client: &'a Client,
    sink: &'a Sink,
    since: Option<String>,
    mark: Mutex<Watermark>,
}

impl Walk<'_> {
    /// Finds the path and the style, and sends the first page's rows on.
    async fn first_page(&self, endpoint: &Endpoint) -> Result<(Route, Page), Fault> {
        let learnt = self.fleetio.routes.lock().get(&endpoint.name).cloned();
        let mut route = learnt.unwrap_or_else(|| self.fleetio.first_guess(endpoint));
        let mut may_switch_style = true;
        loop {
            let position = (route.style == Style::Numbered).then(|| ("page", "1".to_owned()));
            let fetched = self.page(&route, position).await;
            let is_other_style = match &fetched {
                Ok((page, _)) => matches!(page, Page::Cursor(_)) != (route.style == Style::Cursor),
                // A list may refuse the other style's parameters.
                Err(fault) => fault.cause == Cause::Rejected && self.since.is_none(),
            };
            match fetched {
                _ if is_other_style && may_switch_style => {
                    may_switch_style = false;
                    route.style = if route.style == Style::Cursor { Style::Numbered } else { Style::Cursor };
                }
                Ok(_) if is_other_style => return Err(style_changed()),
                Ok((page, rows)) => {
                    self.fleetio.routes.lock().insert(endpoint.name.clone(), route.clone());
                    self.sink.send(rows).await?;
                    return Ok((route, page));
                }
                // Older versions have only the v1 twins of some v2 lists.
                Err(fault) if fault.cause == Cause::NotFound && route.path.starts_with("v2/") => {
                    route = Route { path: route.path.replacen("v2", "v1", 1), style: Style::Numbered };
                }
                Err(fault) if fault.cause == Cause::NotFound => {
                    let fault = fault.into_cause(Cause::NotOffered);
                    return Err(fault.map_detail(|detail| format!("this api_version has no such list: {detail}")));
                }
                // Not every list can filter on updated_at.
                Err(fault) if fault.cause == Cause::Rejected && self.since.is_some() => {
                    return Err(fault.into_cause(Cause::QueryRejected));
                }
                Err(fault) => return Err(fault),
            }
        }
    }

    async fn later_page(&self, route: &Route, position: (&'static str, String)) -> Result<Page, Fault> {
        let (page, rows) = self.page(route, Some(position)).await?;
        self.sink.send(rows).await?;
        Ok(page)
    }

    async fn page(&self, route: &Route, position: Option<(&'static str, String)>) -> Result<(Page, Rows), Fault> {
        let number = position.as_ref().filter(|(name, _)| *name == "page").and_then(|(_, n)| n.parse().ok());
        let (mut params, filter) = match route.style {
            Style::Cursor => (vec![("per_page", PAGE_SIZE.to_owned())], "filter[updated_at][gte]"),
            // In the order of ids, an edit moves no row and a new row comes last.
            Style::Numbered => {
                (vec![("per", PAGE_SIZE.to_owned()), ("q[s]", "id asc".to_owned())], "q[updated_at_gteq]")
            }
        };
        params.extend(self.since.clone().map(|since| (filter, since)));
        params.extend(position);
        let url = address(&self.client.config().base_url, &route.path, &params);
        let fetched = self.client.fetch(Request::get(url, &self.fleetio.headers), |reply| {
            accept(reply)?;
            let (page, records) = open_page(reply, number.unwrap_or(1))?;
            let (mut rows, mut mark) = (self.sink.rows(), self.mark.lock());
            mark.see_server_time(reply.header("date").unwrap_or_default());
            for raw in records {
                let record = Record::parse(raw)?;
                mark.see(&record.text("updated_at").unwrap_or_default());
                rows.push(record)?;
            }
            Ok((page, rows))
        });
        fetched.await
    }
}

/// Error bodies may be empty or plain text, so only the status counts.
fn accept(reply: &Reply) -> Result<(), Fault> {
    reply.require_success().map_err(|fault| match fault.cause {
        Cause::Token(_) => fault
            .map_detail(|detail| format!("the API key or the account token is invalid: {detail}"))
            .advise("Create an API key in Fleetio under Settings, Manage API Keys, and set token and account_token"),
        Cause::Forbidden => fault.map_detail(|detail| format!("the key's user may not read this list: {detail}")),
        _ => fault,
    })
}

fn open_page(reply: &Reply, asked: u64) -> Result<(Page, Vec<&RawValue>), Fault> {
    if !reply.is_array() {
        let CursorEnvelope { records, next_cursor, per_page } = reply.json()?;
        let records = records.or(per_page.map(|_| Vec::new())).ok_or_else(|| Fault::not_a_page("it has no records"))?;
        return Ok((Page::Cursor(cursor::Page { next: next_cursor, version: None }), records));
    }
    let header = |name| reply.header(name)?.parse::<u64>().ok();
    if header("x-pagination-current-page").is_some_and(|current| current != asked) {
        return Err(Fault::not_a_page("it has another page's number"));
    }
    let page_size = header("x-pagination-limit").or_else(|| header("x-paginationlimit"));
    let total_count = header("x-pagination-total-count");
    let total_pages = header("x-pagination-total-pages")
        .or_else(|| Some(total_count?.div_ceil(page_size.filter(|size| *size > 0)?)))
        .ok_or_else(|| Fault::not_a_page("it has no X-Pagination headers"))?;
    Ok((Page::Numbered(page_number::Page { total_pages, total_count, page_size }), reply.json()?))
}

fn style_changed() -> Fault {
    Fault::new(Cause::Refused, "the list mixes cursors and page numbers")
}
