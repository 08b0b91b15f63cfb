//! The pager for Fleetio. It does one traversal of a list, by cursor or by page number.

use super::Fleetio;
use super::envelope::{FleetioPaging, parse_page, require_success};
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, Reply, Request, build_url};
use crate::paging::chained::{self, ChainStart, PositionOrder};
use crate::paging::numbered::unversioned::{self, Numbering};
use crate::paging::{self};
use crate::plan::Traversal;
use crate::source::watermark::TimeWatermark;
use crate::source::{Endpoint, Sink, read_bookmark};
use crate::table::{Record, Rows};
use chrono::{DateTime, Utc};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

const PAGE_SIZE: &str = "100";

/// Where a list is, and how it is paged.
#[derive(Clone, PartialEq)]
pub struct Route {
    pub path: String,
    pub style: RouteStyle,
}

/// The names of these variants are stored in checkpoints, so they must stay.
#[derive(Clone, Copy, PartialEq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum RouteStyle {
    Cursor,
    Numbered,
}

/// Says which page to request.
pub enum PagePosition {
    Cursor(String),
    /// Fleetio numbers its pages from 1.
    Number(u64),
}

pub struct FleetioPage {
    pub pagination: FleetioPaging,
    pub rows: Rows,
}

pub struct FleetioPager<'a> {
    fleetio: &'a Fleetio,
    client: &'a Client,
    sink: &'a Sink,
    /// The lower bound of a delta, as it is sent to Fleetio. A full traversal has none.
    since: Option<String>,
    watermark: Mutex<TimeWatermark>,
}

/// What a later run needs in order to resume a traversal by cursor. Cursors follow ids and not
/// offsets, so no change can hide another record, however long the pause is.
///
/// A bookmark is stored as JSON with each staged page, so the names of its fields must stay.
#[derive(Serialize, Deserialize)]
struct FleetioBookmark {
    path: String,
    chain: chained::Bookmark,
    /// The watermark is stored too, because it has the time at which the traversal started.
    #[serde(rename = "mark")]
    watermark: TimeWatermark,
}

impl<'a> FleetioPager<'a> {
    /// Returns a pager for a delta from the `previous` watermark, or else for the whole list.
    pub fn new(
        fleetio: &'a Fleetio,
        client: &'a Client,
        sink: &'a Sink,
        previous: Option<DateTime<Utc>>,
    ) -> Self {
        Self {
            fleetio,
            client,
            sink,
            since: previous.map(TimeWatermark::lower_bound),
            watermark: Mutex::new(TimeWatermark::new(previous)),
        }
    }

    /// Reads the list from its first page, and sends the rows to the sink.
    pub async fn run(&self, endpoint: &Endpoint) -> Result<Traversal, Fault> {
        let (route, first) = self.first_page(endpoint).await?;
        let traversal = match route.style {
            RouteStyle::Cursor => {
                self.follow_cursors(&route, ChainStart::FirstPage(into_shared_page(first)?))
                    .await?
            }
            RouteStyle::Numbered => self.follow_numbers(&route, first).await?,
        };
        Ok(self.with_checkpoint(endpoint, &route, traversal))
    }

    /// Continues a traversal after the pages that an earlier run staged. There is one bookmark for
    /// each of those pages.
    pub async fn resume(
        &self,
        endpoint: &Endpoint,
        bookmarks: &[String],
    ) -> Result<Traversal, Fault> {
        let mut route = Route {
            path: String::new(),
            style: RouteStyle::Cursor,
        };
        let mut chain = Vec::new();
        for bookmark in bookmarks {
            let bookmark: FleetioBookmark = read_bookmark(bookmark)?;
            route.path = bookmark.path;
            *self.watermark.lock() = bookmark.watermark;
            chain.push(bookmark.chain);
        }
        let traversal = self
            .follow_cursors(&route, ChainStart::Resume(chain))
            .await?;
        Ok(self.with_checkpoint(endpoint, &route, traversal))
    }

