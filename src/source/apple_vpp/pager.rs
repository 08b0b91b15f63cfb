//! Requests the pages of Apple's v2 listings. Most listings have numbered pages, and the
//! subscriptions have cursors.

use super::AppleVpp;
use super::envelope::VppEnvelope;
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{Client, Expect, Reply, Request, build_url, with_query};
use crate::paging::Page;
use crate::paging::chained::{self, ChainStart, PositionOrder};
use crate::paging::numbered::versioned::{self, StagedPages};
use crate::plan::{Query, Traversal};
use crate::source::apple::as_query_fault;
use crate::source::{Endpoint, Sink, read_bookmark};
use crate::table::{Column, Rows};

/// The query parameters of a request.
pub type Params<'a> = Vec<(&'a str, String)>;

impl AppleVpp {
    /// Traverses a listing with numbered pages. `params` are the parameters that express `query`.
    pub(super) async fn list_by_index(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        query: &Query,
        params: &Params<'_>,
        sink: &Sink,
    ) -> Result<Traversal, Fault> {
        let bookmarks = match query {
            Query::Rest(bookmarks) => bookmarks.as_slice(),
            _ => &[],
        };
        let resumed: &StagedPages = &bookmarks
            .iter()
            .map(|bookmark| read_bookmark(bookmark))
            .collect::<Result<_, _>>()?;

        let fetch_and_send = |index: Option<u64>| async move {
            let read = |envelope: &VppEnvelope<'_>| matching_rows(envelope, endpoint, query, sink);
            let (page, rows) = self
                .indexed_page(client, endpoint, params, index, read)
                .await?;

            let index = index.unwrap_or(0);
            if !resumed.contains(index) {
                // Only a traversal of the whole listing can be resumed.
                let bookmark = if params.is_empty() {
                    page.bookmark(index)
                } else {
                    None
                };
                sink.send_with_bookmark(rows, bookmark).await?;
            }
            Ok(page)
        };
        versioned::traverse(
            client.config().max_concurrency,
            sink.limit,
            client.progress(),
            resumed,
            fetch_and_send,
        )
        .await
    }

    /// Traverses a listing in which each page has the cursor of the next page.
    pub(super) async fn list_by_cursor(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        sink: &Sink,
    ) -> Result<Traversal, Fault> {
        let fetch = |cursor, expect| self.cursor_page(client, endpoint, cursor, expect, sink);
        let first = fetch(None, Expect::Anything).await?;
        chained::traverse(
            PositionOrder::Unknown,
            &sink.context,
            ChainStart::FirstPage(first),
            |cursor, expect| fetch(Some(cursor), expect),
            |rows, _| sink.send(rows),
        )
        .await
    }

    /// Builds a GET with the token. It goes to the service config's address for `path`, if there is
    /// one, and otherwise to `path` below `base_url`.
    pub(super) fn request(
        &self,
        client: &Client,
        path: &str,
        params: &[(&str, String)],
    ) -> Request {
        let url = self
            .settings
            .address(path)
            .unwrap_or_else(|| build_url(&client.config().base_url, path, &[]));
        let expect = if params.iter().any(|(name, _)| *name == "pageIndex") {
            Expect::Promised
        } else {
            Expect::Anything
        };
        Request {
            expect,
            ..Request::get(with_query(url, params), &self.headers)
        }
    }

    /// Fetches one page of a numbered listing. Returns its paging fields, and what `read` makes of
    /// its envelope. `index` is `None` for the first request.
    pub(super) async fn indexed_page<T: Send>(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        params: &Params<'_>,
        index: Option<u64>,
        read: impl Fn(&VppEnvelope<'_>) -> Result<T, Fault> + Send + Sync,
    ) -> Result<(versioned::PageInfo, T), Fault> {
        let starts_query = index.is_none() && !params.is_empty();
        let mut params = params.clone();
        if let Some(index) = index {
            params.push(("pageIndex", index.to_string()));
        }
        let fetch = || {
            client.fetch(self.request(client, &endpoint.path, &params), |reply| {
                let envelope = VppEnvelope::open(reply, &self.identity)?;
                Ok((envelope.indexed_page(endpoint, index)?, read(&envelope)?))
            })
        };

        let tried_address = self.settings.address(&endpoint.path);
        let mut fetched = fetch().await;

        // If Apple has moved the endpoint, a fresh service config has its new address.
        let may_have_moved = fetched
            .as_ref()
            .is_err_and(|fault| matches!(fault.cause, Cause::NotFound | Cause::Moved));
        if may_have_moved {
            self.read_service_config(client).await;
            if self.settings.address(&endpoint.path) != tried_address {
                fetched = fetch().await;
            }
        }

        if starts_query {
            fetched.map_err(as_query_fault)
        } else {
            fetched
        }
    }

    /// Fetches one page of a listing with cursors. `cursor` is `None` for the first page.
    async fn cursor_page(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        cursor: Option<String>,
        expect: Expect,
        sink: &Sink,
    ) -> Result<chained::ChainedPage<Rows>, Fault> {
        let is_first_page = cursor.is_none();
        let params = cursor.map(|cursor| ("cursor", cursor));
        let request = Request {
            expect,
            ..self.request(client, &endpoint.path, params.as_slice())
        };

        let read = |reply: &Reply| {
            let envelope = match VppEnvelope::open(reply, &self.identity) {
                Err(fault) if is_first_page => return Err(as_not_offered(fault)),
                other => other?,
            };
            let (version, next_page) = envelope.cursor_page(endpoint)?;
            let rows = matching_rows(&envelope, endpoint, &Query::All, sink)?;
            let page = Page {
                version,
                ..Page::from_rows(rows)
            };
            Ok((page, next_page))
        };
        client.fetch(request, read).await
    }
}

/// Turns a page's records into rows, and leaves out any record that contradicts the query's filter.
/// Apple may match a filter loosely, and the extra records belong to another group or holder.
fn matching_rows(
    envelope: &VppEnvelope<'_>,
    endpoint: &Endpoint,
    query: &Query,
    sink: &Sink,
) -> Result<Rows, Fault> {
    let filter = filter_of(endpoint, query);
    let mut rows = sink.new_rows();
    for record in envelope.records(endpoint) {
        let record = record?;
        let matches_filter = filter.iter().all(|(column, value)| {
            let text = record.text(column.field());
            text.is_none_or(|text| text == *value)
        });
        if matches_filter {
            rows.push(record)?;
        }
    }
    Ok(rows)
}

/// Treats the rejection of an optional endpoint's first page as "not offered". Apple does not
/// document its answer to a location without subscriptions, or to a read-only token. A token that
/// is really invalid is still noticed, because the other endpoints fail too.
fn as_not_offered(fault: Fault) -> Fault {
    match fault.cause {
        Cause::NotFound
        | Cause::Forbidden
        | Cause::Rejected
        | Cause::Token(TokenFault::Invalid) => fault
            .with_cause(Cause::NotOffered)
            .map_detail(|detail| format!("not offered to this location: {detail}")),
        _ => fault,
    }
}

/// Returns the columns and values by which the query filters. Most queries have none.
pub(super) fn filter_of(endpoint: &Endpoint, query: &Query) -> Vec<(Column, String)> {
    if let Query::Matching(by, key) = query {
        endpoint.filter(*by, key)
    } else {
        Vec::new()
    }
}
