//! The requests to Apple Business. A listing is read by following its next links, and a single
//! device is looked up by its id.

use super::endpoints::{DEVICES_PATH, PARENT, serial_number};
use crate::fault::{Cause, Fault, Remedy};
use crate::http::{Client, Expect, Reply, Request, TokenCache, build_url, percent_encode};
use crate::paging::chained::{self, ChainStart, ChainedPage, NextPage, PositionOrder};
use crate::paging::{Page, links};
use crate::plan::{Existence, Traversal};
use crate::source::Sink;
use crate::table::{Record, Rows};
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use url::Url;

const PAGE_SIZE: &str = "1000";
/// A traversal reports this many of its records' keys, so that lookups can be tested with them.
const MAX_SAMPLE_KEYS: usize = 2;
/// These fields are not stored, because they only repeat the record's address or a column.
const OMITTED_FIELDS: [&str; 4] = ["type", "links", "relationships", "attributes.serialNumber"];

/// The client for Apple Business and Apple School Manager.
pub struct AppleBusiness {
    pub access_token: TokenCache,
}

#[derive(Deserialize)]
struct BusinessEnvelope<T> {
    data: T,
    #[serde(default)]
    links: Value,
    #[serde(default)]
    meta: Value,
}

fn first_page_url(client: &Client, path: &str) -> Url {
    let query = [("limit", PAGE_SIZE.to_owned())];
    build_url(&client.config().base_url, path, &query)
}

/// Encodes an id as one segment of a path. Returns `None` for an id that would change the path.
pub fn path_segment(id: &str) -> Option<String> {
    match id {
        "" | "." | ".." => None,
        _ => Some(percent_encode(id)),
    }
}

impl AppleBusiness {
    /// Sends every page of the listing at `path` to `sink`. `parent` is the parent's key if the
    /// listing has a parent, and is otherwise empty. A 404 for the first page becomes
    /// `NoSuchRecord`. The traversal's samples are the serial numbers of the first records.
    pub async fn traverse(
        &self,
        client: &Client,
        path: &str,
        parent: &str,
        sink: &Sink,
    ) -> Result<Traversal, Fault> {
        let first_url = &first_page_url(client, path);
        let samples = &Mutex::new(Vec::new());
        let read = |reply: &Reply| read_page(reply, first_url, parent, sink, &mut samples.lock());

        let first = self
            .get(client, first_url.clone(), Expect::Anything, read)
            .await
            .map_err(|fault| match fault.cause {
                Cause::NotFound => fault.with_cause(Cause::NoSuchRecord),
                _ => fault,
            })?;

        let fetch = |link: String, expect| async move {
            let url = links::resolve_under_base(&client.config().base_url, &link)?;
            let fetched = self.get(client, url, expect, read).await;
            fetched.map_err(|fault| match (expect, fault.rejection_status()) {
                // For a page that Apple has promised, these statuses mean that its cursor expired.
                (Expect::Promised, Some(400 | 410)) => fault.with_cause(Cause::TraversalExpired),
                _ => fault,
            })
        };
        let traversal = chained::traverse(
            PositionOrder::Unknown,
            &sink.context,
            ChainStart::FirstPage(first),
            fetch,
            |rows, _| sink.send(rows),
        )
        .await?;

        Ok(Traversal {
            samples: samples.lock().clone(),
            ..traversal
        })
    }

    /// Looks up whether the organisation still owns a device. A device that has been released
    /// counts as gone, although Apple may still return it.
    pub async fn look_up_device(
        &self,
        client: &Client,
        serial_number: &str,
    ) -> Result<Existence, Fault> {
        let Some(id) = path_segment(serial_number) else {
            return Ok(Existence::Unknown);
        };

        let url = build_url(
            &client.config().base_url,
            &format!("{DEVICES_PATH}/{id}"),
            &[],
        );
        let read = |reply: &Reply| {
            let envelope: BusinessEnvelope<&RawValue> = reply.object()?;
            if is_released(&Record::parse(envelope.data)?) {
                Ok(Existence::Gone)
            } else {
                Ok(Existence::Present)
            }
        };
        let leaves_question_open =
            |fault: &Fault| fault.remedy() == Remedy::StopEndpoint && fault.cause != Cause::GaveUp;

        match self.get(client, url, Expect::Anything, read).await {
            Err(fault) if fault.cause == Cause::NotFound => Ok(Existence::Gone),
            Err(fault) if leaves_question_open(&fault) => Ok(Existence::Unknown),
            other => other,
        }
    }

    /// Sends a GET with the access token, and parses a successful reply with `read`.
    pub async fn get<T: Send>(
        &self,
        client: &Client,
        url: Url,
        expect: Expect,
        read: impl Fn(&Reply) -> Result<T, Fault> + Send + Sync,
    ) -> Result<T, Fault> {
        let request = Request {
            expect,
            ..Request::get(url, &HeaderMap::new())
        };
        let read_if_successful = |reply: &Reply| {
            reply.require_success().map_err(advise_on_access)?;
            read(reply)
        };
        self.access_token
            .fetch(client, request, read_if_successful)
            .await
    }
}

/// Adds advice to a fault that means that Apple denied access.
fn advise_on_access(fault: Fault) -> Fault {
    match fault.cause {
        Cause::Token(_) | Cause::Forbidden => fault.advise(
            "Check that the API account may manage devices. If base_url is set, check that it is \
             the address of the service that client_id belongs to",
        ),
        _ => fault,
    }
}

/// Parses one page of a listing, and adds serial numbers to `samples` until there are enough.
fn read_page(
    reply: &Reply,
    first_url: &Url,
    parent: &str,
    sink: &Sink,
    samples: &mut Vec<Vec<String>>,
) -> Result<ChainedPage<Rows>, Fault> {
    let BusinessEnvelope::<Vec<&RawValue>> { data, links, meta } = reply.object()?;

    let mut rows = sink.new_rows();
    for raw in data {
        let mut record = Record::parse(raw)?.with_context(PARENT, parent);
        if samples.len() < MAX_SAMPLE_KEYS {
            samples.extend(serial_number(&record).map(|serial| vec![serial]));
        }
        for field in OMITTED_FIELDS {
            record.omit(field);
        }
        rows.push(record)?;
    }

    let next_page = if let Some(link) = non_empty_text(&links["next"]) {
        NextPage::To(link)
    } else if let Some(cursor) = non_empty_text(&meta["paging"]["nextCursor"]) {
        NextPage::To(crate::http::with_query(first_url.clone(), &[("cursor", cursor)]).into())
    } else {
        NextPage::Missing
    };
    let page = Page {
        total: meta["paging"]["total"].as_u64(),
        ..Page::from_rows(rows)
    };
    Ok((page, next_page))
}

fn non_empty_text(value: &Value) -> Option<String> {
    let text = value.as_str().filter(|text| !text.is_empty())?;
    Some(text.to_owned())
}

/// Returns whether the organisation has released the device. A released device is no longer in the
/// listing, but a lookup by its id may still return it.
fn is_released(device: &Record<'_>) -> bool {
    let has_release_time = device
        .text("attributes.releasedFromOrgDateTime")
        .is_some_and(|time| !time.is_empty());
    let has_unknown_status = device
        .text("attributes.status")
        .is_some_and(|status| status == "DEVICE_ASSIGNMENT_UNKNOWN");
    has_release_time || has_unknown_status
}
