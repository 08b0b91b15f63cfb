//! One traversal of a list, by cursor or by page number.

use super::Fleetio;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Reply, Request, address};
use crate::paging::{Listing, cursor, page_number};
use crate::plan::End;
use crate::source::watermark::Watermark;
use crate::source::{Endpoint, Sink, cannot_resume, read_bookmark};
use crate::table::{Record, Rows};
use chrono::{DateTime, Utc};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

const PAGE_SIZE: &str = "100";

#[derive(Clone, PartialEq)]
pub struct Route {
    pub path: String,
    pub style: Style,
}

#[derive(Clone, Copy, PartialEq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum Style {
    Cursor,
    Numbered,
}

pub enum Page {
    Cursor(cursor::Page),
    Numbered(page_number::Page),
}

impl Page {
    pub fn is_last(&self) -> bool {
        match self {
            Self::Cursor(page) => page.next.as_deref().is_none_or(str::is_empty),
            Self::Numbered(page) => page.total_pages <= 1,
        }
    }
}

#[derive(Deserialize)]
struct CursorEnvelope<'a> {
    #[serde(borrow)]
    records: Option<Vec<&'a RawValue>>,
    next_cursor: Option<String>,
    per_page: Option<&'a RawValue>,
}

pub struct Walk<'a> {
    fleetio: &'a Fleetio,
    client: &'a Client,
    sink: &'a Sink,
    since: Option<String>,
    mark: Mutex<Watermark>,
}

/// Cursors follow ids and not offsets, so no change can hide another record, however long the pause.
#[derive(Serialize, Deserialize)]
struct Bookmark {
    path: String,
    next: Option<String>,
    /// It keeps the time of the first page.
    mark: Watermark,
}

impl<'a> Walk<'a> {
    pub fn new(fleetio: &'a Fleetio, client: &'a Client, sink: &'a Sink, previous: Option<DateTime<Utc>>) -> Self {
        Self {
            fleetio,
            client,
            sink,
            since: previous.map(Watermark::lower_bound),
            mark: Mutex::new(Watermark::new(previous)),
        }
    }

    pub async fn run(&self, endpoint: &Endpoint) -> Result<Listing, Fault> {
        let (route, first) = self.first_page(endpoint).await?;
        let route = &route;
        let listing = match first {
            Page::Cursor(first) => self.follow_cursors(route, first).await?,
            Page::Numbered(first) => {
                let fetch = |number: u64| async move {
                    match self.later_page(route, ("page", number.to_string())).await? {
                        Page::Numbered(page) => Ok(page),
                        Page::Cursor(_) => Err(style_changed()),
                    }
                };
                let (workers, progress) = (self.client.config().max_concurrency, self.client.progress());
                let listing = page_number::walk(workers, progress, first, fetch).await?;
                let is_short = listing.end == End::Unproven && first.total_count > Some(self.sink.received().rows);
                Listing { end: if is_short { End::Short } else { listing.end }, ..listing }
            }
        };
        Ok(Listing { version: Some(self.fleetio.checkpoint(endpoint, route, self.mark.lock().version())), ..listing })
    }

    /// Fleetio does not say how long a cursor lasts, or what it answers to an old one.
    pub async fn resume(&self, endpoint: &Endpoint, bookmarks: &[String]) -> Result<Listing, Fault> {
        let Bookmark { path, next, mark } = read_bookmark(bookmarks.last().map_or("", String::as_str))?;
        *self.mark.lock() = mark;
        let (route, mut pages) = (&Route { path, style: Style::Cursor }, bookmarks.len() as u64);
        if let Some(cursor) = next.filter(|cursor| !cursor.is_empty()) {
            let (page, rows) =
                self.page(route, Some(("start_cursor", cursor))).await.map_err(|fault| match fault.cause {
                    Cause::Rejected | Cause::NotFound | Cause::PageMissing => fault.into_cause(Cause::TraversalExpired),
                    _ => fault,
                })?;
            let is_empty = rows.count() == 0;
            self.send(route, &page, rows).await?;
            match page {
                // An empty last page would pass for the end of the list.
                Page::Cursor(first) if !is_empty => pages += self.follow_cursors(route, first).await?.pages,
                _ => return Err(cannot_resume("the cursor no longer leads to records")),
            }
        }
        Ok(Listing {
            version: Some(self.fleetio.checkpoint(endpoint, route, self.mark.lock().version())),
            end: End::Stable,
            pages,
        })
    }

    async fn follow_cursors(&self, route: &Route, first: cursor::Page) -> Result<Listing, Fault> {
        let fetch = |cursor| async move {
            match self.later_page(route, ("start_cursor", cursor)).await? {
                Page::Cursor(page) => Ok(page),
                Page::Numbered(_) => Err(style_changed()),
            }
        };
        Ok(Listing { end: End::Stable, ..cursor::walk(first, fetch).await? })
    }

    async fn send(&self, route: &Route, page: &Page, rows: Rows) -> Result<(), Fault> {
        let bookmark = match page {
            Page::Cursor(page) if self.since.is_none() => {
                Some(Bookmark { path: route.path.clone(), next: page.next.clone(), mark: self.mark.lock().clone() })
            }
            _ => None,
        };
        self.sink.send_with(rows, bookmark).await
    }

    /// Finds the path and the style, and sends the first page's rows on.
    pub async fn first_page(&self, endpoint: &Endpoint) -> Result<(Route, Page), Fault> {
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
                    self.send(&route, &page, rows).await?;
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

    pub async fn later_page(&self, route: &Route, position: (&'static str, String)) -> Result<Page, Fault> {
        let (page, rows) = self.page(route, Some(position)).await?;
        self.send(route, &page, rows).await?;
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
        let is_promised = position.is_some() && number != Some(1);
        params.extend(position);
        let url = address(&self.client.config().base_url, &route.path, &params);
        let fetched = self.client.fetch(Request { is_promised, ..Request::get(url, &self.fleetio.headers) }, |reply| {
            accept(reply)?;
            let (page, records) = open_page(reply, number.unwrap_or(1))?;
            let (mut rows, mut mark) = (self.sink.rows(), self.mark.lock());
            mark.see_page(reply.header("date").unwrap_or_default(), records.len());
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
pub fn accept(reply: &Reply) -> Result<(), Fault> {
    reply.require_success().map_err(|fault| match fault.cause {
        Cause::Token(_) => fault
            .map_detail(|detail| format!("the API key or the account token is invalid: {detail}"))
            .advise("Create an API key in Fleetio under Settings, Manage API Keys, and set token and account_token"),
        Cause::Forbidden => fault.map_detail(|detail| format!("the key's user may not read this list: {detail}")),
        _ => fault,
    })
}

pub fn open_page(reply: &Reply, asked: u64) -> Result<(Page, Vec<&RawValue>), Fault> {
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
