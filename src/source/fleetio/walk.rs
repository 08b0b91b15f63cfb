//! One traversal of a list, by cursor or by page number.

use super::Fleetio;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, Reply, Request, address};
use crate::paging::chained::{self, Begin, Onward, Order};
use crate::paging::numbered::open::{self, Numbering};
use crate::paging::{self, Listing};
use crate::source::watermark::Watermark;
use crate::source::{Endpoint, Sink, read_bookmark};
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

/// What a reply says of the rest of the list.
pub enum Page {
    Cursor(Onward),
    Numbered {
        total_pages: u64,
        total_count: Option<u64>,
    },
}

impl Page {
    /// Of a first page.
    pub fn is_last(&self) -> bool {
        match self {
            Self::Cursor(onward) => !matches!(onward, Onward::To(_)),
            Self::Numbered { total_pages, .. } => *total_pages <= 1,
        }
    }
}

#[derive(Deserialize)]
struct CursorEnvelope<'a> {
    #[serde(borrow)]
    records: Option<Vec<&'a RawValue>>,
    /// Null on the last page, which is not the same as missing.
    #[serde(default, deserialize_with = "present")]
    next_cursor: Option<Option<String>>,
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
    chain: chained::Bookmark,
    /// It keeps the time of the first page.
    mark: Watermark,
}