    async fn follow_cursors(
        &self,
        route: &Route,
        begin: ChainStart<Rows>,
    ) -> Result<Traversal, Fault> {
        let fetch = |cursor, expect| async move {
            let position = PagePosition::Cursor(cursor);
            into_shared_page(self.page(route, Some(position), expect).await?)
        };
        let keep = |rows, chain| {
            let bookmark = FleetioBookmark {
                path: route.path.clone(),
                chain,
                watermark: self.watermark.lock().clone(),
            };
            let may_resume = self.since.is_none();
            self.sink
                .send_with_bookmark(rows, may_resume.then_some(bookmark))
        };
        chained::traverse(
            PositionOrder::Keyset,
            &self.sink.context,
            begin,
            fetch,
            keep,
        )
        .await
    }

    async fn follow_numbers(&self, route: &Route, first: FleetioPage) -> Result<Traversal, Fault> {
        let fetch = |index: u64, expect| async move {
            let position = PagePosition::Number(index + 1);
            let page = self.page(route, Some(position), expect).await?;
            self.numbered_answer(index, page)
        };
        unversioned::traverse(
            Numbering::Pages,
            &self.sink.context,
            self.client.config().max_concurrency,
            self.client.progress(),
            self.numbered_answer(0, first)?,
            fetch,
            |rows| self.sink.send(rows),
        )
        .await
    }

    /// Converts the page at `index`, which counts from 0, into the form that the shared pager
    /// takes.
    fn numbered_answer(
        &self,
        index: u64,
        page: FleetioPage,
    ) -> Result<unversioned::NumberedPage<Rows>, Fault> {
        let FleetioPaging::Numbered {
            total_pages,
            total_count,
        } = page.pagination
        else {
            return Err(mixed_styles_fault());
        };

        // The headers are documented, so the end that they state is doubted in only two cases:
        // mirrored rows could be removed, or the count is so round that it may be a cap.
        let could_remove_rows = self.sink.context.previous.places != 0;
        let may_be_capped = total_count.is_some_and(|count| count != 0 && count % 1000 == 0);
        let more = if index + 1 < total_pages {
            Some(true)
        } else if could_remove_rows || may_be_capped {
            None
        } else {
            Some(false)
        };

        let page = paging::Page {
            total: total_count,
            ..paging::Page::from_rows(page.rows)
        };
        Ok((page, more))
    }

    fn with_checkpoint(
        &self,
        endpoint: &Endpoint,
        route: &Route,
        traversal: Traversal,
    ) -> Traversal {
        let watermark = self.watermark.lock().version();
        Traversal {
            version: Some(self.fleetio.checkpoint(endpoint, route, watermark)),
            ..traversal
        }
    }

    /// Fetches the first page, and returns it with the route that worked. If the expected route is
    /// wrong, this tries the other paging style once, and the `v1` path in place of a `v2` path.
    pub async fn first_page(&self, endpoint: &Endpoint) -> Result<(Route, FleetioPage), Fault> {
        let learnt = self.fleetio.routes.lock().get(&endpoint.name).cloned();
        let mut route = learnt.unwrap_or_else(|| self.fleetio.expected_route(endpoint));
        let mut may_switch_style = true;
        loop {
            let position = match route.style {
                RouteStyle::Cursor => None,
                RouteStyle::Numbered => Some(PagePosition::Number(1)),
            };
            let fetched = self.page(&route, position, Expect::Anything).await;

            let is_other_style = match &fetched {
                Ok(page) => {
                    let has_cursor = matches!(page.pagination, FleetioPaging::Cursor(_));
                    has_cursor != (route.style == RouteStyle::Cursor)
                }
                // A list may reject the parameters of the style that it does not use.
                Err(fault) => fault.cause == Cause::Rejected && self.since.is_none(),
            };
            if is_other_style && may_switch_style {
                may_switch_style = false;
                route.style = match route.style {
                    RouteStyle::Cursor => RouteStyle::Numbered,
                    RouteStyle::Numbered => RouteStyle::Cursor,
                };
                continue;
            }

            match fetched {
                Ok(_) if is_other_style => return Err(mixed_styles_fault()),
                Ok(first) => {
                    self.fleetio
                        .routes
                        .lock()
                        .insert(endpoint.name.clone(), route.clone());
                    return Ok((route, first));
                }
                // In older API versions, some lists exist only under `v1`.
                Err(fault) if fault.cause == Cause::NotFound && route.path.starts_with("v2/") => {
                    route = Route {
                        path: route.path.replacen("v2", "v1", 1),
                        style: RouteStyle::Numbered,
                    };
                }
                Err(fault) if fault.cause == Cause::NotFound => {
                    let fault = fault.with_cause(Cause::NotOffered);
                    return Err(fault.map_detail(|detail| {
                        format!("this api_version has no such list: {detail}")
                    }));
                }
                // Not every list can filter on updated_at.
                Err(fault) if fault.cause == Cause::Rejected && self.since.is_some() => {
                    return Err(fault.with_cause(Cause::QueryRejected));
                }
                Err(fault) => return Err(fault),
            }
        }
    }

