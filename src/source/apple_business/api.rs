//! Apple's requests and envelopes: a list by its next links, and one device by its id.

use super::endpoints::{DEVICES, PARENT, serial_number};
use crate::fault::{Cause, Fault, Remedy};
use crate::http::{Client, Expect, Reply, Request, TokenHolder, address, encode};
use crate::paging::chained::{self, Answer, Begin, Onward, Order};
use crate::paging::{Listing, Page, links};
use crate::plan::End;
use crate::source::Sink;
use crate::table::{Record, Rows};
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use url::Url;

const LIMIT: &str = "1000";
const SAMPLES: usize = 2;
/// They repeat the address, or a column.
const UNKEPT: [&str; 4] = ["type", "links", "relationships", "attributes.serialNumber"];

pub struct Api(pub TokenHolder);

#[derive(Deserialize)]
struct Envelope<T> {
    data: T,
    #[serde(default)]
    links: Value,
    #[serde(default)]
    meta: Value,
}

fn first_page(client: &Client, path: &str) -> Url {
    address(
        &client.config().base_url,
        path,
        &[("limit", LIMIT.to_owned())],
    )
}

/// `None` for an id that would change the path.
pub fn segment(id: &str) -> Option<String> {
    (!matches!(id, "" | "." | "..")).then(|| encode(id))
}

impl Api {
    /// A missing first page is `NoSuchRecord`. The samples are the first records' serial numbers.
    pub async fn walk(
        &self,
        client: &Client,
        path: &str,
        parent: &str,
        sink: &Sink,
    ) -> Result<Listing, Fault> {
        let (first_url, samples) = (&first_page(client, path), &Mutex::new(Vec::new()));
        let read = |reply: &Reply| read_page(reply, first_url, parent, sink, &mut samples.lock());
        let fetch = |link: String, expect| async move {
            let url = links::below(&client.config().base_url, &link)?;
            self.get(client, url, expect, read).await.map_err(|fault| {
                match (expect, fault.refusal()) {
                    (Expect::Promised, Some(400 | 410)) => {
                        fault.into_cause(Cause::TraversalExpired)
                    }
                    _ => fault,
                }
            })
        };
        let first = self
            .get(client, first_url.clone(), Expect::Anything, read)
            .await
            .map_err(|fault| match fault.cause {
                Cause::NotFound => fault.into_cause(Cause::NoSuchRecord),
                _ => fault,
            })?;
        let listing = chained::walk(
            (Order::Unknown, &sink.earlier),
            Begin::With(first),
            fetch,
            |rows, _| sink.send(rows),
        );
        let listing = listing.await?;
        Ok(Listing {
            samples: Some(samples.lock().clone()),
            ..listing
        })
    }

    /// `Stable` if the device has gone, `Unproven` if it has not, and `Refused` if Apple does not say.
    pub async fn ask_after(&self, client: &Client, serial_number: &str) -> Result<End, Fault> {
        let Some(id) = segment(serial_number) else {
            return Ok(End::Refused);
        };
        let url = address(&client.config().base_url, &format!("{DEVICES}/{id}"), &[]);
        let read = |reply: &Reply| {
            Ok(is_released(&Record::parse(
                reply.object::<Envelope<&RawValue>>()?.data,
            )?))
        };
        match self.get(client, url, Expect::Anything, read).await {
            Ok(true) => Ok(End::Stable),
            Ok(false) => Ok(End::Unproven),
            Err(fault) if fault.cause == Cause::NotFound => Ok(End::Stable),
            Err(fault)
                if fault.remedy() == Remedy::StopEndpoint && fault.cause != Cause::GaveUp =>
            {
                Ok(End::Refused)
            }
            Err(fault) => Err(fault),
        }
    }

    pub async fn get<T: Send>(
        &self,
        client: &Client,
        url: Url,
        expect: Expect,
        read: impl Fn(&Reply) -> Result<T, Fault> + Send + Sync,
    ) -> Result<T, Fault> {
        let accept = |reply: &Reply| {
            match reply.require_success() {
            Ok(()) => read(reply),
            Err(fault) if matches!(fault.cause, Cause::Token(_) | Cause::Forbidden) => Err(fault.advise(
                "Check that the API account may manage devices, and that any base_url is the service that client_id names",
            )),
            Err(fault) => Err(fault),
        }
        };
        self.0
            .fetch(
                client,
                Request {
                    expect,
                    ..Request::get(url, &HeaderMap::new())
                },
                accept,
            )
            .await
    }
}

fn read_page(
    reply: &Reply,
    first_url: &Url,
    parent: &str,
    sink: &Sink,
    samples: &mut Vec<Vec<String>>,
) -> Result<Answer<Rows>, Fault> {
    let Envelope::<Vec<&RawValue>> { data, links, meta } = reply.object()?;
    let mut rows = sink.rows();
    for raw in data {
        let mut record = Record::parse(raw)?.with(PARENT, parent);
        if samples.len() < SAMPLES {
            samples.extend(serial_number(&record).map(|serial| vec![serial]));
        }
        UNKEPT.into_iter().for_each(|field| record.omit(field));
        rows.push(record)?;
    }
    let text = |value: &Value| {
        value
            .as_str()
            .filter(|text| !text.is_empty())
            .map(str::to_owned)
    };
    let by_cursor =
        |cursor| crate::http::with_query(first_url.clone(), &[("cursor", cursor)]).into();
    let next = text(&links["next"]).or_else(|| text(&meta["paging"]["nextCursor"]).map(by_cursor));
    Ok((
        Page {
            total: meta["paging"]["total"].as_u64(),
            ..Page::of(rows)
        },
        next.map_or(Onward::Missing, Onward::To),
    ))
}

/// It has left the list, and may go on answering to its id.
fn is_released(device: &Record<'_>) -> bool {
    device
        .text("attributes.releasedFromOrgDateTime")
        .is_some_and(|time| !time.is_empty())
        || device
            .text("attributes.status")
            .is_some_and(|status| status == "DEVICE_ASSIGNMENT_UNKNOWN")
}