impl<'a> Walk<'a> {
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
            since: previous.map(Watermark::lower_bound),
            mark: Mutex::new(Watermark::new(previous)),
        }
    }

    pub async fn run(&self, endpoint: &Endpoint) -> Result<Listing, Fault> {
        let (route, first) = self.first_page(endpoint).await?;
        let listing = match route.style {
            Style::Cursor => {
                self.follow_cursors(&route, Begin::With(chained_answer(first)?))
                    .await?
            }
            Style::Numbered => self.follow_numbers(&route, first).await?,
        };
        Ok(self.with_checkpoint(endpoint, &route, listing))
    }

    pub async fn resume(
        &self,
        endpoint: &Endpoint,
        bookmarks: &[String],
    ) -> Result<Listing, Fault> {
        let (mut route, mut chain) = (
            Route {
                path: String::new(),
                style: Style::Cursor,
            },
            Vec::new(),
        );
        for bookmark in bookmarks {
            let bookmark: Bookmark = read_bookmark(bookmark)?;
            (route.path, *self.mark.lock()) = (bookmark.path, bookmark.mark);
            chain.push(bookmark.chain);
        }
        let listing = self.follow_cursors(&route, Begin::After(chain)).await?;
        Ok(self.with_checkpoint(endpoint, &route, listing))
    }

    async fn follow_cursors(&self, route: &Route, begin: Begin<Rows>) -> Result<Listing, Fault> {
        let fetch = |cursor, expect| async move {
            chained_answer(
                self.page(route, Some(("start_cursor", cursor)), expect)
                    .await?,
            )
        };
        let keep = |rows, chain| {
            let bookmark = Bookmark {
                path: route.path.clone(),
                chain,
                mark: self.mark.lock().clone(),
            };
            self.sink
                .send_with(rows, self.since.is_none().then_some(bookmark))
        };
        chained::walk((Order::Keyset, &self.sink.earlier), begin, fetch, keep).await
    }

    async fn follow_numbers(&self, route: &Route, first: (Page, Rows)) -> Result<Listing, Fault> {
        let answer = |index: u64, (page, rows): (Page, Rows)| {
            let Page::Numbered {
                total_pages,
                total_count,
            } = page
            else {
                return Err(style_changed());
            };
            // The headers are documented, so they are doubted only where rows could go, or at a round count.
            let is_believed = self.sink.earlier.reach.places == 0
                && total_count.is_none_or(|count| count == 0 || count % 1000 != 0);
            let more = Some(index + 1 < total_pages).filter(|more| *more || is_believed);
            Ok((
                paging::Page {
                    total: total_count,
                    ..paging::Page::of(rows)
                },
                more,
            ))
        };
        let fetch = |index: u64, expect| async move {
            answer(
                index,
                self.page(route, Some(("page", (index + 1).to_string())), expect)
                    .await?,
            )
        };
        let pool = (
            self.client.config().max_concurrency,
            &**self.client.progress(),
        );
        open::walk(
            (Numbering::Pages, &self.sink.earlier),
            pool,
            answer(0, first)?,
            fetch,
            |rows| self.sink.send(rows),
        )
        .await
    }

    fn with_checkpoint(&self, endpoint: &Endpoint, route: &Route, listing: Listing) -> Listing {
        Listing {
            version: Some(
                self.fleetio
                    .checkpoint(endpoint, route, self.mark.lock().version()),
            ),
            ..listing
        }
    }

    /// Finds the path and the style.
    pub async fn first_page(&self, endpoint: &Endpoint) -> Result<(Route, (Page, Rows)), Fault> {
        let learnt = self.fleetio.routes.lock().get(&endpoint.name).cloned();
        let mut route = learnt.unwrap_or_else(|| self.fleetio.first_guess(endpoint));
        let mut may_switch_style = true;
        loop {
            let position = (route.style == Style::Numbered).then(|| ("page", "1".to_owned()));
            let fetched = self.page(&route, position, Expect::Anything).await;
            let is_other_style = match &fetched {
                Ok((page, _)) => matches!(page, Page::Cursor(_)) != (route.style == Style::Cursor),
                // A list may refuse the other style's parameters.
                Err(fault) => fault.cause == Cause::Rejected && self.since.is_none(),
            };
            match fetched {
                _ if is_other_style && may_switch_style => {
                    may_switch_style = false;
                    route.style = if route.style == Style::Cursor {
                        Style::Numbered
                    } else {
                        Style::Cursor
                    };
                }
                Ok(_) if is_other_style => return Err(style_changed()),
                Ok(first) => {
                    self.fleetio
                        .routes
                        .lock()
                        .insert(endpoint.name.clone(), route.clone());
                    return Ok((route, first));
                }
                // Older versions have only the v1 twins of some v2 lists.
                Err(fault) if fault.cause == Cause::NotFound && route.path.starts_with("v2/") => {
                    route = Route {
                        path: route.path.replacen("v2", "v1", 1),
                        style: Style::Numbered,
                    };
                }
                Err(fault) if fault.cause == Cause::NotFound => {
                    let fault = fault.into_cause(Cause::NotOffered);
                    return Err(fault.map_detail(|detail| {
                        format!("this api_version has no such list: {detail}")
                    }));
                }
                // Not every list can filter on updated_at.
                Err(fault) if fault.cause == Cause::Rejected && self.since.is_some() => {
                    return Err(fault.into_cause(Cause::QueryRejected));
                }
                Err(fault) => return Err(fault),
            }
        }
    }

    pub async fn page(
        &self,
        route: &Route,
        position: Option<(&'static str, String)>,
        expect: Expect,
    ) -> Result<(Page, Rows), Fault> {
        let number = position
            .as_ref()
            .filter(|(name, _)| *name == "page")
            .and_then(|(_, n)| n.parse().ok());
        let (mut params, filter) = match route.style {
            Style::Cursor => (
                vec![("per_page", PAGE_SIZE.to_owned())],
                "filter[updated_at][gte]",
            ),
            // In the order of ids, an edit moves no row and a new row comes last.
            Style::Numbered => (
                vec![("per", PAGE_SIZE.to_owned()), ("q[s]", "id asc".to_owned())],
                "q[updated_at_gteq]",
            ),
        };
        params.extend(self.since.clone().map(|since| (filter, since)));
        params.extend(position);
        let url = address(&self.client.config().base_url, &route.path, &params);
        let fetched = self.client.fetch(
            Request {
                expect,
                ..Request::get(url, &self.fleetio.headers)
            },
            |reply| {
                accept(reply)?;
                let (page, records) =
                    open_page(reply, number.filter(|_| expect != Expect::PerhapsPastEnd))?;
                let (mut rows, mut mark) = (self.sink.rows(), self.mark.lock());
                mark.see_page(reply.header("date").unwrap_or_default(), records.len());
                for raw in records {
                    let record = Record::parse(raw)?;
                    mark.see(&record.text("updated_at").unwrap_or_default());
                    rows.push(record)?;
                }
                Ok((page, rows))
            },
        );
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

/// Past the end, a list may answer with its last page, so there the number that was `asked` is left out.
pub fn open_page(reply: &Reply, asked: Option<u64>) -> Result<(Page, Vec<&RawValue>), Fault> {
    if !reply.is_array() {
        let CursorEnvelope {
            records,
            next_cursor,
            per_page,
        } = reply.json()?;
        let records = records
            .or(per_page.map(|_| Vec::new()))
            .ok_or_else(|| Fault::not_a_page("it has no records"))?;
        let onward = |next: Option<String>| {
            next.filter(|next| !next.is_empty())
                .map_or(Onward::End, Onward::To)
        };
        return Ok((
            Page::Cursor(next_cursor.map_or(Onward::Missing, onward)),
            records,
        ));
    }
    let header = |name| reply.header(name)?.parse::<u64>().ok();
    if header("x-pagination-current-page")
        .zip(asked)
        .is_some_and(|(current, asked)| current != asked)
    {
        return Err(Fault::not_a_page("it has another page's number"));
    }
    let page_size = header("x-pagination-limit").or_else(|| header("x-paginationlimit"));
    let total_count = header("x-pagination-total-count");
    let total_pages = header("x-pagination-total-pages")
        .or_else(|| Some(total_count?.div_ceil(page_size.filter(|size| *size > 0)?)))
        .ok_or_else(|| Fault::not_a_page("it has no X-Pagination headers"))?;
    Ok((
        Page::Numbered {
            total_pages,
            total_count,
        },
        reply.json()?,
    ))
}

fn chained_answer((page, rows): (Page, Rows)) -> Result<chained::Answer<Rows>, Fault> {
    let Page::Cursor(onward) = page else {
        return Err(style_changed());
    };
    Ok((paging::Page::of(rows), onward))
}

fn present<'de, D: serde::Deserializer<'de>>(field: D) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(field).map(Some)
}

fn style_changed() -> Fault {
    Fault::new(Cause::Refused, "the list mixes cursors and page numbers")
}