    /// Fetches one page. The first page of a list that is paged by cursor has no `position`.
    pub async fn page(
        &self,
        route: &Route,
        position: Option<PagePosition>,
        expect: Expect,
    ) -> Result<FleetioPage, Fault> {
        // Past its end, a list may answer with its last page, so the number is not checked there.
        let expected_number = match position {
            Some(PagePosition::Number(number)) if expect != Expect::PerhapsPastEnd => Some(number),
            _ => None,
        };

        let query = self.query(route.style, position);
        let url = build_url(&self.client.config().base_url, &route.path, &query);
        let request = Request {
            expect,
            ..Request::get(url, &self.fleetio.headers)
        };
        self.client
            .fetch(request, |reply| self.read_reply(reply, expected_number))
            .await
    }

    fn query(
        &self,
        style: RouteStyle,
        position: Option<PagePosition>,
    ) -> Vec<(&'static str, String)> {
        let mut query = match style {
            RouteStyle::Cursor => vec![("per_page", PAGE_SIZE.to_owned())],
            // When a list is sorted by id, an edit moves no row, and a new row comes last.
            RouteStyle::Numbered => {
                vec![("per", PAGE_SIZE.to_owned()), ("q[s]", "id asc".to_owned())]
            }
        };

        if let Some(since) = &self.since {
            let filter = match style {
                RouteStyle::Cursor => "filter[updated_at][gte]",
                RouteStyle::Numbered => "q[updated_at_gteq]",
            };
            query.push((filter, since.clone()));
        }

        match position {
            Some(PagePosition::Cursor(cursor)) => query.push(("start_cursor", cursor)),
            Some(PagePosition::Number(number)) => query.push(("page", number.to_string())),
            None => {}
        }
        query
    }

    /// Turns a reply into rows, and moves the watermark.
    fn read_reply(
        &self,
        reply: &Reply,
        expected_number: Option<u64>,
    ) -> Result<FleetioPage, Fault> {
        require_success(reply)?;
        let (pagination, records) = parse_page(reply, expected_number)?;

        let mut rows = self.sink.new_rows();
        let mut watermark = self.watermark.lock();
        watermark.observe_page(reply.header("date").unwrap_or_default(), records.len());
        for raw in records {
            let record = Record::parse(raw)?;
            watermark.observe_timestamp(&record.text("updated_at").unwrap_or_default());
            rows.push(record)?;
        }
        Ok(FleetioPage { pagination, rows })
    }
}

/// Converts a page with a cursor into the form that the shared pager takes.
fn into_shared_page(page: FleetioPage) -> Result<chained::ChainedPage<Rows>, Fault> {
    let FleetioPaging::Cursor(next_page) = page.pagination else {
        return Err(mixed_styles_fault());
    };
    Ok((paging::Page::from_rows(page.rows), next_page))
}

fn mixed_styles_fault() -> Fault {
    Fault::new(
        Cause::UnusableReply,
        "the list mixes cursors and page numbers",
    )
}
